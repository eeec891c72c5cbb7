"""Checks of the settings that the mixers share."""

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import RealArray
from ...core.errors import InputError, check_integer
from ...core.limits import MAX_CHANNELS


def check_microphones(n_channels: int | None, given: ArrayLike | None) -> None:
    if n_channels is not None:
        check_integer("n_channels", n_channels, 1, MAX_CHANNELS)
        if given is not None:
            raise InputError("n_channels follows from the gains or responses: give only those")


def frozen_array(name: str, values: ArrayLike | None, *axes: str) -> RealArray | None:
    """Return a read-only copy, so that the part cannot change under its users."""
    if values is None:
        return None
    problem = InputError(f"{name} must be an array ({', '.join(axes)}) of finite real numbers")
    try:
        array = np.asarray(values).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise problem from None
    if array.ndim != len(axes) or not array.size or not np.isfinite(array).all():
        raise problem
    array.flags.writeable = False
    return array


def check_source_count(name: str, expected: int, sources: RealArray) -> None:
    if expected != len(sources):
        raise InputError(f"the {name} are for {expected} sources, but {len(sources)} were given")
