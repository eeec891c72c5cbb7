"""Tracking each microphone's gain over time, against that of the most typical microphone.

A gain shows in the noise floor. So does a noise, so the floor gives only a first guess. That is
refined on the histograms of pairs of microphones, whose peaks a wrong gain blurs.

The thresholds are hand-set on podcasts with a turned knob, automatic gain and gates.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import SINGLE, MaskArray, RealArray, real_array
from ...core.parallel import for_each
from . import _gain_kernels as kernels
from .histograms import SHIFTS, STEP_DB, CompactSpectrogram, Observations, PairHistogram
from .levels import (
    HOP_S,
    LevelBound,
    Levels,
    frames_in,
    quantiles,
    remove_short_peaks,
)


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

    def track(
        self, spectrogram: CompactSpectrogram, levels: Levels, excluded: MaskArray
    ) -> RealArray:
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
        observations = Observations(spectrogram, usable)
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
            gains[m], supports[m] = self._simplify(gains[m], observations.pairs(m, gains))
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
        self, observations: Observations, guess: RealArray, channels: list[int], reference: int
    ) -> RealArray:
        """Alternate between the histograms, and these channels' likeliest gains by them."""
        from scipy.ndimage import uniform_filter1d  # slow to import

        gains = guess.copy()
        for _ in range(self.n_rounds):
            # Where the reference's own gain leaps, all the others must leap at once. One at a time
            # they cannot, as each is held by the rest. So the reference takes a turn too.
            for m in [*channels, reference] if len(channels) > 1 else channels:
                score = partial(PairHistogram.log_likelihoods, gain=gains[m])
                path = self._viterbi(np.sum(for_each(score, observations.pairs(m, gains)), axis=0))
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
        priors = -self.unusual_cost * (STEP_DB * abs(SHIFTS) - self.usual_db).clip(0)
        scores = real_array(log_likelihoods + priors.astype(np.float32), SINGLE)
        path = np.empty(len(scores), np.int64)
        kernels.viterbi(scores, self.step_cost, self.leap_cost, np.empty(scores.shape), path)
        return real_array(STEP_DB * SHIFTS[path])

    def _choose(
        self, observations: Observations, candidates: list[RealArray], reference: int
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

    def _simplify(self, gain: RealArray, pairs: list[PairHistogram]) -> tuple[RealArray, float]:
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
