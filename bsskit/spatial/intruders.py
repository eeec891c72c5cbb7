"""Sound that is neither a talker nor steady, such as music. It gets a class of its own.

A note stays in its bin, and a voice moves on. Without that cue, a note that sounds only during a
turn would become a part of that talker.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import RealArray
from ..core.grid import Grid
from ..core.observation import Observation
from .matrices import mean_power
from .points import Points

# Set on the intruders and meeting scenes.
_INTRUSIVE, _WEIGHT = 0.008, 40.0  # the share of the turns' power that calls for it; and for each
_FEWEST_PAUSES, _STEADY = 8, 2.0  # frames; and how far noise strays above its variance
_OFTEN, _SELDOM = 0.75, 0.9  # quantiles of the pauses: a fan may run in only a part of a block
_NOTE_SECONDS, _NEAR_HERTZ = 0.6, 160.0
_ANYWHERE, _TALKERS_TOO = 0.06, 0.02  # first weights


@dataclass(frozen=True, eq=False)
class Intruder:
    weight: float  # beside 1 for a talker in their turn
    ceiling: RealArray  # (bin, 1): the whitened power that it reaches in the pauses

    @classmethod
    def among(cls, points: Points, power: RealArray) -> "Intruder | None":
        """By the power (bin, frame) in the pauses that the background does not explain."""
        from scipy.ndimage import maximum_filter1d  # slow to import

        if points.activity is None or points.noise is None:
            return None
        is_pause = points.activity.max(axis=0) < 1
        if not _FEWEST_PAUSES <= is_pause.sum() < len(is_pause):
            return None
        excess = (power * (1 - _STEADY * points.noise).clip(0)).sum(axis=0)
        share = np.quantile(excess[is_pause], _OFTEN) / (excess[~is_pause].mean() + 1e-30)
        if share <= _INTRUSIVE:
            return None
        scales = power.mean(axis=1)
        peaks = scales * np.quantile(points.power[:, is_pause], _SELDOM, axis=1)
        ceiling = maximum_filter1d(peaks, round(_NEAR_HERTZ / points.spacing) | 1) / scales
        return cls(float(min(_WEIGHT * share, 1)), ceiling[:, None])

    def added_to(self, observation: Observation) -> Observation:
        """Its class comes after the talkers. The notes that it holds also count as background."""
        activity, background = observation.activity, observation.background
        assert activity is not None
        assert background is not None
        held = np.minimum(_held(mean_power(observation.mixture), observation.grid), self.ceiling)
        return replace(
            observation,
            activity=np.vstack([activity, np.full(activity.shape[1], self.weight)]),
            background=np.maximum(background, held),
        )


def first_weights(points: Points, n_talkers: int) -> RealArray:
    """(class, bin, frame), with the intruder last."""
    held = (_held(points.power, points.grid) / points.power).clip(max=1)
    return np.array([*[(1 - held) ** 2 + _TALKERS_TOO] * n_talkers, held + _ANYWHERE])


def _held(power: RealArray, grid: Grid) -> RealArray:
    from scipy.ndimage import median_filter  # slow to import

    hop = np.diff(grid.times).min(initial=_NOTE_SECONDS)
    return median_filter(power, (1, round(_NOTE_SECONDS / hop) | 1))
