"""What is not a track's own is lowered by at most so much."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, podcast, read_sources, write
from numpy.testing import assert_allclose

import bsskit


def limited(sources, microphones, decibels):
    return sources + 10 ** (-decibels / 20) * (microphones - sources)


@pytest.mark.parametrize("decibels", [0, 12])
@pytest.mark.parametrize("method", ["auto", pytest.param("speech", marks=pytest.mark.slow), "wpe"])
def test_each_track_keeps_some_of_its_own_microphone(method, decibels):
    mixture = podcast()[0]
    full, some = (bsskit.separate(mixture, RATE, method, max_reduction=x) for x in (None, decibels))
    expected = limited(full.sources, mixture[full.microphones], decibels)
    assert_allclose(some.sources, expected, atol=1e-9)
    assert some.turns == full.turns


def test_the_order_and_the_images_stay(pair):
    for mixture in pair.mixture, pair.mixture[::-1]:
        full, none = (
            bsskit.separate(mixture, RATE, images=True, max_reduction=x) for x in (None, 0)
        )
        assert_allclose(none.sources, mixture[[0, 0]], atol=1e-9)
        assert np.array_equal(none.images, full.images)


def test_a_spectrogram(pair):
    x = bsskit.STFT().forward(pair.mixture, RATE)
    full, some = (
        bsskit.Separator("laplace", n_iter=2, max_reduction=each).separate_stft(x).sources
        for each in (None, 6)
    )
    assert_allclose(some, limited(full, x[0], 6), atol=1e-9)


def test_files_saved_filters_and_the_rest(command, pair, mix_file):
    command("separate", mix_file, "-o", "full", "--rest", "--save-filters", "room.npz")
    command("separate", mix_file, "-o", "some", "--rest", "--max-reduction", 10)
    command("separate", mix_file, "-o", "again", "--filters", "room.npz", "--max-reduction", 10)
    applied = bsskit.Filters.load("room.npz").apply(pair.mixture, RATE, max_reduction=10)
    for found in read_sources("some"), read_sources("again"), applied:
        assert_allclose(found, limited(read_sources("full"), pair.mixture[0], 10), atol=1e-4)
    assert np.array_equal(*(soundfile.read(f"{each}/rest.wav")[0] for each in ("full", "some")))


def test_a_batch_tells_one_limit_from_another(command, pair):
    Path("in").mkdir()
    write("in/talk.wav", pair.mixture)
    words = "batch", "in", "-o", "out", "--workers", 1, "--max-reduction"
    command(*words, 0)
    assert_allclose(read_sources("out/talk"), pair.mixture[[0, 0]], atol=1e-4)
    assert "1 skipped" in command(*words, 0).out
    assert "1 failed" in command(*words, 20, status=1).out


@pytest.mark.parametrize("decibels", [-6, "nan", "inf"])
def test_the_limit_is_a_number_of_decibels(command, mix_file, decibels):
    assert (
        "from 0 to 200" in command("separate", mix_file, "--max-reduction", decibels, status=2).err
    )
