"""Follow: for sources that move, learn anew from piece after piece, and fade between them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import ComplexArray, IndexArray, RealArray, real_array
from ..core.estimates import Estimates
from ..core.grid import Grid, bin_spacing
from ..spatial.identities import Identities
from ..spatial.keepsakes import Keepsakes
from ..spatial.points import over_bins, over_frames
from ..starts.resumed import Resumed
from ._guided import GuidedBlocks
from ._own import at_microphones
from ._recipe import Recipe
from ._usable import Unusable
from .fit import Fit, fit
from .render import render, rendered_frames
from .survey import Survey, Tally
from .transform import HeldSpectra, Spectra

_FEWEST_ITERATIONS, _FEWEST_FRAMES, _FRAMES_A_CHANNEL = 5, 16, 4
_LONG_SECONDS = 10.0
_GUIDED_SECONDS = 20.0
_MOST_VALUES = 3_000_000  # in a piece, which bounds the memory
_KEPT = 1 / 6  # frames for each source, as a share of a piece's
_STRAY = 0.1  # of a frame, from a place that has been left
_KEENNESS = 10.0  # with which the clearer of two pieces is preferred


def sources_of(fitted: Fit, survey: Survey, *, images: bool) -> Iterator[NDArray[Any]]:
    """Yield blocks as `render` does, whether the filters follow or not."""
    recipe, spectra = fitted.recipe, fitted.spectra
    if survey.guide and not fitted.learned._placement.is_whole:
        return spectra.invert(_guided(fitted, survey, images))
    if survey.guide or not recipe.piece_seconds:
        return render(fitted.learned, recipe.renderer, spectra, images=images)
    return spectra.invert(_followed(fitted, survey, recipe.piece_seconds, images))


def _guided(whole: Fit, survey: Survey, images: bool) -> Iterator[ComplexArray]:
    """Each block also learns from a little to either side."""
    spectra, separate = whole.spectra, GuidedBlocks(whole, survey)
    hop, n_frames = float(np.diff(spectra.grid.times[:2])[0]), len(spectra.grid.frames)
    longest = round((whole.recipe.piece_seconds or _GUIDED_SECONDS) / hop)
    edges = np.linspace(0, n_frames, -(-n_frames // longest) + 1).astype(np.int64).tolist()
    context = longest // 8
    spans = [
        (max(low - context, 0), min(high + context, n_frames)) for low, high in pairwise(edges)
    ]
    for (low, high), (x, frames) in zip(pairwise(edges), _pieces(spectra, spans), strict=True):
        yield separate.tracks(x, frames, images)[..., low - frames[0] : high - frames[0]]


def _followed(whole: Fit, survey: Survey, seconds: float, images: bool) -> Iterator[ComplexArray]:
    spectra, renderer = whole.spectra, whole.recipe.renderer
    hop, n_frames = float(np.diff(spectra.grid.times[:2])[0]), len(spectra.grid.frames)
    fewest = max(_FEWEST_FRAMES, _FRAMES_A_CHANNEL * spectra.n_channels)
    length = max(round(seconds / hop), fewest)
    if length >= n_frames:
        yield from rendered_frames(whole.learned, renderer, spectra, images)
        return
    length = min(length, max(_MOST_VALUES // (spectra.n_channels * len(spectra.grid.bins)), fewest))
    # Covariances take longer to learn, and long pieces mean that little happens.
    stride = length // (2 if whole.learned._placement or seconds > _LONG_SECONDS else 4)
    follower, blend = _Follower(whole, survey, length), _Blend()
    centres = range(0, n_frames + stride - 1, stride)
    # Those at the ends are half as long.
    spans = [(max(c - length // 2, 0), min(c + length // 2 + 1, n_frames)) for c in centres]
    for centre, (x, frames) in zip(centres, _pieces(spectra, spans), strict=True):
        tracks = follower.tracks(x, frames, images)
        fade = np.cos(np.pi * (frames - centre) / (length + 2))
        blend.add(tracks, fade**2 * _clarity(tracks[:, 0], spectra.grid, hop))
        is_last = centre >= n_frames - 1
        if count := len(frames) if is_last else max(centre + stride - length // 2 - frames[0], 0):
            yield blend.take(count)


def _pieces(
    spectra: Spectra, spans: list[tuple[int, int]]
) -> Iterator[tuple[ComplexArray, IndexArray]]:
    """Yield each one's spectrogram and frames."""
    blocks = spectra.blocks(max(spans[0][1] // 2, 1))
    held, first = next(blocks), 0
    for low, high in spans:
        while first + held.shape[2] < high:
            held = np.concatenate([held, next(blocks)], axis=2)
        held, first = held[..., low - first :], low
        yield held[..., : high - low], np.arange(low, high)


class _Follower:
    """Separates the pieces in turn, with each source in its place."""

    def __init__(self, whole: Fit, survey: Survey, length: int) -> None:
        self._whole, self._inspection, spectra = whole, survey.inspection, whole.spectra
        self._learned, demixing = whole.learned, whole.learned.demixing
        self._order = np.arange(demixing.shape[1])  # of the known sources in what was last learned
        self._identities = Identities(demixing, spectra.grid.frequencies)
        quota = max(round(_KEPT * length), 4)
        self._keepsakes = Keepsakes(demixing.shape[1], quota, spectra.grid.frequencies)
        self._places, self._activities = survey.places, None
        if self._places and len(self._places) > len(self._order):
            self._activities = survey.activities(len(self._places), spectra.grid)
        # Whoever has not spoken yet is best known by what they say first.
        frames = whole.grid.frames
        self._keepsakes.keep(demixing, spectra.excerpt(frames).spectrogram[..., ::-1], frames[::-1])

    def tracks(self, x: ComplexArray, frames: IndexArray, images: bool) -> ComplexArray:
        """(source, track, bin, frame)."""
        known = self._learned.demixing[:, self._order]
        mixture, present = self._keepsakes.added_to(
            known, x, frames, partial(self._is_current, frames)
        )
        piece = HeldSpectra(self._whole.spectra, mixture, present)
        try:
            self._learn(piece, mixture, known, frames)
            self._keepsakes.keep(self._learned.demixing[:, self._order], x, frames)
        except Unusable:  # as in silence
            pass
        learned = self._learned
        if (microphones := self._whole.learned._microphones) is not None:
            learned = at_microphones(learned, microphones[np.argsort(self._order)])
        blocks = rendered_frames(learned, self._whole.recipe.renderer, piece, images)
        tracks = np.concatenate(list(blocks), axis=3)[..., np.isin(present, frames)]
        if len(tracks) == len(self._order) + len(learned._passed):  # or they are other sources
            tracks[: len(self._order)] = tracks[self._order]
        return tracks

    def _is_current(self, now: IndexArray, frame: int) -> bool:
        """Whether a frame's sound comes from a place where somebody is by now."""
        if self._places is None or self._activities is None:
            return True
        taken = self._places.taken(self._whole.spectra.grid.times[now].mean(), len(self._order))
        return self._activities[~taken, frame].sum() <= _STRAY * self._activities[:, frame].sum()

    def _learn(
        self, piece: Spectra, mixture: ComplexArray, known: ComplexArray, frames: IndexArray
    ) -> None:
        survey = Survey.without_census(piece, self._inspection)
        learned = fit(self._recipe(known), piece, survey, lambda _: None, reviewed=False).learned
        outputs, whole = Estimates(learned.demixing, mixture).values, self._whole.learned
        # A model may know its sources.
        if not whole._placement and (theirs := whole.model.source_order(whole.state)) is not None:
            order = np.array(learned.model.source_order(learned.state))[np.argsort(theirs)]
        else:
            order = self._identities.order(learned.mixing, outputs, frames[0])
        self._identities.remember(learned.demixing[:, order], outputs[order], frames[-1])
        self._learned, self._order = learned, order

    def _recipe(self, known: ComplexArray) -> Recipe:
        """As each frame is in several pieces, they take fewer iterations."""
        recipe, learned = self._whole.recipe, self._whole.learned
        n_iter = recipe.learner.n_iter
        learner = replace(
            recipe.learner,
            start=Resumed(known) if self._whole.has_filters else recipe.learner.start,
            n_iter=min(n_iter, max(n_iter // 4, _FEWEST_ITERATIONS)),
            track_cost=False,
        )
        return replace(
            recipe,
            learner=learner,
            n_sources=Tally(
                known.shape[1],
                np.array(learned._passed, np.int64),
                len(self._inspection.independent),
            ),
            own=False,
            max_frames=None,
            dereverb=None,
        )


class _Blend:
    """The weighted mean of pieces, each of which begins at the first frame that is still held."""

    def __init__(self) -> None:
        self._sums: ComplexArray | None = None
        self._weights = np.zeros(0)

    def add(self, tracks: ComplexArray, weights: RealArray) -> None:
        tracks *= weights
        if self._sums is not None:
            tracks[..., : len(self._weights)] += self._sums
            weights[: len(self._weights)] += self._weights
        self._sums, self._weights = tracks, weights

    def take(self, count: int) -> ComplexArray:
        assert self._sums is not None
        done = self._sums[..., :count] / self._weights[:count]
        self._sums, self._weights = self._sums[..., count:], self._weights[count:]
        return done


def _clarity(sources: ComplexArray, grid: Grid, hop: float) -> RealArray:
    """A weight for each frame that grows as the sources keep to their own points.

    At a change of seat, it lets the pieces on either side win over those across.
    """
    width = 2 * round(12 / bin_spacing(grid.frequencies)) + 1
    power = over_bins(real_array(abs(sources) ** 2), width).clip(1e-300)
    total = power.sum(axis=0)
    blurs = np.log(power / total + 0.003).mean(axis=0) - np.log(0.003)
    sums = over_frames(np.array([blurs * total**0.5, total**0.5]).sum(axis=1), round(1 / hop) | 1)
    return np.exp(-_KEENNESS * (sums[0] / (sums[1] + 1e-300)).clip(0, 6))
