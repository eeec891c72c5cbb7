"""Whitened time-frequency observations, and the class priors that their neighbours give them."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import ComplexArray, RealArray, precision_of, real_array
from ...core.grid import Grid, bin_spacing
from ...core.kernels.jit import kernel
from ...core.kernels.lanes import where
from ...core.kernels.memory import clear, groups_of, load, real_like, store
from ...core.parallel import in_parallel
from ...core.parts import Observation
from .matrices import mean_power

_TINY = 1e-12
_SHORT_REACH_BINS = 2
_MIN_PRIOR = 1e-4  # no direction could overturn a prior of zero
_MAX_NOISE_SHARE = 0.98


@dataclass(frozen=True)
class PriorThresholds:
    """The first three were set by trial on scenes of read speech."""

    near_bins: int = 5  # the smaller of two neighbourhoods whose posteriors give a prior
    band_hz: float = 700.0  # the larger one
    near_weight: float = 0.6  # of the smaller one
    min_run_frames: int = 16  # for smoothing in time; only two of them have a false neighbour


_PRIOR = PriorThresholds()


@dataclass(frozen=True, eq=False)
class TFObservations:
    """The time-frequency observations that a spatial model classifies."""

    values: ComplexArray  # (component, bin, frame)
    grid: Grid
    power: RealArray  # (bin, frame)
    noise: RealArray | None = None  # the noise floor's share of the power; it is the last class
    activity: RealArray | None = None  # (source, frame), by a guide

    @classmethod
    def of(cls, observation: Observation) -> "TFObservations":
        x = observation.mixture
        plain = cls(x, observation.grid, mean_power(x), None, observation.activity)
        if observation.background is None:
            return plain
        power = plain._smooth(plain.power, 3) + 1e-30
        return replace(plain, noise=real_array(observation.background / power, power.dtype))

    def bins_in(self, width_hz: float) -> int:
        return round(width_hz / bin_spacing(self.grid.frequencies))

    def _smooth(self, x: RealArray, n_bins: int, factors: RealArray | None = None) -> RealArray:
        """Average over so many bins, and over three frames where they are true neighbours."""
        means = smooth_bins(x, n_bins, factors)
        most_runs = 1 + len(self.grid.frames) // _PRIOR.min_run_frames
        return smooth_frames(means, 3) if len(self.grid.stretches) <= most_runs else means

    def sources(self, by_class: RealArray) -> RealArray:
        return by_class if self.noise is None else by_class[:-1]

    def priors(self, weights: RealArray, others: RealArray | None = None) -> RealArray:
        """Share what the noise leaves among the sources, by one set of weights or by two."""
        (n_bins, n_frames), dtype = self.power.shape, self.power.dtype
        first = real_array(weights if weights.shape[2] > 1 else weights.repeat(n_frames, 2), dtype)
        activity = np.ones((len(first), n_frames)) if self.activity is None else self.activity
        noise = np.empty((0, 0), dtype) if self.noise is None else self.noise
        priors = np.empty((len(weights) + bool(len(noise)), n_bins, n_frames), dtype)
        inputs = first, first if others is None else others, real_array(activity, dtype)
        in_parallel(blend_priors, n_bins, *inputs, _PRIOR.near_weight, noise, priors)
        return priors

    def priors_by_mean(self, shares: RealArray, axis: int) -> RealArray:
        """Average the posteriors (class, bin, frame) over the bins or over the frames."""
        return self.priors(self.sources(shares).mean(axis=axis, keepdims=True))

    def priors_by_neighbours(self, shares: RealArray) -> RealArray:
        """A source is likely where it is loud close by, and where it holds much of the band."""
        shares = self.sources(shares)
        band = smooth_bins(shares, self.bins_in(_PRIOR.band_hz))
        return self.priors(self._smooth(shares, _PRIOR.near_bins, self.power), band)


def smooth_bins(values: RealArray, n_bins: int, factors: RealArray | None = None) -> RealArray:
    """Return the moving average over bins of values (..., bin, frame) times any factors."""
    rows = real_array(values, precision_of(values)).reshape(-1, *values.shape[-2:])
    means, factors = np.empty_like(rows), rows[0, :0] if factors is None else factors
    in_parallel(average_bins, rows.shape[2], rows, factors, n_bins // 2, means)
    return means.reshape(values.shape)


def smooth_frames(values: RealArray, n_frames: int) -> RealArray:
    """Return the moving average over frames of values (..., frame) that are not negative."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    if n_frames != 3:
        means = uniform_filter1d(values, n_frames)
        return np.maximum(means, 0, out=means)
    # For the usual width, a sum of shifted copies is several times as fast.
    sums, flat = np.empty(values.shape, values.dtype), values.ravel()
    inner = np.add(flat[:-2], flat[2:], out=sums.ravel()[1:-1])
    inner += flat[1:-1]
    sums[..., 0] = 2 * values[..., 0] + values[..., min(1, values.shape[-1] - 1)]
    sums[..., -1] = 2 * values[..., -1] + values[..., max(values.shape[-1] - 2, 0)]
    sums *= 1 / 3
    return sums


@kernel
def average_bins(
    start: int, stop: int, values: RealArray, factors: RealArray, reach: int, out: RealArray
) -> None:
    """Average values · factors (bin, frame) over the bins within reach. An item is one frame.

    The values (class, bin, frame) are not negative. Empty factors are 1.
    """
    start, stop = groups_of(values[0, 0, :start]), groups_of(values[0, 0, :stop])
    n_bins, sums = values.shape[1], real_like(values, stop - start)
    # Sums are begun anew this often, or rounding errors would pile up. A short one is never kept.
    restart_every = 1 if reach <= _SHORT_REACH_BINS else 8 * reach + 8
    for n in range(len(values)):
        low = high = 0
        for i in range(n_bins):
            if i % restart_every == 0:
                clear(sums)
                low = high = max(i - reach, 0)
            while high < min(i + reach + 1, n_bins):
                for g in range(start, stop):
                    factor = load(factors, high, g) if len(factors) else 1.0
                    sums[g - start] += load(values, n, high, g) * factor
                high += 1
            while low < i - reach:
                for g in range(start, stop):
                    factor = load(factors, low, g) if len(factors) else 1.0
                    sums[g - start] -= load(values, n, low, g) * factor
                low += 1
            weight = 1 / (high - low)
            for g in range(start, stop):
                mean = sums[g - start] * weight
                store(where(mean > 0, mean, 0.0), out, n, i, g)


@kernel
def blend_priors(
    start: int,
    stop: int,
    first: RealArray,
    second: RealArray,
    activity: RealArray,
    first_weight: float,
    noise: RealArray,
    out: RealArray,
) -> None:
    """Blend the shares of two sets of weights, which may have one bin for all. An item is one bin.

    Both are multiplied by the activity (source, frame). Unless the noise's share is empty, it goes
    to a last class.
    """
    n_sources, weights = len(first), real_like(out, 2, len(first))
    for i in range(start, stop):
        one, other = i % first.shape[1], i % second.shape[1]
        for g in range(groups_of(out)):
            left = 1.0
            if len(noise):
                share = load(noise, i, g)
                share = where(share < _MAX_NOISE_SHARE, share, _MAX_NOISE_SHARE)
                store(share + _MIN_PRIOR, out, n_sources, i, g)
                left -= share
            a = b = 0.0
            for n in range(n_sources):
                active = load(activity, n, g)
                weights[0, n] = load(first, n, one, g) * active + _TINY
                weights[1, n] = load(second, n, other, g) * active + _TINY
                a, b = a + weights[0, n], b + weights[1, n]
            a, b = first_weight * left / a, (1 - first_weight) * left / b
            for n in range(n_sources):
                store(a * weights[0, n] + b * weights[1, n] + _MIN_PRIOR, out, n, i, g)
