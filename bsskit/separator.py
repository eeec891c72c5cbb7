"""The Separator: a choice of parts, from a recording to its sources."""

import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .audio.recording import Recording
from .audio.stft import STFT, check_rate
from .core.arrays import ComplexArray, IndexArray, RealArray, complex_array
from .core.errors import BsskitWarning, InputError, check_choice, check_integer
from .core.estimates import Estimates, log_determinants
from .core.limits import MAX_CHANNELS, check_channels, check_memory
from .core.loop import Iteration, Run, alternate, blaming
from .core.parts import DemixUpdater, Part, Scaling, SourceModel, Start, guarantees_descent
from .core.usable import Usable, find_usable
from .filters import Filters
from .registry import describe, resolve
from .subspace import Subspace
from .updaters.vcd import VCD

Warn = Callable[[str], None]


def warn_caller(message: str) -> None:
    warnings.warn(message, BsskitWarning, stacklevel=2)


@dataclass(frozen=True, eq=False)
class Result:
    """The sources, loudest first. From `separate_stft`, (bin, frame) stands for sample."""

    sources: NDArray[Any]  # (source, sample), as heard at the reference microphone
    costs: RealArray  # before the first iteration and after each; empty if not tracked
    demixing: ComplexArray  # (bin, source, channel): gives the sources from the mixture's STFT
    guard_share: float  # of the demixing steps, block by block, that the guard replaced
    images: NDArray[Any] | None  # (source, channel, sample), if asked for
    filters: Filters | None  # to save or apply elsewhere; None from `separate_stft`
    separator: "Separator"  # the settings that were used


@dataclass(frozen=True, eq=False)
class Fit:
    """What was learned, with the sources in no particular order."""

    demixing: ComplexArray
    mixing: ComplexArray
    costs: RealArray
    guard_share: float
    share_of_frames: float = 1.0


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
    start: Start | str = "identity"
    scaling: Scaling | str = "projection-back"
    n_sources: int | None = None  # by default, one for each independent channel
    reference: int = 0  # the microphone at which the sources are heard
    stft: STFT = field(default_factory=STFT)
    max_frames: int | None = None  # learn from at most this many, spread over the recording
    callback: Callable[[Iteration], object] | None = None

    def __post_init__(self) -> None:
        for kind in "model", "updater", "start", "scaling":
            object.__setattr__(self, kind, resolve(kind, getattr(self, kind)))
        check_integer("n_iter", self.n_iter, 0)
        check_integer("demix_steps", self.demix_steps, 1)
        check_integer("reference", self.reference, 0)
        for name, lowest in ("seed", 0), ("n_sources", 1), ("max_frames", MAX_CHANNELS + 1):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), lowest)
        for name in "guard", "track_cost":
            check_choice(name, getattr(self, name), (True, False))
        if not isinstance(self.stft, STFT):
            raise InputError(f"stft must be a bsskit.STFT, not {self.stft!r}")
        if not (self.callback is None or callable(self.callback)):
            raise InputError(f"callback must be a function, not {self.callback!r}")

    @property
    def descends(self) -> bool:
        """Whether the parts' promises, or the guard, guarantee that the cost never rises."""
        return guarantees_descent(
            self._part("model"), VCD() if self.guard else self._part("updater")
        )

    def separate(self, mixture: ArrayLike, rate: int, *, images: bool = False) -> Result:
        """Separate a mixture (channel, sample). ``images`` adds each source at every microphone."""
        return self._separate(Recording.from_array(mixture, rate), images)

    def separate_stft(
        self, spectrogram: ArrayLike, *, rate: int = 16000, images: bool = False
    ) -> Result:
        """Separate a spectrogram (channel, bin, frame) into sources (source, bin, frame).

        The bins are taken to run from 0 to half of ``rate``, which matters to the start alone.
        """
        array = _as_spectrogram(spectrogram)
        self._check_job(*array.shape)
        x = complex_array(array)
        n_frames = min(x.shape[2], self.max_frames or x.shape[2])
        chosen = (
            x if n_frames == x.shape[2] else x[..., np.arange(n_frames) * x.shape[2] // n_frames]
        )
        frequencies = np.linspace(0, check_rate(rate) / 2, x.shape[1])
        fit = self._fit(find_usable(chosen, warn_caller), frequencies, warn_caller)
        order = loudest_first(Estimates(fit.demixing, x).energy.sum(axis=1))
        demixing, mixing = fit.demixing[:, order], fit.mixing[:, :, order]
        sources = Estimates(demixing, x).values
        all_images = mixing.T[..., None] * sources[:, None] if images else None
        return Result(sources, fit.costs, demixing, fit.guard_share, all_images, None, self)

    def _separate(self, recording: Recording, images: bool) -> Result:
        n_tracks = (self.n_sources or recording.n_channels) * (1 + images * recording.n_channels)
        check_memory(16 * n_tracks * recording.n_samples, "use separate_file, which streams")
        filters, fit = self._learn(recording, warn_caller)
        tracks = filters._render(recording, images=images)
        order = loudest_first(np.einsum("nt,nt->n", tracks[:, 0], tracks[:, 0]))
        filters, all_images = filters._reordered(order), tracks[order, 1:] if images else None
        return Result(
            tracks[order, 0],
            fit.costs,
            filters.demixing,
            fit.guard_share,
            all_images,
            filters,
            self,
        )

    def _learn(self, recording: Recording, warn: Warn) -> tuple[Filters, Fit]:
        framing = self.stft.framing(recording.rate)
        recording.check_separable()
        if recording.n_samples < framing.length:
            raise InputError(
                f"the recording is too short: {recording.seconds:.3g} s, less than one window of "
                f"{self.stft.window_seconds:g} s; separation needs a few seconds"
            )
        chosen = recording.choose_frames(framing, self.max_frames)
        self._check_job(recording.n_channels, framing.n_bins, len(chosen))
        usable = find_usable(recording.spectrogram(framing, chosen), warn)
        fit = self._fit(usable, framing.frequencies(recording.rate), warn)
        fit = replace(fit, share_of_frames=len(chosen) / framing.n_frames(recording.n_samples))
        return Filters(fit.demixing, fit.mixing, recording.rate, framing), fit

    def _check_job(self, n_channels: int, n_bins: int, n_frames: int) -> None:
        check_channels(n_channels)
        check_integer("the index of the reference microphone", self.reference, 0, n_channels - 1)
        self._count_sources(n_channels, "microphones")
        shared = 16 * n_channels * n_bins * (4 * n_frames + 8 * n_channels)
        check_memory(
            shared + self._part("model").memory((n_channels, n_bins, n_frames)),
            "use fewer frames (max_frames), channels or bases, or smaller blocks",
        )

    def _count_sources(self, n_channels: int, what: str) -> int:
        if (self.n_sources or 0) > n_channels:
            raise InputError(
                f"cannot separate {self.n_sources} sources with {n_channels} {what}: "
                f"ask for at most {n_channels}, or record with more microphones"
            )
        return self.n_sources or n_channels

    def _fit(self, usable: Usable, frequencies: RealArray, warn: Warn) -> Fit:
        x, frequencies = usable.mixture, frequencies[usable.bins]
        n_sources = self._count_sources(len(x), "independent microphones")
        if not self.descends:
            warn(self._missing_guarantee())
        if n_sources == len(x):
            run = self._run(x, frequencies)
            demixing, mixing = run.demixing, self._mixing(run.demixing, x)
        else:
            subspace = Subspace.of(x, n_sources)
            run = self._run(subspace.strongest, frequencies)
            wide = subspace.widen(run.demixing, frequencies)
            demixing = wide[:, :n_sources] @ subspace.basis
            mixing = (
                subspace.basis.conj().swapaxes(1, 2)
                @ self._mixing(wide, subspace.components)[..., :n_sources]
            )
        return Fit(
            *usable.heard_at(self.reference, demixing, mixing, warn), run.costs, run.guard_share
        )

    def _run(self, x: ComplexArray, frequencies: RealArray) -> Run:
        start, rng = self._part("start"), np.random.default_rng(self.seed)
        with blaming(start):
            demixing = _checked(start, start.demixing(x, frequencies, rng), x)
        if not np.isfinite(log_determinants(demixing)).all():
            raise InputError(f"{start!r} must return invertible matrices")
        return alternate(
            x,
            demixing,
            self._part("model"),
            self._part("updater"),
            rng=rng,
            n_iter=self.n_iter,
            demix_steps=self.demix_steps,
            model_steps=start.model_steps,
            fallback=VCD() if self.guard else None,
            track_cost=self.track_cost,
            callback=self.callback,
        )

    def _mixing(self, demixing: ComplexArray, x: ComplexArray) -> ComplexArray:
        with blaming(self.scaling):
            return _checked(self.scaling, self._part("scaling").mixing(demixing, x), x)

    def _missing_guarantee(self) -> str:
        model, updater = (describe(part).partition(":")[0] for part in (self.model, self.updater))
        if not self._part("model").descends:
            return f"the cost may rise, even with guard=True: {model} does not promise descent"
        where = " on coupled bins" if self._part("updater").descends else ""
        return (
            f"the cost may rise: with the model {model}, the updater {updater} does not promise "
            f"descent{where}; guard=True (--guard) makes it descend"
        )

    def _described(self) -> dict[str, str]:
        """The settings that shape the result, as text."""
        values = {key: value for key, value in vars(self).items() if key != "callback"}
        return {
            name: describe(value) if isinstance(value, Part) else str(value)
            for name, value in values.items()
        }

    def _part(self, kind: str) -> Any:
        """A field whose spec, if it was one, has become a part."""
        return getattr(self, kind)


def loudest_first(energies: RealArray) -> IndexArray:
    return np.argsort(-energies, kind="stable")


def _checked(part: object, matrices: ArrayLike, mixture: ComplexArray) -> ComplexArray:
    array, shape = complex_array(matrices), (mixture.shape[1], len(mixture), len(mixture))
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{part!r} must return finite matrices of shape {shape}")
    return array


def _as_spectrogram(spectrogram: ArrayLike) -> NDArray[Any]:
    array = np.asarray(spectrogram)
    if array.ndim != 3 or array.dtype.kind not in "iufc" or not array.size:
        raise InputError(
            f"the spectrogram must be (channel, bin, frame), not {array.dtype} {array.shape}"
        )
    if len(array) > MAX_CHANNELS >= array.shape[2]:
        raise InputError(
            f"the spectrogram {array.shape} must be transposed to (channel, bin, frame)"
        )
    for channel, values in enumerate(array):
        if len(places := np.argwhere(~(abs(values) < 1e40))):
            raise InputError(
                f"the spectrogram has NaN, infinity or a huge value at (channel, bin, frame) = "
                f"{(channel, *places[0].tolist())}"
            )
    return array
