"""Simulate a recording from dry sources."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import RealArray
from ..core.errors import InputError, check_integer, check_number, option
from ..core.parts import Mix, Mixer
from ..core.registry.catalogue import as_part
from ..core.stft import check_rate
from ..io.manifest import OutputStaging
from ..io.reading import load_signals
from ..io.recording import as_samples, check_finite
from ..io.staging import find_numbered, numbered
from ..io.writing import write_wav
from ..parts.mixers._shared import with_background

DEMO_VOICES = Path(__file__).parents[1] / "cli" / "demo_sources"


def mix(
    sources: ArrayLike,
    rate: int,
    mixer: Mixer | str = "convolutive",
    *,
    seed: int | None = 0,
    snr: float | None = None,
    noise: ArrayLike | None = None,
) -> Mix:
    """Simulate a recording of some sources.

    Args:
        sources: The dry samples (source, sample).
        rate: Their sample rate in Hz.
        mixer: A `Mixer`, or its spec.
        seed: The seed of whatever is drawn at random, or None for a new one.
        snr: By how many dB an added background is below the sources. None adds no background.
        noise: That background, as (channel, sample); by default, diffuse pink noise.

    Returns:
        The mixture, and each source's image in it.
    """
    chosen, rate = as_part(Mixer, mixer), check_rate(rate)
    samples = _checked(sources, rate, "the array of sources", "source")
    if seed is not None:
        check_integer("seed", seed, 0)
    rng = np.random.default_rng(seed)
    if snr is None:
        if noise is not None:
            raise InputError(f"give the noise's level too, as {option('snr', '--snr')}")
        return chosen.mix(samples, rate, rng)
    check_number("snr", snr, -60, 200)
    background = None if noise is None else _checked(noise, rate, "the noise", "channel")
    return with_background(chosen.mix(samples, rate, rng), background, snr, rate, rng)


def demo_voices() -> tuple[RealArray, int]:
    """Return two synthetic voices (source, sample), and their rate."""
    voices, rate = load_signals(sorted(DEMO_VOICES.glob("*.ogg")))
    return np.vstack(voices), rate


def padded(signals: list[RealArray]) -> RealArray:
    """Stack signals (channel, sample), with silence after the shorter ones."""
    longest = max(signal.shape[1] for signal in signals)
    return np.array([np.pad(each, [(0, 0), (0, longest - each.shape[1])]) for each in signals])


def write_mix(staging: OutputStaging, mixed: Mix, rate: int) -> None:
    folder = staging.folder
    write_wav(staging, folder / "mixture.wav", mixed.mixture, rate)
    for path, image in zip(numbered(folder, "image", len(mixed.images)), mixed.images, strict=True):
        write_wav(staging, path, image, rate)
    earlier = find_numbered(folder, "image")
    staging.retire(earlier)
    staging.warn_of_leftovers(earlier)


def _checked(values: ArrayLike, rate: int, name: str, rows: str) -> RealArray:
    samples = as_samples(values, name, rows).astype(np.float64)
    check_finite(samples, 0, rate, rows)
    return samples
