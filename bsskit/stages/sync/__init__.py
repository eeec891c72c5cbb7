"""Sync: from recorders that each have their own rate, start and clock, to one recording.

It comes before `inspect`, to which a late channel would look as if it did not hear the room.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ...audio.clock import Clock, retimed
from ...audio.mishaps import Kind, Mishap
from ...audio.reading import side_by_side
from ...audio.recording import Recording
from ...core.arrays import RealArray
from ...core.errors import InputError, Warn
from .rates import at_true_rates
from .recorders import SHORTEST_SECONDS, find_clocks

_AROUND_A_JUMP = 0.06  # seconds: its time is known only to about a hop of 64 ms
_RAGGED = 1.0  # seconds by which files in step may differ, and still be cut to the shortest


def synchronise(recorders: Sequence[Recording], warn: Warn, *, sync: bool) -> Recording:
    """Leave recorders that are in step as they are, to the bit."""
    clocks, echoing, unheard = find_clocks(recorders) if sync else ({}, (), ())
    if unheard and (corrected := at_true_rates(recorders, unheard, warn)):
        recorders, (clocks, echoing, _) = corrected, find_clocks(corrected)
    first = recorders[0]
    is_ragged = np.ptp([recorder.seconds for recorder in recorders]) > _RAGGED
    has_one_rate = all(recorder.rate == first.rate for recorder in recorders)
    if has_one_rate and not (clocks or is_ragged):
        return replace(_joined(recorders, warn), echoing=echoing)
    if is_ragged and not clocks:  # then the shorter ones have left early
        longest = max(recorder.seconds for recorder in recorders)
        first = replace(first, n_samples=round(longest * first.rate))

    runs = [
        _Run(recorder, [channel for _, channel in group], clock)
        for r, recorder in enumerate(recorders)
        for clock, group in groupby(
            ((r, c) for c in range(recorder.n_channels)),
            lambda channel: clocks.get(channel, Clock()),
        )
    ]
    for run in runs:
        if account := run.account(first):
            warn(account)
    if clocks or not has_one_rate:
        _check_overlap(runs, first)
    aligned = Recording.survey(lambda: side_by_side([run.read(first) for run in runs]), first.rate)
    rows = [run for run in runs for _ in run.channels]
    holes = tuple(
        Mishap(Kind.UNRECORDED, m, *ends)
        for m, run in enumerate(rows)
        for ends in run.missing(first)
    )
    indices = _indices(recorders)
    return replace(aligned, indices=indices, time=first.time, echoing=echoing, mishaps=holes)


def _check_overlap(runs: list["_Run"], like: Recording) -> None:
    starts, ends = zip(*(run.clock.span(run.recorder.seconds) for run in runs), strict=True)
    if min(*ends, like.seconds) - max(*starts, 0) < min(SHORTEST_SECONDS, like.seconds / 2):
        raise InputError(
            "the recorders hardly ran at the same time: check that the files belong together"
        )


def _joined(recorders: Sequence[Recording], warn: Warn) -> Recording:
    first, *others = recorders
    if not others:
        return first
    joined = Recording.survey(
        lambda: side_by_side([iter(each.read()) for each in recorders]), first.rate
    )
    if any(recorder.n_samples != joined.n_samples for recorder in recorders):
        warn(f"the files differ in length, so all are cut to the shortest: {joined.seconds:.3f} s")
    return replace(joined, indices=_indices(recorders), time=first.time)


def _indices(recorders: Sequence[Recording]) -> tuple[int, ...]:
    return tuple(index for recorder in recorders for index in recorder.indices)


@dataclass(frozen=True, eq=False)
class _Run:
    """Neighbouring channels of a recorder that share a clock."""

    recorder: Recording
    channels: list[int]
    clock: Clock

    def read(self, like: Recording) -> Iterator[RealArray]:
        blocks = (block[self.channels] for block in self.recorder.centred())
        shape = len(self.channels), like.n_samples
        return retimed(blocks, self.clock, self.recorder.rate, like.rate, shape)

    def missing(self, like: Recording) -> list[tuple[int, int]]:
        """The ranges of samples that it did not record, or that lie around a jump."""
        start, end = self.clock.span(self.recorder.seconds)
        spans = [(0, start), (end, like.seconds)]
        for time, size in self.clock.jumps:
            # Sound that is off by a moment is still better than a prediction of it.
            margin = min(_AROUND_A_JUMP, abs(size))
            spans.append((time - margin, time + max(-size, 0) + margin))
        ranges = [(round(low * like.rate), round(high * like.rate)) for low, high in spans]
        return [(low, high) for low, high in ranges if high > low + 1]

    def account(self, like: Recording) -> str:
        clock, facts = self.clock, []
        if self.recorder.rate != like.rate:
            facts.append(f"a rate of {self.recorder.rate} Hz instead of {like.rate}")
        if abs(clock.offset) >= 5e-4:  # less would print as 0.000
            way = "late" if clock.offset > 0 else "early"
            facts.append(f"an offset of {abs(clock.offset):.3f} s ({way})")
        if clock.drift:
            facts.append(f"a drift of {clock.drift * 1e6:+.1f} ppm")
        for time, size in clock.jumps:
            what = "dropped" if size < 0 else "that the others dropped"
            count = round(abs(size) * self.recorder.rate)
            facts.append(f"{count} samples ({abs(size) * 1e3:.1f} ms) {what} at {time:.1f} s")
        numbers = ", ".join(str(self.recorder.indices[c] + 1) for c in self.channels)
        who = f"channels {numbers} were" if self.channels[1:] else f"channel {numbers} was"
        return f"{who} aligned with the others, for {' and '.join(facts)}" * bool(facts)
