"""Dereverb: taps that are learned with no separation, by weighted prediction error (WPE)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, RealArray, complex_array
from ...core.errors import warn
from ...core.grid import Grid, subgrid
from ...core.taps import DelayedObservations
from ...core.wording import option
from ...dsp.stft import STFT
from ...dsp.taps import Taps
from ..reduction.usable import Usable, find_usable
from ..screening.channels import Screening
from ..spectrogram import HeldSpectra, Spectra
from .order import WPEConfig, with_their_past

_STFT = STFT(0.064, overlap=0.75, window="hann")  # no longer than the usual delay
_N_STEPS = 3  # as is usual in nara_wpe
_MOST_VALUES, _FEWEST_FRAMES, _MOST_FRAMES = 6_000_000, 768, 4096  # 96 MB, but 12 to 66 s
_STRETCH = 128  # frames: 2 s of `_STFT`, beside which the past that each stretch needs is short
# Of a bin's mean power. With less, the pauses would decide, where there is only noise.
_FLOOR = 5e-3
_PUBLISHED_FLOOR = 1e-10  # of a bin's greatest power, as in nara_wpe
_TOO_LITTLE = 0.05  # of the power, for reverberation to be all that was taken out

Variance = Callable[[RealArray], RealArray]  # from the power (bin, frame)


@dataclass(frozen=True, eq=False)
class Prediction:
    """Where WPE stands."""

    taps: Taps
    spectra: Spectra  # less what they predict
    cost: float
    grid: Grid
    share_left: float  # of the power


def first_taps(spectra: Spectra, screening: Screening, order: WPEConfig) -> Taps:
    """Taps for any separation to follow. Short frames suit them, whatever suits that."""
    spectra = spectra.reframed(_STFT)
    limit = _MOST_VALUES // (spectra.n_channels * len(spectra.grid.bins))
    chosen = spectra.stretches(min(max(limit, _FEWEST_FRAMES), _MOST_FRAMES), _STRETCH)
    past = _past(spectra, chosen, order, len(screening.independent))
    usable = find_usable(past.spectrogram, screening, quiet_frames=True)
    past = levelled(past, usable)
    heard = _present(past)
    variance = floored(heard)
    taps, _, power = next(islice(_steps(past, heard, variance), _N_STEPS, None))
    diagnose_taps(float(power.sum() / _power(heard).sum()))
    return for_microphones(taps, past, usable, spectra)


def wpe(spectra: Spectra, order: WPEConfig, max_frames: int | None) -> Iterator[Prediction]:
    """As published, on the channels as they are. Yields the start, and then every step."""
    chosen = spectra.stretches(max_frames, _STRETCH)
    past = _past(spectra, chosen, order, spectra.n_channels)
    heard, grid = _present(past), subgrid(spectra.grid, frames=chosen)
    power = _power(heard)
    total, floor = power.sum(), _PUBLISHED_FLOOR * power.max(axis=1, keepdims=True) + 1e-200
    for matrices, rest, power in _steps(past, heard, lambda power: np.maximum(power, floor)):
        variance = np.maximum(power, floor)
        cost = len(heard) * float(np.log(variance).sum() + (power / variance).sum())
        taps, is_all = (
            Taps(matrices, past.delay, spectra.framing),
            len(chosen) == grid.whole_shape[1],
        )
        dry = HeldSpectra(spectra, rest) if is_all else spectra.dereverberated(taps)
        yield Prediction(taps, dry, cost, grid, power.sum() / total)


def diagnose_taps(share_left: float) -> None:
    if share_left < _TOO_LITTLE:
        warn(
            f"dereverberation took out {1 - share_left:.0%} of the recording's power: steady tones "
            "are predicted like echoes, so if they are wanted, leave out "
            + option("dereverb", "--dereverb")
        )


def levelled(past: DelayedObservations, usable: Usable) -> DelayedObservations:
    x = np.tensordot(usable.reduction, past.spectrogram.compress(usable.bins, axis=1), 1)
    return replace(past, spectrogram=complex_array(x))


def for_microphones(
    taps: ComplexArray, past: DelayedObservations, usable: Usable, spectra: Spectra
) -> Taps:
    """Restate taps for the usable bins and channels. In the others, nothing is taken out."""
    shape = len(usable.bins), spectra.n_channels, past.n_taps, spectra.n_channels
    matrices = np.zeros(shape, np.complex128)
    matrices[usable.bins] = np.einsum("mn,intk->imtk", usable.restoration, taps @ usable.reduction)
    return Taps(matrices, past.delay, spectra.framing)


def floored(heard: ComplexArray) -> Variance:
    floor = _FLOOR * _power(heard).mean(axis=1, keepdims=True) + 1e-200
    return lambda power: power + floor


def shared_weights(mixture: ComplexArray) -> RealArray:
    return 1 / floored(mixture)(_power(mixture))[None]


def _steps(
    past: DelayedObservations, heard: ComplexArray, variance: Variance
) -> Iterator[tuple[ComplexArray, ComplexArray, RealArray]]:
    """Yield taps, what they leave, and its power. The channels share each variance."""
    taps, rest = past.no_taps(len(heard)), heard
    while True:
        power = _power(rest)
        yield taps, rest, power
        taps = past.regress(heard, 1 / variance(power)[None])
        rest = past.subtract(heard, taps)


def _past(
    spectra: Spectra, chosen: IndexArray, order: WPEConfig, n_channels: int
) -> DelayedObservations:
    delay, n_taps = order.in_frames(spectra.grid, n_channels, spectra.count_sounding(chosen))
    needed, places = with_their_past(chosen, delay, n_taps)
    return DelayedObservations(spectra.excerpt(needed).spectrogram, places, delay, n_taps)


def _present(past: DelayedObservations) -> ComplexArray:
    x = past.spectrogram
    return x if len(past.places) == x.shape[2] else x.take(past.places, 2)


def _power(x: ComplexArray) -> RealArray:
    """The mean over the channels."""
    parts = np.ascontiguousarray(x).view(np.float64)
    squares = np.einsum("mij,mij->ij", parts, parts)
    return (squares[:, ::2] + squares[:, 1::2]) / len(x)
