"""Turns that a guide has given to the wrong person, as far as their place says so plainly.

The turns around one vote on whose it is, each by how like its own their directions are. The
constants were set on the seats and long scenes, where this more than halves the guide's DER.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import ComplexArray, IndexArray, RealArray
from ..core.estimates import Estimates
from ..dsp.spatial.matrices import mean_power, pack, scatter, whitening
from ..dsp.spatial.onsets import rises
from ..preprocess.spectrogram import Spectra
from .counting.frames import bins_among
from .guides import Guide, in_order

Singles = NDArray[np.float32]

_MOST_FRAMES, _FRAMES_AT_ONCE, _MOST_COMPONENTS = 2000, 256, 8  # bounds on memory and time
_FEWEST_ONSETS, _TRUSTED_ONSETS = 0.5, 5.0  # in each bin: a syllable, and a second of speech
_NEAR_SECONDS = 25.0  # at which a vote counts half
_OWN_VOTE, _MAJORITY = 0.05, 2.0  # of the guide itself; and by what factor it must be outvoted
_PLAINLY = 0.6  # of the likeness that a turn usually has with its nearest


def corrected(guide: Guide, spectra: Spectra, channels: IndexArray) -> Guide:
    bins = bins_among(spectra.grid.frequencies, thinning=2)
    if bins is None or len(channels) < 2 or len(guide.names) < 2 or len(guide.turns) < 3:
        return guide
    directions, n_onsets = _directions(guide, spectra, channels, bins)
    sources, starts, ends = np.array(guide.turns).T
    members = np.eye(len(guide.names))[sources.astype(np.int64)]
    trust = n_onsets / (n_onsets + _TRUSTED_ONSETS)
    likeness = (directions @ directions.T).clip(0)
    np.fill_diagonal(likeness, 0)
    # Only turns under one name show how alike one talker's are.
    nearest = (likeness * (sources == sources[:, None]) * (n_onsets > _FEWEST_ONSETS)).max(axis=1)
    is_telling = (nearest > 0) & (n_onsets >= np.median(n_onsets)) & (n_onsets > _FEWEST_ONSETS)
    if not is_telling.any():
        return guide
    usual = np.median(nearest[is_telling])

    turns = list(guide.turns)
    for t in np.flatnonzero(n_onsets > _FEWEST_ONSETS):
        own, start, end = turns[t]
        apart = (starts + ends - start - end) / 2 / _NEAR_SECONDS
        votes = (
            (likeness[t] / (likeness[t].max() + 1e-30)) ** 3 * trust / (1 + apart**2)
        ) @ members
        # Nobody speaks twice at once: that is the other's sound in this turn.
        overlaps = (np.minimum(ends, end) - np.maximum(starts, start)).clip(0) @ members
        other = int(np.where(overlaps < (end - start) / 2, votes, -1).argmax())
        # They must be there just before or after, and not only once the two have traded seats.
        theirs = np.flatnonzero(members[:, other] * trust >= 0.5)
        beside = np.append(theirs[theirs < t][-1:], theirs[theirs > t][:1])
        is_plain = likeness[t, beside].max(initial=0) > _PLAINLY * usual * trust[t] ** 0.5
        is_free = overlaps[other] < (end - start) / 2
        if is_plain and is_free and votes[other] > _MAJORITY * (votes[own] + _OWN_VOTE):
            turns[t] = turns[t]._replace(source=other)
    return replace(guide, turns=in_order(turns))


def _directions(
    guide: Guide, spectra: Spectra, channels: IndexArray, bins: IndexArray
) -> tuple[Singles, RealArray]:
    """The mean direction of each turn's onsets, at unit length, and how many there are a bin."""
    forth, grid = whitening_of(spectra, channels, bins), spectra.grid
    spans = np.searchsorted(grid.times, [turn[1:] for turn in guide.turns])
    # Where turns overlap, the sound tells little of either.
    alone = guide.speaking(grid).sum(axis=0).clip(1) ** -4
    sums = np.zeros((len(spans), len(bins), forth.shape[1] ** 2), np.float32)
    counts, past, first = np.zeros(len(spans)), np.full((len(bins), 2), np.inf), 0
    for block in spectra.blocks(_FRAMES_AT_ONCE):
        x, last = block[:, bins][channels], first + block.shape[2]
        z = Estimates(forth, x).values
        power = np.hstack([past, mean_power(z)])
        # While a microphone has dropped out, all sound seems to come from one direction.
        weights = rises(power)[:, 2:] * alone[first:last] * x.any(axis=1).all(axis=0)
        weighted = z * (weights / power[:, 2:])
        for t in np.flatnonzero((spans[:, 0] < last) & (spans[:, 1] > first)):
            own = slice(max(spans[t, 0] - first, 0), spans[t, 1] - first)
            outer = weighted[..., own].swapaxes(0, 1) @ z[..., own].conj().transpose(1, 2, 0)
            sums[t] += pack(outer, 2**0.5)
            counts[t] += weights[:, own].sum() / len(bins)
        first, past = last, power[:, -2:]
    identity = np.eye(forth.shape[1], dtype=np.float32).ravel()
    sums -= (sums @ identity / identity.sum())[..., None] * identity
    flat = sums.reshape(len(sums), -1)
    flat /= np.sqrt(np.einsum("te,te->t", flat, flat))[:, None] + 1e-30
    return flat, counts


def whitening_of(spectra: Spectra, channels: IndexArray, bins: IndexArray) -> ComplexArray:
    """After it, the directions of all points together favour none."""
    x = spectra.excerpt(spectra.choose(_MOST_FRAMES, unbroken=False), bins).spectrogram[channels]
    gains = (np.mean(abs(x) ** 2, axis=(1, 2)) + 1e-300) ** -0.5
    x *= gains[:, None, None]
    return whitening(scatter(x, 1 / mean_power(x)), _MOST_COMPONENTS)[0] * gains
