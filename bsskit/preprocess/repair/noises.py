"""A buzz or hiss: a floor at one microphone that lies far above those of the others."""

import numpy as np

from ...core.arrays import MaskArray
from .levels import Levels, frames_in, quantiles, remove_short_peaks, runs, summed

# In dB and seconds. These are not derived; tests/preprocess/test_channel_faults.py has their cases.
_NOISIER, _AUDIBLE = 20.0, 30.0  # over the others' floors, and under its own loud moments
_STEADY, _LONG = 3.0, 8.0  # without a dip; and in all, unless it is there all along


def steady_noises(levels: Levels, absent: MaskArray) -> MaskArray:
    """(channel, frame). Each floor is taken against that microphone's loud moments."""
    known = ~(absent | levels.is_silent)
    flags = np.zeros_like(known)
    loud = quantiles(levels.decibels, 0.95)[..., None]
    floors = remove_short_peaks(levels.floors, _STEADY)
    floors -= loud
    for m in range(len(known)):
        others = np.full_like(floors[m], -np.inf)
        for k in np.delete(np.arange(len(known)), m):
            np.maximum(others, floors[k], out=others, where=known[k])
        is_own = (floors[m] - others > _NOISIER) & np.isfinite(others)
        is_noisy = summed(floors[m] + loud[m], is_own) > summed(loud[m]) - _AUDIBLE
        for run in runs(is_noisy & known[m], 2 * _STEADY):
            flags[m, run] = run.stop - run.start > min(frames_in(_LONG), 0.9 * len(is_noisy))
    return flags
