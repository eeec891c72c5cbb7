"""Histograms of the differences in phase and level between two microphones.

As in DUET (Yilmaz and Rickard 2004), a sound from one place has its own peak there. A change of
gain moves the peak along the levels, while a talker who leans changes the phase too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import SINGLE, ComplexArray, MaskArray, RealArray, real_array
from ...io.recording import Recording
from . import _gain_kernels as kernels
from .levels import LEVELS_STFT, MAX_PARTNERS

STEP_DB = 1.5  # the width of the histogram's cells
_N_LEVELS = 96
_N_PHASES = 8
SHIFTS = np.arange(-20, 21)  # the gains that are tried, in steps
_N_SCORES = 48  # the shifts in whole lanes, as a partial one would stall the next frame's load
_LOW_HZ = 200.0
_HIGH_HZ = 4000.0
_MIN_BINS = 16
_MAX_BINS = 76
_MAX_OBSERVATIONS = 40_000_000  # 80 MB


class CompactSpectrogram:
    """A spectrogram with a byte for each level and phase, so that a whole recording fits."""

    def __init__(self, recording: Recording, n_channels: int) -> None:
        framing = LEVELS_STFT.framing(recording.rate)
        frequencies = framing.frequencies(recording.rate)
        n_frames = framing.n_frames(recording.n_samples)
        low, high = np.searchsorted(frequencies, [_LOW_HZ, min(_HIGH_HZ, 0.9 * frequencies[-1])])
        n_bins = np.clip(_MAX_OBSERVATIONS // (n_channels * n_frames), _MIN_BINS, _MAX_BINS)
        self._bins, self._n_done = np.unique(np.linspace(low, high, n_bins).astype(int)), 0
        # Both are (channel, bin, frame): in half steps, and in 256ths of a turn.
        self.levels, self.phases = np.empty((2, n_channels, len(self._bins), n_frames), np.uint8)

    def append(self, block: ComplexArray) -> None:
        """Take the next frames, as (channel, frame, bin)."""
        x = block[..., self._bins].swapaxes(1, 2)
        frames = slice(self._n_done, self._n_done + x.shape[2])
        self.levels[..., frames] = (160 + 40 / STEP_DB * np.log10(abs(x) + 1e-9)).clip(0, 255)
        self.phases[..., frames] = np.rint(np.angle(x) * (128 / np.pi)).astype(np.int16)
        self._n_done = frames.stop


@dataclass(frozen=True, eq=False)
class Observations:
    """The frames of a recording from which pairs of channels get their histograms."""

    spectrogram: CompactSpectrogram
    usable: MaskArray  # (channel, frame)

    def pair(self, m: int, k: int, gain_of_k: RealArray) -> "PairHistogram":
        levels = self.spectrogram.levels[[m, k]].astype(np.int16)
        half_steps = levels[0] - levels[1] + np.rint(2 / STEP_DB * gain_of_k).astype(np.int16)
        rises = np.minimum(*(levels - np.roll(levels, 2, axis=2)))
        turns = self.spectrogram.phases[m] - self.spectrogram.phases[k]
        phases = (turns + 128 // _N_PHASES) // (256 // _N_PHASES)
        return PairHistogram(
            phases + (rises > PairHistogram.onset_half_steps) * np.uint8(_N_PHASES),
            half_steps // 2 + _N_LEVELS // 2,
            self.usable[m] & self.usable[k],
        )

    def pairs(self, m: int, gains: RealArray) -> list["PairHistogram"]:
        """Pair channel m with the steadiest of the others."""
        others = [k for k in np.argsort(abs(gains).mean(axis=1), kind="stable") if k != m]
        return [self.pair(m, k, gains[k]) for k in others[:MAX_PARTNERS]]


@dataclass(frozen=True, eq=False)
class PairHistogram:
    """Two channels' differences in phase and level. A ``gain`` is the first one's, by frame."""

    rows: NDArray[np.uint8]  # (bin, frame): the cell of the phase, among later ones at an onset
    differences: NDArray[np.int16]  # (bin, frame): the cell of the level
    usable: MaskArray  # the frames in which both work
    onset_half_steps: int = 8  # a rise in two frames, after which a bin is mostly direct sound
    blur_steps: float = 2.0  # the histogram's smoothing
    floor_share: float = 0.2  # of the histogram's mean
    spread_db: float = 40.0  # over which the differences in level lie
    phase_weight: float = 0.9  # less draws all talkers to one difference in level; 1 lets it stray
    any_phase_weight: float = 0.5  # without it, pauses would flee to levels where no talker is

    def log_likelihoods(self, gain: RealArray) -> RealArray:
        """Score each (frame, shift) by the histogram from which the present gain is taken out."""
        from scipy.ndimage import gaussian_filter1d  # slow to import

        counts = self._counts(gain, self.usable).astype(np.float32)
        totals = counts.sum(axis=(2, 3), keepdims=True).mean(axis=0)
        counts /= (totals + 1) / _N_PHASES * STEP_DB / self.spread_db
        blur = gaussian_filter1d(np.eye(_N_LEVELS, dtype=np.float32), self.blur_steps)
        density = (counts.reshape(-1, _N_LEVELS) @ blur).reshape(counts.shape) + self.floor_share
        by_level = density.mean(axis=2, keepdims=True)
        tables = np.log(density + self.any_phase_weight * by_level)
        tables -= self.phase_weight * np.log(by_level)
        # With the levels falling and their ends repeated, the shifts of each cell lie side by side.
        reach = SHIFTS[-1]
        padded = np.pad(tables[..., ::-1], [(0, 0)] * 3 + [(reach, _N_SCORES - 1 - reach)], "edge")
        firsts = (_N_LEVELS - 1 - self.differences.clip(0, _N_LEVELS - 1)).astype(np.uint8)
        scores: RealArray = np.empty((len(self.usable), _N_SCORES), np.float32)
        by_row = real_array(padded, SINGLE).reshape(len(padded), 2 * _N_PHASES, -1)
        kernels.add_windows(by_row, self.rows, firsts, scores)
        scores[~self.usable] = 0
        return scores[:, : len(SHIFTS)] * (_MAX_BINS / len(self.rows))

    def focus(self, gain: RealArray) -> float:
        """Return how sharp the onsets' peaks are without the gain, wherever they lie."""
        return float((self._peaks(gain, self.usable).imag ** 2).sum())

    def support(self, gain: RealArray, changed: MaskArray, unchanged: MaskArray) -> float:
        """Return by how much removing the gain raises the cosine of these two sets of frames."""
        peaks = map(self._peaks, (gain, gain, 0 * gain), (unchanged, changed, changed))
        usual, evened, raw = (each / (np.linalg.norm(each) + 1e-30) for each in peaks)
        # Coincident microphones and pan pots give all sources one phase, and only levels differ.
        return float(2 * np.vdot(usual.imag, (evened - raw).imag))

    def _peaks(self, gain: RealArray, frames: MaskArray) -> ComplexArray:
        """Sum the onsets' phasors in each (bin, difference), so that noise cancels."""
        from scipy.ndimage import gaussian_filter1d  # slow to import

        phasors = np.exp(2j * np.pi * np.arange(_N_PHASES) / _N_PHASES)
        counts = self._counts(gain, frames & self.usable)[:, 1]
        return gaussian_filter1d(phasors @ counts, 1)

    def _counts(self, gain: RealArray, frames: MaskArray) -> NDArray[np.int32]:
        """Return the histogram (bin, is an onset, phase, difference) of these frames."""
        steps = np.rint(gain / STEP_DB).astype(np.int64)
        counts = np.zeros((len(self.rows), 2 * _N_PHASES, _N_LEVELS), np.int32)
        kernels.count_cells(self.rows, self.differences, steps, frames, counts)
        return counts.reshape(-1, 2, _N_PHASES, _N_LEVELS)
