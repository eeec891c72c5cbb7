"""The steps of two models of points x (channel, bin, frame), with a covariance B for each class.

In the cACGMM (Ito, Araki and Nakatani, 2016), each point belongs to one class, and only its
direction counts. In the full-rank model (Duong, Vincent and Gribonval, 2010), it is a Gaussian
whose covariance is R = Σ v B. B is (bin, class, channel, channel); the rest (class, bin, frame).
"""

import numpy as np

from ..core.arrays import ComplexArray, RealArray, real_array
from ..core.parallel import for_each, in_parallel, pieces
from . import _kernels as kernels
from .matrices import inverse_forms, pack, unpack

_UNWANTED, _NONE, _UNSOLVED = (
    np.empty((0, 0, 0, 0)),
    np.empty((0, 0, 0)),
    np.empty((0, 0, 0), complex),
)


def posteriors(x: ComplexArray, forms: RealArray, priors: RealArray) -> RealArray:
    """γ ∝ π / (det B · q^M), in place of the priors. q = xᴴ B⁻¹ x, by B's `inverse_forms`."""
    in_parallel(kernels.assign, len(forms), x, forms, priors, _NONE, _NONE)
    return priors


def cacgmm_step(
    x: ComplexArray, B: RealArray | None, priors: RealArray
) -> tuple[RealArray, RealArray]:
    """Return γ, in place of the priors, and Σ_j γ x xᴴ / q, which is the next B but for its scale.

    Here B is packed. None stands for the identity.
    """
    if B is None:
        forms = np.tile(np.eye(len(x)).ravel(), (x.shape[1], len(priors), 1))
    else:
        forms = inverse_forms(B)
    sums = np.empty_like(forms)
    in_parallel(kernels.assign, len(forms), x, forms, priors, sums, _NONE)
    return priors, sums


def cacgmm_fit(
    x: ComplexArray, B: RealArray, priors: RealArray
) -> tuple[RealArray, RealArray, float]:
    """As `cacgmm_step`, and also the cost at B: −Σ log Σ π / (det B · q^M)."""
    sums, evidence = np.empty_like(B), np.empty((2, *x.shape[1:]))
    in_parallel(kernels.assign, len(B), x, inverse_forms(B), priors, sums, evidence)
    whole, least = np.log(evidence, out=evidence).sum(axis=(1, 2))
    return priors, sums, float(len(x) * least - whole)


class FullRankModel:
    """Points and covariances, to be explained by one set of variances v after another."""

    def __init__(self, x: ComplexArray, B: ComplexArray) -> None:
        self._x, self._B, self._packed = x, B, (pack(B), pack(B, 2))

    def slopes(self, v: RealArray) -> RealArray:
        """uᴴ B u and tr(R⁻¹ B), where u = R⁻¹ x. The cost's slope is the second less the first."""
        terms = np.empty((2, *v.shape))
        self._explain(v, terms, _UNWANTED, _UNSOLVED, _NONE)
        return terms

    def slopes_and_cost(self, v: RealArray) -> tuple[RealArray, float]:
        """The cost is Σ log det R + xᴴ u."""
        terms, fit = np.empty((2, *v.shape)), np.empty((2, *v.shape[1:]))
        self._explain(v, terms, _UNWANTED, _UNSOLVED, fit)
        return terms, float(np.log(fit[0]).sum() + fit[1].sum())

    def solved(self, v: RealArray) -> ComplexArray:
        """u, of which the Wiener filter gives class n the part v_n B_n u."""
        u = np.empty_like(self._x)
        self._explain(v, _UNWANTED, _UNWANTED, u, _NONE)
        return u

    def better_covariances(self, v: RealArray) -> ComplexArray:
        """Solve B' (Σ_j v R⁻¹) B' = B (Σ_j v u uᴴ) B, which never raises the cost."""
        sums = np.empty((2, *self._packed[0].shape))
        self._explain(v, _UNWANTED, sums, _UNSOLVED, _NONE)
        B, size = np.empty_like(self._B), len(self._x)

        def solve(bins: slice) -> None:
            packed = self._packed[0][bins], *sums[:, bins]
            better, *others = (each.reshape(-1, size**2).T.copy() for each in packed)
            kernels.solve_riccati(size, better, *others)
            B[bins] = unpack(better.T).reshape(B[bins].shape)

        for_each(solve, pieces(len(B), B[0].size))
        return B

    def _explain(self, v: RealArray, *outputs: object) -> None:
        in_parallel(kernels.explain, len(self._B), self._x, *self._packed, real_array(v), *outputs)
