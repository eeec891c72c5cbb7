"""The one loop: source step, demixing steps, cost, callback."""

import math
from collections.abc import Callable, Sequence
from dataclasses import InitVar, dataclass
from typing import Any

import numpy as np

from .blame import blaming, check_precision
from .errors import InputError
from .estimates import Estimates, log_determinants
from .parts import DemixUpdater, SourceModel
from .precision import Precision, rounded
from .stepper import Stepper

Step = Callable[[Estimates, Precision], Estimates]  # lowers the bound


@dataclass(frozen=True, eq=False)
class Iteration:
    """What a callback is told after each iteration. It ends the run by raising StopIteration."""

    number: int  # from 1
    n_iter: int
    cost: float | None  # None unless the cost is tracked
    finish: InitVar[Callable[[], Any] | None] = None  # no field, so that `asdict` suits a log

    def __post_init__(self, finish: Callable[[], Any] | None) -> None:
        object.__setattr__(self, "_finish", finish)

    def result(self) -> Any:
        """Return the `Result` that the run would have if it ended here."""
        finish = vars(self).get("_finish")
        if finish is None:
            raise InputError("only an Iteration that comes straight from a run has a result")
        return finish()

    def __reduce__(self) -> tuple[Any, ...]:
        return Iteration, (self.number, self.n_iter, self.cost)


@dataclass(frozen=True, eq=False)
class Run:
    """Where the loop stands."""

    n_done: int
    estimates: Estimates
    state: Any  # the model's
    costs: tuple[float, ...]
    guard_share: float


def alternate(
    estimates: Estimates,
    model: SourceModel,
    updater: DemixUpdater,
    *,
    rng: np.random.Generator,
    n_iter: int,
    demix_steps: int = 1,
    model_steps: int = 0,
    more_steps: Sequence[Step] = (),
    fallback: DemixUpdater | None = None,
    track_cost: bool = False,
    callback: Callable[[Run], object] | None = None,
) -> Run:
    """Fit the model and the demixing matrices in turn.

    A ``fallback`` guards the demixing steps, and ``more_steps`` follow them in each iteration.
    """
    with blaming(model):
        state = model.init(estimates, rng)
        for _ in range(model_steps):
            state = model.step(state, estimates)
    stepper = Stepper(updater, fallback, estimates, rng)
    costs = [total_cost(model, state, estimates)] if track_cost else []

    number = 0
    for number in range(1, n_iter + 1):
        with blaming(model):
            state = model.step(state, estimates)
        for place, step in enumerate([*[stepper.step] * demix_steps, *more_steps]):
            with blaming(model):
                precision = model.precision(state, estimates)
            if (number, place) == (1, 0):  # once is cheap, and shows a plainly wrong model
                check_precision(model, precision, estimates.shape)
            stepper.check_fit(precision, model)
            estimates = step(estimates, rounded(precision, estimates.dtype))
        if track_cost:
            costs.append(total_cost(model, state, estimates))
        if callback:
            try:
                callback(Run(number, estimates, state, tuple(costs), stepper.guard_share))
            except StopIteration:
                break

    if not np.isfinite(log_determinants(estimates.demixing)).all():
        raise InputError(f"{updater!r} made the demixing singular; guard=True replaces such steps")
    return Run(number, estimates, state, tuple(costs), stepper.guard_share)


def total_cost(model: SourceModel, state: object, estimates: Estimates) -> float:
    """L: the model's share, less J Σ log |det W|²."""
    with blaming(model):
        share = float(model.cost(state, estimates))
    if not math.isfinite(share):
        raise InputError(f"{model!r} gave a cost of {share}; `bsskit check` may show why")
    return share - estimates.shape[2] * float(log_determinants(estimates.demixing).sum())
