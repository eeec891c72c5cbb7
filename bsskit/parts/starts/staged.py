"""A start that has already separated each bin and put the bins in order."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import (
    DOUBLE,
    SINGLE,
    ComplexArray,
    IndexArray,
    RealArray,
    identity_demixing,
    inverses,
)
from ...core.errors import check_integer
from ...core.estimates import Estimates
from ...core.kernels.jit import kernel
from ...core.kernels.lanes import sqrt
from ...core.kernels.memory import groups_of, load, store
from ...core.loop import alternate
from ...core.parallel import for_each, in_parallel, pieces
from ...core.parts import SourceModel, Start
from ...core.precision import Precision
from ...core.settings import setting
from ...dsp.spatial.alignment import align, reordered
from ...dsp.spatial.noise_floor import is_noisy
from ..models._shared import FLOOR
from ..models.gauss import Gauss
from ..updaters.ip2 import IP2
from ._short_frames import ShortFrames

_OVER_THE_FLOOR = 10.0  # in power: where a point begins to tell more of the sources than of noise


@dataclass(frozen=True, kw_only=True)
class Staged(Start):
    """Gaussian IVA, then ICA in each bin alone, then alignment of the bins by their envelopes.

    Args:
        iva_steps: The iterations of the first stage.
        ica_steps: The iterations of the second.
    """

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
        if self.separates and (short := ShortFrames.within(mixture, frequencies)):
            return self._staged(short.mixture, short.frequencies, rng)[short.nearest]
        return self._staged(mixture, frequencies, rng)

    def _staged(
        self, mixture: ComplexArray, frequencies: RealArray, rng: np.random.Generator
    ) -> ComplexArray:
        identity = identity_demixing(mixture.shape[1], len(mixture))
        dtype = SINGLE if mixture.dtype == np.complex64 else DOUBLE
        estimates = Estimates(identity, mixture, dtype=dtype)
        estimates = alternate(estimates, Gauss(), IP2(), rng=rng, n_iter=self.iva_steps).estimates
        estimates = separated_by_bin(estimates, self.ica_steps, rng)
        return reordered(estimates.demixing, order_of_bins(estimates, frequencies))


class PatientlyStaged(Staged):
    """Staged, with more time for a model of many bases to fit itself before the filters move."""

    model_steps = 60


def separated_by_bin(estimates: Estimates, n_steps: int, rng: np.random.Generator) -> Estimates:
    return alternate(estimates, _LaplaceInEachBin(), IP2(), rng=rng, n_iter=n_steps).estimates


def order_of_bins(estimates: Estimates, frequencies: RealArray) -> IndexArray:
    return align(_power_shares(estimates, frequencies), frequencies)


def _power_shares(estimates: Estimates, frequencies: RealArray) -> RealArray:
    """Each source's share of the channels' power. In noise, points near the floor go to none."""
    gains = np.einsum("imn->ni", abs(inverses(estimates.demixing)) ** 2)
    power, total = np.empty(estimates.shape), np.empty(estimates.shape[1:])
    unscaled, cuts = estimates.power, pieces(len(total), power[:, 0].size)

    def weigh(bins: slice) -> None:
        np.multiply(gains[:, bins, None], unscaled[:, bins], out=power[:, bins])
        power[:, bins].sum(axis=0, out=total[bins], initial=1e-300)

    def share(bins: slice) -> None:
        if in_noise:
            floors = np.quantile(power[:, bins], 0.3, axis=2, keepdims=True)
            total[bins] += _OVER_THE_FLOOR * floors.sum(axis=0)
        power[:, bins] /= total[bins]

    for_each(weigh, cuts)
    in_noise = is_noisy(total, frequencies)
    for_each(share, cuts)
    return power


class _LaplaceInEachBin(SourceModel):
    def cost(self, state: None, estimates: Estimates) -> float:
        return float(2 * np.sqrt(estimates.power + FLOOR).sum())

    def precision(self, state: None, estimates: Estimates) -> Precision:
        # The power of a twin is not kept, so the weights can take its place.
        weights = estimates.with_demixing(estimates.demixing).power
        in_parallel(_invert_roots, weights.shape[1], weights, FLOOR)
        return Precision.diagonal(weights)


@kernel
def _invert_roots(start: int, stop: int, power: RealArray, floor: float) -> None:
    for n in range(len(power)):
        for i in range(start, stop):
            for g in range(groups_of(power)):
                store(1 / sqrt(load(power, n, i, g) + floor), power, n, i, g)
