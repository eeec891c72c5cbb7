"""Checks of a demixing updater, alone and in the loop with a model."""

from dataclasses import replace

from ..core.estimates import Estimates
from ..core.loop import total_cost
from ..core.parts import DemixUpdater, SourceModel, guarantees_descent
from ..core.stepper import Stepper
from ..updaters.vcd import VCD
from .assertions import require, require_demixing, require_no_rise, require_reproducible, unmodified
from .example import Example


def output_is_finite_and_invertible(updater: DemixUpdater, example: Example) -> None:
    W, x = example.demixing(), example.mixture()
    for coupled in False, True:
        require_demixing(updater.step(W.copy(), x, example.precision(coupled=coupled)), W.shape)


def inputs_are_not_modified(updater: DemixUpdater, example: Example) -> None:
    W, x, precision = example.demixing(), example.mixture(), example.precision(coupled=True)
    with unmodified(demixing=W, mixture=x, precision=precision):
        updater.step(W, x, precision)


def reproduces_and_pickles(updater: DemixUpdater, example: Example) -> None:
    x, precision = example.mixture(), example.precision(coupled=True)
    require_reproducible(updater, lambda part: [part.step(example.demixing(), x, precision)])


def steps_never_raise_the_bound(updater: DemixUpdater, example: Example) -> None:
    for coupled in [False, True] if updater.descends_coupled else [False]:
        W, x, precision = example.demixing(), example.mixture(), example.precision(coupled=coupled)
        for number in range(1, 7):
            before, W = precision.bound(W, x).sum(), updater.step(W, x, precision)
            step = f"step {number}, on {'coupled' if coupled else 'uncoupled'} bins,"
            require_no_rise(before, precision.bound(W, x).sum(), x.size, step)


def makes_progress(updater: DemixUpdater, example: Example) -> None:
    """On an easy problem, since standing still passes every other check."""
    easy = replace(
        Example(), n_channels=example.n_channels, n_bins=2, n_frames=60, seed=example.seed
    )
    W, x, precision = easy.demixing(), easy.mixture(), easy.precision(coupled=False)
    first = precision.bound(W, x).sum()
    for _ in range(10):
        W = updater.step(W, x, precision)
    require(precision.bound(W, x).sum() < first - 1e-3, "ten steps did not lower the bound")


def loop_keeps_its_guarantee(
    model: SourceModel, updater: DemixUpdater, guard: bool, example: Example
) -> None:
    """The cost is finite after every half step and, if the promises say so, no higher."""
    fallback = VCD() if guard else None
    descends = guarantees_descent(model, fallback or updater)
    estimates = Estimates(example.demixing(), example.mixture())
    state = model.init(estimates, example.rng())
    stepper = Stepper(updater, fallback, estimates, example.rng(7))
    cost = total_cost(model, state, estimates)
    for number, half in enumerate(["source", "demixing", "demixing"] * 4):
        if half == "source":
            state = model.step(state, estimates)
        else:
            estimates = stepper.step(estimates, model.precision(state, estimates))
            require_demixing(estimates.demixing, example.demixing().shape)
        before, cost = cost, total_cost(model, state, estimates)
        if descends:
            require_no_rise(
                before,
                cost,
                estimates.mixture.size,
                f"a {half} step of iteration {number // 3 + 1}",
            )
