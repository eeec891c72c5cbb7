"""Segmentation by position.

In each window, the source counter finds the classes and a cACGMM separates them. What a class says
between its pauses is a segment.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, MaskArray, RealArray, complex_array, real_array
from ...core.grid import Grid, bin_spacing, speech_bins, subgrid, whole_grid
from ...core.limits import LONG_SECONDS
from ...core.parallel import side_by_side
from ...core.parts import Observation, Samples
from ...core.precision import spatial_covariances
from ...core.stft import SHORT_HOP_S, SHORT_STFT
from ...dsp.pitch import Pitch, mark_echoes
from ...dsp.spatial.clustering import classify, cluster_from_weights
from ...dsp.spatial.matrices import (
    apply_by_bin,
    mean_power,
    normalised,
    quiet_scatter,
    whitening,
)
from ...dsp.spatial.noise_floor import NoiseFloor
from ...dsp.spatial.observations import TFObservations, smooth_frames
from ...dsp.spatial.signatures import rises
from ..counting.counter import COUNTER, count_positions, counting_bins
from .positions import Position, positions_in, signatures_of

_MAX_PARALLEL_CHANNELS = 16  # over the windows that are analysed side by side: 0.4 GB
_MAX_COMPONENTS = 6


@dataclass(frozen=True)
class SegmentThresholds:
    """From `syllable_frames` on, these were tuned on the long, seats and intruders scenes."""

    window_s: float = 20.0  # a few turns
    context_s: float = 2.0  # a sentence to either side of a window
    low_hz: float = 55
    high_hz: float = 7650
    pause_s: float = 0.5  # between segments
    longest_s: float = 4.0
    shortest_s: float = 0.12
    mask_floor: float = 0.02  # added to a mask, so that its holes are not taken for the voice
    gap_weight: float = 0.01  # of each frame of a gap, beside a squared shift in log Hz
    leap_log_hz: float = 0.4  # a fifth, which lies between most men and most women
    noise_loading: float = 0.01  # so that whitening raises the microphones' noise by 20 dB at most
    blend_similarity: float = 0.78  # to the other positions' sum; two in one direction reach 0.75
    syllable_frames: int = 5  # over which onsets are spread
    noise_weight: float = 0.03  # of the class for echoes and noise, against the share of onsets
    min_power_ratio: float = 0.03  # of an active class, to its usual power
    min_onset_ratio: float = 0.1  # and to its usual onsets
    min_power_share: float = 0.5  # an active class has this share of the frame's power,
    min_bin_share: float = 0.3  # or this share of its bins
    over_pauses_ratio: float = 4.0  # of the power of an active frame in a lone channel
    under_peaks_ratio: float = 1e-3  # the same, to the channel's peaks


_SEGMENT = SegmentThresholds()


@dataclass(frozen=True, eq=False)
class Trace:
    """The little that is kept of a segment, for the frames in which it is active."""

    frames: IndexArray  # of the recording
    pitch: Pitch
    position: Position

    @property
    def seconds(self) -> float:
        return SHORT_HOP_S * len(self.frames)


@dataclass(frozen=True, eq=False)
class Segment:
    """Up to four seconds of sound from one position. It may be speech or not.

    Attributes:
        start: When it begins in the recording, in seconds.
        end: When it ends, in seconds.
        rate: The sample rate of its `samples`, in Hz.
    """

    start: float
    end: float
    rate: int
    _trace: Trace = field(repr=False)
    _spectrogram: ComplexArray = field(repr=False)  # masked, from the start to the end
    _grid: Grid = field(repr=False)
    _power: RealArray = field(repr=False)  # over all microphones, in the frames of the trace
    _clarity: RealArray = field(repr=False)  # its share of the power there

    @property
    def samples(self) -> RealArray:
        """The sound (sample,) up to 8 kHz, with other positions masked, at no fixed level."""
        framing = SHORT_STFT.framing(self.rate)
        whole = np.zeros((framing.n_bins, self._spectrogram.shape[1]), np.complex128)
        whole[self._grid.bins] = self._spectrogram
        first = framing.lead // 2
        return framing.synthesize(whole)[first : first + whole.shape[1] * framing.hop]

    @property
    def clarity(self) -> float:
        """The segment's share of the power of all that sounds with it: over 0, and at most 1."""
        return float(self._clarity.mean())


class _Classes(NamedTuple):
    masks: RealArray  # (class, bin, frame). What they leave is echoes and noise.
    positions: list[Position]
    is_active: MaskArray  # (class, frame)
    clarity: RealArray  # (class, frame): its share of the power


def find_segments(mixture: Samples, rate: int) -> Iterator[Segment]:
    """Yield the segments in the order in which they begin."""
    (n_channels, n_samples), framing = mixture.shape, SHORT_STFT.framing(rate)
    n_frames = (n_samples - framing.lead) // framing.hop
    if n_frames < COUNTER.min_frames or counting_bins(framing.frequencies(rate)) is None:
        return
    n_windows = max(round(n_frames * SHORT_HOP_S / _SEGMENT.window_s), 1)
    context = round(_SEGMENT.context_s / SHORT_HOP_S)
    dtype = np.dtype(np.float32 if n_samples >= LONG_SECONDS * rate else np.float64)

    def jobs() -> Iterator[Callable[[], list[Segment]]]:
        for low, high in pairwise(np.linspace(0, n_frames, n_windows + 1).astype(int).tolist()):
            frames = np.arange(max(low - context, 0), min(high + context, n_frames))
            found = _in_window(
                _read_window(mixture, rate, frames, dtype), rate, frames, range(low, high)
            )
            yield partial(sorted, found, key=lambda segment: segment.start)

    for found in side_by_side(jobs(), min(n_windows, _MAX_PARALLEL_CHANNELS // max(n_channels, 8))):
        yield from found


def span_in_seconds(frames: IndexArray, rate: int) -> tuple[float, float]:
    """Return when the frames begin and end, each lasting for a hop around its centre."""
    framing = SHORT_STFT.framing(rate)
    start, end = (np.array([frames[0], frames[-1] + 1]) * framing.hop + framing.lead / 2) / rate
    return round(float(start), 3), round(float(end), 3)


def split_at_pauses(frames: IndexArray, pause_s: float) -> list[IndexArray]:
    runs = np.split(frames, 1 + np.flatnonzero(np.diff(frames) > pause_s / SHORT_HOP_S))
    return [run for run in runs if len(run)]


def _read_window(
    mixture: Samples, rate: int, frames: IndexArray, dtype: np.dtype[Any]
) -> RealArray:
    """Return the samples of these frames, with a peak of 1."""
    framing = SHORT_STFT.framing(rate)
    first, last = frames[[0, -1]] * framing.hop
    samples = real_array(mixture[:, first : last + framing.length])
    gain = 1 / (max(samples.max(), -samples.min()) + 1e-300)
    return np.multiply(samples, gain, out=np.empty(samples.shape, dtype), casting="same_kind")


def _analyze(samples: RealArray, rate: int, frames: IndexArray) -> tuple[ComplexArray, Grid]:
    framing = SHORT_STFT.framing(rate)
    frequencies = framing.frequencies(rate)
    bins = slice(*np.searchsorted(frequencies[:-1], [_SEGMENT.low_hz, _SEGMENT.high_hz]))
    x = framing.analyze(framing.cut(samples), bins=bins, dtype=samples.dtype)
    times = (np.arange(frames[-1] + 1) + 1) * framing.hop / rate
    return complex_array(x), subgrid(whole_grid(rate, frequencies, times, SHORT_STFT), bins, frames)


def _in_window(samples: RealArray, rate: int, frames: IndexArray, own: range) -> Iterator[Segment]:
    """Yield the segments in the window's own frames; the others are context."""
    (x, grid), dtype = _analyze(samples, rate, frames), samples.dtype
    del samples
    classes = _one_class(x, grid) if len(x) == 1 else _separate(x, grid, dtype)
    if not classes:
        return
    is_active = classes.is_active & (own.start <= grid.frames) & (grid.frames < own.stop)
    powers = (classes.masks + _SEGMENT.mask_floor) * mean_power(x)
    pitches = [Pitch.of(power, grid.frequencies) for power in powers]
    for n, pitch in enumerate(mark_echoes(pitches, powers.sum(axis=1))):
        mask, band = classes.masks[n], speech_bins(grid.frequencies)
        microphone = np.einsum("ij,mij->m", mask[band], abs(x[:, band])).argmax()
        for active in _cut_into_segments(np.flatnonzero(is_active[n]), pitch):
            span = slice(active[0], active[-1] + 1)
            yield Segment(
                *span_in_seconds(grid.frames[active], grid.rate),
                grid.rate,
                Trace(grid.frames[active], pitch.at(active), classes.positions[n]),
                np.sqrt(mask[:, span] + _SEGMENT.mask_floor) * x[microphone, :, span],
                grid,
                powers[n][:, active],
                classes.clarity[n, active],
            )


def _one_class(x: ComplexArray, grid: Grid) -> _Classes:
    """A lone channel is one class, which is active where it stands out from the pauses."""
    levels = mean_power(x)[speech_bins(grid.frequencies)].sum(axis=0)
    quiet, loud = np.quantile(levels, [0.05, 0.98])
    is_active = levels > max(_SEGMENT.over_pauses_ratio * quiet, _SEGMENT.under_peaks_ratio * loud)
    nowhere = np.zeros((0, 1), np.float32)
    position = Position(nowhere, nowhere, is_active.astype(np.float32), grid.frames[0])
    return _Classes(np.ones(x.shape), [position], is_active[None], np.ones((1, len(levels))))


def _separate(x: ComplexArray, grid: Grid, dtype: np.dtype[Any]) -> _Classes | None:
    """Count the classes and mask them, in the precision ``dtype``, if there is enough sound."""
    bins = counting_bins(grid.frequencies)
    if bins is None:
        return None
    counted = count_positions(
        _whiten_noise(x[:, bins]), subgrid(grid, bins), thinning=3, fewer=False
    )
    if not counted:
        return None
    onsets = np.zeros((len(counted.positions), len(grid.times)))
    onsets[:, np.searchsorted(grid.times, counted.times)] = counted.activities[len(onsets)]
    power = mean_power(x)
    is_onset = rises(power[bins]) & (power[bins] > 2 * np.median(power[bins], axis=1)[:, None])
    observations = _observe(x, grid, dtype)
    while True:
        masks = _masks(observations, onsets)
        positions = positions_in(x[:, bins], masks[:, bins] * is_onset, onsets, grid.frames[0])
        fewer = _without_a_blend(onsets, positions)
        if fewer is None:
            return _Classes(masks, positions, *_activity_and_clarity(masks, power, onsets, grid))
        onsets = fewer


def _whiten_noise(x: ComplexArray) -> ComplexArray:
    """Whiten by the quiet frames, or a fan's flicker would outnumber the talkers' onsets."""
    quiet = normalised(quiet_scatter(x)) + _SEGMENT.noise_loading * np.eye(len(x))
    return apply_by_bin(whitening(quiet, len(x))[0], x)


def _observe(x: ComplexArray, grid: Grid, dtype: np.dtype[Any]) -> TFObservations:
    whitener = whitening(spatial_covariances(x), _MAX_COMPONENTS)[0]
    white = apply_by_bin(whitener, complex_array(x, dtype))
    power = real_array(mean_power(white))
    floor = NoiseFloor.of(power, bin_spacing(grid.frequencies), [power], grid)
    return TFObservations.of(Observation(white, grid, floor.variance(grid.frames)))


def _masks(observations: TFObservations, onsets: RealArray) -> RealArray:
    noise = np.full(onsets.shape[1], _SEGMENT.noise_weight)
    weights = np.vstack([smooth_frames(onsets, _SEGMENT.syllable_frames) + 1e-3, noise])
    B = cluster_from_weights(observations, weights[:, None] ** 2)
    return real_array(classify(observations, B)[: len(onsets)])


def _without_a_blend(onsets: RealArray, positions: list[Position]) -> RealArray | None:
    """Share out a class that is a blend of others: a talker counted twice, or with a noise."""
    from scipy.optimize import nnls  # slow to import

    if len(positions) < 2:
        return None
    rows = real_array(signatures_of(positions))
    fits = [nnls(np.delete(rows, n, axis=0).T, row) for n, row in enumerate(rows)]
    n = int(np.argmin([misfit for _, misfit in fits]))
    weights, misfit = fits[n]
    if 1 - misfit**2 < _SEGMENT.blend_similarity**2:
        return None
    return np.delete(onsets, n, axis=0) + np.outer(weights / (weights.sum() + 1e-30), onsets[n])


def _activity_and_clarity(
    masks: RealArray, power: RealArray, onsets: RealArray, grid: Grid
) -> tuple[MaskArray, RealArray]:
    band = speech_bins(grid.frequencies)
    # Flatten the spectrum a little, or the lowest harmonics would decide.
    even = power[band] * power[band].mean(axis=1, keepdims=True) ** -0.3
    levels = smooth_frames(np.einsum("nij,ij->nj", masks[:, band], even), 3) + 1e-300
    clarity = levels / np.maximum(smooth_frames(even.sum(axis=0), 3), levels)
    bin_shares = smooth_frames(masks[:, band].mean(axis=1), 3)
    nearby = smooth_frames(onsets, _SEGMENT.syllable_frames + 2)
    usual_level = np.exp(np.average(np.log(levels), axis=1, weights=onsets**2 + 1e-30))[:, None]
    usual_onsets = np.average(nearby, axis=1, weights=nearby + 1e-30)[:, None]
    is_audible = levels > _SEGMENT.min_power_ratio * usual_level
    has_onsets = nearby > _SEGMENT.min_onset_ratio * usual_onsets
    stands_out = (clarity > _SEGMENT.min_power_share) | (bin_shares > _SEGMENT.min_bin_share)
    return is_audible & has_onsets & stands_out, clarity


def _cut_into_segments(frames: IndexArray, pitch: Pitch) -> Iterator[IndexArray]:
    for run in split_at_pauses(frames, _SEGMENT.pause_s):
        if len(run) * SHORT_HOP_S >= _SEGMENT.shortest_s:
            yield from _cut_at_changes(run, pitch)


def _cut_at_changes(run: IndexArray, pitch: Pitch) -> list[IndexArray]:
    """Another talker may have taken over, most likely at a gap or where the pitch shifts."""
    if len(run) < 2:
        return [run]
    weights = pitch.is_voiced[run] + 1e-3
    sizes, sums = weights.cumsum(), (weights * pitch.log_hz[run]).cumsum()
    before, after = sizes[:-1], sizes[-1] - sizes[:-1]
    shifts = sums[:-1] / before - (sums[-1] - sums[:-1]) / after
    best = np.argmax(before * after * (shifts**2 + _SEGMENT.gap_weight * np.diff(run)))
    shorter_s = min(before[best], after[best]) * SHORT_HOP_S
    is_change = abs(shifts[best]) > _SEGMENT.leap_log_hz and shorter_s > _SEGMENT.pause_s
    if not is_change and (run[-1] + 1 - run[0]) * SHORT_HOP_S <= _SEGMENT.longest_s:
        return [run]
    return _cut_at_changes(run[: best + 1], pitch) + _cut_at_changes(run[best + 1 :], pitch)
