"""Hermitian matrices (..., channel, channel), and the packed form that the kernels take."""

import numpy as np

from ...core.arrays import ComplexArray, RealArray, precision_of
from ...core.estimates import Estimates
from ...core.kernels.blocks import unpacked
from ...core.parallel import pieces
from ...core.precision import Precision
from ._kernels import invert_packed

_LOADING = 1e-5  # diagonal loading, relative to the mean eigenvalue: it bounds the condition number


def adjoint(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().swapaxes(-1, -2)


def pack(matrices: ComplexArray) -> RealArray:
    """Return reals (..., entry), row by row: the upper triangle's real and imaginary parts."""
    size = matrices.shape[-1]
    is_below = np.tri(size, k=-1, dtype=np.int64).ravel()
    parts = np.ascontiguousarray(matrices, np.complex128).view(np.float64)
    packed = parts.reshape(*matrices.shape[:-2], -1).take(2 * np.arange(size**2) + is_below, -1)
    packed *= np.where(is_below, -1.0, 1.0)
    return packed


def unpack(packed: RealArray) -> ComplexArray:
    return unpacked(packed, round(packed.shape[-1] ** 0.5))


def mean_eigenvalues(matrices: ComplexArray) -> RealArray:
    return np.einsum("...mm", matrices).real / matrices.shape[-1]


def normalised(matrices: ComplexArray) -> ComplexArray:
    """Scale to a mean eigenvalue of 1, and load the diagonal so that they are positive definite."""
    sizes = mean_eigenvalues(matrices)[..., None, None]
    identity = np.eye(matrices.shape[-1])
    return (matrices + 1e-100 * identity) / (sizes + 1e-100) + _LOADING * identity


def load_diagonal(packed: RealArray) -> RealArray:
    """Load the diagonal as `normalised` does, in place, and keep the scale."""
    diagonal = packed[..., :: round(packed.shape[-1] ** 0.5) + 1]
    diagonal += _LOADING * mean_diagonal(packed)[..., None] + 1e-30
    return packed


def mean_diagonal(packed: RealArray) -> RealArray:
    size = round(packed.shape[-1] ** 0.5)
    return packed @ (np.eye(size).ravel() / size)


def unit_inverses(packed: RealArray) -> RealArray:
    """Return the packed inverses of the `normalised` matrices, scaled to a determinant of 1."""
    size = round(packed.shape[-1] ** 0.5)
    columns = packed.reshape(-1, size**2).T.copy()
    columns /= columns[:: size + 1].mean(axis=0) + 1e-100
    columns[:: size + 1] += _LOADING
    pivots = np.empty((size, columns.shape[1]))
    invert_packed(columns, pivots)
    columns *= np.exp(np.log(pivots).mean(axis=0))
    return columns.T.copy().reshape(packed.shape)


def scatter(x: ComplexArray, weights: RealArray) -> ComplexArray:
    """Return Σ_j w x xᴴ in each bin, for x (channel, bin, frame) and w (bin, frame)."""
    return Precision.diagonal(weights[None]).covariances(x)[0] * x.shape[2]


def quiet_scatter(x: ComplexArray) -> ComplexArray:
    """Return the scatter of the directions x / |x| in the quieter half of each bin's frames."""
    power = mean_power(x)
    return scatter(x, (power <= np.median(power, axis=1, keepdims=True)) / power)


def whitening(covariances: ComplexArray, most: int) -> tuple[ComplexArray, ComplexArray]:
    """Return the whitening onto the ``most`` strongest components, and the dewhitening."""
    powers, directions = np.linalg.eigh(covariances)
    sizes = np.sqrt(np.maximum(powers, 1e-12 * powers[:, -1:] + 1e-300))[:, None, -most:]
    return adjoint(directions[..., -most:] / sizes), directions[..., -most:] * sizes


def apply_by_bin(matrices: ComplexArray, x: ComplexArray) -> ComplexArray:
    """Multiply x (channel, bin, frame) by matrices (bin, output, channel), such as a whitening."""
    return Estimates(matrices, x, dtype=precision_of(x)).values


def mean_power(x: ComplexArray) -> RealArray:
    """Return the mean power (bin, frame) over the channels, which is never quite zero."""
    is_by_rows = x.strides[2] == x.itemsize
    parts = (x if is_by_rows else np.ascontiguousarray(x)).view(precision_of(x))
    power = np.empty(x.shape[1:], parts.dtype)
    for bins in pieces(len(power), len(x) * x.shape[2]):  # which stay in the cache
        squares = np.einsum("mij,mij->ij", parts[:, bins], parts[:, bins])
        power[bins] = (squares[:, ::2] + squares[:, 1::2]) / len(x) + 1e-30
    return power
