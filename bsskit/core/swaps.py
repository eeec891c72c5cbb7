"""Trying the swaps that a swapper proposes. One is kept only if it lowers the cost."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import IndexArray
from .attribution import attributing_errors
from .errors import InputError
from .estimates import Estimates
from .loop import alternate, total_cost
from .parts import DemixUpdater, SourceModel, Swapper


@dataclass(frozen=True)
class SwapTrials:
    """A `Revision` that refits the model and the filters after each proposed swap."""

    swapper: Swapper
    updater: DemixUpdater
    fallback: DemixUpdater | None
    rng: np.random.Generator

    def __call__(
        self, model: SourceModel, state: object, estimates: Estimates, number: int
    ) -> tuple[Any, Estimates] | None:
        def refit(first: Estimates, n_iter: int) -> tuple[float, tuple[Any, Estimates]]:
            run = alternate(
                first,
                model,
                self.updater,
                rng=self.rng,
                fallback=self.fallback,
                n_iter=n_iter,
                state=state,
            )
            return total_cost(model, run.state, run.estimates), (run.state, run.estimates)

        swapper, best, lowest = self.swapper, None, None
        for order in proposed_orders(swapper, estimates, number, self.rng):
            if (order == np.arange(order.shape[1])).all():
                continue
            if lowest is None:
                # A refit lowers the cost by itself, so a swap must beat one without it.
                unswapped = refit(estimates, swapper.refit_steps)[0]
                lowest = min(unswapped, total_cost(model, state, estimates))
            demixing = np.take_along_axis(estimates.demixing, order[..., None], axis=1)
            n_iter = swapper.recovery_steps + swapper.refit_steps
            cost, outcome = refit(estimates.with_demixing(demixing), n_iter)
            if cost < lowest:
                lowest, best = cost, outcome
        return best


def proposed_orders(
    swapper: Swapper, estimates: Estimates, number: int, rng: np.random.Generator
) -> Iterator[IndexArray]:
    """Yield the swapper's proposals, and refuse any that would lose or repeat a source."""
    n_sources, n_bins, _ = estimates.shape
    with attributing_errors(swapper):
        for order in map(np.asarray, swapper.orders(estimates, number, rng)):
            if order.shape != (n_bins, n_sources) or order.dtype.kind not in "iu":
                raise InputError(
                    f"{swapper!r} must yield integers (bin, source) of shape {n_bins, n_sources}, "
                    f"not {order.dtype} of shape {order.shape}"
                )
            if (np.sort(order) != np.arange(n_sources)).any():
                raise InputError(f"{swapper!r} must name each source once in each bin")
            yield order
