"""Whitened time-frequency bins, and what their neighbours lead one to expect of them."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import ComplexArray, RealArray, precision_of, real_array
from ...core.grid import Grid, bin_spacing
from ...core.observation import Observation
from ...core.parallel import in_parallel
from . import _point_kernels as kernels
from .matrices import mean_power

_LONG_STRETCH = 16  # frames, of which only two have a false neighbour

# Set by trial on the scenes of docs/speech.md.
_NEAR_BINS, _BAND_HERTZ = 5, 700.0  # the two neighbourhoods whose posteriors give a prior
_TRUST_IN_THE_NEAREST = 0.6  # the smaller one's weight


@dataclass(frozen=True, eq=False)
class Points:
    values: ComplexArray  # (component, bin, frame)
    grid: Grid
    power: RealArray  # (bin, frame)
    noise: RealArray | None = None  # the background's share of it, which then is the last class
    activity: RealArray | None = None  # (source, frame), by a guide

    @classmethod
    def of(cls, observation: Observation) -> "Points":
        x = observation.mixture
        points = cls(x, observation.grid, mean_power(x), None, observation.activity)
        if observation.background is None:
            return points
        nearby = points.nearby(points.power, 3) + 1e-30
        return replace(points, noise=real_array(observation.background / nearby, nearby.dtype))

    @property
    def spacing(self) -> float:
        """Between the bins, in Hz."""
        return bin_spacing(self.grid.frequencies)

    def nearby(self, values: RealArray, n_bins: int, factors: RealArray | None = None) -> RealArray:
        """Average over so many bins, and over three frames where they are true neighbours."""
        near = over_bins(values, n_bins, factors)
        are_neighbours = len(self.grid.stretches) <= 1 + len(self.grid.frames) // _LONG_STRETCH
        return over_frames(near, 3) if are_neighbours else near

    def sources(self, by_class: RealArray) -> RealArray:
        return by_class if self.noise is None else by_class[:-1]

    def priors(self, weights: RealArray, others: RealArray | None = None) -> RealArray:
        """Share what the background leaves among the sources, by their weights, or by two sets."""
        (n_bins, n_frames), dtype = self.power.shape, self.power.dtype
        first = real_array(weights if weights.shape[2] > 1 else weights.repeat(n_frames, 2), dtype)
        activity = np.ones((len(first), n_frames)) if self.activity is None else self.activity
        noise = np.empty((0, 0), dtype) if self.noise is None else self.noise
        priors = np.empty((len(weights) + bool(len(noise)), n_bins, n_frames), dtype)
        inputs = first, first if others is None else others, real_array(activity, dtype)
        in_parallel(kernels.priors, n_bins, *inputs, _TRUST_IN_THE_NEAREST, noise, priors)
        return priors

    def priors_by_bin(self, shares: RealArray) -> RealArray:
        return self.priors(self.sources(shares).mean(axis=2, keepdims=True))

    def priors_by_frame(self, shares: RealArray) -> RealArray:
        return self.priors(self.sources(shares).mean(axis=1, keepdims=True))

    def priors_by_neighbours(self, shares: RealArray) -> RealArray:
        """A source is likely where it is loud close by, and where it holds much of the band."""
        shares = self.sources(shares)
        band = over_bins(shares, round(_BAND_HERTZ / self.spacing))
        return self.priors(self.nearby(shares, _NEAR_BINS, self.power), band)


def over_bins(values: RealArray, n_bins: int, factors: RealArray | None = None) -> RealArray:
    """A running mean along (..., bin, frame), of the values times any factors (bin, frame)."""
    rows = real_array(values, precision_of(values)).reshape(-1, *values.shape[-2:])
    means, factors = np.empty_like(rows), rows[0, :0] if factors is None else factors
    in_parallel(kernels.average_bins, rows.shape[2], rows, factors, n_bins // 2, means)
    return means.reshape(values.shape)


def over_frames(values: RealArray, n_frames: int) -> RealArray:
    """A running mean along (..., frame), of values that are not negative."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    means = uniform_filter1d(values, n_frames)
    return np.maximum(means, 0, out=means)
