"""The multiplicative step of a nonnegative factor."""

from typing import Any

import numpy as np

from .jit import inlined

_NEGLIGIBLE = 1e-30


@inlined
def rescale(values: Any, factors: Any) -> Any:
    """Multiply, but stop short of zero, from which there is no way back.

    The step's bound is convex in each value, so any point between the old value and the new one
    descends. A plain clamp could move a value the wrong way. Python passes arrays; kernels pass
    numbers.
    """
    return np.fmax(values * factors, np.minimum(values, _NEGLIGIBLE))
