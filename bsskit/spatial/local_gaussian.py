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
    def fit(self) -> tuple[RealArray, float]:
        """uᴴ B u and tr(R⁻¹ B) for each source, where u = R⁻¹ x; and the cost."""
        if "_fit" not in vars(self):
            model = FullRankModel(self.mixture, self.covariances)
            slopes, cost = model.slopes_and_cost(self.variances)
            vars(self)["_fit"] = slopes[:, : self.n_sources], cost
        return vars(self)["_fit"]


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
        v = classify(points, inverse_forms(pack(covariances)))
        shares = v.mean(axis=1, keepdims=True)  # of each frame
        v += _DOUBT * shares * np.minimum(shares / _SOUNDING, 1)
        v *= points.power
        v /= mean_eigenvalues(covariances).T[..., None]
        if observation.background is not None:
            v[-1] = observation.background
        v += _FLOOR
        return _State(observation.mixture, covariances, v, len(points.sources(v)))

    def powers(self, state: _State) -> Iterator[RealArray]:
        v = state.variances[: state.n_sources]
        if not state.is_weighed:
            yield v
            return
        rising, falling = state.fit[0]
        # Fitting these, a Gaussian model takes the step of Sawada et al., far longer than EM's.
        yield v * rising.clip(0) / falling
        yield (v + v**2 * (rising - falling) / len(state.mixture)).clip(0)

    def weigh(self, state: _State, weights: RealArray) -> _State:
        v = np.concatenate([1 / weights, state.variances[state.n_sources :]])
        return replace(state, variances=v, is_weighed=True)

    def step(self, state: _State) -> _State:
        """The Riccati step descends, but the loading that keeps B regular may undo a small one."""
        B = FullRankModel(state.mixture, state.covariances).better_covariances(state.variances)
        stepped = replace(state, covariances=loaded(B))
        return stepped if stepped.fit[1] <= state.fit[1] else state

    def cost(self, state: _State) -> float:
        return state.fit[1]

    def covariances(self, state: _State) -> ComplexArray:
        return state.covariances

    def variances(self, state: _State) -> RealArray:
        model, n = FullRankModel(state.mixture, state.covariances), state.n_sources
        v = state.variances.copy()
        for step in range(self.local_steps):
            slopes = (model.slopes(v)[:, :n] if step else state.fit[0]) * v[:n]
            rising, falling = over_bins(slopes, _NEAR_BINS)
            rising /= falling + 1e-30
            v[:n] *= np.sqrt(rising, out=rising)
            v[:n] += _FLOOR
        return v
