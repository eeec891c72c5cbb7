"""A mixture's spectrogram, whether it is streamed from sound or was given as an array."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import (
    DOUBLE,
    EVERY,
    ComplexArray,
    IndexArray,
    RealArray,
    Selection,
    complex_array,
    precision_of,
)
from ..core.errors import InputError
from ..core.grid import Grid, assumed_grid, subgrid, whole_grid
from ..core.stft import STFT, Framing, check_rate
from ..dsp.frame_choice import spread_frames, unbroken_frames
from ..dsp.taps import Taps
from ..io.recording import BLOCK_SAMPLES, MAX_HELD_SAMPLES, Recording

_MAX_HELD_VALUES = 2**22  # 64 MB
_SINGLE_DECADES = 9  # of a channel's level about 1. Beyond, its powers outgrow single precision.


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The frames to learn from."""

    spectrogram: ComplexArray  # (microphone, bin, frame)
    grid: Grid


class Spectrogram(ABC):
    """All frames of a mixture. They need not fit in memory.

    A reader names the least precision that will do, as its ``dtype``, and may get a higher one.
    """

    grid: Grid
    n_channels: int
    framing: Framing | None  # unknown for a spectrogram
    output_shape: tuple[int, ...]  # of one source: its samples, or its bins and frames

    @property
    def hop(self) -> float:
        """The time between two frames, in seconds."""
        return float(np.diff(self.grid.times[:2])[0])

    def choose(self, limit: int | None, *, unbroken: bool) -> IndexArray:
        """Return at most so many frames to learn from, in one run or spread over the sound."""
        frames = self._complete_frames()
        if limit is None or len(frames) <= limit:
            return frames
        choose = unbroken_frames if unbroken else self._spread
        return frames[choose(self.energies()[frames], limit)]

    def stretches(self, limit: int | None, length: int) -> IndexArray:
        """Return at most so many frames, in runs of neighbours that are spread over the sound."""
        frames = self._complete_frames()
        if limit is None or len(frames) <= limit:
            return frames
        length = min(length, limit)
        centres = self.choose(limit // length, unbroken=False)
        return np.intersect1d(centres[:, None] + np.arange(length) - length // 2, frames)

    def count_sounding(self, frames: IndexArray) -> int:
        energies = self.energies()[frames]
        return int(np.count_nonzero(energies > 1e-8 * energies.mean()))

    def reframed(self, stft: STFT) -> "Spectrogram":
        """Return the same sound in other frames, unless it came as a spectrogram."""
        return self

    def excerpt(
        self, chosen: IndexArray, bins: Selection = EVERY, dtype: np.dtype[Any] = DOUBLE
    ) -> Excerpt:
        return Excerpt(self._take(chosen, bins, dtype), subgrid(self.grid, bins, chosen))

    @abstractmethod
    def blocks(self, most_frames: int, dtype: np.dtype[Any] = DOUBLE) -> Iterator[ComplexArray]:
        """Yield all frames in order, a few (microphone, bin, frame) at a time."""

    @abstractmethod
    def invert(self, blocks: Iterable[ComplexArray]) -> Iterator[NDArray[Any]]:
        """Give blocks (..., bin, frame) the form in which the mixture came."""

    @abstractmethod
    def dereverberated(self, taps: Taps) -> "Spectrogram": ...

    @abstractmethod
    def _take(self, chosen: IndexArray, bins: Selection, dtype: np.dtype[Any]) -> ComplexArray: ...

    @abstractmethod
    def energies(self) -> RealArray:
        """Return each frame's energy, in any unit."""

    def _complete_frames(self) -> IndexArray:
        return np.arange(len(self.grid.frames))

    def _spread(self, energies: RealArray, limit: int) -> IndexArray:
        return spread_frames(energies, limit)


class StreamedSpectrogram(Spectrogram):
    """The frames of a recording, which are computed anew whenever they are read."""

    framing: Framing

    def __init__(self, recording: Recording, stft: STFT | Framing) -> None:
        self._recording, rate = recording, recording.rate
        self.framing = framing = stft.framing(rate) if isinstance(stft, STFT) else stft
        in_seconds = stft if isinstance(stft, STFT) else stft.in_seconds(rate)
        times = framing.times(recording.n_samples, rate)
        self.grid = whole_grid(rate, framing.frequencies(rate), times, in_seconds)
        self.n_channels, self.output_shape = recording.n_channels, (recording.n_samples,)
        self._whole: ComplexArray | None = None  # if it was taken to learn from, and is small

    def blocks(self, most_frames: int, dtype: np.dtype[Any] = DOUBLE) -> Iterator[ComplexArray]:
        dtype = self._precision(dtype)
        if self._whole is not None:
            for first in range(0, self._whole.shape[2], most_frames):
                yield self._whole[..., first : first + most_frames].copy()
            return
        for frames in self._recording.frames(self.framing):
            for first in range(0, frames.shape[1], most_frames):
                yield self.framing.analyze(frames[:, first : first + most_frames], dtype=dtype)

    def invert(self, blocks: Iterable[ComplexArray]) -> Iterator[RealArray]:
        return self.framing.synthesize_stream(blocks, self._recording.n_samples)

    def reframed(self, stft: STFT) -> "StreamedSpectrogram":
        return StreamedSpectrogram(self._recording, stft)

    def dereverberated(self, taps: Taps) -> "StreamedSpectrogram":
        assert taps.framing
        recording = self._recording
        dry = _Dereverberated(recording, taps.framing, taps)
        if taps.framing == self.framing:
            dry.grid = self.grid
            return dry

        def read() -> Iterator[RealArray]:
            return (piece for piece in dry.invert(dry.blocks(BLOCK_SAMPLES)) if piece.size)

        # Later stages read it several times.
        kept = (
            list(read()) if recording.n_channels * recording.n_samples <= MAX_HELD_SAMPLES else None
        )
        cleaned = replace(recording, read=lambda: kept or read(), offsets=0 * recording.offsets)
        streamed = StreamedSpectrogram(cleaned, self.framing)
        streamed.grid = self.grid
        return streamed

    def _take(self, chosen: IndexArray, bins: Selection, dtype: np.dtype[Any]) -> ComplexArray:
        taken = self._recording.spectrogram(self.framing, chosen, bins, self._precision(dtype))
        is_whole = taken.shape[1:] == self.grid.whole_shape and dtype == DOUBLE
        if is_whole and taken.size <= _MAX_HELD_VALUES:
            self._whole = taken
        return taken

    def _precision(self, dtype: np.dtype[Any]) -> np.dtype[Any]:
        return dtype if (abs(np.log10(self._recording.levels)) < _SINGLE_DECADES).all() else DOUBLE

    def energies(self) -> RealArray:
        return self._recording.frame_energies(self.framing)

    def _complete_frames(self) -> IndexArray:
        return self._recording.usable_frames(self.framing)


class _Dereverberated(StreamedSpectrogram):
    """A streamed spectrogram less what taps in the same frames predict."""

    def __init__(self, recording: Recording, framing: Framing, taps: Taps) -> None:
        super().__init__(recording, framing)
        self._taps = taps

    def blocks(self, most_frames: int, dtype: np.dtype[Any] = DOUBLE) -> Iterator[ComplexArray]:
        return self._taps.applied(super().blocks(most_frames))

    def _take(self, chosen: IndexArray, bins: Selection, dtype: np.dtype[Any]) -> ComplexArray:
        taken, first = [], 0
        for block in self.blocks(BLOCK_SAMPLES):
            low, high = np.searchsorted(chosen, [first, first + block.shape[2]])
            taken.append(block[..., chosen[low:high] - first][:, bins])
            first += block.shape[2]
        return complex_array(np.concatenate(taken, axis=2))


class InMemorySpectrogram(Spectrogram):
    """An array that stands in for all frames of another spectrogram, or just for some."""

    def __init__(
        self, like: Spectrogram, spectrogram: ComplexArray, frames: Selection = EVERY
    ) -> None:
        self._like, self.spectrogram = like, spectrogram
        self.grid, self.n_channels = subgrid(like.grid, frames=frames), like.n_channels
        self.framing, self.output_shape = like.framing, like.output_shape

    def blocks(self, most_frames: int, dtype: np.dtype[Any] = DOUBLE) -> Iterator[ComplexArray]:
        for first in range(0, self.spectrogram.shape[2], most_frames):
            block = self.spectrogram[..., first : first + most_frames]
            yield np.array(block, np.result_type(block, dtype, 1j), order="C")

    def invert(self, blocks: Iterable[ComplexArray]) -> Iterator[NDArray[Any]]:
        return self._like.invert(blocks)

    def dereverberated(self, taps: Taps) -> "InMemorySpectrogram":
        return InMemorySpectrogram(self, next(taps.applied([self.spectrogram])))

    def _take(self, chosen: IndexArray, bins: Selection, dtype: np.dtype[Any]) -> ComplexArray:
        spectrogram = self.spectrogram[:, bins]
        is_all = len(chosen) == spectrogram.shape[2]
        dtype = np.promote_types(dtype, precision_of(spectrogram))
        return complex_array(spectrogram if is_all else spectrogram.take(chosen, 2), dtype)

    def energies(self) -> RealArray:
        return sum(map(energy_by_frame, self.spectrogram), np.zeros(len(self.grid.frames)))

    def _spread(self, energies: RealArray, limit: int) -> IndexArray:
        return np.arange(limit) * len(energies) // limit


class GivenSpectrogram(InMemorySpectrogram):
    """The caller's own spectrogram, whose transform is unknown."""

    def __init__(self, spectrogram: ComplexArray, rate: int, stft: STFT) -> None:
        self.spectrogram, self.framing = spectrogram, None
        self.n_channels, n_bins, n_frames = spectrogram.shape
        self.grid = assumed_grid(n_bins, n_frames, check_rate(rate), stft)
        self.output_shape = n_bins, n_frames

    def invert(self, blocks: Iterable[ComplexArray]) -> Iterator[ComplexArray]:
        return iter(blocks)


def transform(recording: Recording, stft: STFT) -> StreamedSpectrogram:
    """Return a spectrogram to learn from, which takes at least one whole window."""
    if recording.n_samples < stft.framing(recording.rate).length:
        raise InputError(
            f"the recording is too short: {recording.seconds:.3g} s, less than one window of "
            f"{stft.window_seconds:g} s; separation needs a few seconds"
        )
    return StreamedSpectrogram(recording, stft)


def energy_by_frame(channel: ComplexArray) -> RealArray:
    parts = complex_array(channel).view(np.float64)
    return np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1)
