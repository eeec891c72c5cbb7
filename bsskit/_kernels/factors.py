"""The multiplicative step of a nonnegative factor."""

import math
from typing import Any

import numpy as np

from .arrays import RealArray
from .jit import helper

# Smaller products of two factors would be slow to compute with.
NEGLIGIBLE: dict[np.dtype[Any], float] = {np.dtype(np.float64): 1e-30, np.dtype(np.float32): 1e-15}


def rescale(values: RealArray, factors: RealArray, dtype: np.dtype[Any]) -> RealArray:
    """Multiply, but stop short of zero, from which there is no way back.

    The step's bound is convex in each value, so any point between the old value and the new one
    descends. A plain clamp could move a value the wrong way.
    """
    return np.fmax(values * factors, np.minimum(values, NEGLIGIBLE[dtype]))


@helper
def rescale_rows(
    values: RealArray, gains: RealArray, losses: RealArray, exponent: float, negligible: float
) -> None:
    """The same in place, with the factors (gains / losses)^exponent."""
    for r in range(len(values)):
        for k in range(values.shape[1]):
            ratio, old = gains[r, k] / losses[r, k], values[r, k]
            new = old * (math.sqrt(ratio) if exponent == 0.5 else ratio**exponent)
            least = old if old < negligible else negligible
            values[r, k] = new if new > least else least
