"""The Separator: a choice of parts, from a recording to its sources."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .audio.recording import Recording
from .audio.stft import STFT, check_rate
from .core.arrays import ComplexArray, RealArray, complex_array
from .core.errors import InputError, check_choice, check_integer, warn_caller
from .core.estimates import Estimates
from .core.limits import MAX_CHANNELS, check_memory
from .core.loop import Iteration
from .core.parts import DemixUpdater, Part, Scaling, SourceModel, Start, guarantees_descent
from .core.usable import find_usable
from .filters import Filters, loudest_first, render, reordered
from .learning import check_job, fit_usable, learn
from .registry.catalogue import describe, resolve
from .updaters.vcd import VCD


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The sources, loudest first. From `separate_stft`, (bin, frame) stands for sample."""

    sources: NDArray[Any]  # (source, sample), as heard at the reference microphone
    costs: RealArray  # before the first iteration and after each; empty if not tracked
    demixing: ComplexArray  # (bin, source, channel): gives the sources from the mixture's STFT
    guard_share: float  # of the demixing steps, block by block, that the guard replaced
    images: NDArray[Any] | None  # (source, channel, sample), if asked for
    filters: Filters | None  # to save or apply elsewhere; None from `separate_stft`
    separator: "Separator"  # the settings that were used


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
        updater = VCD() if self.guard else cast(DemixUpdater, self.updater)
        return guarantees_descent(cast(SourceModel, self.model), updater)

    def separate(self, mixture: ArrayLike, rate: int, *, images: bool = False) -> Result:
        """Separate a mixture (channel, sample). ``images`` adds each source at every microphone."""
        return separate_recording(self, Recording.from_array(mixture, rate), images)

    def separate_stft(
        self, spectrogram: ArrayLike, *, rate: int = 16000, images: bool = False
    ) -> Result:
        """Separate a spectrogram (channel, bin, frame) into sources (source, bin, frame).

        The bins are taken to run from 0 to half of ``rate``, which matters to the start alone.
        """
        array = _as_spectrogram(spectrogram)
        check_job(self, *array.shape)
        x = chosen = complex_array(array)
        if self.max_frames and self.max_frames < x.shape[2]:
            chosen = x[..., np.arange(self.max_frames) * x.shape[2] // self.max_frames]
        frequencies = np.linspace(0, check_rate(rate) / 2, x.shape[1])
        fit = fit_usable(self, find_usable(chosen, warn_caller), frequencies, warn_caller)
        order = loudest_first(Estimates(fit.demixing, x).energy.sum(axis=1))
        sources = Estimates(fit.demixing[:, order], x).values
        return Result(
            sources=sources,
            costs=fit.run.costs,
            demixing=fit.demixing[:, order],
            guard_share=fit.run.guard_share,
            images=fit.mixing.T[order, :, :, None] * sources[:, None] if images else None,
            filters=None,
            separator=self,
        )


def separate_recording(separator: Separator, recording: Recording, images: bool) -> Result:
    n_tracks = (separator.n_sources or recording.n_channels) * (1 + images * recording.n_channels)
    check_memory(16 * n_tracks * recording.n_samples, "use separate_file, which streams")
    filters, fit = learn(separator, recording, warn_caller)
    tracks = render(filters, recording, images=images)
    order = loudest_first(np.einsum("nt,nt->n", tracks[:, 0], tracks[:, 0]))
    filters = reordered(filters, order)
    return Result(
        sources=tracks[order, 0],
        costs=fit.run.costs,
        demixing=filters.demixing,
        guard_share=fit.run.guard_share,
        images=tracks[order, 1:] if images else None,
        filters=filters,
        separator=separator,
    )


def settings_as_text(separator: Separator) -> dict[str, str]:
    """Return the settings that shape the result."""
    return {
        name: describe(value) if isinstance(value, Part) else str(value)
        for name, value in vars(separator).items()
        if name != "callback"
    }


def _as_spectrogram(spectrogram: ArrayLike) -> NDArray[Any]:
    try:
        array = np.asarray(spectrogram)
    except ValueError:
        raise InputError("the spectrogram's channels must have one shape: (bin, frame)") from None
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
