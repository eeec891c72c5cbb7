"""No repair touches a good recording, and no talker loses what is theirs."""

import re

import numpy as np
import pytest
import soxr
from healthy import drums, melody, recording
from helpers import RATE, babble, podcast, read_sources, snr, taking_turns, told, write
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt
from test_channel_faults import studio

import bsskit
from bsskit.core.errors import listening
from bsskit.core.grid import whole_grid
from bsskit.diarization.talkers.positions import Position, own_microphones
from bsskit.dsp.spatial.matrices import pack
from bsskit.dsp.spatial.noise_floor import NoiseFloor
from bsskit.preprocess.pipeline import Preprocessing, preprocess
from bsskit.preprocess.recorders import read_array

TURNS = [(k % 2, 0.5 + 4 * k, 4.2 + 4 * k) for k in range(6)]


def preprocessed(mixture):
    """Return the samples that separation begins from, and the warnings."""
    settings, warnings = Preprocessing(channels=None, sync=True, mend=True), []
    with listening(warnings.append):
        recording, _ = preprocess([read_array(mixture, RATE, None)], settings)
    return np.hstack(list(recording.read())), warnings


def assert_is_left_alone(mixture):
    samples, warnings = preprocessed(mixture)
    assert warnings == []
    assert np.array_equal(samples, mixture)


def late(x, seconds):
    return np.pad(x, (round(seconds * RATE), 0))[: len(x)]


def hissing(x, decibels=-55):
    noise = np.random.default_rng(0).standard_normal(np.shape(x))
    return x + 10 ** (decibels / 20) * np.std(x) * noise


@pytest.mark.slow
@settings(max_examples=30)
@given(
    centimetres=st.sampled_from([1, 5, 20, 100, 300, 1000, 1500, 3000]),
    n_microphones=st.integers(2, 3),
    kind=st.sampled_from(["turns", "overlap", "music"]),
    directivity=st.sampled_from([0, 0.5]),
    rt60=st.floats(0.15, 0.8),
    seed=st.integers(0, 2**16),
)
def test_a_healthy_recording_is_left_alone(centimetres, **room):
    assert_is_left_alone(recording(centimetres / 100, **room))


@pytest.mark.parametrize("delays", [(0.04, 0.04), (0.003, 0.045), (0.09, 0.09)], ids=str)
def test_a_change_of_talker_is_no_jump_however_late_their_bleed(delays):
    voices = taking_turns(TURNS, 25, babble)
    assert_is_left_alone(
        hissing([voices[k] + 0.1 * late(voices[1 - k], delays[k]) for k in (0, 1)])
    )


@pytest.mark.parametrize("count", [64, 1600])
def test_a_true_drop_is_mended_among_late_bleed(count):
    voices = taking_turns(TURNS, 25, babble)
    echoes = np.random.default_rng(0).standard_normal((2, 600)) / 30 + (np.arange(600) == 0)
    bleed = [np.convolve(voices[1 - k], echoes[k])[: voices.shape[1]] for k in (0, 1)]
    x = hissing([voices[k] + 0.1 * late(bleed[k], 0.04) for k in (0, 1)])
    x[1] = np.append(np.delete(x[1], np.arange(count) + 14 * RATE), np.zeros(count))
    (warning,) = preprocessed(x)[1]
    assert f"for {count} samples" in warning
    assert warning.count("samples") == 1


def test_a_sentence_that_is_repeated_is_no_jump():
    mixture = studio()[0]
    assert_is_left_alone(np.hstack([mixture, mixture[:, : 12 * RATE]]))


@pytest.mark.parametrize("pans", [[(1, 1)], [(1, 0)], [(1, 0), (0, 1)]], ids=str)
def test_loud_percussion_is_a_source(pans):
    rng = np.random.default_rng(0)
    x = bsskit.mix(np.array([melody(20, rng), babble(1, 20)[0] * 10]), RATE, snr=50).mixture
    for k, start in enumerate(range(RATE, 19 * RATE, 4 * RATE // len(pans))):
        hit = drums(0.6, rng, 1)[round(0.3 * RATE) :]
        x[:, start : start + len(hit)] += (
            40 * x[:, :RATE].std() * np.outer(pans[k % len(pans)], hit)
        )
    assert_is_left_alone(x)


@pytest.mark.parametrize("period", [3, 4, 5])
def test_percussion_under_an_auto_pan_is_a_source(period):
    rng, time = np.random.default_rng(0), np.arange(20 * RATE) / RATE
    x = bsskit.mix(np.array([melody(20, rng), melody(20, rng)]), RATE, snr=50).mixture
    hits = np.zeros(len(time))
    for start in np.cumsum(rng.uniform(0.5, 1.5, 12)):  # on no beat
        hit = drums(0.6, rng, 1)[round(0.3 * RATE) :]
        hits[round(start * RATE) :][: len(hit)] = 20 * x.std() * hit
    left = (0.5 + np.sin(2 * np.pi * time / period)).clip(0, 1)
    assert_is_left_alone(x + hits * [left, 1 - left])


def test_a_jump_is_placed_where_it_gives_one_talker_the_delay_of_the_other():
    voices = taking_turns([(1, 0, 15), (0, 15, 19.5), (1, 19.5, 36), (0, 36, 38)], 38, babble)
    echoes = np.random.default_rng(0).standard_normal((2, 600)) / 80 + (np.arange(600) == 0)
    bleed = [np.convolve(voices[1 - k], echoes[k])[: voices.shape[1]] for k in (0, 1)]
    x = hissing([voices[k] + 0.3 * late(bleed[k], 0.002) for k in (0, 1)])
    x[1, 20 * RATE :] = late(x[1], 0.004)[20 * RATE :]
    (warning,) = preprocessed(x)[1]
    assert float(re.search(r"64 samples .* at ([\d.]+) s", warning)[1]) == pytest.approx(
        20, abs=0.3
    )


@pytest.mark.parametrize("wrong", ["a.wav", "b.wav"])
def test_a_mislabelled_rate_is_put_right(command, wrong):
    mixture, talkers = (x[:, : 12 * RATE] for x in studio())
    for name, channel in zip(["a.wav", "b.wav"], mixture, strict=True):
        write(name, soxr.resample(channel, RATE, 44100 if name == wrong else 48000), 48000)
    assert "matches the others' at 44100 Hz" in command("separate", "a.wav", "b.wav").err
    rate = 44100 if wrong == "a.wav" else 48000
    tracks = soxr.resample(read_sources("separated").T, rate, RATE).T
    assert snr(talkers[:, : 11 * RATE], tracks[:, : 11 * RATE]) > 15


def at_microphones(voices):
    """Return the microphones, each close to one talker, and the talkers as their own hears them."""
    n, rng = len(voices), np.random.default_rng(0)
    responses = 0.004 * rng.standard_normal((n, n, 300)) * np.exp(-np.arange(300) / 80)
    for talker, m in np.ndindex(n, n):
        responses[talker, m, rng.integers(20, 50) * (talker != m)] += 1 if talker == m else 0.2
    mixed = bsskit.mix(voices, RATE, bsskit.Convolutive(responses), snr=45)
    return mixed.mixture, mixed.images[range(n), range(n)]


@pytest.mark.slow
def test_a_laugh_stays_in_its_talkers_track():
    voices = taking_turns([(0, 0.3, 4), (1, 8, 12), (0, 12.3, 15)], 15, babble)
    time = np.arange(3 * RATE) / RATE
    pulses = np.sin(2 * np.pi * 2.5 * time) ** 4
    laugh = pulses * sum(np.sin(2 * np.pi * 330 * k * time) / k for k in range(1, 20))
    voices[1, round(4.5 * RATE) :][: len(laugh)] = 0.06 * laugh
    mixture, talkers = at_microphones(voices)
    result = bsskit.separate(mixture, RATE, "speech")
    assert result.microphones == [0, 1]
    assert min(snr(a[None], b[None]) for a, b in zip(talkers, result.sources, strict=True)) > 28
    assert [n for n, start, end in result.turns if start < 6 < end] == [1]


@pytest.mark.slow
def test_whoever_has_a_microphone_gets_a_track_for_one_line():
    voices = taking_turns([(0, 0.5, 6), (1, 6.5, 12), (2, 12.4, 13), (0, 13.5, 18)], 18, babble)
    mixture, talkers = at_microphones(voices)
    result = bsskit.separate(mixture, RATE, "speech")
    assert result.microphones == [0, 1, 2]
    assert snr(talkers[2:], result.sources[2:]) > 20


@pytest.mark.slow
def test_two_people_at_two_microphones_are_two_however_alike():
    (voice,), is_early = babble(1, 16), np.arange(16 * RATE) < 8 * RATE
    mixture, talkers = at_microphones(voice * np.array([is_early, ~is_early]))
    assert snr(talkers, bsskit.separate(mixture, RATE, "speech").sources) > 25


@pytest.mark.slow
@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]], ids=str)
def test_by_default_each_talker_is_taken_at_their_own_microphone(order):
    mixture, talkers = (x[order] for x in podcast())
    result = bsskit.separate(mixture, RATE)
    assert result.microphones == [0, 1, 2]
    assert min(snr(a[None], b[None]) for a, b in zip(talkers, result.sources, strict=True)) > 15
    at_the_first, warnings = told(bsskit.separate, mixture, RATE, reference=0)
    np.testing.assert_allclose(at_the_first.sources.sum(axis=0), mixture[0], atol=1e-9)
    assert "far louder" in warnings


def test_by_default_an_array_keeps_its_reference(pair):
    usual, first = (bsskit.separate(pair.mixture, RATE, **k) for k in ({}, {"reference": 0}))
    assert np.array_equal(usual.sources, first.sources)


@pytest.mark.slow
def test_people_who_talk_at_once_are_separated_above_8_khz():
    rate, turns = 32000, [("a", 0, 5), ("b", 3, 8)]
    time = np.arange(8 * rate) / rate
    voices = np.random.default_rng(0).standard_normal((2, len(time)))
    voices *= [(start < time) & (time < end) for _, start, end in turns]
    mixed = bsskit.mix(voices, rate, "convolutive:rt60=0.02,n_channels=2", snr=40)
    sources = bsskit.separate(mixed.mixture, rate, guide=turns, n_iter=1).sources
    both = (x[:, 3 * rate + rate // 2 :][:, :rate] for x in (mixed.images[:, 0], sources))
    assert snr(*(np.fft.irfft(np.fft.rfft(x)[:, 9000:]) for x in both)) > 12


@pytest.mark.slow
def test_speech_keeps_up_with_linear_filters_on_close_microphones():
    mixture, talkers = at_microphones(babble(2, 10))
    linear, speech = (bsskit.separate(mixture, RATE, m).sources for m in ("auto", "speech"))
    assert snr(talkers, speech) > snr(talkers, linear) - 0.5


@pytest.mark.slow
def test_a_head_that_turns_loses_little_of_its_voice_to_fixed_filters():
    voices = taking_turns([(k % 2, 4 * k, 4 * k + 4) for k in range(8)], 32, babble)
    voices = sosfilt(butter(1, 500, fs=RATE, output="sos"), voices)
    treble = butter(8, 4000, "high", fs=RATE, output="sos")
    voices[1] = sosfilt(butter(8, 3500, fs=RATE, output="sos"), voices[1])
    is_turned = np.arange(32 * RATE) > 14 * RATE
    direct, turned = late(voices[0], 0.002), sosfilt(treble, late(voices[0], 0.004))
    bleed = [late(voices[1], 0.002), direct + is_turned * turned]
    track = told(bsskit.separate, hissing(voices + 0.3 * np.array(bleed)), RATE)[0].sources[:1]
    assert snr(sosfilt(treble, voices[:1]), sosfilt(treble, track)) > 17


def test_a_long_turn_is_not_taken_for_background():
    is_pause = np.arange(400) % 380 < 20
    power = np.random.default_rng(0).exponential(size=(64, 400)) * np.where(is_pause, 1, 1000)
    grid = whole_grid(RATE, 10.0 * np.arange(64), np.arange(400) / 8, bsskit.STFT())
    background = NoiseFloor.of(power, 10.0, [power], grid)
    assert np.median(background.variance(grid.frames)) > 100
    assert np.median(background.bounded_by(is_pause).variance(grid.frames)) < 4


@pytest.mark.slow
def test_one_who_says_little_gets_a_share_of_the_frames():
    voices = taking_turns([(0, 0, 28), (1, 28, 32), (0, 32, 60)], 60, babble)
    mixed = bsskit.mix(voices, RATE, "convolutive:rt60=0.15,n_channels=2", snr=40)
    frames = told(bsskit.separate, mixed.mixture, RATE, max_frames=40)[0].grid.times
    assert ((frames > 28) & (frames < 32)).sum() >= 8


def test_a_links_delay_that_puts_one_talker_in_phase_hides_no_microphone():
    def position(*steering):
        onsets = np.outer(steering, np.conj(steering)) + 1e-3 * np.eye(2)
        turns = np.exp(1j * np.angle(onsets) * np.arange(32)[:, None, None])
        packed = (
            pack(each).astype(np.float32) for each in (abs(onsets) * turns, np.eye(2) + 0 * turns)
        )
        return Position(*packed, np.ones(1, np.float32), 0)

    assert own_microphones([position(1, 0.3), position(0.3j, 1)]).tolist() == [0, 1]
    assert own_microphones([position(1, 0.3), position(0.3, 1)]).tolist() == [-1, -1]
