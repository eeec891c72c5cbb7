"""Learned taps, and taking the reverberation that they predict out of a stream of frames."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..core.arrays import ComplexArray
from ..core.taps import DelayedObservations
from .stft import Framing


@dataclass(frozen=True, eq=False)
class Taps:
    matrices: ComplexArray  # (bin, microphone, tap, microphone)
    delay: int  # in frames, of the first tap
    framing: Framing | None  # unknown for a spectrogram

    def applied(self, blocks: Iterable[ComplexArray]) -> Iterator[ComplexArray]:
        """From all frames in order, a few (microphone, bin, frame) at a time."""
        n_bins, n_microphones, n_taps, _ = self.matrices.shape
        earlier = np.zeros((n_microphones, n_bins, 0), np.complex128)
        for block in blocks:
            x = np.concatenate([earlier, block], axis=2) if earlier.size else block
            past = DelayedObservations(
                x, np.arange(earlier.shape[2], x.shape[2]), self.delay, n_taps
            )
            yield past.subtract(block, self.matrices)
            earlier = x[..., -(self.delay + n_taps - 1) :]
