"""Names for arrays, and the layout in which the kernels take them."""

from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .errors import InputError

# Under the setting `dtype`, the large ones hold single precision instead.
RealArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IndexArray: TypeAlias = NDArray[np.int64]
MaskArray: TypeAlias = NDArray[np.bool_]
Selection: TypeAlias = IndexArray | MaskArray | slice

EVERY = slice(None)
SINGLE: np.dtype[Any] = np.dtype(np.float32)
DOUBLE: np.dtype[Any] = np.dtype(np.float64)


def real_array(values: ArrayLike, dtype: np.dtype[Any] = DOUBLE) -> RealArray:
    """Return a contiguous array. A read-only one is copied, as Numba would compile anew for it."""
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.writeable else array.copy()


def complex_array(values: ArrayLike, dtype: np.dtype[Any] = DOUBLE) -> ComplexArray:
    """Do as `real_array` for complex values. ``dtype`` is that of the real part."""
    array: Any = np.ascontiguousarray(values, complex_type(dtype))
    return array if array.flags.writeable else array.copy()


def complex_type(dtype: np.dtype[Any]) -> type[Any]:
    return np.complex64 if dtype == SINGLE else np.complex128


def precision_of(array: NDArray[Any]) -> np.dtype[Any]:
    return SINGLE if array.dtype in (np.float32, np.complex64) else DOUBLE


def as_selection(indices: IndexArray) -> Selection:
    """Turn indices into a slice if they count up with no gap, as a slice makes no copy."""
    if len(indices) and (np.diff(indices) == 1).all():
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices


def as_dtype(dtype: DTypeLike | None) -> np.dtype[Any]:
    if dtype is DOUBLE or dtype is SINGLE:
        return np.dtype(dtype)
    with suppress(TypeError, ValueError, SyntaxError):
        if dtype is not None and np.dtype(dtype) in (SINGLE, DOUBLE):
            return np.dtype(dtype)
    raise InputError(f'dtype must be "float64" or "float32", not {dtype!r}')


def identity_demixing(n_bins: int, n_channels: int) -> ComplexArray:
    return np.tile(np.eye(n_channels, dtype=np.complex128), (n_bins, 1, 1))


def inverses(matrices: ComplexArray) -> ComplexArray:
    """Invert (bin, size, size). For two sources, the formula is ten times as fast as LAPACK."""
    if matrices.shape[1:] == (2, 2):
        (a, b), (c, d) = matrices.transpose(1, 2, 0)
        with np.errstate(all="ignore"):
            scale = 1 / (a * d - b * c)
        if np.isfinite(scale).all() and scale.all():
            elements = d * scale, -b * scale, -c * scale, a * scale
            return np.stack(elements, axis=1).reshape(-1, 2, 2)
    return complex_array(np.linalg.inv(matrices))
