"""Which parts go together. Each that was asked for is used, or refused by its name."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

from .audio.stft import STFT
from .core.errors import InputError
from .core.parts import Renderer, Scaling, SourceModel, SpatialModel
from .core.spatial_placing import NoSourceModel
from .models.nmf import NMF
from .models.subband import Subband
from .registry.catalogue import describe, kind_of, resolve
from .renderers.cacgmm import CACGMM
from .renderers.full_rank import FullRank
from .spatial.classes import ClassModel
from .spatial.local_gaussian import LocalGaussian
from .stages.learn.filters import Learner
from .stages.learn.recipe import SpatialLearner
from .starts.identity import Identity
from .starts.staged import Staged
from .updaters.ip import IP

PartT = TypeVar("PartT")

_MOST_BASES = 32  # 64 score the same on the scenes, and take longer


class Usual(str):
    """A default part's name."""


def as_usual(part: PartT) -> PartT:
    """Mark a part as one that nobody asked for. It stays equal to others, and pickles keep it."""
    vars(part)["_is_usual"] = True
    return part


def is_usual(part: object) -> bool:
    return getattr(part, "_is_usual", False)


@dataclass(frozen=True)
class Pairing:
    learner: Learner  # of demixing filters
    renderer: Renderer
    placer: SpatialLearner | None = None
    begins_from_filters: bool = False
    tells_of_filters: bool = True


def pair(
    learner: Learner,
    spatial: SpatialModel | None,
    scaling: Scaling,
    renderer: Renderer,
    stft: STFT,
    *,
    denoises: bool,
    is_guided: bool,
    has_joint_taps: bool,
) -> Pairing:
    """A spatial model that was chosen takes the updater's place.

    One that is only implied follows the demixing filters, if any of their parts was asked for.
    """
    is_implied = denoises or is_guided or renderer.spatial or isinstance(learner.model, ClassModel)
    if not (spatial or is_implied):
        return Pairing(learner, renderer)
    asked = [describe_kind(part) for part in (learner.updater, scaling) if not is_usual(part)]
    asked += ["guard"] * learner.guard + ["demix_steps"] * (learner.demix_steps != 1)
    asked += ['dereverb="joint"'] * has_joint_taps
    model = learner.model
    needs_filters = isinstance(model, ClassModel) or (model.coupled and not is_usual(model))
    is_chosen = spatial is not None or is_guided
    spatial = spatial or resolve(SpatialModel, renderer.spatial or LocalGaussian())
    if is_usual(renderer):
        renderer = FullRank() if spatial.takes_a_source_model else CACGMM()
    own = renderer if isinstance(renderer, FullRank) else FullRank()
    placer = SpatialLearner(
        spatial,
        _usual_model(spatial, own),
        own.n_steps,
        own.n_steps,
        False,
        learner.seed,
        learner.dtype,
    )
    drives = spatial.takes_a_source_model or is_usual(model)
    if not is_chosen and (asked or needs_filters or not drives):
        is_begun = learner.n_iter > 0 or not isinstance(learner.start, Identity)
        return Pairing(learner, renderer, placer, begins_from_filters=is_begun)

    name = describe_kind(spatial)
    if asked:
        raise InputError(f"{name} learns no demixing filters: leave out {' and '.join(asked)}")
    if not is_usual(model):
        if not drives:
            raise InputError(f"{name} takes no source model: leave out {describe_kind(model)}")
        if model.coupled:
            raise InputError(
                f"{describe_kind(model)} couples bins, so it cannot drive {name}: take one with "
                "one bin a block, such as nmf"
            )
        placer = replace(placer, model=model)
    has_start = not is_usual(learner.start)
    if has_start and is_guided:
        raise InputError(f"the guide says how to begin: leave out {describe_kind(learner.start)}")
    # These filters are only a beginning: those of `auto`, unless a start was asked for.
    first = replace(learner, updater=IP(), model=Subband.for_spacing(1 / stft.window_seconds))
    first = replace(first, track_cost=False, n_iter=10)
    return Pairing(
        first if has_start else replace(first, start=Staged()),
        renderer,
        replace(placer, n_iter=learner.n_iter, track_cost=learner.track_cost),
        begins_from_filters=has_start,
        tells_of_filters=False,
    )


def describe_kind(part: Any) -> str:
    kind = kind_of(type(part)).replace("spatial", "spatial model")
    return f"the {kind} {describe(part).partition(':')[0]}"


def _usual_model(spatial: SpatialModel, renderer: FullRank) -> SourceModel:
    if not spatial.takes_a_source_model:
        return NoSourceModel()
    return NMF(min(renderer.max_bases, _MOST_BASES)) if renderer.max_bases else Subband(2)
