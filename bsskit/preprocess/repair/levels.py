"""Each microphone's level in each band, and the floor that it keeps returning to."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ...core.arrays import IndexArray, MaskArray
from ...core.parallel import for_each
from ...dsp.stft import STFT, Framing
from ...io.recording import Recording

Singles = NDArray[np.float32]

HOP = 0.02  # seconds
SILENCE = -140.0  # dB against the channel's mean power: below the range of 24 bits
_STFT = STFT(2 * HOP, 0.5, "hann")
EDGES_HZ = np.array([25, 125, 300, 600, 1000, *range(1500, 4000, 500), *range(4000, 8000, 900)])
_NEPERS = math.log(10) / 10
_LIVELY = 6.0  # dB from a band's median to its loud moments; noise alone has under 5
_MOST_FRAMES = 30_000  # for statistics
_DIP = 0.5  # seconds within which speech falls to the floor in some bands


@dataclass(frozen=True, eq=False)
class Levels:
    decibels: Singles  # (channel, band, frame)
    channels: IndexArray  # their places in the recording
    moments: IndexArray  # the sample in the middle of each frame

    @classmethod
    def of(cls, recording: Recording, channels: IndexArray) -> "Levels":
        framing = framing_for(recording.rate)
        edges = np.searchsorted(framing.frequencies(recording.rate), EDGES_HZ)
        edges = edges[edges < framing.n_bins]
        blocks = []
        for x in spectra(recording, channels, edges[-1]):
            power = np.add.reduceat(x.real**2 + x.imag**2, edges[:-1], axis=2) / framing.length**2
            blocks.append(10 * np.log10(power.swapaxes(1, 2) + np.float32(10 ** (SILENCE / 10))))
        decibels = np.concatenate(blocks, axis=2)
        return cls(decibels, channels, np.arange(decibels.shape[2]) * framing.hop)

    def less(self, gains: Singles) -> "Levels":
        """``gains`` is (channel, frame). Silence stays what it is."""
        return replace(self, decibels=self.decibels - (gains * ~self.is_silent)[:, None])

    @cached_property
    def is_silent(self) -> MaskArray:
        """(channel, frame): digital silence."""
        return self.decibels.max(axis=1) < SILENCE + 10

    @cached_property
    def floors(self) -> Singles:
        return remove_short_peaks(self.decibels, _DIP)

    @cached_property
    def broadband(self) -> Singles:
        """(channel, frame)."""
        return np.array([summed(own) for own in self.decibels])

    @cached_property
    def lively(self) -> MaskArray:
        """(channel, band): all but those that hold only noise, as above a codec's limit."""
        frames = np.flatnonzero(~self.is_silent.all(axis=0))
        usual, loud = quantiles(self.decibels[..., thinned(frames)], [0.3, 0.98])
        lively = loud - usual > _LIVELY
        return lively | ~lively.any(axis=1, keepdims=True)


def framing_for(rate: int) -> Framing:
    return _STFT.framing(rate)


def spectra(
    recording: Recording, channels: IndexArray, n_bins: int
) -> Iterator[NDArray[np.complex64]]:
    """Yield (channel, frame, bin), at unit level. Every recording pays for this, so it is lean."""
    framing = framing_for(recording.rate)
    taper = np.hanning(framing.length + 1)[:-1]
    for frames in recording.frames(framing):

        def transform(m: int, frames: NDArray[np.float64] = frames) -> NDArray[np.complex64]:
            tapered = np.empty(frames.shape[1:], np.float32)
            np.multiply(frames[m], taper / recording.levels[m], out=tapered, casting="same_kind")
            return scipy.fft.rfft(tapered, framing.fft_length)[:, :n_bins]

        yield np.array(for_each(transform, channels.tolist()))


def remove_short_peaks(envelopes: Singles, seconds: float) -> Singles:
    """Without the peaks that are shorter. Dips and steps keep their edges."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d  # slow to import

    return maximum_filter1d(minimum_filter1d(envelopes, size := frames_in(seconds) | 1), size)


def dilate(envelopes: NDArray[Any], seconds: float = 2 * HOP) -> NDArray[Any]:
    """To either side; by default, by the frames that reach into each."""
    from scipy.ndimage import maximum_filter1d  # slow to import

    return maximum_filter1d(envelopes, 2 * frames_in(seconds) + 1)


def quantiles(envelopes: Singles, shares: float | list[float]) -> Singles:
    """Along time."""
    some = np.sort(thinned(envelopes))
    places = (np.array(shares) * (some.shape[-1] - 1)).round().astype(int)
    return np.moveaxis(some, -1, 0)[places]


def thinned(envelopes: NDArray[Any]) -> NDArray[Any]:
    return envelopes[..., :: 1 + envelopes.shape[-1] // _MOST_FRAMES]


def summed(decibels: Singles, where: MaskArray | bool = True) -> Singles:
    """Over the bands of (band, frame)."""
    return 10 * np.log10(np.exp(decibels * _NEPERS).sum(axis=0, where=where, initial=1e-30))


def frames_in(seconds: float) -> int:
    return round(seconds / HOP)


def runs(flags: MaskArray, gap: float = 0) -> list[slice]:
    """Of the frames that are flagged, across gaps of up to so many seconds."""
    starts, ends = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
    is_apart = starts[1:] - ends[:-1] > frames_in(gap)
    starts, ends = (
        np.append(starts[:1], starts[1:][is_apart]),
        np.append(ends[:-1][is_apart], ends[-1:]),
    )
    return list(map(slice, starts.tolist(), ends.tolist()))
