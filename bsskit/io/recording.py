"""Recordings as streams of blocks, so that memory does not grow with their length."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import (
    DOUBLE,
    EVERY,
    ComplexArray,
    IndexArray,
    MaskArray,
    RealArray,
    Selection,
    as_selection,
    complex_type,
)
from ..core.errors import InputError, channel_name
from ..core.limits import LARGEST_SAMPLE, MAX_CHANNELS
from ..core.stft import Framing, check_rate
from ..dsp.frame_choice import spread_frames
from .faults import FILLED_IN, ChannelFault, FaultKind, Gains, touched

BLOCK_SAMPLES = 2**17
MAX_HELD_SAMPLES = 2**23  # that are kept in memory, rather than computed again
STRETCH_SAMPLES = 1024  # the resolution of the envelopes that a scan measures
_FRAMES_AT_ONCE = 8  # at least, as fewer would each touch every cache line of a spectrogram
_SCANNED_FIELDS = "read", "activity", "stretch_ends", "levels", "dynamic_range_db", "peaks"


@dataclass(frozen=True)
class ScanThresholds:
    """What counts as silence or as a DC offset, and how much faults may exclude."""

    silence_zeros: int = 4  # so many zeros in a row are digital silence
    min_offset_share: float = 1e-4  # of the variance, for a squared mean to be a DC offset
    min_offset_sigmas: float = 5  # standard errors of the mean, likewise
    min_sounding_share: float = 1e-8  # of the mean power, for a stretch to have sound
    max_constant_share: float = 1e-13  # of the offsets' power, for a recording to be constant
    min_usable: int = 32  # frames or stretches; if fewer, and under a quarter, are left, all count


_SCAN = ScanThresholds()


@dataclass(frozen=True)
class TimeReference:
    """When a broadcast WAV's first sample was taken."""

    made: bytes  # the date and the time of day
    samples: int  # since midnight


@dataclass(frozen=True)
class AudioFile:
    """A file's sound track, whose layout is known but whose samples have not been read."""

    path: Path
    rate: int
    n_channels: int
    read: Callable[[], Iterator[RealArray]]  # yields (channel, sample) from the beginning
    time: TimeReference | None = None
    later: tuple[Path, ...] = ()  # the files in which the track continues
    is_coded: bool = False  # whether it is compressed, and so slow to read
    channel_names: tuple[str, ...] = ()  # from the recorder: none, or one a channel, maybe empty


@dataclass(frozen=True, eq=False)
class Recording:
    """A recording that has been read through once, and found to hold finite samples."""

    read: Callable[[], Iterable[RealArray]]  # yields (channel, sample) from the beginning
    rate: int
    n_samples: int
    offsets: RealArray  # each channel's DC offset, or zero
    activity: RealArray  # the power in each stretch, summed over the channels
    stretch_ends: IndexArray  # in samples
    levels: RealArray  # each channel's RMS, or 1 if it is silent
    dynamic_range_db: RealArray  # each channel's dynamic range in dB
    peaks: RealArray  # (channel, stretch)
    indices: tuple[int, ...]  # of the channels, among all that the caller gave
    time: TimeReference | None = None
    distant: tuple[int, ...] = ()  # the indices of channels that share sound at a long delay
    offsets_s: tuple[float, ...] = ()  # each channel's greatest lag, if sync moved any
    layout: tuple[str, ...] = ()  # sentences on how files that share no sound were aligned
    echoes: tuple[tuple[int, int], ...] = ()  # the indices of a channel and of one that echoed it
    pauses: tuple[tuple[int, int], ...] = ()  # long ranges of samples in which nobody speaks
    faults: tuple[ChannelFault, ...] = ()
    gains: Gains | None = None  # the changes of gain that repair took out
    unrepaired: "Recording | None" = None  # the recording before any repair

    @classmethod
    def scan(
        cls, read: Callable[[], Iterable[RealArray]], rate: int, indices: Sequence[int] = ()
    ) -> "Recording":
        """Read the blocks through once, check them, and measure their levels."""
        rate, n_samples, n_silent = check_rate(rate), 0, np.zeros(1, np.int64)
        sums, squares, envelopes, ends, peaks = [], [], [], [], []
        for block in read():
            starts = np.arange(0, block.shape[1], STRETCH_SAMPLES)
            peaks.append(np.maximum.reduceat(abs(block), starts, axis=1))
            if not peaks[-1].max() < LARGEST_SAMPLE:
                check_finite(block, n_samples, rate, indices=indices)
            counts = np.diff(starts, append=block.shape[1])
            means = np.add.reduceat(block, starts, axis=1) / counts
            powers = np.add.reduceat(block**2, starts, axis=1) / counts
            envelopes.append(np.maximum(powers - means**2, 0))
            ends.append(n_samples + starts + counts)
            sums.append(means @ counts)
            squares.append(powers @ counts)
            n_samples += block.shape[1]
            n_silent = n_silent + np.count_nonzero(_is_digital_silence(block), axis=1)
        if not n_samples:
            raise InputError("the recording is empty: it has no samples")
        n_recorded = np.maximum(n_samples - n_silent, 1)
        mean = np.sum(sums, axis=0) / n_recorded
        variance = np.sum(squares, axis=0) / n_recorded - mean**2
        # A mean that chance could explain stays, so that the sources add up to the mixture.
        least_share = np.maximum(_SCAN.min_offset_share, _SCAN.min_offset_sigmas**2 / n_recorded)
        is_offset = mean**2 > least_share * variance
        envelope = np.concatenate(envelopes, axis=1)
        levels = np.sqrt(envelope.mean(axis=1))
        return cls(
            read,
            rate,
            n_samples,
            offsets=mean * is_offset,
            activity=envelope.sum(axis=0),
            stretch_ends=np.concatenate(ends),
            levels=np.where(levels > 0, levels, 1),
            dynamic_range_db=dynamic_range_db(envelope),
            peaks=np.concatenate(peaks, axis=1),
            indices=tuple(indices or range(len(mean))),
        )

    @classmethod
    def stacked(
        cls, parts: Sequence["Recording"], read: Callable[[], Iterable[RealArray]]
    ) -> "Recording":
        """Do as `scan` on the channels of several recordings. If they match, nothing is read."""
        first = parts[0]
        if not all(np.array_equal(each.stretch_ends, first.stretch_ends) for each in parts):
            return cls.scan(read, first.rate)
        by_channel: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in parts])
            for name in ("offsets", "levels", "dynamic_range_db", "peaks")
        }
        return cls(
            read,
            first.rate,
            first.n_samples,
            activity=np.sum([each.activity for each in parts], axis=0),
            stretch_ends=first.stretch_ends,
            indices=tuple(range(len(by_channel["levels"]))),
            **by_channel,
        )

    def with_samples(self, read: Callable[[], Iterable[RealArray]]) -> "Recording":
        """Return this recording with other samples, which have no DC offset."""
        new = Recording.scan(read, self.rate)
        kept = {name: getattr(new, name) for name in _SCANNED_FIELDS}
        return replace(self, **kept, offsets=0 * new.offsets, unrepaired=self.unrepaired or self)

    @property
    def n_channels(self) -> int:
        return len(self.offsets)

    @property
    def seconds(self) -> float:
        return self.n_samples / self.rate

    @property
    def sounding_seconds(self) -> float:
        """The length without digital silence, long pauses and faults."""
        has_sound = self.activity > _SCAN.min_sounding_share * self.activity.mean()
        has_sound &= self._are_usable(np.append(0, self.stretch_ends[:-1]), self.stretch_ends)
        return int(np.diff(self.stretch_ends, prepend=0)[has_sound].sum()) / self.rate

    @property
    def is_silent(self) -> bool:
        """Whether every channel is zero or a constant."""
        return bool(self.activity.max() <= _SCAN.max_constant_share * (self.offsets**2).sum())

    def frames(self, framing: Framing) -> Iterator[RealArray]:
        """Yield all frames in order, a few at a time, as (channel, frame, sample) without DC."""
        pending = np.zeros((self.n_channels, framing.lead))
        tail = framing.n_frames(self.n_samples) * framing.hop - self.n_samples
        for block in chain(self.centred(), [np.zeros((self.n_channels, tail))]):
            pending = np.concatenate([pending, block], axis=1)
            if pending.shape[1] >= framing.length:
                frames = framing.cut(pending)
                pending = pending[:, frames.shape[1] * framing.hop :]
                yield frames

    def spectrogram(
        self,
        framing: Framing,
        chosen: IndexArray,
        bins: Selection = EVERY,
        dtype: np.dtype[Any] = DOUBLE,
    ) -> ComplexArray:
        """Return the chosen frames, given in rising order, as (channel, bin, frame)."""
        n_bins = len(np.arange(framing.n_bins)[bins])
        out = np.empty((self.n_channels, n_bins, len(chosen)), complex_type(dtype))
        first, n_done, waiting = 0, 0, []
        for frames in self.frames(framing):
            low, high = np.searchsorted(chosen, [first, first + frames.shape[1]])
            waiting.append(frames[:, as_selection(chosen[low:high] - first)])
            first += frames.shape[1]
            if high - n_done >= _FRAMES_AT_ONCE or high == len(chosen):
                some = np.hstack(waiting) if waiting[1:] else waiting[0]
                framing.analyze(some, bins, out[..., n_done:high], dtype)
                n_done, waiting = high, []
            if high == len(chosen):
                break
        return out

    def spread_spectrogram(self, framing: Framing, limit: int) -> ComplexArray:
        """Return at most `limit` usable frames, spread over the time in which there is sound."""
        frames = self.usable_frames(framing)
        chosen = frames[spread_frames(self.frame_energies(framing)[frames], limit)]
        return self.spectrogram(framing, chosen)

    def usable_frames(self, framing: Framing) -> IndexArray:
        """Return the indices of the frames that are fit to learn from."""
        ends = (np.arange(framing.n_frames(self.n_samples)) + 1) * framing.hop
        starts, ends = (ends - framing.length).clip(0), ends.clip(0, self.n_samples)
        return np.flatnonzero(self._are_usable(starts, ends))

    def _are_usable(self, starts: IndexArray, ends: IndexArray) -> MaskArray:
        """Tell which ranges avoid long pauses, drop-outs and impulses, or all if few do."""
        spoiling = (
            each for each in self.faults if each.kind in (*FILLED_IN, FaultKind.GLOBAL_IMPULSE)
        )
        in_a_pause = np.searchsorted(np.ravel(self.pauses), (starts + ends) // 2, "right") % 2 == 1
        are_usable = ~(in_a_pause | touched(spoiling, starts, ends))
        return are_usable | (are_usable.sum() < min(_SCAN.min_usable, len(ends) / 4))

    def frame_energies(self, framing: Framing) -> RealArray:
        ends = (np.arange(framing.n_frames(self.n_samples)) + 1) * framing.hop
        return self.activity_between(ends - framing.length, ends)

    def activity_between(self, starts: IndexArray, ends: IndexArray) -> RealArray:
        return sum_between(self.activity, self.stretch_ends, starts, ends)

    def excerpt(self, start: int, end: int) -> RealArray:
        return next(self.pieces(np.array([start]), min(end, self.n_samples) - start))

    def pieces(self, starts: IndexArray, length: int) -> Iterator[RealArray]:
        """Yield (channel, sample) from each start, in rising order, padded with silence."""
        waiting, filling, position = list(starts[::-1]), list[tuple[int, RealArray]](), 0
        for block in self.centred():
            end = position + block.shape[1]
            while waiting and waiting[-1] < end:
                filling.append((waiting.pop(), np.zeros((self.n_channels, length))))
            for start, piece in filling:
                inner = block[:, max(start - position, 0) : start + length - position]
                piece[:, max(position - start, 0) :][:, : inner.shape[1]] = inner
            while filling and filling[0][0] + length <= end:
                yield filling.pop(0)[1]
            position = end
        yield from (piece for _, piece in filling)

    def centred(self) -> Iterator[RealArray]:
        """Yield all blocks, without DC."""
        n_samples = 0
        for block in self.read():
            n_samples += block.shape[1]
            has_offsets = self.offsets.any()
            yield (
                block - self.offsets[:, None] * ~_is_digital_silence(block)
                if has_offsets
                else block
            )
        if n_samples != self.n_samples:
            raise InputError("the recording changed while it was read: wait until it is complete")


def sum_between(
    values: RealArray, stretch_ends: IndexArray, starts: IndexArray, ends: IndexArray
) -> RealArray:
    """Sum values, one a stretch, between each start and end in samples."""
    places, accumulated = np.append(0, stretch_ends), np.cumsum(np.append(0, values))
    return np.interp(ends, places, accumulated) - np.interp(starts, places, accumulated)


def dynamic_range_db(envelopes: RealArray) -> RealArray:
    """Return the dB between the 10th and 97th percentile of positive powers (channel, time)."""
    counts = np.count_nonzero(envelopes > 0, axis=1)[:, None]
    levels = 10 * np.log10(np.sort(np.where(envelopes > 0, envelopes, np.nan), axis=1))  # NaN last
    places = (counts - 1).clip(0) * np.array([0.1, 0.97])
    low, high = (
        np.take_along_axis(levels, near(places).astype(np.int64), 1) for near in (np.floor, np.ceil)
    )
    quiet, loud = (low + (high - low) * (places % 1)).T
    return np.nan_to_num(loud - quiet).astype(np.float64)


def _is_digital_silence(block: RealArray) -> MaskArray:
    """Find runs of zeros, which lack the DC offset. A run may go on in the next block."""
    zero = block == 0
    if not zero.any():
        return zero
    run, length = _SCAN.silence_zeros, zero.shape[1]
    padded = np.pad(zero, [(0, 0), (run - 1, run - 1)], "edge")
    begins = reduce(np.logical_and, (padded[:, n : n + length + run - 1] for n in range(run)))
    return reduce(np.logical_or, (begins[:, n : n + length] for n in range(run)))


def as_samples(values: ArrayLike, name: str, rows: str) -> RealArray:
    """Check that an array is (row, sample) and holds real numbers. Its type is kept."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(
            f"{name} must be an array ({rows}, sample) with rows of one length"
        ) from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be an array of real samples, not of {array.dtype}")
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must have the shape ({rows}, sample), not {array.shape}")
    array = np.atleast_2d(array)
    if not array.size:
        raise InputError(f"{name} is empty: it has no samples")
    if array.shape[0] > array.shape[1] and array.shape[1] <= MAX_CHANNELS:
        raise InputError(
            f"{name} has the shape {array.shape}, which looks like (sample, {rows}): "
            f"transpose it to ({rows}, sample)"
        )
    return array


def check_finite(
    block: RealArray,
    start: int,
    rate: int | None,
    rows: str = "channel",
    indices: Sequence[int] = (),
) -> None:
    """Refuse NaN, infinity and huge values in a block (row, sample) that begins at `start`."""
    if block.size and not abs(block).max() < LARGEST_SAMPLE:
        sample, row = np.argwhere(~(abs(block.T) < LARGEST_SAMPLE))[0]
        value, row = block[row, sample], indices[row] if indices else row
        what = "NaN" if np.isnan(value) else "infinity"
        if np.isfinite(value):
            what = f"the value {value:g}"
        time = f" ({(start + sample) / rate:.3f} s)" if rate else ""
        who = channel_name(row) if rows == "channel" else f"{rows} {row + 1} (index {row})"
        raise InputError(
            f"{who} has {what} at sample {start + sample}{time}: repair or cut out that part"
        )
