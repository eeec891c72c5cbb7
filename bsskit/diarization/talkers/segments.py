"""Segments by position: what each class says in each window, between its pauses."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.arrays import DOUBLE, SINGLE, ComplexArray, IndexArray, RealArray, real_array
from ...core.grid import Grid, speech_bins, subgrid, whole_grid
from ...core.limits import LONG_SECONDS
from ...core.parallel import side_by_side
from ...core.parts import Samples
from ...dsp.pitch import Pitch, without_echoes
from ...dsp.spatial.matrices import mean_power
from ...dsp.stft import HOP, SHORT, Framing
from ..counting.frames import FEWEST_FRAMES, bins_among
from .positions import Position
from .window import Window

_WINDOW, _CONTEXT = 20.0, 2.0  # seconds: a few turns; and a sentence to either side
_PAUSE, _LONGEST, _SHORTEST = 0.5, 4.0, 0.12  # seconds: between segments, and of one
_CHANNELS_AT_ONCE = 16  # over the windows that are heard side by side: 0.4 GB
_HERTZ = 55, 7650
_LEAK = 0.02  # added to a mask, so that its holes are not taken for the voice
_GAP = 0.01  # what each frame of a gap counts beside a squared shift in log Hz
_LEAP = 0.4  # in log Hz: a fifth, which lies between most men and most women


@dataclass(frozen=True, eq=False)
class Trace:
    """What is kept of a segment: only the frames in which it sounds."""

    frames: IndexArray  # of the recording
    pitch: Pitch
    position: Position


@dataclass(frozen=True, eq=False)
class Segment:
    """Up to four seconds of sound from one position. It may be speech or not.

    Attributes:
        start: In seconds.
        end: In seconds.
        rate: Of its `samples`, in Hz.
    """

    start: float
    end: float
    rate: int
    _trace: Trace = field(repr=False)
    _spectrogram: ComplexArray = field(repr=False)  # masked, from the start to the end
    _grid: Grid = field(repr=False)
    _power: RealArray = field(repr=False)  # over all microphones, in the frames of the trace
    _clarity: RealArray = field(repr=False)  # its share of the power there

    @property
    def samples(self) -> RealArray:
        """Its sound up to 8 kHz, with that from other positions masked, at no fixed level."""
        framing = SHORT.framing(self.rate)
        whole = np.zeros((framing.n_bins, self._spectrogram.shape[1]), np.complex128)
        whole[self._grid.bins] = self._spectrogram
        first = framing.lead // 2
        return framing.synthesize(whole)[first : first + whole.shape[1] * framing.hop]

    @property
    def clarity(self) -> float:
        """Its share of all that sounds with it: over 0, and at most 1."""
        return float(self._clarity.mean())

    def _mel_levels(self, count: int, hertz: tuple[float, float], depth: float) -> RealArray:
        """(band, frame), as logarithms. None lies deeper than that share of its frame's mean."""
        mels, ends = (np.log1p(np.divide(each, 700)) for each in (self._grid.frequencies, hertz))
        edges, width = np.linspace(ends[0], min(ends[1], mels[-1]), count + 2, retstep=True)
        bands = (1 - abs(mels - edges[1:-1, None]) / width).clip(0) @ self._power
        return np.log(bands + depth * bands.mean(axis=0) + 1e-300)


def find_segments(mixture: Samples, rate: int) -> Iterator[Segment]:
    """In the order in which they begin."""
    (n_channels, n_samples), framing = mixture.shape, SHORT.framing(rate)
    n_frames, context = (n_samples - framing.lead) // framing.hop, round(_CONTEXT / HOP)
    if n_frames < FEWEST_FRAMES or bins_among(framing.frequencies(rate)) is None:
        return
    edges = np.linspace(0, n_frames, max(round(n_frames * HOP / _WINDOW), 1) + 1).astype(int)
    dtype = SINGLE if n_samples >= LONG_SECONDS * rate else DOUBLE

    def jobs() -> Iterator[Callable[[], list[Segment]]]:
        for low, high in pairwise(edges.tolist()):
            frames = np.arange(max(low - context, 0), min(high + context, n_frames))
            x, grid = _transformed(mixture, rate, framing, frames)
            found = _in_window(x, grid, range(low, high), dtype)
            yield partial(sorted, found, key=lambda each: each.start)

    for found in side_by_side(jobs(), min(len(edges) - 1, _CHANNELS_AT_ONCE // max(n_channels, 8))):
        yield from found


def seconds_of(frames: IndexArray, rate: int) -> tuple[float, float]:
    """From the first to the last, each for a hop around its centre."""
    framing = SHORT.framing(rate)
    start, end = (np.array([frames[0], frames[-1] + 1]) * framing.hop + framing.lead / 2) / rate
    return round(float(start), 3), round(float(end), 3)


def between_pauses(frames: IndexArray, pause_s: float = _PAUSE) -> list[IndexArray]:
    runs = np.split(frames, 1 + np.flatnonzero(np.diff(frames) > pause_s / HOP))
    return [run for run in runs if len(run)]


def _transformed(
    mixture: Samples, rate: int, framing: Framing, frames: IndexArray
) -> tuple[ComplexArray, Grid]:
    frequencies, firsts = framing.frequencies(rate), frames * framing.hop
    bins = np.arange(*np.searchsorted(frequencies[:-1], _HERTZ))
    samples = real_array(mixture[:, firsts[0] : firsts[-1] + framing.length])
    x = framing.analyze(framing.cut(samples), bins=bins)
    x /= abs(samples).max() + 1e-300
    grid = whole_grid(rate, frequencies, (np.arange(frames[-1] + 1) + 1) * framing.hop / rate)
    return x, subgrid(grid, bins, frames)


def _in_window(x: ComplexArray, grid: Grid, own: range, dtype: np.dtype[Any]) -> Iterator[Segment]:
    if not (window := Window.of(x, grid, dtype)):
        return
    sounds = window.sounds & (own.start <= grid.frames) & (grid.frames < own.stop)
    separated, band = (window.masks + _LEAK) * mean_power(x), speech_bins(grid.frequencies)
    pitches = [Pitch.of(each, grid.frequencies) for each in separated]
    for n, pitch in enumerate(without_echoes(pitches, separated.sum(axis=1))):
        mask = window.masks[n]
        microphone = np.einsum("ij,mij->m", mask[band], abs(x[:, band])).argmax()
        for frames in _pieces(np.flatnonzero(sounds[n]), pitch):
            span = slice(frames[0], frames[-1] + 1)
            yield Segment(
                *seconds_of(grid.frames[frames], grid.rate),
                grid.rate,
                Trace(grid.frames[frames], pitch.at(frames), window.positions[n]),
                np.sqrt(mask[:, span] + _LEAK) * x[microphone, :, span],
                grid,
                separated[n][:, frames],
                window.clarity[n, frames],
            )


def _pieces(frames: IndexArray, pitch: Pitch) -> Iterator[IndexArray]:
    for run in between_pauses(frames):
        if len(run) * HOP >= _SHORTEST:
            yield from _cut(run, pitch)


def _cut(run: IndexArray, pitch: Pitch) -> list[IndexArray]:
    """Another person may have taken over, most likely at a gap or where the pitch shifts."""
    if len(run) < 2:
        return [run]
    weights = pitch.is_voiced[run] + 1e-3
    sizes, sums = weights.cumsum(), (weights * pitch.log_hertz[run]).cumsum()
    before, after = sizes[:-1], sizes[-1] - sizes[:-1]
    shifts = sums[:-1] / before - (sums[-1] - sums[:-1]) / after
    best = np.argmax(before * after * (shifts**2 + _GAP * np.diff(run)))
    is_plain = abs(shifts[best]) > _LEAP and min(before[best], after[best]) * HOP > _PAUSE
    if not is_plain and (run[-1] + 1 - run[0]) * HOP <= _LONGEST:
        return [run]
    return _cut(run[: best + 1], pitch) + _cut(run[best + 1 :], pitch)
