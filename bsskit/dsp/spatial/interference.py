"""Sound that is neither a talker nor steady, such as music. It gets a class of its own.

A note stays in its bin, and a voice moves on. Without that cue, a note that sounds only during a
turn would become a part of that talker.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import MaskArray, RealArray
from ...core.grid import EVERY, Selection, speech_bins_or_all
from .matrices import pack
from .points import Points, over_bins

# Set on the intruders and meeting scenes.
_INTRUSIVE, _WEIGHT = 0.008, 40.0  # the share of the turns' power that calls for it; and for each
_FEWEST_PAUSES, _STEADY = 8, 2.0  # frames; and how far noise strays above its variance
_OFTEN = 0.75  # a quantile of the pauses: a fan may run in only a part of a block
_SEATED = 0.6  # a nearness to the talkers; music from one place reaches 0.5
_ECHO_SECONDS = 0.3
_MOST_BINS = 256  # that are compared
_NOTE_SECONDS = 0.6
_NEAR_BINS, _LEAST_KEPT = 7, 0.2  # of a talker's variance in a turn
_ANYWHERE, _TALKERS_TOO = 0.06, 0.02  # first weights


@dataclass(frozen=True, eq=False)
class InterferenceClass:
    weight: float  # beside 1 for a talker in their turn

    @classmethod
    def among(cls, points: Points, power: RealArray) -> "InterferenceClass | None":
        """By the power (bin, frame) in the pauses that the background does not explain."""
        from scipy.ndimage import maximum_filter1d  # slow to import

        if points.activity is None or points.noise is None:
            return None
        is_pause = points.activity.max(axis=0) < 1
        if not _FEWEST_PAUSES <= is_pause.sum() < len(is_pause):
            return None
        excess = (power * (1 - _STEADY * points.noise).clip(0)).sum(axis=0)
        shares = excess[is_pause] / (excess[~is_pause].mean() + 1e-30)
        if np.quantile(shares, _OFTEN) <= _INTRUSIVE:
            return None
        # What comes from a talker's seat is theirs, and so is its echo.
        hop = np.diff(points.grid.times).min()
        is_seated = _nearness_to_talkers(points, is_pause) > _SEATED
        shares *= ~maximum_filter1d(is_seated & is_pause, 2 * round(_ECHO_SECONDS / hop) + 1)[
            is_pause
        ]
        share = np.quantile(shares, _OFTEN)
        is_there = share > _INTRUSIVE and np.count_nonzero(shares > _INTRUSIVE) >= _FEWEST_PAUSES
        return cls(float(min(_WEIGHT * share, 1))) if is_there else None

    def added_to(self, activity: RealArray) -> RealArray:
        """Its class comes after the talkers."""
        return np.vstack([activity, np.full(activity.shape[1], self.weight)])

    def reclaimed(self, v: RealArray, sizes: RealArray, activity: RealArray) -> RealArray:
        """The variances, with what the talkers have taken from it given back.

        That is all outside their turns. Within them, it sounds as much as it does in the pauses.
        """
        n, power, is_pause = len(activity), v * sizes, activity.max(axis=0) < 1
        kept = activity[:, None]
        if _FEWEST_PAUSES <= is_pause.sum() < len(is_pause):
            expected, left, theirs = (
                over_bins(some.sum(axis=0).mean(axis=1, keepdims=True, where=frames), _NEAR_BINS)
                for some, frames in (
                    (power, is_pause),
                    (power[n:], ~is_pause),
                    (power[:n], ~is_pause),
                )
            )
            kept = kept * (1 - (expected - left) / (theirs + 1e-30)).clip(_LEAST_KEPT, 1)
        power[n] += (power[:n] * (1 - kept)).sum(axis=0)
        power[:n] *= kept
        return np.divide(power, sizes, out=power)


def _nearness_to_talkers(points: Points, is_pause: MaskArray) -> RealArray:
    """For each frame, how like a talker's its direction is: 1 in their turns, and 0 by chance."""
    assert points.activity is not None
    assert points.noise is not None
    bins = np.arange(len(points.power))[speech_bins_or_all(points.grid.frequencies)]
    bins = bins[:: 1 + len(bins) // _MOST_BINS]
    z, power = (
        points.values[:, bins].T / np.sqrt(points.power[bins].T[..., None]),
        points.power[bins].T,
    )
    directions = pack(z[..., None] * z[..., None, :].conj() - np.eye(z.shape[2]), 2**0.5)
    directions *= (_STEADY * points.noise[bins].T < 1 / 2)[..., None]
    # In a turn, only what outdoes the pauses, and is no held note, is surely the talker's.
    is_loud = power > _STEADY**2 * np.maximum(power[is_pause].mean(axis=0), _held(points, bins).T)
    is_speaking = points.activity == 1
    alone = is_speaking & (is_speaking.sum(axis=0) == 1)
    seats = np.einsum("nj,ji,jie->nie", alone, is_loud, directions, optimize=True).reshape(
        len(alone), -1
    )
    directions = directions.reshape(len(directions), -1)
    similarity = seats @ directions.T / (np.linalg.norm(directions, axis=1) + 1e-30)
    weights = alone * is_loud.sum(axis=1)
    usual = (similarity * weights).sum(axis=1) / (weights.sum(axis=1) + 1e-30)
    return (similarity / (usual[:, None] + 1e-30)).max(axis=0)


def first_weights(points: Points, n_talkers: int) -> RealArray:
    """(class, bin, frame), with the intruder last."""
    held = (_held(points, EVERY) / points.power).clip(max=1)
    return np.array([*[(1 - held) ** 2 + _TALKERS_TOO] * n_talkers, held + _ANYWHERE])


def _held(points: Points, bins: Selection) -> RealArray:
    """(bin, frame): the power that lasts as long as a note."""
    from scipy.ndimage import median_filter  # slow to import

    hop = np.diff(points.grid.times).min(initial=_NOTE_SECONDS)
    return median_filter(points.power[bins], (1, round(_NOTE_SECONDS / hop) | 1))
