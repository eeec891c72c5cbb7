"""From settings to the configuration of a run: all precedence and all refusals, and no sound.

`merge` puts the caller's overrides over a preset's choice. `resolve` then decides which estimator
runs with which parts. A part that was given is used, or refused by its name.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, Literal

from ..core.arrays import as_dtype
from ..core.errors import InputError, option
from ..core.parts import Renderer, SourceModel, SpatialModel
from ..core.registry.catalogue import INTERFACES, as_part, describe, kind_of
from ..core.spatial_step import NoSourceModel
from ..core.stft import STFT
from ..dsp.spatial.classes import ClassModel
from ..parts.models.primed_nmf import PrimedNMF
from ..parts.models.subband import Subband
from ..parts.renderers.cacgmm import CACGMM
from ..parts.renderers.full_rank import FullRank
from ..parts.renderers.linear import Linear
from ..parts.scalings.projection_back import ProjectionBack
from ..parts.spatial.local_gaussian import LocalGaussian
from ..parts.starts.identity import Identity
from ..parts.starts.warm import Warm
from ..parts.updaters.ip import IP
from ..preprocess.wpe import WPEConfig
from .estimators.config import Config, SpatialEstimator
from .estimators.demixing import DemixingEstimator
from .presets import FASTMNMF_ITERATIONS, USUAL_BASES, Outline, best_filters

Keywords = Mapping[str, Any]

DEFAULT_PARTS = {
    "model": "t-psdtf",
    "updater": "vcd",
    "start": "identity",
    "scaling": "projection-back",
}
_LEARNING_PARTS = {"model", "spatial", "updater", "start", "swapper"}
# Where every channel is kept, any other value of these would have no effect.
_FOR_SEPARATING = {
    "swapper": None,
    "spatial": None,
    "guide": None,
    "demix_steps": 1,
    "guard": False,
    "n_sources": None,
    "denoise": False,
    "reference": 0,
    "moving": False,
}


def default_parts() -> dict[str, Any]:
    return {kind: as_part(INTERFACES[kind], spec) for kind, spec in DEFAULT_PARTS.items()}


def merge(
    choice: Keywords,
    overrides: Keywords,
    outline: Outline | None = None,
    always: Collection[str] = (),
) -> dict[str, Any]:
    """Put the overrides over a choice. A preset's own parts give way where they do not fit.

    Args:
        choice: All settings, as a preset or a ready Separator has them.
        overrides: Those that the caller gave.
        outline: What the preset was told. There is none for a Separator.
        always: The names of the settings that the preset has for any recording.
    """
    changes = _given_way(choice, overrides, outline, always) if outline else {}
    merged = {**choice, **changes, **overrides}
    if overrides.get("dereverb") is True and choice["dereverb"]:  # the choice says how
        merged["dereverb"] = changes.get("dereverb", choice["dereverb"])
    return merged


def _given_way(
    choice: Keywords, overrides: Keywords, outline: Outline, always: Collection[str]
) -> dict[str, Any]:
    implied = _implied_by(overrides.get("renderer"))
    # No part promises to work in single precision. A renderer may bring its own spatial model.
    kinds = _LEARNING_PARTS if choice["spatial"] else _LEARNING_PARTS | {"renderer"}
    precision = {"dtype": "float64"} if overrides.keys() & kinds else {}
    if outline.spatial:
        spatial = overrides.get("spatial")
        unfit = ["updater", "swapper", "start", "scaling"]
        unfit += ["model"] * (spatial is not None and not spatial.takes_a_source_model)
        taps = {"dereverb": "first"} if choice["dereverb"] == "joint" else {}
        return precision | implied | dict.fromkeys(unfit) | {"demix_steps": 1} | taps
    if not choice["spatial"]:
        return precision
    if isinstance(overrides.get("model"), ClassModel):
        return {"spatial": None, "updater": IP(), "n_iter": FASTMNMF_ITERATIONS}
    if ask_for_demixing(overrides) and not (outline.crowded or "spatial" in always):
        return {"spatial": None, "renderer": FullRank()} | best_filters(choice["stft"] or STFT())
    return precision | implied | ({"spatial": LocalGaussian()} if implied else {})


def ask_for_demixing(settings: Keywords) -> bool:
    """Whether any of the settings is of use only with demixing filters."""
    model = settings.get("model")
    return bool(_demixing_only(settings) or (model and model.coupled))


def resolve(settings: Keywords) -> Config:
    """Make the config from checked settings, in which None means not given."""
    parts = default_parts() | {k: settings[k] for k in DEFAULT_PARTS if settings[k] is not None}
    dereverb, reference, moving = (settings[name] for name in ("dereverb", "reference", "moving"))
    if dereverb == "only":
        _refuse_separating(settings)
    is_index = not isinstance(reference, str | None)
    loop = {
        name: settings[name] for name in ("swapper", "n_iter", "demix_steps", "guard", "track_cost")
    }
    config = Config(
        demixer=DemixingEstimator(
            **parts, **loop, seed=settings["seed"], dtype=as_dtype(settings["dtype"])
        ),
        renderer=Linear() if settings["renderer"] is None else settings["renderer"],
        stft=settings["stft"] or STFT(),
        n_sources=settings["n_sources"],
        microphone=reference if is_index else (settings["channels"] or [0])[0],
        is_microphone_given=is_index,
        own=isinstance(reference, str),
        only_if_far=reference == "auto",
        keep_order=settings["keep_order"],
        max_frames=settings["max_frames"],
        denoise=settings["denoise"],
        dereverb=None,
        order=WPEConfig(settings["taps_seconds"], settings["delay_seconds"]),
        may_move=bool(moving),
        block_seconds=None if isinstance(moving, bool | str) else float(moving),
        earlier_taps=parts["start"].taps if isinstance(parts["start"], Warm) else None,
    )
    config = _with_a_spatial_model(config, settings)
    usual_taps: Literal["joint", "first"] = (
        "joint" if config.estimator is config.demixer else "first"
    )
    return replace(config, dereverb=usual_taps if dereverb is True else dereverb or None)


def _with_a_spatial_model(config: Config, settings: Keywords) -> Config:
    """Add the spatial estimator, if the settings choose or imply one.

    A chosen one takes the updater's place. An implied one is a post-filter if any part of the
    demixing was given.
    """
    demixing, model, renderer = config.demixer, settings["model"], config.renderer
    is_chosen = settings["spatial"] is not None or settings["guide"] is not None
    has_classes = isinstance(model, ClassModel)
    if not (is_chosen or config.denoise or renderer.spatial or has_classes):
        return config
    spatial = settings["spatial"] or _spatial_for(renderer)
    if settings["renderer"] is None:
        renderer = FullRank() if spatial.takes_a_source_model else CACGMM()
    if "model" in _implied_by(renderer) and not spatial.takes_a_source_model:
        raise InputError(
            f"{_named(spatial)} takes no source model: leave out max_bases of full-rank"
        )
    config = replace(
        config, renderer=renderer, spatial=_default_estimator(spatial, renderer, demixing)
    )
    drives = model is None or (spatial.takes_a_source_model and not model.coupled)
    if is_chosen or (drives and not has_classes and not _demixing_only(settings)):
        return _in_place_of_demixing(config, settings)
    if has_classes and demixing.scaling != ProjectionBack():
        scaling = _named(demixing.scaling)
        raise InputError(f"{_named(model)} finds the gains itself: leave out {scaling}")
    has_filters = demixing.n_iter > 0 or not isinstance(demixing.start, Identity)
    return config.with_spatial(start="filters" if has_filters else "best")


def _in_place_of_demixing(config: Config, settings: Keywords) -> Config:
    demixing, estimator, start = config.demixer, config.spatial, settings["start"]
    assert estimator
    is_guided = settings["guide"] is not None
    name = _named(estimator.spatial) + ", which the guide needs," * is_guided
    if unused := _demixing_only(settings):
        raise InputError(f"{name} learns no demixing filters: leave out {' and '.join(unused)}")
    if (model := settings["model"]) is not None:
        _check_model(model, estimator, name, config.renderer)
    if start is not None and is_guided:
        raise InputError(f"the guide says how to begin: leave out {_named(start)}")
    # These filters only initialize the covariances: those of `auto`, unless a start was given.
    first = best_filters(config.stft) | ({} if start is None else {"start": start})
    return replace(config, demixer=replace(demixing, track_cost=False, **first)).with_spatial(
        model=estimator.model if model is None else model,
        n_iter=demixing.n_iter,
        track_cost=demixing.track_cost,
        role="main",
        start="best" if start is None else "filters",
    )


def _demixing_only(settings: Keywords) -> list[str]:
    """Name those of the settings that only demixing filters have a use for."""
    kinds = "updater", "swapper", "scaling"
    names = [_named(settings[k]) for k in kinds if settings.get(k) is not None]
    names += ["guard"] * bool(settings.get("guard"))
    names += ["demix_steps"] * (settings.get("demix_steps", 1) != 1)
    return names + ['dereverb="joint"'] * (settings.get("dereverb") == "joint")


def _spatial_for(renderer: Renderer) -> SpatialModel:
    try:
        return as_part(SpatialModel, renderer.spatial or LocalGaussian())
    except InputError as error:
        raise InputError(f"{_named(renderer)} asks for a spatial model: {error}") from error


def _default_estimator(
    spatial: SpatialModel, renderer: Renderer, like: DemixingEstimator
) -> SpatialEstimator:
    own = renderer if isinstance(renderer, FullRank) else FullRank()
    model = _model_of(own) if spatial.takes_a_source_model else NoSourceModel()
    return SpatialEstimator(
        spatial, model, own.n_steps, own.n_steps, track_cost=False, seed=like.seed, dtype=like.dtype
    )


def _implied_by(renderer: object) -> dict[str, Any]:
    """Return the source model and the iterations that a `FullRank` renderer asks for."""
    if not isinstance(renderer, FullRank):
        return {}
    model = {"model": _model_of(renderer)} if renderer.max_bases != FullRank.max_bases else {}
    return model | ({"n_iter": renderer.n_steps} if renderer.n_steps != FullRank.n_steps else {})


def _model_of(renderer: FullRank) -> SourceModel:
    n_bases = USUAL_BASES if renderer.max_bases == FullRank.max_bases else renderer.max_bases
    return PrimedNMF(n_bases) if n_bases else Subband(2)


def _check_model(
    model: SourceModel, usual: SpatialEstimator, name: str, renderer: Renderer
) -> None:
    if not usual.spatial.takes_a_source_model:
        raise InputError(f"{name} takes no source model: leave out {_named(model)}")
    if model.coupled:
        raise InputError(
            f"{_named(model)} couples bins, and {name} takes only a model with one bin a block, "
            "such as nmf"
        )
    if "model" in _implied_by(renderer) and model != usual.model:
        raise InputError(
            f"max_bases of {_named(renderer)} chooses a source model: leave out that, or "
            f"{_named(model)}"
        )


def _refuse_separating(settings: Keywords) -> None:
    usual = default_parts() | _FOR_SEPARATING
    if given := [name for name, value in usual.items() if settings[name] not in (None, value)]:
        raise InputError(
            f"wpe keeps every channel and separates nothing: leave out {', '.join(given)}, or use "
            f"{option('dereverb=True', '--dereverb')} with another method"
        )


def _named(part: Any) -> str:
    kind = kind_of(type(part)).replace("spatial", "spatial model")
    return f"the {kind} {describe(part).partition(':')[0]}"
