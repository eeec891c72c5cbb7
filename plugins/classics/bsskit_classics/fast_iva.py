"""Fast fixed-point IVA (Lee, Kim and Lee, 2007), with the Laplace contrast G(q) = 2 √q."""

from dataclasses import dataclass

import numpy as np

from ._shared import Complex, OnWhitened, correlation, demix, identity


@dataclass(frozen=True)
class FastIVA(OnWhitened):
    """Approximate Newton steps on Σ G(‖y‖²), under unitary matrices."""

    def separate(self, z: Complex) -> Complex:
        W = identity(z)
        for _ in range(self.n_iter):
            # w ← E[G′ + |y|² G″] w − E[G′ ȳ z]
            y = demix(W, z)
            power = abs(y) ** 2
            q = power.sum(axis=1, keepdims=True) + 1e-20
            slope, curvature = q**-0.5, -0.5 * q**-1.5
            kept = (slope + power * curvature).mean(axis=2).T[..., None]
            W = kept * W - correlation(slope * y, z) / z.shape[2]
            # W ← (W Wᴴ)^−½ W
            left, _, right = np.linalg.svd(W)
            W = left @ right
        return W
