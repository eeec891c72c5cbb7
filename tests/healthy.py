"""Recordings in which nothing is wrong, however unusual they are."""

import numpy as np
from helpers import RATE, babble
from scipy.signal import fftconvolve

SPEED_OF_SOUND = 343.0


def drums(seconds, rng, beat=0.5):
    """A snare that is never quite the same, on a steady beat."""
    time = np.arange(round(seconds * RATE)) / RATE
    return rng.standard_normal(len(time)) * np.exp(-((time - 0.3) % beat) / 0.03)


def melody(seconds, rng):
    time = np.arange(round(seconds * RATE)) / RATE
    notes = rng.uniform(110, 330) * 2 ** (rng.choice([0, 2, 4, 7, 9], 3 * seconds + 1) / 12)
    phase = 2 * np.pi * np.cumsum(notes[(3 * time).astype(int)]) / RATE
    return np.exp(-3 * (3 * time % 1)) * sum(np.sin(k * phase) / k for k in range(1, 16))


def sounds(kind, n_sources, seconds, rng):
    """(source, sample), of "turns", "overlap" or "music"."""
    if kind == "music":
        band = [
            melody(seconds, rng),
            drums(seconds, rng, rng.choice([0.4, 1, 2])),
            melody(seconds, rng),
        ]
        return 0.05 * np.array(band[:n_sources])
    voices = babble(n_sources, seconds)
    if kind == "turns":
        changes = np.cumsum(rng.uniform(1, 5, seconds)) * RATE
        speaker = np.searchsorted(changes, np.arange(voices.shape[1])) % n_sources
        voices *= speaker == np.arange(n_sources)[:, None]
    return voices


def response(room, source, microphone, facing, directivity, rt60, rng):
    """The direct sound, six walls and a diffuse tail, at a microphone from omni (0) to cardioid."""
    mirrored = [
        np.where(np.arange(3) == k % 3, 2 * room * (k // 3) - source, source) for k in range(6)
    ]
    paths = np.array([source, *mirrored]) - microphone
    distances, times = np.linalg.norm(paths, axis=1), np.arange(round(0.6 * RATE))
    gains = (1 - directivity + directivity * paths @ facing / distances) / distances
    delays = distances / SPEED_OF_SOUND * RATE + 16
    lags = times - delays[:, None]
    early = (gains * [1, *[0.7] * 6]) @ (np.sinc(lags) * (abs(lags) < 16))
    tail = (
        rng.standard_normal(len(times)) * 10 ** (-3 * times / RATE / rt60) * (times > delays.min())
    )
    critical_distance = 0.057 * (room.prod() / rt60) ** 0.5
    return early + tail / np.linalg.norm(tail) * (1 - directivity) / critical_distance / 2


def recording(spacing, n_microphones, kind, directivity, rt60, seed, seconds=20):
    """Microphones in a row, which span `spacing` metres. Each has a source in front of it."""
    rng = np.random.default_rng(seed)
    room = np.array(
        [spacing + rng.uniform(4, 12), rng.uniform(4, 6) + spacing / 3, 3 + spacing / 6]
    )
    places = np.linspace(-0.5, 0.5, n_microphones)
    microphones = room * [0.48, 0.45, 0.4] + np.outer(places, [spacing, 0, 0])
    angles = np.pi / 2 - 2.5 * places + rng.uniform(-0.3, 0.3, n_microphones)
    facings = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    sources = microphones + facings * rng.uniform(0.15, 1.2, (n_microphones, 1))
    mixture = np.zeros((n_microphones, seconds * RATE))
    for sound, source in zip(sounds(kind, n_microphones, seconds, rng), sources, strict=True):
        for channel, microphone, facing in zip(mixture, microphones, facings, strict=True):
            heard = fftconvolve(
                sound, response(room, source, microphone, facing, directivity, rt60, rng)
            )
            channel += heard[: len(channel)]
    # Against each channel's own level: a faint one under the others' noise would truly hiss.
    noise = mixture.std(axis=1, keepdims=True) * 10 ** (-rng.uniform(30, 60) / 20)
    noise = noise * rng.standard_normal(mixture.shape)
    return (mixture + noise) * 10 ** rng.uniform(-0.3, 0.3, (n_microphones, 1))
