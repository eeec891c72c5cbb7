"""The local Gaussian model (Duong, Vincent and Gribonval, 2010): x ~ N(0, R), with R = Σ v B.

With NMF for the variances v, it is full-rank MNMF (Sawada, Kameoka, Araki and Ueda, 2013).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import ComplexArray, RealArray
from ..core.errors import check_integer
from ..core.observation import Observation
from ..core.parts import SpatialModel
from ..core.settings import setting
from .clustering import classify
from .matrices import inverse_forms, loaded, mean_eigenvalues, pack
from .points import Points, over_bins
from .steps import FullRankModel

# At first, a source that holds some of a frame gets a little of each point. Without that, a model
# cannot undo a wrong posterior in a crowd; with more, a silent talker takes part of another.
_DOUBT, _SOUNDING = 0.1, 0.3
_FLOOR = 1e-6  # of a variance, on a mixture of unit power
_NEAR_BINS = 3  # a Hann window's main lobe


@dataclass(frozen=True, eq=False)
class _State:
    mixture: ComplexArray
    covariances: ComplexArray
    variances: RealArray  # (class, bin, frame)
    n_sources: int
    is_weighed: bool = False

    @property
    def cost(self) -> float:
        """The slopes come of the same pass, and are kept until they are asked for."""
        if "_cost" not in vars(self):
            model = FullRankModel(self.mixture, self.covariances)
            vars(self)["_slopes"], vars(self)["_cost"] = model.slopes_and_cost(self.variances)
        return vars(self)["_cost"]

    def forget_slopes(self) -> None:
        """They are twice as large as the variances."""
        vars(self).pop("_slopes", None)

    def slopes(self) -> RealArray:
        """uᴴ B u and tr(R⁻¹ B) for each source, where u = R⁻¹ x. The array is the caller's."""
        if (slopes := vars(self).pop("_slopes", None)) is None:
            slopes = FullRankModel(self.mixture, self.covariances).slopes(self.variances)
        return slopes[:, : self.n_sources]


@dataclass(frozen=True, kw_only=True)
class LocalGaussian(SpatialModel):
    """Each source is a Gaussian with a full covariance, and the source model gives its variance."""

    # In rendering, let each point's variances go so many steps beyond what the source model says
    local_steps: int = setting(5, 0, 6)

    descends = True
    takes_a_source_model = True

    def __post_init__(self) -> None:
        check_integer("local_steps", self.local_steps, 0, 100)

    def init(self, observation: Observation, covariances: ComplexArray) -> _State:
        points = Points.of(observation)
        if points.activity is not None:  # now that the places are known, a missed word can be heard
            points = replace(points, activity=points.activity**0.5)
        v = classify(points, inverse_forms(pack(covariances)))
        shares = v.mean(axis=1, keepdims=True)  # of each frame
        v += _DOUBT * shares * np.minimum(shares / _SOUNDING, 1)
        v *= points.power
        v /= mean_eigenvalues(covariances).T[..., None]
        v += _FLOOR
        if observation.background is not None:
            v[-1] = np.maximum(observation.background, _FLOOR)
        return _State(observation.mixture, covariances, v, len(points.sources(v)))

    def powers(self, state: _State) -> Iterator[RealArray]:
        v = state.variances[: state.n_sources]
        if not state.is_weighed:
            yield v
            return
        # EM's step, M times as long where that stays short of the point's own best variance
        yield _moved(v, state.slopes(), 1)
        yield _moved(v, state.slopes(), 1 / len(state.mixture))

    def weigh(self, state: _State, weights: RealArray) -> _State:
        v = np.concatenate([1 / weights, state.variances[state.n_sources :]])
        return replace(state, variances=v, is_weighed=True)

    def step(self, state: _State) -> _State:
        """The Riccati step descends, but the loading that keeps B regular may undo a small one."""
        state.forget_slopes()
        B = FullRankModel(state.mixture, state.covariances).better_covariances(state.variances)
        stepped = replace(state, covariances=loaded(B))
        return stepped if stepped.cost <= state.cost else state

    def cost(self, state: _State) -> float:
        return state.cost

    def covariances(self, state: _State) -> ComplexArray:
        return state.covariances

    def variances(self, state: _State) -> RealArray:
        state.forget_slopes()
        n, v = state.n_sources, state.variances.copy()
        # The sources' model takes in some of the background, whose covariance shrinks by as much.
        v[n:] /= mean_eigenvalues(state.covariances[:, n:]).T[..., None].clip(max=1)
        state = replace(state, variances=v)
        for _ in range(self.local_steps):
            slopes = state.slopes()
            slopes *= v[:n]
            rising, falling = (over_bins(each, _NEAR_BINS) for each in slopes)
            rising /= falling + 1e-30
            del slopes, falling
            v[:n] *= np.sqrt(rising, out=rising)
            v[:n] += _FLOOR
        return v


def _moved(v: RealArray, slopes: RealArray, stride: float) -> RealArray:
    """v + v² (rising − falling) · stride, in the slopes' own memory, as they are large."""
    rising, falling = slopes
    rising -= falling
    rising *= np.minimum(stride * v, np.reciprocal(falling, out=falling), out=falling)
    rising += 1
    return v * rising.clip(0, out=rising)
