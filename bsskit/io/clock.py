"""How one recorder's time runs against another's, and streams moved from one to the other."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import soxr

from ..core.arrays import RealArray
from .recording import BLOCK_SAMPLES


@dataclass(frozen=True)
class Clock:
    """What the leading recorder has at time t, this one has at t + lag(t). All in seconds."""

    offset: float = 0.0
    drift: float = 0.0  # a share, such as 20e-6
    jumps: tuple[tuple[float, float], ...] = ()  # when, and by how much; negative if it lost sound
    is_doubtful: bool = field(default=False, compare=False)  # if little sound bears the offset out

    def lag(self, times: RealArray) -> RealArray:
        jumped = sum((size * (times > time) for time, size in self.jumps), 0.0 * times)
        return self.offset + self.drift * times + jumped

    def since(self, time: float) -> "Clock":
        """The same, for a leading recorder whose time begins then."""
        jumps = tuple((when - time, size) for when, size in self.jumps)
        return Clock(self.offset + (1 + self.drift) * time, self.drift, jumps)

    def span(self, seconds: float) -> tuple[float, float]:
        """When a recording of this length begins and ends, for the leading recorder."""
        end = seconds - self.offset - sum(size for _, size in self.jumps)
        return -self.offset / (1 + self.drift), end / (1 + self.drift)


def retimed(
    blocks: Iterable[RealArray], clock: Clock, rate: int, new_rate: int, shape: tuple[int, int]
) -> Iterator[RealArray]:
    """Yield (channel, sample) of this shape in all, with silence where the recorder has nothing."""
    edits, lag = [(0, round(clock.offset * rate))], clock.offset
    for time, size in sorted(clock.jumps):
        edits.append((round((time * (1 + clock.drift) + lag) * rate), round(size * rate)))
        lag += size
    stream: Iterable[RealArray] = _spliced(blocks, edits)
    if (true_rate := rate * (1 + clock.drift)) != new_rate:
        stream = resampled(stream, true_rate, new_rate, "VHQ")
    n_channels, left = shape
    for block in stream:
        if min(block.shape[1], left):
            yield block[:, :left]
        if (left := left - block.shape[1]) <= 0:
            return
    yield from silence(n_channels, left)


def resampled(
    blocks: Iterable[RealArray], rate: float, new_rate: float, quality: str
) -> Iterator[RealArray]:
    resampler = None
    for block in blocks:
        resampler = resampler or soxr.ResampleStream(rate, new_rate, len(block), "float64", quality)
        yield resampler.resample_chunk(np.ascontiguousarray(block.T)).T
    if resampler:
        yield resampler.resample_chunk(np.empty((0, len(block))), last=True).T


def _spliced(blocks: Iterable[RealArray], edits: list[tuple[int, int]]) -> Iterator[RealArray]:
    """At each edit's sample, skip so many, or put in silence for a negative count."""
    pending, position, resume = edits[::-1], 0, 0
    for block in blocks:
        end = position + block.shape[1]
        while pending and pending[-1][0] < end:
            place, count = pending.pop()
            yield block[:, max(resume - position, 0) : max(place - position, 0)]
            yield from silence(len(block), -count)
            resume = max(resume, place) + max(count, 0)
        yield block[:, max(resume - position, 0) :]
        position = end


def silence(n_channels: int, n_samples: int) -> Iterator[RealArray]:
    for done in range(0, n_samples, BLOCK_SAMPLES):
        yield np.zeros((n_channels, min(n_samples - done, BLOCK_SAMPLES)))
