"""Projection back (Murata, Ikeda and Ziehe, 2001)."""

from dataclasses import dataclass

from ...core.arrays import ComplexArray, complex_array, inverses
from ...core.parts import Scaling


@dataclass(frozen=True)
class ProjectionBack(Scaling):
    """Gains from the inverse of the demixing matrix, so that the images add up to the mixture."""

    def mixing(self, demixing: ComplexArray, mixture: ComplexArray) -> ComplexArray:
        return inverses(complex_array(demixing))
