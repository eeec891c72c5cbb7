"""Whether a source model is of any use: a step that does nothing keeps every other promise."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import RealArray
from ..core.estimates import Estimates
from ..core.parts import SourceModel
from .assertions import Remark, Violation, require
from .contents import arrays_in
from .example import Example
from .problems import Known

_ROUNDS, _STEPS_A_ROUND = 30, 10
_AGREEMENT = 0.25  # between two fits, in the logarithm of their weights


def makes_progress(model: SourceModel, example: Example) -> None:
    """Fit sources whose power has rank one exactly, starting from them and from their mixture."""
    known = Known.of(example, 100)
    known = replace(known, sources=np.sqrt(known.variances) * np.exp(1j * np.angle(known.sources)))
    mixed = known.estimates(example)
    clean = mixed.with_demixing(np.linalg.inv(known.mixing))

    late, early = model.init(clean, example.rng()), model.init(mixed, example.rng(1))
    if _has_parameters(model, [late, early], clean):
        if type(model).step is SourceModel.step and _is_settled_by_init(model, clean, example):
            _require_following(model, late, clean, known)
            raise Remark("it has no step, so its state never follows the estimates")
        first, early = model.cost(early, clean), _fitted(model, late, early, clean)
        gain = (first - model.cost(early, clean)) / known.sources.size
        require(gain > 1e-6, "its steps do not lower the cost, on sources that it should fit")
    _require_following(model, early, clean, known)


def _has_parameters(model: SourceModel, states: list[Any], estimates: Estimates) -> bool:
    """A state may also hold mere constants, such as a penalty."""
    costs = [model.cost(state, estimates) for state in states]
    for n, state in enumerate(states):
        if penalty := model.precision(state, estimates).penalty:
            costs[n] -= penalty.cost(estimates.demixing)
    by_frame = any(
        array.dtype.kind == "f" and estimates.shape[2] in array.shape
        for array in arrays_in(states[0])
    )
    return not np.isclose(costs[0], costs[1], rtol=1e-9) or by_frame


def _is_settled_by_init(model: SourceModel, estimates: Estimates, example: Example) -> bool:
    costs = {model.cost(model.init(estimates, example.rng(n)), estimates) for n in range(2)}
    return len(costs) == 1


def _fitted(model: SourceModel, one: Any, other: Any, estimates: Estimates) -> Any:
    """Step two states until they agree. Whatever is never stepped keeps them apart."""
    for _ in range(_ROUNDS):
        for _ in range(_STEPS_A_ROUND):
            one, other = model.step(one, estimates), model.step(other, estimates)
        difference = _log_weights(model, one, estimates) - _log_weights(model, other, estimates)
        gaps = np.array([difference.mean(axis=axis).std(axis=1) for axis in (1, 2)])
        if gaps.max() < _AGREEMENT:
            return other
    axis, source = np.unravel_index(gaps.argmax(), gaps.shape)
    raise Violation(
        f"after {_ROUNDS * _STEPS_A_ROUND} steps on sources that it should fit, the weights of "
        f"source {source} over the {('frames', 'bins')[axis]} still depend on the first state: "
        "does step() improve every parameter, from the estimates that it is given?"
    )


def _require_following(model: SourceModel, state: Any, estimates: Estimates, known: Known) -> None:
    """Weights that are the same in all frames cannot tell sources apart."""
    precision = model.precision(state, estimates)
    if precision.penalty:  # which can
        return
    courses = _log_weights(model, state, estimates).mean(axis=1)
    for n, (course, truth) in enumerate(zip(courses, known.variances[:, 0], strict=True)):
        loud = truth > truth.mean()
        require(
            abs(course[loud].mean() - course[~loud].mean()) > 1e-6,
            f"source {n} has the same weights whether it is loud or quiet",
        )


def _log_weights(model: SourceModel, state: Any, estimates: Estimates) -> RealArray:
    return np.log(model.precision(state, estimates).weights)
