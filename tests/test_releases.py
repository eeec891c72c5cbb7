"""Programs written against a release still run, and what it stored still opens.

Each folder in releases/ was written by the release of that commit, through releases/record.py.
"""

import json
import os
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import ROOT
from numpy.testing import assert_allclose
from releases import record, record_talkers

import bsskit
from bsskit.tools.bench.log import Log


def releases_with(name):
    folders = sorted(path.parent for path in ROOT.glob(f"tests/releases/*/{name}"))
    return pytest.mark.parametrize("release", folders, ids=lambda path: path.name)


every_release, with_talkers = releases_with("results.npz"), releases_with("facts.json")
# The record lists them, but no page did, and their arguments were of private classes.
NEVER_CALLABLE = {
    *("CACGMM.split", "CACGMM.filters", "FastMNMF.classes"),
    *("FullRank.refine", "FullRank.split", "FullRank.filters"),
}


def recording(release):
    samples, rate = soundfile.read(release / "corpus/voices.flac")
    return samples.T, rate


def recorded(release, name, archive="results.npz"):
    with np.load(release / archive) as results:
        return results[name]


def stored(release, name):
    return json.loads((release / name).read_text())


def assert_same(found, expected):
    """Another processor rounds differently, and the iterations magnify that."""
    assert_allclose(found, expected, rtol=0, atol=1e-6 * abs(expected).max())


def assert_no_worse(found, expected):
    """Rounding can move a clustering's SDR by a little."""
    assert (found["shape"], found["order"]) == (expected["shape"], expected["order"])
    assert (np.array(found["sdr"]) > np.array(expected["sdr"]) - 0.2).all()


def assert_resumes(release, receipt, method, settings, folder):
    corpus, done = shutil.copytree(release / "corpus", folder / "in"), folder / "out/voices"
    earlier = json.loads(receipt)
    os.utime(corpus / "voices.flac", ns=(earlier["input"]["modified_ns"],) * 2)  # git drops it
    done.mkdir(parents=True)
    (done / "receipt.json").write_text(receipt)
    for output in earlier["outputs"]:
        (done / output).write_text("kept")

    (outcome,) = bsskit.separate_folder(corpus, done.parent, method, **settings)
    assert outcome.status == "skipped"
    assert outcome.outputs == [f"voices/{name}" for name in earlier["outputs"]]
    assert (done / "source_1.wav").read_text() == "kept"


@every_release
def test_the_methods_give_the_same_results(release):
    for name, found in record.outcomes(*recording(release)).items():
        assert_same(found, recorded(release, name))


@with_talkers
@pytest.mark.parametrize("name", record_talkers.FIXED)
def test_later_methods_and_their_filters_give_the_same_results(release, name):
    case, expected = record_talkers.FIXED[name], recorded(release, f"{name} sources", "samples.npz")
    result = record_talkers.separated(release, case)
    assert_same(result.sources[:, record.THINNED], expected)
    assert_same(result.costs, recorded(release, f"{name} costs", "samples.npz"))
    if name in record_talkers.WITH_TAPS:
        filters = bsskit.Filters.load(release / f"{name.replace(' ', '-')}.npz")
        mixture = record_talkers.scene(release, case[0])[0][: case[1]]
        assert_same(filters.apply(mixture, record_talkers.RATE)[:, record.THINNED], expected)


@with_talkers
@pytest.mark.parametrize("name", record_talkers.IMPROVABLE)
def test_methods_that_may_improve_get_no_worse(release, name):
    case = record_talkers.IMPROVABLE[name]
    found = record_talkers.judged(release, case[0], record_talkers.separated(release, case).sources)
    assert_no_worse(found, stored(release, "facts.json")[name])


@with_talkers
def test_streams_get_no_worse_and_no_later(release):
    for name, (latency, sources) in record_talkers.streams(release).items():
        expected = stored(release, "facts.json")[name]
        assert_no_worse(record_talkers.judged(release, "pair", sources), expected)
        assert latency <= expected["latency"]


@with_talkers
def test_turns_keep_their_form_and_their_times(release, tmp_path):
    turns = record_talkers.with_turns(release, tmp_path).turns
    found, expected = (
        np.array([line.split(" ") for line in (folder / "turns.rttm").read_text().splitlines()])
        for folder in (tmp_path, release)
    )
    assert np.array_equal(np.delete(found, [3, 4], 1), np.delete(expected, [3, 4], 1))
    spans = expected[:, 3:5].astype(float).cumsum(axis=1)
    assert_allclose(found[:, 3:5].astype(float).cumsum(axis=1), spans, atol=0.25)  # NIST's collar
    assert_allclose([(turn.start, turn.end) for turn in turns], spans, atol=0.25)
    assert [f"source_{turn.source + 1}" for turn in turns] == expected[:, 7].tolist()


@releases_with("surface.json")
def test_names_parameters_and_flags_stay(release):
    today = record_talkers.surface()
    for name, then in stored(release, "surface.json").items():
        if name in NEVER_CALLABLE:
            continue
        assert today[name]["places"][: len(then["places"])] == then["places"], name
        assert set(today[name]["names"]) >= set(then["names"]), name


@every_release
@pytest.mark.parametrize("name", record.separators())
def test_filters_load_and_separate(release, name):
    filters, expected = (
        bsskit.Filters.load(release / f"{name}.npz"),
        recorded(release, f"{name} sources"),
    )
    assert_same(filters.apply(*recording(release))[:, record.THINNED], expected)
    resumed = bsskit.separate(*recording(release), start=filters, n_iter=0)
    assert_same(resumed.sources[:, record.THINNED], expected)


@every_release
@pytest.mark.parametrize("name", record.separators())
def test_a_batch_resumes(release, name, tmp_path):
    receipt, (method, settings) = (release / f"{name}.json").read_text(), record.separators()[name]
    assert_resumes(release, receipt, method, settings, tmp_path)
    shutil.copy(tmp_path / "in/voices.flac", tmp_path / "in/waiting.flac")
    outcomes = bsskit.separate_folder(tmp_path / "in", tmp_path / "out", method, **settings)
    assert [outcome.status for outcome in outcomes] == ["skipped", "separated"]
    new, old = stored(tmp_path, "out/waiting/receipt.json"), json.loads(receipt)
    assert (new["version"], new["settings"]) == (old["version"], old["settings"])


@with_talkers
@pytest.mark.parametrize("name", record_talkers.BATCHES)
def test_a_batch_with_later_settings_resumes(release, name, tmp_path):
    receipt = stored(release, "receipts.json")[name]
    assert_resumes(release, receipt, *record_talkers.BATCHES[name], tmp_path)


@releases_with("runs.jsonl")
def test_a_benchs_runs_open_whole(release, tmp_path):
    lines = [json.loads(line) for line in (release / "runs.jsonl").read_text().splitlines()]
    log = Log(Path(shutil.copy(release / "runs.jsonl", tmp_path)).parent)
    assert len(log) == len(lines) > 1
    for line in lines:
        run = asdict(log.earlier(line.pop("key")))
        assert {name: run[name] for name in line} == line | {"status": "resumed"}


@releases_with("portable-runs.jsonl")
def test_a_bench_resumes_and_says_whose_the_runs_are(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out").mkdir()
    log = Path(shutil.copy(release / "portable-runs.jsonl", "out/runs.jsonl")).read_text()
    with pytest.warns(bsskit.BsskitWarning, match="an earlier release of bsskit made 6 of the"):
        found = record.portable_bench()
    assert {run.status for run in found.runs} == {"resumed"}
    stored = [json.loads(line)["gains"] for line in log.splitlines()]
    assert sorted(run.gains for run in found.runs) == sorted(stored)
