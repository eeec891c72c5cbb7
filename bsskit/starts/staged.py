"""A start that has already separated each bin and put the bins in order."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import ComplexArray, IndexArray, RealArray, identity_demixing
from ..core.errors import check_integer
from ..core.estimates import Estimates
from ..core.loop import alternate
from ..core.parts import SourceModel, Start
from ..core.precision import Precision
from ..core.settings import setting
from ..models._shared import FLOOR
from ..models.gauss import Gauss
from ..spatial.alignment import align, reordered
from ..spatial.background import is_noisy
from ..updaters.ip2 import IP2

_OVER_THE_FLOOR = 10.0  # in power: where a point begins to tell more of the sources than of noise


@dataclass(frozen=True, kw_only=True)
class Staged(Start):
    """Gaussian IVA, then ICA in each bin alone, then alignment of the bins by their envelopes."""

    iva_steps: int = setting(10, 0, 10)
    ica_steps: int = setting(10, 0, 10)

    model_steps = 20

    def __post_init__(self) -> None:
        check_integer("iva_steps", self.iva_steps, 0)
        check_integer("ica_steps", self.ica_steps, 0)

    @property
    def separates(self) -> bool:
        return self.iva_steps + self.ica_steps >= 5

    def demixing(
        self, mixture: ComplexArray, frequencies: RealArray, rng: np.random.Generator
    ) -> ComplexArray:
        estimates = Estimates(identity_demixing(mixture.shape[1], len(mixture)), mixture)
        estimates = alternate(estimates, Gauss(), IP2(), rng=rng, n_iter=self.iva_steps).estimates
        estimates = separated_by_bin(estimates, self.ica_steps, rng)
        return reordered(estimates.demixing, order_of_bins(estimates, frequencies))


def separated_by_bin(estimates: Estimates, n_steps: int, rng: np.random.Generator) -> Estimates:
    return alternate(estimates, _LaplaceInEachBin(), IP2(), rng=rng, n_iter=n_steps).estimates


def order_of_bins(estimates: Estimates, frequencies: RealArray) -> IndexArray:
    return align(_power_shares(estimates, frequencies), frequencies)


def _power_shares(estimates: Estimates, frequencies: RealArray) -> RealArray:
    """Each source's share of the channels' power. In noise, points near the floor go to none."""
    gains = (abs(np.linalg.inv(estimates.demixing)) ** 2).sum(axis=1)
    power = gains.T[..., None] * estimates.power
    total = power.sum(axis=0) + 1e-300
    if is_noisy(total, frequencies):
        total += _OVER_THE_FLOOR * np.quantile(power, 0.3, axis=2, keepdims=True).sum(axis=0)
    power /= total
    return power


class _LaplaceInEachBin(SourceModel):
    def cost(self, state: None, estimates: Estimates) -> float:
        return float(2 * np.sqrt(estimates.power + FLOOR).sum())

    def precision(self, state: None, estimates: Estimates) -> Precision:
        weights = estimates.power + FLOOR
        return Precision.diagonal(np.reciprocal(np.sqrt(weights, out=weights), out=weights))
