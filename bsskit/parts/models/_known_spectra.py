"""NMF whose spectra another model has learned."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import RealArray
from ...core.estimates import Estimates
from ._first_factors import activations
from ._variance import Variance
from .nmf import NMF


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownSpectra(NMF):
    bases: RealArray  # (source, bin, basis)

    primed = True

    def init(self, estimates: Estimates, rng: np.random.Generator) -> Variance:
        first = activations(estimates.power, self.bases)
        return Variance(self.bases, first, self.floor, estimates.dtype)

    def step(self, state: Variance, estimates: Estimates) -> Variance:
        return state.fitted(estimates.power, bases=False)
