"""Checks of a model and an updater together."""

import numpy as np

from ..core.loop import total_cost
from ..core.parts import DemixUpdater, SourceModel, guarantees_descent
from ..core.stepper import Stepper
from ..core.taps import DelayedObservations, TapStepper, may_hold_the_mixture
from ..parts.updaters.vcd import VCD
from .assertions import require_demixing, require_no_rise
from .example import Example
from .problems import as_in_the_loop

_PLAIN, _WITH_TAPS = ("source", "demixing", "demixing"), ("source", "tap", "demixing")


def loop_keeps_its_guarantee(
    model: SourceModel, updater: DemixUpdater, guard: bool, example: Example
) -> None:
    """The cost is finite after every step and, if the promises say so, no higher."""
    fallback = VCD() if guard else None
    descends = guarantees_descent(model, fallback or updater)
    model, estimates = as_in_the_loop(model, example)
    state = model.init(estimates, example.rng())
    stepper = Stepper(updater, fallback, estimates, example.rng(7))
    cost, shape = total_cost(model, state, estimates), estimates.demixing.shape
    x, n_frames = estimates.mixture, estimates.shape[2]
    # A Separator refuses taps that have too few frames to learn from.
    last: list[tuple[str, ...]] = [_WITH_TAPS] * 2 if n_frames > 2 * len(x) else [_PLAIN]
    taps = TapStepper(DelayedObservations(x, np.arange(n_frames), delay=1, n_taps=1), x)
    for number, kinds in enumerate([_PLAIN] * 3 + last, 1):
        for kind in kinds:
            if kind == "source":
                state = model.step(state, estimates)
            elif kind == "tap":
                if descends and may_hold_the_mixture(updater) and estimates.mixture is x:
                    stepper = Stepper(updater, VCD(), estimates, example.rng(7))
                estimates = taps.step(estimates, model.precision(state, estimates))
            else:
                precision = model.precision(state, estimates)
                stepper.check_fit(precision, model)
                estimates = stepper.step(estimates, precision)
                require_demixing(estimates.demixing, shape)
            before, cost = cost, total_cost(model, state, estimates)
            if descends:
                step = f"a {kind} step of iteration {number}" + ", with taps," * ("tap" in kinds)
                require_no_rise(before, cost, x.size, step)


def work_together(model: SourceModel, updater: DemixUpdater, example: Example) -> None:
    """Guarded where nothing else promises descent; on a hard example, unguarded as well."""
    shown, estimates = as_in_the_loop(model, example)
    penalty = shown.precision(shown.init(estimates, example.rng()), estimates).penalty
    is_allowed = penalty is None or updater.respects(penalty)
    is_promised = is_allowed and guarantees_descent(model, updater)
    if is_promised or (is_allowed and not example.delivered):
        loop_keeps_its_guarantee(model, updater, False, example)
    if not is_promised:
        loop_keeps_its_guarantee(model, updater, True, example)
