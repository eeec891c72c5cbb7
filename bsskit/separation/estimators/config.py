"""What the stages are told of a Separator."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ...core.parts import Renderer, SourceModel, SpatialModel
from ...core.registry.catalogue import describe
from ...diarization.scene import Survey, Tally, count_sources
from ...dsp.spatial.classes import ClassModel
from ...dsp.stft import STFT
from ...dsp.taps import Taps
from ...preprocess.dereverb.order import Order
from .demixing import Learner


@dataclass(frozen=True)
class SpatialLearner:
    spatial: SpatialModel
    model: SourceModel
    n_iter: int
    n_inferring: int  # iterations on frames that were not learned from
    track_cost: bool
    seed: int | None
    dtype: np.dtype[Any]
    learns: bool = True  # or it keeps the first covariances


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Its parts and settings."""

    learner: Learner
    renderer: Renderer
    stft: STFT
    n_sources: int | Literal["auto"] | Tally | None
    microphone: int | None  # by default, the first that was chosen
    own: bool  # hear each source at its own microphone
    only_if_far: bool  # but only if one would be faint at the reference
    keep_order: bool
    max_frames: int | None
    denoise: bool
    dereverb: Literal["joint", "first", "only"] | None
    order: Order
    earlier_taps: Taps | None
    may_move: bool
    placer: SpatialLearner | None = None  # if a spatial model follows the filters, or replaces them
    begins_from_filters: bool = False  # rather than from whatever promises most
    tells_of_filters: bool = True  # the costs, the state and the callbacks
    block_seconds: float | None = None  # if the filters are to follow the sources

    @property
    def whole_grid(self) -> bool:
        return bool(self.learner.model.whole_grid or (self.placer and self.placer.model.whole_grid))

    @property
    def filters_separate(self) -> bool:
        """Those of a model of classes only decorrelate."""
        return not isinstance(self.learner.model, ClassModel)

    def taking(self, n_iter: int) -> "Recipe":
        """With so many iterations of its spatial model."""
        assert self.placer
        return replace(self, placer=replace(self.placer, n_iter=n_iter))

    def tally(self, survey: Survey) -> Tally:
        if isinstance(self.n_sources, Tally):
            return self.n_sources
        if self.dereverb == "only":
            count = survey.spectra.n_channels
            return Tally(count, np.empty(0, np.int64), count)
        tally = count_sources(self.n_sources, survey, may_move=self.may_move)
        if not self.placer:
            tally.require_a_channel_each()
        return tally

    def why_the_cost_may_rise(self) -> str | None:
        if self.tells_of_filters or not self.placer:
            return None if self.learner.descends else self.learner.why_it_may_rise()
        for part in self.placer.spatial, self.placer.model:
            if not part.descends:
                name = describe(part).partition(":")[0]
                return f"the cost may rise: {name} does not promise descent"
        return None
