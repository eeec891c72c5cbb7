"""Each microphone's level in each band, and the floor that it keeps returning to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ...audio.recording import Recording
from ...audio.stft import STFT, Framing
from ...core.arrays import IndexArray, MaskArray
from ...core.parallel import for_each

Singles = NDArray[np.float32]

HOP = 0.02  # seconds
SILENCE = -140.0  # dB against the channel's mean power: below the range of 24 bits
MOST_PARTNERS = 3  # that a microphone is compared to
_STFT = STFT(2 * HOP, 0.5, "hann")
_EDGES = np.array([25, 125, 300, 600, 1000, *range(1500, 4000, 500), *range(4000, 8000, 900)])  # Hz
_LIVELY = 6.0  # dB from a band's median to its loud moments; noise alone has under 5
_DIP = 0.5  # seconds within which speech falls to the floor in some bands


@dataclass(frozen=True, eq=False)
class Levels:
    decibels: Singles  # (channel, band, frame)
    moments: IndexArray  # the sample in the middle of each frame

    @classmethod
    def of(cls, recording: Recording, channels: IndexArray) -> "Levels":
        framing = framing_for(recording.rate)
        edges = np.searchsorted(framing.frequencies(recording.rate), _EDGES)
        edges = edges[edges < framing.n_bins]
        blocks = []
        for x in spectra(recording, channels, edges[-1]):
            power = np.add.reduceat(x.real**2 + x.imag**2, edges[:-1], axis=2) / framing.length**2
            blocks.append(10 * np.log10(power.swapaxes(1, 2) + np.float32(10 ** (SILENCE / 10))))
        decibels = np.concatenate(blocks, axis=2)
        return cls(decibels, np.arange(decibels.shape[2]) * framing.hop)

    def less(self, gains: Singles) -> "Levels":
        """``gains`` is (channel, frame). Silence stays what it is."""
        return replace(self, decibels=self.decibels - (gains * ~self.is_silent)[:, None])

    @cached_property
    def is_silent(self) -> MaskArray:
        """(channel, frame): digital silence."""
        return self.decibels.max(axis=1) < SILENCE + 10

    @cached_property
    def floors(self) -> Singles:
        return opened(self.decibels, _DIP)

    @cached_property
    def broadband(self) -> Singles:
        """(channel, frame)."""
        return np.array([summed(own) for own in self.decibels])

    @cached_property
    def lively(self) -> MaskArray:
        """(channel, band): all but those that hold only noise, as above a codec's limit."""
        sounding = self.decibels[..., ~self.is_silent.all(axis=0)]
        usual, loud = quantiles(sounding, [0.3, 0.98])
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


def opened(courses: Singles, seconds: float) -> Singles:
    """Without the peaks that are shorter. Dips and steps keep their edges."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d  # slow to import

    return maximum_filter1d(minimum_filter1d(courses, size := frames_in(seconds) | 1), size)


def quantiles(courses: Singles, shares: float | list[float]) -> Singles:
    """Along time, from at most a few thousand frames."""
    some = np.sort(courses[..., :: 1 + courses.shape[-1] // 8000])
    places = (np.array(shares) * (some.shape[-1] - 1)).round().astype(int)
    return np.moveaxis(some, -1, 0)[places]


def summed(decibels: Singles) -> Singles:
    """Over the bands of (band, frame)."""
    return 10 * np.log10((10 ** (decibels / 10)).sum(axis=0))


def partners(m: int, n_channels: int) -> list[int]:
    return np.roll(range(n_channels), -m)[1 : 1 + MOST_PARTNERS].tolist()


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
