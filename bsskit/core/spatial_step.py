"""A spatial model's half of the loop, and how its powers reach a source model.

With the weights w that a source model gives at the powers p, on M channels, the cost is

    the spatial model's own + M [the source model's − Σ w p + Σ log w].

The bracket, or *source term*, is 0 for a Gaussian model. This is EM with the model's bound inside.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import DOUBLE, ComplexArray, RealArray, identity_demixing, real_array
from .attribution import attributing_errors, check_precision, checked_cost
from .errors import InputError
from .estimates import Estimates
from .grid import Channels, Grid, plain_channels
from .loop import SpatialUpdate
from .parts import Observation, SourceModel, SpatialModel
from .precision import Precision, diagonal_of, weighted_sums


class Powers(Estimates):
    """Estimates of which only the power is known. Their values have no phase."""

    def __init__(self, power: RealArray, grid: Grid, channels: Callable[[], Channels]) -> None:
        self.dtype, self.shape, self._grid = power.dtype, power.shape, grid
        self.demixing = identity_demixing(power.shape[1], len(power))
        self._powers, self._find_channels = {1: power}, channels

    @cached_property
    def mixture(self) -> ComplexArray:  # type: ignore[override]
        return np.sqrt(self.power) + 0j

    @property
    def channels(self) -> Channels:
        self._channels = self._channels or self._find_channels()
        return self._channels


def _are_finite_and_nonnegative(values: RealArray) -> bool:
    """As integers, NaN and negative numbers lie beyond infinity. That takes one pass, not two."""
    bits = f"u{values.itemsize}"
    is_below_infinity = values.view(bits).max() < np.array(np.inf, values.dtype).view(bits)
    return bool(is_below_infinity or 0 <= values.min() <= values.max() < math.inf)


@dataclass(frozen=True)
class NoSourceModel(SourceModel):
    """The stand-in for a source model, where the spatial model takes none."""

    descends = True

    def cost(self, state: None, estimates: Estimates) -> float:
        return 0.0

    def precision(self, state: None, estimates: Estimates) -> Precision:
        return Precision.per_frame(np.ones(estimates.shape[::2]), estimates.shape[1])


class SpatialStep(SpatialUpdate):
    """One run of a spatial model. Unless it ``learns``, the covariances stay as they are."""

    def __init__(
        self,
        spatial: SpatialModel,
        observation: Observation,
        covariances: ComplexArray,
        learns: bool = True,
        channels: Channels | None = None,
        dtype: np.dtype[Any] = DOUBLE,
    ) -> None:
        """``channels`` says how the observation's channels relate to the microphones."""
        self._spatial, self._observation, self._learns = spatial, observation, learns
        n_channels, n_bins, n_frames = observation.mixture.shape
        self._channels, self._dtype = channels or plain_channels(n_bins, n_channels), dtype
        self._shape = covariances.shape[1] - (observation.background is not None), n_bins, n_frames
        self._has_source_model, self._source_term = spatial.takes_a_source_model, 0.0
        with attributing_errors(spatial):
            self.state = spatial.init(observation, covariances)

    def proposals(self) -> Iterator[Estimates]:
        if not self._has_source_model:
            yield self._unit_powers
            return
        with attributing_errors(self._spatial):
            yield from map(self._as_estimates, self._spatial.powers(self.state))

    @cached_property
    def _unit_powers(self) -> Estimates:
        """The estimates for `NoSourceModel`."""
        return self._as_estimates(np.ones(self._shape))

    def begin(self, model: SourceModel, state: object, estimates: Estimates) -> None:
        if self._has_source_model:
            self.state, self._source_term = self._weighted_state(model, state, estimates)

    def accepts(self, model: SourceModel, state: object, estimates: Estimates) -> bool:
        if not self._has_source_model:
            self._trial = self.state, 0.0
            return True
        before = self.cost(model, state, estimates)
        self._trial = self._weighted_state(model, state, estimates)
        return self.cost_of_the_trial <= before

    @property
    def cost_of_the_trial(self) -> float:
        """The cost after the source step that `accepts` last saw."""
        return self._cost_of(*self._trial)

    def step(self, model: SourceModel, state: object, estimates: Estimates) -> Estimates:
        self.state, self._source_term = self._trial
        del self._trial
        if self._learns:
            with attributing_errors(self._spatial):
                self.state = self._spatial.step(self.state)
        return estimates

    def cost(self, model: SourceModel, state: object, estimates: Estimates) -> float:
        return self._cost_of(self.state, self._source_term)

    def _cost_of(self, state: object, source_term: float) -> float:
        return checked_cost(self._spatial, state) + len(self._observation.mixture) * source_term

    def _weighted_state(
        self, model: SourceModel, state: object, estimates: Estimates
    ) -> tuple[Any, float]:
        with attributing_errors(model):
            precision = model.precision(state, estimates)
        if not (isinstance(precision, Precision) and precision.shape == estimates.shape):
            check_precision(model, precision, estimates.shape)
        if precision.coupled or precision.penalty:
            what = "couples bins" if precision.coupled else "puts a penalty on demixing filters"
            raise InputError(f"{model!r} {what}, so it cannot drive {self._spatial!r}")
        weights = real_array(diagonal_of(precision), self._dtype)
        quadratic, log_det = weighted_sums(weights, estimates.power, logs=True)
        if not math.isfinite(quadratic - log_det):
            check_precision(model, precision, estimates.shape)
        with attributing_errors(self._spatial):
            weighted = self._spatial.weigh(self.state, weights)
        return weighted, checked_cost(model, state, estimates) - quadratic + log_det

    def _as_estimates(self, power: RealArray) -> Estimates:
        power = real_array(power, self._dtype)
        if power.shape != self._shape or not _are_finite_and_nonnegative(power):
            raise InputError(f"{self._spatial!r} must give powers {self._shape}, none below zero")
        covariances = self._spatial.covariances(self.state)
        dewhitening, reference = self._channels.to_microphones, self._channels.reference

        def channels() -> Channels:
            """Make each source as loud at each microphone as its covariance says."""
            rows = dewhitening[:, None] @ covariances[:, : len(power)]
            gains = np.einsum("inma,ima->imn", rows, dewhitening.conj()).real ** 0.5 + 0j
            return Channels(np.linalg.pinv(gains), gains, reference)

        return Powers(power, self._observation.grid, channels)
