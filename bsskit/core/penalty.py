"""A quadratic penalty on the demixing filters."""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import ComplexArray, RealArray, complex_array
from .errors import InputError


class Penalty:
    """Σ (r − c) A (r − c)ᴴ over the rows r of the demixing matrices.

    Args:
        matrices: A, Hermitian and positive semidefinite, as (source, bin, channel, channel). Like a
            covariance, A = d dᴴ keeps a source from passing the signal d.
        centre: The rows c to which the filters are drawn, as (bin, source, channel); by default,
            zero.
    """

    def __init__(self, matrices: ArrayLike, centre: ArrayLike | None = None) -> None:
        A = complex_array(matrices)
        if A.ndim != 4 or not A.size or not A.shape[0] == A.shape[2] == A.shape[3]:
            raise InputError(
                f"a penalty's matrices must be (source, bin, channel, channel), not {A.shape}"
            )
        if not np.isfinite(A).all() or (centre is not None and not np.isfinite(centre).all()):
            raise InputError("a penalty must be finite")
        adjoint, rounding = A.conj().swapaxes(2, 3), 1e-9 * abs(A).max(axis=(2, 3))
        if (abs(A - adjoint).max(axis=(2, 3)) > rounding).any() or (
            np.linalg.eigvalsh(A)[..., 0] < -rounding
        ).any():
            raise InputError("a penalty's matrices must be Hermitian and positive semidefinite")
        self.matrices: ComplexArray = (A + adjoint) / 2
        self.centre = None if centre is None else self._fitting(centre)

    def cost(self, demixing: ArrayLike) -> float:
        """Return what the model must add to its cost, for matrices (bin, source, channel)."""
        return float(self.by_bin(demixing).sum())

    def by_bin(self, demixing: ArrayLike) -> RealArray:
        """Return each bin's share of the `cost`."""
        rows = self._fitting(demixing) - (0 if self.centre is None else self.centre)
        return np.einsum("inm,nimk,ink->i", rows, self.matrices, rows.conj()).real

    def _fitting(self, demixing: ArrayLike) -> ComplexArray:
        rows, shape = complex_array(demixing), self.matrices.shape[1:]
        if rows.shape != shape:
            raise InputError(
                f"a penalty for (bin, source, channel) = {shape} was used with {rows.shape}"
            )
        return rows
