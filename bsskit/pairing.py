"""Which parts go together. Each that was asked for is used, or refused by its name."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

from .audio.stft import STFT
from .core.errors import InputError
from .core.parts import Renderer, Scaling, SourceModel, SpatialModel
from .core.spatial_placing import NoSourceModel
from .methods import USUAL_BASES, best_filters
from .models.primed_nmf import PrimedNMF
from .models.subband import Subband
from .registry.catalogue import describe, kind_of, resolve
from .renderers.cacgmm import CACGMM
from .renderers.full_rank import FullRank
from .scalings.projection_back import ProjectionBack
from .spatial.classes import ClassModel
from .spatial.local_gaussian import LocalGaussian
from .stages.learn.filters import Learner
from .stages.learn.recipe import SpatialLearner
from .starts.identity import Identity

PartT = TypeVar("PartT")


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

    @property
    def idle(self) -> set[str]:
        """The settings whose usual parts do not run."""
        if self.tells_of_filters or not self.placer:
            return set()
        unused = {"updater", "scaling"} | (set() if self.begins_from_filters else {"start"})
        return unused | ({"model"} if is_usual(self.placer.model) else set())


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
    model, is_chosen = learner.model, spatial is not None or is_guided
    has_classes = isinstance(model, ClassModel)
    if not (is_chosen or denoises or renderer.spatial or has_classes):
        return Pairing(learner, renderer)
    spatial = spatial or _spatial_for(renderer)
    if is_usual(renderer):
        renderer = as_usual(FullRank() if spatial.takes_a_source_model else CACGMM())
    if implied_by_renderer(renderer).get("model") and not spatial.takes_a_source_model:
        raise InputError(
            f"{describe_kind(spatial)} takes no source model: leave out max_bases of full-rank"
        )
    placer = _usual_placer(spatial, renderer, learner)
    of_filters = [describe_kind(part) for part in (learner.updater, scaling) if not is_usual(part)]
    of_filters += ["guard"] * learner.guard + ["demix_steps"] * (learner.demix_steps != 1)
    of_filters += ['dereverb="joint"'] * has_joint_taps
    drives = is_usual(model) or (spatial.takes_a_source_model and not model.coupled)
    if not is_chosen and (of_filters or has_classes or not drives):
        if has_classes and scaling != ProjectionBack():
            raise InputError(
                f"{describe_kind(model)} finds the gains itself: leave out {describe_kind(scaling)}"
            )
        is_begun = learner.n_iter > 0 or not isinstance(learner.start, Identity)
        return Pairing(learner, renderer, placer, begins_from_filters=is_begun)

    name = describe_kind(spatial) + ", which the guide needs," * is_guided
    if of_filters:
        raise InputError(f"{name} learns no demixing filters: leave out {' and '.join(of_filters)}")
    if not is_usual(model):
        _check_model(model, spatial, name, renderer, placer.model)
        placer = replace(placer, model=model)
    has_start = not is_usual(learner.start)
    if has_start and is_guided:
        raise InputError(f"the guide says how to begin: leave out {describe_kind(learner.start)}")
    # These filters are only a beginning: those of `auto`, unless a start was asked for.
    first = replace(learner, track_cost=False, **best_filters(stft))
    return Pairing(
        replace(first, start=learner.start) if has_start else first,
        renderer,
        replace(placer, n_iter=learner.n_iter, track_cost=learner.track_cost),
        begins_from_filters=has_start,
        tells_of_filters=False,
    )


def implied_by_renderer(renderer: object) -> dict[str, Any]:
    """`FullRank` has settings for the source model and the iterations of its spatial model."""
    if not isinstance(renderer, FullRank):
        return {}
    model = {"model": _model_of(renderer)} if renderer.max_bases != FullRank.max_bases else {}
    return model | ({"n_iter": renderer.n_steps} if renderer.n_steps != FullRank.n_steps else {})


def ask_for_filters(settings: dict[str, Any]) -> bool:
    """Whether any of them is of use only with demixing filters."""
    model = settings.get("model")
    return bool(
        {"updater", "scaling"} & settings.keys()
        or settings.get("guard")
        or settings.get("demix_steps", 1) != 1
        or settings.get("dereverb") == "joint"
        or (model and model.coupled)
    )


def _spatial_for(renderer: Renderer) -> SpatialModel:
    try:
        return resolve(SpatialModel, renderer.spatial or LocalGaussian())
    except InputError as error:
        raise InputError(f"{describe_kind(renderer)} asks for a spatial model: {error}") from error


def _usual_placer(spatial: SpatialModel, renderer: Renderer, learner: Learner) -> SpatialLearner:
    own = renderer if isinstance(renderer, FullRank) else FullRank()
    return SpatialLearner(
        spatial,
        as_usual(_model_of(own) if spatial.takes_a_source_model else NoSourceModel()),
        n_iter=own.n_steps,
        n_inferring=own.n_steps,
        track_cost=False,
        seed=learner.seed,
        dtype=learner.dtype,
    )


def _check_model(
    model: SourceModel, spatial: SpatialModel, name: str, renderer: Renderer, usual: SourceModel
) -> None:
    if not spatial.takes_a_source_model:
        raise InputError(f"{name} takes no source model: leave out {describe_kind(model)}")
    if model.coupled:
        raise InputError(
            f"{describe_kind(model)} couples bins, and {name} takes only a model with one bin a "
            "block, such as nmf"
        )
    if "model" in implied_by_renderer(renderer) and model != usual:
        raise InputError(
            f"max_bases of {describe_kind(renderer)} chooses a source model: leave out that, or "
            f"{describe_kind(model)}"
        )


def describe_kind(part: Any) -> str:
    kind = kind_of(type(part)).replace("spatial", "spatial model")
    return f"the {kind} {describe(part).partition(':')[0]}"


def _model_of(renderer: FullRank) -> SourceModel:
    n_bases = USUAL_BASES if renderer.max_bases == FullRank.max_bases else renderer.max_bases
    return PrimedNMF(n_bases) if n_bases else Subband(2)
