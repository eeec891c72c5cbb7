"""Looking into parts and states, which may be any objects, by way of pickle."""

import io
import pickle
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.estimates import Estimates


class _Inspector(pickle.Pickler):
    """Passes over what may change unasked: caches, and generators of random numbers."""

    def __init__(self) -> None:
        self.written = io.BytesIO()
        self.arrays: list[NDArray[Any]] = []
        super().__init__(self.written)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
        if isinstance(value, np.random.Generator):
            return tuple, ()
        if isinstance(value, Estimates):
            return tuple, ([value.demixing, value.mixture],)
        if cached := _cached_properties(type(value).__mro__):
            return tuple, ([item for item in vars(value).items() if item[0] not in cached],)
        return NotImplemented


@lru_cache(maxsize=256)
def _cached_properties(classes: tuple[type, ...]) -> set[str]:
    members = (item for cls in classes for item in vars(cls).items())
    return {name for name, member in members if isinstance(member, cached_property)}


def snapshot(value: object) -> bytes:
    inspector = _Inspector()
    inspector.dump(value)
    return inspector.written.getvalue()


def arrays_in(value: object) -> list[NDArray[Any]]:
    inspector = _Inspector()
    with suppress(pickle.PicklingError, TypeError, AttributeError):  # a check reports that
        inspector.dump(value)
    return inspector.arrays
