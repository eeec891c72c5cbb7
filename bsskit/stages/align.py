"""Align: from recorders that each have their own rate, start and clock, to one recording.

It comes before `inspect`, to which a late channel would look as if it did not hear the room.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import groupby

import numpy as np
import soxr

from ..audio.clock import Clock, resampled, retimed
from ..audio.reading import side_by_side
from ..audio.recording import Recording
from ..core.arrays import RealArray
from ..core.errors import InputError, Warn
from ._imprints import RATE, Samples, Spectra, spectra
from ._timing import are_in_step, find_clock, segments_between

_SHORTEST_SECONDS = 2.0
_MOST_LEADERS = 3  # that are tried, should a channel hear nothing that the others do

Channel = tuple[int, int]  # a recorder, and a channel of it


def align(recorders: Sequence[Recording], warn: Warn, *, sync: bool) -> Recording:
    """Leave recorders that are in step as they are, to the bit."""
    first = recorders[0]
    survey = _Survey(recorders)
    clocks = survey.clocks() if sync else {}
    echoing = tuple(recorders[r].indices[c] for r, c in survey.echoing)
    if not clocks and all(recorder.rate == first.rate for recorder in recorders):
        return replace(_joined(recorders, warn), echoing=echoing)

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
    spans = np.array([run.clock.span(run.recorder.seconds) for run in runs])
    start, end = max(spans[:, 0].max(), 0), min(spans[:, 1].min(), first.seconds)
    if end - start < min(_SHORTEST_SECONDS, first.seconds / 2):
        raise InputError(
            "the recorders hardly ran at the same time: check that the files belong together"
        )
    if missing := [f"before {start:.1f} s"] * int(start > 0.5) + [f"after {end:.1f} s"] * int(
        end < first.seconds - 0.5
    ):
        warn(
            f"not all recorders ran {' and '.join(missing)}, so the sources are not separated there"
        )

    aligned = Recording.survey(lambda: side_by_side([run.read(first) for run in runs]), first.rate)
    span = round(start * first.rate), round(end * first.rate)
    return replace(
        aligned, indices=_indices(recorders), time=first.time, span=span, echoing=echoing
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

    def account(self, like: Recording) -> str:
        clock, facts = self.clock, []
        if self.recorder.rate != like.rate:
            facts.append(f"a rate of {self.recorder.rate} Hz instead of {like.rate}")
        if abs(clock.offset) >= 5e-4:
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


class _Survey:
    """Compares channels: quickly by some segments, and if need be by the whole of them."""

    def __init__(self, recorders: Sequence[Recording]) -> None:
        self._recorders, self.echoing = recorders, set[Channel]()
        self._channels = [
            (r, c) for r, each in enumerate(recorders) for c in range(each.n_channels)
        ]
        self._seconds = min(recorder.seconds for recorder in recorders)
        self._times, length = segments_between(0, self._seconds)
        self._segments = lru_cache(None)(partial(self._read_segments, length))
        self._spectra = lru_cache(2)(self._transform)
        self._whole = lru_cache(2)(self._read_whole)

    def clocks(self) -> dict[Channel, Clock]:
        """Return those that differ from the clock of most of the first recorder's channels."""
        if (
            self._seconds < _SHORTEST_SECONDS
            or min(each.rate for each in self._recorders) < RATE / 4
        ):
            return {}
        clocks: dict[Channel, Clock] = {}
        for leader in self._leaders():
            if len(clocks := self._against(leader)) > 1:
                break
        usual = Counter(clock for (r, _), clock in clocks.items() if r == leader[0])
        if (most := max(usual, key=lambda clock: (usual[clock], clock == Clock()))) != Clock():
            clocks = self._against(next(each for each in clocks if clocks[each] == most))
        # A channel that hears nothing moves with its recorder's others.
        for r, c in self._channels:
            if mates := [clock for (other, _), clock in clocks.items() if other == r != leader[0]]:
                clocks.setdefault((r, c), mates[0])
        return {channel: clock for channel, clock in clocks.items() if clock != Clock()}

    def _leaders(self) -> list[Channel]:
        """In their order, but those first whose level comes and goes."""
        liveliness = np.concatenate([recorder.liveliness for recorder in self._recorders])
        order = np.argsort(liveliness < 0.3 * liveliness.max(), kind="stable")
        return [self._channels[k] for k in order[: min(_MOST_LEADERS, len(order) - 1)]]

    def _against(self, leader: Channel) -> dict[Channel, Clock]:
        clocks = {leader: Clock()}
        for channel in self._channels:
            if channel in clocks:
                continue
            mates = {clocks[other]: other for other in reversed(clocks) if other[0] == channel[0]}
            for other in dict.fromkeys([*mates.values(), leader]):
                if are_in_step(self._spectra(other), self._spectra(channel), self._times):
                    clocks[channel] = clocks[other]
                    break
            else:
                if clock := find_clock(self._whole(leader), self._whole(channel)):
                    clocks[channel] = clock
                    self.echoing |= {leader, channel} if clock == Clock() else set()
        return clocks

    def _read_segments(self, length: int, r: int) -> Samples:
        """(channel, segment, sample), at `RATE`."""
        recorder = self._recorders[r]
        count = -(-length * recorder.rate // RATE) + 1
        starts = np.rint((self._times - length / RATE / 2) * recorder.rate).astype(int)
        scale = recorder.levels[:, None]
        pieces = (
            soxr.resample((piece / scale).T.astype(np.float32), recorder.rate, RATE, "MQ")[
                :length
            ].T
            for piece in recorder.pieces(starts, count)
        )
        return np.stack(list(pieces), axis=1)

    def _transform(self, channel: Channel) -> Spectra:
        return spectra(self._segments(channel[0])[channel[1]])

    def _read_whole(self, channel: Channel) -> Samples:
        recorder, c = self._recorders[channel[0]], channel[1]
        blocks = (block[c : c + 1] / recorder.levels[c] for block in recorder.centred())
        whole, done = np.zeros(int(recorder.seconds * RATE) + 2, np.float32), 0
        for (block,) in resampled(blocks, recorder.rate, RATE, "MQ"):
            whole[done : done + len(block)] = block
            done += len(block)
        return whole
