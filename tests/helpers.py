"""Signals and shortcuts that the tests share."""

import os
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile

import bsskit

ROOT = Path(__file__).parents[1]
DATA = os.environ.get("BSSKIT_DATA") and Path(os.environ["BSSKIT_DATA"]).resolve()
RATE = 16000


def complex_noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def small_problem(n_channels=2, n_bins=7, n_frames=21, seed=0):
    """Return demixing matrices and a mixture, both well conditioned."""
    rng = np.random.default_rng(seed)
    x = complex_noise(rng, n_channels, n_bins, n_frames) * rng.uniform(
        0.3, 1, (n_channels, 1, n_frames)
    )
    return np.eye(n_channels) + 0.2 * complex_noise(rng, n_bins, n_channels, n_channels), x


def fitted(model, W, x, steps=2):
    estimates = bsskit.Estimates(W, x)
    state = model.init(estimates, np.random.default_rng(1))
    for _ in range(steps):
        state = model.step(state, estimates)
    return state, estimates


def bursts(n_sources=2, seconds=6.0, rate=RATE, seed=0):
    """Noise that comes and goes like speech, each source in its own rhythm."""
    rng = np.random.default_rng(seed)
    time = np.arange(round(seconds * rate)) / rate
    beats = np.arange(0, seconds + 0.2, 0.2)
    envelopes = [
        np.interp(time, beats, rng.random(len(beats)) ** 6 + 0.003) for _ in range(n_sources)
    ]
    return 0.1 * np.array(envelopes) * rng.standard_normal((n_sources, len(time)))


# `speech` rightly says so of bursts, and goes by their positions.
on_bursts = pytest.mark.filterwarnings("ignore:no speech was heard")


def babble(n_sources=2, seconds=6.0, rate=RATE, seed=0, voicing=1.0):
    """Syllables with a pitch that glides, each source with its own pitch and timbre."""
    return _babble(n_sources, seconds, rate, seed, voicing).copy()


@cache
def _babble(n_sources, seconds, rate, seed, voicing):
    rng, stft = np.random.default_rng(seed), bsskit.STFT(0.032, 0.75, "hann")
    time = np.arange(round(seconds * rate)) / rate
    beats, voices = np.arange(0, seconds + 0.2, 0.2), []
    for n in range(n_sources):
        pitch = (110, 210, 150, 260)[n % 4] * np.interp(
            time, beats, rng.uniform(0.85, 1.15, len(beats))
        )
        phase, harmonics = 2 * np.pi * np.cumsum(pitch) / rate, np.arange(1, 30)[:, None]
        buzz = (np.cos(harmonics * phase) * (harmonics * pitch < rate / 2)).sum(axis=0)
        spectra = stft.forward(voicing * buzz + rng.standard_normal(len(time)), rate)
        mels = np.log1p(np.linspace(0, rate / 2, len(spectra)) / 700)
        ripples, frames = np.cos(mels[:, None] * np.arange(2, 14)), np.arange(spectra.shape[1])
        vowels = [
            np.interp(frames * 0.008, beats, row) for row in rng.standard_normal((12, len(beats)))
        ]
        timbre = np.random.default_rng(n).standard_normal((12, 1))
        voice = stft.inverse(
            spectra * np.exp(0.15 * ripples @ (timbre + 2 * np.array(vowels))), rate, len(time)
        )
        peaks, dips = rng.uniform(0.15, 1, len(beats)) ** 2, 0.1 * rng.random(len(beats)) ** 2
        levels = np.column_stack([peaks, dips]).ravel()
        marks = np.cumsum(rng.uniform(0.1, 0.2, len(levels)))
        voices.append(voice / voice.std() * np.interp(time, marks - marks[0], levels))
    return 0.1 * np.array(voices)


def scene(n_sources=2, n_channels=None, seconds=6.0, rate=RATE, seed=0, sound=bursts):
    mixer = bsskit.Convolutive(rt60=0.05, n_channels=n_channels)
    return bsskit.mix(sound(n_sources, seconds, rate, seed), rate, mixer, seed=seed)


TURNS = [(0, 0.5, 3.5), (1, 3.0, 6.0), (2, 6.5, 8.0), (0, 8.5, 11.5)]


def taking_turns(turns, seconds, sound=bursts):
    sources = sound(1 + max(turn[0] for turn in turns), seconds)
    time, gates = np.arange(sources.shape[1]) / RATE, np.zeros_like(sources)
    for n, start, end in turns:
        gates[n, (time > start) & (time < end)] = 1
    return gates * (sources + 0.002 * np.sign(sources))


@cache
def podcast(n_microphones=3):
    """Return the tracks, each with its own gain, and each talker as their own track hears them."""
    rng = np.random.default_rng(0)
    responses = 0.004 * rng.standard_normal((3, 3, 300)) * np.exp(-np.arange(300) / 80)
    for n, m in np.ndindex(3, 3):
        responses[n, m, rng.integers(20, 50) * (n != m)] += 1 if n == m else 0.25
    mixer = bsskit.Convolutive(responses * np.array([[0.5], [1], [2]]))
    mixed = bsskit.mix(taking_turns(TURNS, 12, babble), RATE, mixer, snr=35)
    return mixed.mixture[:n_microphones], mixed.images[[0, 1, 2], [0, 1, 2]]


def snr(references, estimates):
    """The mean signal-to-noise ratio in dB, each reference with its best estimate.

    Stricter than SDR: a wrong gain, delay or microphone counts as noise.
    """
    errors = ((references[:, None] - estimates[None]) ** 2).sum(axis=-1).min(axis=1)
    with np.errstate(divide="ignore"):  # an exact copy scores infinity
        return float(np.mean(10 * np.log10((references**2).sum(axis=-1) / errors)))


def never_rises(costs):
    return len(costs) > 1 and (np.diff(costs) <= 1e-10 * abs(np.asarray(costs)).max()).all()


def data_folder():
    if not DATA:
        pytest.skip("set BSSKIT_DATA to test on real recordings")
    return DATA


def real_case(name):
    paths = sorted((data_folder() / "cases" / name).glob("image_*.flac"))
    images = np.array([soundfile.read(path)[0].T for path in paths])
    return bsskit.Mix(images.sum(axis=0), images)


def told(function, *arguments, **keywords):
    """Return what a call returns, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bsskit.BsskitWarning)
        return function(*arguments, **keywords), "\n".join(str(each.message) for each in caught)


def write(path, samples, rate=RATE, **options):
    if not options and Path(path).suffix == ".wav":
        options = {"subtype": "FLOAT"}
    soundfile.write(path, np.asarray(samples).T, rate, **options)
    return path


def listing(folder):
    """The names in a folder, but for its manifest."""
    return sorted({path.name for path in Path(folder).iterdir()} - {".bsskit-outputs.json"})


def read_sources(folder):
    return np.array([soundfile.read(path)[0] for path in sorted(Path(folder).glob("source_?.wav"))])


def in_parts(names, tracks, cuts=(0.45,), **options):
    """Write each track's parts under a row of names."""
    for row, track in zip(names, tracks, strict=True):
        places = [round(cut * np.shape(track)[-1]) for cut in cuts]
        for name, part in zip(row, np.split(track, places, axis=-1), strict=True):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            write(name, part, **options)
