"""A loudspeaker's echo is taken out, nobody is moved, and no room is taken for a call."""

import tracemalloc
from zlib import crc32

import numpy as np
import pytest
import soxr
from helpers import RATE, babble, bursts, read_sources, snr, taking_turns, told, write
from scipy.signal import oaconvolve
from test_no_harm import assert_is_left_alone, late, preprocessed

import bsskit

TURNS = [(0, 0.5, 4), (1, 4.2, 8.3), (0, 8, 11.5), (1, 12, 15.7), (0, 16, 19.5), (1, 19.2, 23)]
VOICES = taking_turns(TURNS, 24, babble)


def hissing(x, decibels=-55):
    """Each sound gets a noise of its own."""
    noise = np.random.default_rng(crc32(np.array(x))).standard_normal(np.shape(x))
    return x + 10 ** (decibels / 20) * np.std(x) * noise


def echo(x, gain, seconds, seed=0):
    """Through a room whose reverberation is as strong as the direct sound."""
    room = np.random.default_rng(seed).standard_normal(3000) * np.exp(-np.arange(3000) / 600)
    room = (room / np.linalg.norm(room) + (np.arange(3000) == 0)) / 2**0.5
    return gain * late(oaconvolve(x, room)[: len(x)], seconds)


def loudspeakers(gain=0.7, seconds=0.005, voices=VOICES):
    """The system's sound is digital zero between the turns."""
    return np.array([hissing(voices[0] + echo(voices[1], gain, seconds)), voices[1]])


def both_ways(gain, delays):
    return hissing([VOICES[k] + echo(VOICES[1 - k], gain, delays[k], k) for k in (0, 1)])


def worst(talkers, tracks):
    return min(snr(a[None], b[None]) for a, b in zip(talkers, tracks, strict=True))


@pytest.mark.parametrize(("gain", "seconds"), [(0.7, 0.005), (1.5, 0.1), (0.1, 0.97)])
def test_loudspeakers(command, gain, seconds):
    microphone, system = loudspeakers(gain, seconds)
    write("mic.wav", microphone), write("system.wav", system)
    printed = command("separate", "mic.wav", "system.wav", "--method", "speech").err
    assert printed.count("warning") == 1
    assert f"mic.wav has an echo of system.wav, {1000 * seconds:.0f} ms late" in printed
    assert "echo removed" in printed
    tracks = read_sources("separated")
    assert worst(VOICES, tracks) > 30
    np.testing.assert_allclose(tracks[1], system, atol=1e-7)


@pytest.mark.parametrize(
    ("gain", "delays"), [(0.2, (0.25, 0.25)), (0.5, (0.9, 0.05)), (0.3, (0.07, 0.07))], ids=str
)
def test_echo_both_ways(gain, delays):
    result, warnings = told(bsskit.separate, both_ways(gain, delays), RATE, "speech")
    assert warnings.count("has an echo") == len(warnings.splitlines()) == 2
    assert worst(VOICES, result.sources) > 28


@pytest.mark.slow
def test_an_echo_that_goes_round_and_round():
    x = heard = hissing(VOICES)
    for _ in range(8):
        x = heard + [echo(x[1 - k], 0.4, 0.2, k) for k in (0, 1)]
    assert worst(VOICES, preprocessed(x)[0]) > 28


@pytest.mark.parametrize("method", ["auto", "speech", "auxiva", "t-ipsdta"])
def test_ones_own_voice_comes_back_and_any_method_leaves_it_out(method):
    x = hissing([VOICES[0], VOICES[1] + 0.7 * late(VOICES[0], 0.12)])
    result = told(bsskit.separate, x, RATE, method, n_iter=2)[0]
    assert result.microphones == [0, 1]
    assert worst(VOICES, result.sources) > 30


def test_an_echo_under_constant_double_talk():
    near, far = bursts(seconds=8)
    samples, (warning,) = preprocessed(np.array([near, far + late(near, 0.15) / 10]))
    assert "has an echo" in warning
    assert snr(far[None], samples[1:]) > 26


def test_a_loudspeaker_that_never_pauses():
    played = babble(2, 24, seed=3)[1]
    x = loudspeakers(0.5, 0.15, [VOICES[0], played])
    samples, (warning,) = preprocessed(x)
    assert "has an echo" in warning
    assert worst([VOICES[0], played], samples) > 22


@pytest.mark.parametrize(("drift", "unclipped", "gain"), [(-120e-6, 1, 25), (50e-6, 0.998, 12)])
def test_a_drift_a_jump_and_a_loudspeaker_that_clips(drift, unclipped, gain):
    played = late(np.resize(soxr.resample(VOICES[1], RATE, RATE * (1 + drift)), 24 * RATE), 0.08)
    played[14 * RATE :] = late(played, 0.0333)[14 * RATE :]
    played = played.clip(-(limit := np.quantile(abs(played), unclipped)), limit)
    x = np.array([hissing(VOICES[0] + echo(played, 0.7, 0)), VOICES[1]])
    samples, (_,) = preprocessed(x)
    assert snr(VOICES[:1], samples[:1]) > snr(VOICES[:1], x[:1]) + gain
    assert np.array_equal(samples[1], x[1])


def test_headphones_that_are_put_on_midway_add_no_echo():
    played = VOICES[1] * (np.arange(24 * RATE) < 14 * RATE)
    samples = preprocessed(np.array([hissing(VOICES[0] + echo(played, 0.7, 0.05)), VOICES[1]]))[0]
    assert snr(VOICES[:1], samples[:1]) > 25


@pytest.mark.parametrize("missed", [0.4, 3])
def test_a_file_that_began_late_is_aligned_by_its_echo(command, missed):
    microphone, guest = loudspeakers(0.5, 0.002)
    write("guest.wav", guest), write("host.wav", microphone[round(missed * RATE) :])
    printed = command("separate", "guest.wav", "host.wav").err
    assert "host.wav was aligned" in printed
    assert "host.wav has an echo of guest.wav" in printed
    tracks = read_sources("separated")[:, 5 * RATE : 23 * RATE]
    assert snr(VOICES[0, None, 5 * RATE + 32 : 23 * RATE + 32], tracks) > 25


@pytest.mark.slow
def test_an_echo_that_drifts_ahead_of_its_source_is_taken_out():
    voices = np.tile(VOICES, 10)
    played = np.resize(soxr.resample(voices[1], RATE, RATE * (1 - 200e-6)), voices.shape[1])
    x = np.array([hissing(voices[0] + echo(played, 0.5, 0.01)), voices[1]])
    samples, warnings = preprocessed(x)
    assert "has an echo" in warnings[-1]
    assert snr(voices[:1], samples[:1]) > 25


def test_other_rates_and_a_stereo_system(command):
    microphone, system = loudspeakers()
    write("mic.wav", soxr.resample(microphone, RATE, 48000), 48000)
    write("system.wav", [system, system])
    command("separate", "mic.wav", "system.wav", "--method", "speech")
    tracks = soxr.resample(read_sources("separated").T, 48000, RATE).T
    assert worst(soxr.resample(soxr.resample(VOICES.T, RATE, 48000), 48000, RATE).T, tracks) > 25


@pytest.mark.slow
def test_two_in_a_room_and_a_caller_on_its_loudspeaker():
    voices = taking_turns([(k % 3, 0.5 + 3 * k, 3.3 + 3 * k) for k in range(9)], 28, babble)
    room = [
        voices[k] + echo(voices[1 - k], 0.2, 0.003, k) + echo(voices[2], 0.5, 0.06, k + 2)
        for k in (0, 1)
    ]
    result, warnings = told(bsskit.separate, [*hissing(room), voices[2]], RATE, "speech")
    assert warnings.count("has an echo") == len(warnings.splitlines()) == 2
    assert worst(voices, result.sources) > 22


def test_the_reduction_is_limited_against_the_microphone_with_its_echo():
    x = loudspeakers()
    np.testing.assert_allclose(told(bsskit.separate, x, RATE, max_reduction=0)[0].sources, x)


def test_saved_filters_take_the_echo_out_again():
    filters = told(bsskit.separate, loudspeakers(), RATE)[0].filters
    assert worst(VOICES, told(filters.apply, loudspeakers(0.4, 0.3), RATE)[0]) > 30


def test_without_mending_the_echo_stays_and_nobody_is_moved():
    x = loudspeakers(0.5, 0.2)
    result = told(bsskit.separate, x, RATE, "auxiva", mend=False, n_iter=1, images=True)[0]
    np.testing.assert_allclose(result.images.sum(axis=0), x, atol=1e-8)


def test_a_batch_cancels_it(command):
    write("call.wav", loudspeakers())
    command("batch", ".", "-o", "../out", "--method", "speech")
    assert worst(VOICES, read_sources("../out/call")) > 30


@pytest.mark.parametrize("fault", ["dies", "hisses"])
def test_a_microphone_that_misses_a_talker_is_no_loudspeaker(fault):
    if fault == "dies":
        x = hissing([echo(VOICES.sum(0), 1, delay, k) for k, delay in enumerate([0.004, 0])])
        x[1, 13 * RATE :] = 0
    else:
        x = np.array([hissing(VOICES[0] + echo(VOICES[1], 0.2, 0.003)), hissing(VOICES[1], -6)])
    assert not any("echo" in warning for warning in preprocessed(x)[1])


def test_a_late_recorder_is_no_echo():
    x = hissing([VOICES[k] + echo(VOICES[1 - k], 0.1, 0.003, k) for k in (0, 1)])
    assert_is_left_alone(x)
    (warning,) = preprocessed(np.array([x[0], late(x[1], 0.3)]))[1]
    assert "was aligned" in warning


@pytest.mark.slow
def test_memory_does_not_grow_with_the_length(tmp_path):
    peaks = []
    for repeats in 1, 12, 30:
        path = write(tmp_path / f"{repeats}.wav", np.tile(loudspeakers(), repeats))
        tracemalloc.start()
        warning = told(bsskit.separate_file, path, tmp_path / str(repeats), n_iter=0)[1]
        assert "has an echo" in warning
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
