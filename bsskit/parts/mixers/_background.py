"""Background noise for a mixture."""

import numpy as np
import scipy.fft

from ...core.arrays import RealArray
from ...core.errors import InputError
from ...core.parts import Mix
from .convolutive import SPACING, SPEED_OF_SOUND

_LOWEST_HERTZ = 50.0
_BINS_AT_ONCE = 4096


def with_background(
    mixed: Mix, noise: RealArray | None, snr: float, rate: int, rng: np.random.Generator
) -> Mix:
    """``snr`` is in dB, over all microphones. A mono noise, or none, is made diffuse."""
    n_channels, n_samples = mixed.mixture.shape
    if noise is None:
        noise = _diffuse(_pink(n_channels, n_samples, rate, rng), rate)
    elif len(noise) == n_channels:
        noise = noise[:, np.arange(n_samples) % noise.shape[1]]
    elif len(noise) == 1:
        # Stretches that are far apart in the noise pass for unrelated.
        starts = rng.integers(noise.size) + np.arange(n_channels) * noise.size // n_channels
        noise = _diffuse(noise[0, (starts[:, None] + np.arange(n_samples)) % noise.size], rate)
    else:
        raise InputError(
            f"the noise has {len(noise)} channels: give 1, or the mixture's {n_channels}"
        )
    for name, samples in ("noise", noise), ("mixture", mixed.mixture):
        if not samples.any():
            raise InputError(f"the {name} is silent, so there is no signal-to-noise ratio")
    noise = noise * np.linalg.norm(mixed.mixture) / np.linalg.norm(noise) * 10 ** (-snr / 20)
    return Mix(mixed.mixture + noise, mixed.images, noise)


def _pink(n_channels: int, n_samples: int, rate: int, rng: np.random.Generator) -> RealArray:
    white = scipy.fft.rfft(rng.standard_normal((n_channels, n_samples)))
    hertz = scipy.fft.rfftfreq(n_samples, 1 / rate).clip(_LOWEST_HERTZ)
    return scipy.fft.irfft(white / hertz**0.5, n_samples)


def _diffuse(unrelated: RealArray, rate: int) -> RealArray:
    """Give them the coherence of sound from all sides, along a line of microphones."""
    n_channels, n_samples = unrelated.shape
    spectra, hertz = scipy.fft.rfft(unrelated).T, scipy.fft.rfftfreq(n_samples, 1 / rate)
    places = np.arange(n_channels) * SPACING / SPEED_OF_SOUND
    for first in range(0, len(hertz), _BINS_AT_ONCE):
        bins = slice(first, first + _BINS_AT_ONCE)
        powers, turns = np.linalg.eigh(
            np.sinc(2 * hertz[bins, None, None] * (places[:, None] - places))
        )
        roots = (turns * powers.clip(0)[:, None] ** 0.5) @ turns.swapaxes(1, 2)
        spectra[bins] = np.einsum("imk,ik->im", roots, spectra[bins])
    return scipy.fft.irfft(spectra.T, n_samples)
