"""Names for arrays, and the layout in which the kernels take them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._kernels.arrays import ComplexArray as ComplexArray
from .._kernels.arrays import IndexArray as IndexArray
from .._kernels.arrays import RealArray as RealArray

MaskArray: TypeAlias = NDArray[np.bool_]


def real_array(values: ArrayLike) -> RealArray:
    """Copy only if need be. Read-only arrays too are copied: Numba would compile anew for them."""
    array = np.ascontiguousarray(values, np.float64)
    return array if array.flags.writeable else array.copy()


def complex_array(values: ArrayLike) -> ComplexArray:
    array = np.ascontiguousarray(values, np.complex128)
    return array if array.flags.writeable else array.copy()


def identity_demixing(n_bins: int, n_channels: int) -> ComplexArray:
    return np.tile(np.eye(n_channels, dtype=np.complex128), (n_bins, 1, 1))
