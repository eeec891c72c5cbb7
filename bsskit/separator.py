"""The Separator: a choice of parts, and the stages that it strings together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .audio.stft import STFT
from .core.arrays import ComplexArray, IndexArray, RealArray
from .core.errors import InputError, Warn, check_choice, check_integer, warn_caller
from .core.grid import Grid
from .core.learned import Learned, as_filters
from .core.limits import MAX_CHANNELS, check_memory
from .core.loop import Iteration
from .core.parts import DemixUpdater, Part, Renderer, Scaling, SourceModel, Start
from .filters import Filters, as_start, filters_of
from .registry.catalogue import INTERFACES, describe, resolve
from .renderers.full_rank import FullRank
from .renderers.linear import Linear
from .spatial.classes import ClassModel, ClassRenderer
from .stages.align import align
from .stages.cluster import MOST_COMPONENTS, Clusterer, with_classes
from .stages.inspect import inspect_recording, inspect_spectrogram
from .stages.learn import Learner, Solution
from .stages.read import as_choice, read_array, read_spectrogram
from .stages.reduce import live_microphone, reduce
from .stages.render import count_outputs, render
from .stages.restore import restore
from .stages.review import review_background, review_microphones, review_outputs
from .stages.survey import Survey, Tally, count_sources
from .stages.transform import GivenSpectra, Spectra, transform
from .stages.write import loudest_first, write_array
from .starts.warm import Warm

_SETTLED = 20  # iterations
_USUAL_STFT, _USUAL_RENDERER = STFT(), Linear()
# Receipts that lack these settings mean their defaults, so they are written only if changed.
_UNSTATED = {
    "renderer": _USUAL_RENDERER,
    "keep_order": False,
    "channels": None,
    "sync": True,
    "denoise": False,
}


class _FirstChosen(int):
    """The reference by default: zero, unless ``channels`` puts another first."""


_FIRST = _FirstChosen(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The sources, loudest first. From `separate_stft`, (bin, frame) stands for sample."""

    sources: NDArray[Any]  # (source, sample), as heard at the reference microphone
    costs: RealArray  # before the first iteration and after each; empty if not tracked
    demixing: ComplexArray  # (bin, source, channel): gives the sources from the mixture's STFT
    guard_share: float  # of the demixing steps, block by block, that the guard replaced
    images: NDArray[Any] | None  # (source, channel, sample), if asked for
    filters: Filters | None  # to save or apply; None from `separate_stft`, or if none would do
    separator: "Separator"  # the settings that were used
    state: Any = None  # the model's last, with the sources in the parts' own order
    grid: Grid | None = None  # the bins and frames that the state is about
    order: IndexArray | None = None  # each source's place in the parts' own order


@dataclass(frozen=True)
class Separator:
    """A source model and a demixing updater, and how to run them. Give parts or their specs."""

    model: SourceModel | str = "t-psdtf"
    updater: DemixUpdater | str = "vcd"
    _: KW_ONLY
    n_iter: int = 100
    seed: int | None = 0
    demix_steps: int = 1  # for each step of the source model
    guard: bool = False  # take a VCD step wherever the updater's would raise the bound
    track_cost: bool = True
    start: Start | Filters | ComplexArray | str = "identity"
    scaling: Scaling | str = "projection-back"
    renderer: Renderer | str = _USUAL_RENDERER
    n_sources: int | Literal["auto"] | None = None  # by default, one for each independent channel
    denoise: bool = False  # model the background, and leave it out of the sources
    channels: Sequence[int] | None = None  # which to use; by default, all
    sync: bool = True  # mend offsets, drift and dropped samples between channels
    reference: int | Literal["own"] = _FIRST  # the microphone at which the sources are heard
    keep_order: bool = False  # the parts' own order of sources, instead of loudest first
    stft: STFT = _USUAL_STFT
    max_frames: int | None = None  # learn from at most this many, spread over the recording
    callback: Callable[[Iteration], object] | None = None

    def __post_init__(self) -> None:
        settings = vars(self)
        if isinstance(self.start, Filters):
            settings["start"] = as_start(self.start)
        elif isinstance(self.start, np.ndarray):
            settings["start"] = Warm(self.start)
        for kind in "model", "updater", "start", "scaling", "renderer":
            settings[kind] = resolve(INTERFACES[kind], settings[kind])
        for name, value in implied_by(self.start).items():
            if settings[name] is None or settings[name] is _USUAL_STFT:
                settings[name] = value

        check_integer("n_iter", self.n_iter, 0)
        check_integer("demix_steps", self.demix_steps, 1)
        if self.channels is not None:
            settings["channels"] = as_choice(self.channels)
        if not _is_word(self.reference, "own"):
            check_integer('reference, unless it is "own",', self.reference, 0)
        if not (self.n_sources is None or _is_word(self.n_sources, "auto")):
            check_integer('n_sources, unless it is "auto",', self.n_sources, 1)
        for name, lowest in ("seed", 0), ("max_frames", MAX_CHANNELS + 1):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), lowest)
        for name in "guard", "track_cost", "keep_order", "sync", "denoise":
            check_choice(name, getattr(self, name), (True, False))
        if not isinstance(self.stft, STFT):
            raise InputError(f"stft must be a bsskit.STFT, not {self.stft!r}")
        if not (self.callback is None or callable(self.callback)):
            raise InputError(f"callback must be a function, not {self.callback!r}")
        renderer_of(self)

    @property
    def descends(self) -> bool:
        """Whether the parts' promises, or the guard, guarantee that the cost never rises."""
        return _learner(self).descends

    def separate(self, mixture: ArrayLike, rate: int, *, images: bool = False) -> Result:
        """Separate a mixture (channel, sample). ``images`` adds each source at every microphone."""
        recording = align([read_array(mixture, rate, self.channels)], warn_caller, sync=self.sync)
        survey = Survey.of(recording, inspect_recording(recording, warn_caller))
        return separate_spectra(self, transform(recording, self.stft), survey, images)

    def separate_stft(
        self, spectrogram: ArrayLike, *, rate: int = 16000, images: bool = False
    ) -> Result:
        """Separate a spectrogram (channel, bin, frame) into sources (source, bin, frame).

        The parts are told that the bins run from 0 to half of ``rate``.
        """
        x = read_spectrogram(spectrogram, self.channels)
        spectra = GivenSpectra(x, rate, self.stft.overlap)
        survey = Survey(spectra, inspect_spectrogram(x, warn_caller, self.channels))
        return separate_spectra(self, spectra, survey, images)


@dataclass(frozen=True, eq=False)
class Fit:
    """What a Separator has learned of some spectra."""

    separator: Separator
    spectra: Spectra
    learned: Learned
    solution: Solution
    share_of_frames: float

    def order(self, energies: RealArray) -> IndexArray:
        """That of the microphones or the model, if any; else loudest first, or as it is."""
        learned, model = self.learned, self.learned.model
        count = len(energies) - len(learned._passed)
        if learned._classes and self.separator.reference == "own":
            own = [*learned._microphones, *learned._passed]
            if len(set(own)) == len(own):
                return np.argsort(own)
        if learned._classes or (order := model.source_order(learned.state)) is None:
            order = range(count) if self.separator.keep_order else loudest_first(energies[:count])
        elif not np.array_equal(np.sort(order), range(count)):
            raise InputError(f"{model!r} must give an order of {count} sources, not {order}")
        return np.array([*order, *range(count, len(energies))], np.int64)

    def result(self, images: bool) -> Result:
        """The last two stages, into memory."""
        renderer, spectra = renderer_of(self.separator), self.spectra
        _check_room(count_outputs(renderer, self.learned.demixing.shape[1]), spectra, images)
        blocks = render(self.learned, renderer, spectra, images=images)
        tracks, energies = write_array(blocks, spectra.output_shape[-1])
        order = self.order(energies)
        learned = as_filters(self.learned, order)
        return Result(
            sources=tracks[order, 0],
            costs=np.array(self.solution.costs),
            demixing=learned.demixing,
            guard_share=self.solution.guard_share,
            images=tracks[order, 1:] if images else None,
            filters=filters_of(learned, spectra.grid.rate, spectra.framing)
            if spectra.framing and not learned._classes
            else None,
            separator=self.separator,
            state=learned.state,
            grid=learned.estimates.grid,
            order=order,
        )


def fit(separator: Separator, spectra: Spectra, survey: Survey, warn: Warn, *, images: bool) -> Fit:
    """The stages from `transform` to `review`. ``images`` is for a callback's results."""
    learner, scaling = _learner(separator), resolve(Scaling, separator.scaling)
    inspection, tally = survey.inspection, tally_of(separator, survey)
    wanted = separator.reference
    is_first = isinstance(wanted, _FirstChosen | str)
    microphone = live_microphone(
        inspection.indices[0] if is_first else int(wanted), inspection, warn
    )
    n_estimates = min(tally.n_sources, tally.n_channels)
    if isinstance(learner.model, ClassModel):
        learner = replace(learner, model=learner.model.for_sources(tally.n_sources))
        n_estimates = min(max(tally.n_sources, MOST_COMPONENTS), tally.n_channels)

    whole_grid, clusterer = bool(learner.model.whole_grid), None
    if isinstance(renderer := renderer_of(separator), ClassRenderer):
        clusterer = Clusterer(
            renderer, tally.n_sources, separator.denoise, spectra, survey, separator.seed
        )
    if clusterer and not whole_grid:
        chosen = clusterer.choose(separator.max_frames)
    else:
        chosen = spectra.choose(separator.max_frames, unbroken=whole_grid)
    n_rows = max(spectra.n_channels, 2 * tally.n_sources if clusterer else 0)
    learner.check_size(n_rows, len(spectra.grid.bins), len(chosen))

    reduced = reduce(
        spectra.excerpt(chosen), inspection, n_estimates, microphone, whole_grid=whole_grid
    )
    if not learner.descends:
        warn(learner.why_it_may_rise())

    def is_settled(solution: Solution) -> bool:
        return learner.start.separates or solution.n_done >= _SETTLED

    def restored(solution: Solution) -> Fit:
        learned = restore(solution, reduced, scaling, inspection, own=wanted == "own")
        if clusterer:
            classes = clusterer.classes(learned, reduced, separated=is_settled(solution))
            learned = with_classes(learned, classes, inspection, own=wanted == "own")
        learned = replace(learned, _passed=tuple(tally.passed.tolist()))
        return Fit(separator, spectra, learned, solution, len(chosen) / len(spectra.grid.frames))

    def call_back(solution: Solution) -> None:
        assert separator.callback
        cost = solution.costs[-1] if solution.costs else None
        separator.callback(
            Iteration(
                solution.n_done, separator.n_iter, cost, lambda: restored(solution).result(images)
            )
        )

    fitted = restored(learner.learn(reduced, call_back if separator.callback else None))
    if separator.denoise:
        review_background(fitted.learned, reduced, warn)
    # A spectrogram, or a few steps from the identity, is an experiment rather than a result.
    if spectra.framing and is_settled(fitted.solution):
        if wanted != "own":
            review_microphones(fitted.learned, reduced, inspection, warn)
        are_sources = not isinstance(learner.model, ClassModel)
        if are_sources and (not clusterer or separator.n_sources is None):
            review_outputs(
                reduced.estimates.with_demixing(fitted.solution.demixing),
                warn,
                is_counted=separator.n_sources is not None,
                is_thorough=learner.start.separates,
            )
    return fitted


def separate_spectra(
    separator: Separator, spectra: Spectra, survey: Survey, images: bool
) -> Result:
    _check_room(tally_of(separator, survey).n_sources, spectra, images)
    return fit(separator, spectra, survey, warn_caller, images=images).result(images)


def renderer_of(separator: Separator) -> Renderer:
    """Where filters alone will not do, `FullRank` takes their place."""
    renderer, model = resolve(Renderer, separator.renderer), resolve(SourceModel, separator.model)
    if isinstance(renderer, ClassRenderer) or not (
        separator.denoise or isinstance(model, ClassModel)
    ):
        return renderer
    if renderer == _USUAL_RENDERER:
        return FullRank()
    what = "denoising" if separator.denoise else f"the model {describe(model).partition(':')[0]}"
    raise InputError(f"{what} needs the renderer full-rank or cacgmm, not {describe(renderer)}")


def tally_of(separator: Separator, survey: Survey) -> Tally:
    tally = count_sources(separator.n_sources, survey)
    if not isinstance(renderer_of(separator), ClassRenderer):
        tally.require_a_channel_each()
    return tally


def implied_by(start: object) -> dict[str, Any]:
    """Filters to start from bring their own settings, unless the caller gives others."""
    if not isinstance(start, Warm):
        return {}
    return {"n_sources": start.filters.shape[1]} | ({"stft": start.stft} if start.stft else {})


def settings_as_text(separator: Separator) -> dict[str, str]:
    """Return the settings that shape the result."""
    settings = {setting.name: getattr(separator, setting.name) for setting in fields(separator)}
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
    )


def _is_word(value: object, word: str) -> bool:
    return isinstance(value, str) and value == word


def _check_room(n_sources: int, spectra: Spectra, images: bool) -> None:
    n_values = n_sources * (1 + images * spectra.n_channels) * math.prod(spectra.output_shape)
    check_memory(16 * n_values, "use separate_file, which streams")
