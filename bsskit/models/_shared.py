"""Limits and rules that the built-in models have in common."""

import numpy as np

from ..core.arrays import RealArray
from ..core.errors import check_integer, check_number

# ε, added to every variance. It is part of the cost, so the proofs of descent cover it.
FLOOR = 1e-6

NEGLIGIBLE = 1e-30


def check_bases(n_bases: int) -> None:
    check_integer("n_bases", n_bases, 1, 1000)


def check_floor(floor: float) -> None:
    check_number("floor", floor, 1e-15, 1.0)


def rescale(values: RealArray, factors: RealArray) -> RealArray:
    """Take a multiplicative step, but stop short of zero, from which there is no way back.

    The step's bound is convex in each value, so any point between the old value and the new one
    descends. A plain clamp could move a value the wrong way.
    """
    return np.fmax(values * factors, np.minimum(values, NEGLIGIBLE))
