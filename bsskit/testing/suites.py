"""Which checks each kind of part gets."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..core.parts import (
    DemixUpdater,
    Diarizer,
    Mixer,
    Part,
    Renderer,
    Scaling,
    SourceModel,
    SpatialModel,
    Start,
)
from ..core.registry.catalogue import kind_of, registry
from . import (
    diarizers,
    fitting,
    mixers,
    models,
    pairings,
    renderers,
    scalings,
    single,
    spatial,
    starts,
    updaters,
)
from .example import Example

_EASY = tuple(
    Example(n_channels=n_channels, n_bins=n_bins, n_frames=n_frames, delivered=True)
    for n_channels, n_bins, n_frames in [(2, 37, 179), (3, 16, 269), (4, 11, 269), (5, 8, 299)]
)

_PARTNERS = {"model": ("updater", "spatial"), "updater": ("model",), "spatial": ("model",)}

# These call the part many times on each example.
_LABORIOUS = (
    models.reproduces_and_pickles,
    models.precision_bounds_the_cost,
    updaters.reproduces_and_pickles,
)


@dataclass(frozen=True)
class Check:
    name: str
    function: Callable[[Any, Example], None]
    easy: tuple[Example, ...] = ()  # instead of drawn ones, and for the settings as given
    fewest_bins: int = 8
    share: float = 1  # of the examples that were asked for
    patience: float = math.inf  # with refusals, before any example was taken
    foreign: str | None = None  # the other package whose part it relies on


def own_checks(part: Part, model: SourceModel | SpatialModel) -> list[Check]:
    """The first is the simplest way to run the part. A renderer gets the state of ``model``."""
    if isinstance(part, SourceModel):
        return _of_a_model(part)
    if isinstance(part, DemixUpdater):
        drawn = [
            updaters.output_is_finite_and_invertible,
            updaters.inputs_are_not_modified,
            updaters.reproduces_and_pickles,
        ] + [updaters.steps_never_raise_the_bound] * (part.descends or part.descends_coupled)
        easy = [updaters.makes_progress, updaters.reaches_a_stationary_point]
        checks = _checks(drawn, [*easy, updaters.updates_every_bin])
        return [replace(check, fewest_bins=1) for check in checks]
    if isinstance(part, Start):
        return _checks(
            [starts.start_is_finite_and_invertible, starts.start_reproduces_and_pickles],
            [starts.start_leads_to_the_known_images],
        )
    if isinstance(part, Scaling):
        return _checks(
            [
                scalings.gains_are_finite,
                scalings.gains_undo_any_scale,
                scalings.scaling_reproduces_and_pickles,
            ],
            [scalings.gains_give_the_known_images],
        )
    if isinstance(part, Renderer):
        checks = _checks(
            [renderers.output_is_finite, renderers.reproduces_and_pickles],
            [renderers.gives_the_known_images, renderers.blocks_leave_no_seam],
        )
        checks += _checks([], [renderers.keeps_a_quiet_recording])
        return [replace(check, function=partial(check.function, model)) for check in checks]
    if isinstance(part, SpatialModel):
        return _checks(
            [spatial.output_is_finite, spatial.reproduces_and_pickles]
            + [spatial.steps_never_raise_the_cost] * part.descends,
            [
                spatial.learns_where_the_sources_are,
                spatial.separates_frames_that_it_did_not_learn_from,
            ],
        )
    if isinstance(part, Diarizer):
        checks = _checks(
            [],
            [
                diarizers.gives_turns_within_the_recording,
                diarizers.reproduces_and_pickles,
                diarizers.tells_who_speaks_when,
            ],
        )
        return [replace(check, easy=_EASY[::2]) for check in checks]
    assert isinstance(part, Mixer)
    return _checks(
        [mixers.images_sum_to_the_mixture, mixers.mixer_reproduces_and_pickles],
        [mixers.every_source_is_heard],
    )


def precision_checks(part: Part) -> list[Check]:
    is_in_the_loop = isinstance(part, SourceModel | DemixUpdater | Start)
    return _checks([], [single.agrees_in_single_precision] * is_in_the_loop)


def counterparts(kind: str) -> Iterator[tuple[str, Any, str]]:
    """Yield the name, an instance and the package of each part that needs no settings."""
    for entry in registry().entries[kind].values():
        try:
            yield entry.name, entry.factory(), entry.package
        except Exception:  # a default is missing, or the plugin is broken
            continue


def pairing_checks(part: Part) -> Iterator[Check]:
    for other_kind in _PARTNERS.get(kind_of(type(part)), ()):
        for name, other, package in counterparts(other_kind):
            if not (_may_drive(part, other) and _may_drive(other, part)):
                continue
            yield Check(
                f"with the {other_kind.replace('spatial', 'spatial model')} {name}",
                partial(_in_the_loop, other),
                share=0.2,
                patience=20,
                foreign=None if package == "bsskit" else package,
            )


def _of_a_model(model: SourceModel) -> list[Check]:
    drawn = [
        models.precision_is_positive_definite,
        models.inputs_are_not_modified,
        models.reproduces_and_pickles,
        models.precision_touches_the_cost,
    ]
    if model.descends:
        drawn += [models.precision_bounds_the_cost, models.source_steps_never_raise_the_cost]
    easy = [fitting.makes_progress] + [models.knows_its_neighbours] * (not model.whole_grid)
    return _checks(drawn, easy)


def _checks(drawn: list[Any], easy: list[Any]) -> list[Check]:
    return [
        Check(
            function.__name__.replace("_", " "),
            function,
            easy=_EASY if function in easy else (),
            share=0.5 if function in _LABORIOUS else 1,
        )
        for function in drawn + easy
    ]


def _in_the_loop(other: Any, part: Any, example: Example) -> None:
    model, partner = (part, other) if isinstance(part, SourceModel) else (other, part)
    checks = spatial if isinstance(partner, SpatialModel) else pairings
    checks.work_together(model, partner, example)


def _may_drive(model: Any, partner: Any) -> bool:
    """A model that needs the whole grid meets a spatial model only through a Separator."""
    if not isinstance(partner, SpatialModel):
        return True
    return partner.takes_a_source_model and not (model.coupled or model.whole_grid)
