"""The configuration of a run, as `resolve` makes it from the settings."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ...core.parts import Renderer, SourceModel, SpatialModel
from ...core.registry.catalogue import describe
from ...core.stft import STFT
from ...diarization.scene import Scene, SourceCount, count_sources
from ...dsp.spatial.classes import ClassModel
from ...dsp.taps import Taps
from ...preprocess.wpe import WPEConfig
from .demixing import DemixingEstimator


@dataclass(frozen=True)
class SpatialEstimator:
    """A spatial model, and how the loop fits it.

    Attributes:
        n_inferring: The iterations on frames that were not learned from.
        role: A post-filter follows the demixing estimator, whose costs, state and callbacks the
            caller sees. Otherwise the demixing estimator runs only if it is needed as a start.
        start: Where the first covariances come from: the demixing filters, or the best of several
            guesses.
        learns: If False, the first covariances are kept.
    """

    spatial: SpatialModel
    model: SourceModel
    n_iter: int
    n_inferring: int
    track_cost: bool
    seed: int | None
    dtype: np.dtype[Any]
    role: Literal["main", "post-filter"] = "post-filter"
    start: Literal["filters", "best"] = "best"
    learns: bool = True

    def why_the_cost_may_rise(self) -> str | None:
        for part in self.spatial, self.model:
            if not part.descends:
                name = describe(part).partition(":")[0]
                return f"the cost may rise: {name} does not promise descent"
        return None


@dataclass(frozen=True, kw_only=True)
class Config:
    """The estimators, and how to run them."""

    demixer: DemixingEstimator
    spatial: SpatialEstimator | None = None
    renderer: Renderer
    stft: STFT
    n_sources: int | Literal["auto"] | SourceCount | None
    microphone: int  # the index of the reference
    is_microphone_given: bool = field(compare=False)  # if so, replacing it draws a warning
    own: bool  # take each source at its own microphone
    only_if_far: bool  # but only if a source would be faint at the reference
    keep_order: bool
    max_frames: int | None
    denoise: bool
    dereverb: Literal["joint", "first", "only"] | None
    order: WPEConfig
    earlier_taps: Taps | None
    may_move: bool
    block_seconds: float | None = None  # if the filters are to follow the sources

    @property
    def estimator(self) -> DemixingEstimator | SpatialEstimator:
        """The main estimator, whose iterations and costs the caller sees."""
        return self.spatial if self.spatial and self.spatial.role == "main" else self.demixer

    @property
    def whole_grid(self) -> bool:
        return any(each.model.whole_grid for each in (self.demixer, self.spatial) if each)

    @property
    def filters_separate(self) -> bool:
        """Whether the demixing filters give the sources. Those of FastMNMF only decorrelate."""
        return not isinstance(self.demixer.model, ClassModel)

    def with_spatial(self, **changes: Any) -> "Config":
        assert self.spatial
        return replace(self, spatial=replace(self.spatial, **changes))

    def source_count(self, scene: Scene) -> SourceCount:
        if isinstance(self.n_sources, SourceCount):
            return self.n_sources
        if self.dereverb == "only":
            count = scene.spectrogram.n_channels
            return SourceCount(count, np.empty(0, np.int64), count)
        source_count = count_sources(self.n_sources, scene, may_move=self.may_move)
        if not self.spatial:
            source_count.require_a_channel_each()
        return source_count
