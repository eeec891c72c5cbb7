"""Where a part is: in time and frequency, and in relation to the microphones."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .arrays import EVERY, ComplexArray, IndexArray, RealArray, Selection, identity_demixing
from .stft import STFT, UnpaddedSTFT, nearest_stft

USUAL_RATE = 16000
_USUAL_STFT = STFT()
_SPEECH_LOW_HZ = 100
_SPEECH_HIGH_HZ = 4000


@dataclass(frozen=True, eq=False)
class Grid:
    """The bins and frames that are present, out of a whole STFT.

    Attributes:
        rate: The sample rate in Hz.
        frequencies: The frequency of each bin that is present, in Hz, as (bin,).
        times: The centre of each frame that is present, in seconds, as (frame,).
        bins: The index of each bin in the whole STFT, as (bin,).
        frames: The index of each frame in the whole STFT, as (frame,).
        whole_shape: How many bins and frames the whole STFT has.
        stft: The `STFT` of the run. For a given spectrogram, it is the Separator's if that has so
            many bins, and else has the window's length that the bins imply.
    """

    rate: int
    frequencies: RealArray
    times: RealArray
    bins: IndexArray
    frames: IndexArray
    whole_shape: tuple[int, int]
    stft: STFT = _USUAL_STFT

    @property
    def stretches(self) -> list[slice]:
        """The slices that cut the axis of frames into runs without gaps."""
        gaps = np.flatnonzero(np.diff(self.frames) != 1) + 1
        return [slice(*ends) for ends in pairwise([0, *gaps.tolist(), len(self.frames)])]


def whole_grid(rate: int, frequencies: RealArray, times: RealArray, stft: STFT) -> Grid:
    shape = len(frequencies), len(times)
    return Grid(rate, frequencies, times, np.arange(shape[0]), np.arange(shape[1]), shape, stft)


def assumed_grid(
    n_bins: int, n_frames: int, rate: int = USUAL_RATE, stft: STFT = _USUAL_STFT
) -> Grid:
    """Make a grid for a spectrogram of unknown origin: bins up to half the rate, no padding."""
    window = max(2 * (n_bins - 1), 1) / rate
    times = (np.arange(n_frames) + 1) * window * (1 - stft.overlap) - window / 2
    if stft.framing(rate).n_bins != n_bins:
        stft = nearest_stft(window, stft.overlap, stft.window)
    if stft.framing(rate).n_bins != n_bins:
        stft = UnpaddedSTFT(**vars(stft))
    return whole_grid(rate, np.linspace(0, rate / 2, n_bins), times, stft)


def bin_spacing(frequencies: RealArray) -> float:
    """Return the Hz between neighbouring bins of the whole STFT, or infinity for a lone bin."""
    return float(np.diff(frequencies).min(initial=np.inf))


def speech_bins(frequencies: RealArray) -> slice:
    return slice(*np.searchsorted(frequencies, (_SPEECH_LOW_HZ, _SPEECH_HIGH_HZ)))


def speech_bins_or_all(frequencies: RealArray) -> slice:
    band = speech_bins(frequencies)
    return band if band.stop - band.start > 1 else EVERY


def subgrid(grid: Grid, bins: Selection = EVERY, frames: Selection = EVERY) -> Grid:
    by_bin = replace(grid, frequencies=grid.frequencies[bins], bins=grid.bins[bins])
    return replace(by_bin, times=grid.times[frames], frames=grid.frames[frames])


@dataclass(frozen=True, eq=False)
class Channels:
    """How the channels that a part sees, which are levelled and may be fewer, came about.

    Attributes:
        from_microphones: The matrices (bin, channel, microphone) that give the part's mixture.
        to_microphones: The matrices (bin, microphone, channel) that best give the input back.
        reference: The index of the microphone at which the sources are heard.
    """

    from_microphones: ComplexArray
    to_microphones: ComplexArray
    reference: int


def plain_channels(n_bins: int, n_channels: int, reference: int = 0) -> Channels:
    """Return channels that are the microphones themselves."""
    same = np.broadcast_to(identity_demixing(1, n_channels), (n_bins, n_channels, n_channels))
    return Channels(same, same, reference)
