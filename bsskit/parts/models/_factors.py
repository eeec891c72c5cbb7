"""What the states of the low-rank models share."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

Inverse = TypeVar("Inverse")


class Factors(ABC, Generic[Inverse]):
    """Bases and activations of R. R's inverse is far larger, so copies and pickles leave it out."""

    _inverted: tuple[Inverse, float] | None = None

    @property
    def inverse(self) -> Inverse:
        """R⁻¹."""
        return self._invert_once()[0]

    @property
    def log_det(self) -> float:
        """Σ log det R."""
        return self._invert_once()[1]

    def __copy__(self) -> "Factors[Inverse]":
        light = object.__new__(type(self))
        vars(light).update(self.__getstate__())
        return light

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_inverted"}

    def _invert_once(self) -> tuple[Inverse, float]:
        return self._inverted or vars(self).setdefault("_inverted", self._invert())

    @abstractmethod
    def _invert(self) -> tuple[Inverse, float]: ...
