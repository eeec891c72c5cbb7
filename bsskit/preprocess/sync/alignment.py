"""Sync: from recorders that each have their own rate, start and clock, to one recording.

It comes before `inspect`, to which a late channel would look as if it did not hear the room.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ...core.arrays import RealArray
from ...core.errors import InputError, warn
from ...core.wording import channel_names
from ...io.clock import Clock, retimed
from ...io.faults import ChannelFault, Kind
from ...io.reading import side_by_side
from ...io.recording import Recording
from .excerpts import SHORTEST_SECONDS, Excerpts
from .interleaving import RAGGED_S, start_of
from .rates import at_true_rates
from .recorders import Pairs, find_clocks, share_sound

_AROUND_A_JUMP = 0.06  # seconds: its time is known only to about a hop of 64 ms


def synchronise(excerpts: Excerpts, echoing: Pairs, *, sync: bool) -> Recording:
    """Leave recorders that are in step as they are, to the bit."""
    recorders = excerpts.recorders
    clocks, distant, unheard = find_clocks(excerpts, echoing) if sync else ({}, (), ())
    if unheard and (corrected := at_true_rates(recorders, unheard)):
        recorders = corrected
        clocks, distant, unheard = find_clocks(Excerpts(corrected), echoing)
    own = (clocks.get(channel, Clock()) for channel in range(len(excerpts.owners)))
    runs = [
        _Run(recorder, list(group), clock)
        for recorder in recorders
        for clock, group in groupby(range(recorder.n_channels), lambda _: next(own))
    ]
    like, (starts, layout) = recorders[0], _laid(runs, [recorders[r] for r in unheard])
    is_ragged = np.ptp([recorder.seconds for recorder in recorders]) > RAGGED_S
    has_one_rate = all(recorder.rate == like.rate for recorder in recorders)
    if has_one_rate and not (clocks or starts or is_ragged):
        return replace(_joined(recorders), distant=distant)
    for run in runs:
        if account := run.account(like):
            warn(account)
    lags = (run.clock.lag(np.array([0, like.seconds])) for run in runs for _ in run.channels)
    offsets = tuple(float(max(ends, key=abs)) for ends in lags) if clocks else ()
    if clocks or not has_one_rate:
        _check_overlap([run for run in runs if run.recorder not in starts], like)
    if starts or (is_ragged and not clocks):
        runs, like = _whole(runs, starts, like)

    aligned = Recording.scan(lambda: side_by_side([run.read(like) for run in runs]), like.rate)
    holes = tuple(
        ChannelFault(Kind.UNRECORDED, m, *ends)
        for m, run in enumerate(run for run in runs for _ in run.channels)
        for ends in run.missing(like)
    )
    found = replace(aligned, indices=_indices(recorders), time=like.time, faults=holes)
    return replace(found, distant=distant, offsets_s=offsets, layout=layout)


def _laid(
    runs: list["_Run"], loners: list[Recording]
) -> tuple[dict[Recording, float], tuple[str, ...]]:
    """Find when each of the recorders that share no sound began. Warn of a move, or of a doubt.

    Returns:
        The starts that are not 0, and a line on each other recorder whose length calls for one.
    """
    placed = [(run.recorder, -run.clock.offset) for run in runs if run.recorder not in loners]
    starts, lines = dict[Recording, float](), []
    for loner in loners:
        start, reason, is_doubtful = start_of(loner, placed)
        for other in (each for each in starts if all(share_sound(each, [loner]))):
            start, reason = starts[other], f"like {channel_names(other.indices)}"
        first, later = channel_names(placed[0][0].indices), start - placed[0][1]
        when = f"{abs(later):.2f} s {'after' if later > 0 else 'before'}" if later else "with"
        line = (
            f"{channel_names(loner.indices)} shares no sound with {first}, and is laid to begin "
            f"{when} it, {reason}"
        )
        if later or is_doubtful:
            warn(line)
        elif reason:
            lines.append(line)
        placed.append((loner, start))
        starts |= {loner: start} if start else {}
    return starts, tuple(lines)


def _whole(
    runs: list["_Run"], starts: dict[Recording, float], like: Recording
) -> tuple[list["_Run"], Recording]:
    """Put these recorders at their starts, on a time from the earliest start to the latest end."""
    runs = [
        replace(run, clock=Clock(-starts[run.recorder])) if run.recorder in starts else run
        for run in runs
    ]
    spans = np.array([run.clock.span(run.recorder.seconds) for run in runs])
    start, end, time = float(spans.min()), float(spans.max()), like.time
    shift = round((start - spans[0, 0]) * like.rate)
    time = time and replace(time, samples=max(time.samples + shift, 0))
    like = replace(like, n_samples=round((end - start) * like.rate), time=time)
    return [replace(run, clock=run.clock.since(start)) for run in runs], like


def _check_overlap(runs: list["_Run"], like: Recording) -> None:
    starts, ends = zip(*(run.clock.span(run.recorder.seconds) for run in runs), strict=True)
    if min(*ends, like.seconds) - max(*starts, 0) < min(SHORTEST_SECONDS, like.seconds / 2):
        raise InputError(
            "the recorders hardly ran at the same time: check that the files belong together"
        )


def _joined(recorders: Sequence[Recording]) -> Recording:
    first, *others = recorders
    if not others:
        return first
    joined = Recording.scan(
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
        who = channel_names([self.recorder.indices[c] for c in self.channels])
        verb = "were" if ", " in who else "was"
        return f"{who} {verb} aligned with the others, for {' and '.join(facts)}" * bool(facts)
