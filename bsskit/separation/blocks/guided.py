"""Guided source separation in blocks (Boeddeker et al. 2018).

Each block learns where its talkers are, and the guide keeps each talker in their track.
"""

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ...core.arrays import SINGLE, ComplexArray, IndexArray, MaskArray, RealArray
from ...core.grid import subgrid
from ...core.learned import Learned
from ...core.limits import release_memory
from ...diarization.guides import Guide
from ...diarization.scene import Scene
from ...preprocess.reduce import Unusable
from ...preprocess.spectrogram import InMemorySpectrogram, Spectrogram
from ..estimators.config import Config
from ..estimators.fit import Fit, Watcher
from ..estimators.own_microphones import at_microphones
from ..render import count_outputs, rendered_frames
from .exemplars import Exemplars
from .processor import BlockProcessor, fewest_frames, learn_block

_SECONDS = 20.0  # the seats and long scenes are worse with 10 and with 30
_CONTEXT = 1 / 8  # of a block, to either side. Without it, those scenes lose 1 to 2 dB.
# Exemplars of each talker. Without any, a seats scene loses 0.6 dB.
_FEWEST_EXEMPLARS = 16
_MOST_EXEMPLARS = 48
_EXEMPLAR_VALUES = 4_000_000  # for all talkers together
# A block models so many talkers, unless more have turns in it; time and memory grow with them. The
# class of a talker who seems absent takes back a turn that the guide gave to the wrong person.
_MOST_TALKERS = 8
_MOST_IF_ANONYMOUS = 5  # the built-in diarizer makes few such mistakes
_FRAMES_AT_ONCE = 128  # to read: 0.1 GB at 48 kHz
_VALUES_AT_ONCE = 2**21  # to render: 16 MB
_BLOCKS_A_RELEASE = 8  # of memory, which the next block must get anew, page by page
_LANE_FRAMES = 16  # that a kernel computes at once, so that fewer take as long
_MOST_VALUES_IF_TWO = 13_000_000  # in a block and its tracks, for two blocks to fit into 1 GB


def count_blocks(config: Config, spectrogram: Spectrogram) -> int:
    n_frames = len(spectrogram.grid.frames)
    wanted = round(n_frames * spectrogram.hop / (config.block_seconds or _SECONDS))
    return max(min(wanted, n_frames // fewest_frames(spectrogram)), 1)


class GuidedBlocks(BlockProcessor):
    def __init__(self, whole: Fit, scene: Scene, watch: Watcher | None) -> None:
        assert scene.guide
        self._whole, self._guide, self._screening = whole, scene.guide, scene.screening
        self._watch, spectrogram, n_frames = (
            watch,
            whole.spectrogram,
            len(whole.spectrogram.grid.frames),
        )
        edges = np.linspace(0, n_frames, count_blocks(whole.config, spectrogram) + 1).astype(int)
        self._context = context = round(_CONTEXT * edges[1])
        self.spans = [
            range(max(low - context, 0), min(high + context, n_frames))
            for low, high in pairwise(edges.tolist())
        ]
        # Each block's costs by its first frame, and the latest block's start, state and grid
        self._costs: dict[int, tuple[float, ...]] = {}
        self._last, self._lock = (-1, whole.state, whole.grid), threading.Lock()
        n_kinds, per_frame = (
            len(self._guide.names) + 1,
            spectrogram.n_channels * len(spectrogram.grid.bins),
        )
        room = _EXEMPLAR_VALUES // (n_kinds * per_frame)
        quota = min(max(room, _FEWEST_EXEMPLARS), _MOST_EXEMPLARS)
        if not watch:  # a callback must see the blocks in order
            n_rows = spectrogram.n_channels + len(self._guide.names)
            n_values = n_rows * len(spectrogram.grid.bins) * max(map(len, self.spans))
            self.n_at_once = 2 if n_values <= _MOST_VALUES_IF_TWO else 1
        self._exemplars = Exemplars(n_kinds, quota)
        # Whoever has not spoken yet is best known by what they say first.
        alone = self._alone(spectrogram.grid.frames)
        frames = np.flatnonzero((alone & (alone.cumsum(axis=1) <= 2 * quota)).any(axis=0))
        for first in reversed(range(0, len(frames), _FRAMES_AT_ONCE)):
            some = frames[first : first + _FRAMES_AT_ONCE]
            x, backwards = spectrogram.excerpt(some, dtype=SINGLE).spectrogram, some[::-1]
            self._exemplars.keep(x[..., ::-1], backwards, alone[:, backwards])

    def rendered(
        self, x: ComplexArray, span: range, images: bool
    ) -> Iterator[tuple[ComplexArray, RealArray]]:
        """Update the exemplars now, and fit lazily, so that blocks can run side by side."""
        talkers, alone = self._talkers(span), self._alone(np.array(span))
        counts = np.full(len(alone), np.inf)
        counts[[*talkers, -1]] = alone[[*talkers, -1]].sum(axis=1) // 2
        mixture, frames = self._exemplars.added_to(x, span, counts)
        self._exemplars.keep(x, np.array(span), alone)
        return self._tracks(mixture, frames, span, talkers, images)

    def _tracks(
        self,
        mixture: ComplexArray,
        frames: IndexArray,
        span: range,
        talkers: IndexArray,
        images: bool,
    ) -> Iterator[tuple[ComplexArray, RealArray]]:
        whole, n_talkers = self._whole, len(self._guide.names)
        block = InMemorySpectrogram(whole.spectrogram, mixture, frames)
        try:
            learned = self._learned(block, self._guide.only(talkers), span.start)
            learned = at_microphones(learned, whole.learned._microphones[talkers])
        except Unusable:  # as in silence
            learned, talkers = whole.learned, np.arange(n_talkers)
        own = slice(*np.searchsorted(frames, [span.start, span.stop]))
        block = InMemorySpectrogram(whole.spectrogram, mixture[..., own], frames := frames[own])
        if self.spans.index(span) % _BLOCKS_A_RELEASE == _BLOCKS_A_RELEASE - 1:
            release_memory()
        inwards = np.minimum(frames - span.start + 1.0, span.stop - frames)
        fade = inwards.clip(max=2 * self._context + 1)
        per_frame = max(n_talkers * (1 + images * len(mixture)), len(mixture)) * mixture.shape[1]
        at_once = max(_VALUES_AT_ONCE // (per_frame * _LANE_FRAMES), 1) * _LANE_FRAMES
        for tracks in rendered_frames(learned, whole.config.renderer, block, images, at_once):
            weights, fade = np.split(fade, [tracks.shape[3]])
            yield self._with_absent_talkers(tracks, talkers), weights

    def summary(self, whole: Fit) -> Fit:
        """Sum the blocks' costs. A block that a callback ended early keeps its last cost."""
        runs = [self._costs[start] for start in sorted(self._costs) if self._costs[start]]
        costs = [np.pad(each, (0, max(map(len, runs)) - len(each)), "edge") for each in runs]
        summed = tuple(np.sum(costs, axis=0).tolist()) if costs else whole.costs
        return replace(whole, state=self._last[1], grid=self._last[2], costs=summed)

    def _learned(self, block: Spectrogram, guide: Guide, start: int) -> Learned:
        whole = self._whole

        def watch(number: int, costs: tuple[float, ...], _: Callable[[], Fit]) -> None:
            assert self._watch
            config = whole.config.with_spatial(n_iter=number)
            self._watch(number, costs, partial(replace, whole, config=config))

        config = replace(whole.config, n_sources=None)
        fitted = learn_block(config, block, self._screening, guide, watch if self._watch else None)
        with self._lock:
            self._costs[start] = fitted.costs
            if start > self._last[0]:
                self._last = start, fitted.state, fitted.grid
        spatial_fit = fitted.learned._spatial_fit
        if not spatial_fit.is_whole:
            spatial_fit = spatial_fit.for_other_frames(spatial_fit.run.n_done)
        return replace(fitted.learned, _spatial_fit=spatial_fit)

    def _talkers(self, span: range) -> IndexArray:
        """Choose the talkers to model in a block: those whose turns are nearest to it."""
        whole, everyone = self._whole, np.arange(len(self._guide.names))
        start, end = whole.spectrogram.grid.times[[span[0], span[-1]]]
        gaps = np.full(len(everyone), np.inf)
        for turn in self._guide.turns:
            gaps[turn.source] = min(gaps[turn.source], max(turn.start - end, start - turn.end))
        most = _MOST_IF_ANONYMOUS if self._guide.is_anonymous else _MOST_TALKERS
        near = everyone[(gaps <= 0) | (np.argsort(np.argsort(gaps)) < most)]
        has_fixed_sources = whole.learned.model.source_order(whole.state) is not None
        counts = [len(near), len(everyone)]
        changes_the_count = [
            count_outputs(whole.config.renderer, count) for count in counts
        ] != counts
        return everyone if has_fixed_sources or changes_the_count else near

    def _with_absent_talkers(self, tracks: ComplexArray, talkers: IndexArray) -> ComplexArray:
        """Add silent tracks for the other talkers. Channels that were passed on come last."""
        n_absent = len(self._guide.names) - len(talkers)
        if not n_absent:
            return tracks
        spread = np.zeros((len(tracks) + n_absent, *tracks.shape[1:]), tracks.dtype)
        spread[[*talkers, *range(len(self._guide.names), len(spread))]] = tracks
        return spread

    def _alone(self, frames: IndexArray) -> MaskArray:
        """Mark the frames (source, frame) in which one talker speaks. A last row marks pauses."""
        grid = subgrid(self._whole.spectrogram.grid, frames=frames)
        n_near = (self._guide.activity(grid) == 1).sum(axis=0)
        return np.vstack([(self._guide.speaking(grid) > 0) & (n_near == 1), n_near == 0])
