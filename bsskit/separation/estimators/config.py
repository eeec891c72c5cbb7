"""The configuration of a run, as `resolve` makes it from the settings."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ...core.parts import Renderer, SourceModel, SpatialModel
from ...core.registry.catalogue import describe
from ...diarization.scene import Scene, SourceCount, count_sources
from ...dsp.spatial.classes import ClassModel
from ...dsp.stft import STFT
from ...dsp.taps import Taps
from ...preprocess.dereverb.order import WPEConfig
from .demixing import DemixingEstimator


@dataclass(frozen=True)
class SpatialEstimator:
    spatial: SpatialModel
    model: SourceModel
    n_iter: int
    n_inferring: int  # iterations on frames that were not learned from
    track_cost: bool
    seed: int | None
    dtype: np.dtype[Any]
    learns: bool = True  # or it keeps the first covariances


@dataclass(frozen=True, kw_only=True)
class Config:
    """The estimators, and how to run them.

    The demixing estimator may run alone, or be followed by the spatial one. Or the spatial one
    leads, and demixing filters are at most its start.
    """

    demixer: DemixingEstimator
    renderer: Renderer
    stft: STFT
    n_sources: int | Literal["auto"] | SourceCount | None
    microphone: int  # the index of the reference
    is_microphone_given: bool = field(compare=False)  # then it is told if another takes its place
    own: bool  # hear each source at its own microphone
    only_if_far: bool  # but only if one would be faint at the reference
    keep_order: bool
    max_frames: int | None
    denoise: bool
    dereverb: Literal["joint", "first", "only"] | None
    order: WPEConfig
    earlier_taps: Taps | None
    may_move: bool
    spatial: SpatialEstimator | None = (
        None  # if a spatial model follows the filters, or replaces them
    )
    starts_from_demixing: bool = False  # rather than from whatever promises most
    demixing_leads: bool = True  # then the costs, the state and the callbacks are its own
    block_seconds: float | None = None  # if the filters are to follow the sources

    @property
    def whole_grid(self) -> bool:
        return bool(
            self.demixer.model.whole_grid or (self.spatial and self.spatial.model.whole_grid)
        )

    @property
    def filters_separate(self) -> bool:
        """Those of a model of classes only decorrelate."""
        return not isinstance(self.demixer.model, ClassModel)

    def taking(self, n_iter: int) -> "Config":
        """With so many iterations of its spatial model."""
        assert self.spatial
        return replace(self, spatial=replace(self.spatial, n_iter=n_iter))

    def source_count(self, scene: Scene) -> SourceCount:
        if isinstance(self.n_sources, SourceCount):
            return self.n_sources
        if self.dereverb == "only":
            count = scene.spectra.n_channels
            return SourceCount(count, np.empty(0, np.int64), count)
        source_count = count_sources(self.n_sources, scene, may_move=self.may_move)
        if not self.spatial:
            source_count.require_a_channel_each()
        return source_count

    def why_the_cost_may_rise(self) -> str | None:
        if self.demixing_leads or not self.spatial:
            return None if self.demixer.descends else self.demixer.why_it_may_rise()
        for part in self.spatial.spatial, self.spatial.model:
            if not part.descends:
                name = describe(part).partition(":")[0]
                return f"the cost may rise: {name} does not promise descent"
        return None
