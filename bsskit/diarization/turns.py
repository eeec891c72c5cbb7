"""Who spoke when, going by the levels of the separated tracks."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import IndexArray, MaskArray, RealArray
from ..io.naming import distinct
from ..io.recording import STRETCH_SAMPLES, sum_between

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


class Meter:
    """Notes the tracks' levels as their blocks pass, however long those are."""

    def __init__(self, rate: int) -> None:
        self.rate, self.n_samples = rate, 0
        self._powers: list[RealArray] = []
        self._left: RealArray | None = None

    def passing(self, blocks: Iterable[RealArray]) -> Iterator[RealArray]:
        """For blocks (source, track, sample), of which track 0 is the source."""
        for block in blocks:
            self.n_samples += block.shape[2]
            x = block[:, 0] if self._left is None else np.hstack([self._left, block[:, 0]])
            end = x.shape[1] // STRETCH_SAMPLES * STRETCH_SAMPLES
            self._powers.append(_variances(x[:, :end].reshape(len(x), -1, STRETCH_SAMPLES)))
            self._left = x[:, end:].copy()
            yield block

    def between(self, starts: IndexArray, ends: IndexArray) -> RealArray:
        """(source, span)."""
        assert self._left is not None
        last = [_variances(self._left[:, None])] if self._left.size else []
        powers = np.hstack(self._powers + last)
        edges = np.minimum(STRETCH_SAMPLES * (1 + np.arange(powers.shape[1])), self.n_samples)
        return np.array([sum_between(power, edges, starts, ends) for power in powers])


def find_turns(meter: Meter, order: IndexArray) -> list[Turn]:
    """Of the sources in this order, as they begin. They may overlap."""
    rate, seconds = meter.rate, meter.n_samples / meter.rate
    centres = (np.arange(int(np.ceil(seconds / _STEP))) + 0.5) * _STEP
    starts, ends = (np.round((centres + side * _SPAN / 2) * rate).astype(int) for side in (-1, 1))
    levels = np.array([_relative(power) for power in meter.between(starts, ends)[order]])
    floors = np.minimum(_ABOVE_THE_FLOOR * np.quantile(levels, 0.05, axis=1, keepdims=True), 0.25)
    is_speaking = levels > np.maximum(np.maximum(floors, _AUDIBLE), _CROSSTALK * levels.max(axis=0))
    turns = [
        Turn(source, round(start, 3), round(min(end, seconds), 3))
        for source, flags in enumerate(is_speaking)
        for start, end in _runs(flags)
    ]
    return sorted(turns, key=lambda turn: turn.start)


def merged(turns: Iterable[Turn]) -> list[Turn]:
    """Join each source's turns that touch or overlap, and drop those of no length."""
    joined: list[Turn] = []
    for turn in sorted(turn for turn in turns if turn.end > turn.start):
        if joined and joined[-1].source == turn.source and turn.start <= joined[-1].end:
            joined[-1] = joined[-1]._replace(end=max(turn.end, joined[-1].end))
        else:
            joined.append(turn)
    return sorted(joined, key=lambda turn: (turn.start, turn.end, turn.source))


def as_rttm(turns: Sequence[Turn], recording: str, names: Sequence[str]) -> str:
    """In milliseconds, at which scorers must still find no empty or overlapping turn."""
    file, *speakers = (re.sub(r"\s", "_", name) for name in [recording, *names])
    if len(set(speakers)) < len(speakers):
        speakers = distinct(speakers)
    rounded = merged(Turn(source, round(start, 3), round(end, 3)) for source, start, end in turns)
    return "".join(
        f"SPEAKER {file} 1 {start:.3f} {end - start:.3f} <NA> <NA> {speakers[source]} <NA> <NA>\n"
        for source, start, end in rounded
    )


def as_labels(turns: Sequence[Turn], names: Sequence[str]) -> str:
    """As Audacity imports them."""
    labels = [re.sub(r"\s", " ", name) for name in names]
    return "".join(f"{start:.6f}\t{end:.6f}\t{labels[source]}\n" for source, start, end in turns)


def _variances(stretches: RealArray) -> RealArray:
    squares = np.einsum("nst,nst->ns", stretches, stretches) / stretches.shape[2]
    return np.maximum(squares - stretches.mean(axis=2) ** 2, 0)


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
