"""Filling in what a recorder has missed.

Demixing filters cancel large terms against each other, so silence in one channel would come out as
a loud burst. What the other channels predict of it comes out as a plain mixture.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...audio.recording import BLOCK_SAMPLES, Recording
from ...audio.stft import STFT
from ...core.arrays import ComplexArray, RealArray
from ...core.precision import spatial_covariances

_STFT = STFT(0.256, 0.5, "hann")  # one gain a bin predicts only the echoes within a window
_MOST_FRAMES = 128  # 4 MB a channel at 16 kHz
_RIDGE = 1e-4  # of a bin's power, as the whole channels may repeat each other


@dataclass(frozen=True)
class Hole:
    channel: int
    start: int
    end: int


@dataclass(frozen=True, eq=False)
class Filled:
    recording: Recording
    holes: list[Hole]
    whole: list[int]  # the channels without a hole
    gains: ComplexArray  # (bin, channel, whole channel)

    @classmethod
    def of(cls, recording: Recording, holes: list[Hole]) -> "Filled":
        whole = sorted(set(range(recording.n_channels)) - {hole.channel for hole in holes})
        framing = _STFT.framing(recording.rate)
        levels = recording.levels
        spectrogram = recording.spread_spectrogram(framing, _MOST_FRAMES)
        products = spatial_covariances(spectrogram / levels[:, None, None])
        inner = products[:, whole][:, :, whole]
        ridge = _RIDGE * np.einsum("imm->i", products).real[:, None, None] + 1e-100
        gains = products[:, :, whole] @ np.linalg.inv(inner + ridge * np.eye(len(whole)))
        return cls(recording, holes, whole, gains * levels[:, None] / levels[whole])

    def read(self) -> Iterator[RealArray]:
        framing, n_samples = _STFT.framing(self.recording.rate), self.recording.n_samples
        starts, margin = np.arange(0, n_samples, BLOCK_SAMPLES), framing.length
        pieces = self.recording.pieces(starts - margin, BLOCK_SAMPLES + 2 * margin)
        for start, piece in zip(starts.tolist(), pieces, strict=True):
            end = min(start + BLOCK_SAMPLES, n_samples)
            if holes := [hole for hole in self.holes if hole.start < end and hole.end > start]:
                spectra = np.einsum("imk,kij->mij", self.gains, framing.forward(piece[self.whole]))
                predicted = framing.inverse(spectra, piece.shape[1])
                for hole in holes:
                    span = slice(*(np.clip([hole.start, hole.end], start, end) - start + margin))
                    piece[hole.channel, span] = predicted[hole.channel, span]
            yield piece[:, margin : margin + end - start]
