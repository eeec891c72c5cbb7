"""Separating arrays: by a `Separator` of one's own, or by a named method."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from numpy.typing import ArrayLike, NDArray

from ..core.arrays import ComplexArray, IndexArray, RealArray
from ..core.grid import Grid
from ..core.limits import check_memory
from ..diarization.turns import Turn
from ..preprocess.recorders import read_array, read_spectrogram
from ..preprocess.spectrogram import GivenSpectrogram, Spectrogram
from .filters import Filters, filters_of
from .method import Method
from .output import Separation
from .presets import MAX_FRAMES
from .run import Configured, run
from .settings import Settings
from .write import write_array


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The sources of a recording, and how they came about.

    From `Separator.separate_stft`, the axes (bin, frame) stand where sample does here.

    Attributes:
        sources: (source, sample), in the input's units, each as heard at one of `microphones`.
        costs: Before the first iteration and after each. Empty if the cost was not tracked.
        demixing: (bin, source, channel). It gives the sources from the mixture's STFT.
        guard_share: The share of the demixing steps, block by block, that the guard replaced.
        images: (source, channel, sample), if they were asked for.
        filters: To save or apply. None for a spectrogram, or if no fixed filters give the sources.
        separator: The settings that were used.
        state: The source model's last state, with the sources in the parts' own order.
        grid: The bins and frames that the state is about.
        order: Each source's place in the parts' own order.
        turns: Who speaks when, as (source, start, end) in seconds. None for a spectrogram.
        names: Of the sources.
        microphones: The index of the channel at which each source is heard.
    """

    sources: NDArray[Any]
    costs: RealArray
    demixing: ComplexArray
    guard_share: float
    images: NDArray[Any] | None
    filters: Filters | None
    separator: "Separator"
    state: Any = None
    grid: Grid | None = None
    order: IndexArray | None = None
    turns: list[Turn] | None = None
    names: list[str] = field(default_factory=list)
    microphones: list[int] = field(default_factory=list)


@dataclass(frozen=True, repr=False)
class Separator(Settings):
    """A choice of parts, and how to run them. It is frozen, so it can be reused and shared.

    A part may be given as an object or by its spec, such as ``"nmf:n_bases=4"``. A part that is
    given is used, or refused. A default gives way to other settings. Separators that compare equal
    give equal results.

    Args:
        model: The `SourceModel`; by default ``"t-psdtf"``.
        updater: The `DemixUpdater`; by default ``"vcd"``.
        swapper: A `Swapper`, such as ``"band-swap"``, which proposes to swap bands between sources.
        spatial: A `SpatialModel`, which learns covariances in the updater's place.
        guide: Who speaks when: an RTTM or label file, turns (name, start, end) in seconds, or a
            `Diarizer`.
        n_iter: The number of iterations.
        seed: For the parts' random numbers. None draws one.
        demix_steps: The updater's steps for each step of the source model.
        guard: Whether to take a VCD step wherever the updater's would raise the bound.
        track_cost: Whether to record the cost after each iteration.
        start: A `Start`, `Filters`, or demixing matrices (bin, source, channel); by default
            ``"identity"``.
        scaling: The `Scaling`; by default ``"projection-back"``.
        renderer: The `Renderer`; by default ``"linear"``, or one that suits the spatial model.
        n_sources: Their number, or ``"auto"`` to count them. By default there is one for each
            independent channel.
        denoise: Whether to model the background, and leave it out of the sources.
        dereverb: How to take out late reverberation: ``"joint"`` in the loop, ``"first"`` before
            it, or ``"only"`` with no separation. True lets the other settings decide.
        taps_seconds: How much of the past predicts the reverberation.
        delay_seconds: How much of the nearest past is left out of that.
        moving: Whether the filters follow the sources: always, ``"auto"`` if need be, or in blocks
            of so many seconds.
        channels: The indices of those to use; by default, all.
        sync: Whether to correct offsets, drift and dropped samples between channels.
        mend: Whether to cancel echoes, and to repair microphones that fail or change.
        reference: The index of the channel at which the sources are heard; by default, the first
            that was chosen. ``"own"`` takes each at its own microphone, and ``"auto"`` does so only
            if a source would be faint at the first.
        keep_order: Whether to keep the parts' own order of sources, instead of loudest first.
        max_reduction: By how many dB all but a track's own source is lowered at most.
        stft: The transform; by default ``STFT()``, or that of the filters to start from.
        max_frames: To learn from at most so many frames, spread over the recording.
        dtype: ``"float64"``, or ``"float32"``, in which the start and the loop run faster.
        callback: Is called with each `Iteration`, and ends the run by raising `StopIteration`.

    Raises:
        InputError: If a value is out of range, or the parts do not go together.
    """

    @property
    def descends(self) -> bool:
        """Whether the parts' promises, or the guard, guarantee that the cost never rises."""
        return self._config.estimator.why_the_cost_may_rise() is None

    def separate(self, mixture: ArrayLike, rate: int, *, images: bool = False) -> Result:
        """Separate a recording.

        Args:
            mixture: Real samples (channel, sample).
            rate: Their rate in Hz.
            images: Whether to add each source as every microphone hears it.

        Returns:
            The sources (source, sample), and how they came about.
        """
        return separate(mixture, rate, self, images=images)

    def separate_stft(
        self, spectrogram: ArrayLike, *, rate: int = 16000, images: bool = False
    ) -> Result:
        """Separate a spectrogram. Its channels are neither aligned nor repaired.

        Args:
            spectrogram: Complex values (channel, bin, frame).
            rate: In Hz. The parts are told that the bins run from 0 to half of it.
            images: Whether to add each source as every microphone hears it.

        Returns:
            The sources (source, bin, frame), and how they came about.
        """
        x = GivenSpectrogram(read_spectrogram(spectrogram, self.channels), rate, self.stft)
        return _in_memory(x, Method.of(self, {}), images)


def separate(
    mixture: ArrayLike,
    rate: int,
    method: str | Separator = "auto",
    *,
    images: bool = False,
    **settings: Any,
) -> Result:
    """Separate a recording by a method.

    Args:
        mixture: Real samples (channel, sample).
        rate: Their rate in Hz.
        method: A name, such as ``"auto"`` for any sound or ``"speech"``, or a `Separator`.
        images: Whether to add each source as every microphone hears it.
        **settings: Any keyword of `Separator`. It overrides the method's choice.

    Returns:
        The sources (source, sample), and how they came about.

    Raises:
        InputError: If the recording or a setting cannot be used. The message gives the remedy.
    """
    chosen = Method.of(method, settings)
    return _in_memory([read_array(mixture, rate, chosen.request().channels)], chosen, images)


def with_a_method(keywords: dict[str, Any]) -> dict[str, Any]:
    """Let a model or an updater that comes with no method change a plain Separator, not `auto`."""
    is_plain = "method" not in keywords and keywords.keys() & {"model", "updater"}
    return keywords | ({"method": Separator(max_frames=MAX_FRAMES)} if is_plain else {})


def _in_memory(mixture: Any, method: Method, images: bool) -> Result:
    def vet(configured: Configured) -> None:
        _check_room(configured.n_outputs, configured.scene.spectrogram, images)

    as_result = partial(result_of, images=images)
    return as_result(run(mixture, method, as_result, vet))


def result_of(separation: Separation, images: bool) -> Result:
    """Render all the sources into arrays."""
    spectrogram = separation.spectrogram
    _check_room(len(separation.heard_at), spectrogram, images)
    blocks = separation.limited(separation.sources(images=images))
    tracks, account = write_array(blocks, spectrogram.output_shape[-1]), separation.account()
    order, has_filters = account.order, spectrogram.framing and separation.is_fixed
    assert separation.settings
    return Result(
        sources=tracks[order, 0],
        images=tracks[order, 1:] if images else None,
        demixing=separation.as_filters(order).demixing,
        filters=filters_of(separation, order) if has_filters else None,
        separator=Separator(**separation.settings._given),
        **vars(account),
    )


def _check_room(n_sources: int, spectrogram: Spectrogram, images: bool) -> None:
    n_tracks = n_sources * (1 + images * spectrogram.n_channels)
    check_memory(
        16 * n_tracks * math.prod(spectrogram.output_shape), "use separate_file, which streams"
    )
