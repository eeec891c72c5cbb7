"""Each microphone's level in each band, and the bound that one's level sets on another's."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ...core.arrays import ComplexArray, IndexArray, MaskArray, RealArray
from ...core.parallel import for_each
from ...core.stft import STFT
from ...io.recording import Recording

HOP_S = 0.02
LEVELS_STFT = STFT(2 * HOP_S, 0.5, "hann")
EDGES_HZ = np.array([25, 125, 300, 600, 1000, *range(1500, 4000, 500), *range(4000, 8000, 900)])
SILENCE_DB = -140.0  # against the channel's mean power: below the range of 24 bits
MAX_PARTNERS = 3  # other microphones that each one is compared to
_MAX_FRAMES = 30_000  # for statistics
_NEPERS_PER_DB = math.log(10) / 10


@dataclass(frozen=True, eq=False)
class Levels:
    """Band levels in single precision, which all detectors of channel faults share."""

    decibels: RealArray  # (channel, band, frame)
    channels: IndexArray  # the channels' places in the recording
    centres: IndexArray  # the sample in the middle of each frame
    dip_s: float = 0.5  # within this time, speech falls to the floor in some bands
    active_db: float = 6.0  # from a band's usual to its loud frames; noise alone has under 5

    @classmethod
    def of(
        cls, recording: Recording, channels: IndexArray, watch: Callable[[ComplexArray], object]
    ) -> "Levels":
        """Measure the levels. ``watch`` also gets each block (channel, frame, bin)."""
        framing = LEVELS_STFT.framing(recording.rate)
        edges = np.searchsorted(framing.frequencies(recording.rate), EDGES_HZ)
        edges = edges[edges < framing.n_bins]
        silence, blocks = np.float32(10 ** (SILENCE_DB / 10)), []
        for x in _stft_blocks(recording, channels):
            watch(x)
            x = x[..., : edges[-1]]  # the last band ends there, even at a low rate
            power = np.add.reduceat(x.real**2 + x.imag**2, edges[:-1], axis=2) / framing.length**2
            blocks.append(10 * np.log10(power.swapaxes(1, 2) + silence))
        decibels = np.concatenate(blocks, axis=2)
        return cls(decibels, channels, np.arange(decibels.shape[2]) * framing.hop)

    def without_gains(self, gains_db: RealArray) -> "Levels":
        """Subtract gains (channel, frame), except from digital silence."""
        return replace(self, decibels=self.decibels - (gains_db * ~self.is_silent)[:, None])

    @cached_property
    def is_silent(self) -> MaskArray:
        """Digital silence, as (channel, frame)."""
        return self.decibels.max(axis=1) < SILENCE_DB + 10

    @cached_property
    def floors(self) -> RealArray:
        """The noise floor that each band keeps returning to, as (channel, band, frame)."""
        return remove_short_peaks(self.decibels, self.dip_s)

    @cached_property
    def broadband(self) -> RealArray:
        return np.array([sum_bands(own) for own in self.decibels])

    @cached_property
    def active_bands(self) -> MaskArray:
        """All (channel, band) but those that hold only noise, as above a codec's limit."""
        frames = np.flatnonzero(~self.is_silent.all(axis=0))
        usual, loud = quantiles(self.decibels[..., _subsample(frames)], [0.3, 0.98])
        active = loud - usual > self.active_db
        return active | ~active.any(axis=1, keepdims=True)

    def partners(self, m: int) -> list[int]:
        """Return the next few channels after channel m."""
        return np.roll(range(len(self.channels)), -m)[1 : 1 + MAX_PARTNERS].tolist()


@dataclass(frozen=True)
class LevelBound:
    """Finds by how much a sound of the room may be louder at one microphone than at another.

    Every such sound reaches both, so the bound shows at the onsets that they share.
    Hand-set on the cases of tests/preprocess/test_channel_faults.py.
    """

    onset_db: float = 6.0  # a rise over two frames
    steep_db: float = 12.0  # the same, for an onset that the other microphone should hear
    loud_db: float = 12.0  # how far such an onset may lie under its band's loud frames
    min_shared: float = 0.6  # the share of steep onsets that the other must hear
    min_onsets: int = 8  # since a few may coincide by chance
    min_gap_s: float = 0.1  # between two onsets

    def mutual(self, levels: Levels, m: int, k: int, usable: MaskArray) -> RealArray | None:
        """Return the greater bound of both ways, since a rare source may be near to either."""
        there, back = self.one_way(levels, m, k, usable), self.one_way(levels, k, m, usable)
        return None if there is None or back is None else np.maximum(there, back)

    def one_way(self, levels: Levels, m: int, k: int, usable: MaskArray) -> RealArray | None:
        """Return m's greatest lead over k in dB, as (band, 1), or None if k does not hear m."""
        frames = _subsample(np.flatnonzero(usable & np.roll(usable, 2)))
        if not len(frames):
            return None
        own, other = (levels.decibels[n][:, frames] for n in (m, k))
        own_rise = own - levels.decibels[m][:, frames - 2]
        other_rise = other - levels.decibels[k][:, frames - 2]
        is_onset = np.minimum(own_rise, other_rise) > self.onset_db
        is_steep = (own_rise > self.steep_db) & (own > quantiles(own, 0.95)[:, None] - self.loud_db)
        is_shared = is_onset & is_steep
        bands = np.flatnonzero(is_onset.sum(axis=1) >= self.min_onsets)
        if len(bands) <= len(own) / 2 or is_shared.sum() <= self.min_shared * is_steep.sum():
            return None
        if len(runs(is_shared.any(axis=0), self.min_gap_s)) < self.min_onsets:
            return None
        leads = [quantiles((own[b] - other[b])[is_onset[b]], 0.95) for b in bands]
        # In a band where the other microphone is noisy, only its own talker's onsets are seen.
        bounds: RealArray = np.full(len(own), np.quantile(leads, 0.8), np.float32)
        bounds[bands] = np.maximum(bounds[bands], leads)
        return bounds[:, None]


def _stft_blocks(recording: Recording, channels: IndexArray) -> Iterator[ComplexArray]:
    """Yield (channel, frame, bin) at unit level, in single precision, as every run pays for it."""
    framing = LEVELS_STFT.framing(recording.rate)
    taper = np.hanning(framing.length + 1)[:-1]
    n_bins = np.searchsorted(framing.frequencies(recording.rate), EDGES_HZ[-1])
    for frames in recording.frames(framing):

        def transform(m: int, frames: RealArray = frames) -> ComplexArray:
            tapered = np.empty(frames.shape[1:], np.float32)
            np.multiply(frames[m], taper / recording.levels[m], out=tapered, casting="same_kind")
            return scipy.fft.rfft(tapered, framing.fft_length)[:, :n_bins]

        yield np.array(for_each(transform, channels.tolist()))


def remove_short_peaks(envelopes: RealArray, width_s: float) -> RealArray:
    """Remove narrower peaks from (..., frame) by morphological opening, which keeps steps sharp."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d  # slow to import

    size = frames_in(width_s) | 1
    return maximum_filter1d(minimum_filter1d(envelopes, size), size)


def dilate(envelopes: NDArray[Any], reach_s: float = 2 * HOP_S) -> NDArray[Any]:
    """Widen the peaks of (..., frame) to either side, by default to the overlapping frames."""
    from scipy.ndimage import maximum_filter1d  # slow to import

    return maximum_filter1d(envelopes, 2 * frames_in(reach_s) + 1)


def quantiles(envelopes: RealArray, shares: float | list[float]) -> RealArray:
    """Return quantiles over the frames of (..., frame), without interpolation."""
    ordered = np.sort(_subsample(envelopes))
    places = (np.array(shares) * (ordered.shape[-1] - 1)).round().astype(int)
    return np.moveaxis(ordered, -1, 0)[places]


def _subsample(envelopes: NDArray[Any]) -> NDArray[Any]:
    return envelopes[..., :: 1 + envelopes.shape[-1] // _MAX_FRAMES]


def sum_bands(decibels: RealArray, where: MaskArray | bool = True) -> RealArray:
    """Add the powers of the bands of (band, frame), in dB."""
    return 10 * np.log10(np.exp(decibels * _NEPERS_PER_DB).sum(axis=0, where=where, initial=1e-30))


def frames_in(seconds: float) -> int:
    return round(seconds / HOP_S)


def runs(flags: MaskArray, gap_s: float = 0) -> list[slice]:
    """Return the runs of flagged frames, joined across gaps of up to ``gap_s``."""
    starts, ends = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
    bridged = np.flatnonzero(starts[1:] - ends[:-1] <= frames_in(gap_s))
    starts, ends = np.delete(starts, bridged + 1), np.delete(ends, bridged)
    return list(map(slice, starts.tolist(), ends.tolist()))
