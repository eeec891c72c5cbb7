"""A first fit of low-rank variances, T V, to rough ones (source, bin, frame).

It minimises the Kullback-Leibler divergence, which unlike a likelihood does not mind their zeros.
Single precision will do for a beginning.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import RealArray

_STEPS = 12
_TINY = np.float32(1e-12)


def factorised(
    variances: RealArray, n_bases: int, rng: np.random.Generator
) -> tuple[RealArray, RealArray]:
    n_sources, n_bins, n_frames = variances.shape
    T = rng.random((n_sources, n_bins, n_bases), np.float32) + np.float32(0.1)
    V = rng.random((n_sources, n_bases, n_frames), np.float32) + np.float32(0.1)
    v = variances.astype(np.float32)
    for _ in range(_STEPS):
        T = _stepped(v.swapaxes(1, 2), V.swapaxes(1, 2), T.swapaxes(1, 2)).swapaxes(1, 2)
        V = _stepped(v, T, V)
    return T.astype(np.float64, order="C"), V.astype(np.float64, order="C")


def activations(variances: RealArray, bases: RealArray) -> RealArray:
    v, T = variances.astype(np.float32), bases.astype(np.float32) + _TINY
    V = np.ones((len(v), T.shape[2], v.shape[2]), np.float32) / T.sum(axis=1)[..., None]
    for _ in range(_STEPS):
        V = _stepped(v, T, V)
    return V.astype(np.float64)


def _stepped(v: NDArray[Any], T: NDArray[Any], V: NDArray[Any]) -> NDArray[Any]:
    ratios = T @ V
    ratios += _TINY
    np.divide(v, ratios, out=ratios)
    return V * (T.swapaxes(1, 2) @ ratios) / T.sum(axis=1)[..., None] + _TINY
