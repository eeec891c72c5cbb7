"""The types of the arrays that kernels take."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

# Under the setting `dtype`, the large ones hold single precision instead.
RealArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IndexArray: TypeAlias = NDArray[np.int64]
