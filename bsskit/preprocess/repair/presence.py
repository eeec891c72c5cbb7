"""When a microphone hears nothing: it lies flat on a floor that is not the room's.

The room's floor is the one that it has while it hears something. Meanwhile there must be sound at a
microphone whose sound it hears at other times.
"""

import numpy as np

from ...core.arrays import MaskArray
from .levels import Levels, Singles, dilate, frames_in, quantiles, remove_short_peaks, runs
from .onsets import most_lead, partners

# In dB and seconds. These are not derived; tests/preprocess/test_channel_faults.py has their cases.
_HEARS, _FLAT = 9.0, 4.5  # above the floor, in the mean over the bands; noise alone has 3
_BELOW, _ABOVE = 6.0, 10.0  # the room's floor
_FAINT = 35.0  # under the loud moments, as the end of an echo is
_ENDS = 0.6  # in which one channel's sound may just begin or end before another's
_FLIGHT = 0.1  # 34 m
_PAUSE = 2.0  # within which talk falls to the floor
_EDGE, _FEWEST_GAPS, _MOST_GAPS = 0.1, 4, 0.25  # before a gate's gap; their number, and their share


def absences(levels: Levels, unrecorded: MaskArray) -> MaskArray:
    """(channel, frame)."""
    rows = zip(levels.decibels, levels.floors, levels.lively, strict=True)
    heights = np.array([(own - floors)[lively].mean(axis=0) for own, floors, lively in rows])
    hears = (heights > _HEARS) & ~levels.is_silent
    is_loud = levels.broadband > quantiles(levels.broadband, 0.95)[:, None] - _FAINT
    absent, n_frames = np.zeros_like(hears), hears.shape[1]
    for m in np.flatnonzero(hears.any(axis=1)).tolist():
        gaps, hisses = (
            [run for run in some if np.quantile(heights[m, run], 0.95) < _FLAT]
            for some in _off_the_floor(levels, m, hears[m], unrecorded[m])
        )
        works, missed = ~(unrecorded[m] | _flags(gaps + hisses, n_frames)), []
        # At a gap's edges, the sound may still be on its way between the microphones.
        is_inner = levels.is_silent[m] | ~dilate(works, _FLIGHT)
        for k in partners(m, len(hears)) if gaps or hisses else []:
            if (bounds := most_lead(levels, k, m, works)) is not None:
                leads, sounds = levels.decibels[k] - levels.decibels[m], hears[k] & is_loud[k]
                lacks, exceeds = (np.median(x - bounds, axis=0) > _BELOW for x in (leads, -leads))
                missed += [run for run in gaps if (sounds & lacks & is_inner)[run].any()]
                # A steady sound in the room would be loud at the other too.
                missed += [run for run in hisses if sounds[run].any() and exceeds[run].any()]
        flags = _flags(missed, n_frames)
        absent[m] = flags & (not _is_gated(levels.broadband[m], runs(flags)))
    return absent


def _flags(some: list[slice], n_frames: int) -> MaskArray:
    flags = np.zeros(n_frames, np.bool_)
    for run in some:
        flags[run] = True
    return flags


def _off_the_floor(
    levels: Levels, m: int, hears: MaskArray, unrecorded: MaskArray
) -> tuple[list[slice], list[slice]]:
    """The runs in which most bands are far below the room's floor, and stay far above it."""
    own, floors = (each[m, levels.lively[m]] for each in (levels.decibels, levels.floors))
    room = quantiles(remove_short_peaks(own, _PAUSE)[:, hears], 0.5)[:, None]
    is_below = ((own < room - _BELOW).mean(axis=0) > 2 / 3) | levels.is_silent[m]
    is_above, margin = (floors > room + _ABOVE).mean(axis=0) > 2 / 3, frames_in(_ENDS)
    return (
        [
            run
            for run in runs(is_below & ~unrecorded)
            if margin < run.stop and run.start < len(hears) - margin
        ],
        [run for run in runs(is_above) if run.stop - run.start > frames_in(_PAUSE)],
    )


def _is_gated(envelope: Singles, gaps: list[slice]) -> bool:
    """A gate closes only when there is little to hear, so nothing is missing."""
    reach = frames_in(_EDGE)
    inner = [run for run in gaps if reach < run.start and run.stop < len(envelope)]
    if len(inner) < _FEWEST_GAPS:
        return False
    is_open = ~_flags(inner, len(envelope))
    before = [envelope[run.start - reach : run.start].max() for run in inner]
    is_quiet = np.quantile(before, 0.9) < np.median(envelope[is_open])
    return bool(is_quiet or (~is_open).mean() > _MOST_GAPS)
