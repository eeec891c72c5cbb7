"""What the stages are told of a Separator."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..audio.taps import Taps
from ..core.parts import Renderer, Scaling
from ..spatial.classes import ClassRenderer
from ._reach import Reach
from .learn import Learner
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
    piece_seconds: float | None = None  # if the filters are to follow the sources

    def tally(self, survey: Survey) -> Tally:
        if isinstance(self.n_sources, Tally):
            return self.n_sources
        if self.dereverb == "only":
            count = survey.spectra.n_channels
            return Tally(count, np.empty(0, np.int64), count)
        tally = count_sources(self.n_sources, survey, may_move=self.may_move)
        if not isinstance(self.renderer, ClassRenderer):
            tally.require_a_channel_each()
        return tally
