"""Blocks of a guided recording, each of which learns where its talkers are by then."""

from dataclasses import replace

import numpy as np

from ..core.arrays import ComplexArray, IndexArray
from ..core.grid import subgrid
from ._own import at_microphones
from ._usable import Unusable
from .fit import Fit, fit
from .render import rendered_frames
from .survey import Survey
from .transform import HeldSpectra

_EXEMPLARS = 16  # frames for a talker who says less in a block
_NEAR = 1e9


class GuidedBlocks:
    """The guide's names keep each talker in their track."""

    def __init__(self, whole: Fit, survey: Survey) -> None:
        assert survey.guide
        self._whole, self._guide, self._inspection = whole, survey.guide, survey.inspection
        self._exemplars: list[dict[int, ComplexArray]] = [{} for _ in self._guide.names]
        # Whoever has not spoken yet is best known by what they say first.
        frames = whole.grid.frames
        self._remember(whole.spectra.excerpt(frames).spectrogram[..., ::-1], frames[::-1])

    def tracks(self, x: ComplexArray, frames: IndexArray, images: bool) -> ComplexArray:
        """(source, track, bin, frame)."""
        whole, guide = self._whole, self._guide
        added: dict[int, ComplexArray] = {}
        for kept, alone in zip(self._exemplars, self._alone(frames), strict=True):
            others = [(j, frame) for j, frame in kept.items() if not frames[0] <= j <= frames[-1]]
            added.update(others[::-1][: max(_EXEMPLARS - int(alone.sum()) // 2, 0)])
        self._remember(x, frames)
        present = np.array([*frames, *added])
        order = np.argsort(present)
        piece = HeldSpectra(
            whole.spectra, np.dstack([x, *added.values()]).take(order, 2), present[order]
        )
        recipe = replace(whole.recipe, own=False, max_frames=None, dereverb=None)
        survey = Survey.without_census(piece, self._inspection, guide)
        try:
            learned = fit(recipe, piece, survey, lambda _: None, reviewed=False).learned
            learned = at_microphones(learned, whole.learned._microphones)
        except Unusable:  # as in silence
            learned = whole.learned
        blocks = rendered_frames(learned, recipe.renderer, piece, images)
        return np.concatenate(list(blocks), axis=3)[..., order < len(frames)]

    def _alone(self, frames: IndexArray) -> np.ndarray:
        """(source, frame): whether the guide has nobody else speak then."""
        rising = np.argsort(frames)
        grid = subgrid(self._whole.spectra.grid, frames=frames[rising])
        n_near = (self._guide.activity(grid) == 1).sum(axis=0)
        return ((self._guide.speaking(grid) > 0) & (n_near == 1))[:, np.argsort(rising)]

    def _remember(self, x: ComplexArray, frames: IndexArray) -> None:
        """Prefer the frames that come last. Neighbours overlap, and so teach less."""
        for n, alone in enumerate(self._alone(frames)):
            places = np.flatnonzero(alone)[::2][-_EXEMPLARS:]
            new = {int(frames[j]): x[..., j].copy() for j in places}
            self._exemplars[n] = dict([*(self._exemplars[n] | new).items()][-_EXEMPLARS:])
