"""Sorting points into classes by the cACGMM, with the same class for a source in every bin.

The covariances B are packed, and of any scale.
"""

from collections.abc import Iterable

import numpy as np

from ...core.arrays import RealArray
from .alignment import align, reordered
from .matrices import unit_inverses
from .points import Points, over_bins
from .steps import cacgmm_step, posteriors

# Steps of EM, set by trial on the crowded scenes.
_BLIND_STEPS, _GUIDED_STEPS, _STEPS_A_ROUND = 20, 3, 5
_BROAD_STEPS = 2
_LOCAL_STEPS = 4
# The crowded scenes gain 0.4 dB by these; the noisy ones would lose 0.2.
# Over 500 Hz, a low voice loses its first harmonic.
_RESTARTS, _RESTART_HERTZ = 3, 150.0
_POOLED_HERTZ = 35.0  # the intruders scenes with music gain 1 dB by it, and none by 120


def from_nothing(points: Points, n_sources: int, rng: np.random.Generator) -> RealArray:
    """Cluster each bin alone, and align the bins. Return B."""
    weights = rng.exponential(size=(n_sources, *points.power.shape))
    shares, B = cacgmm_step(points.values, None, points.priors(weights))
    for _ in range(_BLIND_STEPS):
        shares, B = cacgmm_step(points.values, B, points.priors_by_bin(shares))
    return _aligned(points, B, afresh=True)


def from_guess(points: Points, weights: RealArray) -> RealArray:
    """Begin with each source's rough weight (source, bin or 1, frame). Return B."""
    priors = points.priors(weights)
    B = cacgmm_step(points.values, None, priors**2)[1]
    for _ in range(_GUIDED_STEPS):
        B = cacgmm_step(points.values, B, priors.copy())[1]
    return B


def pooled(points: Points, B: RealArray) -> RealArray:
    """With the bins nearby. In a short while, one harmonic may be all that a bin has heard."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    traces = B[..., :: len(points.values) + 1].sum(axis=2, keepdims=True)
    n_bins = round(_POOLED_HERTZ / points.spacing) | 1
    return uniform_filter1d(B / (traces + 1e-100), n_bins, axis=0)


def best_refined(
    points: Points, beginnings: Iterable[RealArray], n_restarts: int = _RESTARTS
) -> tuple[RealArray, RealArray]:
    """Return the posteriors and B that come of the most promising beginning."""
    B, *others = beginnings
    if others:
        B = max(B, *others, key=lambda B: _agreement(points, B))
    # More classes than components are easily confused, unless a guide tells them apart.
    if B.shape[1] > len(points.values) and points.activity is None:
        B = _aligned(points, _refined(points, B)[1], afresh=False)
        is_crowd = B.shape[1] - (points.noise is not None) > len(points.values)
        for _ in range(n_restarts * is_crowd):
            B = _from_the_bins_nearby(points, _refined(points, B)[0])
    return _refined(points, B)


def classify(points: Points, inverses: RealArray) -> RealArray:
    """The posteriors under classes that are known."""
    shares = _broadly(points, inverses)
    for _ in range(_LOCAL_STEPS):
        shares = posteriors(points.values, inverses, points.priors_by_neighbours(shares))
    return shares


def _refined(points: Points, B: RealArray) -> tuple[RealArray, RealArray]:
    shares = _broadly(points, unit_inverses(B))
    for _ in range(_STEPS_A_ROUND):
        shares, B = cacgmm_step(points.values, B, points.priors_by_neighbours(shares))
    return shares, B


def _from_the_bins_nearby(points: Points, shares: RealArray) -> RealArray:
    """Begin each bin anew, as EM does not leave a poor optimum that its neighbours have avoided."""
    nearby = over_bins(points.sources(shares), round(_RESTART_HERTZ / points.spacing))
    return from_guess(points, nearby**2 + 1e-3)


def _broadly(points: Points, inverses: RealArray) -> RealArray:
    shares = _unbiased(points, inverses)
    for _ in range(_BROAD_STEPS):
        shares = posteriors(points.values, inverses, points.priors_by_frame(shares))
    return shares


def _unbiased(points: Points, inverses: RealArray) -> RealArray:
    n_sources = inverses.shape[1] - (points.noise is not None)
    return posteriors(points.values, inverses, points.priors(np.ones((n_sources, 1, 1))))


def _aligned(points: Points, B: RealArray, *, afresh: bool) -> RealArray:
    shares = points.sources(_unbiased(points, unit_inverses(B)))
    order = align(shares, points.grid.frequencies, afresh=afresh)
    return np.concatenate([reordered(B, order), B[:, len(shares) :]], axis=1)


def _agreement(points: Points, B: RealArray) -> float:
    """How well the bins agree on who sounds when. A source split or two joined lower it."""
    shares = points.sources(_unbiased(points, unit_inverses(B)))
    by_frame = shares.sum(axis=1) + 1e-30
    expected = by_frame.sum(axis=1, keepdims=True) * by_frame.sum(axis=0) / by_frame.sum()
    return float((by_frame * np.log(by_frame / expected)).sum())
