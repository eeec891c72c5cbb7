"""`bench`: its cases, its methods, its figures, and what it survives."""

import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from benches import QUICK, unprocessed, write_case
from helpers import RATE, bursts, scene, told, write
from scipy.stats import ttest_rel

import bsskit
from bsskit.tools.batch.search import audio_files
from bsskit.tools.bench.cases import Mixing
from bsskit.tools.bench.corpora import find_talkers


@pytest.mark.usefixtures("in_process", "command")
def test_the_figures_are_those_of_separate_and_evaluate(cases):
    settings = {"auto": {}, "short": {"method": "auxiva", "n_iter": 2}}
    gains = [
        [
            bsskit.evaluate(
                mixed.images[:, 0],
                bsskit.separate(mixed.mixture, RATE, **own).sources,
                mixed.mixture,
            ).sdr_improvement.mean()
            for mixed in cases
        ]
        for own in settings.values()
    ]
    found = bsskit.bench("cases", settings)
    first, second = found.methods
    assert found.cases == ["day/0", "day/1", "day/2"]
    assert found.gains("short") == pytest.approx(gains[1], abs=0.01)
    assert (first.mean, first.worst) == pytest.approx((np.mean(gains[0]), min(gains[0])), abs=0.01)
    assert (first.difference, first.counted_right, first.failed) == (None, 3, 0)
    assert second.difference == pytest.approx(np.mean(gains[1]) - first.mean, abs=0.01)
    assert second.interval == pytest.approx(ttest_rel(*gains[::-1]).confidence_interval(), abs=0.02)
    assert not Path("bsskit-bench").exists()


@pytest.mark.usefixtures("in_process")
def test_missing_surplus_and_silent_outputs_are_scored(tmp_path):
    write_case(tmp_path / "case", mixed := scene(seconds=3))
    near = mixed.images[:, 0] + 0.1 * mixed.mixture[0]
    gains = bsskit.evaluate(mixed.images[:, 0], near, mixed.mixture).sdr_improvement
    outputs = {
        "whole": near,
        "missing": near[1:],
        "surplus": [mixed.mixture[1], *near[::-1]],
        "silent": near * [[1], [0]],
    }
    found = bsskit.bench(tmp_path / "case", {k: lambda *_, y=y: y for k, y in outputs.items()})
    expected = [gains, gains * [0, 1], gains, gains * [1, 0]]
    assert np.array([run.gains for run in found.runs]) == pytest.approx(
        np.array(expected), abs=1e-3
    )
    assert [row.counted_right for row in found.methods] == [1, 0, 0, 1]
    assert found.methods[1].interval is None


@pytest.mark.usefixtures("in_process")
def test_an_output_is_scored_at_its_own_microphone(tmp_path):
    write_case(tmp_path / "case", mixed := scene(seconds=3))
    sources = bsskit.separate(mixed.mixture, RATE, reference=1).sources
    scores = bsskit.evaluate(mixed.images[:, 1], sources, mixed.mixture[1])
    (run,) = bsskit.bench(tmp_path / "case", [{"reference": 1}]).runs
    assert run.gains == pytest.approx(scores.sdr_improvement, abs=0.01)


@pytest.mark.usefixtures("in_process")
def test_parts_and_options_stand_for_a_method(command, tmp_path):
    write_case(tmp_path / "case", scene(n_channels=3, seconds=3))
    methods = [
        "nmf:n_bases=3,floor=1e+0+iss --iterations 3 --sources N",
        "--model nmf:n_bases=3,floor=1 --updater iss --iterations 3 --sources 2",
        "auxiva+staged --iterations 3",
        "--method auxiva --start staged --iterations 3",
    ]
    printed = command("bench", "case", "--json", *(f"--method={text}" for text in methods))
    rows = json.loads(printed.out)["methods"]
    assert [row["method"] for row in rows] == methods
    assert [row["counted_right"] for row in rows] == [1, 1, 0, 0]
    assert rows[0]["mean"] == rows[1]["mean"] != rows[2]["mean"] == rows[3]["mean"]


def test_short_files_are_joined_and_unlike_rates_and_levels_are_evened(tmp_path):
    for name, rate, gain in ("ann", RATE, 1), ("bob", 2 * RATE, 0.01):
        (tmp_path / name).mkdir()
        for n, piece in enumerate(bursts(4, 1.5, rate)):
            write(tmp_path / name / f"{n}.wav", gain * piece, rate)
    mixing = Mixing(bsskit.Instantaneous(np.eye(2) + 1e-3), seconds=4)
    (case,) = mixing.cases(find_talkers(tmp_path, audio_files(tmp_path)), 1)
    mixture, rate = soundfile.read(case.on_disk(tmp_path / "out").mixture)
    assert (mixture.shape, rate) == ((4 * RATE, 2), RATE)
    assert mixture.std(axis=0) == pytest.approx([0.05, 0.05], rel=0.01)


@pytest.mark.usefixtures("in_process")
def test_the_seed_draws_the_cases(talkers):
    def gains(**options):
        return bsskit.bench(talkers, "auto", seconds=2, **{"n_cases": 2} | options).gains("auto")

    first = gains()
    assert first.min() > 5
    assert first[0] != first[1]
    assert gains(n_cases=3)[:2].tolist() == first.tolist()
    for other in {"seed": 1}, {"snr": 10}, {"mixer": "instantaneous"}:
        assert not np.isin(gains(**other), first).any()


@pytest.mark.usefixtures("in_process")
def test_with_no_folder_it_says_how_little_that_shows(command):
    printed = command("bench", "--cases", 2, "--method", "auto", "--method", QUICK)
    assert "little of how it does on people" in printed.err
    _, headings, first, second = printed.out.splitlines()
    assert headings.split()[:4] == ["method", "mean", "worst", "difference"]
    assert float(first.split()[1]) > 10
    assert " to " in second


@pytest.mark.usefixtures("in_process", "cases")
def test_it_resumes_until_a_case_or_the_method_changes(command):
    def statuses(*words, method=QUICK):
        printed = command("bench", "cases", "--method", method, "--json", *words).out
        return [run["status"] for run in json.loads(printed)["runs"]]

    assert statuses("--cases", 2) == ["scored"] * 2
    with Path("bsskit-bench/runs.jsonl").open("a") as log:
        log.write('{"key": "cut sh')
    assert statuses() == ["resumed", "resumed", "scored"]
    os.utime("cases/day/1/image_2.wav", (0, 0))
    assert statuses() == ["resumed", "scored", "resumed"]
    assert statuses("--overwrite") == statuses(method=f"{QUICK} --mic 2") == ["scored"] * 3


_PLUGIN = """
import bsskit

class Mine(bsskit.Laplace):
    pass

@bsskit.hookimpl
def bsskit_models():
    return {"mine": Mine}
"""


@pytest.mark.usefixtures("in_process", "cases", "command")
def test_a_plugin_that_was_edited_is_run_again(install):
    def status():
        method = {"method": "mine+ip", "n_iter": 2}
        return bsskit.bench("cases", [method], n_cases=1, output="out").runs[0].status

    install("mine", _PLUGIN)
    assert [status(), status()] == ["scored", "resumed"]
    Path(sys.modules["module_mine"].__file__).write_text(_PLUGIN.replace("pass", "descends = True"))
    assert status() == "scored"


@pytest.mark.usefixtures("cases", "command")
def test_workers_survive_a_method_that_raises_or_kills_them():
    methods = {
        "raises": lambda *_: 1 / 0,
        "dies": lambda *_: os._exit(1),
        "nan": lambda x, *_: x * np.nan,
        "short": lambda x, *_: x[:, 1:],
        "nothing": lambda x, *_: x[[0, 0]],
    }
    seen = []
    found = bsskit.bench(
        "cases", methods, n_cases=1, output="out", workers=2, progress=lambda *x: seen.append(x)
    )
    assert [row.failed for row in found.methods] == [1, 1, 1, 1, 0]
    assert [row.mean for row in found.methods] == pytest.approx([0] * 5, abs=1e-6)
    for run, reason in zip(
        found.runs, ["ZeroDivision", "Terminated", "NaN", "samples"], strict=False
    ):
        assert reason in run.error
    assert [total for _, total in seen] == [5] * 5
    assert len(Path("out/runs.jsonl").read_text().splitlines()) == 1


@pytest.mark.usefixtures("in_process", "cases")
def test_a_bad_case_is_left_out_for_all(command):
    write("cases/day/1/image_2.wav", np.zeros((2, 3 * RATE)))
    Path("cases/loose").mkdir()
    write("cases/loose/mixture.wav", bursts())
    found, warnings = told(bsskit.bench, "cases", unprocessed)
    assert found.cases == ["day/0", "day/2"]
    assert found.notes == warnings.splitlines()
    assert "loose" in found.notes[0]
    assert "day/1 is left out: reference 2 is silent" in found.notes[1]
    printed = command("bench", "cases", "--method", "auto --sources 99", status=1)
    assert printed.err.count("failed: auto --sources 99") == 1
    assert printed.out.split()[-4:] == ["0", "of", "2", "2"]


@pytest.mark.usefixtures("in_process")
def test_names_stay_text_in_the_report(tmp_path):
    write_case(tmp_path / "cases" / "<b>&", scene(seconds=3))
    methods = {"<script>$\\x$ 声": unprocessed, "fails": lambda *_: int("<i>")}
    for _ in range(2):  # its own report is replaced
        bsskit.bench(tmp_path / "cases", methods, output=tmp_path / "out", report=True)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.count("data:image/png") == 2
    for tag in "script", "b", "i":
        assert f"<{tag}>" not in page
        assert f"&lt;{tag}&gt;" in page


@pytest.mark.usefixtures("in_process", "cases", "talkers")
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nowhere"], "not a folder"),
        (["cases", "--mixer", "instantaneous"], "mixed already: leave out mixer"),
        (["talkers", "--talkers", 4], "needs 4 talkers, but there are only 3"),
        (["talkers", "--seconds", "nan"], "seconds must be"),
        (["talkers", "--cases", 0], "n_cases must be"),
        (["talkers", "--mixer", "nothing"], "no mixer"),
        (["talkers", "--method", "nothing"], "no method or part 'nothing'"),
        (["talkers", "--method", "nmf+laplace"], "more than one model"),
        (["talkers", "--method", "auto --loud"], "No such option"),
        (["talkers", "--method", "auto --images"], "no setting 'images'"),
        (["talkers", "--method", "auto 'x"], "No closing quotation"),
        (["talkers", "--method", ""], "must name one method"),
        (["talkers", "--method", "auto", "--method", "auto"], "given twice"),
        (["talkers", "-o", "talkers/a.wav"], "cannot write"),
        (["stereo", "--cases", 1], "no case can be scored.*must be mono"),
    ],
)
def test_refusals(words, message, command):
    Path("stereo").mkdir()
    for name in "ab":
        write(f"stereo/{name}.wav", bursts())
    assert re.search(message, command("bench", *words, status=2).err)
    assert not Path("bsskit-bench").exists()
