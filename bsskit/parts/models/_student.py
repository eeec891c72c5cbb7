"""The multivariate complex Student's t distribution, as a function of q = yᴴ R⁻¹ y."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import RealArray
from ...core.errors import check_number


def check_dof(dof: float) -> None:
    check_number("dof", dof, 1e-3, math.inf)


@dataclass(frozen=True)
class StudentT:
    """ν degrees of freedom in I dimensions. With ν = ∞ it is exactly the Gaussian."""

    dof: float
    n_dimensions: int

    @property
    def is_gaussian(self) -> bool:
        return math.isinf(self.dof)

    def cost(self, q: RealArray) -> float:
        """Σ (ν + 2I)/2 · log(1 + 2q/ν)."""
        if self.is_gaussian:
            return float(q.sum())
        return float((self.dof / 2 + self.n_dimensions) * np.log1p(q * (2 / self.dof)).sum())

    def weight(self, q: RealArray) -> RealArray:
        """π = (ν + 2I) / (ν + 2q): the slope of the cost, which is concave in q."""
        if self.is_gaussian:
            return np.ones_like(q)
        return (self.dof / 2 + self.n_dimensions) / (q + self.dof / 2)
