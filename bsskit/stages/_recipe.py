"""What the stages are told of a Separator."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..audio.taps import Taps
from ..core.parts import Renderer, Scaling
from ..registry.catalogue import describe
from ._reach import Reach
from .learn import Learner
from .place import SpatialLearner
from .survey import Survey, Tally, count_sources


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Its parts and settings."""

    learner: Learner
    scaling: Scaling
    renderer: Renderer
    n_sources: int | Literal["auto"] | Tally | None
    microphone: int | None  # by default, the first that was chosen
    own: bool  # hear each source at its own microphone
    keep_order: bool
    max_frames: int | None
    denoise: bool
    dereverb: Literal["joint", "first", "only"] | None
    reach: Reach
    earlier_taps: Taps | None
    may_move: bool
    placer: SpatialLearner | None = None  # if a spatial model follows the filters, or replaces them
    begins_from_filters: bool = False  # rather than from whatever promises most
    tells_of_filters: bool = True  # the costs, the state and the callbacks
    piece_seconds: float | None = None  # if the filters are to follow the sources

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
