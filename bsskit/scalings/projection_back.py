"""Projection back (Murata, Ikeda and Ziehe, 2001)."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import ComplexArray, complex_array
from ..core.parallel import by_matrix
from ..core.parts import Scaling


@dataclass(frozen=True)
class ProjectionBack(Scaling):
    """Gains from the inverse of the demixing matrix, so that the images add up to the mixture."""

    def mixing(self, demixing: ComplexArray, mixture: ComplexArray) -> ComplexArray:
        return complex_array(by_matrix(np.linalg.inv, np.asarray(demixing)))
