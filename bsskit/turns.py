"""Who spoke when, going by the levels of the separated tracks."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .audio.recording import Recording
from .core.arrays import MaskArray, RealArray

# In seconds
_STEP, _SPAN = 0.02, 0.12
_SHORTEST_PAUSE, _SHORTEST_TURN = 0.5, 0.25

# Ratios of power
_WITHIN_SPEECH = 10**-1.6  # of a track's speaking level, as in ITU-T P.56
_AUDIBLE = 10**-2.2  # the same, for sound that belongs to a turn
_CROSSTALK = 10**-1.5  # of the liveliest other track, each against its speaking level
_ABOVE_THE_FLOOR = 4.0


class Turn(NamedTuple):
    source: int  # its index
    start: float  # in seconds
    end: float


def find_turns(tracks: Sequence[Recording]) -> list[Turn]:
    """In the order in which they begin. They may overlap."""
    rate, seconds = tracks[0].rate, tracks[0].seconds
    centres = (np.arange(int(np.ceil(seconds / _STEP))) + 0.5) * _STEP
    starts, ends = (np.round((centres + side * _SPAN / 2) * rate).astype(int) for side in (-1, 1))
    levels = np.array([_relative(track.activity_between(starts, ends)) for track in tracks])
    floors = np.minimum(_ABOVE_THE_FLOOR * np.quantile(levels, 0.05, axis=1, keepdims=True), 0.25)
    is_speaking = levels > np.maximum(np.maximum(floors, _AUDIBLE), _CROSSTALK * levels.max(axis=0))
    turns = [
        Turn(source, round(start, 3), round(min(end, seconds), 3))
        for source, flags in enumerate(is_speaking)
        for start, end in _runs(flags)
    ]
    return sorted(turns, key=lambda turn: turn.start)


def as_rttm(turns: Sequence[Turn], recording: str, speakers: Sequence[str]) -> str:
    name = re.sub(r"[^\w.+-]", "_", recording)  # spaces part the fields
    return "".join(
        f"SPEAKER {name} 1 {start:.3f} {end - start:.3f} <NA> <NA> {speakers[source]} <NA> <NA>\n"
        for source, start, end in turns
    )


def _relative(power: RealArray) -> RealArray:
    """To the mean over the time in which there is speech."""
    level = power.mean()
    for _ in range(10):
        level = power[power >= _WITHIN_SPEECH * level].mean()
    return power / (level + 1e-300)


def _runs(flags: MaskArray) -> list[tuple[float, float]]:
    edges = _STEP * np.flatnonzero(np.diff(flags, prepend=False, append=False))
    runs: list[tuple[float, float]] = []
    for start, end in edges.reshape(-1, 2).tolist():
        if runs and start - runs[-1][1] < _SHORTEST_PAUSE:
            start = runs.pop()[0]
        runs.append((start, end))
    return [(start, end) for start, end in runs if end - start >= _SHORTEST_TURN]
