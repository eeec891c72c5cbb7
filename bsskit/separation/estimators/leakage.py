"""Subtract no more bleed than helps, where fixed filters do not fit a head that turns.

A track is its microphone less the other sources' bleed. In each bin, that bleed gets the weight
with the least squared error. Two things lower it: some of the bleed is the owner's own voice, which
has leaked into the other source, and some does not match what the microphone heard.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ...core.arrays import ComplexArray, RealArray
from ...core.estimates import Estimates
from ...core.learned import Learned
from ...core.parallel import for_each, pieces
from ...dsp.spatial.observations import smooth_bins
from ...preprocess.reduce import Usable


@dataclass(frozen=True)
class LeakageThresholds:
    """Hand-set."""

    silent_ratio: float = 0.5  # a source's power at its own microphone, against another's bleed
    prior_share: float = 0.05  # of the bleed, taken to match, as few frames may show it
    full_weight: float = 0.9  # counts as 1, so that chance does not spoil filters that fit
    smoothing_bins: int = 9


_THRESHOLDS = LeakageThresholds()


def without_leakage(learned: Learned, usable: Usable) -> Learned:
    """Weight the bleed if each source has its own microphone; else change nothing."""
    own, bins = learned._microphones, usable.bins
    if own is None or len(set(own.tolist())) < max(len(own), 2):
        return learned
    demixing, mixing = learned.demixing.copy(), learned.mixing.copy()
    A = mixing[bins][:, own]  # (bin, microphone, source), with ones on the diagonal
    weighted = A * _weights(Estimates(demixing[bins] @ usable.restoration, usable.mixture), A)
    # Filters that are nearly singular would be loud.
    is_regular = abs(np.linalg.det(weighted)) >= np.minimum(abs(np.linalg.det(A)), 0.5)
    change = np.linalg.solve(np.where(is_regular[:, None, None], weighted, A), A)
    demixing[bins], mixing[bins] = change @ demixing[bins], mixing[bins] @ np.linalg.inv(change)
    return replace(learned, demixing=demixing, mixing=mixing)


def _weights(tracks: Estimates, A: ComplexArray) -> RealArray:
    """Return a weight from 0 to 1 for each bleed A[bin, m, n] · y_n in the track y_m.

    Where source n is silent, that bleed is leakage. Where source m is, y_m is what it missed.
    """
    power, gains, n_sources = tracks.power, abs(A) ** 2, A.shape[1]
    heard = (gains.T @ power).swapaxes(0, 1)  # (microphone, source, frame)
    # (source, beside, frame)
    is_silent = np.einsum("nnj->nj", heard)[:, None] < _THRESHOLDS.silent_ratio * heard

    def crosses(bins: slice) -> ComplexArray:
        y = Estimates(tracks.demixing[bins], tracks.mixture[:, bins]).values
        sums = np.zeros_like(A[bins])
        for m, n in combinations(range(n_sources), 2):
            sums[:, m, n], reverse = is_silent[[m, n], [n, m]] @ (y[m] * y[n].conj()).T
            sums[:, n, m] = reverse.conj()
        return sums

    missed = np.concatenate(for_each(crosses, pieces(len(A), power[:, 0].size))) * A.conj()
    total = gains * power.sum(axis=2).T[:, None] + 1e-300
    leaked = gains * (power @ is_silent.swapaxes(1, 2)).transpose(1, 2, 0)
    shown = gains * (power @ is_silent.transpose(1, 2, 0)).transpose(1, 2, 0)
    sums = np.stack([missed.real, shown + _THRESHOLDS.prior_share * total]).reshape(2, len(A), -1)
    missed, shown = smooth_bins(sums, _THRESHOLDS.smoothing_bins).reshape(2, *A.shape)
    matching = (1 + missed / (shown + 1e-300)).clip(0, 1)
    weights = (matching * (1 - leaked / total) / _THRESHOLDS.full_weight).clip(0, 1)
    return np.maximum(weights, np.eye(n_sources))
