"""Learned prediction filters, which subtract the reverberation from a stream of frames."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..core.arrays import ComplexArray
from ..core.stft import Framing
from ..core.taps import DelayedObservations


@dataclass(frozen=True, eq=False)
class Taps:
    matrices: ComplexArray  # (bin, microphone, tap, microphone)
    delay: int  # in frames, of the first tap
    framing: Framing | None  # unknown for a spectrogram

    def applied(self, blocks: Iterable[ComplexArray]) -> Iterator[ComplexArray]:
        """Dereverberate consecutive blocks (microphone, bin, frame), from the first frame on."""
        n_bins, n_microphones, n_taps, _ = self.matrices.shape
        earlier = np.zeros((n_microphones, n_bins, 0), np.complex128)
        for block in blocks:
            x = np.concatenate([earlier, block], axis=2) if earlier.size else block
            frames = np.arange(earlier.shape[2], x.shape[2])
            yield DelayedObservations(x, frames, self.delay, n_taps).subtract(block, self.matrices)
            earlier = x[..., -(self.delay + n_taps - 1) :]
