"""One window of a recording: a source counter finds its classes, and a cACGMM separates them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import ComplexArray, MaskArray, RealArray, complex_array, real_array
from ...core.estimates import Estimates
from ...core.grid import Grid, bin_spacing, speech_bins, subgrid
from ...core.observation import Observation
from ...core.precision import spatial_covariances
from ...dsp.spatial.clustering import classify, from_guess
from ...dsp.spatial.matrices import mean_power, normalised, quiet_scatter, unit_inverses, whitening
from ...dsp.spatial.noise_floor import NoiseFloor
from ...dsp.spatial.onsets import rises
from ...dsp.spatial.points import Points, over_frames
from ..counting.frames import bins_among, count_positions
from .positions import Position, directions_of, positions_in

_MOST_COMPONENTS = 6
_LOADING = 0.01  # so that the microphones' own noise is raised by no more than 20 dB
_BLEND = 0.78  # a likeness to the other positions together. Two in one direction reach 0.75.

# Set by trial on the long, seats and intruders scenes.
_SYLLABLE = 5  # frames, over which onsets are spread
_REST = 0.03  # the weight of a class for echoes and noise, against the share of onsets
_AUDIBLE, _LIVELY = 0.03, 0.1  # of a class's usual power, and of its usual onsets
_LOUDEST, _WIDEST = 0.5, 0.3  # a class that sounds has this share of the power, or that of the bins
_ABOVE_PAUSES, _UNDER_PEAKS = 4.0, 1e-3  # ratios of power, for sound in a lone channel


@dataclass(frozen=True, eq=False)
class Window:
    masks: RealArray  # (class, bin, frame). What they leave is echoes and noise.
    positions: list[Position]
    sounds: MaskArray  # (class, frame)
    clarity: RealArray  # (class, frame): its share of the power

    @classmethod
    def of(cls, x: ComplexArray, grid: Grid, dtype: np.dtype[Any]) -> "Window | None":
        """There is none of too little sound. The masks are found in the precision ``dtype``."""
        bins = bins_among(grid.frequencies)
        if len(x) == 1:
            return cls._of_one_channel(x, grid)
        if bins is None or not (
            found := count_positions(_out_of_noise(x[:, bins]), subgrid(grid, bins))
        ):
            return None
        counter, times = found
        onsets = np.zeros((counter.count, len(grid.times)))
        onsets[:, np.searchsorted(grid.times, times)] = counter.activities[counter.count]
        power = mean_power(x)
        is_onset = rises(power[bins]) & (power[bins] > 2 * np.median(power[bins], axis=1)[:, None])
        points = _points(x, grid, dtype)
        while True:
            masks = _masks(points, onsets)
            positions = positions_in(x[:, bins], masks[:, bins] * is_onset, onsets, grid.frames[0])
            if (fewer := _without_a_blend(onsets, positions)) is None:
                return cls(masks, positions, *_sounding(masks, power, onsets, grid))
            onsets = fewer

    @classmethod
    def _of_one_channel(cls, x: ComplexArray, grid: Grid) -> "Window":
        """All is one class, which sounds where it stands out from the pauses."""
        levels = mean_power(x)[speech_bins(grid.frequencies)].sum(axis=0)
        quiet, loud = np.quantile(levels, [0.05, 0.98])
        sounds = levels[None] > max(_ABOVE_PAUSES * quiet, _UNDER_PEAKS * loud)
        nowhere = np.zeros((0, 1), np.float32)
        position = Position(nowhere, nowhere, sounds[0].astype(np.float32), grid.frames[0])
        return cls(np.ones(x.shape), [position], sounds, np.ones(sounds.shape))


def _out_of_noise(x: ComplexArray) -> ComplexArray:
    """Whitened by its quiet frames. Else a fan's flicker would outnumber the talkers' onsets."""
    quiet = normalised(quiet_scatter(x)) + _LOADING * np.eye(len(x))
    return Estimates(whitening(quiet, len(x))[0], x).values


def _points(x: ComplexArray, grid: Grid, dtype: np.dtype[Any]) -> Points:
    forth = whitening(spatial_covariances(x), _MOST_COMPONENTS)[0]
    power = real_array(mean_power(white := complex_array(Estimates(forth, x).values, dtype)))
    background = NoiseFloor.of(power, bin_spacing(grid.frequencies), [power], grid)
    return Points.of(Observation(white, grid, background.variance(grid.frames)))


def _masks(points: Points, onsets: RealArray) -> RealArray:
    weights = np.vstack([over_frames(onsets, _SYLLABLE) + 1e-3, np.full(onsets.shape[1], _REST)])
    B = from_guess(points, weights[:, None] ** 2)
    return real_array(classify(points, unit_inverses(B))[: len(onsets)])


def _without_a_blend(onsets: RealArray, positions: list[Position]) -> RealArray | None:
    """One talker may be counted twice, or once more with a noise. Share that class out."""
    from scipy.optimize import nnls  # slow to import

    if len(positions) < 2:
        return None
    rows = real_array(directions_of(positions))
    fits = [nnls(np.delete(rows, n, axis=0).T, row) for n, row in enumerate(rows)]
    n = int(np.argmin([misfit for _, misfit in fits]))
    weights, misfit = fits[n]
    if 1 - misfit**2 < _BLEND**2:
        return None
    return np.delete(onsets, n, axis=0) + np.outer(weights / (weights.sum() + 1e-30), onsets[n])


def _sounding(
    masks: RealArray, power: RealArray, onsets: RealArray, grid: Grid
) -> tuple[MaskArray, RealArray]:
    band = speech_bins(grid.frequencies)
    # Or the lowest harmonics would decide.
    even = power[band] * power[band].mean(axis=1, keepdims=True) ** -0.3
    levels = over_frames(np.einsum("nij,ij->nj", masks[:, band], even), 3) + 1e-300
    clarity = levels / np.maximum(over_frames(even.sum(axis=0), 3), levels)
    widths, near = over_frames(masks[:, band].mean(axis=1), 3), over_frames(onsets, _SYLLABLE + 2)
    usual_level = np.exp(np.average(np.log(levels), axis=1, weights=onsets**2 + 1e-30))[:, None]
    usual_onsets = np.average(near, axis=1, weights=near + 1e-30)[:, None]
    is_heard = (levels > _AUDIBLE * usual_level) & (near > _LIVELY * usual_onsets)
    return is_heard & ((clarity > _LOUDEST) | (widths > _WIDEST)), clarity
