"""Which channels hear the same room."""

import numpy as np
from numpy.typing import NDArray

from ..audio.recording import liveliness
from ..core.arrays import ComplexArray, MaskArray, RealArray

_BAND = 64  # bins
_FEWEST_FRAMES = 24
_RELATED, _MOST = 2.5, 6.0  # times the coherence that chance gives; one bin counts no more
_LIVELY = 6.0  # dB


def hearing(spectrogram: ComplexArray, candidates: MaskArray) -> MaskArray:
    """Return those of the candidates that hear the room, or all if that cannot be told.

    If no two hear the same, that is the first whose level comes and goes.
    """
    if spectrogram.shape[1] < 2 * _BAND or spectrogram.shape[2] < _FEWEST_FRAMES:
        return candidates
    x = np.empty((candidates.sum(), *spectrogram.shape[1:]), np.complex64)
    for row, m in zip(x, np.flatnonzero(candidates), strict=True):
        np.divide(spectrogram[m], np.linalg.norm(spectrogram[m]), out=row, casting="same_kind")
    spreads = _spreads(x)
    lively = spreads > max(_LIVELY, 0.3 * spreads.max())
    # A steady signal that leaks into a microphone does not thereby hear it.
    follows = (_following(x) > _RELATED) & (lively[:, None] | ~lively.any())
    np.fill_diagonal(follows, False)
    hears = (follows | follows.T).sum(axis=0) > 0
    if not hears.any():
        if not lively.any():
            return candidates
        hears[lively.argmax()] = True
    found = candidates.copy()
    found[candidates] = hears
    return found


def _spreads(x: NDArray[np.complex64]) -> RealArray:
    """Each channel's liveliness in its liveliest octave, so that hum or hiss does not hide it."""
    edges = np.unique([0, *(x.shape[1] // 2 ** np.arange(1, 7)).clip(_BAND)])
    courses = np.add.reduceat(x.real**2 + x.imag**2, edges, axis=1)
    return liveliness(courses.reshape(-1, x.shape[2])).reshape(len(x), -1).max(axis=1)


def _following(x: NDArray[np.complex64]) -> RealArray:
    """How closely channel m's phase follows channel k's where that is loud, in the best band.

    Returns (k, m), in multiples of what chance gives.
    """
    ratios = np.empty((x.shape[1], len(x), len(x)))
    for first in range(0, x.shape[1], 4 * _BAND):
        some = x[:, first : first + 4 * _BAND].swapaxes(0, 1)
        sizes = abs(some)
        phases = some * (1 / (sizes + np.float32(1e-30)))
        # Hum is coherent with any other hum.
        is_tone = sizes.std(axis=2) < 0.35 * sizes.mean(axis=2)
        sums = (np.sqrt(sizes) * phases) @ phases.conj().swapaxes(1, 2)
        chance = sizes @ np.sign(sizes).swapaxes(1, 2) + 1e-30
        counts = ~is_tone[:, :, None] & ~is_tone[:, None]
        ratios[first : first + 4 * _BAND] = np.minimum(abs(sums) ** 2 / chance, _MOST) * counts
    bands = ratios[: len(ratios) // _BAND * _BAND].reshape(-1, _BAND, *ratios.shape[1:])
    return bands.mean(axis=1).max(axis=0)
