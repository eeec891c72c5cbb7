"""The one loop: source step, demixing steps, cost, callback."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from .arrays import ComplexArray, MaskArray, RealArray, complex_array
from .errors import InputError
from .estimates import Estimates, log_determinants
from .parts import DemixUpdater, SourceModel
from .precision import Precision, packed

# Where a source falls exactly silent, the cost falls for ever as its filter grows. Past this gain,
# on a mixture of unit power, rounding errors would rival the models' floor.
_LARGEST_GAIN = 1e8


@dataclass(frozen=True, eq=False)
class Iteration:
    """What a callback is told after each iteration."""

    number: int  # from 1
    n_iter: int
    cost: float | None  # None unless the cost is tracked


@dataclass(frozen=True, eq=False)
class Run:
    demixing: ComplexArray
    costs: RealArray
    guard_share: float


def alternate(
    mixture: ComplexArray,
    demixing: ComplexArray,
    model: SourceModel,
    updater: DemixUpdater,
    *,
    rng: np.random.Generator,
    n_iter: int,
    demix_steps: int = 1,
    model_steps: int = 0,
    fallback: DemixUpdater | None = None,
    track_cost: bool = False,
    callback: Callable[[Iteration], object] | None = None,
) -> Run:
    """Fit the model and the demixing matrices in turn. A ``fallback`` guards the steps."""
    estimates = Estimates(demixing, mixture)
    with blaming(model):
        state = model.init(estimates, rng)
        for _ in range(model_steps):
            state = model.step(state, estimates)
    costs = [total_cost(model, state, estimates)] if track_cost else []
    guarded: list[float] = []

    for number in range(1, n_iter + 1):
        with blaming(model):
            state = model.step(state, estimates)
        for _ in range(demix_steps):
            with blaming(model):
                precision = model.precision(state, estimates)
            if not guarded:  # once is cheap, and shows a model that is plainly wrong
                _check_precision(model, precision)
            demixing, share = demixing_step(estimates, precision, updater, fallback)
            estimates = Estimates(demixing, estimates.mixture)
            guarded.append(share)
        if track_cost:
            costs.append(total_cost(model, state, estimates))
        if callback:
            callback(Iteration(number, n_iter, costs[-1] if costs else None))

    if not np.isfinite(log_determinants(estimates.demixing)).all():
        raise InputError(f"{updater!r} made the demixing singular; guard=True replaces such steps")
    return Run(estimates.demixing, np.array(costs), float(np.mean(guarded or 0)))


def total_cost(model: SourceModel, state: object, estimates: Estimates) -> float:
    """L: the model's share, less J Σ log |det W|²."""
    with blaming(model):
        share = float(model.cost(state, estimates))
    if not math.isfinite(share):
        raise InputError(f"{model!r} gave a cost of {share}; `bsskit check` may show why")
    return share - estimates.shape[2] * float(log_determinants(estimates.demixing).sum())


def demixing_step(
    estimates: Estimates, precision: Precision, updater: DemixUpdater, fallback: DemixUpdater | None
) -> tuple[ComplexArray, float]:
    """Return the next matrices, and the share of the blocks in which the fallback stepped in."""
    W, x = estimates.demixing, estimates.mixture
    with blaming(updater):
        proposal = complex_array(updater.step(W.copy(), x, precision))
    if proposal.shape != W.shape:
        raise InputError(f"{updater!r} returned shape {proposal.shape} for demixing of {W.shape}")

    share = 0.0
    if fallback:
        before = precision.bound(W, x)
        rounding = 1e-12 * (abs(before) + W.shape[1] * x.shape[2])
        rises = ~(precision.bound(proposal, x) <= before + rounding)
        if share := float(rises.mean()):
            proposal = _by_block(rises, precision, fallback.step(W, x, precision), proposal)

    if not abs(proposal.view(np.float64)).max() < _LARGEST_GAIN:
        if not np.isfinite(proposal).all():
            raise InputError(f"{updater!r} gave NaN or infinity; guard=True replaces such steps")
        gains = np.maximum.reduceat(abs(proposal).max(axis=(1, 2)), precision.edges[:-1])
        proposal = _by_block(gains > _LARGEST_GAIN, precision, W, proposal)
    return proposal, share


def _check_precision(model: SourceModel, precision: object) -> None:
    if not isinstance(precision, Precision):
        raise InputError(f"{model!r} must return a Precision, not {type(precision).__name__}")
    partition, entries, pi = packed(precision, precision.shape)
    diagonal = entries.take(partition.diagonal, axis=1) if precision.coupled else entries
    if not all(values.min() > 0 and values.max() < math.inf for values in (diagonal, pi)):
        raise InputError(f"{model!r} gave a precision that is not positive and finite")


def _by_block(
    chosen: MaskArray, precision: Precision, yes: ComplexArray, no: ComplexArray
) -> ComplexArray:
    return np.where(np.repeat(chosen, np.diff(precision.edges))[:, None, None], yes, no)


@contextmanager
def blaming(part: object) -> Iterator[None]:
    """Name the part whose linear algebra failed."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise InputError(f"{part!r} failed on this recording: {error}") from error
