"""Which channels share a clock, and how the others' clocks run."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...core.parallel import for_each
from ...io.clock import Clock
from ...io.recording import Recording
from .cross_phases import LONGEST_FLIGHT, spectra
from .excerpts import Excerpts, can_be_compared
from .timing import are_in_step, find_clock

_MOST_LEADERS = 3  # that are tried, should a channel hear nothing that the others do
_LIVELY = 0.3  # of the greatest liveliness, for a channel to be tried early
_DISTANT = 0.5  # the level of a microphone that is over 10 m further from all sound, at most

Pairs = Collection[frozenset[int]]  # of channels, by their indices


class Timing(NamedTuple):
    clocks: dict[int, Clock]  # of the channels that differ from most of the first recorder's
    distant: tuple[int, ...]  # the indices of channels that are in step, but hear each other late
    unheard: tuple[int, ...]  # the recorders that share no sound with the leading one


def find_clocks(excerpts: Excerpts, echoing: Pairs) -> Timing:
    """An echo tells nothing of a clock, so the pairs that have one are not compared."""
    if not excerpts.can_be_compared:
        return Timing({}, (), ())
    comparison, owners = _Comparison(excerpts, echoing), excerpts.owners
    for leader in comparison.leaders():
        if len(clocks := comparison.against(leader)) > 1:
            break
    first = owners[min(clocks)]  # that hears the others
    usual = Counter(clock for c, clock in clocks.items() if owners[c] == first)
    if (most := max(usual, key=lambda clock: (usual[clock], clock == Clock()))) != Clock():
        clocks = comparison.against(min(each for each in clocks if clocks[each] == most))
    # A channel that hears nothing moves with its recorder's others.
    for c, owner in enumerate(owners):
        if mates := [clock for other, clock in clocks.items() if owners[other] == owner != first]:
            clocks.setdefault(c, mates[0])
    heard = {*clocks, *(excerpts.indices.index(index) for pair in echoing for index in pair)}
    return Timing(
        {each: clock for each, clock in clocks.items() if clock != Clock()},
        tuple(excerpts.indices[c] for c in comparison.distant),
        tuple(sorted(set(owners) - {owners[c] for c in heard})),
    )


def share_sound(first: Recording, others: Sequence[Recording]) -> list[bool]:
    """Whether each of the others heard what the first did. If too short to tell, it is as long."""
    judged, sharing = list(filter(can_be_compared, [first, *others])), set()
    if first in judged and judged[1:]:
        clocks = _Comparison(excerpts := Excerpts(judged)).against(int(first.liveliness.argmax()))
        sharing = {judged[excerpts.owners[c]] for c in clocks}
    return [
        each in sharing if {first, each} <= {*judged} else 0.5 < each.seconds / first.seconds < 2
        for each in others
    ]


class _Comparison:
    """Compares channels: quickly by some segments, and if need be by the whole of them."""

    def __init__(self, excerpts: Excerpts, skipped: Pairs = ()) -> None:
        self.distant: set[int] = set()
        self._excerpts, self._skipped, segments = excerpts, skipped, excerpts.segments
        self._liveliness = np.concatenate([each.liveliness for each in excerpts.recorders])
        self._levels = np.concatenate([each.levels for each in excerpts.recorders])
        self._spectra = lru_cache(4)(lambda channel: spectra(segments[channel]))

    def leaders(self) -> list[int]:
        """In their order, but those first whose level comes and goes."""
        order = np.argsort(self._liveliness < _LIVELY * self._liveliness.max(), kind="stable")
        return order[: min(_MOST_LEADERS, len(order) - 1)].tolist()

    def against(self, leader: int) -> dict[int, Clock]:
        """Return the clock of each channel that hears what the leader does."""
        owners, indices, whole = self._excerpts.owners, self._excerpts.indices, self._excerpts.whole
        clocks, others = {leader: Clock()}, [c for c in range(len(owners)) if c != leader]
        others = [c for c in others if {indices[c], indices[leader]} not in self._skipped]
        # Most channels are in step with the leader, so those comparisons run side by side.
        found = for_each(partial(self._are_in_step, leader), others)
        for channel, follows_the_leader in zip(others, found, strict=True):
            # Channels of one recorder must keep their phases, so they take one clock if they can.
            mates = {clocks[c]: c for c in reversed(clocks) if owners[c] == owners[channel]}
            for other in dict.fromkeys([*mates.values(), leader]):
                if follows_the_leader if other == leader else self._are_in_step(other, channel):
                    clocks[channel] = clocks[other]
                    break
            else:
                if clock := find_clock(whole(leader), whole(channel)):
                    is_travel = self._is_travel(clock, leader, channel)
                    clocks[channel] = Clock() if is_travel else clock
                    self.distant |= {leader, channel} if is_travel else set()
        return clocks

    def _is_travel(self, clock: Clock, leader: int, channel: int) -> bool:
        """Whether a channel is only as late and as faint as a distant microphone would be."""
        recorders, owners = self._excerpts.recorders, self._excerpts.owners
        longer = recorders[owners[leader]].seconds - recorders[owners[channel]].seconds
        if clock.is_doubtful and abs(longer) < LONGEST_FLIGHT:  # as the two ran together
            return True
        early, late = (leader, channel) if clock.offset > 0 else (channel, leader)
        is_faint = self._levels[late] < _DISTANT * self._levels[early]
        is_steady = not (clock.drift or clock.jumps)
        return bool(is_steady and is_faint and 0 < abs(clock.offset) < LONGEST_FLIGHT)

    def _are_in_step(self, one: int, other: int) -> bool:
        return are_in_step(self._spectra(one), self._spectra(other), self._excerpts.times)
