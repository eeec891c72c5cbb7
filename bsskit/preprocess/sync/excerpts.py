"""The recorders' channels at a low rate, at which their timing is compared."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np
import soxr

from ...core.arrays import RealArray
from ...core.parallel import for_each
from ...io.clock import resampled
from ...io.recording import Recording
from .cross_phases import RATE
from .timing import segments_between

SHORTEST_S = 2.0  # three segments, the fewest that confirm a lag
_LOWEST_RATE_HZ = RATE / 4  # which leaves a quarter of the band that is compared
_BATCH_SEGMENTS = 8  # that are held at their own rate: 3 MB a channel at 48 kHz
# Each recorder's segments, and the seconds that they span. The check for parts reads them first.
_kept = WeakKeyDictionary[Recording, tuple[float, RealArray]]()


def can_be_compared(recorder: Recording) -> bool:
    return recorder.seconds >= SHORTEST_S and recorder.rate >= _LOWEST_RATE_HZ


class Excerpts:
    """Reads channels on demand, at `RATE` and unit level, numbered through all recorders."""

    def __init__(self, recorders: Sequence[Recording]) -> None:
        self.recorders, self.seconds = recorders, min(each.seconds for each in recorders)
        self.owners = [r for r, each in enumerate(recorders) for _ in range(each.n_channels)]
        self.indices = [index for each in recorders for index in each.indices]
        self.can_be_compared = len(self.owners) > 1 and all(map(can_be_compared, recorders))
        self.times, self._length = segments_between(0, self.seconds)
        rows = [(each, row) for each in recorders for row in range(each.n_channels)]
        self.whole = lru_cache(2)(partial(_whole, rows))

    @cached_property
    def segments(self) -> list[RealArray]:
        """For each channel, (segment, sample) around `times`."""
        for each in self.recorders:
            if each not in _kept or _kept[each][0] != self.seconds:
                _kept[each] = self.seconds, _segments(each, self.times, self._length)
        return [row for each in self.recorders for row in _kept[each][1]]

    def around(self, times: RealArray, length: int) -> list[RealArray]:
        return [row for each in self.recorders for row in _segments(each, times, length)]


def _segments(recorder: Recording, times: RealArray, length: int) -> RealArray:
    starts = np.rint((times - length / RATE / 2) * recorder.rate).astype(int)
    segments: RealArray = np.empty((recorder.n_channels, len(times), length), np.float32)

    def resample(numbered: tuple[int, RealArray]) -> None:
        s, piece = numbered
        normalized = (piece / recorder.levels[:, None]).astype(np.float32)
        segments[:, s] = soxr.resample(normalized.T, recorder.rate, RATE, "MQ")[:length].T

    pieces = enumerate(recorder.pieces(starts, -(-length * recorder.rate // RATE) + 1))
    while batch := list(islice(pieces, _BATCH_SEGMENTS)):
        for_each(resample, batch)
    return segments


def _whole(rows: Sequence[tuple[Recording, int]], channel: int) -> RealArray:
    recorder, c = rows[channel]
    blocks = (block[c : c + 1] / recorder.levels[c] for block in recorder.centred())
    whole: RealArray = np.zeros(int(recorder.seconds * RATE) + 2, np.float32)
    done = 0
    for (block,) in resampled(blocks, recorder.rate, RATE, "MQ"):
        whole[done : done + len(block)] = block
        done += len(block)
    return whole
