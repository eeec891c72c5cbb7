"""The spherical Laplace model of independent vector analysis."""

from dataclasses import dataclass

import numpy as np

from ...core.estimates import Estimates
from ...core.parts import SourceModel
from ...core.precision import Precision
from ._shared import FLOOR, check_floor


@dataclass(frozen=True, kw_only=True)
class Laplace(SourceModel):
    """Spherical Laplace IVA: a source's bins rise and fall together.

    Args:
        floor: Is added to every variance, on a mixture of unit power. It is part of the cost.
    """

    floor: float = FLOOR

    descends = True

    def __post_init__(self) -> None:
        check_floor(self.floor)

    def cost(self, state: None, estimates: Estimates) -> float:
        return float(2 * np.sqrt(estimates.energy + self.floor).sum())

    def precision(self, state: None, estimates: Estimates) -> Precision:
        return Precision.per_frame(1 / np.sqrt(estimates.energy + self.floor), estimates.shape[1])
