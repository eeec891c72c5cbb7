"""IVA by primal-dual splitting (Yatabe and Kitamura, 2018): minimise Σ ‖y‖ − Σ log |det W|."""

from dataclasses import dataclass

import numpy as np

import bsskit

from ._shared import Complex, OnWhitened, Real, correlation, demix, identity


@dataclass(frozen=True)
class PDSIVA(OnWhitened):
    """Proximal steps on the filters and on a dual variable, in turn."""

    n_iter: int = bsskit.setting(300, 1, 20)
    step_size: float = bsskit.setting(1.0, 0.5, 2.0)  # μ₁ at most. Its inverse is μ₂.
    relaxation: float = bsskit.setting(1.75, 0.5, 1.9)  # α

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (0 < self.step_size <= 100 and 0 < self.relaxation < 2):
            raise bsskit.InputError("step_size must be in (0, 100] and relaxation in (0, 2)")

    def mu(self, z: Complex) -> float:
        """μ₁. The minimum is a fixed point only below its σ², which is at least bins ÷ frames."""
        return min(self.step_size, z.shape[1] / z.shape[2] / 2)

    def mask(self, z: Complex) -> Real:
        """The contrast's proximity operator is this mask times z: here, group thresholding."""
        norms = np.linalg.norm(z, axis=1, keepdims=True)
        return 1 - self.mu(z) / np.maximum(norms, self.mu(z))

    def separate(self, z: Complex) -> Complex:
        x = z / np.sqrt(z.shape[2])  # an operator of norm 1, so that μ₁ μ₂ may be 1
        W, dual = identity(x), np.zeros_like(x)
        for _ in range(self.n_iter):
            primal = prox_of_log_det(W - correlation(dual, x), self.mu(x))
            ahead = dual + demix(2 * primal - W, x)
            dual += self.relaxation * ((1 - self.mask(ahead)) * ahead - dual)
            W += self.relaxation * (primal - W)
        return W


def prox_of_log_det(W: Complex, mu: float) -> Complex:
    """The proximity operator of −μ log |det W|, which acts on the singular values."""
    left, values, right = np.linalg.svd(W)
    return left * ((values + np.sqrt(values**2 + 4 * mu)) / 2)[:, None] @ right
