"""Laying files that share no sound: by their time references, or so that the turns interleave."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...core.arrays import MaskArray
from ...io.recording import Recording

RAGGED_S = 1.0  # by which files that ran together may differ in length
_STEP_S = 0.25  # about a syllable
_SPEECH = 10**-2.5  # of the power of a recording's loud steps
_LEAST_SPEECH_S = 5.0
_PRECISION_S = 1.5  # of the best start, as turns have gaps and overlaps
_COLLIDING = 0.6  # of the overlap that chance would give
_CLEARLY, _CLEARLY_S = 0.1, 1.5  # of that, and in seconds: by how much any other start is worse


class Start(NamedTuple):
    seconds: float
    reason: str  # empty if there is nothing to tell
    is_doubtful: bool = False


def speaking(parts: Sequence[Recording]) -> MaskArray:
    """For each quarter second of files that follow each other."""
    steps = [np.arange(0, each.seconds + 1e-9, _STEP_S) * each.rate for each in parts]
    edges = [np.rint(each).astype(np.int64) for each in steps]
    powers = np.concatenate(
        [each.activity_between(at[:-1], at[1:]) for each, at in zip(parts, edges, strict=True)]
    )
    return powers > _SPEECH * np.quantile(powers, 0.98) if len(powers) else powers > 0


def start_of(loner: Recording, placed: Sequence[tuple[Recording, float]]) -> Start:
    """When a recorder began, given those that it shares no sound with, and when they began."""
    first, first_start = placed[0]
    usual = {"begin": first_start, "end": first_start + first.seconds - loner.seconds}
    is_ragged = abs(first.seconds - loner.seconds) > RAGGED_S
    timed = _by_time_references(loner, first, first_start)
    if timed is None and not is_ragged:
        return Start(first_start, "")
    turns = _Turns(loner, placed)
    fitting = turns.best_start()
    if timed is not None and (fitting is None or abs(timed - fitting) < _PRECISION_S):
        return Start(timed, "by its time reference" * (is_ragged or timed != first_start))
    if fitting is None:
        advice = "for lack of a clue: if it began later, put silence before it"
        return Start(first_start, advice, is_doubtful=not turns.allow(first_start))
    for ends, start in usual.items():
        if abs(start - fitting) <= _PRECISION_S:
            return Start(start, f"where the turns interleave and the files {ends} together")
    return Start(fitting, "where the turns interleave, which is right to about a second")


def _by_time_references(loner: Recording, first: Recording, first_start: float) -> float | None:
    """Unless they say that the two hardly ran together: then the clocks were never set."""
    if not (loner.time and first.time):
        return None
    later = loner.time.samples / loner.rate - first.time.samples / first.rate
    shared = min(later + loner.seconds, first.seconds) - max(later, 0)
    return first_start + later if shared > min(loner.seconds, first.seconds) / 2 else None


class _Turns:
    """How one recorder's speech overlaps with that of the others, for each start."""

    def __init__(self, loner: Recording, placed: Sequence[tuple[Recording, float]]) -> None:
        own, earliest = speaking([loner]), min(start for _, start in placed)
        rows = [np.pad(speaking([x]), (round((at - earliest) / _STEP_S), 0)) for x, at in placed]
        others = np.zeros(max(map(len, rows)), np.bool_)
        for row in rows:
            others[: len(row)] |= row
        lags, size = np.arange(-len(own), len(others)), len(own) + len(others)
        spectrum = scipy.fft.rfft(others, size) * scipy.fft.rfft(own, size).conj()
        spans = np.maximum(lags + len(own), len(others)) - np.minimum(lags, 0)
        self._starts = earliest + _STEP_S * lags
        self._overlaps = _STEP_S * np.rint(scipy.fft.irfft(spectrum, size))[lags]
        # Each second of overlap leaves one of silence elsewhere, and so does each that is added.
        self._costs = self._overlaps + _STEP_S * spans / 2
        self._by_chance = _STEP_S * own.sum() * others.sum() / max(len(own), len(others))
        self._are_enough = _STEP_S * min(own.sum(), others.sum()) >= _LEAST_SPEECH_S

    def allow(self, start: float) -> bool:
        """Whether the turns interleave then about as well as they can, or are too few to tell."""
        n = abs(self._starts - start).argmin()
        is_best = self._costs[n] < self._costs.min() + _CLEARLY_S
        collide = self._overlaps[n] > _COLLIDING * self._by_chance
        return bool(not self._are_enough or (is_best and not collide))

    def best_start(self) -> float | None:
        """That which leaves the least time in which both speak or nobody does, if it is clear."""
        starts, least = self._starts, self._costs.min()
        best = float(starts[int(np.median(np.flatnonzero(self._costs == least)))])
        margin = self._costs[abs(starts - best) > _PRECISION_S].min(initial=np.inf) - least
        is_clear = margin >= max(_CLEARLY_S, _CLEARLY * self._by_chance)
        return best if self._are_enough and is_clear and self.allow(best) else None
