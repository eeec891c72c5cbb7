"""Itakura-Saito NMF that begins from a fit by the Kullback-Leibler divergence."""

import numpy as np

from ...core.estimates import Estimates
from ._first_factors import factorised
from ._variance import Variance
from .nmf import NMF


class PrimedNMF(NMF):
    """NMF whose first factors fit the loud points, and so do not mind a rough guess's holes."""

    primed = True

    def init(self, estimates: Estimates, rng: np.random.Generator) -> Variance:
        bases, activations = factorised(estimates.power, self.n_bases, rng)
        return Variance(bases, activations, self.floor, estimates.dtype)
