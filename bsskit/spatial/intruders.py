"""Sound that is neither a talker nor steady, such as music. It gets a class of its own.

A note stays in its bin, and a voice moves on. Without that cue, a note that sounds only during a
turn would become a part of that talker.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import RealArray
from .points import Points, over_bins

# Set on the intruders and meeting scenes.
_INTRUSIVE, _WEIGHT = 0.008, 40.0  # the share of the turns' power that calls for it; and for each
_FEWEST_PAUSES, _STEADY = 8, 2.0  # frames; and how far noise strays above its variance
_OFTEN = 0.75  # a quantile of the pauses: a fan may run in only a part of a block
_NOTE_SECONDS = 0.6
_NEAR_BINS, _LEAST_KEPT = 7, 0.2  # of a talker's variance in a turn
_ANYWHERE, _TALKERS_TOO = 0.06, 0.02  # first weights


@dataclass(frozen=True, eq=False)
class Intruder:
    weight: float  # beside 1 for a talker in their turn

    @classmethod
    def among(cls, points: Points, power: RealArray) -> "Intruder | None":
        """By the power (bin, frame) in the pauses that the background does not explain."""
        if points.activity is None or points.noise is None:
            return None
        is_pause = points.activity.max(axis=0) < 1
        if not _FEWEST_PAUSES <= is_pause.sum() < len(is_pause):
            return None
        excess = (power * (1 - _STEADY * points.noise).clip(0)).sum(axis=0)
        share = np.quantile(excess[is_pause], _OFTEN) / (excess[~is_pause].mean() + 1e-30)
        return cls(float(min(_WEIGHT * share, 1))) if share > _INTRUSIVE else None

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


def first_weights(points: Points, n_talkers: int) -> RealArray:
    """(class, bin, frame), with the intruder last."""
    from scipy.ndimage import median_filter  # slow to import

    hop = np.diff(points.grid.times).min(initial=_NOTE_SECONDS)
    held = median_filter(points.power, (1, round(_NOTE_SECONDS / hop) | 1))
    held = (held / points.power).clip(max=1)
    return np.array([*[(1 - held) ** 2 + _TALKERS_TOO] * n_talkers, held + _ANYWHERE])
