"""Which channels hear the same room."""

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import ComplexArray, IndexArray, MaskArray, RealArray
from ...core.parallel import for_each, pieces
from ...io.recording import liveliness

Spectra = NDArray[np.complex64]  # (channel, bin, frame)

# In multiples of the coherence that chance gives, a band of independent bins has 1 ± 1/8.
_BAND = 64  # bins
_RELATED, _MOST = 2.5, 6.0  # for a band; and one bin counts no more
_TONE = 0.35  # a magnitude's deviation over its mean, which is 0.52 for Gaussian noise

# These are not derived. tests/preprocess/test_screening.py has their cases.
_FEWEST_FRAMES = 24  # to tell anything by
_FRAMES_A_PART, _MOST_PARTS = 16, 8  # in which a microphone may be found to fail
_STEADY, _LIVELY = 4.5, 6.0  # dB between a channel's quiet and loud moments
_LEAK = 0.03  # the share of a microphone's power that a steady signal may explain by crosstalk
WHITE = 0.8  # spectral flatness, which is 1 for white noise
_PURE, _TONE_BINS = 0.9, 4  # the share of a tone's power in so many bins


def hearing(
    spectrogram: ComplexArray, candidates: MaskArray, apart: MaskArray | None = None
) -> MaskArray:
    """Return those of the candidates that hear the room, or all if that cannot be told.

    If no two hear the same, that is the first whose level comes and goes. ``apart`` marks the
    pairs that are known to be in different rooms.
    """
    if spectrogram.shape[1] < 2 * _BAND or spectrogram.shape[2] < _FEWEST_FRAMES:
        return candidates
    x = np.empty((candidates.sum(), *spectrogram.shape[1:]), np.complex64)

    def level(n: int) -> None:
        parts = spectrogram[np.flatnonzero(candidates)[n]].view(np.float64)
        gain = np.einsum("ij,ij->", parts, parts) ** -0.5
        np.multiply(parts, gain, out=x[n].view(np.float32), casting="same_kind")

    for_each(level, range(len(x)))
    hears = _related(x, False if apart is None else apart[np.ix_(candidates, candidates)])
    if not hears.any():
        if not (lively := _spreads(x) > _LIVELY).any():
            return candidates
        hears[lively.argmax()] = True
    found = candidates.copy()
    found[candidates] = hears
    return found


def come_and_go(spectrogram: ComplexArray) -> MaskArray:
    """Whether each channel's level does, unlike that of hiss, hum or time code."""
    return _spreads(_scaled(spectrogram)) > _LIVELY


def are_programme(spectrogram: ComplexArray) -> MaskArray:
    """Whether each may be speech or music: it is neither white, as crackle is, nor a tone."""
    spectra = (abs(_scaled(spectrogram)) ** 2).mean(axis=2, dtype=np.float64) + 1e-30
    flatness = np.exp(np.log(spectra).mean(axis=1)) / spectra.mean(axis=1)
    strongest = np.sort(spectra, axis=1)[:, -_TONE_BINS:].sum(axis=1) / spectra.sum(axis=1)
    return come_and_go(spectrogram) & (flatness < WHITE) & (strongest < _PURE)


def failing(spectrogram: ComplexArray, channels: IndexArray) -> IndexArray:
    """Those that do not hear the room for a while, if two others remain."""
    _, n_bins, n_frames = spectrogram.shape
    if len(channels) < 3 or n_bins < 2 * _BAND or n_frames < _FEWEST_FRAMES:
        return channels[:0]
    x, kept = _scaled(spectrogram[channels]), np.ones(len(channels), np.bool_)
    for part in np.array_split(x, min(n_frames // _FRAMES_A_PART, _MOST_PARTS), axis=2):
        spreads = _spreads(part)
        if (flat := spreads < _STEADY).any() and (spreads > 2 * _LIVELY).sum() >= 2:
            kept &= ~flat | _related(part)
    return channels[~kept] if kept.sum() >= 2 else channels[:0]


def _scaled(spectrogram: ComplexArray) -> Spectra:
    sizes = abs(spectrogram).max(axis=(1, 2), keepdims=True) + 1e-300
    return (spectrogram / sizes).astype(np.complex64, order="C")


def _related(x: Spectra, apart: MaskArray | bool = False) -> MaskArray:
    spreads, follows = _spreads(x), (_following(x) > _RELATED) & np.logical_not(apart)
    np.fill_diagonal(follows, False)
    lively = spreads > _LIVELY
    # A steady signal that leaks faintly into the microphones does not thereby hear them.
    for m in np.flatnonzero(spreads < _STEADY) if lively.any() else []:
        follows[:, m] &= _explained(x[lively], x[m]).max() > _LEAK
    if (follows & lively[:, None]).any():
        follows &= lively[:, None]
    elif lively.any():
        follows &= spreads[:, None] >= _STEADY
    return (follows | follows.T).sum(axis=0) > 0


def _spreads(x: Spectra) -> RealArray:
    """Each channel's liveliness in its liveliest octave, so that hum or hiss does not hide it."""
    edges = np.unique([0, *(x.shape[1] // 2 ** np.arange(1, 7)).clip(_BAND)])
    octaves = np.split(x.view(np.float32), edges[1:], axis=1)
    parts = np.stack([np.einsum("mij,mij->mj", part, part) for part in octaves], axis=1)
    courses = parts[..., ::2].astype(np.float64) + parts[..., 1::2]
    courses += 1e-7 * courses.mean(axis=(1, 2), keepdims=True)  # rounding errors come and go too
    return liveliness(courses.reshape(-1, x.shape[2])).reshape(len(x), -1).max(axis=1)


def _explained(x: Spectra, by: Spectra) -> RealArray:
    """The share of each channel's power that another explains, beyond chance."""
    coherent = abs(np.einsum("mij,ij->mi", x, by.conj())) ** 2 / (
        (abs(by) ** 2).sum(axis=1) + 1e-30
    )
    return coherent.sum(axis=1) / ((abs(x) ** 2).sum(axis=(1, 2)) + 1e-30) - 1 / x.shape[2]


def _following(x: Spectra) -> RealArray:
    """How closely channel m's phase follows channel k's where that is loud, in the best band.

    Returns (k, m), in multiples of what chance gives.
    """

    def compare(bins: slice) -> RealArray:
        some = x[:, bins].swapaxes(0, 1)
        sizes = abs(some)
        phases = some * (1 / (sizes + np.float32(1e-30)))
        # Hum is coherent with any other hum.
        is_tone = sizes.std(axis=2) < _TONE * sizes.mean(axis=2)
        sums = (np.sqrt(sizes) * phases) @ phases.conj().swapaxes(1, 2)
        chance = sizes @ np.sign(sizes).swapaxes(1, 2) + 1e-30
        counts = ~is_tone[:, :, None] & ~is_tone[:, None]
        return np.minimum(abs(sums) ** 2 / chance, _MOST) * counts

    ratios = np.concatenate(for_each(compare, pieces(x.shape[1], x[:, 0].size)), dtype=np.float64)
    bands = ratios[: len(ratios) // _BAND * _BAND].reshape(-1, _BAND, *ratios.shape[1:])
    return bands.mean(axis=1).max(axis=0)
