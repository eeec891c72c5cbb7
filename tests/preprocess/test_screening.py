"""Channels that do not belong, and what can only be suspected."""

import re

import numpy as np
import pytest
from helpers import RATE, bursts, read_sources, scene, snr, told, write
from scipy.ndimage import uniform_filter1d

import bsskit

SCENE, ARRAY = scene(seconds=8), scene(2, 4, seconds=8)
X, TRUTH = SCENE.mixture, SCENE.images[:, 0]
RNG, TIME = np.random.default_rng(5), np.arange(8 * RATE) / RATE
HISS = RNG.normal(size=(2, len(TIME)))
HUM = sum(np.sin(2 * np.pi * 50 * k * TIME + k**2) / k for k in range(1, 30))
STRANGERS = {
    "hiss": HISS[0] * X.std() / 100,
    "loud hiss": HISS[0] * X.std() * 1000,
    "hum": (HUM + HISS[0] / 100) * X.std(),
    "time code": np.repeat(np.cumsum(RNG.random(len(TIME) // 4) < 0.75) % 2 - 0.5, 4),
    "test tone": np.round(3000 * np.sin(2 * np.pi * 1000 * TIME)) / 2**15,
    "crackle": HISS[0] * (RNG.random(len(TIME)) < 3e-4) + HISS[1] * 1e-4,
    "a talker elsewhere": bursts(1, 8, seed=9)[0],
}


@pytest.fixture(scope="module")
def clean():
    return bsskit.separate(X, RATE)


@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize("kind", STRANGERS)
@pytest.mark.slow
def test_a_channel_that_does_not_hear_the_room(clean, kind, place):
    mixture = np.insert(X, place, STRANGERS[kind], axis=0)
    result, text = told(bsskit.separate, mixture, RATE, images=True)
    assert f"channel {place + 1} (index {place}) does not hear the room" in text
    assert np.allclose(
        result.sources, [*clean.sources, STRANGERS[kind]], atol=0.01 * STRANGERS[kind].std() + 1e-9
    )
    assert np.allclose(result.sources[:2], clean.sources)
    assert np.allclose(result.images.sum(axis=0), mixture, atol=0.02)
    assert np.allclose(result.filters.apply(mixture, RATE), result.sources)
    assert np.allclose(told(bsskit.separate, mixture, RATE, n_sources=2)[0].sources, clean.sources)
    resumed, _ = told(bsskit.separate, mixture, RATE, start=result.filters, n_iter=0)
    assert np.allclose(resumed.sources, result.sources)


def test_time_code_that_leaks_into_the_microphones():
    code = STRANGERS["time code"]
    result, text = told(bsskit.separate, [code, *(X + X.std() / 30 * code)], RATE, n_sources=2)
    assert "channel 1 (index 0) does not hear" in text
    assert snr(TRUTH, result.sources) > 15


def test_a_microphone_that_fails_halfway():
    x = ARRAY.mixture.copy()
    x[3, 4 * RATE :] = STRANGERS["hiss"][4 * RATE :]
    result, text = told(bsskit.separate, x, RATE, n_sources=2)
    assert "channel 4 (index 3) does not hear" in text
    assert np.allclose(result.sources, bsskit.separate(x[:3], RATE, n_sources=2).sources)


def test_idle_inputs_that_share_the_microphones_hum():
    hum = HUM * X.std() / 30
    result, text = told(bsskit.separate, np.vstack([HISS * X.std() / 100, X]) + hum, RATE)
    assert re.findall(r"channel (\d) \S+ \S+ does not hear", text) == ["1", "2"]
    assert len(result.sources) == 4


@pytest.mark.parametrize("kind", ["time code", "a talker elsewhere"])
def test_two_channels_with_nothing_in_common_both_come_out(kind):
    result, text = told(bsskit.separate, [STRANGERS[kind], X[0]], RATE)
    assert ("does not hear the room that channel" in text) == (kind == "time code")
    assert snr(np.array([STRANGERS[kind], X[0]]), result.sources) > 35


def test_chosen_channels(command):
    x = ARRAY.mixture
    expected = bsskit.separate(x[[3, 1]], RATE).sources
    assert np.array_equal(bsskit.separate(x, RATE, channels=[3, 1]).sources, expected)
    write("a.wav", [np.full(x.shape[1], np.nan), x[1]])
    write("b.wav", x[2:])
    command("separate", "a.wav", "b.wav", "--channels", "4,2", "--save-filters", "f.npz")
    assert snr(expected, read_sources("separated")) > 60
    command("separate", "a.wav", "b.wav", "--channels", "4,2", "--filters", "f.npz", "-o", "again")
    assert snr(expected, read_sources("again")) > 60
    command(
        "separate", "a.wav", "b.wav", "--channels", "2-4", "--mic", 3, "--sources", 2, "-o", "3"
    )
    assert snr(ARRAY.images[:, 2], read_sources("3")) > 15


def test_chosen_channels_keep_their_numbers():
    x = np.vstack([np.tile(X[:1], (40, 1)), X[1], 0 * X[0]])
    _, text = told(bsskit.Separator("laplace", n_iter=1, channels=[39, 40, 41]).separate, x, RATE)
    assert "channel 42 (index 41) is dead" in text
    spectrogram = bsskit.STFT().forward(x[38:], RATE)
    _, text = told(bsskit.Separator(n_iter=1, channels=[1, 2, 3]).separate_stft, spectrogram)
    assert "channel 4 (index 3) is dead" in text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--channels", "1,3"], "only 2"),
        (["--channels", "1,1"], "each once"),
        (["--channels", "2"], "two or more"),
        (["--channels", "0-1"], "from 1"),
        (["--channels", "2-1"], "rising"),
        (["--mic", "mine"], "or own"),
        (["mix.wav", "--channels", "2,3", "--mic", "1"], "not chosen"),
    ],
)
def test_bad_choices(command, mix_file, words, message):
    assert message in command("separate", mix_file, *words, status=2).err


def test_a_source_that_is_faint_at_the_reference(command):
    near, far = bursts(seconds=8)
    write("two.wav", [near, far + np.roll(near, 8) / 10])
    printed = command("separate", "two.wav", "--mic", 1).err
    assert "far louder at microphone 2" in printed
    assert "--mic own" in printed
    assert "warning" not in command("separate", "two.wav", "-o", "own").err
    assert snr(np.array([near, far]), read_sources("own")) > 20


@pytest.mark.parametrize("renderer", ["linear", "wiener"])
def test_own_microphones_whatever_their_gains(renderer):
    gains = np.array([[1], [0.1], [5]]) * (0.2 + 0.8 * np.eye(3))
    mixed = bsskit.mix(bursts(3, 8), RATE, bsskit.Instantaneous(gains))
    result = bsskit.separate(mixed.mixture, RATE, reference="own", renderer=renderer, images=True)
    for n in range(3):
        assert snr(mixed.images[n, [n]], result.sources) > 15
    assert np.allclose(result.images.sum(axis=0), mixed.mixture)


def test_without_a_microphone_of_its_own_a_source_is_at_the_first():
    own, first = (bsskit.separate(X, RATE, reference=each).sources for each in ("own", 0))
    assert np.allclose(own, first)


@pytest.mark.parametrize(
    ("mixture", "count"), [(SCENE.images[0], 1), (ARRAY.images[0], 1), (ARRAY.mixture, 2)]
)
def test_surplus_outputs(mixture, count):
    _, text = told(bsskit.separate, mixture, RATE)
    assert "may be surplus" in text
    assert count <= int(re.search(r"n_sources=(\d)", text)[1]) < len(mixture)
    bsskit.separate(mixture, RATE, n_sources=count)  # with no warning


@pytest.mark.parametrize("delay", [0, 160, 640])
def test_a_processed_mix(delay):
    mix = ARRAY.mixture.mean(axis=0)
    levelled = mix / (np.sqrt(uniform_filter1d(mix**2, 8000).clip(0)) + mix.std() / 10) / 10
    _, text = told(bsskit.separate, [np.roll(levelled, delay), *ARRAY.mixture], RATE, n_sources=2)
    assert re.search("channel 1 .* processed mix .*channels=.1, 2, 3, 4", text)


def test_clipped_tracks_beside_their_safety_copies():
    _, text = told(bsskit.separate, [*np.clip(3 * X / abs(X).max(), -1, 1), *X], RATE)
    assert re.search("channel 1 .* clipped copy of channel 3.* channel 4.*channels=.2, 3", text)


@pytest.mark.parametrize("n_channels", [2, 4])
def test_filters_that_do_not_fit(n_channels):
    x, other = (scene(2, n_channels, seconds=16, seed=seed).mixture for seed in (0, 1))
    first, second = np.split(x, 2, axis=1)
    filters = bsskit.separate(first, RATE, n_sources=2).filters
    expected = filters.apply(second, RATE)  # with no warning
    _, text = told(filters.apply, np.roll(second, 1, axis=0), RATE)
    order = [*range(1, n_channels), 0]
    assert f"another order: try channels={order}" in text
    assert np.array_equal(filters.apply(np.roll(second, 1, axis=0), RATE, channels=order), expected)
    assert "fit this recording" in told(filters.apply, other, RATE)[1]


@pytest.mark.parametrize(("lag", "words"), [(-40, "40 samples early"), (4000, "4000 samples late")])
def test_estimates_that_are_out_of_line(lag, words):
    assert words in told(bsskit.evaluate, TRUTH, np.roll(TRUTH, lag, axis=1))[1]


def test_why_one_reference_has_no_sir(command):
    write("truth.wav", TRUTH[0])
    write("guess.wav", X[0])
    assert "no SIR" in command("evaluate", "guess.wav", "-r", "truth.wav").err


def test_the_report_shows_the_findings(command, tmp_path):
    write("in.wav", [STRANGERS["hum"], *X])
    command("separate", "in.wav", "--report")
    page = (tmp_path / "separated/report.html").read_text("utf-8")
    assert "<li>channel 1 does not hear the room" in page
    assert "<th>method</th><td>auto</td>" in page
    assert "<th>reference</th><td>microphone 2</td>" in page
