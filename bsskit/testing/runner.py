"""The kit's two entry points."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import hypothesis
from hypothesis import strategies as st

from ..core.errors import InputError, check_integer
from ..core.limits import MAX_CHANNELS, MAX_RATE
from ..core.parts import DemixUpdater, Diarizer, Part, Renderer, SourceModel, SpatialModel
from ..core.registry.catalogue import as_part, describe
from ..parts.models.nmf import NMF
from ..parts.spatial.local_gaussian import LocalGaussian
from . import pairings, suites
from .assertions import Remark
from .example import MOST_BINS, Example
from .failures import CheckFailure, WarningNotes
from .strategies import varied
from .trials import NothingTaken, Sizes, Trials, find_sizes, settings

Tell = Callable[[str], object]
_LOG = logging.getLogger("bsskit")


def check(
    part: Part | st.SearchStrategy[Part],
    *,
    examples: int = 50,
    seed: int = 0,
    replay: str | None = None,
    strict: bool = False,
    n_channels: int | None = None,
    n_bins: int | None = None,
    rate: int | None = None,
    model: SourceModel | str | None = None,
    passed: Tell | None = None,
    noted: Tell = _LOG.warning,  # as a Python warning, it could fail the caller
    progress: Callable[[int], object] | None = None,
) -> None:
    """Test whether a part is of use and keeps its promises, also when paired with others.

    Each check first gets a few small examples, so that most faults show within seconds.

    Args:
        part: A part, whose settings are varied over the ranges that it declares, or a Hypothesis
            strategy of parts.
        examples: How many examples to draw for each check.
        seed: The seed from which they are drawn.
        replay: One example to run in their place, as a failure printed it.
        strict: Whether to add inputs that no Separator would deliver.
        n_channels: The number of channels, for a part that is tied to one.
        n_bins: The number of bins, for a part that is tied to one.
        rate: The sample rate in Hz, for a part that is tied to one.
        model: The source model or its spec, for a renderer that reads one model's state.
        passed: Is called with the name of each check that holds.
        noted: Is called with whatever else the author should know, such as NumPy's warnings.
        progress: Is called after each check, with the number of all checks.

    Raises:
        CheckFailure: If the part fails a check.
    """
    given = _strategy(part)
    sample = _sample(part)
    if not isinstance(sample, Part):
        raise InputError(f"check() takes a part, such as MyModel(), not {sample!r}")
    if model is not None and not isinstance(sample, Renderer):
        raise InputError("only a renderer is checked with a model of your choice")
    for name, value, low, high in [
        ("n_channels", n_channels, 2, MAX_CHANNELS),
        ("n_bins", n_bins, 1, MOST_BINS),
        ("rate", rate, 1, MAX_RATE),
    ]:
        if value is not None:
            check_integer(name, value, low, high)

    warnings = WarningNotes(noted)
    checks, sizes = _checks_and_sizes(sample, model, n_channels, n_bins, rate, noted, warnings)
    trials = Trials(examples, seed, replay, strict, sizes, warnings)
    drawn = given if given is part else varied(part)
    for each in checks:
        trials.glance(each, given if each.easy else drawn)
    checks += [*suites.pairing_checks(sample), *suites.single_precision_checks(sample)]
    for each in checks:
        try:
            trials.run(each, given if each.easy else drawn)
        except Remark as remark:
            noted(str(remark))
        except CheckFailure as failure:
            is_unmatched = isinstance(failure, NothingTaken) and each.name.startswith("with ")
            if not (each.foreign or is_unmatched):
                raise
            origin = f", from {each.foreign}" if each.foreign else ""
            noted(f"passed over the check {each.name}{origin}: {failure.reason}")
        else:
            if passed:
                passed(each.name)
        if progress:
            progress(len(checks))


def check_pairing(
    model: SourceModel | st.SearchStrategy[SourceModel],
    updater: DemixUpdater | st.SearchStrategy[DemixUpdater],
    *,
    guard: bool = False,
    examples: int = 50,
    seed: int = 0,
    replay: str | None = None,
    strict: bool = False,
) -> None:
    """Test whether the loop stays finite and, where that is promised, descends.

    Args:
        model: A source model, or a Hypothesis strategy of them.
        updater: A demixing updater, or a strategy of them.
        guard: Whether VCD steps in wherever the updater would raise the bound.
        examples: How many examples to draw.
        seed: The seed from which they are drawn.
        replay: One example to run in their place, as a failure printed it.
        strict: Whether to add inputs that no Separator would deliver.

    Raises:
        CheckFailure: If the pairing fails.
    """

    def function(pair: tuple[SourceModel, DemixUpdater], example: Example) -> None:
        pairings.loop_keeps_its_guarantee(*pair, guard, example)

    pairs = st.tuples(_strategy(model), _strategy(updater))
    sample = _sample(pairs)
    warnings = WarningNotes(_LOG.warning)
    sizes = find_sizes(sample, partial(warnings.run, function, sample), None, None, None) or Sizes()
    trials = Trials(examples, seed, replay, strict, sizes, warnings)
    trials.run(suites.Check("the loop keeps its guarantee", function), pairs)


def _checks_and_sizes(
    part: Part,
    model: SourceModel | str | None,
    n_channels: int | None,
    n_bins: int | None,
    rate: int | None,
    noted: Tell,
    warnings: WarningNotes,
) -> tuple[list[suites.Check], Sizes]:
    """Find out on which sizes the part runs and, for a renderer, with which model."""
    models: list[Any] = [as_part(SourceModel, model or NMF())]
    if isinstance(part, Diarizer):
        return suites.own_checks(part, models[0]), Sizes((n_channels,) if n_channels else (2, 4))
    if isinstance(part, Renderer) and model is None:
        models += [LocalGaussian(), *(other for _, other, _ in suites.counterparts("model"))]
        if part.spatial:
            models[0] = as_part(SpatialModel, part.spatial)
    for candidate in models:
        checks = suites.own_checks(part, candidate)
        trial = partial(warnings.run, checks[0].function, part)
        if sizes := find_sizes((part, candidate), trial, n_channels, n_bins, rate):
            if str(sizes):
                noted(f"it is checked with {sizes} only")
            if candidate is not models[0]:
                noted(f"it is checked with the state of {describe(candidate)}")
            return checks, sizes
    channels = (n_channels,) if n_channels else Sizes().channels
    return suites.own_checks(part, models[0]), Sizes(channels, n_bins, rate)


def _strategy(value: Any) -> st.SearchStrategy[Any]:
    return value if isinstance(value, st.SearchStrategy) else st.just(value)


def _sample(value: Any) -> Any:
    if isinstance(value, st.SearchStrategy):
        return hypothesis.find(value, lambda _: True, settings=settings(10))
    return value
