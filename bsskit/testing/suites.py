"""Which checks each kind of part gets."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..core.parts import Part, SourceModel, SpatialModel, Swapper
from ..core.registry.catalogue import kind_of, registry
from . import mixers_and_diarizers as on_samples
from . import models, pairings, renderers, spatial, swappers, updaters
from . import starts_and_scalings as on_filters
from .example import Example

_EASY = tuple(
    Example(n_channels=n_channels, n_bins=n_bins, n_frames=n_frames, delivered=True)
    for n_channels, n_bins, n_frames in [(2, 37, 179), (3, 16, 269), (4, 11, 269), (5, 8, 299)]
)

_PARTNERS = {
    "model": ("updater", "spatial"),
    "updater": ("model",),
    "swapper": ("model",),
    "spatial": ("model",),
}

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
    easy: tuple[Example, ...] = ()  # examples to run in place of drawn ones, on unvaried settings
    fewest_bins: int = 8
    share: float = 1  # of the number of examples that was asked for
    patience: float = math.inf  # how many refusals to bear before any example is taken
    foreign: str | None = None  # the other package whose part the check relies on


def own_checks(part: Any, model: SourceModel | SpatialModel) -> list[Check]:
    """Return a part's checks, the simplest first. A renderer gets the state of ``model``."""
    kind = kind_of(type(part))
    if kind == "model":
        checks = _drawn(models.precision_is_positive_definite, models.inputs_are_not_modified)
        checks += _drawn(models.reproduces_and_pickles, models.precision_touches_the_cost)
        if part.descends:
            checks += _drawn(models.precision_bounds_the_cost)
            checks += _drawn(models.source_steps_never_raise_the_cost)
        checks += _easy(models.makes_progress)
        return checks if part.whole_grid else checks + _easy(models.knows_its_neighbours)
    if kind == "updater":
        checks = _drawn(updaters.output_is_finite_and_invertible, updaters.inputs_are_not_modified)
        checks += _drawn(updaters.reproduces_and_pickles)
        if part.descends or part.descends_coupled:
            checks += _drawn(updaters.steps_never_raise_the_bound)
        checks += _easy(updaters.makes_progress, updaters.reaches_a_stationary_point)
        checks += _easy(updaters.updates_every_bin)
        return [replace(check, fewest_bins=1) for check in checks]
    if kind == "swapper":
        checks = _drawn(swappers.proposes_orders_of_the_sources, swappers.reproduces_and_pickles)
        return checks + _easy(swappers.mends_a_swapped_band)
    if kind == "start":
        checks = _drawn(on_filters.start_is_finite_and_invertible)
        checks += _drawn(on_filters.start_reproduces_and_pickles)
        return checks + _easy(on_filters.start_leads_to_the_known_images)
    if kind == "scaling":
        checks = _drawn(on_filters.gains_are_finite, on_filters.gains_undo_any_scale)
        checks += _drawn(on_filters.scaling_reproduces_and_pickles)
        return checks + _easy(on_filters.gains_give_the_known_images)
    if kind == "renderer":
        checks = _drawn(renderers.output_is_finite, renderers.reproduces_and_pickles)
        checks += _easy(renderers.gives_the_known_images, renderers.blocks_leave_no_seam)
        checks += _easy(renderers.keeps_a_quiet_recording)
        return [replace(check, function=partial(check.function, model)) for check in checks]
    if kind == "spatial":
        checks = _drawn(spatial.output_is_finite, spatial.reproduces_and_pickles)
        if part.descends:
            checks += _drawn(spatial.steps_never_raise_the_cost)
        checks += _easy(spatial.learns_where_the_sources_are, spatial.heeds_the_activity)
        return checks + _easy(spatial.separates_frames_that_it_did_not_learn_from)
    if kind == "diarizer":
        checks = _easy(on_samples.gives_turns_within_the_recording)
        checks += _easy(on_samples.reproduces_and_pickles, on_samples.tells_who_speaks_when)
        checks += _easy(on_samples.leaves_out_a_pause)
        return [replace(check, easy=_EASY[::2]) for check in checks]
    checks = _drawn(on_samples.images_sum_to_the_mixture, on_samples.mixer_reproduces_and_pickles)
    return checks + _easy(on_samples.every_source_is_heard)


def single_precision_checks(part: Part) -> list[Check]:
    is_in_the_loop = kind_of(type(part)) in ("model", "updater", "start")
    return _easy(pairings.agrees_in_single_precision) if is_in_the_loop else []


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
            if _may_drive(part, other) and _may_drive(other, part):
                title = f"with the {other_kind.replace('spatial', 'spatial model')} {name}"
                function = partial(_in_the_loop, other)
                foreign = None if package == "bsskit" else package
                yield Check(title, function, share=0.2, patience=20, foreign=foreign)


def _drawn(*functions: Callable[..., None]) -> list[Check]:
    return [
        Check(each.__name__.replace("_", " "), each, share=0.5 if each in _LABORIOUS else 1)
        for each in functions
    ]


def _easy(*functions: Callable[..., None]) -> list[Check]:
    return [replace(check, easy=_EASY) for check in _drawn(*functions)]


def _in_the_loop(other: Any, part: Any, example: Example) -> None:
    model, partner = (part, other) if isinstance(part, SourceModel) else (other, part)
    if isinstance(partner, SpatialModel):
        spatial.work_together(model, partner, example)
    elif isinstance(partner, Swapper):
        swappers.work_together(model, partner, example)
    else:
        pairings.work_together(model, partner, example)


def _may_drive(model: Any, partner: Any) -> bool:
    """A model that needs the whole grid meets a spatial model only through a Separator."""
    if not isinstance(partner, SpatialModel):
        return True
    return partner.takes_a_source_model and not (model.coupled or model.whole_grid)
