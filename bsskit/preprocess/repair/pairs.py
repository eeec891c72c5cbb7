"""Two microphones' time-frequency bins, as a histogram of their phase and difference in level.

A sound from one place has its own spot there. A change of gain moves it along the levels, while a
talker who leans changes the phase too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import ComplexArray, IndexArray, MaskArray
from ...io.recording import Recording
from .levels import Singles, framing_for, spectra

STEP, _N_LEVELS, _N_PHASES = 1.5, 96, 8  # the histogram's cells: in dB, and their numbers
SHIFTS = np.arange(-20, 21)  # in steps: the gains that are tried
_LOW, _HIGH, _MOST_BINS, _FEWEST_BINS = 200.0, 4000.0, 76, 16  # Hz, and the bins between
_MOST_POINTS = 40_000_000  # 80 MB

# Set on podcasts with a turned knob, automatic gain and gates.
_BLUR, _STRAY = 2.0, 0.2  # the histogram's smoothing in steps, and its floor against its mean
_SPREAD = 40.0  # dB, over which the differences in level lie
_BY_PHASE = 0.9  # less draws all talkers to one difference in level, and 1 lets them stray
_ANY_PHASE = 0.5  # or the pauses would flee from the talkers, to levels at which nothing is
_ONSET = 8  # half steps in two frames: such a bin holds mostly direct sound


@dataclass(frozen=True, eq=False)
class Points:
    """A byte for each one's level and phase, so that a whole recording can be held."""

    levels: NDArray[np.uint8]  # (channel, bin, frame), in half steps
    phases: NDArray[np.uint8]  # in 256ths of a turn
    known: MaskArray  # (channel, frame)

    @classmethod
    def of(cls, recording: Recording, channels: IndexArray, known: MaskArray) -> "Points":
        frequencies = framing_for(recording.rate).frequencies(recording.rate)
        low, high = np.searchsorted(frequencies, [_LOW, min(_HIGH, 0.9 * frequencies[-1])])
        count = np.clip(_MOST_POINTS // known.size, _FEWEST_BINS, _MOST_BINS)
        bins = np.unique(np.linspace(low, high, count).astype(int))
        levels, phases = np.empty((2, len(known), len(bins), known.shape[1]), np.uint8)
        end = 0
        for block in spectra(recording, channels, high + 1):
            x, some = block[..., bins].swapaxes(1, 2), slice(end, end := end + block.shape[1])
            levels[..., some] = (160 + 40 / STEP * np.log10(abs(x) + 1e-9)).clip(0, 255)
            phases[..., some] = np.rint(np.angle(x) * (128 / np.pi)).astype(np.int16)
        return cls(levels, phases, known)

    def pair(self, m: int, k: int, its_gain: Singles) -> "Pair":
        """Channel m against channel k, less the gain of that."""
        levels = self.levels[[m, k]].astype(np.int16)
        halves = levels[0] - levels[1] + np.rint(2 / STEP * its_gain).astype(np.int16)
        return Pair(
            (self.phases[m] - self.phases[k] + 128 // _N_PHASES) // (256 // _N_PHASES),
            halves // 2 + _N_LEVELS // 2,
            (levels - np.roll(levels, 2, axis=2)).min(axis=0) > _ONSET,
            self.known[m] & self.known[k],
        )


@dataclass(frozen=True, eq=False)
class Pair:
    phases: NDArray[np.uint8]  # (bin, frame), as cells
    differences: NDArray[np.int16]  # likewise
    is_onset: MaskArray  # at both
    known: MaskArray  # the frames in which both work

    def scores(self, gain: Singles) -> Singles:
        """(frame, shift): the log likelihood of each gain, by the histogram of all less this."""
        from scipy.ndimage import gaussian_filter1d  # slow to import

        shifted = (np.arange(_N_LEVELS)[:, None] - SHIFTS).clip(0, _N_LEVELS - 1)
        tables = np.empty((len(self.phases), 2, _N_PHASES, _N_LEVELS), np.float32)
        for kind, chosen in enumerate([~self.is_onset & self.known, self.is_onset & self.known]):
            counts = self._counts(gain, chosen)
            usual = (chosen.sum() / len(chosen) + 1) / _N_PHASES * STEP / _SPREAD
            density = gaussian_filter1d(counts / usual, _BLUR) + _STRAY
            by_level = density.mean(axis=1, keepdims=True)
            tables[:, kind] = np.log(density + _ANY_PHASE * by_level) - _BY_PHASE * np.log(by_level)
        rows = self.is_onset * np.int16(_N_PHASES) + self.phases
        cells = rows * _N_LEVELS + self.differences.clip(0, _N_LEVELS - 1)
        scores = np.zeros((len(self.known), len(SHIFTS)), np.float32)
        for table, own in zip(tables, cells, strict=True):  # `take` is far faster than indexing
            scores += table.take(shifted, axis=2).reshape(-1, len(SHIFTS)).take(own, axis=0)
        scores[~self.known] = 0
        return scores * (_MOST_BINS / len(self.phases))

    def focus(self, gain: Singles) -> float:
        """How closely the onsets from each place lie together, wherever that is."""
        return float((self._spots(gain, self.known).imag ** 2).sum())

    def support(self, gain: Singles, changed: MaskArray, unchanged: MaskArray) -> float:
        """By how much more alike, as a cosine, the onsets of these frames are without the gain."""
        spots = map(self._spots, (gain, gain, 0 * gain), (unchanged, changed, changed))
        usual, evened, raw = (each / (np.linalg.norm(each) + 1e-30) for each in spots)
        # Coincident microphones and pan pots give all sources one phase, and only levels differ.
        return float(2 * np.vdot(usual.imag, (evened - raw).imag))

    def _spots(self, gain: Singles, frames: MaskArray) -> ComplexArray:
        """(bin, difference): the sum of the phases, in which noise cancels."""
        from scipy.ndimage import gaussian_filter1d  # slow to import

        turns = np.exp(2j * np.pi * np.arange(_N_PHASES) / _N_PHASES)
        counts = self._counts(gain, self.is_onset & frames & self.known)
        return gaussian_filter1d(turns @ counts, 1)

    def _counts(self, gain: Singles, chosen: MaskArray) -> IndexArray:
        """(bin, phase, difference)."""
        steps, counts = np.rint(gain / STEP).astype(np.int64), []
        for phases, differences, own in zip(self.phases, self.differences, chosen, strict=True):
            cells = phases.astype(np.int64) * _N_LEVELS + (differences - steps).clip(
                0, _N_LEVELS - 1
            )
            counts.append(np.bincount(cells[own], minlength=_N_PHASES * _N_LEVELS))
        return np.reshape(counts, (-1, _N_PHASES, _N_LEVELS))
