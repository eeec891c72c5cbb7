"""The steps of two models of points x (channel, bin, frame), with a covariance B for each class.

In the cACGMM (Ito, Araki and Nakatani, 2016), each point belongs to one class, and only its
direction counts. In the full-rank model (Duong, Vincent and Gribonval, 2010), it is a Gaussian
whose covariance is R = Σ v B. B is (bin, class, channel, channel); the rest (class, bin, frame).
"""

import numpy as np

from ..core.arrays import ComplexArray, RealArray, real_array
from ..core.parallel import in_parallel
from . import _kernels as kernels
from .matrices import adjoint, inverse_forms, normalised, pack, unpack

_UNWANTED = np.empty((0, 0, 0, 0))


def posteriors(x: ComplexArray, forms: RealArray, priors: RealArray) -> RealArray:
    """γ ∝ π / (det B · q^M), where q = xᴴ B⁻¹ x. ``forms`` are B's `inverse_forms`."""
    return _assign(x, forms, priors, np.empty((0, 0, 0)))


def cacgmm_step(
    x: ComplexArray, B: ComplexArray, priors: RealArray
) -> tuple[RealArray, ComplexArray]:
    """Return the posteriors, and B ∝ Σ_j γ x xᴴ / q."""
    forms = inverse_forms(B)
    sums = np.empty_like(forms)
    return _assign(x, forms, priors, sums), normalised(unpack(sums))


def scatters(x: ComplexArray, weights: RealArray) -> ComplexArray:
    """B ∝ Σ_j w x xᴴ / ‖x‖², where the weights w sum to 1 over the classes."""
    size = len(x)
    forms = np.tile(np.eye(size).ravel(), (x.shape[1], len(weights), 1))
    sums = np.empty_like(forms)
    _assign(x, forms, weights, sums)
    return normalised(unpack(sums))


class FullRankModel:
    """Points and covariances, to be explained by one set of variances v after another."""

    def __init__(self, x: ComplexArray, B: ComplexArray) -> None:
        self._x, self._B, self._packed = x, B, (pack(B), pack(B, 2))

    def slopes(self, v: RealArray) -> RealArray:
        """uᴴ B u and tr(R⁻¹ B), where u = R⁻¹ x. The cost's slope is the second less the first."""
        terms = np.empty((2, *v.shape))
        self._explain(v, terms, _UNWANTED, np.empty((0, 0, 0), np.complex128))
        return terms

    def solved(self, v: RealArray) -> ComplexArray:
        """u, of which the Wiener filter gives class n the part v_n B_n u."""
        u = np.empty_like(self._x)
        self._explain(v, _UNWANTED, _UNWANTED, u)
        return u

    def better_covariances(self, v: RealArray) -> ComplexArray:
        """Solve B' (Σ_j v R⁻¹) B' = B (Σ_j v u uᴴ) B, which never raises the cost."""
        sums = np.empty((2, *self._packed[0].shape))
        self._explain(v, _UNWANTED, sums, np.empty((0, 0, 0), np.complex128))
        outer, inverse = unpack(sums)
        root = np.linalg.cholesky(inverse)
        powers, turn = np.linalg.eigh(adjoint(root) @ self._B @ outer @ self._B @ root)
        half = np.linalg.solve(adjoint(root), turn * powers.clip(0)[..., None, :] ** 0.25)
        return half @ adjoint(half)

    def _explain(self, v: RealArray, *outputs: object) -> None:
        in_parallel(kernels.explain, len(self._B), self._x, *self._packed, real_array(v), *outputs)


def _assign(x: ComplexArray, forms: RealArray, priors: RealArray, sums: RealArray) -> RealArray:
    shares = np.empty((forms.shape[1], *x.shape[1:]))
    shares[:] = priors
    in_parallel(kernels.assign, len(forms), x, forms, shares, sums)
    return shares
