"""IVA under unitary matrices, with the Laplace contrast G(q) = 2 √q."""

from dataclasses import dataclass

import numpy as np

import bsskit

from ._shared import Complex, OnWhitened, correlation, demix, identity


@dataclass(frozen=True)
class FastIVA(OnWhitened):
    """Approximate Newton steps on Σ G(‖y‖²), under unitary matrices (Lee et al. 2007)."""

    def separate(self, z: Complex) -> Complex:
        W = identity(z)
        for _ in range(self.n_iter):
            # w ← E[G′ + |y|² G″] w − E[G′ ȳ z]
            y = demix(W, z)
            power = abs(y) ** 2
            q = power.sum(axis=1, keepdims=True) + 1e-20
            slope, curvature = q**-0.5, -0.5 * q**-1.5
            kept = (slope + power * curvature).mean(axis=2).T[..., None]
            W = _unitary(kept * W - correlation(slope * y, z) / z.shape[2])
        return W


@dataclass(frozen=True)
class FasterIVA(OnWhitened):
    """Takes an eigenvector of each weighted covariance (Brendel and Kellermann 2021)."""

    def separate(self, z: Complex) -> Complex:
        W = identity(z)
        for _ in range(self.n_iter):
            slopes = (bsskit.Estimates(W, z).energy + 1e-20) ** -0.5
            Q = bsskit.Precision.per_frame(slopes, z.shape[1]).covariances(z)
            # Of all unit rows, this one has the least bound wᴴ Q w.
            W = _unitary(np.linalg.eigh(Q)[1][..., 0].conj().swapaxes(0, 1))
        return W


def _unitary(W: Complex) -> Complex:
    """(W Wᴴ)^−½ W."""
    left, _, right = np.linalg.svd(W)
    return left @ right
