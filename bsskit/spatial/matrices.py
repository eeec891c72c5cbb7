"""Hermitian matrices (..., channel, channel), and the packed form that the kernels take."""

import numpy as np

from .._kernels.blocks import unpacked
from ..core.arrays import ComplexArray, RealArray
from ..core.precision import Precision
from ._kernels import invert_packed

_LEAST = 1e-5  # of a covariance's mean eigenvalue, added to each: it bounds the condition number


def adjoint(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().swapaxes(-1, -2)


def pack(matrices: ComplexArray, off_diagonal: float = 1) -> RealArray:
    """With ``off_diagonal`` 2, its product with another packed matrix is tr(A B)."""
    size = matrices.shape[-1]
    upper = np.triu(np.ones((size, size), bool))
    packed = np.where(upper, matrices.real, -matrices.imag)
    packed *= np.where(np.eye(size), 1, off_diagonal)
    return np.ascontiguousarray(packed.reshape(*matrices.shape[:-2], size**2))


def unpack(packed: RealArray) -> ComplexArray:
    return unpacked(packed, round(packed.shape[-1] ** 0.5))


def mean_eigenvalues(matrices: ComplexArray) -> RealArray:
    return np.einsum("...mm", matrices).real / matrices.shape[-1]


def normalised(matrices: ComplexArray) -> ComplexArray:
    """Positive definite, with a mean eigenvalue of about 1."""
    sizes = mean_eigenvalues(matrices)[..., None, None]
    identity = np.eye(matrices.shape[-1])
    return (matrices + 1e-100 * identity) / (sizes + 1e-100) + _LEAST * identity


def loaded(matrices: ComplexArray) -> ComplexArray:
    """Positive definite, and of the same size."""
    return normalised(matrices) * (mean_eigenvalues(matrices)[..., None, None] + 1e-30)


def inverse_forms(packed: RealArray) -> RealArray:
    """The inverses of `normalised` matrices, with a determinant of 1, packed for taking traces."""
    size = round(packed.shape[-1] ** 0.5)
    columns = packed.reshape(-1, size**2).T.copy()
    columns /= columns[:: size + 1].mean(axis=0) + 1e-100
    columns[:: size + 1] += _LEAST
    pivots = np.empty((size, columns.shape[1]))
    invert_packed(columns, pivots)
    columns *= np.exp(np.log(pivots).mean(axis=0))
    return np.multiply(columns.T, 2 - np.eye(size).ravel(), order="C").reshape(packed.shape)


def scatter(x: ComplexArray, weights: RealArray) -> ComplexArray:
    """Σ_j w x xᴴ in each bin, for x (channel, bin, frame) and w (bin, frame)."""
    return Precision.diagonal(weights[None]).covariances(x)[0] * x.shape[2]


def quiet_scatter(x: ComplexArray) -> ComplexArray:
    """That of the directions in the quieter half of each bin's frames."""
    power = mean_power(x)
    return scatter(x, (power <= np.median(power, axis=1, keepdims=True)) / power)


def whitening(covariances: ComplexArray, most: int) -> tuple[ComplexArray, ComplexArray]:
    """Return matrices to at most so many of the strongest components, at unit power, and back."""
    powers, directions = np.linalg.eigh(covariances)
    sizes = np.sqrt(np.maximum(powers, 1e-12 * powers[:, -1:] + 1e-300))[:, None, -most:]
    return adjoint(directions[..., -most:] / sizes), directions[..., -most:] * sizes


def mean_power(x: ComplexArray) -> RealArray:
    """(bin, frame), over the channels. It is never quite zero."""
    total = sum((channel.real**2 + channel.imag**2 for channel in x), np.zeros(x.shape[1:]))
    return total / len(x) + 1e-30
