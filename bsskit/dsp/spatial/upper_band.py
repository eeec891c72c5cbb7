"""The bands above the loop's, each of which is separated by what was learned below it.

A source rises and falls in a band much as it does in the band below. That is the prior for a
cACGMM's posteriors, which one step of the local Gaussian model turns into variances. Harmonics
hardly matter up here, so many bins share a variance, and a sample of the bins is enough to find it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, RealArray, complex_array, real_array
from .classes import SpatialClasses
from .matrices import (
    adjoint,
    apply_by_bin,
    load_diagonal,
    mean_diagonal,
    mean_power,
    normalised,
    unpack,
    whitening,
)
from .observations import smooth_bins
from .steps import FullRankModel, cacgmm_step, likelihoods, posteriors

_MIN_VARIANCE = 1e-6  # on a mixture of unit power
_LOADING = 1e-6  # of the mixture's covariance, above the rounding errors of single precision
_EMPTY_BIN_SHARE = 1e-9  # of a microphone's mean power, as above a codec's limit


@dataclass(frozen=True)
class UpperBandThresholds:
    """Set by trial on the treble of lifelike scenes."""

    stride: int = 12  # between the bins of the sample
    smoothing_bins: int = 17  # of the sample, which share a variance
    quiet_quantile: float = 0.1  # of the frames' power, which is the noise's
    min_source_share: float = 0.1  # of a frame's power, however near the noise that is
    # A fricative has no voice below it, so a talker in their turn is granted a share of the band.
    turn_share: float = 0.02
    first_turn_share: float = 1.0  # for the first covariances, which overlaps must not teach
    dominance_exponent: int = 8  # a frame teaches a class by this power of the class's share
    posterior_weight: float = 0.5  # against the prior; more silences the fainter of two talkers


_UPPER = UpperBandThresholds()


@dataclass(frozen=True, eq=False)
class BandPrior:
    """What is known of the sources before a band is heard. Any further class is the noise."""

    levels: RealArray  # (source, frame): the powers in the band below
    activity: RealArray  # (source, frame), by a guide

    def variances(self, power: RealArray, noise: RealArray, turn_share: float) -> RealArray:
        """Share out what the noise (0 or 1, bin, 1) leaves of the power (bin, frame)."""
        shares = self.levels / (self.levels.sum(axis=0) + 1e-30) + turn_share * (self.activity == 1)
        left = np.maximum(power - noise.sum(axis=0), _UPPER.min_source_share * power)
        sources = (shares / (shares.sum(axis=0) + 1e-30))[:, None] * left
        v = np.vstack([sources, noise.repeat(power.shape[1], axis=2)])
        return real_array(v + _MIN_VARIANCE, power.dtype)

    def after(self, v: RealArray) -> "BandPrior":
        """Return the prior for the next band, from this one's variances at unit covariances."""
        return BandPrior(v[: len(self.levels)].sum(axis=1), self.activity)


def learn_band(
    x: ComplexArray, bins: IndexArray, prior: BandPrior, like: SpatialClasses, dtype: np.dtype[Any]
) -> tuple[SpatialClasses, BandPrior]:
    """Return the classes in some further bins, and the prior for the next band.

    Args:
        x: The mixture (microphone, bin, frame) in those bins.
        bins: Their indices.
        prior: For the same frames.
        like: The classes below, which show which microphones count.
        dtype: The precision to learn in.
    """
    whitener, dewhitener = _whitening(x, like)
    white = complex_array(apply_by_bin(whitener, x), dtype)
    sample, n_sources = complex_array(white[:, :: _UPPER.stride], dtype), len(prior.levels)
    power = _smooth(mean_power(sample))
    quiet = np.quantile(power, _UPPER.quiet_quantile, axis=1, keepdims=True)
    noise = quiet[None][: like.covariances.shape[1] - n_sources]
    B = _mean_directions(sample, _dominance(prior.variances(power, noise, _UPPER.first_turn_share)))
    v = _inferred(sample, B, prior, noise)

    B = _mean_directions(white, _in_all_bins(_dominance(v), len(bins)))
    model = FullRankModel(white, B, _in_all_bins(v, len(bins)))
    B = model.better_covariances(model.sums_and_cost()[0])
    covariances = normalised(unpack(B))
    # The noise's covariance holds its level, which other frames could not show.
    sizes = mean_diagonal(B[:, n_sources:]) * _in_all_bins(noise, len(bins))[..., 0].T
    covariances[:, n_sources:] *= sizes[..., None, None] + _MIN_VARIANCE
    return SpatialClasses(bins, whitener, dewhitener, covariances), prior.after(v)


def band_variances(
    band: SpatialClasses, mixture: ComplexArray, prior: BandPrior, dtype: np.dtype[Any]
) -> tuple[RealArray, BandPrior]:
    """From a mixture with all bins, return a band's variances and the next band's prior."""
    every, n_sources = slice(None, None, _UPPER.stride), len(prior.levels)
    sample = apply_by_bin(band.from_microphones[every], mixture[:, band.bins[every]])
    noise = band.sizes[n_sources:, every]
    v = _inferred(complex_array(sample, dtype), band.unit_covariances[every], prior, noise)
    v[n_sources:] /= noise
    return _in_all_bins(v, len(band.bins)), prior.after(v)


def _inferred(sample: ComplexArray, B: RealArray, prior: BandPrior, noise: RealArray) -> RealArray:
    """Return variances. The noise keeps its spectrum, and may only rise, as when a fan starts."""
    power, n_sources = mean_power(sample), len(prior.levels)
    v = prior.variances(_smooth(power), noise, _UPPER.turn_share)
    heard = _smooth(posteriors(likelihoods(sample, B), v.copy())[:n_sources] * power)
    v[:n_sources] += _UPPER.posterior_weight * (heard - v[:n_sources])
    rising, falling = _smooth(FullRankModel(sample, B, v).slopes(len(v))) + 1e-30
    v[:n_sources] *= rising[:n_sources] / falling[:n_sources]
    up, down = (each[n_sources:].sum(axis=1, keepdims=True) for each in (rising, falling))
    v[n_sources:] *= np.maximum(up / down, 1)
    return v + _MIN_VARIANCE


def _whitening(x: ComplexArray, like: SpatialClasses) -> tuple[ComplexArray, ComplexArray]:
    """Return the whitening of the microphones that count, and the way back to all."""
    by_bin, used = x.swapaxes(0, 1), abs(like.from_microphones).max(axis=(0, 1)) > 0
    covariances = complex_array(by_bin @ adjoint(by_bin)) / x.shape[2]
    powers = np.einsum("imm->im", covariances).real
    means = powers.mean(axis=0) + 1e-250
    covariances += (_LOADING * powers + _EMPTY_BIN_SHARE * means)[..., None] * np.diag(used)
    gains = used / np.sqrt(means)
    whitener = whitening(covariances * np.outer(gains, gains), like.covariances.shape[2])[0] * gains
    return whitener, covariances @ adjoint(whitener)


def _dominance(v: RealArray) -> RealArray:
    """Weigh the frames that a class has to itself. A last row makes the weights sum to 1."""
    weights = (v / v.sum(axis=0)).clip(1e-3) ** _UPPER.dominance_exponent
    return np.vstack([weights, (1 - weights.sum(axis=0, keepdims=True)).clip(0)])


def _mean_directions(white: ComplexArray, weights: RealArray) -> RealArray:
    """Return packed covariances of unit size, for all rows of the weights but the last."""
    B = cacgmm_step(white, None, weights)[1][:, :-1]
    return load_diagonal(B / (mean_diagonal(B)[..., None] + 1e-100))


def _smooth(values: RealArray) -> RealArray:
    return smooth_bins(values, _UPPER.smoothing_bins)


def _in_all_bins(values: RealArray, n_bins: int) -> RealArray:
    """Give each bin the values (class, bin, frame) of the nearest one in the sample."""
    nearest = (np.arange(n_bins) + _UPPER.stride // 2) // _UPPER.stride
    return values.take(nearest, axis=1, mode="clip")
