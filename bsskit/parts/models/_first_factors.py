"""A first fit of low-rank variances, T V, to rough ones (source, bin, frame).

It minimises the Kullback-Leibler divergence, which unlike a likelihood does not mind their zeros.
Single precision will do for a beginning.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import RealArray
from ...core.parallel import for_each

_STEPS, _BINS_AT_ONCE = 12, 256
_TINY = np.float32(1e-12)


def factorised(
    variances: RealArray, n_bases: int, rng: np.random.Generator
) -> tuple[RealArray, RealArray]:
    n_sources, n_bins, n_frames = variances.shape
    T = rng.random((n_sources, n_bins, n_bases), np.float32) + np.float32(0.1)
    V = rng.random((n_sources, n_bases, n_frames), np.float32) + np.float32(0.1)
    some = [slice(first, first + _BINS_AT_ONCE) for first in range(0, n_bins, _BINS_AT_ONCE)]

    def fit(n: int) -> None:
        """Each piece takes its step of T and adds to that of V while it is in the cache."""
        v, bases, gains = variances[n].astype(np.float32), T[n], V[n]
        for _ in range(_STEPS):
            sums, weights = np.zeros_like(gains), (gains / gains.sum(axis=1, keepdims=True)).T
            for bins in some:
                bases[bins] *= _ratios(v[bins], bases[bins], gains) @ weights
                bases[bins] += _TINY
                sums += bases[bins].T @ _ratios(v[bins], bases[bins], gains)
            gains[:] = gains * sums / bases.sum(axis=0)[:, None] + _TINY

    for_each(fit, range(n_sources))
    return T.astype(np.float64, order="C"), V.astype(np.float64, order="C")


def activations(variances: RealArray, bases: RealArray) -> RealArray:
    v, T = variances.astype(np.float32), bases.astype(np.float32) + _TINY
    V = np.ones((len(v), T.shape[2], v.shape[2]), np.float32) / T.sum(axis=1)[..., None]
    for _ in range(_STEPS):
        V = V * (T.swapaxes(1, 2) @ _ratios(v, T, V)) / T.sum(axis=1)[..., None] + _TINY
    return V.astype(np.float64)


def _ratios(v: NDArray[Any], T: NDArray[Any], V: NDArray[Any]) -> NDArray[Any]:
    ratios = T @ V
    ratios += _TINY
    return np.divide(v, ratios, out=ratios)
