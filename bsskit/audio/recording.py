"""Recordings as streams of blocks, so that memory does not grow with their length."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import ComplexArray, IndexArray, MaskArray, RealArray
from ..core.errors import InputError
from ..core.limits import MAX_CHANNELS
from .stft import Framing, check_rate

BLOCK_SAMPLES = 2**17
_STRETCH_SAMPLES = 1024
_LARGEST_SAMPLE = 1e30


@dataclass(frozen=True, eq=False)
class Recording:
    """A recording that has been read through once, and found to hold finite samples."""

    read: Callable[[], Iterable[RealArray]]  # yields (channel, sample) from the beginning
    rate: int
    n_samples: int
    offsets: RealArray  # each channel's DC offset, where it has one
    activity: RealArray  # the power in each stretch of the recording
    stretch_ends: IndexArray

    @classmethod
    def survey(cls, read: Callable[[], Iterable[RealArray]], rate: int) -> "Recording":
        rate, n_samples, n_padding = check_rate(rate), 0, 0
        sums, squares, activity, ends = [], [], [], []
        for block in read():
            check_finite(block, n_samples, rate)
            starts = np.arange(0, block.shape[1], _STRETCH_SAMPLES)
            counts = np.diff(starts, append=block.shape[1])
            means = np.add.reduceat(block, starts, axis=1) / counts
            powers = np.add.reduceat(block**2, starts, axis=1) / counts
            activity.append(np.maximum(powers - means**2, 0).sum(axis=0))
            ends.append(n_samples + starts + counts)
            sums.append(means @ counts)
            squares.append(powers @ counts)
            n_samples += block.shape[1]
            n_padding += int(_is_padding(block).sum())
        if not n_samples:
            raise InputError("the recording is empty: it has no samples")
        n_recorded = max(n_samples - n_padding, 1)
        mean = np.sum(sums, axis=0) / n_recorded
        variance = np.sum(squares, axis=0) / n_recorded - mean**2
        # A mean that chance could explain stays, so that the sources add up to the mixture.
        is_offset = mean**2 > max(1e-4, 25 / n_recorded) * variance
        stretches = np.concatenate(activity), np.concatenate(ends)
        return cls(read, rate, n_samples, mean * is_offset, *stretches)

    @property
    def n_channels(self) -> int:
        return len(self.offsets)

    @property
    def seconds(self) -> float:
        return self.n_samples / self.rate

    @property
    def sounding_seconds(self) -> float:
        """The length without digital silence."""
        has_sound = self.activity > 1e-8 * self.activity.mean()
        return int(np.diff(self.stretch_ends, prepend=0)[has_sound].sum()) / self.rate

    @property
    def is_silent(self) -> bool:
        return bool(self.activity.max() <= 1e-13 * (self.offsets**2).sum())  # or just a constant

    def frames(self, framing: Framing) -> Iterator[RealArray]:
        """Yield all frames in order, a few at a time, as (channel, frame, sample) without DC."""
        pending = np.zeros((self.n_channels, framing.lead))
        tail = framing.n_frames(self.n_samples) * framing.hop - self.n_samples
        for block in self._centred_blocks(tail):
            pending = np.concatenate([pending, block], axis=1)
            if pending.shape[1] >= framing.length:
                frames = framing.cut(pending)
                pending = pending[:, frames.shape[1] * framing.hop :]
                yield frames

    def spectrogram(self, framing: Framing, chosen: IndexArray) -> ComplexArray:
        """Return the chosen frames, given in rising order, as (channel, bin, frame)."""
        out = np.empty((self.n_channels, framing.n_bins, len(chosen)), np.complex128)
        first = 0
        for frames in self.frames(framing):
            low, high = np.searchsorted(chosen, [first, first + frames.shape[1]])
            if high > low:
                out[..., low:high] = framing.analyze(frames[:, chosen[low:high] - first])
            first += frames.shape[1]
        return out

    def frame_energies(self, framing: Framing) -> RealArray:
        ends = (np.arange(framing.n_frames(self.n_samples)) + 1) * framing.hop
        return self.activity_between(ends - framing.length, ends)

    def activity_between(self, starts: IndexArray, ends: IndexArray) -> RealArray:
        places, accumulated = (
            np.append(0, self.stretch_ends),
            np.cumsum(np.append(0, self.activity)),
        )
        return np.interp(ends, places, accumulated) - np.interp(starts, places, accumulated)

    def excerpt(self, start: int, end: int) -> RealArray:
        pieces, position = [], 0
        for block in self._centred_blocks(0):
            pieces.append(block[:, max(start - position, 0) : end - position].copy())
            if (position := position + block.shape[1]) >= end:
                break
        return np.concatenate(pieces, axis=1)

    def _centred_blocks(self, tail: int) -> Iterator[RealArray]:
        n_samples = 0
        for block in self.read():
            n_samples += block.shape[1]
            yield (
                block - np.outer(self.offsets, ~_is_padding(block)) if self.offsets.any() else block
            )
        if n_samples != self.n_samples:
            raise InputError("the recording changed while it was read: wait until it is complete")
        yield np.zeros((self.n_channels, tail))


def _is_padding(block: RealArray) -> MaskArray:
    """Runs of zeros in all channels were added after the recording, and lack its DC offset."""
    zero = np.pad(~block.any(axis=0), 1)
    return zero[1:-1] & (zero[:-2] | zero[2:])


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


def check_finite(block: RealArray, start: int, rate: int | None, rows: str = "channel") -> None:
    if block.size and not abs(block).max() < _LARGEST_SAMPLE:
        sample, row = np.argwhere(~(abs(block.T) < _LARGEST_SAMPLE))[0]
        value = block[row, sample]
        what = (
            "NaN" if np.isnan(value) else "infinity" if np.isinf(value) else f"the value {value:g}"
        )
        time = f" ({(start + sample) / rate:.3f} s)" if rate else ""
        raise InputError(
            f"{rows} {row + 1} (index {row}) has {what} at sample {start + sample}{time}: "
            "repair or cut out that part"
        )
