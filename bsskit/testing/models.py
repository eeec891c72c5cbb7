"""Checks of a source model's promises."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..core.arrays import ComplexArray, identity_demixing
from ..core.estimates import Estimates
from ..core.grid import subgrid
from ..core.parts import SourceModel
from ..core.precision import Precision
from .assertions import ROUNDING, Remark, require, require_no_rise, require_reproducible, unmodified
from .example import Example, complex_noise, random_demixing
from .problems import estimates_of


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
        require(np.isfinite(precision.weights).all(), "the precision has NaN or infinity")
        require((precision.weights > 0).all(), "the precision's diagonal is not positive")
        for block in precision.blocks() if precision.coupled else []:  # Hermitian by construction
            require(np.isfinite(block).all(), "the precision has NaN or infinity")
            diagonal = np.einsum("njii->nji", block).real
            unit = block / np.sqrt(diagonal)[..., None] / np.sqrt(diagonal)[..., None, :]
            require((np.linalg.eigvalsh(unit) > 0).all(), "the precision is not positive definite")
        if (order := model.source_order(state)) is not None:
            is_order = sorted(order) == list(range(estimates.shape[0]))
            require(is_order, f"source_order() must name each source once, not {order}")


def inputs_are_not_modified(model: SourceModel, example: Example) -> None:
    estimates = _estimates(model, example)
    views = {
        name: getattr(estimates, name)
        for name in ("mixture", "demixing", "values", "power", "energy", "heard", "grid")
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
        estimates = _estimates(part, example)
        state = part.step(part.init(estimates, example.rng()), estimates)
        precision = part.precision(state, estimates)
        return [part.cost(state, estimates), precision.weights, precision.apply(estimates.values)]

    require_reproducible(model, run)


def precision_touches_the_cost(model: SourceModel, example: Example) -> None:
    """Both must change at the same rate when the estimates move a little."""
    rng = example.rng(5)
    for state, estimates in _states(model, example):
        precision, cost = model.precision(state, estimates), model.cost(state, estimates)
        size = _bound(precision, estimates) + 0.01 * (abs(cost) + estimates.mixture.size)
        for move in _moves(estimates, precision, example, rng):
            # A long step suffers from curvature and a short one from rounding, so either may agree.
            for step in 1e-5, 1e-3:
                up, down = move(step), move(-step)
                by_cost = model.cost(state, up) - model.cost(state, down)
                by_bound = _bound(precision, up) - _bound(precision, down)
                if agree := abs(by_cost - by_bound) <= 1e-4 * step * size:
                    break
            require(
                agree,
                f"a small change moved the cost by {by_cost:.6g} but Σ yᴴ P y"
                f"{' and the penalty' if precision.penalty else ''} by {by_bound:.6g}",
            )


def precision_bounds_the_cost(model: SourceModel, example: Example) -> None:
    """Small moves test the slope, and large ones the curvature."""
    if not model.descends:  # with these settings
        return
    rng = example.rng(5)
    for state, estimates in _states(model, example):
        precision = model.precision(state, estimates)
        for move in _moves(estimates, precision, example, rng):
            cost, quadratic = model.cost(state, move(0)), _bound(precision, move(0))
            for moved in map(move, (1e-3, -1e-3, 0.1, -0.1, 0.99, -0.99, 10, -10)):
                bound, actual = (
                    cost + _bound(precision, moved) - quadratic,
                    model.cost(state, moved),
                )
                size = abs(cost) + abs(bound) + quadratic + moved.mixture.size
                require(
                    actual <= bound + ROUNDING * size,
                    f"at other estimates the cost, {actual:.10g}, is above the bound, {bound:.10g}",
                )


def source_steps_never_raise_the_cost(model: SourceModel, example: Example) -> None:
    if not model.descends:
        return
    estimates = _estimates(model, example)
    state = model.init(estimates, example.rng())
    for number in range(1, 16):
        if number == 13:
            estimates = _moved_on(estimates, example)
        before, state = model.cost(state, estimates), model.step(state, estimates)
        require_no_rise(
            before, model.cost(state, estimates), estimates.mixture.size, f"step {number}"
        )


def knows_its_neighbours(model: SourceModel, example: Example) -> None:
    """A model that minds the order of the frames, but not their times, takes them for a run."""
    estimates = _estimates(model, example)
    W, x, grid = estimates.demixing, estimates.mixture, estimates.grid

    def cost(seen: Estimates, stream: int = 0) -> float:
        return model.cost(model.step(model.init(seen, example.rng(stream)), seen), seen)

    order = example.rng(5).permutation(x.shape[2])
    shuffled = Estimates(W, x[..., order], grid=subgrid(grid, frames=order))
    in_order = Estimates(W, x, grid=grid)
    is_random = cost(in_order) != cost(in_order, stream=1)
    if not is_random and not np.isclose(cost(shuffled), cost(in_order), rtol=1e-6):
        raise Remark(
            "the cost depends on the order of the frames, which in a long recording are far "
            "apart: if it looks at neighbours, set `whole_grid = True`"
        )


def _estimates(model: SourceModel, example: Example) -> Estimates:
    return estimates_of(example, whole_grid=model.whole_grid)


def _states(model: SourceModel, example: Example) -> Iterator[tuple[Any, Estimates]]:
    """A fresh state, a fitted one, and that one after the estimates have moved on."""
    estimates = _estimates(model, example)
    state = model.init(estimates, example.rng())
    yield state, estimates
    for _ in range(3):
        state = model.step(state, estimates)
    yield state, estimates
    yield state, _moved_on(estimates, example)


def _moved_on(estimates: Estimates, example: Example) -> Estimates:
    turn = random_demixing(example.rng(6), *estimates.demixing.shape[:2])
    return estimates.with_demixing(turn @ estimates.demixing)


def _bound(precision: Precision, estimates: Estimates) -> float:
    penalty = precision.penalty.cost(estimates.demixing) if precision.penalty else 0
    return float(precision.quadratic(estimates).sum() + penalty)


def _moves(
    estimates: Estimates, precision: Precision, example: Example, rng: np.random.Generator
) -> Iterator[Callable[[float], Estimates]]:
    """Ways to move the estimates, each a function of how far.

    The loop moves only the filters. On a hard example, that would drown in rounding errors, so
    there each estimate moves on its own.
    """
    W, y, sizes = estimates.demixing, estimates.values, np.diff(precision.edges)

    def by_filters(direction: ComplexArray) -> Callable[[float], Estimates]:
        return lambda step: estimates.with_demixing(W + step * direction)

    def by_values(direction: ComplexArray) -> Callable[[float], Estimates]:
        identity, grid = identity_demixing(y.shape[1], len(y)), estimates.grid
        return lambda step: Estimates(identity, y + step * direction, grid=grid)

    if example.delivered:
        # Each estimate gets a part of the others that is as loud as itself.
        levels = np.sqrt(estimates.power.sum(axis=2)).T + 1e-100
        turn = complex_noise(rng, *W.shape) * levels[:, :, None] / levels[:, None]
        yield from map(by_filters, (W, W * complex_noise(rng, *W.shape[:2], 1), turn @ W))
    else:
        gains = rng.uniform(-1, 1, (len(y), len(sizes), y.shape[2]))
        by_block = y * np.repeat(gains, sizes, axis=1)
        yield from map(by_values, (y, by_block, y * complex_noise(rng, *y.shape)))
