"""Dereverberation by weighted prediction error, or WPE (Nakatani et al. 2010).

The channels share one variance at each point (Yoshioka and Nakatani 2012), as they do in nara_wpe
(Drude et al. 2018).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..core.arrays import ComplexArray, IndexArray, RealArray, complex_array
from ..core.errors import InputError, option, warn
from ..core.grid import Grid, bin_spacing, subgrid
from ..core.limits import check_memory
from ..core.stft import STFT
from ..core.taps import DelayedObservations
from ..dsp.taps import Taps
from .reduce import Usable, find_usable
from .screening.channels import Screening
from .spectrogram import InMemorySpectrogram, Spectrogram

_STFT = STFT(0.064, overlap=0.75, window="hann")  # no longer than the default delay
_DEFAULT_TAPS_S = 0.5  # about the RT60 of the echoing scenes' rooms, 0.47 and 0.7 s
_DEFAULT_DELAY_S = 0.064  # spares the early reflections, which by convention are the first 50 ms
_N_STEPS = 3  # as is usual in nara_wpe
_MAX_VALUES = 6_000_000  # 96 MB
_MIN_FRAMES = 768  # 12 s
_MAX_FRAMES = 4096  # 66 s
_STRETCH_FRAMES = 128  # 2 s of `_STFT`, beside which the past that each stretch needs is short


@dataclass(frozen=True)
class WPEThresholds:
    """The unknowns are the taps times the channels."""

    max_unknowns: int = 96  # by default, as the work grows with their square
    frames_per_unknown: int = 12  # by default; k frames each take 1/k of the source out by chance
    min_frames_per_unknown: int = 2  # with fewer, the past predicts everything
    floor_share: float = 5e-3  # of a bin's mean power; with less, the pauses' noise would decide
    published_floor_share: float = 1e-10  # of a bin's greatest power, as in nara_wpe
    min_share_left: float = 0.05  # of the power, for reverberation to be all that was taken out


_THRESHOLDS = WPEThresholds()

Variance = Callable[[RealArray], RealArray]  # from the power (bin, frame)


@dataclass(frozen=True)
class WPEConfig:
    """How far back the prediction reaches. None stands for the default."""

    taps_seconds: float | None
    delay_seconds: float | None

    def in_frames(self, whole: Grid, n_channels: int, n_frames: int) -> tuple[int, int]:
        """Return the delay and the number of taps, for learning from so many frames."""
        hop = float(np.diff(whole.times[:2]).max(initial=0)) or math.inf
        # A frame that overlaps much of the present one predicts the source too, not just its echo.
        delay_s = self.delay_seconds or max(0.5 / bin_spacing(whole.frequencies), _DEFAULT_DELAY_S)
        n_taps = round((self.taps_seconds or _DEFAULT_TAPS_S) / hop)
        if not self.taps_seconds:
            most = min(_THRESHOLDS.max_unknowns, n_frames // _THRESHOLDS.frames_per_unknown)
            n_taps = min(n_taps, most // n_channels)
        delay, n_taps = max(round(delay_s / hop), 1), max(n_taps, 1)
        n_unknowns, n_bins = n_taps * n_channels, len(whole.bins)
        frames, taps = option("max_frames", "--max-frames"), option("taps_seconds", "--taps")
        n_predictable = min(n_frames, len(whole.frames) - delay)
        if n_predictable < _THRESHOLDS.min_frames_per_unknown * n_unknowns:
            raise InputError(
                f"{n_frames} frames are too few for {n_taps} taps on {n_channels} channels after "
                f"a delay of {delay} frames: use a longer recording, more of it ({frames}), or "
                f"shorter {taps} and {option('delay_seconds', '--delay')}"
            )
        check_memory(
            16 * n_channels * (n_unknowns * (16 * n_unknowns + 4 * n_bins) + 4 * n_bins * n_frames),
            f"use fewer frames ({frames}) or channels, or shorter {taps}",
        )
        return delay, n_taps


def frames_with_past(frames: IndexArray, delay: int, n_taps: int) -> tuple[IndexArray, IndexArray]:
    """Return all frames that the taps need, and the places of the given ones among them."""
    needed = np.unique((frames[:, None] - np.arange(delay + n_taps)).clip(0))
    return needed, np.searchsorted(needed, frames)


@dataclass(frozen=True, eq=False)
class Prediction:
    """The state of WPE after a step."""

    taps: Taps
    spectrogram: Spectrogram  # dereverberated by the taps
    cost: float
    grid: Grid
    share_left: float  # of the power


def first_taps(spectrogram: Spectrogram, screening: Screening, config: WPEConfig) -> Taps:
    """Learn taps ahead of a separation, in short frames, whichever frames the separation uses."""
    spectrogram = spectrogram.reframed(_STFT)
    limit = _MAX_VALUES // (spectrogram.n_channels * len(spectrogram.grid.bins))
    chosen = spectrogram.stretches(min(max(limit, _MIN_FRAMES), _MAX_FRAMES), _STRETCH_FRAMES)
    past = _past(spectrogram, chosen, config, len(screening.independent))
    usable = find_usable(past.spectrogram, screening, quiet_frames=True)
    past = reduce_to_usable(past, usable)
    x = _present(past)
    taps, _, power = next(islice(_steps(past, x, _floored(x)), _N_STEPS, None))
    diagnose_taps(float(power.sum() / _power(x).sum()))
    return for_microphones(taps, past, usable, spectrogram)


def wpe(
    spectrogram: Spectrogram, config: WPEConfig, max_frames: int | None
) -> Iterator[Prediction]:
    """Run WPE as published, on the channels as they are. Yield the start, then every step."""
    chosen = spectrogram.stretches(max_frames, _STRETCH_FRAMES)
    past = _past(spectrogram, chosen, config, spectrogram.n_channels)
    x, grid = _present(past), subgrid(spectrogram.grid, frames=chosen)
    power, is_all = _power(x), len(chosen) == grid.whole_shape[1]
    total = power.sum()
    floor = _THRESHOLDS.published_floor_share * power.max(axis=1, keepdims=True) + 1e-200
    for matrices, error, power in _steps(past, x, lambda power: np.maximum(power, floor)):
        variance = np.maximum(power, floor)
        cost = len(x) * float(np.log(variance).sum() + (power / variance).sum())
        taps = Taps(matrices, past.delay, spectrogram.framing)
        dry = (
            InMemorySpectrogram(spectrogram, error) if is_all else spectrogram.dereverberated(taps)
        )
        yield Prediction(taps, dry, cost, grid, power.sum() / total)


def diagnose_taps(share_left: float) -> None:
    if share_left < _THRESHOLDS.min_share_left:
        warn(
            f"dereverberation took out {1 - share_left:.0%} of the recording's power: steady tones "
            "are predicted like echoes, so if they are wanted, leave out "
            + option("dereverb", "--dereverb")
        )


def reduce_to_usable(past: DelayedObservations, usable: Usable) -> DelayedObservations:
    """Keep only the usable bins and channels, at unit power."""
    x = np.tensordot(usable.reduction, past.spectrogram.compress(usable.bins, axis=1), 1)
    return replace(past, spectrogram=complex_array(x))


def for_microphones(
    taps: ComplexArray, past: DelayedObservations, usable: Usable, spectrogram: Spectrogram
) -> Taps:
    """Restate the usable bins' and channels' taps for all. Elsewhere, nothing is taken out."""
    shape = len(usable.bins), spectrogram.n_channels, past.n_taps, spectrogram.n_channels
    matrices = np.zeros(shape, np.complex128)
    matrices[usable.bins] = np.einsum("mn,intk->imtk", usable.restoration, taps @ usable.reduction)
    return Taps(matrices, past.delay, spectrogram.framing)


def _floored(x: ComplexArray) -> Variance:
    floor = _THRESHOLDS.floor_share * _power(x).mean(axis=1, keepdims=True) + 1e-200
    return lambda power: power + floor


def shared_weights(mixture: ComplexArray) -> RealArray:
    return 1 / _floored(mixture)(_power(mixture))[None]


def _steps(
    past: DelayedObservations, x: ComplexArray, variance: Variance
) -> Iterator[tuple[ComplexArray, ComplexArray, RealArray]]:
    """Yield taps, the prediction error, and its power."""
    taps, error = past.no_taps(len(x)), x
    while True:
        power = _power(error)
        yield taps, error, power
        taps = past.regress(x, 1 / variance(power)[None])
        error = past.subtract(x, taps)


def _past(
    spectrogram: Spectrogram, chosen: IndexArray, config: WPEConfig, n_channels: int
) -> DelayedObservations:
    delay, n_taps = config.in_frames(
        spectrogram.grid, n_channels, spectrogram.count_sounding(chosen)
    )
    needed, places = frames_with_past(chosen, delay, n_taps)
    return DelayedObservations(spectrogram.excerpt(needed).spectrogram, places, delay, n_taps)


def _present(past: DelayedObservations) -> ComplexArray:
    x = past.spectrogram
    return x if len(past.places) == x.shape[2] else x.take(past.places, 2)


def _power(x: ComplexArray) -> RealArray:
    """Return the mean power over the channels."""
    parts = np.ascontiguousarray(x).view(np.float64)
    squares = np.einsum("mij,mij->ij", parts, parts)
    return (squares[:, ::2] + squares[:, 1::2]) / len(x)
