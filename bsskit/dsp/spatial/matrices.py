"""Hermitian matrices (..., channel, channel), and the packed form that the kernels take."""

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, RealArray, precision_of
from ...core.kernels.blocks import unpacked
from ...core.parallel import pieces
from ...core.precision import Precision
from ._kernels import invert_packed

_LEAST = 1e-5  # of a covariance's mean eigenvalue, added to each: it bounds the condition number


def adjoint(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().swapaxes(-1, -2)


def pack(matrices: ComplexArray, off_diagonal: float = 1) -> RealArray:
    """With ``off_diagonal`` √2, the product of two is tr(A B)."""
    size = matrices.shape[-1]
    places, factors = _packing(size)
    parts = np.ascontiguousarray(matrices, np.complex128).view(np.float64)
    packed = parts.reshape(*matrices.shape[:-2], -1).take(places, axis=-1)
    packed *= factors * np.where(np.eye(size), 1, off_diagonal).ravel()
    return packed


def _packing(size: int) -> tuple[IndexArray, RealArray]:
    """Where each entry is among a matrix's real and imaginary parts, and its sign."""
    is_below = np.tri(size, k=-1, dtype=np.int64).ravel()
    return 2 * np.arange(size**2) + is_below, np.where(is_below, -1.0, 1.0)


def unpack(packed: RealArray) -> ComplexArray:
    return unpacked(packed, round(packed.shape[-1] ** 0.5))


def mean_eigenvalues(matrices: ComplexArray) -> RealArray:
    return np.einsum("...mm", matrices).real / matrices.shape[-1]


def normalised(matrices: ComplexArray) -> ComplexArray:
    """Positive definite, with a mean eigenvalue of about 1."""
    sizes = mean_eigenvalues(matrices)[..., None, None]
    identity = np.eye(matrices.shape[-1])
    return (matrices + 1e-100 * identity) / (sizes + 1e-100) + _LEAST * identity


def loaded(packed: RealArray) -> RealArray:
    """As `normalised` would have them, at their own size. This changes the array."""
    diagonal = packed[..., :: round(packed.shape[-1] ** 0.5) + 1]
    diagonal += _LEAST * mean_diagonal(packed)[..., None] + 1e-30
    return packed


def mean_diagonal(packed: RealArray) -> RealArray:
    size = round(packed.shape[-1] ** 0.5)
    return packed @ (np.eye(size).ravel() / size)


def unit_inverses(packed: RealArray) -> RealArray:
    """The inverses of `normalised` matrices, with a determinant of 1. Both are packed."""
    size = round(packed.shape[-1] ** 0.5)
    columns = packed.reshape(-1, size**2).T.copy()
    columns /= columns[:: size + 1].mean(axis=0) + 1e-100
    columns[:: size + 1] += _LEAST
    pivots = np.empty((size, columns.shape[1]))
    invert_packed(columns, pivots)
    columns *= np.exp(np.log(pivots).mean(axis=0))
    return columns.T.copy().reshape(packed.shape)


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
    is_by_rows = x.strides[2] == x.itemsize
    parts = (x if is_by_rows else np.ascontiguousarray(x)).view(precision_of(x))
    power = np.empty(x.shape[1:], parts.dtype)
    for bins in pieces(len(power), len(x) * x.shape[2]):  # which stay in the cache
        squares = np.einsum("mij,mij->ij", parts[:, bins], parts[:, bins])
        power[bins] = (squares[:, ::2] + squares[:, 1::2]) / len(x) + 1e-30
    return power
