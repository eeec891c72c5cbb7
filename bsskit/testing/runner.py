"""Choosing the checks for a part, and running each under Hypothesis."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import hypothesis
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable, UnsatisfiedAssumption

from ..core.errors import InputError, check_integer
from ..core.parts import (
    DemixUpdater,
    Mixer,
    Part,
    Renderer,
    Scaling,
    SourceModel,
    Start,
    guarantees_descent,
)
from ..registry.catalogue import create, describe, kind_of, registered
from . import models, others, renderers, strategies, updaters
from .assertions import Violation
from .example import Example

Check = Callable[[Any, Example], None]


class CheckFailure(AssertionError):
    """A part failed a check. ``example`` is the simplest problem found on which it does."""

    def __init__(self, check: str, reason: str, example: Example | None) -> None:
        super().__init__(check, reason, example)
        self.check, self.reason, self.example = check, reason, example

    def __str__(self) -> str:
        where = f"\nsmallest example: {self.example}" if self.example else ""
        return f"{self.check}: {self.reason}{where}"


def check(
    part: Part | st.SearchStrategy[Part],
    *,
    examples: int = 50,
    seed: int = 0,
    replay: str | None = None,
    passed: Callable[[str], object] | None = None,
) -> None:
    """Raise `CheckFailure` unless a part keeps its promises, alone and with its counterparts.

    A strategy of parts tries many settings. ``replay`` runs one example, as a failure printed it.
    ``passed`` is told the name of each check that holds.
    """
    parts = _strategy(part)
    sample = (
        hypothesis.find(parts, lambda _: True, settings=_settings(10)) if parts is part else part
    )
    if not isinstance(sample, Part):
        raise InputError(f"check() takes a part, such as MyModel(), not {sample!r}")
    for name, function in _checks(sample):
        _run(name, function, parts, examples, seed, replay)
        if passed:
            passed(name)


def check_pairing(
    model: SourceModel | st.SearchStrategy[SourceModel],
    updater: DemixUpdater | st.SearchStrategy[DemixUpdater],
    *,
    guard: bool = False,
    examples: int = 50,
    seed: int = 0,
    replay: str | None = None,
) -> None:
    """Raise `CheckFailure` unless the loop stays finite and, where that is promised, descends."""

    def function(pair: tuple[SourceModel, DemixUpdater], example: Example) -> None:
        updaters.loop_keeps_its_guarantee(*pair, guard, example)

    pairs = st.tuples(_strategy(model), _strategy(updater))
    _run("the loop keeps its guarantee", function, pairs, examples, seed, replay)


def _checks(part: Part) -> Iterator[tuple[str, Check]]:
    functions: list[Check] = []
    if isinstance(part, SourceModel):
        functions += [models.inputs_are_not_modified, models.reproduces_and_pickles]
        functions += [models.precision_is_positive_definite, models.precision_touches_the_cost]
        if part.descends:
            functions += [
                models.precision_bounds_the_cost,
                models.source_steps_never_raise_the_cost,
            ]
    elif isinstance(part, DemixUpdater):
        functions += [updaters.inputs_are_not_modified, updaters.reproduces_and_pickles]
        functions += [updaters.output_is_finite_and_invertible]
        if part.descends or part.descends_coupled:
            functions += [updaters.steps_never_raise_the_bound]
        functions += [updaters.makes_progress]
    elif isinstance(part, Start):
        functions += [others.start_is_finite_and_invertible, others.start_reproduces_and_pickles]
    elif isinstance(part, Scaling):
        functions += [
            others.gains_are_finite,
            others.gains_undo_any_scale,
            others.scaling_reproduces_and_pickles,
        ]
    elif isinstance(part, Renderer):
        functions += [renderers.output_is_finite, renderers.reproduces_and_pickles]
    elif isinstance(part, Mixer):
        functions += [others.images_sum_to_the_mixture, others.mixer_reproduces_and_pickles]
    yield from ((function.__name__.replace("_", " "), function) for function in functions)

    if other_kind := {"model": "updater", "updater": "model"}.get(kind_of(type(part))):
        for name in registered(other_kind):
            try:
                counterpart = create(other_kind, name)
            except InputError:  # it has a setting without a default
                continue
            yield f"with the {other_kind} {name}", partial(_in_the_loop, counterpart)


def _in_the_loop(counterpart: Any, part: Any, example: Example) -> None:
    model, updater = (part, counterpart) if isinstance(part, SourceModel) else (counterpart, part)
    updaters.loop_keeps_its_guarantee(model, updater, False, example)
    if not guarantees_descent(model, updater):
        updaters.loop_keeps_its_guarantee(model, updater, True, example)


def _run(
    name: str,
    function: Check,
    parts: st.SearchStrategy[Any],
    n_examples: int,
    seed: int,
    replay: str | None,
) -> None:
    problems = strategies.examples() if replay is None else st.just(Example.parse(replay))
    failures: list[tuple[Any, Example, Exception]] = []

    @hypothesis.seed(check_integer("seed", seed, 0))
    @_settings(check_integer("examples", n_examples, 1))
    @hypothesis.given(parts, problems)
    def test(part: Any, example: Example) -> None:
        try:
            function(part, example)
        except UnsatisfiedAssumption:
            raise
        except Exception as error:
            failures.append((part, example, error))
            raise

    try:
        test()
    except Unsatisfiable:
        raise CheckFailure(name, "the part refused every example", None) from None
    except Exception:
        if not failures:
            raise
        part, example, error = failures[-1]  # Hypothesis ends on the simplest
        reason = str(error) if isinstance(error, Violation) else f"{type(error).__name__}: {error}"
        who = " with ".join(map(describe, part if isinstance(part, tuple) else [part]))
        raise CheckFailure(name, f"{reason} ({who})", example) from error


def _strategy(value: Any) -> st.SearchStrategy[Any]:
    return value if isinstance(value, st.SearchStrategy) else st.just(value)


def _settings(n_examples: int) -> hypothesis.settings:
    return hypothesis.settings(
        max_examples=n_examples,
        database=None,
        deadline=None,  # the first example may wait for the compiler
        derandomize=False,
        report_multiple_bugs=False,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
