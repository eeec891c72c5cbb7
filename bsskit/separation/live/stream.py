"""The Stream: blocks in, sources out."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import RealArray
from ...core.errors import InputError, channel_name, check_choice, check_integer, check_number, warn
from ...core.grid import whole_grid
from ...core.limits import LARGEST_SAMPLE, MAX_CHANNELS, check_memory, on_threads
from ...core.parts import DemixUpdater, SourceModel
from ...core.registry.catalogue import as_part
from ...core.stft import STFT, check_rate
from ...dsp.spatial.alignment import RunningAlignment
from ...parts.models.subband import Subband
from ..filters import Filters
from .convolver import Convolver
from .model import OnlineModel
from .monitor import Monitor
from .tracker import Tracker

_STFT = STFT(0.32, overlap=0.75, window="hann")
_LONGEST_HOP = 0.04  # seconds, of the output
_WINDOWS_REMEMBERED = 5
_FLOOR = 1e-4
_LOWEST_RATE = 1000


class Stream:
    """Separates sound as it arrives. The cost is not promised to descend from block to block.

    The output is in step with the input, but comes up to `latency` seconds later, and does not
    depend on how the input is cut into blocks.
    """

    def __init__(
        self,
        rate: int,
        n_channels: int,
        n_sources: int | None = None,
        *,
        latency: float = 0.15,
        memory: float | None = None,
        start: Filters | None = None,
        model: SourceModel | str | None = None,
        updater: DemixUpdater | str = "ip",
        reference: int | None = None,
        masks: bool = True,
    ) -> None:
        """Set the stream up.

        Args:
            rate: The sample rate in Hz.
            n_channels: Two or more.
            n_sources: At most one for each channel, which is the default.
            latency: The most seconds by which the output may be late.
            memory: About how many seconds the filters rest on.
            start: Filters to begin from.
            model: A `SourceModel`, or its spec.
            updater: A `DemixUpdater`, or its spec.
            reference: The index of the channel at which the sources are heard.
            masks: If False, the output is that of the filters alone.
        """
        self.rate = check_integer("a stream's sample rate", check_rate(rate), _LOWEST_RATE)
        self.n_channels = check_integer("the number of channels", n_channels, 2, MAX_CHANNELS)
        if n_sources is None:
            n_sources = start.demixing.shape[1] if isinstance(start, Filters) else n_channels
        self.n_sources = check_integer(
            "n_sources, at most one a channel,", n_sources, 1, n_channels
        )
        if start is not None:
            _check_start(start, self.rate, self.n_channels, self.n_sources)
        if reference is None:
            reference = start.reference if start else 0
        self._reference = check_integer("the reference's index", reference, 0, n_channels - 1)
        check_choice("masks", masks, (True, False))

        framing = start._framing if start else _STFT.framing(self.rate)
        self._framing = framing = replace(framing, hop=framing.length // 4, window="hann")
        check_memory(
            128 * framing.n_bins * n_channels**2 * (self.n_sources + 2), "use fewer channels"
        )
        window, frequencies = framing.length / self.rate, framing.frequencies(self.rate)
        hop = framing.hop / self.rate
        seconds = _WINDOWS_REMEMBERED * window if memory is None else memory
        usual = replace(Subband.for_spacing(1 / window), floor=_FLOOR)
        model = usual if model is None else as_part(SourceModel, model)
        grid = whole_grid(self.rate, frequencies, np.array([0, hop]), framing.in_seconds(self.rate))
        settings = (
            as_part(DemixUpdater, updater),
            frequencies,
            (self.n_sources, self.n_channels),
            max(check_number("memory", seconds, 0.1 * (memory is not None), 3600) / hop, 4),
        )
        _warm_up(Tracker(OnlineModel(model, grid), *settings), n_channels, framing.n_bins)
        self._tracker = Tracker(OnlineModel(model, grid), *settings)
        self._monitor = Monitor(self.n_channels, frequencies, hop, wary=bool(start))
        self._failed, self._ever_failed, self._reported = np.zeros((3, n_channels), np.bool_)

        delay = int(check_number("latency", latency, 0.01, 10) * self.rate)
        self._hop = min(int(_LONGEST_HOP * self.rate), delay // 3)
        self._ahead = min(delay - self._hop, framing.fft_length // 2 + self._hop)
        self._convolver = Convolver(framing.fft_length, self._hop, self._ahead, masks=masks)
        if start:
            self._tracker.begin_with(start.demixing, start.mixing)
            self._convolver.use(start.mixing[:, self._reference, :, None] * start.demixing)
        else:  # the sources share the microphone
            shared = np.eye(self.n_channels)[[self._reference] * self.n_sources] / self.n_sources
            self._convolver.use(np.tile(shared + 0j, (framing.n_bins, 1, 1)))
        self._rewind()

    @property
    def latency(self) -> float:
        """The most seconds that an output sample waits for, and looks ahead to."""
        return (self._hop + self._ahead) / self.rate

    def process(self, block: ArrayLike) -> RealArray:
        """Separate the next block.

        Args:
            block: Real samples (channel, sample), of any length.

        Returns:
            The samples that are ready, as (source, sample).
        """
        sources = self._run(self._checked(block), learns=True)
        for m in np.flatnonzero(self._ever_failed & ~self._reported):
            self._reported[m] = True
            warn(
                f"{channel_name(int(m))} is dead or repeats others: "
                "until it is back, there is one microphone fewer to separate by"
            )
        return sources

    def flush(self) -> RealArray:
        """Return the remaining samples (source, sample). The filters are kept for further sound."""
        owed = self._n_taken - max(self._n_taken // self._hop * self._hop - self._ahead, 0)
        rest = self._run(np.zeros((self.n_channels, self._ahead + self._hop)), learns=False)
        self._rewind()
        return rest[:, :owed]

    def _rewind(self) -> None:
        self._n_kept = max(self._convolver.n_needed, self._framing.length)
        self._samples = np.zeros((self.n_channels, 2 * self._n_kept + self._hop))
        self._end, self._n_taken, self._has_learned = self._n_kept, 0, False
        self._convolver.forget()

    @on_threads(1)
    def _run(self, block: RealArray, *, learns: bool) -> RealArray:
        """Learn, align and filter at fixed counts of samples, whatever the block's length."""
        outputs, beat = [np.zeros((self.n_sources, 0))], self._framing.hop
        # Halfway between frames, so that no block has all the work.
        events = (beat, 0), (beat, beat // 2), (self._hop, 0)
        while block.shape[1]:
            waits = [period - (self._n_taken - phase) % period for period, phase in events]
            count = min(*waits, block.shape[1])
            self._take(block[:, :count])
            block = block[:, count:]
            if learns and count == waits[0] and self._n_taken >= self._framing.length:
                self._learn()
            if learns and count == waits[1] and self._has_learned:
                self._tracker.align()
            if count == waits[2]:
                sources = self._convolver.convolve(self._last(self._convolver.n_needed))
                outputs.append(sources[:, max(self._ahead + self._hop - self._n_taken, 0) :])
        return np.hstack(outputs)

    def _take(self, samples: RealArray) -> None:
        count = samples.shape[1]
        if self._end + count > self._samples.shape[1]:
            self._samples[:, : self._n_kept], self._end = self._last(self._n_kept), self._n_kept
        self._samples[:, self._end : self._end + count] = samples
        self._end, self._n_taken = self._end + count, self._n_taken + count

    def _last(self, count: int) -> RealArray:
        return self._samples[:, self._end - count : self._end]

    def _learn(self) -> None:
        frame = self._framing.analyze(self._last(self._framing.length)[:, None])[..., 0]
        level = self._monitor.observe(frame)
        self._has_learned = level is not None
        if level is None:
            return
        failed = self._monitor.failed
        if (is_new := failed & ~self._failed).any():
            self._tracker.forget(is_new)
        self._failed, self._ever_failed = failed, self._ever_failed | failed
        microphone = int(failed.argmin()) if failed[self._reference] else self._reference
        self._tracker.learn(frame, level, microphone)
        self._convolver.use(self._tracker.filters(microphone))

    def _checked(self, block: ArrayLike) -> RealArray:
        try:
            samples = np.asarray(block)
        except ValueError:
            raise InputError("a block's channels must have one length") from None
        if samples.ndim != 2 or len(samples) != self.n_channels or samples.dtype.kind not in "if":
            raise InputError(
                f"a block must be real numbers (channel, sample) with {self.n_channels} channels, "
                f"not {samples.dtype} {samples.shape}"
            )
        samples = samples.astype(np.float64, copy=False)
        if not (is_fine := abs(samples) < LARGEST_SAMPLE).all():
            raise InputError(
                "the block has NaN, infinity or a huge value at (channel, sample) = "
                f"{tuple(np.argwhere(~is_fine)[0].tolist())}; none of it was taken"
            )
        return samples


@on_threads(1)
def _warm_up(tracker: Tracker, n_channels: int, n_bins: int) -> None:
    """Run on noise, so that no block waits for the compiler or is lost to an unfit part."""
    rng = np.random.default_rng(0)
    for _ in range(2):
        tracker.learn(rng.standard_normal((n_channels, 2 * n_bins)).view(np.complex128), 1.0, 0)
    # The tracker would align only after many more frames.
    RunningAlignment(np.array([0, 100.0]), 2, 4).round(slice(0, 2), rng.random((2, 2, 4)))


def _check_start(start: object, rate: int, n_channels: int, n_sources: int) -> None:
    if not isinstance(start, Filters):
        raise InputError(f"start must be Filters, as Filters.load gives, not {start!r}")
    _, their_sources, their_channels = start.demixing.shape
    if (start.rate, their_channels, their_sources) != (rate, n_channels, n_sources):
        raise InputError(
            f"the filters are for {their_sources} sources on {their_channels} channels at "
            f"{start.rate} Hz, not {n_sources} on {n_channels} at {rate} Hz: learn new ones"
        )
    if start._taps:
        warn("the filters to start from hold taps, which a stream leaves out")
