"""Going on from the filters of a moment before, when a source may have moved since."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import ComplexArray
from ...core.estimates import Estimates
from ...dsp.spatial.alignment import best_orders, reordered
from .staged import order_of_bins, separated_by_bin
from .warm import Warm

_ICA_STEPS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Resumed(Warm):
    """A move leaves bins in the wrong order, which a source model alone would never mend."""

    separates = True

    def choose(self, estimates: Estimates, rng: np.random.Generator) -> ComplexArray:
        estimates = estimates.with_demixing(super().choose(estimates, rng))
        estimates = separated_by_bin(estimates, _ICA_STEPS, rng)
        order = order_of_bins(estimates, estimates.grid.frequencies)
        # Most bins keep their sources' places.
        votes = np.eye(order.shape[1])[order].sum(axis=0)
        return reordered(estimates.demixing, order[:, best_orders(votes.T[None])[0]])
