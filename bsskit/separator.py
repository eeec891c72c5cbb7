"""The Separator: a choice of parts, and the stages that it strings together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .audio.stft import STFT
from .core.arrays import ComplexArray, IndexArray, RealArray, as_dtype
from .core.errors import InputError, Warn, check_choice, check_integer, check_number, warn_caller
from .core.grid import Grid
from .core.limits import MAX_CHANNELS, check_memory
from .core.loop import Iteration
from .core.parts import DemixUpdater, Part, Renderer, Scaling, SourceModel, SpatialModel, Start
from .core.wording import option
from .filters import Filters, as_start, filters_of
from .pairing import Pairing, Usual, as_usual, is_usual, pair
from .pipeline import hear, hear_spectrogram, separate
from .registry.catalogue import INTERFACES, describe, resolve
from .renderers.linear import Linear
from .separation import Separation
from .stages.dereverb.order import Order
from .stages.diarize import REQUESTED, Request, as_guidance
from .stages.diarize.survey import Survey, count_sources
from .stages.follow.block_length import block_seconds
from .stages.learn.filters import Learner
from .stages.learn.fit import Fit
from .stages.learn.recipe import Recipe
from .stages.limit import check_max_reduction
from .stages.read import as_choice, read_array, read_spectrogram
from .stages.transform import Spectra
from .stages.write import write_array
from .starts.warm import Warm
from .turns import Turn

_USUAL_STFT, _USUAL_RENDERER = STFT(), as_usual(Linear())
USUAL_PARTS = {
    "model": Usual("t-psdtf"),
    "updater": Usual("vcd"),
    "start": Usual("identity"),
    "scaling": Usual("projection-back"),
}
# Receipts that lack these settings mean their defaults, so they are written only if changed.
_UNSTATED = {
    "spatial": None,
    "guide": None,
    "renderer": _USUAL_RENDERER,
    "keep_order": False,
    "max_reduction": None,
    "channels": None,
    "sync": True,
    "mend": True,
    "denoise": False,
    "dereverb": False,
    "taps_seconds": None,
    "delay_seconds": None,
    "moving": False,
    "dtype": "float64",
}
# Where every channel is kept, these would have no effect.
_FOR_SEPARATING = (
    "model",
    "updater",
    "spatial",
    "guide",
    "start",
    "scaling",
    "demix_steps",
    "guard",
    "n_sources",
    "denoise",
    "reference",
    "moving",
)


class _FirstChosen(int):
    """The reference by default: zero, unless ``channels`` puts another first."""


_FIRST = _FirstChosen(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The sources of a recording. From `separate_stft`, (bin, frame) stands for sample."""

    sources: NDArray[Any]  # (source, sample), each as heard at one of `microphones`
    costs: RealArray  # before the first iteration and after each; empty if not tracked
    demixing: ComplexArray  # (bin, source, channel): gives the sources from the mixture's STFT
    guard_share: float  # of the demixing steps, block by block, that the guard replaced
    images: NDArray[Any] | None  # (source, channel, sample), if asked for
    filters: Filters | None  # to save or apply; None from `separate_stft`, or if none would do
    separator: "Separator"  # the settings that were used
    state: Any = None  # the model's last, with the sources in the parts' own order
    grid: Grid | None = None  # the bins and frames that the state is about
    order: IndexArray | None = None  # each source's place in the parts' own order
    turns: list[Turn] | None = None  # (source, start, end) in seconds; None from `separate_stft`
    names: list[str] = field(default_factory=list)
    microphones: list[int] = field(default_factory=list)  # at which the sources are heard

    def __setstate__(self, state: dict[str, Any]) -> None:
        """For the pickles of earlier releases."""
        vars(self).update({"names": [], "microphones": []} | state)


@dataclass(frozen=True, repr=False)
class Separator:
    """A source model and a demixing updater, and how to run them. Give parts or their specs."""

    model: SourceModel | str = USUAL_PARTS["model"]
    updater: DemixUpdater | str = USUAL_PARTS["updater"]
    _: KW_ONLY
    spatial: SpatialModel | str | None = None  # learns covariances, in the updater's place
    guide: Any = None  # who speaks when: an RTTM file, turns (name, start, end), or a Diarizer
    n_iter: int = 100
    seed: int | None = 0
    demix_steps: int = 1  # for each step of the source model
    guard: bool = False  # take a VCD step wherever the updater's would raise the bound
    track_cost: bool = True
    start: Start | Filters | ComplexArray | str = USUAL_PARTS["start"]
    scaling: Scaling | str = USUAL_PARTS["scaling"]
    renderer: Renderer | str = _USUAL_RENDERER
    n_sources: int | Literal["auto"] | None = None  # by default, one for each independent channel
    denoise: bool = False  # model the background, and leave it out of the sources
    # Take out late reverberation: in the loop, which True means; before it; or with no separation
    dereverb: bool | Literal["joint", "first", "only"] = False
    taps_seconds: float | None = None  # how much of the past predicts the reverberation
    delay_seconds: float | None = None  # how much of the nearest past is left out of that
    # Let the filters follow the sources: always, only if need be, or by blocks of so many seconds
    moving: bool | Literal["auto"] | float = False
    channels: Sequence[int] | None = None  # which to use; by default, all
    sync: bool = True  # mend offsets, drift and dropped samples between channels
    mend: bool = True  # cancel echoes, mend microphones that fail or change, and turn down bangs
    # Where the sources are heard: at one microphone, each at its own, or that only if need be
    reference: int | Literal["own", "auto"] = _FIRST
    keep_order: bool = False  # the parts' own order of sources, instead of loudest first
    max_reduction: float | None = None  # dB by which all but a track's own source is lowered
    stft: STFT = _USUAL_STFT
    max_frames: int | None = None  # learn from at most this many, spread over the recording
    dtype: DTypeLike = "float64"  # or "float32", in which the start and the loop run faster
    callback: Callable[[Iteration], object] | None = None

    def __post_init__(self) -> None:
        settings = vars(self)
        if isinstance(self.start, Filters):
            settings["start"] = as_start(self.start)
        elif isinstance(self.start, np.ndarray):
            settings["start"] = Warm(self.start)
        if is_usual(self.renderer):  # which depends on the other parts
            settings["renderer"] = _USUAL_RENDERER
        for kind in "model", "updater", "start", "scaling", "renderer":
            part: object = resolve(INTERFACES[kind], settings[kind])
            settings[kind] = as_usual(part) if isinstance(settings[kind], Usual) else part
        if self.spatial is not None:
            settings["spatial"] = resolve(SpatialModel, self.spatial)
        if self.guide is not None:
            settings["guide"] = as_guidance(self.guide)
        for name, value in implied_by(self.start).items():
            if settings[name] is None or settings[name] is _USUAL_STFT:
                settings[name] = value

        settings["dtype"] = as_dtype(self.dtype).name
        settings["max_reduction"] = check_max_reduction(self.max_reduction)
        check_integer("n_iter", self.n_iter, 0)
        check_integer("demix_steps", self.demix_steps, 1)
        if self.channels is not None:
            settings["channels"] = as_choice(self.channels)
        if not (_is_word(self.reference, "own") or _is_word(self.reference, "auto")):
            check_integer('reference, unless it is "own" or "auto",', self.reference, 0)
        if not (self.n_sources is None or _is_word(self.n_sources, "auto")):
            check_integer('n_sources, unless it is "auto",', self.n_sources, 1)
        for name, lowest in ("seed", 0), ("max_frames", MAX_CHANNELS + 1):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), lowest)
        for name in "guard", "track_cost", "keep_order", "sync", "mend", "denoise":
            check_choice(name, getattr(self, name), (True, False))
        check_choice("dereverb", self.dereverb, (True, False, "joint", "first", "only"))
        for name in "taps_seconds", "delay_seconds":
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 1e-4, 10)
        if not (isinstance(self.moving, bool) or _is_word(self.moving, "auto")):
            check_number('moving, unless it is True, False or "auto",', self.moving, 0.5, 600)
        if self.dereverb == "only":
            _refuse_separating(self)
        if not isinstance(self.stft, STFT):
            raise InputError(f"stft must be a bsskit.STFT, not {self.stft!r}")
        if not (self.callback is None or callable(self.callback)):
            raise InputError(f"callback must be a function, not {self.callback!r}")
        settings["renderer"] = _pairing(self).renderer

    def __repr__(self) -> str:
        """Without the usual parts that a spatial model has taken the place of."""
        names = [setting.name for setting in fields(self) if setting.name not in idle(self)]
        return f"Separator({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In earlier releases, the linear renderer stood for the usual one."""
        is_earlier = "spatial" not in state and state.get("renderer") == _USUAL_RENDERER
        vars(self).update(state | ({"renderer": _USUAL_RENDERER} if is_earlier else {}))

    @property
    def descends(self) -> bool:
        """Whether the parts' promises, or the guard, guarantee that the cost never rises."""
        return recipe_of(self).why_the_cost_may_rise() is None

    def separate(self, mixture: ArrayLike, rate: int, *, images: bool = False) -> Result:
        """Separate a mixture (channel, sample). ``images`` adds each source at every microphone."""
        survey = hear([read_array(mixture, rate, self.channels)], _request(self), warn_caller)
        return separate_in_memory(self, survey, images, warn_caller)

    def separate_stft(
        self, spectrogram: ArrayLike, *, rate: int = 16000, images: bool = False
    ) -> Result:
        """Separate a spectrogram (channel, bin, frame) into sources (source, bin, frame).

        The parts are told that the bins run from 0 to half of ``rate``.
        """
        x = read_spectrogram(spectrogram, self.channels)
        survey = hear_spectrogram(x, rate, self.stft.overlap, _request(self), warn_caller)
        return separate_in_memory(self, survey, images, warn_caller)


def _request(separator: Separator) -> Request:
    return Request(**{name: getattr(separator, name) for name in REQUESTED})


def separate_in_memory(separator: Separator, survey: Survey, images: bool, warn: Warn) -> Result:
    separator = settled(separator, survey)
    spectra = survey.spectra_in(separator.stft)
    _check_room(recipe_of(separator).tally(survey).n_sources, spectra, images)
    return _result(separator, learned_by(separator, spectra, survey, warn, images=images), images)


def learned_by(
    separator: Separator, spectra: Spectra, survey: Survey, warn: Warn, *, images: bool
) -> Separation:
    """``images`` is for a callback's results."""

    def watch(number: int, costs: tuple[float, ...], finish: Callable[[], Fit]) -> None:
        def result() -> Result:
            return _result(separator, Separation.of(finish(), survey), images)

        assert separator.callback
        separator.callback(
            Iteration(number, separator.n_iter, costs[-1] if costs else None, result)
        )

    recipe = recipe_of(separator)
    if recipe.earlier_taps and not recipe.dereverb:
        warn(f"the filters to start from hold taps, which only {_dereverb()} keeps")
    return separate(recipe, spectra, survey, warn, watch if separator.callback else None)


def settled(separator: Separator, survey: Survey) -> Separator:
    """With `moving` as the blocks' length in seconds, or False."""
    if not (separator.moving is True or _is_word(separator.moving, "auto")):
        return separator
    if survey.guide:  # whose blocks follow in any case
        return replace(separator, moving=False)
    n_sources = count_sources(separator.n_sources, survey, may_move=True).n_sources
    follows = separator.moving is True or survey.shows_a_move(n_sources)
    return replace(separator, moving=follows and block_seconds(survey, n_sources))


def recipe_of(separator: Separator) -> Recipe:
    dereverb, wanted, moving = separator.dereverb, separator.reference, separator.moving
    order = Order(separator.taps_seconds, separator.delay_seconds)
    if not dereverb and order != Order(None, None):
        raise InputError(f"the taps and their delay are for {_dereverb()}: add that")
    pairing = _pairing(separator)
    usual_taps: Literal["joint", "first"] = "joint" if pairing.tells_of_filters else "first"
    return Recipe(
        **vars(pairing),
        scaling=resolve(Scaling, separator.scaling),
        n_sources=separator.n_sources,
        microphone=None if isinstance(wanted, _FirstChosen | str) else wanted,
        own=isinstance(wanted, str),
        only_if_far=wanted == "auto",
        keep_order=separator.keep_order,
        max_frames=separator.max_frames,
        denoise=separator.denoise,
        dereverb=usual_taps if dereverb is True else dereverb or None,
        order=order,
        may_move=bool(moving),
        block_seconds=None if isinstance(moving, bool | str) else float(moving),
        earlier_taps=separator.start.taps if isinstance(separator.start, Warm) else None,
    )


def _result(separator: Separator, separation: Separation, images: bool) -> Result:
    spectra = separation.spectra
    _check_room(len(separation.heard_at), spectra, images)
    blocks = separation.limited(separation.sources(images=images), separator.max_reduction)
    tracks, account = write_array(blocks, spectra.output_shape[-1]), separation.account()
    order, has_filters = account.order, spectra.framing and separation.is_fixed
    return Result(
        sources=tracks[order, 0],
        images=tracks[order, 1:] if images else None,
        demixing=separation.as_filters(order).demixing,
        filters=filters_of(separation, order) if has_filters else None,
        separator=separator,
        **vars(account),
    )


def _pairing(separator: Separator) -> Pairing:
    spatial = separator.spatial
    return pair(
        _learner(separator),
        None if spatial is None else resolve(SpatialModel, spatial),
        resolve(Scaling, separator.scaling),
        _USUAL_RENDERER if is_usual(separator.renderer) else resolve(Renderer, separator.renderer),
        separator.stft,
        denoises=separator.denoise,
        is_guided=separator.guide is not None,
        has_joint_taps=separator.dereverb == "joint",
    )


def idle(separator: Separator) -> set[str]:
    return _pairing(separator).idle


def implied_by(start: object) -> dict[str, Any]:
    """Filters to start from bring their own settings, unless the caller gives others."""
    if not isinstance(start, Warm):
        return {}
    return {"n_sources": start.filters.shape[1]} | ({"stft": start.stft} if start.stft else {})


def settings_as_text(separator: Separator) -> dict[str, str]:
    """Return the settings that shape the result."""
    settings = {setting.name: getattr(separator, setting.name) for setting in fields(separator)}
    if is_usual(separator.renderer):
        del settings["renderer"]
    return {
        name: describe(value) if isinstance(value, Part) else str(value)
        for name, value in settings.items()
        if name != "callback" and not (name in _UNSTATED and value == _UNSTATED[name])
    }


def _learner(separator: Separator) -> Learner:
    return Learner(
        resolve(Start, separator.start),
        resolve(SourceModel, separator.model),
        resolve(DemixUpdater, separator.updater),
        n_iter=separator.n_iter,
        demix_steps=separator.demix_steps,
        guard=separator.guard,
        track_cost=separator.track_cost,
        seed=separator.seed,
        dtype=as_dtype(separator.dtype),
    )


def _refuse_separating(separator: Separator) -> None:
    usual = Separator()
    if given := [n for n in _FOR_SEPARATING if getattr(separator, n) != getattr(usual, n)]:
        raise InputError(
            f"wpe keeps every channel and separates nothing: leave out {', '.join(given)}, or use "
            f"{_dereverb()} with another method"
        )


def _dereverb() -> str:
    return option("dereverb=True", "--dereverb")


def _is_word(value: object, word: str) -> bool:
    return isinstance(value, str) and value == word


def _check_room(n_sources: int, spectra: Spectra, images: bool) -> None:
    n_values = n_sources * (1 + images * spectra.n_channels) * math.prod(spectra.output_shape)
    check_memory(16 * n_values, "use separate_file, which streams")
