"""The local Gaussian model: x ~ N(0, R), with R = Σ v B."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import ComplexArray, RealArray, real_array
from ...core.errors import check_integer
from ...core.parts import Observation, SpatialModel
from ...core.settings import setting
from ...dsp.spatial.clustering import classify
from ...dsp.spatial.matrices import load_diagonal, mean_diagonal, pack, unpack
from ...dsp.spatial.observations import TFObservations, smooth_bins
from ...dsp.spatial.steps import FullRankModel

# At first, a source that holds some of a frame gets a little of each point. Without that, a model
# cannot undo a wrong posterior in a crowd; with more, a silent talker takes part of another.
_SPREAD = 0.1  # the part of its share of a frame that a source gets at each point
_ACTIVE_SHARE = 0.3  # of a frame, below which a source gets less than that
_FLOOR = 1e-6  # of a variance, on a mixture of unit power
_NEAR_BINS = 3  # a Hann window's main lobe


@dataclass(frozen=True, eq=False)
class _State:
    model: FullRankModel  # it has weights once a source model has given them
    n_sources: int
    n_unstepped: int = 0  # how many more times it has been weighed than stepped

    @property
    def cost(self) -> float:
        """The cost. Its pass also makes the array that is likely needed next, and keeps that."""
        if "_cost" not in vars(self):
            # The loop weighs once to begin, and then once before each step, if it steps at all.
            name = "sums" if self.n_unstepped == 2 or self.model.weights is None else "powers"
            vars(self)[f"_{name}"], vars(self)["_cost"] = self._pass_for(name)
        return vars(self)["_cost"]

    def take(self, name: str) -> RealArray:
        """Hand over the array ``"sums"`` or ``"powers"``, and keep no copy, as it may be large."""
        kept = vars(self).pop(f"_{name}", None)
        if kept is None:
            kept, vars(self)["_cost"] = self._pass_for(name)
        return kept

    def _pass_for(self, name: str) -> Any:
        return self.model.sums_and_cost() if name == "sums" else self.model.powers_and_cost(1)


@dataclass(frozen=True, kw_only=True)
class LocalGaussian(SpatialModel):
    """Each source is a Gaussian with a full covariance, and the source model gives its variance.

    This is the local Gaussian model (Duong et al. 2010). With NMF for the variances, it is
    full-rank MNMF (Sawada et al. 2013).

    Args:
        local_steps: In rendering, the steps that free each point's variances of the source model.
    """

    local_steps: int = setting(3, 0, 6)

    descends = True
    takes_a_source_model = True

    def __post_init__(self) -> None:
        check_integer("local_steps", self.local_steps, 0, 100)

    def init(self, observation: Observation, covariances: ComplexArray) -> _State:
        points = TFObservations.of(observation)
        if points.activity is not None:  # now that the places are known, a missed word can be heard
            points = replace(points, activity=points.activity**0.5)
        B = pack(covariances)
        v = classify(points, B)
        shares = v.mean(axis=1, keepdims=True)  # of each frame
        v += _SPREAD * shares * np.minimum(shares / _ACTIVE_SHARE, 1)
        v *= points.power
        v /= mean_diagonal(B).T[..., None].astype(v.dtype)
        v += _FLOOR
        if observation.background is not None:
            v[-1] = np.maximum(observation.background, _FLOOR)
        return _State(FullRankModel(observation.mixture, B, v), len(points.sources(v)))

    def powers(self, state: _State) -> Iterator[RealArray]:
        model = state.model
        if model.weights is None:
            yield model.variances[: state.n_sources]
            return
        # EM's step, M times as long where that stays short of the point's own best variance
        yield state.take("powers")
        yield model.powers_and_cost(1 / len(model.x))[0]

    def weigh(self, state: _State, weights: RealArray) -> _State:
        model, rest = state.model, state.model.variances
        if model.weights is None:
            rest = rest[state.n_sources :].copy()
        weighed = replace(model, variances=rest, weights=real_array(weights, rest.dtype))
        return _State(weighed, state.n_sources, state.n_unstepped + 1)

    def step(self, state: _State) -> _State:
        """The Riccati step descends, but the loading that keeps B regular may undo a small one."""
        B = load_diagonal(state.model.better_covariances(state.take("sums")))
        stepped = _State(replace(state.model, B=B), state.n_sources, state.n_unstepped - 1)
        return stepped if stepped.cost <= state.cost else replace(stepped, model=state.model)

    def cost(self, state: _State) -> float:
        return state.cost

    def covariances(self, state: _State) -> ComplexArray:
        return unpack(state.model.B)

    def variances(self, state: _State) -> RealArray:
        vars(state).pop("_powers", None)
        n, model = state.n_sources, state.model
        weighed = [] if model.weights is None else [1 / model.weights]
        v = np.concatenate([*weighed, model.variances])
        del weighed
        # The sources' model takes in some of the background, whose covariance shrinks by as much.
        v[n:] /= mean_diagonal(model.B[:, n:]).T[..., None].clip(max=1)
        for _ in range(self.local_steps):
            slopes = FullRankModel(model.x, model.B, v).slopes(n)
            for own, both in zip(v, slopes.swapaxes(0, 1), strict=False):  # one fits the cache
                rising, falling = (smooth_bins(each, _NEAR_BINS) for each in both)
                rising /= falling + 1e-30
                own *= rising  # its root would minimize the bound, but takes twice the steps
                own += _FLOOR
            del slopes
        return v
