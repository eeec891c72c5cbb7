"""Guided separation at high rates, where the loop sees only the lowest band."""

from functools import cache

import numpy as np
import pytest
from helpers import bursts, snr
from scipy.signal import butter, sosfilt

import bsskit
from bsskit.core.limits import on_threads

RATE, SECONDS = 48000, 12
TURNS = [("a", 0.5, 3.5), ("b", 4.0, 7.0), ("a", 7.5, 11.5), ("b", 8.5, 10.5)]
OVERLAP = slice(9 * RATE, 10 * RATE)
pytestmark = pytest.mark.slow


def band(x, low, high):
    return sosfilt(butter(8, [low, high], "bandpass", fs=RATE, output="sos"), x)


@cache
def conversation():
    """Return the mixture and the talkers. In the overlap, one only hums and the other hisses."""
    noise, time = np.random.default_rng(0).standard_normal, np.arange(SECONDS * RATE) / RATE
    voices = bursts(2, SECONDS, RATE)
    voices = voices / voices.std() + 0.3 * noise(voices.shape)
    voices[0, OVERLAP] = 5 * band(noise(RATE), 100, 1500)
    voices[1, OVERLAP] = band(noise(RATE), 5000, 15000)
    for name, voice in zip("ab", voices, strict=True):
        voice *= np.any([(a < time) & (time < b) for n, a, b in TURNS if n == name], axis=0)
    mixed = bsskit.mix(voices, RATE, "convolutive:rt60=0.05,n_channels=4", snr=35)
    return mixed.mixture, mixed.images[:, 0]


def separated(mixture, **settings):
    usual = {"guide": TURNS, "reference": 0, "moving": 6.0, "dtype": "float32"}
    return bsskit.separate(mixture, RATE, "speech", **usual | settings)


@pytest.mark.parametrize("settings", [{}, {"dtype": "float64"}, {"denoise": False}])
def test_a_hiss_stays_with_its_talker_while_another_is_louder_below(settings):
    mixture, truths = conversation()
    result = separated(mixture, **settings)
    assert result.grid.frequencies[-1] < 3000
    for low, high in (100, 2000), (2000, 8000), (8000, 15000):
        assert snr(band(truths, low, high), band(result.sources, low, high)) > 15
    hummer, hisser = band(result.sources, 5000, 15000)[:, OVERLAP].std(axis=1)
    assert hummer < 0.1 * hisser


def test_noise_above_the_speech_is_lowered_too():
    mixture, _ = conversation()
    pause = slice(round(3.65 * RATE), round(3.85 * RATE))
    for low, high in (4000, 15000), (17000, 23000):
        left = band(separated(mixture).sources, low, high)[:, pause]
        assert left.std() < 0.5 * band(mixture[0], low, high)[pause].std()


@pytest.mark.parametrize("level", [1e-25, 1e-7, 1e8, 1e25])
def test_single_precision_does_not_mind_the_level(level):
    mixture, _ = conversation()
    assert snr(separated(mixture).sources, separated(level * mixture).sources / level) > 40


def test_a_dead_microphone_and_digital_silence_give_no_nan():
    mixture = np.pad(conversation()[0], [(0, 1), (0, 2 * RATE)])
    with pytest.warns(bsskit.BsskitWarning, match="dead|silent|no signal"):
        result = separated(mixture, images=True)
    assert not result.images[:, -1].any()
    np.testing.assert_allclose(result.images[:, 0], result.sources, atol=1e-5 * mixture.std())


def test_the_number_of_threads_changes_nothing():
    def on(count):
        with on_threads(count):
            return separated(conversation()[0]).sources

    assert np.array_equal(on(1), on(3))
