"""Which frames are worth learning from, and which channels have failed."""

from collections import deque

import numpy as np

from ...core.arrays import ComplexArray, MaskArray, RealArray
from ...core.grid import speech_bins_or_all

_LATELY, _JUST_NOW, _PROBATION, _LONG = 1.5, 0.3, 2.0, 10.0  # seconds
# Ratios of power
_LIVELY, _FAINT = 3.0, 0.03  # of a frame to the quietest of late, and to those learned from
_SILENT = 1e-4  # of a frame to those of late
_DEAD, _REPEATED = 1e-5, 1e-6  # of a channel to the loudest; of what is its own to all of it


class Listener:
    def __init__(self, n_channels: int, frequencies: RealArray, hop: float, *, wary: bool) -> None:
        """If ``wary``, there is something to lose from the start, so a steady sound is a pause."""
        self._band, self._hop = speech_bins_or_all(frequencies), hop
        self._covariances = deque[RealArray](maxlen=max(round(_JUST_NOW / hop), 2))
        self._energies = deque[float](maxlen=max(round(_LATELY / hop), 8))
        self._usual = np.inf if wary else 0.0
        self._sound_for = np.full(n_channels, np.inf)  # seconds since each channel last failed

    @property
    def failed(self) -> MaskArray:
        return self._sound_for < _PROBATION

    def hear(self, frame: ComplexArray) -> float | None:
        """Return the mean power of late, or None in a pause, which would only erase the past."""
        x = frame[:, self._band]
        covariance = np.einsum("mi,ki->mk", x, x.conj()).real / x.size
        self._energies.append(energy := float(covariance.trace()))
        level = sum(self._energies) / len(self._energies)
        is_pause = energy <= min(_LIVELY * min(self._energies), _FAINT * self._usual)
        if is_pause or energy < _SILENT * level + 1e-60:
            return None
        is_first = self._usual in (0, np.inf)
        self._usual = (
            level if is_first else self._usual + (energy - self._usual) * self._hop / _LONG
        )
        self._covariances.append(covariance / level)
        if len(self._covariances) == self._covariances.maxlen:
            is_sound = _distinct(np.sum(self._covariances, axis=0))
            self._sound_for = np.where(is_sound, self._sound_for + self._hop, 0)
        return level


def _distinct(covariance: RealArray) -> MaskArray:
    """The channels that are neither dead nor made of earlier ones."""
    powers, rest = covariance.diagonal(), covariance.copy()
    distinct = powers > _DEAD * powers.max()
    for m in np.flatnonzero(distinct):
        distinct[m] = rest[m, m] > _REPEATED * powers[m]
        if distinct[m]:
            rest -= np.outer(rest[m], rest[m]) / rest[m, m]
    return distinct
