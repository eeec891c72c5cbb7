"""The band above speech, which is separated by what was learned below it.

A class rises and falls there much as in the highest octave that was learned. That gives it a first
variance in every frame, from which a few steps of the local Gaussian model find its covariances.
"""

from typing import Any

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, RealArray, complex_array
from ...core.estimates import Estimates
from ...core.precision import spatial_covariances
from .classes import Classes
from .matrices import loaded, mean_power, normalised, pack, scatter, unpack, whitening
from .points import over_bins
from .steps import FullRankModel

_N_LEARNING_STEPS = 2
_N_RENDERING_STEPS = 4
_NEAR_BINS = 31  # sound has no harmonics up here, so many bins share a variance
_SHARPNESS = 4  # the power of a class's share of a frame by which that frame counts at first
_FLOOR = 1e-6  # of a variance, on a mixture of unit power


def levels_of(classes: Classes, v: RealArray) -> RealArray:
    """From variances (class, bin, frame), return the power (class, frame) in the top octave."""
    top = classes.top
    return np.einsum("nij,ni->nj", v[:, top], classes.sizes[:, top, 0], dtype=np.float64) + 1e-30


def learn_upper_band(
    x: ComplexArray, bins: IndexArray, levels: RealArray, like: Classes, dtype: np.dtype[Any]
) -> Classes:
    """Return the classes in some further bins.

    Args:
        x: The mixture (microphone, bin, frame) in those bins.
        bins: Their indices.
        levels: As `levels_of` gives them, for the same frames.
        like: The classes below, which show which microphones count.
        dtype: The precision to learn in.
    """
    used = abs(like.from_microphones).max(axis=(0, 1)) > 0
    gains = used / (np.sqrt(np.mean(abs(x) ** 2, axis=(1, 2))) + 1e-150)
    covariances = spatial_covariances(x)
    forth = (
        whitening(
            covariances * np.outer(gains, gains) + 1e-9 * np.diag(used), like.covariances.shape[2]
        )[0]
        * gains
    )
    white = complex_array(Estimates(forth, x).values, dtype)
    weights, power = (levels / levels.sum(axis=0)) ** _SHARPNESS, mean_power(white)
    first = [scatter(complex_array(white), own / power.astype(np.float64)) for own in weights]
    B = pack(normalised(np.stack(first, axis=1)))
    v = _first_variances(white, levels)
    for _ in range(_N_LEARNING_STEPS):
        model = FullRankModel(white, B, v := _refined(white, B, v, 1))
        B = loaded(model.better_covariances(model.sums_and_cost()[0]))
    back = covariances @ forth.conj().swapaxes(1, 2)
    return Classes(bins, forth, back, normalised(unpack(B)))


def variances_in(
    upper: Classes, mixture: ComplexArray, levels: RealArray, dtype: np.dtype[Any]
) -> RealArray:
    """(class, bin, frame), for a spectrogram with all bins."""
    white = complex_array(upper.whitened(mixture), dtype)
    return _refined(white, upper.packed, _first_variances(white, levels), _N_RENDERING_STEPS)


def _first_variances(white: ComplexArray, levels: RealArray) -> RealArray:
    power = over_bins(mean_power(white), _NEAR_BINS)
    return ((levels / levels.sum(axis=0))[:, None] * power + _FLOOR).astype(power.dtype)


def _refined(white: ComplexArray, B: RealArray, v: RealArray, n_steps: int) -> RealArray:
    for _ in range(n_steps):
        rising, falling = over_bins(FullRankModel(white, B, v).slopes(len(v)), _NEAR_BINS)
        v = v * (rising / (falling + 1e-30)) ** 0.5 + _FLOOR
    return v
