"""Recorders with their own start, clock and rate."""

import re

import numpy as np
import pytest
import soxr
from helpers import RATE, bursts, read_sources, scene, snr, told, write
from places import stay_in_place
from scipy.signal import fftconvolve, lfilter, resample

import bsskit
from bsskit.io.clock import Clock, retimed

SCENE = scene(seconds=24)
X, TRUTH = SCENE.mixture, SCENE.images[:, 0]


def fitted(signal, length=X.shape[1]):
    return np.append(signal, np.zeros(length))[:length]


def later(signal, seconds):
    count = round(seconds * RATE)
    return fitted(np.append(np.zeros(max(count, 0)), signal[max(-count, 0) :]))


def drifting(signal, ppm):
    """By the FFT, not by the resampler that bsskit uses."""
    return fitted(resample(fitted(signal, 10**6), 10**6 + ppm))


def without(signal, second, count):
    return fitted(np.delete(signal, np.arange(count) + second * RATE))


def figure(pattern, text):
    return float(re.search(pattern, text)[1])


@pytest.mark.parametrize(("offset", "ppm"), [(0.2, 0), (-0.06, 0), (0, 20), (2.5, -200), (-1, 60)])
def test_offset_and_drift_are_found_and_mended(offset, ppm):
    result, text = told(bsskit.separate, [X[0], later(drifting(X[1], ppm), offset)], RATE)
    inner = slice(2 * RATE, -3 * RATE)
    assert snr(TRUTH[:, inner], result.sources[:, inner]) > 15
    assert np.allclose(result.sources.sum(axis=0), X[0])
    if offset:
        assert figure(r"offset of (\S+) s", text) == pytest.approx(abs(offset), abs=0.005)
        assert ("late" if offset > 0 else "early") in text
    assert (
        figure(r"drift of (\S+) ppm", text) == pytest.approx(ppm, abs=0.5)
        if ppm
        else "drift" not in text
    )


@pytest.mark.slow
def test_a_recorder_that_starts_a_minute_later(command):
    long = scene(seconds=90)
    write("a.wav", long.mixture[0])
    write("b.wav", long.mixture[1, 60 * RATE :])
    printed = command("separate", "a.wav", "b.wav").err
    assert "offset of 60.00" in printed or "offset of 59.99" in printed
    assert "not all recorders ran before 60.0 s" in printed
    both = slice(61 * RATE, None)
    assert snr(long.images[:, 0, both], read_sources("separated")[:, both]) > 15


@pytest.mark.parametrize("count", [16, 160, 2048, 12000])
@pytest.mark.parametrize("channel", [0, 1])
def test_dropped_samples_are_mended_and_named(channel, count):
    mixture = X.copy()
    mixture[channel] = without(X[channel], 10, count)
    truth = TRUTH if channel else np.array([without(source, 10, count) for source in TRUTH])
    result, text = told(bsskit.separate, mixture, RATE)
    assert figure(r"(\d+) samples", text) == count
    assert figure(r"dropped at (\S+) s", text) == pytest.approx(10, abs=0.2 + count / RATE)
    for part in slice(9 * RATE), slice(12 * RATE, -2 * RATE):
        assert snr(truth[:, part], result.sources[:, part]) > 15
    assert stay_in_place(truth, result.sources, 2 * RATE)


def test_a_late_channel_of_the_other_polarity():
    result, _ = told(bsskit.separate, [X[0], -later(X[1], 0.2)], RATE)
    assert snr(TRUTH, result.sources) > 15


def test_what_a_recorder_missed_does_not_come_out_as_a_burst():
    first, second = bursts(seconds=12)
    close = [first + second, first + 0.95 * second]
    result, _ = told(bsskit.separate, [close[0], later(close[1], 1)[: len(first)]], RATE)
    assert abs(result.sources[:, -RATE:]).max() < 1.5 * abs(close[0][-RATE:]).max()


@pytest.mark.slow
def test_drift_and_two_drops():
    second = drifting(without(without(X[1], 16, 256), 7, 64), 40)
    _, text = told(bsskit.separate, [X[0], second], RATE)
    assert re.findall(r"(\d+) samples", text) == ["64", "256"]
    assert figure(r"drift of (\S+) ppm", text) == pytest.approx(40, abs=1)


def test_a_stereo_recorder_of_another_rate_and_length(command):
    three = scene(2, 3, seconds=12)
    write("a.wav", three.mixture[0])
    padded = np.pad(three.mixture[1:], [(0, 0), (RATE, 2 * RATE)])
    write("b.wav", soxr.resample(padded.T, RATE, 44100, "VHQ").T, 44100)
    printed = command("separate", "a.wav", "b.wav", "--sources", 2).err
    assert re.search("b.wav was aligned .* 44100 Hz .* offset of (1.00|0.99)", printed)
    assert snr(three.images[:, 0], read_sources("separated")) > 12


@pytest.mark.slow
def test_the_first_file_keeps_its_clock_even_if_it_is_the_noisiest(command):
    noisy = X[0] + X.std() * np.random.default_rng(0).normal(size=X.shape[1])
    write("a.wav", noisy), write("b.wav", later(X[1], 0.5) * (abs(later(X[1], 0.5)) > 2e-3))
    assert "b.wav was aligned" in command("separate", "a.wav", "b.wav", "--mic", 1).err
    assert np.allclose(read_sources("separated").sum(axis=0), noisy, atol=1e-5)


def test_the_odd_channel_moves_even_if_it_is_the_first():
    three = scene(2, 3, seconds=8).mixture
    _, text = told(bsskit.separate, [np.roll(three[0], 3200), *three[1:]], RATE, n_sources=2)
    assert text.startswith("channel 1 was aligned")


def one_after_the_other(delay):
    first, second = bursts(seconds=8)
    return np.hstack([[first, 0.8 * np.roll(first, delay)], [0.8 * np.roll(second, delay), second]])


@pytest.mark.parametrize(
    "mixture", [X, np.tile(X[:, : 3 * RATE], 4), *map(one_after_the_other, [1, 3, 30])]
)
def test_a_synchronous_recording_stays_as_it_is(mixture):
    usual, unsynced = (bsskit.separate(mixture, RATE, sync=sync).sources for sync in (True, False))
    assert np.array_equal(usual, unsynced)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_change_of_talker_between_distant_microphones_is_no_drop(seed):
    voices = bursts(seconds=6, seed=seed) * (np.arange(6 * RATE) // (3 * RATE) == [[0], [1]])
    mixture = bsskit.mix(voices, RATE, "convolutive:n_channels=32", snr=30, seed=seed).mixture
    assert "aligned" not in told(bsskit.separate, mixture[[0, 27]], RATE, n_iter=0)[1]


@pytest.mark.parametrize("samples", [4, 12])
def test_a_talker_who_walks_is_not_a_drift(samples):
    """The direct sound's delay grows steadily, and the echoes keep changing."""
    rng, (voice,) = np.random.default_rng(0), bursts(1, 12)
    places, mixture = np.linspace(0, 23, len(voice)), np.zeros((2, len(voice)))
    echoes = lfilter([0.035], [1, -0.7], rng.normal(size=(24, 2, 900)), axis=0)
    for k in range(24):
        responses = echoes[k] * np.exp(-np.arange(900) / 300)
        responses += np.sinc(np.arange(900) - [[20], [20 + samples * k / 23]])
        piece = voice * np.maximum(1 - abs(places - k), 0)
        mixture += fftconvolve(piece[None], responses)[:, : len(voice)]
    assert "aligned" not in told(bsskit.separate, mixture, RATE)[1]


@pytest.mark.slow
def test_drift_in_a_dry_recording():
    first, second = bursts(seconds=24)
    _, text = told(
        bsskit.separate, [first + 0.6 * second, drifting(0.6 * first + second, 30)], RATE
    )
    assert figure(r"drift of (\S+) ppm", text) == pytest.approx(30, abs=0.2)


@pytest.mark.slow
def test_it_can_be_turned_off_in_the_command_and_in_batches(command, tmp_path):
    (tmp_path / "in").mkdir()
    write("in/late.wav", [X[0], later(X[1], 0.2)])
    assert "aligned" not in command("separate", "in/late.wav", "--no-sync").err
    assert "aligned" in command("batch", "in", "-o", "out", "--workers", 1).err
    assert "exists" in command("batch", "in", "-o", "out", "--no-sync", status=1).err


@pytest.mark.parametrize("size", [1, 7, 100])
def test_retiming_does_not_depend_on_the_blocks(size):
    blocks = np.split(np.arange(1.0, 101)[None], 100 // size if size != 7 else [7, 30, 31], axis=1)
    clock = Clock(-2, 0, ((10, -3), (20, 25)))
    found = np.hstack(list(retimed(blocks, clock, 1, 1, (1, 85))))[0].tolist()
    assert found == [0, 0, *range(1, 9), 0, 0, 0, *range(9, 16), *range(41, 101), *[0] * 5]
