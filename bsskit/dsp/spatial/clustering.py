"""Clustering by the cACGMM (Ito et al. 2016), with the same class for a source in every bin.

The covariances B are packed, and of any scale. The shares are posteriors (class, bin, frame).
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import RealArray
from ...core.limits import WIDEBAND_RATE
from .alignment import align, reordered
from .observations import TFObservations, smooth_bins
from .steps import cacgmm_step, likelihoods, posteriors


@dataclass(frozen=True)
class ClusteringThresholds:
    """The steps of EM were set by trial on the crowded scenes."""

    blind_steps: int = 20  # from random posteriors
    guided_steps: int = 3  # from given weights
    refining_steps: int = 5
    frame_prior_steps: int = 2  # in classifying, with priors from the whole frame
    local_prior_steps: int = 4  # and then with priors from the neighbours
    n_restarts: int = 3  # the crowded scenes gain 0.4 dB by them; the noisy ones would lose 0.2
    restart_band_hz: float = 150.0  # over 500, a low voice loses its first harmonic
    pooling_band_hz: float = 35.0  # the intruders scenes with music gain 1 dB, and none at 120


_EM = ClusteringThresholds()
# A guide already says who speaks in each frame, so at high rates fewer steps will do.
_GUIDED_EM = ClusteringThresholds(
    guided_steps=1, refining_steps=4, frame_prior_steps=0, local_prior_steps=2
)


def _steps_for(x: TFObservations) -> ClusteringThresholds:
    return _GUIDED_EM if x.activity is not None and x.grid.rate > WIDEBAND_RATE else _EM


def cluster_blindly(x: TFObservations, n_sources: int, rng: np.random.Generator) -> RealArray:
    """Cluster each bin alone, and align the bins. Return B."""
    weights = rng.exponential(size=(n_sources, *x.power.shape))
    shares, B = cacgmm_step(x.values, None, x.priors(weights))
    for _ in range(_EM.blind_steps):
        shares, B = cacgmm_step(x.values, B, x.priors_by_mean(shares, axis=2))
    return _aligned(x, B, afresh=True)


def cluster_from_weights(x: TFObservations, weights: RealArray) -> RealArray:
    """Cluster with each source's rough weight (source, bin or 1, frame) as its prior. Return B."""
    priors = x.priors(weights)
    B = cacgmm_step(x.values, None, priors**2)[1]
    for _ in range(_steps_for(x).guided_steps):
        B = cacgmm_step(x.values, B, priors.copy())[1]
    return B


def pool_bins(x: TFObservations, B: RealArray) -> RealArray:
    """Average B over nearby bins. In a short while, one harmonic may be all that a bin has had."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    traces = B[..., :: len(x.values) + 1].sum(axis=2, keepdims=True)
    return uniform_filter1d(B / (traces + 1e-100), x.bins_in(_EM.pooling_band_hz) | 1, axis=0)


def refine_best(
    x: TFObservations, beginnings: Iterable[RealArray], n_restarts: int = _EM.n_restarts
) -> tuple[RealArray, RealArray]:
    """Refine the most promising of several initial B. Return the posteriors and the final B."""
    B, *others = beginnings
    if others:
        B = max(B, *others, key=lambda B: _agreement(x, B))
    # More classes than components are easily confused, unless a guide tells them apart.
    if B.shape[1] > len(x.values) and x.activity is None:
        B = _aligned(x, _refined(x, B)[1], afresh=False)
        if len(x.sources(B[0])) > len(x.values):
            for _ in range(n_restarts):
                B = _restart_from_neighbours(x, _refined(x, B)[0])
    return _refined(x, B)


def classify(x: TFObservations, B: RealArray) -> RealArray:
    """Return the posteriors of known classes."""
    fits = likelihoods(x.values, B)
    shares = _with_frame_priors(x, fits)
    for _ in range(_steps_for(x).local_prior_steps):
        shares = posteriors(fits, x.priors_by_neighbours(shares))
    return shares


def _refined(x: TFObservations, B: RealArray) -> tuple[RealArray, RealArray]:
    shares = _with_frame_priors(x, likelihoods(x.values, B))
    for _ in range(_steps_for(x).refining_steps):
        shares, B = cacgmm_step(x.values, B, x.priors_by_neighbours(shares))
    return shares, B


def _restart_from_neighbours(x: TFObservations, shares: RealArray) -> RealArray:
    """Begin each bin anew, as EM does not leave a poor optimum that its neighbours have avoided."""
    nearby = smooth_bins(x.sources(shares), x.bins_in(_EM.restart_band_hz))
    return cluster_from_weights(x, nearby**2 + 1e-3)


def _with_frame_priors(x: TFObservations, fits: RealArray) -> RealArray:
    shares = _with_flat_priors(x, fits)
    for _ in range(_steps_for(x).frame_prior_steps):
        shares = posteriors(fits, x.priors_by_mean(shares, axis=1))
    return shares


def _with_flat_priors(x: TFObservations, fits: RealArray) -> RealArray:
    return posteriors(fits, x.priors(np.ones((len(x.sources(fits)), 1, 1))))


def _aligned(x: TFObservations, B: RealArray, *, afresh: bool) -> RealArray:
    shares = x.sources(_with_flat_priors(x, likelihoods(x.values, B)))
    order = align(shares, x.grid.frequencies, afresh=afresh)
    return np.concatenate([reordered(B, order), B[:, len(shares) :]], axis=1)


def _agreement(x: TFObservations, B: RealArray) -> float:
    """Return the mutual information of source and frame, which split or merged sources lower."""
    shares = x.sources(_with_flat_priors(x, likelihoods(x.values, B)))
    by_frame = shares.sum(axis=1) + 1e-30
    expected = by_frame.sum(axis=1, keepdims=True) * by_frame.sum(axis=0) / by_frame.sum()
    return float((by_frame * np.log(by_frame / expected)).sum())
