"""Sound that is neither a talker nor steady, such as music. It gets a class of its own."""

import numpy as np

from ..core.arrays import RealArray
from .points import Points

# Set on the intruders and meeting scenes.
_INTRUSIVE, _WEIGHT = 0.008, 40.0  # the share of the turns' power that calls for it; and for each
_FEWEST_PAUSES, _STEADY = 8, 2.0  # frames; and how far noise strays above its variance
_LOUD_PAUSES = 0.75  # a quantile: a fan may run in only a part of a block
_NOTE_SECONDS, _ANYWHERE, _TALKERS_TOO = 0.6, 0.06, 0.02


def intrusion(points: Points, power: RealArray) -> float:
    """Its weight, by the power (bin, frame) in the pauses that the background does not explain."""
    if points.activity is None or points.noise is None:
        return 0.0
    is_pause = points.activity.max(axis=0) < 1
    if not _FEWEST_PAUSES <= is_pause.sum() < len(is_pause):
        return 0.0
    excess = (power * (1 - _STEADY * points.noise).clip(0)).sum(axis=0)
    share = np.quantile(excess[is_pause], _LOUD_PAUSES) / (excess[~is_pause].mean() + 1e-30)
    return float(min(_WEIGHT * share, 1)) if share > _INTRUSIVE else 0.0


def first_weights(points: Points, n_talkers: int) -> RealArray:
    """(class, bin, frame), with the intruder last. A note stays in its bin, and a voice moves on.

    A note that sounds only during a turn would otherwise become a part of that talker.
    """
    from scipy.ndimage import median_filter  # slow to import

    length = round(_NOTE_SECONDS / np.diff(points.grid.times).min()) | 1
    held = (median_filter(points.power, (1, length)) / points.power).clip(max=1)
    return np.array([*[(1 - held) ** 2 + _TALKERS_TOO] * n_talkers, held + _ANYWHERE])
