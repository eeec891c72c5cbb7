"""Which channels share a clock, and how the others' clocks run."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import soxr

from ...audio.clock import Clock, resampled
from ...audio.recording import Recording
from ...core.arrays import RealArray
from ...core.parallel import for_each
from .cross_phases import LONGEST_FLIGHT, RATE, Samples, spectra
from .timing import are_in_step, find_clock, segments_between

SHORTEST_SECONDS = 2.0  # three segments, the fewest that confirm a lag
_LOWEST_RATE = RATE / 4  # which leaves a quarter of the band that is compared
_MOST_LEADERS = 3  # that are tried, should a channel hear nothing that the others do
_LIVELY = 0.3  # of the greatest liveliness, for a channel to be tried early
_DISTANT = 0.5  # the level of a microphone that is over 10 m further from all sound, at most
_AT_ONCE = 8  # segments that are held at their own rate: 3 MB a channel at 48 kHz

Channel = tuple[int, int]  # a recorder, and a channel of it


class Timing(NamedTuple):
    clocks: dict[Channel, Clock]  # those that differ from most of the first recorder's
    echoing: tuple[int, ...]  # the indices of channels that are in step, but hear each other late
    unheard: tuple[int, ...]  # the recorders that share no sound with the leading one


def find_clocks(recorders: Sequence[Recording]) -> Timing:
    seconds, rate = min(each.seconds for each in recorders), min(each.rate for each in recorders)
    if (
        seconds < SHORTEST_SECONDS
        or rate < _LOWEST_RATE
        or sum(r.n_channels for r in recorders) < 2
    ):
        return Timing({}, (), ())
    comparison = _Comparison(recorders, seconds)
    for leader in comparison.leaders():
        if len(clocks := comparison.against(leader)) > 1:
            break
    first = min(r for r, _ in clocks)  # that hears the others
    usual = Counter(clock for (r, _), clock in clocks.items() if r == first)
    if (most := max(usual, key=lambda clock: (usual[clock], clock == Clock()))) != Clock():
        clocks = comparison.against(min(each for each in clocks if clocks[each] == most))
    # A channel that hears nothing moves with its recorder's others.
    for r, c in comparison.channels:
        if mates := [clock for (other, _), clock in clocks.items() if other == r != first]:
            clocks.setdefault((r, c), mates[0])
    echoing = tuple(recorders[r].indices[c] for r, c in comparison.echoing)
    unheard = tuple(sorted(set(range(len(recorders))) - {r for r, _ in clocks}))
    return Timing(
        {each: clock for each, clock in clocks.items() if clock != Clock()}, echoing, unheard
    )


def share_sound(first: Recording, others: Sequence[Recording]) -> list[bool]:
    """Whether each of the others heard what the first did. If too short to tell, it is as long."""
    judged = [
        each
        for each in [first, *others]
        if each.seconds >= SHORTEST_SECONDS and each.rate >= _LOWEST_RATE
    ]
    sharing = set()
    if first in judged and judged[1:]:
        comparison = _Comparison(judged, min(each.seconds for each in judged))
        sharing = {judged[r] for r, _ in comparison.against((0, int(first.liveliness.argmax())))}
    return [
        each in sharing if {first, each} <= {*judged} else 0.5 < each.seconds / first.seconds < 2
        for each in others
    ]


class _Comparison:
    """Compares channels: quickly by some segments, and if need be by the whole of them."""

    def __init__(self, recorders: Sequence[Recording], seconds: float) -> None:
        self.channels = [(r, c) for r, each in enumerate(recorders) for c in range(each.n_channels)]
        self.echoing: set[Channel] = set()
        self._liveliness = np.concatenate([recorder.liveliness for recorder in recorders])
        self._levels = [recorder.levels for recorder in recorders]
        self._times, length = segments_between(0, seconds)
        segments = [_segments(recorder, self._times, length) for recorder in recorders]
        self._spectra = lru_cache(4)(lambda channel: spectra(segments[channel[0]][channel[1]]))
        self._whole = lru_cache(2)(partial(_whole, recorders))

    def leaders(self) -> list[Channel]:
        """In their order, but those first whose level comes and goes."""
        order = np.argsort(self._liveliness < _LIVELY * self._liveliness.max(), kind="stable")
        return [self.channels[k] for k in order[: min(_MOST_LEADERS, len(order) - 1)]]

    def against(self, leader: Channel) -> dict[Channel, Clock]:
        """Return the clock of each channel that hears what the leader does."""
        clocks, others = {leader: Clock()}, [each for each in self.channels if each != leader]
        # Most channels are in step with the leader, so those comparisons run side by side.
        found = for_each(partial(self._are_in_step, leader), others)
        for channel, follows_the_leader in zip(others, found, strict=True):
            # Channels of one recorder must keep their phases, so they take one clock if they can.
            mates = {clocks[other]: other for other in reversed(clocks) if other[0] == channel[0]}
            for other in dict.fromkeys([*mates.values(), leader]):
                if follows_the_leader if other == leader else self._are_in_step(other, channel):
                    clocks[channel] = clocks[other]
                    break
            else:
                if clock := find_clock(self._whole(leader), self._whole(channel)):
                    if self._is_travel(clock, leader, channel):
                        clock = Clock(is_echo=True)
                    clocks[channel] = clock
                    self.echoing |= {leader, channel} if clock.is_echo else set()
        return clocks

    def _is_travel(self, clock: Clock, leader: Channel, channel: Channel) -> bool:
        """Whether a channel is only as late and as faint as a distant microphone would be."""
        early, late = (leader, channel) if clock.offset > 0 else (channel, leader)
        is_faint = self._levels[late[0]][late[1]] < _DISTANT * self._levels[early[0]][early[1]]
        is_steady = not (clock.drift or clock.jumps)
        return bool(is_steady and is_faint and 0 < abs(clock.offset) < LONGEST_FLIGHT)

    def _are_in_step(self, one: Channel, other: Channel) -> bool:
        return are_in_step(self._spectra(one), self._spectra(other), self._times)


def _segments(recorder: Recording, times: RealArray, length: int) -> Samples:
    """(channel, segment, sample), at `RATE` and unit level."""
    starts = np.rint((times - length / RATE / 2) * recorder.rate).astype(int)
    segments = np.empty((recorder.n_channels, len(times), length), np.float32)

    def resample(numbered: tuple[int, RealArray]) -> None:
        s, piece = numbered
        levelled = (piece / recorder.levels[:, None]).astype(np.float32)
        segments[:, s] = soxr.resample(levelled.T, recorder.rate, RATE, "MQ")[:length].T

    pieces = enumerate(recorder.pieces(starts, -(-length * recorder.rate // RATE) + 1))
    while some := list(islice(pieces, _AT_ONCE)):
        for_each(resample, some)
    return segments


def _whole(recorders: Sequence[Recording], channel: Channel) -> Samples:
    recorder, c = recorders[channel[0]], channel[1]
    blocks = (block[c : c + 1] / recorder.levels[c] for block in recorder.centred())
    whole, done = np.zeros(int(recorder.seconds * RATE) + 2, np.float32), 0
    for (block,) in resampled(blocks, recorder.rate, RATE, "MQ"):
        whole[done : done + len(block)] = block
        done += len(block)
    return whole
