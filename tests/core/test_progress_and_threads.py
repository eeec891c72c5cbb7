"""What makes a long run quick, and tells how far it has come."""

import tempfile
import threading
from itertools import count

import numpy as np
import pytest
from helpers import RATE, scene, write

import bsskit
from bsskit.cli import _precompile
from bsskit.core import progress
from bsskit.core.parallel import for_each, side_by_side
from bsskit.dsp.spatial import _kernels
from bsskit.io import temporary

BLOCKS = list(np.random.default_rng(0).integers(-(2**23), 2**23, (3, 2, 500)) / 2**23)


@pytest.fixture
def two_threads():
    usual = bsskit.get_threads()
    bsskit.set_threads(2)
    yield
    bsskit.set_threads(usual)


@pytest.mark.parametrize(
    ("settings", "steps"),
    [
        ({"format": "flac"}, ["choosing frames", "learning", "separating", "encoding"]),
        ({"method": "wpe"}, ["learning", "separating"]),
        ({"method": "speech"}, ["diarizing", "choosing frames", "learning", "separating"]),
    ],
)
@pytest.mark.filterwarnings("ignore:no speech was heard")
def test_a_run_tells_of_each_step_and_never_goes_back(settings, steps, mix_file, tmp_path):
    told = []
    with progress.following(lambda *pair: told.append(pair)):
        bsskit.separate_file(mix_file, tmp_path / "out", **settings)
    names, shares = zip(*told, strict=True)
    assert list(dict.fromkeys(names)) == ["reading", "inspecting", *steps]
    assert (np.diff(shares) >= 0).all()
    assert 0.9 < shares[-1] <= 1


@pytest.mark.usefixtures("two_threads")
def test_jobs_run_side_by_side_and_end_in_order():
    second_is_done = threading.Event()

    def first():
        return second_is_done.wait(60), bsskit.get_threads()

    assert list(side_by_side([first, second_is_done.set], 8)) == [(True, 1), None]
    with pytest.raises(ZeroDivisionError):
        list(side_by_side([int, lambda: 1 / 0, int], 2))


@pytest.mark.usefixtures("two_threads")
def test_the_team_rests_while_a_job_takes_its_core():
    has_begun, may_end, counts = threading.Event(), threading.Event(), []

    def count_threads():
        return len(set(for_each(lambda _: threading.get_ident(), range(2))))

    def jobs():
        yield lambda: (has_begun.set(), may_end.wait(60))
        has_begun.wait(60)
        counts.append(count_threads())
        may_end.set()

    list(side_by_side(jobs(), 2))
    assert [*counts, count_threads()] == [1, 2]


@pytest.mark.usefixtures("two_threads")
def test_jobs_take_turns_where_memory_is_short(monkeypatch):
    monkeypatch.setenv("BSSKIT_MEMORY_GB", "0.9")
    assert set(side_by_side([threading.get_ident] * 3, 2)) == {threading.get_ident()}


@pytest.mark.parametrize("trouble", [None, "too long", "too fine", "no folder"])
def test_sound_is_decoded_once_if_it_can_be_kept(trouble, monkeypatch, tmp_path):
    blocks, calls = [x + 1e-12 * (trouble == "too fine") for x in BLOCKS], count()
    if trouble == "too long":
        monkeypatch.setattr(temporary, "_MAX_CACHE_BYTES", 5000)
    if trouble == "no folder":
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    read = temporary.DecodeCache(lambda: (next(calls), iter(blocks))[1]).read
    assert np.array_equal(list(read()), blocks)
    assert np.array_equal(list(zip(read(), read(), strict=True)), np.stack([blocks] * 2, axis=1))
    assert next(calls) == (3 if trouble else 1)


def test_the_second_process_compiles_only_what_speech_needs(tmp_path, monkeypatch):
    """Or the second process would work for nothing."""

    calls, explain = [], _kernels.explain

    def noted(*arguments):
        calls.append(tuple(map(explain.typeof_pyval, arguments)))
        explain(*arguments)

    monkeypatch.setattr(_kernels, "explain", noted)
    monkeypatch.setattr(bsskit, "set_threads", lambda count: None)
    mixture = scene(3, seconds=3).mixture
    _precompile.precompile([str(write(tmp_path / "mix.wav", mixture))])
    bsskit.separate(mixture, RATE, denoise=True)
    assert len(calls) > 2
    assert len(set(calls)) == 1
