"""When a microphone hears nothing: it lies flat on a floor that is not the room's.

The room's floor is the one that it has while it hears something.
"""

import numpy as np

from ...core.arrays import MaskArray
from .levels import Levels, Singles, frames_in, opened, quantiles, runs

# In dB and seconds. These are not derived; tests/test_mishaps.py has their cases.
_HEARS, _FLAT = 9.0, 4.5  # above the floor, in the mean over the bands; noise alone has 3
_BELOW, _ABOVE = 6.0, 10.0  # the room's floor
_FAINT = 35.0  # under the loud moments, as the end of an echo is
_PAUSE = 2.0  # within which talk falls to the floor
_EDGE, _FEWEST_GAPS, _MOST_GAPS = 0.1, 4, 0.25  # before a gate's gap; their number, and their share


def absences(levels: Levels, unrecorded: MaskArray) -> MaskArray:
    """(channel, frame)."""
    rows = zip(levels.decibels, levels.floors, levels.lively, strict=True)
    heights = np.array([(own - floors)[lively].mean(axis=0) for own, floors, lively in rows])
    hears = (heights > _HEARS) & ~levels.is_silent
    is_loud = levels.broadband > quantiles(levels.broadband, 0.95)[:, None] - _FAINT
    absent = np.zeros_like(hears)
    below, above = np.swapaxes(
        [_off_the_floor(levels, m, own) for m, own in enumerate(hears)], 0, 1
    )
    for m in np.flatnonzero(hears.any(axis=1)).tolist():
        others_hear = np.delete(hears & is_loud, m, axis=0).any(axis=0)
        # A loud sound in the room lifts the others' floors too.
        hisses = runs(above[m] & ~np.delete(above, m, axis=0).all(axis=0), _PAUSE)
        gaps = runs((below[m] | levels.is_silent[m]) & ~unrecorded[m])
        if _is_gated(levels.broadband[m], [run for run in gaps if others_hear[run].any()]):
            continue
        for run in gaps + [run for run in hisses if run.stop - run.start > frames_in(_PAUSE)]:
            absent[m, run] |= np.quantile(heights[m, run], 0.95) < _FLAT and others_hear[run].any()
    return absent


def _off_the_floor(levels: Levels, m: int, hears: MaskArray) -> tuple[MaskArray, MaskArray]:
    """The frames in which most bands are far below the room's floor, and stay far above it."""
    if not hears.any():
        return hears, hears
    own, floors = (each[m, levels.lively[m]] for each in (levels.decibels, levels.floors))
    room = quantiles(opened(own, _PAUSE)[:, hears], 0.5)[:, None]
    return (own < room - _BELOW).mean(axis=0) > 2 / 3, (floors > room + _ABOVE).mean(axis=0) > 2 / 3


def _is_gated(course: Singles, gaps: list[slice]) -> bool:
    """A gate closes only when there is little to hear, so nothing is missing."""
    reach, is_open = frames_in(_EDGE), np.ones(len(course), np.bool_)
    inner = [run for run in gaps if reach < run.start and run.stop < len(course)]
    if len(inner) < _FEWEST_GAPS:
        return False
    for run in inner:
        is_open[run] = False
    before = [course[run.start - reach : run.start].max() for run in inner]
    is_quiet = np.quantile(before, 0.9) < np.median(course[is_open])
    return bool(is_quiet or (~is_open).mean() > _MOST_GAPS)
