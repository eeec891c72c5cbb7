"""Iterative source steering (Scheibler and Ono, 2020)."""

from dataclasses import dataclass

from ...core.arrays import ComplexArray, RealArray
from ...core.kernels.jit import kernel
from ...core.kernels.lanes import real, sqrt
from ...core.kernels.linalg import form
from ...core.kernels.memory import view_complex
from ...core.precision import Precision
from ._transform import Transforming, transform_by_bin


@dataclass(frozen=True)
class ISS(Transforming):
    """Iterative source steering: takes one source at a time out of all the others."""

    descends = True

    def step(
        self, demixing: ComplexArray, mixture: ComplexArray, precision: Precision
    ) -> ComplexArray:
        return transform_by_bin(_steer, demixing, mixture, precision)


@kernel
def _steer(covariance: RealArray, transform: RealArray) -> None:
    """w_n ← w_n − w_k (w_kᴴ Q_n w_n) / (w_kᴴ Q_n w_k) for each other n; then w_k is normalised."""
    covariances, transforms = view_complex(covariance), view_complex(transform)
    N = transforms.shape[1]
    for i in range(len(transforms)):
        Q, W = covariances[i], transforms[i]
        for k in range(N):
            for n in range(N):
                if n != k:
                    leak = form(W[n], Q[n], W[k]) / real(form(W[k], Q[n], W[k]))
                    for m in range(N):
                        W[n, m] -= leak * W[k, m]
            scale = 1 / sqrt(real(form(W[k], Q[k], W[k])))
            for m in range(N):
                W[k, m] *= scale
