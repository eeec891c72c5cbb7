"""Programs written against a release still run, and what it stored still opens.

Each folder in releases/ was written by the release of that commit, through releases/record.py.
"""

import json
import os
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from helpers import ROOT
from numpy.testing import assert_allclose
from releases import record

import bsskit

pytestmark = pytest.mark.parametrize(
    "release",
    sorted(path.parent for path in ROOT.glob("tests/releases/*/results.npz")),
    ids=lambda path: path.name,
)


def recording(release):
    samples, rate = soundfile.read(release / "corpus/voices.flac")
    return samples.T, rate


def recorded(release, name):
    with np.load(release / "results.npz") as results:
        return results[name]


def assert_same(found, expected):
    """Another processor rounds differently, and the iterations magnify that."""
    assert_allclose(found, expected, rtol=0, atol=1e-6 * abs(expected).max())


def python(*words, **options):
    run = subprocess.run([sys.executable, "-B", *words], capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def test_the_methods_give_the_same_results(release):
    for name, found in record.outcomes(*recording(release)).items():
        assert_same(found, recorded(release, name))


@pytest.mark.parametrize("name", record.separators())
def test_filters_load_and_separate(release, name):
    filters, expected = (
        bsskit.Filters.load(release / f"{name}.npz"),
        recorded(release, f"{name} sources"),
    )
    assert_same(filters.apply(*recording(release))[:, record.THINNED], expected)
    resumed = bsskit.separate(*recording(release), start=filters, n_iter=0)
    assert_same(resumed.sources[:, record.THINNED], expected)


@pytest.mark.parametrize("name", record.separators())
def test_a_batch_resumes(release, name, tmp_path):
    receipt = json.loads((release / f"{name}.json").read_text())
    corpus, done = shutil.copytree(release / "corpus", tmp_path / "in"), tmp_path / "out/voices"
    os.utime(corpus / "voices.flac", ns=(receipt["input"]["modified_ns"],) * 2)  # git drops it
    shutil.copy(corpus / "voices.flac", corpus / "waiting.flac")
    done.mkdir(parents=True)
    shutil.copy(release / f"{name}.json", done / "receipt.json")
    for output in receipt["outputs"]:
        (done / output).write_text("kept")

    method, settings = record.separators()[name]
    outcomes = bsskit.separate_folder(corpus, done.parent, method, **settings)
    assert [outcome.status for outcome in outcomes] == ["skipped", "separated"]
    assert (done / "source_1.wav").read_text() == "kept"
    new = json.loads((done.parent / "waiting/receipt.json").read_text())
    assert (new["version"], new["settings"]) == (receipt["version"], receipt["settings"])


def test_a_pickled_result_opens_and_its_parts_work(release):
    old = pickle.loads((release / "result.pickle").read_bytes())
    mixture, rate = recording(release)
    again = old.separator.separate(mixture[:2, :2000], rate)
    assert_same(again.sources, old.sources)
    assert_same(old.filters.apply(mixture[:2, :2000], rate), old.sources)
    assert old.separator == bsskit.Separator(
        "nmf", "ip", n_iter=1, stft=old.separator.stft, max_frames=384
    )


@pytest.mark.parametrize(
    ("name", "ending"),
    [("compose", "staged: SDR"), ("custom_part", "SDR"), ("verify", "caught: precision bounds")],
)
def test_its_examples_run(release, name, ending, tmp_path):
    assert ending in python(release / f"examples/{name}.py", cwd=tmp_path)


def test_its_plugins_pass_their_tests(release, tmp_path):
    pytest.importorskip("pyroomacoustics")
    folder = shutil.copytree(release / "plugins", tmp_path / "plugins")
    (folder / "conftest.py").write_text(
        "import bsskit, bsskit_natural_gradient, bsskit_room, bsskit_smooth\n"
        "for module in bsskit_natural_gradient, bsskit_room, bsskit_smooth:\n"
        "    bsskit.register(module)\n"
    )
    assert "12 passed" in python("-m", "pytest", "-q", cwd=folder)
