"""Aligning recorders that each have their own rate, start and clock into one recording.

This comes before screening, to which a late channel would look as if it did not hear the room.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ...core.arrays import RealArray
from ...core.errors import InputError, channel_names, warn
from ...io.clock import Clock, retimed
from ...io.faults import ChannelFault, FaultKind
from ...io.reading import stack_streams
from ...io.recording import Recording
from .clocks import Pairs, correct_rates, find_clocks, share_sound
from .excerpts import SHORTEST_S, Excerpts
from .interleaving import SAME_LENGTH_S, find_start

_JUMP_MARGIN_S = 0.06  # a jump's time is known only to about a hop of 64 ms


def synchronise(excerpts: Excerpts, echoing: Pairs, *, sync: bool) -> Recording:
    """Put all on the first recorder's clock. Recorders in step stay as they are, to the bit."""
    recorders = excerpts.recorders
    clocks, distant, unheard = find_clocks(excerpts, echoing) if sync else ({}, (), ())
    if unheard and (corrected := correct_rates(recorders, unheard)):
        recorders = corrected
        clocks, distant, unheard = find_clocks(Excerpts(corrected), echoing)
    own = (clocks.get(channel, Clock()) for channel in range(len(excerpts.owners)))
    groups = [
        _Group(recorder, list(channels), clock)
        for recorder in recorders
        for clock, channels in groupby(range(recorder.n_channels), lambda _: next(own))
    ]
    starts, layout = _place_unheard(groups, [recorders[r] for r in unheard])
    target = recorders[0]  # whose rate, length and time reference the result has
    indices = tuple(index for recorder in recorders for index in recorder.indices)
    is_ragged = np.ptp([recorder.seconds for recorder in recorders]) > SAME_LENGTH_S
    has_one_rate = all(recorder.rate == target.rate for recorder in recorders)
    if has_one_rate and not (clocks or starts or is_ragged):
        return replace(_stack(recorders), indices=indices, time=target.time, distant=distant)
    for group in groups:
        group.warn_of_changes(target.rate)
    lags = (each.clock.lag(np.array([0, target.seconds])) for each in groups for _ in each.channels)
    offsets = tuple(float(max(ends, key=abs)) for ends in lags) if clocks else ()
    if clocks or not has_one_rate:
        _check_overlap([group for group in groups if group.recorder not in starts], target)
    if starts or (is_ragged and not clocks):
        groups, target = _on_common_timeline(groups, starts, target)

    aligned = Recording.scan(lambda: stack_streams([g.read(target) for g in groups]), target.rate)
    holes = tuple(
        ChannelFault(FaultKind.UNRECORDED, m, *ends)
        for m, group in enumerate(group for group in groups for _ in group.channels)
        for ends in group.missing(target)
    )
    aligned = replace(aligned, indices=indices, time=target.time, faults=holes)
    return replace(aligned, distant=distant, offsets_s=offsets, layout=layout)


def _place_unheard(
    groups: list["_Group"], unheard: list[Recording]
) -> tuple[dict[Recording, float], tuple[str, ...]]:
    """Find when each of the recorders that share no sound began. Warn of a move, or of a doubt.

    Returns:
        The starts that are not 0, and a line on each other recorder whose length calls for one.
    """
    placed = [(g.recorder, -g.clock.offset) for g in groups if g.recorder not in unheard]
    starts, lines = dict[Recording, float](), []
    for recorder in unheard:
        start, reason, is_doubtful = find_start(recorder, placed)
        for other in (each for each in starts if all(share_sound(each, [recorder]))):
            start, reason = starts[other], f"like {channel_names(other.indices)}"
        first, later = channel_names(placed[0][0].indices), start - placed[0][1]
        when = f"{abs(later):.2f} s {'after' if later > 0 else 'before'}" if later else "with"
        line = (
            f"{channel_names(recorder.indices)} shares no sound with {first}, and is laid to begin "
            f"{when} it, {reason}"
        )
        if later or is_doubtful:
            warn(line)
        elif reason:
            lines.append(line)
        placed.append((recorder, start))
        if start:
            starts[recorder] = start
    return starts, tuple(lines)


def _on_common_timeline(
    groups: list["_Group"], starts: dict[Recording, float], target: Recording
) -> tuple[list["_Group"], Recording]:
    """Put recorders at their starts, and extend the target to the first start and last end."""
    groups = [
        replace(g, clock=Clock(-starts[g.recorder])) if g.recorder in starts else g for g in groups
    ]
    spans = np.array([group.clock.span(group.recorder.seconds) for group in groups])
    start, end, time = float(spans.min()), float(spans.max()), target.time
    shift = round((start - spans[0, 0]) * target.rate)
    time = time and replace(time, samples=max(time.samples + shift, 0))
    target = replace(target, n_samples=round((end - start) * target.rate), time=time)
    return [replace(group, clock=group.clock.since(start)) for group in groups], target


def _check_overlap(groups: list["_Group"], target: Recording) -> None:
    starts, ends = zip(*(each.clock.span(each.recorder.seconds) for each in groups), strict=True)
    if min(*ends, target.seconds) - max(*starts, 0) < min(SHORTEST_S, target.seconds / 2):
        raise InputError(
            "the recorders hardly ran at the same time: check that the files belong together"
        )


def _stack(recorders: Sequence[Recording]) -> Recording:
    if len(recorders) == 1:
        return recorders[0]
    stacked = Recording.stacked(
        recorders, lambda: stack_streams([iter(each.read()) for each in recorders])
    )
    if any(recorder.n_samples != stacked.n_samples for recorder in recorders):
        warn(f"the files differ in length, so all are cut to the shortest: {stacked.seconds:.3f} s")
    return stacked


@dataclass(frozen=True, eq=False)
class _Group:
    """Neighbouring channels of a recorder that share a clock."""

    recorder: Recording
    channels: list[int]
    clock: Clock

    def read(self, target: Recording) -> Iterator[RealArray]:
        blocks = (block[self.channels] for block in self.recorder.centred())
        shape = len(self.channels), target.n_samples
        return retimed(blocks, self.clock, self.recorder.rate, target.rate, shape)

    def missing(self, target: Recording) -> list[tuple[int, int]]:
        """Return the ranges of samples that were not recorded, or that lie around a jump."""
        start, end = self.clock.span(self.recorder.seconds)
        spans = [(0, start), (end, target.seconds)]
        for time, size in self.clock.jumps:
            # Sound that is off by a moment is still better than a prediction of it.
            margin = min(_JUMP_MARGIN_S, abs(size))
            spans.append((time - margin, time + max(-size, 0) + margin))
        ranges = [(round(low * target.rate), round(high * target.rate)) for low, high in spans]
        return [(low, high) for low, high in ranges if high > low + 1]

    def warn_of_changes(self, rate: int) -> None:
        clock, facts = self.clock, []
        if self.recorder.rate != rate:
            facts.append(f"a rate of {self.recorder.rate} Hz instead of {rate}")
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
        if facts:
            warn(f"{who} {verb} aligned with the others, for {' and '.join(facts)}")
