"""Iterative projection (Ono, 2011)."""

from dataclasses import dataclass

from ...core.arrays import ComplexArray, RealArray
from ...core.kernels.jit import kernel
from ...core.kernels.lanes import real, sqrt
from ...core.kernels.linalg import cholesky, copy, dot, replace_row, set_identity, solve
from ...core.kernels.memory import complex_lanes, view_complex
from ...core.precision import Precision
from ._transform import Transforming, transform_by_bin


@dataclass(frozen=True)
class IP(Transforming):
    """Iterative projection: the best filter for one source at a time, each bin alone."""

    descends = True

    def step(
        self, demixing: ComplexArray, mixture: ComplexArray, precision: Precision
    ) -> ComplexArray:
        return transform_by_bin(_project, demixing, mixture, precision)


@kernel
def _project(covariance: RealArray, transform: RealArray) -> None:
    """w = Q⁻¹a / √(aᴴ Q⁻¹ a), where a = W⁻¹ e_n."""
    Q, W = view_complex(covariance), view_complex(transform)
    N = W.shape[1]
    A, L, w = complex_lanes(N, N), complex_lanes(N, N), complex_lanes(N)
    for i in range(len(W)):
        set_identity(A)
        for n in range(N):
            cholesky(Q[i, n], L)
            copy(A[n], w)
            solve(L, w)
            scale = 1 / sqrt(real(dot(A[n], w)))
            for m in range(N):
                w[m] *= scale
            replace_row(W[i], A, n, w)
