"""Short frames, cut out of long ones.

In frames of a second, syllables blur, and the envelopes by which bins are put in order say little.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...core.arrays import ComplexArray, IndexArray, RealArray, real_array
from ...core.grid import bin_spacing
from ...core.parallel import for_each

_SHORT, _LONG = 0.256, 0.64  # seconds. Twice as long, short frames still swap bands in dry rooms.
_FEWEST_BINS = 64
_ALIKE, _MOSTLY = -0.3, 0.9  # a Hann window makes neighbours correlate by −2/3; the share of bins


@dataclass(frozen=True, eq=False)
class ShortFrames:
    mixture: ComplexArray  # (channel, bin, frame)
    frequencies: RealArray
    nearest: IndexArray  # of these bins, to each of the long frames'

    @classmethod
    def within(cls, x: ComplexArray, frequencies: RealArray) -> "ShortFrames | None":
        """There are none if the frames are not long, or each bin has channels of its own."""
        spacing = bin_spacing(frequencies)
        if x.shape[1] < _FEWEST_BINS or spacing > 1 / _LONG or not _are_of_one_signal(x):
            return None
        count, bins = round(1 / (spacing * _SHORT)), np.rint(frequencies / spacing).astype(np.int64)
        length = 2 * scipy.fft.next_fast_len(bins[-1] // count + 2, real=True)
        kept, nearest = np.unique((bins + count // 2) // count, return_inverse=True)
        # The long window leaves little of its outer quarters.
        starts = (np.linspace(0.25, 0.75, count + 2)[1:-1] * count - 0.5) * length
        places, taper = starts.astype(np.int64)[:, None] + np.arange(length), np.hanning(length)
        short = np.empty((len(x), len(kept), x.shape[2], count), x.dtype)

        def cut(j: int) -> None:
            spectrum = np.zeros((len(x), count * length // 2 + 1), x.dtype)
            spectrum[:, bins] = x[..., j]
            frames = scipy.fft.irfft(spectrum)[:, places] * taper
            short[:, :, j] = scipy.fft.rfft(frames)[..., kept].swapaxes(1, 2)

        for_each(cut, range(x.shape[2]))
        short /= np.sqrt(np.vdot(short, short).real / short.size)
        return cls(
            short.reshape(len(x), len(kept), -1), real_array(kept * count * spacing), nearest
        )


def _are_of_one_signal(x: ComplexArray) -> bool:
    lower, upper = x[:, :-1:16], x[:, 1::16]
    sizes = np.linalg.norm(lower, axis=2) * np.linalg.norm(upper, axis=2)
    return bool(((lower * upper.conj()).real.sum(axis=2) < _ALIKE * sizes).mean() > _MOSTLY)
