"""A start that has already separated each bin and put the bins in order."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import (
    ComplexArray,
    IndexArray,
    RealArray,
    as_selection,
    identity_demixing,
    inverses,
    precision_of,
    real_array,
)
from ...core.errors import check_integer
from ...core.estimates import Estimates
from ...core.grid import bin_spacing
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

_OVER_THE_FLOOR = 10.0  # the power ratio at which a point tells more of the sources than of noise


@dataclass(frozen=True)
class _FrameShortener:
    """Cuts short frames out of long ones.

    In frames of a second, syllables blur, and the envelopes by which bins are aligned say little.
    """

    long_s: float = 0.64  # frames of at least this length are cut
    short_s: float = 0.256  # twice as long, short frames still swap bands in dry rooms
    fewest_bins: int = 64
    frames_at_once: int = 8  # which fill a cache line
    neighbour_correlation: float = -0.3  # at most; a Hann window gives neighbouring bins −2/3
    correlated_share: float = 0.9  # of the bins, at least

    def applies(self, x: ComplexArray, frequencies: RealArray) -> bool:
        """Tell whether the frames are long, and all bins have the same channels."""
        if x.shape[1] < self.fewest_bins or bin_spacing(frequencies) > 1 / self.long_s:
            return False
        lower, upper = x[:, :-1:16], x[:, 1::16]
        sizes = np.linalg.norm(lower, axis=2) * np.linalg.norm(upper, axis=2)
        correlated = (lower * upper.conj()).real.sum(axis=2) < self.neighbour_correlation * sizes
        return bool(correlated.mean() > self.correlated_share)

    def shorten(
        self, x: ComplexArray, frequencies: RealArray
    ) -> tuple[ComplexArray, RealArray, IndexArray]:
        """Return the short frames, their frequencies, and the nearest of those to each old one."""
        spacing = bin_spacing(frequencies)
        count = round(1 / (spacing * self.short_s))
        bins = np.rint(frequencies / spacing).astype(np.int64)
        length = 2 * scipy.fft.next_fast_len(bins[-1] // count + 2, real=True)
        kept, nearest = np.unique((bins + count // 2) // count, return_inverse=True)
        # The long window leaves little of its outer quarters.
        starts = (np.linspace(0.25, 0.75, count + 2)[1:-1] * count - 0.5) * length
        taper = np.hanning(length).astype(precision_of(x))
        short = np.empty((len(x), len(kept), x.shape[2], count), x.dtype)

        def cut(place: tuple[int, int]) -> None:
            m, frames = place[0], slice(place[1], place[1] + self.frames_at_once)
            long = x[m, :, frames].T
            spectra = np.zeros((len(long), count * length // 2 + 1), x.dtype)
            spectra[:, as_selection(bins)] = long
            sound = sliding_window_view(scipy.fft.irfft(spectra), length, axis=1)
            spectra = scipy.fft.rfft(sound[:, starts.astype(np.int64)] * taper)
            short[m, :, frames] = spectra[..., as_selection(kept)].transpose(2, 0, 1)

        for_each(cut, [*product(range(len(x)), range(0, x.shape[2], self.frames_at_once))])
        short *= (float(np.vdot(short, short).real) / short.size) ** -0.5
        return short.reshape(len(x), len(kept), -1), real_array(kept * count * spacing), nearest


_SHORTENER = _FrameShortener()


@dataclass(frozen=True, kw_only=True)
class Staged(Start):
    """Gaussian IVA, then ICA in each bin alone, then alignment of the bins by their envelopes.

    The alignment compares each source's share of the power (Sawada et al. 2007).

    Args:
        iva_steps: The iterations of IVA.
        ica_steps: The iterations of ICA.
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
        if self.separates and _SHORTENER.applies(mixture, frequencies):
            short, short_frequencies, nearest = _SHORTENER.shorten(mixture, frequencies)
            return self._staged(short, short_frequencies, rng)[nearest]
        return self._staged(mixture, frequencies, rng)

    def _staged(
        self, mixture: ComplexArray, frequencies: RealArray, rng: np.random.Generator
    ) -> ComplexArray:
        identity = identity_demixing(mixture.shape[1], len(mixture))
        estimates = Estimates(identity, mixture, dtype=precision_of(mixture))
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
    """Return each source's share of the power. In noise, points near the floor go to none."""
    gains = np.einsum("imn->ni", abs(inverses(estimates.demixing)) ** 2)
    gains = real_array(gains, estimates.dtype)
    power, total = np.empty(estimates.shape, estimates.dtype), np.empty(estimates.shape[1:])
    unscaled, cuts = estimates.power, pieces(len(total), power[:, 0].size)

    def weigh(bins: slice) -> None:
        np.multiply(gains[:, bins, None], unscaled[:, bins], out=power[:, bins])
        total[bins] = power[:, bins].sum(axis=0, dtype=np.float64, initial=1e-300)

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
        # A copy's power is cached for nobody else, so the weights can overwrite it.
        weights = estimates.with_demixing(estimates.demixing).power
        in_parallel(_invert_roots, weights.shape[1], weights, FLOOR)
        return Precision.diagonal(weights)


@kernel
def _invert_roots(start: int, stop: int, power: RealArray, floor: float) -> None:
    for n in range(len(power)):
        for i in range(start, stop):
            for g in range(groups_of(power)):
                store(1 / sqrt(load(power, n, i, g) + floor), power, n, i, g)
