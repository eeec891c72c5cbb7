"""Microphones that fail or change, clicks, and files that end apart."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, babble, bursts, read_sources, scene, snr, taking_turns, told, write
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import lfilter, sawtooth

import bsskit

SECONDS = 30
TIME = np.arange(SECONDS * RATE) / RATE
HISS = np.random.default_rng(1).standard_normal(len(TIME))


@cache
def studio(n=2):
    """Return n microphones, and the n talkers as their own hears them."""
    rng = np.random.default_rng(0)
    responses = 0.004 * rng.standard_normal((n, n, 300)) * np.exp(-np.arange(300) / 80)
    for talker, m in np.ndindex(n, n):
        responses[talker, m, rng.integers(20, 50) * (talker != m)] += 1 if talker == m else 0.25
    turns = [(k % n, 0.5 + 2.4 * k, 2.7 + 2.4 * k + 0.5 * (k % 4 == 1)) for k in range(12)]
    voices = taking_turns(turns, SECONDS, babble)
    mixed = bsskit.mix(voices, RATE, bsskit.Convolutive(responses), snr=35)
    return mixed.mixture, mixed.images[range(n), range(n)]


def between(start, end):
    return (start <= TIME) & (end > TIME)


def spoiled(change, m=1, n=2):
    mixture = studio(n)[0].copy()
    mixture[m] = change(mixture[m])
    return mixture


def separated(mixture, method="auto", **settings):
    """The sources in the order of their microphones, and the warnings."""
    result, text = told(bsskit.separate, mixture, RATE, method, reference="own", **settings)
    return result.sources[np.argsort(result.microphones)], text


def worst(truths, sources, when=slice(None)):
    return min(snr(a[None, when], b[None, when]) for a, b in zip(truths, sources, strict=True))


def times(text):
    return [float(time) for time in re.findall(r"\d+\.\d", text)]


DEATHS = {"silence": 0, "faint hiss": 1e-5, "loud hiss": 0.02}


@pytest.mark.parametrize(("n", "m"), [(2, 0), (3, 2)])
@pytest.mark.parametrize("left", DEATHS)
@pytest.mark.slow
def test_a_microphone_that_dies_is_filled_in(left, n, m):
    truths = studio(n)[1]
    sources, text = separated(spoiled(lambda x: np.where(TIME < 16, x, DEATHS[left] * HISS), m, n))
    assert text.startswith(f"channel {m + 1} (index {m}) has no signal")
    assert times(text) == pytest.approx([16, 30], abs=0.6)
    assert worst(truths, sources, TIME < 15) > 20
    assert worst(truths, sources, TIME > 16) > 7
    assert sources[m, TIME > 16].std() == pytest.approx(truths[m, TIME > 16].std(), rel=0.2)


@pytest.mark.slow
def test_with_one_microphone_left_the_turns_go_to_their_tracks():
    result, _ = told(bsskit.separate, spoiled(lambda x: x * (TIME < 16)), RATE, "speech")
    assert result.microphones == [0, 1]
    for k in range(7, 12):
        assert [n for n, start, end in result.turns if start < 1.6 + 2.4 * k < end] == [k % 2]
    assert worst(studio()[1], result.sources, TIME < 15) > 20


@pytest.mark.slow
def test_drop_outs_are_filled_without_a_click():
    gaps = between(3.5, 4) | between(10.8, 11.1) | between(18.2, 19)
    sources, text = separated(spoiled(lambda x: x * ~gaps))
    assert times(text) == pytest.approx([3.5, 10.8, 18.2], abs=0.1)
    assert worst(studio()[1][1:], sources[1:], gaps) > 7
    assert abs(np.diff(sources[1]))[gaps[1:]].max() < abs(np.diff(studio()[1][1])).max()


def level(x, seconds):
    return np.sqrt(uniform_filter1d(x**2, round(seconds * RATE)).clip(1e-16))


def automatic_gain(x):
    peaks = uniform_filter1d(maximum_filter1d(level(x, 0.05), RATE), RATE // 2)
    return np.minimum(np.quantile(peaks, 0.9) / peaks, 4)


def gate(x, share=0.15):
    is_loud = level(x, 0.02) > share * np.quantile(level(x, 0.02), 0.98)
    is_open = maximum_filter1d(is_loud, RATE // 4)
    return 0.1 + 0.9 * uniform_filter1d(1.0 * is_open, RATE // 50)


GAINS = {"knob": lambda x: np.where(TIME < 14, 1, 3), "automatic": automatic_gain, "gate": gate}


@pytest.mark.parametrize("kind", GAINS)
@pytest.mark.slow
def test_a_changing_gain_is_allowed_for_and_stays_in_its_track(kind):
    mixture, truths = studio()
    gains = np.array([np.ones(len(TIME)), GAINS[kind](mixture[1])])
    (sources, text), (unmended, _) = (separated(gains * mixture, mend=on) for on in (True, False))
    assert text.startswith("the gain of channel")
    assert "\n" not in text
    assert worst(gains * truths, sources) > max(worst(gains * truths, unmended) + 3, 16)


@pytest.mark.parametrize(("n", "share"), [(3, 0.25), (4, 0.2), (4, 0.3)])
@pytest.mark.slow
def test_gates_that_bleed_opens_on_all_microphones_are_allowed_for(n, share):
    mixture, truths = studio(n)
    gains = np.array([gate(x, share) for x in mixture])
    sources, text = separated(gains * mixture)
    assert "bang" not in text
    assert worst(gains * truths, sources) > 25


@pytest.mark.slow
def test_a_turned_knob_is_told_with_its_time_and_the_images_add_up():
    mixture = spoiled(lambda x: x * GAINS["knob"](x), 2, 3)
    result, text = told(bsskit.separate, mixture, RATE, reference="own", images=True)
    assert text.startswith("the gain of channel 3")
    assert times(text) == pytest.approx([14, 30], abs=0.2)
    assert np.allclose(result.images.sum(axis=0), mixture)


@pytest.mark.slow
def test_a_talker_who_leans_in_is_no_gain():
    mixture, truths = studio()
    leaning = mixture + [[0], [1]] * (2 * np.roll(truths[1], -9) - truths[1]) * (TIME > 14.9)
    assert "gain" not in separated(leaning)[1]


NOISES = {"knock": lfilter([0.1], [1, -0.95], HISS), "crackle": 0.5 * HISS * (abs(HISS) > 2.8)}


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.slow
def test_a_knock_goes_to_the_rest(kind, command):
    noise = NOISES[kind] * (between(6, 6.4) | between(16, 16.4))
    write("in.wav", spoiled(lambda x: x + noise, 0))
    printed = command("separate", "in.wav", "--mic", "own", "--rest").err
    warning = re.search(r"channel 1 has knocks.*", printed)[0]
    assert times(warning) == pytest.approx([6, 16], abs=0.3)
    assert "long recording" not in printed
    assert abs(read_sources("separated") @ noise).max() < 0.1 * noise @ noise
    assert snr(noise[None], soundfile.read("separated/rest.wav")[0][None]) > 8


@pytest.mark.slow
def test_a_talker_whom_no_other_microphone_hears_is_no_knock():
    mixture = spoiled(lambda x: x + 2 * babble(3, SECONDS)[2] * between(15.2, 16.4))
    assert "knocks" not in separated(mixture)[1]


@pytest.mark.parametrize(
    ("noise", "start"),
    [(0.02 * sawtooth(2 * np.pi * 100 * TIME) * (TIME > 14), 14), (0.03 * HISS, 0)],
    ids=["buzz", "bad cable"],
)
def test_a_steady_noise_is_told(noise, start):
    text = separated(spoiled(lambda x: x + noise))[1]
    warning = re.search(r"channel 2 \(index 1\) has a buzz or hiss.*", text)[0]
    assert times(warning) == pytest.approx([start, 30], abs=0.6)
    assert not re.search("gain|knock|no signal", text)


@pytest.mark.parametrize("settings", [{}, {"method": "ilrma"}, {"method": "speech"}], ids=str)
@pytest.mark.parametrize(("length", "size"), [(1, 100), (3200, 10)], ids=["click", "bang"])
@pytest.mark.slow
def test_nothing_brief_steers_what_is_learned(length, size, settings):
    mixed = scene(seconds=10, sound=babble)
    bang = np.random.default_rng(0).normal(size=(2, length)) * np.exp(-np.arange(length) / 600)
    mixture = mixed.mixture.copy()
    mixture[:, 2 * RATE :][:, :length] += (
        size * abs(mixture).max() * bang / abs(bang).max(1)[:, None]
    )
    (result, text), (clean, _) = (
        told(bsskit.separate, x, RATE, **settings) for x in (mixture, mixed.mixture)
    )
    assert text.startswith("a click or bang at 2.0 s") or text.startswith(
        "a click or bang at 1.9 s"
    )
    after = [snr(mixed.images[:, 0, 3 * RATE :], r.sources[:, 3 * RATE :]) for r in (result, clean)]
    assert after[0] > after[1] - 1


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("sound", [bursts, babble])
@pytest.mark.slow
def test_a_good_recording_stays_as_it_is(sound, seed):
    """Without noise or echoes, a source's own dips and peaks look most like mishaps."""
    first, second, third = sound(3, 8, seed=seed)
    mixtures = [
        [first, second + np.roll(first, 100) / 10],
        (0.03 + np.eye(3)) @ [first, second, third],
        studio(2 + seed % 2)[0][:, seed * RATE :][:, : 12 * RATE],
    ]
    for mixture in mixtures:
        quick = [bsskit.Separator("laplace", "ip", n_iter=1, mend=on) for on in (True, False)]
        (on, text), (off, same) = (told(each.separate, mixture, RATE) for each in quick)
        assert np.array_equal(on.sources, off.sources)
        assert text == same


@pytest.mark.slow
def test_the_report_draws_it_and_a_batch_keeps_it(command):
    Path("in").mkdir()
    write("in/talk.wav", spoiled(lambda x: x * (TIME < 16), 0))
    command("batch", "in", "-o", "out", "--mic", "own", "--report", "--rest", "--workers", 1)
    (warning,) = json.loads(Path("out/talk/receipt.json").read_text())["warnings"]
    assert "has no signal" in warning
    assert "What befell each microphone" in Path("out/talk/report.html").read_text("utf-8")
    assert not soundfile.read("out/talk/rest.wav")[0][TIME > 16].any()
    assert "no signal" not in command("separate", "in/talk.wav", "--no-mend").err


def test_a_shorter_file_is_a_microphone_that_has_left(command):
    mixture, truths = studio()
    write("a.wav", mixture[0, : 16 * RATE]), write("b.wav", mixture[1])
    printed = command("separate", "a.wav", "b.wav", "--mic", "own").err
    assert printed.count("warning") == 1
    assert "not all recorders ran after 16.0 s" in printed
    assert snr(truths[:, TIME > 16], read_sources("separated")[:, TIME > 16]) > 7


@pytest.mark.parametrize("method", ["auto", "speech"])
def test_tracks_with_no_bleed_come_through(method, tmp_path):
    turns = [(0, 0.5, 3), (1, 3.5, 6), (2, 6.5, 9), (1, 9.5, 12)]
    tracks, ends = taking_turns(turns, 12, babble), {"ann": 3, "bob": 12, "cy": 9}
    paths = [
        write(tmp_path / f"{name}.wav", track[: end * RATE])
        for track, (name, end) in zip(tracks, ends.items(), strict=True)
    ]
    result = bsskit.separate_file(paths, tmp_path / "out", method)
    assert result.names == list(ends)
    assert np.allclose(read_sources(tmp_path / "out"), tracks, atol=1e-6)
    assert np.allclose(result.turns, turns, atol=0.3)


def test_a_track_that_a_count_leaves_out_is_told():
    assert "1 of them cannot be in any" in told(bsskit.separate, babble(3), RATE, n_sources=2)[1]


def test_digital_silence_gets_no_offset():
    tracks = taking_turns([(0, 0.5, 3), (1, 3.5, 6)], 6, babble)
    sources = bsskit.separate(tracks + 0.05 * (tracks != 0), RATE).sources
    assert np.allclose(sources, tracks, atol=2e-3)
