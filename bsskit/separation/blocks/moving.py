"""Tracking sources that move, with no guide: each block goes on from the filters of the last."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, MaskArray, RealArray, real_array
from ...core.estimates import Estimates
from ...core.grid import Grid, bin_spacing, speech_bins_or_all
from ...core.limits import release_memory
from ...diarization.scene import Scene, SourceCount
from ...dsp.spatial.observations import smooth_bins, smooth_frames
from ...parts.starts.warm import Resumed
from ...preprocess.reduce import Unusable
from ...preprocess.spectrogram import InMemorySpectrogram, Spectrogram
from ..estimators.config import Config
from ..estimators.fit import Fit
from ..estimators.own_microphones import at_microphones
from ..render import rendered_frames
from .exemplars import Exemplars
from .permutation import PermutationAligner
from .processor import BlockProcessor, fewest_frames, learn_block

_MOST_VALUES = 3_000_000  # in a block: 48 MB. Blocks of 30 s took over 1 GB on 48 kHz stereo.


@dataclass(frozen=True)
class TrackingThresholds:
    """Set by trial on the moving scenes."""

    fewest_iterations: int = 5  # for a block
    long_block_s: float = 10.0  # longer blocks overlap less
    exemplar_share: float = 1 / 6  # exemplars for each source, as a share of a block's frames
    alone_share: float = 0.6  # of a frame's power, for a source to be alone in it
    audible_share: float = 0.01  # of the power that the source last had
    forgetting: float = 0.9  # the factor on that power, whenever the source is heard
    stray_share: float = 0.1  # of an exemplar, that may come from a position that has been left
    clarity_weight: float = 10.0  # how strongly the clearer of two blocks is preferred
    clean_share: float = 0.003  # a source's share of a bin, below which it hardly blurs the others


_THRESHOLDS = TrackingThresholds()


class MovingBlocks(BlockProcessor):
    @classmethod
    def of(cls, whole: Fit, scene: Scene) -> "MovingBlocks | None":
        """Return None if the sources stay put, or one block would hold the whole recording."""
        spectrogram, seconds = whole.spectrogram, whole.config.block_seconds
        if not seconds:
            return None
        fewest = fewest_frames(spectrogram)
        length = max(round(seconds / spectrogram.hop), fewest)
        if length >= len(spectrogram.grid.frames):
            return None
        most = max(_MOST_VALUES // (spectrogram.n_channels * len(spectrogram.grid.bins)), fewest)
        # Covariances take longer to learn, and long blocks mean that little happens.
        overlap = 2 if whole.learned._spatial_fit or seconds > _THRESHOLDS.long_block_s else 4
        return cls(whole, scene, min(length, most), overlap)

    def __init__(self, whole: Fit, scene: Scene, length: int, overlap: int) -> None:
        spectrogram, demixing = whole.spectrogram, whole.learned.demixing
        n_frames, n_sources, stride = (
            len(spectrogram.grid.frames),
            demixing.shape[1],
            length // overlap,
        )
        centres = range(0, n_frames + stride - 1, stride)
        # The blocks at the ends are half as long.
        self.spans = [
            range(max(c - length // 2, 0), min(c + length // 2 + 1, n_frames)) for c in centres
        ]
        self._centres, self._length = iter(centres), length
        self._whole, self._screening, self._learned = whole, scene.screening, whole.learned
        self._order = np.arange(n_sources)  # of the known sources in what was last learned
        self._aligner = PermutationAligner(demixing, spectrogram.grid.frequencies)
        self._exemplars = Exemplars(n_sources, max(round(_THRESHOLDS.exemplar_share * length), 4))
        self._levels = np.zeros(n_sources)
        self._positions, self._activities = scene.positions, None
        if self._positions and len(self._positions) > n_sources:
            self._activities = scene.activities(len(self._positions), spectrogram.grid)
        # Whoever has not spoken yet is best known by what they say first.
        self._keep(
            spectrogram.excerpt(whole.grid.frames).spectrogram[..., ::-1], whole.grid.frames[::-1]
        )

    def rendered(
        self, x: ComplexArray, span: range, images: bool
    ) -> Iterator[tuple[ComplexArray, RealArray]]:
        release_memory()
        whole, frames, counts = self._whole, np.array(span), self._activity(x)[1].sum(axis=1)
        mixture, present = self._exemplars.added_to(
            x, span, counts, partial(self._is_current, span)
        )
        block = InMemorySpectrogram(whole.spectrogram, mixture, present)
        try:
            self._learn(block, mixture, span)
            self._keep(x, frames)
        except Unusable:  # as in silence
            pass
        learned = self._learned
        if (microphones := whole.learned._microphones) is not None:
            learned = at_microphones(learned, microphones[np.argsort(self._order)])
        parts = rendered_frames(learned, whole.config.renderer, block, images)
        tracks = np.concatenate(list(parts), axis=3)[..., np.isin(present, frames)]
        if len(tracks) == len(self._order) + len(learned._passed):  # else a renderer made others
            tracks[: len(self._order)] = tracks[self._order]
        fade = np.cos(np.pi * (frames - next(self._centres)) / (self._length + 2))
        yield (
            tracks,
            fade**2 * _clarity(tracks[:, 0], whole.spectrogram.grid, whole.spectrogram.hop),
        )

    @property
    def _known(self) -> ComplexArray:
        """The last filters, in the known order of the sources."""
        return self._learned.demixing[:, self._order]

    def _keep(self, x: ComplexArray, frames: IndexArray) -> None:
        power, alone = self._activity(x)
        for n in np.flatnonzero(alone.any(axis=1)):
            self._levels[n] = max(
                _THRESHOLDS.forgetting * self._levels[n], np.median(power[n, alone[n]])
            )
        self._exemplars.keep(x, frames, alone)

    def _activity(self, x: ComplexArray) -> tuple[RealArray, MaskArray]:
        """Return each source's power, and the frames that it has to itself."""
        band = speech_bins_or_all(self._whole.spectrogram.grid.frequencies)
        power = Estimates(self._known[band], x[:, band]).power
        # Flatten the spectrum, or the lowest harmonics would decide.
        even = np.einsum("nij,i->nj", power, (power.sum(axis=(0, 2)) + 1e-300) ** -0.5)
        power = power.sum(axis=1)
        usual = np.where(self._levels > 0, self._levels, power.mean(axis=1))
        return power, (even > _THRESHOLDS.alone_share * even.sum(axis=0)) & (
            power > _THRESHOLDS.audible_share * usual[:, None]
        )

    def _is_current(self, now: range, frame: int) -> bool:
        """Whether a frame's sound comes from a position where somebody is by now."""
        if self._positions is None or self._activities is None:
            return True
        taken = self._positions.taken(
            self._whole.spectrogram.grid.times[now].mean(), len(self._order)
        )
        return (
            self._activities[~taken, frame].sum()
            <= _THRESHOLDS.stray_share * self._activities[:, frame].sum()
        )

    def _learn(self, block: Spectrogram, mixture: ComplexArray, span: range) -> None:
        learned = learn_block(self._config(), block, self._screening).learned
        outputs, whole = Estimates(learned.demixing, mixture).values, self._whole.learned
        # A model with fixed sources says itself which is which.
        if not whole._spatial_fit and (theirs := whole.model.source_order(whole.state)) is not None:
            order = np.array(learned.model.source_order(learned.state))[np.argsort(theirs)]
        else:
            order = self._aligner.order(learned.mixing, outputs, span[0])
        self._aligner.remember(learned.demixing[:, order], outputs[order], span[-1])
        self._learned, self._order = learned, order

    def _config(self) -> Config:
        """Configure a block. As each frame is in several blocks, they take fewer iterations."""
        config, passed = self._whole.config, np.array(self._whole.learned._passed, np.int64)
        source_count = SourceCount(len(self._order), passed, len(self._screening.independent))
        resumes = config.filters_separate and source_count.n_sources <= source_count.n_channels
        if config.estimator is config.spatial:  # a callback may have ended the first run early
            config = config.with_spatial(n_iter=self._whole.learned._spatial_fit.run.n_done)
        n_iter = config.demixer.n_iter
        demixer = replace(
            config.demixer,
            start=Resumed(self._known) if resumes else config.demixer.start,
            n_iter=min(n_iter, max(n_iter // 4, _THRESHOLDS.fewest_iterations)),
            track_cost=False,
        )
        return replace(config, demixer=demixer, n_sources=source_count, max_frames=None)


def _clarity(sources: ComplexArray, grid: Grid, hop: float) -> RealArray:
    """A weight for each frame that grows as the sources keep to their own time-frequency bins.

    At a change of seat, it lets the blocks on either side win over those across.
    """
    width = 2 * round(12 / bin_spacing(grid.frequencies)) + 1
    power = smooth_bins(real_array(abs(sources) ** 2), width).clip(1e-300)
    total = power.sum(axis=0)
    blurs = np.log(power / total + _THRESHOLDS.clean_share).mean(axis=0) - np.log(
        _THRESHOLDS.clean_share
    )
    sums = smooth_frames(np.array([blurs * total**0.5, total**0.5]).sum(axis=1), round(1 / hop) | 1)
    return np.exp(-_THRESHOLDS.clarity_weight * (sums[0] / (sums[1] + 1e-300)).clip(0, 6))
