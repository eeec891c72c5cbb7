"""The one loop: source step, demixing or spatial steps, cost, callback."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import InitVar, dataclass
from typing import Any

import numpy as np

from .attribution import attributing_errors, check_precision, checked_cost
from .errors import InputError, option
from .estimates import Estimates, log_determinants
from .parts import DemixUpdater, SourceModel
from .precision import Precision, rounded
from .stepper import Stepper

Step = Callable[[Estimates, Precision], Estimates]  # a step that lowers the bound
# After the iteration of this number, it may give a state and estimates of a lower cost.
Revision = Callable[[SourceModel, Any, Estimates, int], tuple[Any, Estimates] | None]

_NO_STATE = object()  # a model's own state may be None


@dataclass(frozen=True, eq=False)
class Iteration:
    """What a callback is told after each iteration. It ends the run by raising StopIteration.

    Attributes:
        number: The number of this iteration, counted from 1.
        n_iter: How many iterations are planned.
        cost: The cost after this iteration, or None if it is not tracked.
        finish: The function behind `result`.
    """

    number: int
    n_iter: int
    cost: float | None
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
    """The state of the loop after some iterations."""

    n_done: int
    estimates: Estimates
    state: Any  # the source model's
    costs: tuple[float, ...]
    guard_share: float


class SpatialUpdate(ABC):
    """The half of each iteration that updates the demixing matrices or the spatial model."""

    guard_share = 0.0

    @abstractmethod
    def proposals(self) -> Iterator[Estimates]:
        """Yield the estimates that the source model may fit next, in the order in which to try."""

    @abstractmethod
    def begin(self, model: SourceModel, state: object, estimates: Estimates) -> None:
        """Take note of the source model's first state."""

    def accepts(self, model: SourceModel, state: object, estimates: Estimates) -> bool:
        """Tell whether to keep the source model's step on a proposal. The last is always kept."""
        return True

    @abstractmethod
    def step(self, model: SourceModel, state: object, estimates: Estimates) -> Estimates: ...

    def revised(
        self, model: SourceModel, state: object, estimates: Estimates, number: int
    ) -> tuple[Any, Estimates]:
        """Return the state and the estimates with which the iteration ends."""
        return state, estimates

    @abstractmethod
    def cost(self, model: SourceModel, state: object, estimates: Estimates) -> float: ...


def iterate(
    model: SourceModel,
    spatial: SpatialUpdate,
    *,
    rng: np.random.Generator,
    n_iter: int,
    state: Any = _NO_STATE,
    model_steps: int = 0,
    track_cost: bool = False,
    callback: Callable[[Run], object] | None = None,
) -> Run:
    """Update the source model and the spatial parameters in turn, perhaps from a ``state``."""
    estimates = next(spatial.proposals())
    with attributing_errors(model):
        state = model.init(estimates, rng) if state is _NO_STATE else state
        for _ in range(model_steps):
            state = model.step(state, estimates)
    spatial.begin(model, state, estimates)
    costs = [spatial.cost(model, state, estimates)] if track_cost else []

    number = 0
    for number in range(1, n_iter + 1):
        before = state
        for estimates in spatial.proposals():
            with attributing_errors(model):
                state = model.step(before, estimates)
            if spatial.accepts(model, state, estimates):
                break
        del before  # a state may be large
        estimates = spatial.step(model, state, estimates)
        state, estimates = spatial.revised(model, state, estimates, number)
        if track_cost:
            costs.append(spatial.cost(model, state, estimates))
        if callback:
            try:
                callback(Run(number, estimates, state, tuple(costs), spatial.guard_share))
            except StopIteration:
                break
    return Run(number, estimates, state, tuple(costs), spatial.guard_share)


@dataclass
class _DemixingUpdate(SpatialUpdate):
    estimates: Estimates
    updater: DemixUpdater
    fallback: DemixUpdater | None
    n_steps: int
    more_steps: Sequence[Step]
    revise: Revision | None
    rng: np.random.Generator

    def proposals(self) -> Iterator[Estimates]:
        yield self.estimates

    def begin(self, model: SourceModel, state: object, estimates: Estimates) -> None:
        self._stepper = Stepper(self.updater, self.fallback, estimates, self.rng)
        self._is_checked = False

    def step(self, model: SourceModel, state: object, estimates: Estimates) -> Estimates:
        for step in *[self._stepper.step] * self.n_steps, *self.more_steps:
            with attributing_errors(model):
                precision = model.precision(state, estimates)
            if not self._is_checked:  # once is cheap, and shows a plainly wrong model
                check_precision(model, precision, estimates.shape)
                self._is_checked = True
            self._stepper.check_fit(precision, model)
            estimates = step(estimates, rounded(precision, estimates.dtype))
        self.estimates, self.guard_share = estimates, self._stepper.guard_share
        return estimates

    def revised(
        self, model: SourceModel, state: object, estimates: Estimates, number: int
    ) -> tuple[Any, Estimates]:
        if self.revise and (better := self.revise(model, state, estimates, number)):
            state, self.estimates = better
            self._stepper.restart(self.estimates, self.rng)
        return state, self.estimates

    def cost(self, model: SourceModel, state: object, estimates: Estimates) -> float:
        return total_cost(model, state, estimates)


def alternate(
    estimates: Estimates,
    model: SourceModel,
    updater: DemixUpdater,
    *,
    rng: np.random.Generator,
    demix_steps: int = 1,
    more_steps: Sequence[Step] = (),
    revise: Revision | None = None,
    fallback: DemixUpdater | None = None,
    **settings: Any,
) -> Run:
    """Run `iterate` with demixing matrices as the spatial parameters.

    A ``fallback`` guards the demixing steps. In each iteration ``more_steps`` follow them, and
    then ``revise``.
    """
    spatial = _DemixingUpdate(estimates, updater, fallback, demix_steps, more_steps, revise, rng)
    run = iterate(model, spatial, rng=rng, **settings)
    if not np.isfinite(log_determinants(run.estimates.demixing)).all():
        raise InputError(
            f"{updater!r} made the demixing singular; "
            f"{option('guard=True', '--guard')} replaces such steps"
        )
    return run


def total_cost(model: SourceModel, state: object, estimates: Estimates) -> float:
    """Return L: the source model's cost, less J Σ log |det W|²."""
    log_det = float(log_determinants(estimates.demixing).sum())
    return checked_cost(model, state, estimates) - estimates.shape[2] * log_det
