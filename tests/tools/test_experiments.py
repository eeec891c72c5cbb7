"""What `bench` does for a paper: seeds, sweeps, metrics, the CSV, kept audio and the report."""

import csv
import json
import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import soundfile
from benches import QUICK, unprocessed, write_case
from helpers import RATE, read_sources, scene, told
from scipy.stats import ttest_1samp

import bsskit
from bsskit.tools.bench import comparison
from bsskit.tools.bench.plots import plot_costs, plot_sweep
from bsskit.tools.bench.table import interval_of_the_mean

pytestmark = pytest.mark.usefixtures("in_process", "command")
ILRMA = {"method": "ilrma", "n_iter": 3}


def gain(mixed, method="ilrma", **settings):
    sources = bsskit.separate(mixed.mixture, RATE, method, **{"n_iter": 3} | settings).sources
    return bsskit.evaluate(mixed.images[:, 0], sources, mixed.mixture).sdr_improvement.mean()


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_each_seed_is_run_and_the_rows_are_of_all(cases):
    separator = bsskit.Separator("nmf", "iss", n_iter=3)
    found = bsskit.bench("cases", {"ip": ILRMA, "iss": separator}, n_seeds=3)
    first, second = (
        np.array([[gain(mixed, method, seed=seed) for seed in range(3)] for mixed in cases])
        for method in ("ilrma", separator)
    )
    assert [run.seed for run in found.runs] == [0, 1, 2] * 6
    assert found.scores("iss") == pytest.approx(second, abs=0.01)
    assert found.gains("ip") == pytest.approx(first.mean(axis=1), abs=0.01)
    row = found.methods[1]
    expected = second.mean(), second.min(), second.mean(axis=0).std(ddof=1)
    assert (row.mean, row.worst, row.seed_deviation) == pytest.approx(expected, abs=0.01)
    assert row.interval == pytest.approx(interval_of_the_mean(second - first), abs=0.05)
    assert "9 of 9" in found.table()[1]
    with pytest.raises(bsskit.InputError, match="must be one of ip, iss"):
        found.scores("other")


@pytest.mark.parametrize("shape", [(8, 10), (4, 3), (20, 5)])
@pytest.mark.parametrize("deviations", [(3, 0, 1), (1, 2, 1), (0, 0, 1), (1, 1, 2)], ids=str)
def test_the_interval_holds_the_true_mean_nineteen_times_in_twenty(shape, deviations):
    """The scores vary by case, by seed and by run."""
    rng = np.random.default_rng(0)
    sizes = (1000, shape[0], 1), (1000, 1, shape[1]), (1000, *shape)
    values = sum(rng.normal(0, each, size) for each, size in zip(deviations, sizes, strict=True))
    low, high = np.transpose([interval_of_the_mean(each) for each in values])
    assert 0.92 < np.mean((low < 0) & (high > 0)) < 0.99


def test_seeds_that_change_nothing_do_not_narrow_the_interval():
    values = np.array([1.0, 2.5, 4.0, 3.0])
    expected = pytest.approx(ttest_1samp(values, 0).confidence_interval())
    assert interval_of_the_mean(np.tile(values[:, None], 10)) == expected
    assert interval_of_the_mean(values[None]) == expected
    assert interval_of_the_mean(np.zeros((3, 3))) == (0, 0)


@pytest.mark.usefixtures("cases")
def test_more_seeds_values_and_metrics_only_add_runs():
    def statuses(**options):
        found = bsskit.bench("cases", [ILRMA], n_cases=1, output="out", **options)
        return [run.status[0] for run in found.runs]

    assert statuses() == ["s"]
    assert statuses(n_seeds=2, metrics=["sar", "si-sdr"]) == ["r", "s"]
    assert statuses(n_seeds=3) == ["r", "r", "s"]
    assert statuses(sweep={"n_bases": [3]}) == statuses(metrics="stoi") == ["s"]
    assert statuses(sweep={"n_bases": [4, 3]}) == ["s", "r"]


@pytest.mark.usefixtures("cases")
def test_an_edit_of_bsskit_repeats_the_runs(monkeypatch):
    bsskit.bench("cases", [ILRMA], n_cases=1, output="out")
    monkeypatch.setattr("bsskit.tools.bench.log._stamp_of_package", lambda _: "edited")
    assert bsskit.bench("cases", [ILRMA], n_cases=1, output="out").runs[0].status == "scored"


def test_a_sweep_has_a_row_for_each_value_of_each_method_with_the_setting(cases, command):
    words = [f"--method={name} --iterations 3" for name in ("auxiva", "ilrma", "t-nmf+iss")]
    words += ["--sweep", "n_bases=1, 4", "--sweep", "dof=1,inf", "--cases", 1, "--json", "--report"]
    rows = json.loads(command("bench", "cases", *words).out)["methods"]
    written_out = {"auxiva": "auxiva"} | {
        f"ilrma n_bases={k}": f"nmf:n_bases={k}+ip" for k in (1, 4)
    }
    for k, dof in product((1, 4), ("1", "inf")):
        written_out[f"t-nmf+iss n_bases={k} dof={dof}"] = f"t-nmf:n_bases={k},dof={dof}+iss"
    methods = [{"method": text, "n_iter": 3} for text in written_out.values()]
    expected = [row.mean for row in bsskit.bench("cases", methods, n_cases=1).methods]
    assert [row["method"].replace(" --iterations 3", "") for row in rows] == list(written_out)
    assert [row["mean"] for row in rows] == expected
    assert len(set(expected)) == len(expected)
    assert Path("bsskit-bench/report.html").read_text().count("data:image/png") == 5
    assert len(list(Path("bsskit-bench").glob("sweep-*.png"))) == 2
    printed = command("bench", "cases", "--method", QUICK, "--cases", 1, "--report")
    assert "sweep-dof.png is not from this run" in printed.err


def test_keywords_the_stft_and_a_presets_own_choice_can_be_swept(cases):
    sweep = {"cell_size": [3], "overlap": [0.5], "n_iter": [2], "updater": ["iss", bsskit.IP2()]}
    found = bsskit.bench("cases", "auto", n_cases=1, sweep=sweep)
    window = bsskit.separate(cases[0].mixture, RATE).separator.stft.window_seconds
    own = {"model": "subband:cell_size=3", "stft": bsskit.STFT(window, 0.5, "hann"), "n_iter": 2}
    expected = [gain(cases[0], "auto", updater=updater, **own) for updater in ("iss", "ip2")]
    assert [row.mean for row in found.methods] == pytest.approx(expected, abs=0.01)
    assert found.methods[1].method == "auto n_iter=2 updater=ip2 cell_size=3 overlap=0.5"


@pytest.mark.usefixtures("cases")
def test_a_function_gets_the_seeds_and_settings_that_it_has_parameters_for():
    seen = set()

    def mine(mixture, rate, n_sources, size=1, *, seed=5):
        seen.add((size, seed))
        return mixture

    found = bsskit.bench("cases", [mine, unprocessed], n_cases=1, n_seeds=2, sweep={"size": [2, 3]})
    assert [row.method for row in found.methods] == ["mine size=2", "mine size=3", "unprocessed"]
    assert seen == {(2, 0), (2, 1), (3, 0), (3, 1)}


def test_the_report_has_a_curve_for_each_setting_and_each_cost(cases):
    methods = {"_ilrma": ILRMA, "none": unprocessed, "iva": {"method": "auxiva", "n_iter": 4}}
    found = bsskit.bench("cases", methods, n_cases=1, n_seeds=2, sweep={"n_bases": [1, 2, 4]})
    (axes,) = plot_sweep(found, "n_bases").axes
    (curve, *levels), (_, low), (_, high) = axes.lines, *axes.collections[0].get_segments()[0]
    assert high - low == pytest.approx(2 * found.methods[0].seed_deviation)
    assert list(curve.get_ydata()) == [row.mean for row in found.methods[:3]]
    assert [line.get_ydata()[0] for line in levels] == [row.mean for row in found.methods[3:]]

    *_, last = lines = plot_costs(found).axes[0].lines
    costs = bsskit.separate(cases[0].mixture, RATE, "auxiva", n_iter=4).costs[1:]
    assert [line.get_label()[0] for line in lines] == list("1235")
    assert last.get_ydata() == pytest.approx(costs - costs[-1], abs=0.1)
    assert (np.diff([0, *last.get_xdata(), found.methods[-1].seconds]) > 0).all()
    assert plot_costs(bsskit.bench("cases", unprocessed, n_cases=1)) is None


@pytest.mark.usefixtures("cases")
def test_a_methods_own_callback_is_still_called():
    def stop(iteration):
        raise StopIteration

    for _ in range(2):  # and on resuming, neither is taken for the other
        found = bsskit.bench("cases", [ILRMA, ILRMA | {"callback": stop}], n_cases=1, output="out")
        assert [len(run.costs) for run in found.runs] == [3, 1]


@pytest.mark.usefixtures("cases")
def test_a_seed_that_the_caller_chose_is_used_or_refused():
    def mine(mixture, rate, n_sources, seed=0):
        return mixture

    found = bsskit.bench(
        "cases", [ILRMA, mine], n_cases=1, sweep={"seed": np.arange(2)}, output="a"
    )
    assert [run.seed for run in found.runs] == [0, 1, 0, 1]
    for method in bsskit.Separator(seed=5), partial(mine, seed=5):
        with pytest.raises(bsskit.InputError, match="has a seed of its own"):
            bsskit.bench("cases", [method], n_seeds=2)


@pytest.mark.usefixtures("cases")
def test_a_case_with_too_little_sound_for_stoi_is_left_out():
    write_case(Path("cases/brief"), scene(seconds=0.3))
    found, notes = told(bsskit.bench, "cases", unprocessed, n_cases=2, metrics=["sdr", "stoi"])
    assert (found.cases, found.methods[0].failed) == (["day/0"], 0)
    assert "brief is left out: STOI needs" in notes


def test_what_is_kept_of_cases_that_were_mixed_otherwise_is_not_taken_for_theirs(talkers):
    def bench(method=unprocessed, **options):
        settings = {"n_cases": 1, "seconds": 2, "output": "out", "keep_audio": True}
        bsskit.bench(talkers, [method], **settings, **options)
        return next(Path("out/audio").glob("*/mixture.wav")).read_bytes()

    assert bench(csv="a.csv") != bench(ILRMA, snr=0) != bench()
    with pytest.raises(bsskit.InputError, match="holds more than runs of this bench"):
        bench(snr=0, csv="a.csv")


def test_talkers_in_a_folder_called_audio_stay_talkers(talkers):
    talkers.rename("audio")
    for _ in range(2):
        found = bsskit.bench(".", unprocessed, n_cases=2, seconds=1, output=".", keep_audio=True)
        assert len(found.cases) == 2
    assert {run.status for run in found.runs} == {"resumed"}


def test_the_metrics_are_those_of_evaluate_and_the_first_compares(cases):
    names, mixed = ["STOI", "sdr", "sir", "sar", "si_sdr"], cases[0]
    found = bsskit.bench("cases", {"none": unprocessed, "auto": {}}, n_cases=1, metrics=names)
    sources = bsskit.separate(mixed.mixture, RATE).sources
    scores = bsskit.evaluate(mixed.images[:, 0], sources, mixed.mixture, metrics=names, rate=RATE)
    expected = {
        "stoi": scores.stoi.mean(),
        "sdr": scores.sdr_improvement.mean(),
        "sir": scores.sir_improvement.mean(),
        "sar": scores.sar.mean(),
        "si-sdr": scores.si_sdr_improvement.mean(),
    }
    row = found.methods[1]
    assert row.means == pytest.approx(expected, abs=1e-3)
    assert (row.mean, row.difference) == pytest.approx(
        (expected["stoi"], scores.stoi_improvement.mean()), abs=1e-3
    )
    assert found.title() == "STOI, on 1 case"


@pytest.mark.usefixtures("cases")
def test_the_csv_has_a_row_for_each_run_and_names_stay_text():
    Path("cases/day").rename("cases/@day")
    methods = {"=1+1": ILRMA, ' -a,"b"\n声': unprocessed, "fails": lambda *_: 1 / 0}
    found = bsskit.bench(
        "cases", methods, n_cases=1, n_seeds=2, metrics=["sir", "sdr"], csv="a.csv"
    )
    rows = rows_of("a.csv")
    assert list(rows[0]) == ["method", "case", "seed", "seconds", "sir", "sdr"]
    assert [row["method"] for row in rows[::2]] == ["'=1+1", '\' -a,"b"\n声', "fails"]
    assert [(row["case"], row["seed"]) for row in rows[:2]] == [("'@day/0", "0"), ("'@day/0", "1")]
    assert [float(row["sdr"]) for row in rows[:2]] == pytest.approx(found.scores("=1+1", "sdr")[0])
    assert rows[-1]["sdr"] == rows[-1]["seconds"] == ""


@pytest.mark.usefixtures("cases")
def test_a_csv_is_replaced_only_if_nothing_in_it_is_lost(command):
    words = "bench", "cases", "--method", QUICK, "--csv", "runs.csv", "--cases"
    Path("runs.csv").write_text("mine")
    assert "runs.csv exists" in command(*words, 1, status=2).err
    assert not Path("bsskit-bench").exists()
    Path("runs.csv").unlink()
    command(*words, 1)
    command(*words, 2)
    assert len(rows_of("runs.csv")) == 2
    for fewer in [1], [2, "--metric", "sir"]:
        assert "holds more than runs of this bench" in command(*words, *fewer, status=2).err
    Path("runs.csv").write_text(edited := Path("runs.csv").read_text().replace('"', ""))
    command(*words, 3)
    assert Path("runs.csv.bak").read_text() == edited


def test_kept_tracks_are_those_that_were_scored(talkers):
    def bench(**options):
        methods = {"../up": ILRMA, "..\\UP": unprocessed}
        settings = {"n_cases": 1, "seconds": 2, "n_seeds": 2, "output": talkers / "out"}
        return bsskit.bench(talkers, methods, **settings, **options)

    bench()
    found = bench(keep_audio=True)
    (case,) = (talkers / "out/audio").iterdir()
    mixture, *images = (
        soundfile.read(case / f"{stem}.wav")[0][:, 0] for stem in ("mixture", "image_1", "image_2")
    )
    folders = [case / name / f"seed-{n}" for name in ("_._up", "_._UP_2") for n in range(2)]
    for folder, run in zip(folders, found.runs, strict=True):
        scores = bsskit.evaluate(images, read_sources(folder), mixture)
        assert scores.sdr_improvement.mean() == pytest.approx(run.gain, abs=0.01)
    (folders[1] / "source_2.wav").unlink()
    again = bench(keep_audio=True)  # which must not take the kept audio for cases or talkers
    assert [run.status for run in again.runs[:2]] == ["resumed", "scored"]


@pytest.mark.usefixtures("cases")
def test_runs_on_threads_keep_their_own_warnings(monkeypatch):
    """As on a Dask worker. The run that begins first also ends first, while the others go on."""
    together, first_done = threading.Barrier(3, timeout=60), threading.Event()
    show = warnings.showwarning

    def run_all(tasks, workers, scheduler, record):
        with ThreadPoolExecutor(3) as pool:
            for run in pool.map(lambda task: task.run(), tasks):
                record(run)
                first_done.set()

    class Warns:
        def __init__(self, name):
            self.name = name

        def __reduce__(self):
            return str, (self.name,)

        def __call__(self, mixture, rate, n_sources):
            together.wait()
            assert self.name == "a" or first_done.wait(60)
            for text in self.name, "shared":
                warnings.warn(text, stacklevel=1)
            return mixture

    monkeypatch.setattr(comparison, "run_all", run_all)
    monkeypatch.setattr(comparison.Trial, "_warm_up", lambda *_: None)
    with warnings.catch_warnings():
        warnings.resetwarnings()
        found = bsskit.bench("cases", {name: Warns(name) for name in "abc"}, n_cases=1)
        assert (warnings.showwarning, warnings.filters) == (show, [])
    assert [run.warnings for run in found.runs] == [[name, "shared"] for name in "abc"]


@pytest.mark.usefixtures("cases")
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--seeds", 0], "n_seeds must be"),
        (["--seeds", 10**7], "over 1000000 runs"),
        (
            ["--seeds", 2, "--method", "ilrma --seed 3"],
            "seed of its own: leave out that, or --seeds",
        ),
        (["--seeds", 2, "--sweep", "seed=1,2"], "seed of its own"),
        (["--sweep", "n_bases"], "write it as n_bases=2,4"),
        (["--sweep", "n_basis=2"], "no method has the setting 'n_basis'; you can sweep .*n_bases"),
        (["--sweep", "n_bases=2,0"], "n_bases must be an integer"),
        (["--sweep", "n_iter=two"], "n_iter must be an integer"),
        (["--sweep", "n_bases=2,2"], "n_bases=2 twice"),
        (["--sweep", "n_bases=2", "--sweep", "n_bases=3"], "swept twice"),
        (["--sweep", "n_bases=2", "--sweep", "model.n_bases=3"], "swept twice"),
        (
            ["--method", "ipsdta+full-rank", "--sweep", "n_steps=1"],
            "sweep updater.n_steps or renderer.n_steps",
        ),
        (["--method", "ilrma:n_bases=4"], "takes no settings"),
        (["--method", "ilrma+bandswap"], "choose from .* band-swap"),
        (["--metric", "pesq"], "no metric 'pesq'; choose from sdr"),
        (["--csv", "cases"], "is a folder"),
        (["--csv", "bsskit-bench/runs.jsonl"], "two different outputs"),
    ],
)
def test_refusals(words, message, command):
    assert re.search(message, command("bench", "cases", *words, status=2).err)
    assert not Path("bsskit-bench").exists()
