"""Checks that name the part that went wrong, rather than failing later or giving NaN."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import DOUBLE, ComplexArray, complex_array
from .errors import InputError
from .precision import Precision, packed


@contextmanager
def attributing_errors(part: object) -> Iterator[None]:
    """Name the part whose linear algebra failed."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise InputError(f"{part!r} failed on this recording: {error}") from error


def checked_array(
    part: object, values: ArrayLike, shape: tuple[int, ...], dtype: np.dtype[Any] = DOUBLE
) -> ComplexArray:
    array = complex_array(values, dtype)
    if array.shape != shape:
        raise InputError(f"{part!r} must return an array of shape {shape}, not {array.shape}")
    if not np.isfinite(np.einsum("i->", array.ravel())):  # the sum takes one quick pass
        raise InputError(f"{part!r} gave NaN or infinity")
    return array


def checked_cost(part: Any, *arguments: object) -> float:
    """Return the cost of a source model or a spatial model, if it is finite."""
    with attributing_errors(part):
        cost = float(part.cost(*arguments))
    if not math.isfinite(cost):
        raise InputError(f"{part!r} gave a cost of {cost}; `bsskit check` may show why")
    return cost


def check_precision(model: object, precision: object, shape: tuple[int, int, int]) -> None:
    if not isinstance(precision, Precision):
        raise InputError(f"{model!r} must return a Precision, not {type(precision).__name__}")
    if precision.shape != shape:
        raise InputError(f"{model!r} gave a precision of shape {precision.shape}, not {shape}")
    partition, entries, _, pi = packed(precision, shape)
    diagonal = entries.take(partition.diagonal, axis=1) if precision.coupled else entries
    if not all(values.min() > 0 and values.max() < math.inf for values in (diagonal, pi)):
        raise InputError(f"{model!r} gave a precision that is not positive and finite")
