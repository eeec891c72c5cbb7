"""The bound that one microphone's level sets on another's.

Whatever sounds in the room reaches both. By how much it may be louder at one shows where a sound
begins at both.
"""

import numpy as np

from ...core.arrays import MaskArray
from .levels import Levels, Singles, quantiles, runs, thinned

# In dB. These are not derived; tests/preprocess/test_channel_faults.py has their cases.
_RISE, _STEEP, _LOUD = 6.0, 12.0, 12.0  # over two frames; and under a band's loud moments
_FEWEST, _MOSTLY = 8, 0.6  # onsets that tell anything, and their share that another must hear
_APART = 0.1  # seconds between two onsets
MOST_PARTNERS = 3  # that a microphone is compared to


def partners(m: int, n_channels: int) -> list[int]:
    return np.roll(range(n_channels), -m)[1 : 1 + MOST_PARTNERS].tolist()


def mutual_lead(levels: Levels, m: int, k: int, both: MaskArray) -> Singles | None:
    """If each hears the other. A source that is seldom heard may be as near to m as one is to k."""
    there, back = most_lead(levels, m, k, both), most_lead(levels, k, m, both)
    return None if there is None or back is None else np.maximum(there, back)


def most_lead(levels: Levels, m: int, k: int, both: MaskArray) -> Singles | None:
    """(band, 1): by how much a sound of the room may be louder at m than at k.

    There is no such bound if k does not hear what is loud at m. ``both`` work in these frames.
    """
    if not len(frames := thinned(np.flatnonzero(both & np.roll(both, 2)))):
        return None
    own, other = (levels.decibels[n][:, frames] for n in (m, k))
    own_rise = own - levels.decibels[m][:, frames - 2]
    rise = other - levels.decibels[k][:, frames - 2]
    is_plain = (own_rise > _STEEP) & (own > quantiles(own, 0.95)[:, None] - _LOUD)
    is_onset = np.minimum(own_rise, rise) > _RISE
    bands = np.flatnonzero(is_onset.sum(axis=1) >= _FEWEST)
    # A few may begin together by chance.
    n_shared = len(runs((is_onset & is_plain).any(axis=0), _APART))
    is_heard = (is_onset & is_plain).sum() > _MOSTLY * is_plain.sum() and n_shared >= _FEWEST
    if len(bands) <= len(own) / 2 or not is_heard:
        return None
    seen = [quantiles((own - other)[band, is_onset[band]], 0.95) for band in bands]
    # In a band where the other is noisy, only its own talker's onsets are seen.
    bounds = np.full(len(own), np.quantile(seen, 0.8), np.float32)
    bounds[bands] = np.maximum(bounds[bands], seen)
    return bounds[:, None]
