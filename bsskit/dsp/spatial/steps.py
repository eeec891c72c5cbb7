"""The steps of two models of x (channel, bin, frame), with a spatial covariance B for each class.

In the complex angular central Gaussian mixture model, or cACGMM (Ito et al. 2016), each observation
belongs to one class, and only its direction counts. In the full-rank model (Duong et al. 2010), it
is a Gaussian whose covariance is R = Σ v B. B is packed, as (bin, class, entry). All else is
(class, bin, frame), in the precision of x.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import DOUBLE, SINGLE, ComplexArray, RealArray, precision_of, real_array
from ...core.kernels.unrolled import sized
from ...core.parallel import for_each, in_parallel, pieces
from . import _kernels as kernels
from .matrices import unit_inverses

_ROUNDING = {DOUBLE: 1e-13, SINGLE: 2e-6}  # of a sum's diagonal
_NO_SUMS, _NO_COSTS = np.empty((0, 0, 0)), np.empty(0)


def likelihoods(x: ComplexArray, B: RealArray) -> RealArray:
    """Return each class's share of 1 / (det B · q^M), for q = xᴴ B⁻¹ x."""
    shares = np.ones((B.shape[1], *x.shape[1:]), precision_of(x))
    _assign(x, unit_inverses(B), shares, _NO_SUMS, _NO_COSTS)
    return shares


def posteriors(likelihoods: RealArray, priors: RealArray) -> RealArray:
    """Overwrite the priors π with γ ∝ π · likelihood."""

    def weigh(bins: slice) -> None:
        some = np.multiply(priors[:, bins], likelihoods[:, bins], out=priors[:, bins])
        some *= 1 / some.sum(axis=0)

    for_each(weigh, pieces(priors.shape[1], priors[:, 0].size))
    return priors


def cacgmm_step(
    x: ComplexArray, B: RealArray | None, priors: RealArray
) -> tuple[RealArray, RealArray]:
    """Return γ, in place of the priors, and Σ_j γ x xᴴ / q, which is the next B but for its scale.

    None stands for the identity.
    """
    if B is None:
        inverses = np.tile(np.eye(len(x)).ravel(), (x.shape[1], len(priors), 1))
    else:
        inverses = unit_inverses(B)
    sums = np.empty_like(inverses)
    _assign(x, inverses, priors, sums, _NO_COSTS)
    return priors, sums


def cacgmm_fit(
    x: ComplexArray, B: RealArray, priors: RealArray
) -> tuple[RealArray, RealArray, float]:
    """Take a `cacgmm_step`, and also return the cost at B: −Σ log Σ π / (det B · q^M)."""
    sums, costs = np.empty_like(B), np.empty(len(B))
    _assign(x, unit_inverses(B), priors, sums, costs)
    return priors, sums, float(costs.sum())


def _assign(x: ComplexArray, inverses: RealArray, *others: RealArray) -> None:
    inverses = real_array(inverses, precision_of(x))
    in_parallel(kernels.assign, len(inverses), sized(len(x)), x, inverses, *others)


@dataclass(frozen=True, eq=False)
class FullRankModel:
    """Each method is one pass over x, with u = R⁻¹ x. The cost is Σ log det R + xᴴ u."""

    x: ComplexArray
    B: RealArray
    variances: RealArray  # of the last classes
    weights: RealArray | None = None  # of any before them: 1 / v

    def slopes(self, n_classes: int) -> RealArray:
        """Return a = v uᴴ B u and b = v tr(R⁻¹ B). The cost's slope in log v is b − a."""
        slopes = np.empty((2, n_classes, *self.x.shape[1:]), self._dtype)
        self._explain(slopes=slopes)
        return slopes

    def powers_and_cost(self, stride: float) -> tuple[RealArray, float]:
        """Return the first classes' v after a step down the slope. A stride of 1 / M is EM's."""
        assert self.weights is not None
        powers = np.empty_like(self.weights)
        return powers, self._explain(stride, powers=powers)

    def sums_and_cost(self) -> tuple[RealArray, float]:
        """Return the statistics that `better_covariances` needs, and the cost."""
        sums = np.empty((len(self.B), 2, *self.B.shape[1:]))
        return sums, self._explain(sums=sums)

    def better_covariances(self, sums: RealArray) -> RealArray:
        """Solve B' (Σ_j v R⁻¹) B' = B (Σ_j v u uᴴ) B, which never raises the cost."""
        B, size = np.empty_like(self.B), len(self.x)

        def solve(bins: slice) -> None:
            packed = self.B[bins], sums[bins, 0], sums[bins, 1]
            better, *others = (np.moveaxis(m, 2, 0).copy().reshape(size**2, -1) for m in packed)
            kernels.solve_riccati(size, _ROUNDING[self._dtype], better, *others)
            B[bins] = better.T.reshape(B[bins].shape)

        for_each(solve, pieces(len(B), B[0].size))
        return B

    @property
    def _dtype(self) -> np.dtype[Any]:
        return precision_of(self.x)

    def _explain(self, stride: float = 0.0, **wanted: Any) -> float:
        x, none, costs = self.x, np.empty((0, 0, 0), self._dtype), np.empty(len(self.B))
        given = self.B, none if self.weights is None else self.weights, self.variances
        unwanted = {
            "powers": none,
            "slopes": none[None],
            "sums": np.empty((0, 0, 0, 0)),
        }
        inputs = sized(len(x)), x, *(real_array(each, self._dtype) for each in given), float(stride)
        in_parallel(kernels.explain, len(costs), *inputs, *(unwanted | wanted).values(), costs)
        return float(costs.sum())
