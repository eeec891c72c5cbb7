"""The low-rank variance that the NMF models share."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.memory import n_groups
from .._kernels.threads import in_parallel, n_shares
from ..core.arrays import RealArray, real_array
from ..core.errors import InputError
from ..core.estimates import Estimates
from . import _nmf_kernels as kernels
from ._shared import rescale


@dataclass(frozen=True, eq=False)
class Factors:
    """R = T V + ε, from bases T (source, bin, basis) and activations V (source, basis, frame)."""

    bases: RealArray
    activations: RealArray
    floor: float

    @classmethod
    def random(
        cls, estimates: Estimates, n_bases: int, floor: float, rng: np.random.Generator
    ) -> "Factors":
        n_sources, n_bins, n_frames = estimates.shape
        bases = rng.random((n_sources, n_bins, n_bases))
        return cls(bases, rng.random((n_sources, n_bases, n_frames)), float(floor))

    def fit_bases(self, power: RealArray, exponent: float = 0.5) -> "Factors":
        """T ← T · (Σ_j V power / R² ÷ Σ_j V / R)^exponent."""
        sums = np.empty((2, *self.bases.shape))
        in_parallel(kernels.basis_sums, *self._arguments, self._fitting(power), sums)
        return replace(self, bases=rescale(self.bases, (sums[0] / sums[1]) ** exponent))

    def fit_activations(self, power: RealArray, exponent: float = 0.5) -> "Factors":
        """V ← V · (Σ_i T power / R² ÷ Σ_i T / R)^exponent."""
        shares = np.zeros((n_shares(self._n_items), 2, *self.activations.shape))
        in_parallel(kernels.activation_sums, *self._arguments, self._fitting(power), shares)
        sums = shares.sum(axis=0)
        return replace(self, activations=rescale(self.activations, (sums[0] / sums[1]) ** exponent))

    def invert(self) -> "Variance":
        inverse, log_det = np.empty(self._shape), np.zeros(self._n_items)
        in_parallel(kernels.invert, *self._arguments, inverse, log_det)
        return Variance(self, inverse, float(log_det.sum()))

    @property
    def _shape(self) -> tuple[int, ...]:
        return *self.bases.shape[:2], self.activations.shape[2]

    @property
    def _n_items(self) -> int:
        return n_groups(self.bases.shape[1])

    @property
    def _arguments(self) -> tuple[int, RealArray, RealArray, float]:
        return self._n_items, self.bases, self.activations, self.floor

    def _fitting(self, power: RealArray) -> RealArray:
        if power.shape != self._shape:
            raise InputError(f"a model's state for {self._shape} was used with {power.shape}")
        return real_array(power)


@dataclass(frozen=True, eq=False)
class Variance:
    """The state of an NMF model: its factors, with 1 / R and Σ log R."""

    factors: Factors
    inverse: RealArray
    log_det: float

    def total_ratio(self, power: RealArray) -> float:
        """Σ power / R."""
        sums = np.zeros(self.factors._n_items)
        in_parallel(
            kernels.weighted_sums, len(sums), self.inverse, self.factors._fitting(power), sums
        )
        return float(sums.sum())
