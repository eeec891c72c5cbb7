"""NMF that begins from a fit by the Kullback-Leibler divergence, with new or known spectra."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import RealArray
from ...core.errors import check_integer
from ...core.estimates import Estimates
from ...core.parallel import for_each
from ...core.settings import setting
from ._nmf_state import NMFState
from .nmf import NMF

_STEPS = 12  # with 4, the crowded scenes lose 1 dB
_BINS_AT_ONCE = 256
_TINY = np.float32(1e-12)


@dataclass(frozen=True)
class PrimedNMF(NMF):
    """NMF whose first factors fit the loud points, and so do not mind a rough guess's holes.

    The first fit minimises the Kullback-Leibler divergence (Lee and Seung 1999). It also has the
    settings of `NMF`.

    Args:
        first_steps: The steps of the first fit.
    """

    _: KW_ONLY
    first_steps: int = setting(_STEPS, 1, _STEPS)

    primed = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("first_steps", self.first_steps, 1, 1000)

    def init(self, estimates: Estimates, rng: np.random.Generator) -> NMFState:
        bases, activations = fit_kullback_leibler(
            estimates.power, self.n_bases, rng, self.first_steps
        )
        return NMFState(bases, activations, self.floor, estimates.dtype)


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownSpectra(NMF):
    """NMF whose spectra another model has learned, so that only the activations are fitted."""

    bases: RealArray  # (source, bin, basis)

    primed = True

    def init(self, estimates: Estimates, rng: np.random.Generator) -> NMFState:
        first = _fit_activations(estimates.power, self.bases)
        return NMFState(self.bases, first, self.floor, estimates.dtype)

    def step(self, state: NMFState, estimates: Estimates) -> NMFState:
        return state.fitted(estimates.power, bases=False)


def fit_kullback_leibler(
    variances: RealArray, n_bases: int, rng: np.random.Generator, n_steps: int = _STEPS
) -> tuple[RealArray, RealArray]:
    """Fit bases T and activations V to rough variances (source, bin, frame).

    The Kullback-Leibler divergence, unlike a likelihood, does not mind their zeros. Single
    precision will do for a beginning.
    """
    n_sources, n_bins, n_frames = variances.shape
    T = rng.random((n_sources, n_bins, n_bases), np.float32) + np.float32(0.1)
    V = rng.random((n_sources, n_bases, n_frames), np.float32) + np.float32(0.1)
    cuts = [slice(first, first + _BINS_AT_ONCE) for first in range(0, n_bins, _BINS_AT_ONCE)]

    def fit(n: int) -> None:
        """Each piece takes its step of T and adds to that of V while it is in the cache."""
        v, bases, activations = variances[n].astype(np.float32), T[n], V[n]
        for _ in range(n_steps):
            sums = np.zeros_like(activations)
            weights = (activations / activations.sum(axis=1, keepdims=True)).T
            for bins in cuts:
                bases[bins] *= _ratios(v[bins], bases[bins], activations) @ weights
                bases[bins] += _TINY
                sums += bases[bins].T @ _ratios(v[bins], bases[bins], activations)
            activations[:] = activations * sums / bases.sum(axis=0)[:, None] + _TINY

    for_each(fit, range(n_sources))
    return T.astype(np.float64, order="C"), V.astype(np.float64, order="C")


def _fit_activations(variances: RealArray, bases: RealArray) -> RealArray:
    v, T = variances.astype(np.float32), bases.astype(np.float32) + _TINY
    V = np.ones((len(v), T.shape[2], v.shape[2]), np.float32) / T.sum(axis=1)[..., None]
    for _ in range(_STEPS):
        V = V * (T.swapaxes(1, 2) @ _ratios(v, T, V)) / T.sum(axis=1)[..., None] + _TINY
    return V.astype(np.float64)


def _ratios(v: NDArray[Any], T: NDArray[Any], V: NDArray[Any]) -> NDArray[Any]:
    ratios = T @ V
    ratios += _TINY
    return np.divide(v, ratios, out=ratios)
