"""The loop with a spatial model, which learns a covariance for each class."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.arrays import (
    ComplexArray,
    IndexArray,
    RealArray,
    as_selection,
    complex_array,
    identity_demixing,
    precision_of,
    real_array,
)
from ...core.attribution import attributing_errors, checked_array
from ...core.errors import InputError
from ...core.estimates import Estimates, in_precision
from ...core.grid import Channels, Grid, bin_spacing, subgrid
from ...core.learned import Fitted, Learned
from ...core.loop import Run, iterate
from ...core.parts import Observation, SourceModel
from ...core.spatial_step import SpatialStep
from ...diarization.guides import Guide
from ...dsp.spatial.classes import SpatialClasses
from ...dsp.spatial.interference import InterferenceClass
from ...dsp.spatial.matrices import adjoint
from ...dsp.spatial.noise_floor import NoiseFloor
from ...dsp.spatial.upper_band import BandPrior, band_variances, learn_band
from ...preprocess.spectrogram import Spectrogram
from ..buffer import Buffer
from .config import SpatialEstimator
from .demixing import light
from .own_microphones import clearly_own
from .problem import Problem
from .whole_grid import OnWholeGrid

# Before the first iteration. With 10, NMF has not yet settled, and the crowded scenes lose.
_MODEL_STEPS = 20
_BAND_HERTZ = 4000.0  # the most in each band above the loop's
_UPPER_HERTZ = 14_000.0  # the most in all of them. What little lies above is masked.
# Frames that were not learned from are inferred in runs that are long enough for a source model.
_FEWEST_FRAMES = 48
_MOST_FRAMES = 384
_MOST_VALUES = 3_000_000  # variances in a run, for which the loop takes 0.3 GB


@dataclass(frozen=True, eq=False)
class SpatialFit:
    """The spatial covariances of a recording's classes, which give their variances in any frame."""

    estimator: SpatialEstimator
    classes: SpatialClasses
    grid: Grid  # of the recording
    reference: int
    background: NoiseFloor | None = None
    guide: Guide | None = None
    interference: InterferenceClass | None = None
    is_whole: bool = False  # it learns from all frames but the silent ones
    # Once it has learned: from which frames, the loop's last run, and the spatial model's state
    frames: IndexArray | None = None
    run: Run | None = None
    state: Any = None
    upper: tuple[SpatialClasses, ...] = ()  # the same classes in the bands above the loop's

    @cached_property
    def in_all_bins(self) -> SpatialClasses:
        return self.classes.joined(self.upper) if self.upper else self.classes

    def with_upper_bands(self, spectrogram: Spectrogram, first_bin: int) -> "SpatialFit":
        """Learn the covariances from `first_bin` on, from the frames that the loop saw."""
        assert self.frames is not None
        grid, dtype, bands = spectrogram.grid, self.estimator.dtype, []
        frames = np.searchsorted(grid.frames, self.frames)
        prior = self._band_prior(self.variances, self._activity(subgrid(grid, frames=frames)))
        last_bin = np.searchsorted(grid.frequencies, grid.frequencies[first_bin] + _UPPER_HERTZ)
        width_hz = (last_bin - first_bin) * bin_spacing(grid.frequencies)
        edges = np.linspace(first_bin, last_bin, math.ceil(width_hz / _BAND_HERTZ) + 1).astype(int)
        for low, high in pairwise(np.unique(edges)):
            x = spectrogram.excerpt(frames, slice(low, high), dtype).spectrogram
            band, prior = learn_band(x, grid.bins[low:high], prior, self.classes, dtype)
            bands.append(band)
        extended = replace(self, upper=tuple(bands))
        vars(extended)["variances"] = self.variances
        return extended

    def _band_prior(self, v: RealArray, activity: RealArray) -> BandPrior:
        sources = slice(len(activity))
        sizes = real_array(self.classes.sizes[sources].swapaxes(1, 2), v.dtype)
        return BandPrior((sizes @ v[sources])[:, 0], activity)

    def _activity(self, grid: Grid) -> RealArray:
        assert self.guide
        activity = self.guide.activity(grid)
        return self.interference.added_to(activity) if self.interference else activity

    def observed(self, whitened: ComplexArray, grid: Grid) -> Observation:
        background = self.background.variance(grid.frames) if self.background else None
        activity = self._activity(grid) if self.guide else None
        return Observation(
            complex_array(whitened, self.estimator.dtype), grid, background, activity
        )

    def learned(
        self, observation: Observation, callback: Callable[["SpatialFit"], object] | None = None
    ) -> "SpatialFit":
        """Run the loop from the present covariances, and return the new fit."""
        spatial, shape = self.estimator.spatial, self.classes.covariances.shape

        def so_far(spatial_step: SpatialStep, run: Run) -> SpatialFit:
            with attributing_errors(spatial):
                B = checked_array(spatial, spatial.covariances(spatial_step.state), shape)
            classes, frames = replace(self.classes, covariances=B), observation.grid.frames
            run = replace(run, state=light(run.state))
            return replace(self, classes=classes, frames=frames, run=run, state=spatial_step.state)

        spatial_step = self._spatial_step(observation, learns=self.estimator.learns)
        watch = (lambda run: callback(so_far(spatial_step, run))) if callback else None
        settings = {"n_iter": self.estimator.n_iter, "track_cost": self.estimator.track_cost}
        return so_far(spatial_step, self._iterated(spatial_step, callback=watch, **settings))

    @cached_property
    def variances(self) -> RealArray:
        """The variances (class, bin, frame) in the frames that were learned from."""
        assert self.frames is not None
        frames = np.searchsorted(self.grid.frames, self.frames)
        v = self._variances(self.state, subgrid(self.grid, frames=frames))
        vars(self)["state"] = None  # which is several times as large
        return v

    @property
    def fitted(self) -> Fitted:
        assert self.run
        return Fitted(self.estimator.model, self.run.state, self.run.estimates)

    def kept_with(self, model: SourceModel) -> "SpatialFit":
        """Fix the covariances, and let this source model give the variances."""
        takes_it = self.estimator.spatial.takes_a_source_model
        model = model if takes_it else self.estimator.model
        return replace(self, estimator=replace(self.estimator, model=model, learns=False))

    def for_other_frames(self, n_iter: int) -> "SpatialFit":
        """Drop the state of the frames that were learned from, to save memory."""
        estimator = replace(self.estimator, n_iter=n_iter)
        return replace(self, estimator=estimator, is_whole=False, run=None, state=None)

    def blocks(
        self, spectrogram: Spectrogram, most_frames: int
    ) -> Iterator[tuple[ComplexArray, RealArray]]:
        """Yield all frames in order, with the classes' variances: the loop's own, if it saw all."""
        frames, dtype = spectrogram.grid.frames, self.estimator.dtype
        saw_all = self.is_whole and np.isin(frames, self.grid.frames).all()
        variances = Buffer(
            [self._in_frames(frames)] if saw_all else self._in_runs_of_frames(spectrogram)
        )
        activity = Buffer([self._activity(spectrogram.grid)]) if self.upper else None
        for mixture in spectrogram.blocks(most_frames, dtype):
            v = variances.take(mixture.shape[2])
            if activity:
                v = self._in_all_bands(mixture, v, activity.take(v.shape[2]))
            yield mixture, v

    def _in_all_bands(self, mixture: ComplexArray, v: RealArray, activity: RealArray) -> RealArray:
        by_band, prior = [v], self._band_prior(v, activity)
        for band in self.upper:
            v, prior = band_variances(band, mixture, prior, self.estimator.dtype)
            by_band.append(v)
        return np.hstack(by_band)

    def _in_frames(self, frames: IndexArray) -> RealArray:
        """Return the loop's variances. The silent frames, which it left out, get the least."""
        assert self.frames is not None
        is_learned, learned = np.isin(frames, self.frames), self.variances
        places = as_selection(np.searchsorted(self.frames, frames[is_learned]))
        if is_learned.all():
            return learned[..., places]
        v = np.tile(learned.min(axis=2, keepdims=True), len(frames))
        v[..., is_learned] = learned[..., places]
        return v

    def _in_runs_of_frames(self, spectrogram: Spectrogram) -> Iterator[RealArray]:
        n_frames, (n_bins, n_classes) = (
            len(spectrogram.grid.frames),
            self.classes.covariances.shape[:2],
        )
        most = min(max(_MOST_VALUES // (n_bins * n_classes), _FEWEST_FRAMES), _MOST_FRAMES)
        if self.guide and self.frames is not None:  # a guided fit filled the memory that it may use
            room = len(self.frames) * (1 if n_bins == len(spectrogram.grid.bins) else 2 / 3)
            most = min(most, max(int(room), _FEWEST_FRAMES))
        length = math.ceil(n_frames / math.ceil(n_frames / most))
        blocks = spectrogram.blocks(_FEWEST_FRAMES, self.estimator.dtype)
        whitened = Buffer(map(self.classes.whitened, blocks))
        for first in range(0, n_frames, length):
            grid = subgrid(spectrogram.grid, self.classes.bins, slice(first, first + length))
            yield self._inferred(self.observed(whitened.take(len(grid.frames)), grid))

    def _inferred(self, observation: Observation) -> RealArray:
        spatial_step = self._spatial_step(observation, learns=False)
        if self.estimator.spatial.takes_a_source_model:
            n_done = self.run.n_done if self.run else self.estimator.n_iter
            self._iterated(spatial_step, n_iter=min(n_done, self.estimator.n_inferring))
        return self._variances(spatial_step.state, observation.grid)

    def _variances(self, state: object, grid: Grid) -> RealArray:
        spatial, (n_bins, n_classes) = self.estimator.spatial, self.classes.covariances.shape[:2]
        with attributing_errors(spatial):
            v = np.asarray(spatial.variances(state))
            v = v.astype(precision_of(v), copy=False)
        shape = n_classes, n_bins, len(grid.frames)
        if v.shape != shape or not 0 <= v.min() <= v.max() < np.inf:
            raise InputError(f"{spatial!r} must give finite variances {shape}, none below zero")
        if self.interference and self.guide:
            return self.interference.reclaimed(v, self.classes.sizes, self.guide.activity(grid))
        return v

    def _spatial_step(self, observation: Observation, *, learns: bool) -> SpatialStep:
        classes, estimator = self.classes, self.estimator
        channels = Channels(classes.from_microphones, classes.to_microphones, self.reference)
        return SpatialStep(
            estimator.spatial, observation, classes.covariances, learns, channels, estimator.dtype
        )

    def _iterated(self, spatial_step: SpatialStep, **settings: Any) -> Run:
        model, rng = self.estimator.model, np.random.default_rng(self.estimator.seed)
        n_first = 0 if model.primed else _MODEL_STEPS
        if model.whole_grid:
            model = self._on_whole_grid(model, next(spatial_step.proposals()))
        return iterate(model, spatial_step, rng=rng, model_steps=n_first, **settings)

    def _on_whole_grid(self, model: SourceModel, estimates: Estimates) -> SourceModel:
        """The bins that are not learned from are shown as nearly silent."""
        (n_sources, _, n_frames), seen = estimates.shape, estimates.grid
        n_bins = len(self.grid.bins)
        faint = np.zeros((n_sources, n_bins, n_frames))
        faint[0] = 1e-3
        grid = replace(seen, frequencies=self.grid.frequencies, bins=self.grid.bins)
        whole = Estimates(identity_demixing(n_bins, n_sources), faint, grid=grid)
        bins, frames = np.isin(grid.bins, seen.bins), np.ones(n_frames, np.bool_)
        return OnWholeGrid(model, in_precision(whole, estimates.dtype), bins, frames)


def as_learned(spatial_fit: SpatialFit, fitted: Fitted, problem: Problem) -> Learned:
    """Add the fixed Wiener filters of the classes, and choose each source's microphone."""
    classes, reference = spatial_fit.classes, spatial_fit.reference
    powers = spatial_fit.variances.mean(axis=2, dtype=np.float64)
    n_sources = len(powers) - bool(spatial_fit.interference) - bool(spatial_fit.background)
    dewhiten = classes.to_microphones[:, None]
    covariances = classes.covariances * (powers.T[..., None, None] + 1e-30)
    seen = dewhiten @ covariances[:, :n_sources]
    heard = seen @ adjoint(dewhiten)  # (bin, source, microphone, microphone)
    microphones, sources = np.full(n_sources, reference), np.arange(n_sources)
    levels = np.einsum("inmm->imn", heard).real
    if problem.config.own:
        microphones = clearly_own(
            levels, reference, problem.scene.screening, only_if_far=problem.config.only_if_far
        )

    # What was not learned from is shared among the sources of each microphone.
    there = np.eye(dewhiten.shape[2], dtype=np.complex128)[microphones]
    n_bins = len(spatial_fit.grid.bins)
    demixing = np.tile(there / there.sum(axis=0)[microphones, None], (n_bins, 1, 1))
    mixing = np.tile(there.T, (n_bins, 1, 1))
    whitened = np.linalg.solve(covariances.sum(axis=1), classes.from_microphones)
    demixing[classes.bins] = seen[:, sources, microphones] @ whitened
    columns = heard.swapaxes(2, 3)[:, sources, microphones].swapaxes(1, 2)
    mixing[classes.bins] = columns / (levels[:, microphones, sources][:, None] + 1e-300)
    if problem.n_bins < n_bins and spatial_fit.estimator.n_iter:  # not for a mere beginning
        spatial_fit = spatial_fit.with_upper_bands(problem.spectrogram, problem.n_bins)
    return Learned(demixing, mixing, reference, fitted, (), spatial_fit, microphones)
