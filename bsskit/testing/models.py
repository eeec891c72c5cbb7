"""Checks of a source model."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.arrays import ComplexArray, identity_demixing
from ..core.estimates import Estimates
from ..core.parts import SourceModel
from ..core.precision import Precision
from .assertions import ROUNDING, require, require_no_rise, require_reproducible, unmodified
from .example import Example, complex_noise, random_demixing


def precision_is_positive_definite(model: SourceModel, example: Example) -> None:
    for state, estimates in _states(model, example):
        require(np.isfinite(model.cost(state, estimates)), "the cost is not finite")
        precision = model.precision(state, estimates)
        require(isinstance(precision, Precision), "precision() must return a bsskit.Precision")
        require(
            precision.shape == estimates.shape,
            f"its shape is {precision.shape}, not {estimates.shape}",
        )
        require(model.coupled or not precision.coupled, "it couples bins, so set `coupled = True`")
        for block in precision.blocks():  # Hermitian, or Precision would have refused it
            require(np.isfinite(block).all(), "the precision has NaN or infinity")
            diagonal = np.einsum("njii->nji", block).real
            require((diagonal > 0).all(), "the precision's diagonal is not positive")
            unit = block / np.sqrt(diagonal)[..., None] / np.sqrt(diagonal)[..., None, :]
            require((np.linalg.eigvalsh(unit) > 0).all(), "the precision is not positive definite")


def inputs_are_not_modified(model: SourceModel, example: Example) -> None:
    estimates = Estimates(example.demixing(), example.mixture())
    views = {
        name: getattr(estimates, name)
        for name in ("mixture", "demixing", "values", "power", "energy")
    }
    with unmodified(**{f"array estimates.{name}": view for name, view in views.items()}):
        state = model.init(estimates, example.rng())
        for _ in range(2):
            with unmodified(state=state):
                model.cost(state, estimates)
                model.precision(state, estimates)
                state = model.step(state, estimates)


def reproduces_and_pickles(model: SourceModel, example: Example) -> None:
    def run(part: SourceModel) -> list[Any]:
        estimates = Estimates(example.demixing(), example.mixture())
        state = part.step(part.init(estimates, example.rng()), estimates)
        return [part.cost(state, estimates), *part.precision(state, estimates).blocks()]

    require_reproducible(model, run)


def precision_touches_the_cost(model: SourceModel, example: Example) -> None:
    """Both must change at the same rate when each block gets a little louder or quieter."""
    rng, step = example.rng(5), 1e-3
    for state, estimates in _states(model, example):
        y, precision = estimates.values, model.precision(state, estimates)
        sizes = np.diff(precision.edges)
        change = step * np.repeat(
            rng.uniform(-1, 1, (len(y), len(sizes), y.shape[2])), sizes, axis=1
        )
        up, down = _exactly(y * (1 + change)), _exactly(y * (1 - change))
        by_cost = model.cost(state, up) - model.cost(state, down)
        by_bound = (precision.quadratic(up) - precision.quadratic(down)).sum()
        slack = 1e-3 * step * precision.quadratic(estimates).sum()
        slack += ROUNDING * (abs(model.cost(state, estimates)) + y.size)
        require(
            abs(by_cost - by_bound) <= slack,
            f"a change of gain moved the cost by {by_cost:.6g} but Σ yᴴ P y by {by_bound:.6g}",
        )


def precision_bounds_the_cost(model: SourceModel, example: Example) -> None:
    rng = example.rng(5)
    for state, estimates in _states(model, example):
        y, precision = estimates.values, model.precision(state, estimates)
        cost, quadratic = model.cost(state, estimates), precision.quadratic(estimates).sum()
        for change in _changes(y, rng):
            moved = _exactly(y + change)
            bound = cost + precision.quadratic(moved).sum() - quadratic
            actual = model.cost(state, moved)
            require(
                actual <= bound + ROUNDING * (abs(cost) + abs(bound) + quadratic + y.size),
                f"at other estimates the cost, {actual:.10g}, is above the bound, {bound:.10g}",
            )


def source_steps_never_raise_the_cost(model: SourceModel, example: Example) -> None:
    estimates = Estimates(example.demixing(), example.mixture())
    state = model.init(estimates, example.rng())
    for number in range(1, 13):
        before, state = model.cost(state, estimates), model.step(state, estimates)
        require_no_rise(
            before, model.cost(state, estimates), estimates.mixture.size, f"step {number}"
        )


def _states(model: SourceModel, example: Example) -> Iterator[tuple[Any, Estimates]]:
    """A fresh state, a fitted one, and that one after the estimates have moved on."""
    estimates = Estimates(example.demixing(), example.mixture())
    state = model.init(estimates, example.rng())
    yield state, estimates
    for _ in range(3):
        state = model.step(state, estimates)
    yield state, estimates
    turn = random_demixing(example.rng(6), example.n_bins, example.n_channels)
    yield state, Estimates(turn @ estimates.demixing, estimates.mixture)


def _changes(y: ComplexArray, rng: np.random.Generator) -> Iterator[ComplexArray]:
    """Small ones test the slope, large ones the curvature. Each is tried in both directions."""
    for size in 1e-3, 0.1, 1.0, 10.0:
        for direction in y, y * complex_noise(rng, *y.shape):
            yield size * direction
            yield -size * direction


def _exactly(y: ComplexArray) -> Estimates:
    return Estimates(identity_demixing(y.shape[1], len(y)), y)
