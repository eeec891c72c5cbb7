"""Tracking each microphone's gain over time, against that of the most typical microphone.

A gain shows in the noise floor. So does a noise, so the floor gives only a first guess. That is
refined on histograms of the differences in phase and level between two microphones, as in DUET
(Yilmaz and Rickard 2004). A sound from one place has its own peak there. A change of gain moves the
peak along the levels, while a talker who leans changes the phase too.

The thresholds are hand-set on podcasts with a turned knob, automatic gain and gates.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import SINGLE, ComplexArray, IndexArray, MaskArray, RealArray, real_array
from ...io.recording import Recording
from . import _gain_kernels as kernels
from .levels import (
    HOP_S,
    LEVELS_STFT,
    MAX_PARTNERS,
    LevelBound,
    Levels,
    frames_in,
    quantiles,
    remove_short_peaks,
    stft_blocks,
)

_STEP_DB = 1.5  # the width of the histogram's cells
_N_LEVELS = 96
_N_PHASES = 8
_SHIFTS = np.arange(-20, 21)  # the gains that are tried, in steps
_LOW_HZ = 200.0
_HIGH_HZ = 4000.0
_MIN_BINS = 16
_MAX_BINS = 76
_MAX_OBSERVATIONS = 40_000_000  # 80 MB


@dataclass(frozen=True)
class GainTracker:
    """Finds gains that bring each place's sounds back to one level between two microphones."""

    change_db: float = 4.5  # from which a gain counts as changed, and a step as a leap
    steady_db: float = 3.0  # up to which a gain counts as unchanged
    changed_share: float = 0.02  # of the time, for which a gain must have changed
    changed_min_s: float = 1.0  # the least that this share comes to
    changed_max_s: float = 15.0  # and the most
    min_support: float = 0.12  # a noise or a talker reaches 0.06, and a gain mostly over 0.2
    min_joint_support: float = 0.15  # for several gains: turning heads reach 0.13, and gains 0.17
    knob_s: float = 20.0  # for which a turned knob stays
    knob_support_share: float = 0.75  # that a turned knob keeps without the briefer changes
    turn_s: float = 6.0  # within which a talker's turn ends
    focus_share: float = 0.85  # of the best focus, for a guess to replace the first
    simpler_factor: float = 3.0  # by which that guess must also move less
    step_cost: float = 3.0  # the log odds against a step between two frames
    leap_cost: float = 15.0  # the log odds against any leap
    # A wrong gain makes a peak of its own in the histogram, and is then as likely as the right one.
    usual_db: float = 12.0  # the most that a gain may be at no cost
    unusual_cost: float = 0.5  # the log odds against each dB beyond that, in each frame
    n_rounds: int = 2
    smoothing_frames: int = 9  # over which a gain that does not leap is averaged

    def track(self, recording: Recording, levels: Levels, excluded: MaskArray) -> RealArray:
        """Return the gains (channel, frame) in dB. A steady gain is 0 throughout."""
        usable = ~(excluded | levels.is_silent)
        floors = np.array([_floor_envelope(levels, m, own) for m, own in enumerate(usable)])
        reference = _most_typical(floors, usable)
        usable &= usable[reference]

        def guess(envelopes: RealArray) -> RealArray:
            gains = np.array(list(map(_centre, envelopes - envelopes[reference], usable)))
            return self._drop_small(gains, usable)

        if not (first := guess(floors)).any():
            return first
        observations = _Observations(recording, levels.channels, usable)
        # Where speech hides the floor, the floor follows the turns, so slower guesses are tried.
        guesses = first, guess(remove_short_peaks(floors, self.turn_s)), 0 * first
        changing = _changing(first)
        candidates = [self._refine(observations, each, changing, reference) for each in guesses]
        gains = self._choose(observations, candidates, reference)
        is_joint = len(changing := _changing(gains)) > 1
        if is_joint:  # they hold each other back, and settle slowly
            gains = self._refine(observations, gains, changing, reference)
        supports = np.zeros((len(gains), 1))
        for m in _changing(gains):
            gains[m], supports[m] = self._simplify(gains[m], list(observations.pairs(m, gains)))
        evened = levels.without_gains(gains)
        for m in _changing(gains):  # the channel must hear another, and be heard by it
            partners = levels.partners(m)
            bounds = (LevelBound().mutual(evened, m, k, usable[m] & usable[k]) for k in partners)
            if all(each is None for each in bounds):
                supports[m] = 0
        # Where one recorder changes its gain, the others are likely to.
        least = self.min_joint_support if is_joint else self.min_support
        return gains * (supports > self.min_support / 2) * (supports.max() > least)

    def _drop_small(self, gains: RealArray, usable: MaskArray) -> RealArray:
        """Set the gains to 0 that change too little, or too briefly."""
        share_s = self.changed_share * HOP_S * usable.shape[1]
        changed_s = HOP_S * ((abs(gains) > self.change_db) & usable).sum(axis=1, keepdims=True)
        return gains * (changed_s >= np.clip(share_s, self.changed_min_s, self.changed_max_s))

    def _refine(
        self, observations: "_Observations", guess: RealArray, channels: list[int], reference: int
    ) -> RealArray:
        """Alternate between the histograms, and these channels' likeliest gains by them."""
        from scipy.ndimage import uniform_filter1d  # slow to import

        gains = guess.copy()
        for _ in range(self.n_rounds):
            # Where the reference's own gain leaps, all the others must leap at once. One at a time
            # they cannot, as each is held by the rest. So the reference takes a turn too.
            for m in [*channels, reference] if len(channels) > 1 else channels:
                pairs = observations.pairs(m, gains)
                path = self._viterbi(np.sum([each.log_likelihoods(gains[m]) for each in pairs], 0))
                # The path's steps would be heard, but a gate's leaps must stay.
                steps = np.diff(path, prepend=path[0])
                leaps = np.cumsum(steps * (abs(steps) > self.change_db))
                smooth = leaps + uniform_filter1d(path - leaps, self.smoothing_frames)
                gains[m] = _centre(smooth, observations.usable[m])
            if gains[reference].any():
                gains = np.array(list(map(_centre, gains - gains[reference], observations.usable)))
            gains = self._drop_small(gains, observations.usable)
            channels = _changing(gains)
        return gains

    def _viterbi(self, log_likelihoods: RealArray) -> RealArray:
        """Return the likeliest path through (frame, shift), in dB."""
        costs = np.minimum(self.step_cost * abs(_SHIFTS[:, None] - _SHIFTS), self.leap_cost)
        priors = -self.unusual_cost * (_STEP_DB * abs(_SHIFTS) - self.usual_db).clip(0)
        scores = real_array(log_likelihoods + priors.astype(np.float32), SINGLE)
        origins, path = np.empty(scores.shape, np.int8), np.empty(len(scores), np.int64)
        kernels.viterbi(scores, real_array(costs), np.zeros((2, len(_SHIFTS))), origins, path)
        return real_array(_STEP_DB * _SHIFTS[path])

    def _choose(
        self, observations: "_Observations", candidates: list[RealArray], reference: int
    ) -> RealArray:
        """Take the first, unless another moves far less and does about as well as the best."""
        focus, steady = np.zeros(len(candidates)), np.zeros_like(candidates[0][0])
        for m in _changing(np.hstack(candidates)):
            pair = observations.pair(m, reference, steady)
            focus += np.array([pair.focus(each[m]) for each in candidates]) - pair.focus(steady)
        moves = np.array([abs(np.diff(each)).sum() for each in candidates])
        is_good = focus >= self.focus_share * focus.max()
        moves[1:] = np.where(is_good, self.simpler_factor * moves, np.inf)[1:]
        return candidates[int(moves.argmin())]

    def _simplify(self, gain: RealArray, pairs: list["_PairHistogram"]) -> tuple[RealArray, float]:
        """Return a gain, or just its lasting changes if they do about as well, and its support."""
        from scipy.ndimage import median_filter  # slow to import

        changed, unchanged = abs(gain) > self.change_db, abs(gain) < self.steady_db
        lasting = median_filter(gain, min(frames_in(self.knob_s), len(gain) // 2) | 1)
        support = max(pair.support(gain, changed, unchanged) for pair in pairs)
        kept = max(pair.support(lasting, changed, unchanged) for pair in pairs)
        return lasting if kept > self.knob_support_share * support else gain, support


def _changing(gains: RealArray) -> list[int]:
    return np.flatnonzero(gains.any(axis=1)).tolist()


def _most_typical(floors: RealArray, usable: MaskArray) -> int:
    """Of two equally typical channels take the steadier, and avoid one that is often unusable."""
    distances = [abs(floors - own).mean() + abs(own).mean() / len(floors) ** 2 for own in floors]
    return int(np.argmin(distances + 100 * (~usable).mean(axis=1)))


def _floor_envelope(levels: Levels, m: int, usable: MaskArray) -> RealArray:
    """Follow the bands that are nearest to their lowest floors, as speech lifts the others."""
    if not usable.any():
        return np.zeros(len(usable), np.float32)
    floors = levels.floors[m, levels.active_bands[m]]
    lifts = np.sort(floors - quantiles(floors[:, usable], 0.1)[:, None], axis=0)
    return _centre(lifts[len(lifts) // 5], usable)


def _centre(envelope: RealArray, usable: MaskArray) -> RealArray:
    """Subtract an envelope's median, and interpolate over the frames that are not usable."""
    if not len(frames := np.flatnonzero(usable)):
        return np.zeros(len(usable), np.float32)
    bridged = np.interp(np.arange(len(usable)), frames, envelope[frames])
    return (bridged - quantiles(envelope[frames], 0.5)).astype(np.float32)


class _Observations:
    """A spectrogram with a byte for each level and phase, so that a whole recording fits."""

    def __init__(self, recording: Recording, channels: IndexArray, usable: MaskArray) -> None:
        frequencies = LEVELS_STFT.framing(recording.rate).frequencies(recording.rate)
        low, high = np.searchsorted(frequencies, [_LOW_HZ, min(_HIGH_HZ, 0.9 * frequencies[-1])])
        n_bins = np.clip(_MAX_OBSERVATIONS // usable.size, _MIN_BINS, _MAX_BINS)
        bins = np.unique(np.linspace(low, high, n_bins).astype(int))
        self.usable, end = usable, 0
        # Both are (channel, bin, frame): in half steps, and in 256ths of a turn.
        self._levels, self._phases = np.empty((2, len(usable), len(bins), len(usable[0])), np.uint8)
        for block in stft_blocks(recording, channels, high + 1):
            x = block[..., bins].swapaxes(1, 2)
            start, end = end, end + x.shape[2]
            half_steps = 160 + 40 / _STEP_DB * np.log10(abs(x) + 1e-9)
            self._levels[..., start:end] = half_steps.clip(0, 255)
            self._phases[..., start:end] = np.rint(np.angle(x) * (128 / np.pi)).astype(np.int16)

    def pair(self, m: int, k: int, gain_of_k: RealArray) -> "_PairHistogram":
        levels = self._levels[[m, k]].astype(np.int16)
        half_steps = levels[0] - levels[1] + np.rint(2 / _STEP_DB * gain_of_k).astype(np.int16)
        rises = (levels - np.roll(levels, 2, axis=2)).min(axis=0)
        return _PairHistogram(
            (self._phases[m] - self._phases[k] + 128 // _N_PHASES) // (256 // _N_PHASES),
            half_steps // 2 + _N_LEVELS // 2,
            rises > _PairHistogram.onset_half_steps,
            self.usable[m] & self.usable[k],
        )

    def pairs(self, m: int, gains: RealArray) -> Iterator["_PairHistogram"]:
        """Pair channel m with the steadiest of the others."""
        others = [k for k in np.argsort(abs(gains).mean(axis=1), kind="stable") if k != m]
        return (self.pair(m, k, gains[k]) for k in others[:MAX_PARTNERS])


@dataclass(frozen=True, eq=False)
class _PairHistogram:
    """Two channels' differences in phase and level. A ``gain`` is the first one's, by frame."""

    phases: NDArray[np.uint8]  # (bin, frame), as the histogram's cells
    differences: NDArray[np.int16]  # likewise, in level
    is_onset: MaskArray  # at both channels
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

        tables = np.empty((len(self.phases), 2, _N_PHASES, _N_LEVELS), np.float32)
        for kind, chosen in enumerate([~self.is_onset & self.usable, self.is_onset & self.usable]):
            mean = (chosen.sum() / len(chosen) + 1) / _N_PHASES * _STEP_DB / self.spread_db
            density = gaussian_filter1d(self._counts(gain, chosen) / mean, self.blur_steps)
            density += self.floor_share
            by_level = density.mean(axis=1, keepdims=True)
            joint = np.log(density + self.any_phase_weight * by_level)
            tables[:, kind] = joint - self.phase_weight * np.log(by_level)
        # With the levels falling and their ends repeated, the shifts of each cell lie side by side.
        reach = _SHIFTS[-1]
        padded = np.pad(tables[..., ::-1], [(0, 0)] * 3 + [(reach, reach)], "edge")
        rows = self.is_onset * np.int64(_N_PHASES) + self.phases
        firsts = rows * padded.shape[3] + (_N_LEVELS - 1 - self.differences.clip(0, _N_LEVELS - 1))
        scores: RealArray = np.zeros((len(self.usable), len(_SHIFTS)), np.float32)
        kernels.add_windows(real_array(padded, SINGLE).reshape(len(padded), -1), firsts, scores)
        scores[~self.usable] = 0
        return scores * (_MAX_BINS / len(self.phases))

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
        counts = self._counts(gain, self.is_onset & frames & self.usable)
        return gaussian_filter1d(phasors @ counts, 1)

    def _counts(self, gain: RealArray, chosen: MaskArray) -> IndexArray:
        """Return the histogram (bin, phase, difference) of the chosen observations."""
        steps = np.rint(gain / _STEP_DB).astype(np.int64)
        counts = np.zeros((len(self.phases), _N_PHASES, _N_LEVELS), np.int64)
        kernels.count_cells(self.phases, self.differences, steps, chosen, counts)
        return counts
