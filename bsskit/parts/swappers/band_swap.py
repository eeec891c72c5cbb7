"""Swaps of the bands whose envelopes follow another source's."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import IndexArray
from ...core.errors import check_integer
from ...core.estimates import Estimates
from ...core.parts import Swapper
from ...core.settings import setting
from ...dsp.spatial.alignment import best_orders
from ..starts.staged import order_of_bins


@dataclass(frozen=True, kw_only=True)
class BandSwap(Swapper):
    """Proposes to swap the bands whose envelopes follow another source, at iterations 2, 4, 8, …

    The envelopes are compared as in `Staged` (Sawada et al. 2007). Most proposals come early, as a
    model of many bases soon spends some of them on a swapped band, and then clings to it.

    Args:
        recovery_steps: The iterations in which the model follows a swap.
        refit_steps: The iterations after those, at whose end the costs are compared.
    """

    recovery_steps: int = setting(4, 0, 4)
    refit_steps: int = setting(8, 0, 8)

    def __post_init__(self) -> None:
        check_integer("recovery_steps", self.recovery_steps, 0)
        check_integer("refit_steps", self.refit_steps, 0)

    def orders(
        self, estimates: Estimates, number: int, rng: np.random.Generator
    ) -> Iterator[IndexArray]:
        if number > 1 and number.bit_count() == 1:
            order = order_of_bins(estimates, estimates.grid.frequencies)
            # Each source stays where most of its bins are, since the model's state is there.
            counts = (order[:, None] == np.arange(order.shape[1])[:, None]).sum(axis=0)
            yield order[:, best_orders(counts[None].astype(np.float64))[0]]
