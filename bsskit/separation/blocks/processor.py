"""Fitting and rendering a recording block after block, and cross-fading the blocks."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import DOUBLE, SINGLE, ComplexArray, RealArray, precision_of, real_array
from ...core.errors import listening
from ...core.parallel import side_by_side
from ...diarization.guides import Guide
from ...diarization.scene import Scene
from ...preprocess.screening.channels import Screening
from ...preprocess.spectrogram import Spectrogram
from ..estimators.config import Config
from ..estimators.fit import Fit, Watcher, learn
from ..estimators.problem import prepare

# The shortest block, set by trial on the moving scenes
_FEWEST_FRAMES = 16
_FRAMES_A_CHANNEL = 4
Tracks = tuple[ComplexArray, RealArray]  # of some frames, with their weights

_FRAMES_AT_ONCE = 32  # 25 MB of 8 channels at 48 kHz
_MOST_DOUBLES = 2_000_000  # 32 MB. A larger block is held in single precision.


def fewest_frames(spectrogram: Spectrogram) -> int:
    return max(_FEWEST_FRAMES, _FRAMES_A_CHANNEL * spectrogram.n_channels)


class BlockProcessor(ABC):
    """Separates the blocks of a recording in turn, and keeps each source in its track."""

    spans: list[range]  # each block's frames. They overlap, and leave none out.
    n_at_once = 1  # blocks whose tracks may be asked for side by side

    @abstractmethod
    def rendered(
        self, x: ComplexArray, span: range, images: bool
    ) -> Iterator[tuple[ComplexArray, RealArray]]:
        """Yield a block's tracks (source, track, bin, frame) in order, with the frames' weights."""

    def summary(self, whole: Fit) -> Fit:
        """Return the fit whose costs and state the result gives, once all blocks are done."""
        return whole


def learn_block(
    config: Config,
    block: Spectrogram,
    screening: Screening,
    guide: Guide | None = None,
    watch: Watcher | None = None,
) -> Fit:
    """Fit one block. Taps, own microphones and warnings were settled on the whole recording."""
    config = replace(config, own=False, dereverb=None, block_seconds=None)
    scene = Scene.without_counting(block, screening, guide)
    with listening(lambda _: None):
        problem = prepare(config, block, scene)
    return replace(learn(problem, watch), evidence=None)


def overlap_add(
    processor: BlockProcessor, spectrogram: Spectrogram, *, images: bool
) -> Iterator[ComplexArray]:
    """Yield (source, track, bin, frame), as `rendered_frames` does."""
    spans, blend = processor.spans, _Blend()
    reader = _Reader(spectrogram, max(map(len, spans)))
    nexts = [*(span.start for span in spans[1:]), spans[-1].stop]
    blocks: Iterator[Iterable[Tracks]] = (
        processor.rendered(reader.read(span, next_start), span, images)
        for span, next_start in zip(spans, nexts, strict=True)
    )
    if processor.n_at_once > 1 and not images:  # images would be too large to hold
        jobs = (partial(deque[Tracks], block) for block in blocks)
        blocks = map(_emptying, side_by_side(jobs, processor.n_at_once))
    for span, next_start, block in zip(spans, nexts, blocks, strict=True):
        at = span.start
        for tracks, weights in block:
            blend.add(at, tracks, weights)
            at += len(weights)
            if (done := min(at, next_start)) > blend.first:
                yield blend.take(done)


def _emptying(held: deque[Tracks]) -> Iterator[Tracks]:
    """Yield and drop each piece, so that its memory is freed at once."""
    while held:
        yield held.popleft()


class _Reader:
    """Reads overlapping blocks, and holds only the frames that the next one shares."""

    def __init__(self, spectrogram: Spectrogram, most_frames: int) -> None:
        is_large = spectrogram.n_channels * len(spectrogram.grid.bins) * most_frames > _MOST_DOUBLES
        self._coming = spectrogram.blocks(_FRAMES_AT_ONCE, SINGLE if is_large else DOUBLE)
        self._held = next(self._coming)

    def read(self, span: range, next_start: int) -> ComplexArray:
        parts = [self._held]
        while sum(part.shape[2] for part in parts) < len(span):
            parts.append(next(self._coming))
        x = np.concatenate(parts, axis=2)
        self._held = x[..., next_start - span.start :].copy()
        return x[..., : len(span)]


class _Blend:
    """The weighted mean of blocks that overlap."""

    def __init__(self) -> None:
        self.first = 0  # of the frames that are held
        self._sums: ComplexArray = np.zeros((0, 0, 0, 0), np.complex128)
        self._weights = np.zeros(0)

    def add(self, at: int, tracks: ComplexArray, weights: RealArray) -> None:
        low, n_held = at - self.first, len(self._weights)
        high = low + len(weights)
        sums = np.zeros((*tracks.shape[:3], max(high, n_held)), tracks.dtype)
        if n_held:
            sums[..., :n_held] = self._sums
        self._sums, self._weights = sums, np.pad(self._weights, (0, max(high - n_held, 0)))
        self._sums[..., low:high] += tracks * weights.astype(precision_of(tracks))
        self._weights[low:high] += weights

    def take(self, end: int) -> ComplexArray:
        count, self.first = end - self.first, end
        scales = real_array(1 / self._weights[:count], precision_of(self._sums))
        done = self._sums[..., :count] * scales
        self._sums, self._weights = self._sums[..., count:], self._weights[count:]
        return done
