"""The short-time Fourier transform, with exact reconstruction."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from .arrays import (
    DOUBLE,
    EVERY,
    ComplexArray,
    RealArray,
    Selection,
    complex_type,
    precision_of,
    real_array,
)
from .errors import InputError, check_choice, check_integer, check_number
from .limits import MAX_RATE
from .parallel import for_each
from .settings import Span

Window = Literal["hann", "hamming"]
_PEDESTALS = {"hann": 0.5, "hamming": 0.54}
_WINDOW_SECONDS = Span(1e-4, 10)
_OVERLAP = Span(0.25, 0.95)


@dataclass(frozen=True)
class STFT:
    """Settings of the short-time Fourier transform, in seconds, so that they suit any sample rate.

    Attributes:
        window_seconds: The length of a frame, in seconds.
        overlap: The share of a frame that the next one also covers, from 0.25 to 0.95.
        window: ``"hamming"`` or ``"hann"``.
    """

    window_seconds: float = 0.256
    overlap: float = 0.5
    window: Window = "hamming"

    def __post_init__(self) -> None:
        check_number(
            "window_seconds", self.window_seconds, _WINDOW_SECONDS.low, _WINDOW_SECONDS.high
        )
        check_number("overlap", self.overlap, _OVERLAP.low, _OVERLAP.high)
        check_choice("window", self.window, _PEDESTALS)

    def forward(self, signal: ArrayLike, rate: int) -> ComplexArray:
        """Transform sound into a spectrogram.

        Args:
            signal: Real samples (..., sample).
            rate: The sample rate in Hz.

        Returns:
            The complex spectrogram (..., bin, frame).
        """
        return self.framing(rate).forward(np.asarray(signal, np.float64))

    def inverse(self, spectrogram: ArrayLike, rate: int, n_samples: int | None = None) -> RealArray:
        """Undo `forward` exactly, by least-squares overlap-add (Griffin and Lim 1984).

        Args:
            spectrogram: Complex values (..., bin, frame).
            rate: The sample rate in Hz.
            n_samples: The length of the sound; by default, the greatest that has so many frames.

        Returns:
            Real samples (..., sample).

        Raises:
            InputError: If the spectrogram's shape is not that of so many samples.
        """
        framing, spectra = self.framing(rate), np.asarray(spectrogram, np.complex128)
        if n_samples is None:
            n_samples = max(spectra.shape[-1] * framing.hop - framing.lead, 0)
        return framing.inverse(spectra, n_samples)

    def framing(self, rate: int) -> "Framing":
        """Return these settings in samples, for a sample `rate` in Hz."""
        length = max(4, round(self.window_seconds * check_rate(rate)))
        hop = max(1, round(length * (1 - self.overlap)))
        return Framing(length, hop, scipy.fft.next_fast_len(length, real=True), self.window)


class UnpaddedSTFT(STFT):
    """Its FFT is as long as its window, even if that is slow, so it can have any number of bins."""

    def framing(self, rate: int) -> "Framing":
        padded = super().framing(rate)
        return replace(padded, fft_length=padded.length)


def nearest_stft(window_seconds: float, overlap: float, window: Window) -> STFT:
    """Return these settings within their limits, which rounding to samples may have passed."""
    seconds = min(max(window_seconds, _WINDOW_SECONDS.low), _WINDOW_SECONDS.high)
    return STFT(seconds, min(max(overlap, _OVERLAP.low), _OVERLAP.high), window)


def check_rate(rate: float) -> int:
    is_whole = isinstance(rate, float | np.floating) and rate.is_integer()
    return check_integer("the sample rate", int(rate) if is_whole else rate, 1, MAX_RATE)


@dataclass(frozen=True)
class Framing:
    """An STFT in samples. Frame j ends at (j + 1) · hop, so that both ends are fully covered."""

    length: int
    hop: int
    fft_length: int
    window: Window

    def __post_init__(self) -> None:
        check_integer("fft_length", self.fft_length, 4)
        check_integer("length", self.length, 4, self.fft_length)
        check_integer("hop", self.hop, 1, self.length - 1)
        check_choice("window", self.window, _PEDESTALS)

    @property
    def n_bins(self) -> int:
        return self.fft_length // 2 + 1

    @property
    def lead(self) -> int:
        """The number of samples by which the first frame begins before the signal."""
        return self.length - self.hop

    def in_seconds(self, rate: int) -> STFT:
        return nearest_stft(self.length / rate, 1 - self.hop / self.length, self.window)

    def frequencies(self, rate: int) -> RealArray:
        return scipy.fft.rfftfreq(self.fft_length, 1 / rate)

    def times(self, n_samples: int, rate: int) -> RealArray:
        """Return the frames' centres in seconds."""
        return ((np.arange(self.n_frames(n_samples)) + 1) * self.hop - self.length / 2) / rate

    def n_frames(self, n_samples: int) -> int:
        return -(-(n_samples + self.lead) // self.hop)

    def forward(self, signal: RealArray) -> ComplexArray:
        tail = self.n_frames(signal.shape[-1]) * self.hop - signal.shape[-1]
        padded = np.pad(signal, [(0, 0)] * (signal.ndim - 1) + [(self.lead, tail)])
        return self.analyze(self.cut(padded))

    def inverse(self, spectrogram: ComplexArray, n_samples: int) -> RealArray:
        expected = self.n_bins, self.n_frames(n_samples)
        if spectrogram.shape[-2:] != expected:
            raise InputError(
                f"{n_samples} samples need (bin, frame) = {expected}, not {spectrogram.shape[-2:]}"
            )
        return self.synthesize(spectrogram)[..., self.lead : self.lead + n_samples]

    def cut(self, samples: RealArray) -> RealArray:
        """View (..., sample) as whole frames (..., frame, sample), from sample 0."""
        return sliding_window_view(samples, self.length, axis=-1)[..., :: self.hop, :]

    def analyze(
        self,
        frames: RealArray,
        bins: Selection = EVERY,
        out: ComplexArray | None = None,
        dtype: np.dtype[Any] = DOUBLE,
    ) -> ComplexArray:
        """Transform frames (..., frame, sample) into (..., bin, frame)."""
        *outer, n_frames, _ = frames.shape
        shape = *outer, len(np.arange(self.n_bins)[bins]), n_frames
        spectra = np.empty(shape, complex_type(dtype)) if out is None else out
        taper = real_array(_tapers(self)[0], precision_of(frames))

        def transform(row: tuple[Any, ...]) -> None:
            some = frames[row]
            padded = np.empty((*some.shape[:-1], self.fft_length), dtype)
            np.multiply(some, taper, out=padded[..., : self.length], casting="same_kind")
            padded[..., self.length :] = 0
            spectra[row] = scipy.fft.rfft(padded)[..., bins].swapaxes(-1, -2)

        for_each(transform, _rows(frames))
        return spectra

    def synthesize(self, spectra: ComplexArray) -> RealArray:
        """Overlap and add (..., bin, frame). ``lead`` samples at each end await more frames."""
        *outer, _, n_frames = spectra.shape
        n_pieces = -(-self.length // self.hop)
        hops = np.zeros((*outer, n_frames + n_pieces - 1, self.hop), precision_of(spectra))

        def transform(row: tuple[Any, ...]) -> None:
            padded = scipy.fft.irfft(spectra[row].swapaxes(-1, -2), self.fft_length)
            frames = padded[..., : self.length]
            frames *= _tapers(self)[1].astype(hops.dtype, copy=False)
            for k in range(n_pieces):
                piece = frames[..., k * self.hop : (k + 1) * self.hop]
                hops[row][..., k : k + n_frames, : piece.shape[-1]] += piece

        for_each(transform, _rows(spectra))
        return real_array(hops).reshape(*outer, -1)[..., : n_frames * self.hop + self.lead]

    def synthesize_stream(
        self, blocks: Iterable[ComplexArray], n_samples: int
    ) -> Iterator[RealArray]:
        """Turn all frames, a few (..., bin, frame) at a time, into pieces (..., sample)."""
        position, overlap = -self.lead, np.zeros(self.lead)
        for spectra in blocks:
            piece = self.synthesize(spectra)
            piece[..., : self.lead] += overlap
            piece, overlap = piece[..., : -self.lead], piece[..., -self.lead :]
            yield piece[..., max(-position, 0) : max(n_samples - position, 0)]
            position += piece.shape[-1]


def _rows(array: NDArray[Any]) -> list[tuple[Any, ...]]:
    """Index each matrix of a stack, unless they are so small that all should go at once."""
    return [*np.ndindex(array.shape[:-2])] if math.prod(array.shape[-2:]) > 2**14 else [()]


@lru_cache(maxsize=4)
def _tapers(framing: Framing) -> tuple[RealArray, RealArray]:
    """Return the analysis window, and the least-squares synthesis window."""
    places, pedestal = np.arange(framing.length), _PEDESTALS[framing.window]
    taper = pedestal - (1 - pedestal) * np.cos(2 * np.pi * places / framing.length)
    phase = places % framing.hop
    return taper, taper / np.bincount(phase, taper**2)[phase]


SHORT_STFT = STFT(0.064, overlap=0.5, window="hann")  # for finding pitches, onsets and talkers
SHORT_HOP_S = SHORT_STFT.window_seconds * (1 - SHORT_STFT.overlap)
