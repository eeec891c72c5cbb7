"""The multiplicative step of a nonnegative factor."""

from typing import Any

import numpy as np

from .arrays import RealArray
from .jit import helper
from .lanes import sqrt, where
from .memory import flat, groups_of, load, store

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
    factors, above, below = flat(values), flat(gains), flat(losses)
    for k in range(len(factors) if exponent != 0.5 else 0):  # lanes have no other powers
        above[k], below[k] = (above[k] / below[k]) ** (2 * exponent), 1.0
    for g in range(groups_of(factors)):
        old = load(factors, g)
        new = old * sqrt(load(above, g) / load(below, g))
        least = where(old < negligible, old, negligible)
        store(where(new > least, new, least), factors, g)
