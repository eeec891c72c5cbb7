"""The time-frequency bins where a sound begins. They hold its direct path, and little echo."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, MaskArray, RealArray
from ...core.estimates import Estimates
from ...core.parallel import for_each, pieces
from .matrices import mean_power, normalised, pack, scatter, whitening

# Set by trial, with the thresholds of counter.py.
_COMPONENTS, _FRAMES_A_COMPONENT = (4, 12), 60  # more could not be learned
_RISE, _ABOVE_THE_FLOOR = 2.0, 4.0  # in power: 3 dB over the frames before, and 6 over the floor
_FLOOR = 0.3  # the share of a bin's frames that lie below it


@dataclass(frozen=True, eq=False)
class Onsets:
    """They come sorted by bin. Their directions are whitened so that echoes and noise have none."""

    bins: IndexArray
    frames: IndexArray
    directions: RealArray  # (onset, entry): z zᴴ of the unit vector, packed
    levels: RealArray  # in dB over the bin's floor
    shape: tuple[int, int]  # bins and frames

    @property
    def size(self) -> int:
        """How many components a direction has."""
        return round(self.directions.shape[1] ** 0.5)


def rises(power: RealArray) -> MaskArray:
    """Whether each power (bin, frame) is well above the two before. The nearer one overlaps it."""
    return power > _RISE * np.maximum(np.roll(power, 1, axis=1) / 2, np.roll(power, 2, axis=1))


def find_onsets(x: ComplexArray, has_past: MaskArray) -> Onsets:
    """``has_past`` marks the frames that truly follow the two before them."""
    x = x * ((x.real**2 + x.imag**2).mean(axis=(1, 2), keepdims=True) + 1e-300) ** -0.5
    power = mean_power(x)
    floor, median = np.quantile(power, [_FLOOR, 0.5], axis=1, keepdims=True)
    is_onset = has_past & rises(power) & (power > _ABOVE_THE_FLOOR * floor)

    if len(x) > (most := np.clip(x.shape[2] // _FRAMES_A_COMPONENT, *_COMPONENTS)):
        x = Estimates(whitening(scatter(x, 1 / power), int(most))[0], x).values
    quiet = normalised(scatter(x, (power <= median) / mean_power(x)))
    z = Estimates(whitening(quiet, len(x))[0], x).values[:, is_onset].T
    z /= np.linalg.norm(z, axis=1, keepdims=True) + 1e-30
    bins, frames = np.nonzero(is_onset)
    directions = np.empty((len(z), z.shape[1] ** 2))

    def fill(some: slice) -> None:
        directions[some] = pack(z[some, :, None] * z[some, None].conj())

    for_each(fill, pieces(*directions.shape))
    levels = 10 * np.log10((power / floor)[is_onset])
    return Onsets(bins, frames, directions, levels, (x.shape[1], x.shape[2]))
