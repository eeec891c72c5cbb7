"""The complex angular central Gaussian mixture model."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import ComplexArray, RealArray
from ...core.parts import Observation, SpatialModel
from ...dsp.spatial.clustering import classify
from ...dsp.spatial.matrices import normalised, pack, unpack
from ...dsp.spatial.observations import TFObservations
from ...dsp.spatial.steps import cacgmm_fit

_MOST_BACKGROUND = 0.98  # of a point's prior, so that a source can still claim it


@dataclass(frozen=True, eq=False)
class _State:
    points: TFObservations
    covariances: RealArray  # packed, and of any scale
    weights: RealArray  # (source, frame): the mixture weights, which all bins share

    @property
    def fit(self) -> tuple[RealArray, RealArray, float]:
        """The next weights, the next covariances, and the cost here."""
        if "_fit" not in vars(self):
            shares, B, cost = cacgmm_fit(self.points.values, self.covariances, self._priors())
            vars(self)["_fit"] = _weights(self.points.sources(shares)), B, cost
        return vars(self)["_fit"]

    def _priors(self) -> RealArray:
        weights = self.weights.astype(self.points.power.dtype)
        if self.points.noise is None:
            return np.repeat(weights[:, None], len(self.covariances), axis=1)
        noise = np.minimum(self.points.noise, _MOST_BACKGROUND)
        return np.concatenate([weights[:, None] * (1 - noise), noise[None]])


@dataclass(frozen=True)
class CACG(SpatialModel):
    """Each point belongs to one source, told by its direction alone. It takes no source model.

    This is the complex angular central Gaussian mixture model, cACGMM (Ito et al. 2016).
    """

    descends = True

    def init(self, observation: Observation, covariances: ComplexArray) -> _State:
        points, B = TFObservations.of(observation), pack(covariances)
        return _State(points, B, _weights(points.sources(classify(points, B))))

    def step(self, state: _State) -> _State:
        """EM descends, but the loading that keeps B regular may undo a small step."""
        weights, B, cost = state.fit
        stepped = _State(state.points, B, weights)
        return stepped if self.cost(stepped) <= cost else replace(state, weights=weights)

    def cost(self, state: _State) -> float:
        return state.fit[2]

    def covariances(self, state: _State) -> ComplexArray:
        return normalised(unpack(state.covariances))

    def variances(self, state: _State) -> RealArray:
        """Each class's posterior share of the power, with priors from the neighbouring points."""
        return classify(state.points, state.covariances) * state.points.power


def _weights(shares: RealArray) -> RealArray:
    sums = np.einsum("nij->nj", shares).astype(np.float64) + 1e-100
    return sums / sums.sum(axis=0)
