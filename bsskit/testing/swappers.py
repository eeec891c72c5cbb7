"""Checks of a swapper: its proposals, and the loop that tries them."""

from itertools import pairwise

import numpy as np

from ..core.arrays import IndexArray
from ..core.errors import InputError
from ..core.estimates import Estimates
from ..core.loop import alternate
from ..core.parts import SourceModel, Swapper
from ..core.swaps import SwapTrials, proposed_orders
from ..dsp.spatial.alignment import reordered
from ..parts.updaters.vcd import VCD
from .assertions import (
    Violation,
    require,
    require_demixing,
    require_no_rise,
    require_reproducible,
    unmodified,
)
from .example import Example
from .failures import is_refusal
from .problems import EasyMixture, as_in_the_loop, estimates_of

_N_ITER = 100  # a Separator's default, within which a swapper must act
_N_ITER_PAIRED = 4


def proposes_orders_of_the_sources(swapper: Swapper, example: Example) -> None:
    estimates = estimates_of(example)
    with unmodified(estimates=estimates, values=estimates.values, power=estimates.power):
        _first_proposals(swapper, estimates, example)


def reproduces_and_pickles(swapper: Swapper, example: Example) -> None:
    estimates = estimates_of(example)
    require_reproducible(swapper, lambda part: _first_proposals(part, estimates, example))


def mends_a_swapped_band(swapper: Swapper, example: Example) -> None:
    """Swap two sources in the top third of the bins. The truth judges here, in the cost's place."""
    known, rng = EasyMixture.of(example, 1000), example.rng()
    mixed, true = known.estimates(example), np.linalg.inv(known.mixing)
    held = np.tile(np.arange(example.n_channels), (example.n_bins, 1))  # by each estimate
    held[2 * example.n_bins // 3 :, :2] = 1, 0
    n_swapped = _n_wrong(held)
    for number in range(1, _N_ITER + 1):
        estimates = mixed.with_demixing(reordered(true, held))
        orders = proposed_orders(swapper, estimates, number, rng)
        held = min([held, *(reordered(held, order) for order in orders)], key=_n_wrong)
    require(
        _n_wrong(held) <= n_swapped // 4,
        f"of {n_swapped} swapped bins at the top, its best proposals in {_N_ITER} iterations leave "
        f"{_n_wrong(held)} swapped",
    )


def _n_wrong(held: IndexArray) -> int:
    """Count the bins whose order is not the commonest."""
    return len(held) - int(np.unique(held, axis=0, return_counts=True)[1].max())


def work_together(model: SourceModel, swapper: Swapper, example: Example) -> None:
    """The filters stay invertible and, if the model promises so, the cost does not rise."""
    shown, estimates = as_in_the_loop(model, example)
    rng = example.rng()
    trials = SwapTrials(swapper, VCD(), None, rng)
    run = alternate(
        estimates, shown, VCD(), rng=rng, n_iter=_N_ITER_PAIRED, track_cost=True, revise=trials
    )
    require_demixing(run.estimates.demixing, estimates.demixing.shape)
    for number, ends in enumerate(pairwise(run.costs if model.descends else ()), 1):
        require_no_rise(*ends, estimates.mixture.size, f"iteration {number}")


def _first_proposals(swapper: Swapper, estimates: Estimates, example: Example) -> list[IndexArray]:
    rng = example.rng()
    for number in range(1, _N_ITER + 1):
        try:
            if orders := list(proposed_orders(swapper, estimates, number, rng)):
                return orders
        except InputError as error:
            if is_refusal(error) or error.__cause__:
                raise
            raise Violation(str(error)) from error
    return []
