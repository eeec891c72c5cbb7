"""Pauses that were left out of Ogg Opus, as calls are recorded. libsndfile closes them up.

Each page states when its last packet ends, and each packet states its length (RFC 7845 and 6716).
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..core.arrays import RealArray
from .chunks import Bytes
from .clock import silence
from .gaps import LATEST_START_S, LEAST_GAP_S, LONGEST_GAP_S

_PAGE = struct.Struct("<5sxqI8xB")  # the signature, granule position, stream and segment count
_RATE = 48000  # of granule positions, whatever the sound's
_FRAME_MS = (10, 20, 40, 60) * 3 + (10, 20) * 2 + (2.5, 5, 10, 20) * 4  # by a packet's first 5 bits
_QUIET_SAMPLES = 160  # before a packet, whose level shows whether a pause had begun


class Pause(NamedTuple):
    """In samples of the decoded sound."""

    places: list[int]  # where the packets of its page begin; it lies before one of them
    length: int


@dataclass(frozen=True)
class Pauses:
    """Those of one stream, in order."""

    each: tuple[Pause, ...] = ()
    n_absent: int = 0  # samples that the stated length counts, but the decoder does not give
    n_priming: int = 0  # samples that the decoder gives before the true beginning

    @classmethod
    def find(cls, data: Bytes, start: int, end: int, rate: int) -> "Pauses":
        """Search a range of bytes. Formats other than Ogg Opus have no pauses."""
        head = data[start + 28 : start + 40]
        if data[start : start + 4] != b"OggS" or head[:8] != b"OpusHead":
            return cls()
        pre_skip, step = int.from_bytes(head[10:], "little"), _RATE // rate
        pauses, n_stored, n_missing, latenesses = list[Pause](), 0, 0, []
        for granule, lengths in _audio_pages(data, start, end):
            *places, n_stored = accumulate(lengths, initial=n_stored)
            latenesses.append(max(granule - n_stored, 0))
            if (missing := latenesses[-1] - n_missing) > LEAST_GAP_S * _RATE:
                n_missing += missing
                pauses.append(
                    Pause([max(p - pre_skip, 0) // step for p in places], missing // step)
                )
        offset = latenesses[0] if latenesses else 0
        if offset > LATEST_START_S * _RATE:
            del pauses[0]
        return cls(
            tuple(pause for pause in pauses if pause.length <= LONGEST_GAP_S * rate),
            n_absent=-((offset - max(latenesses, default=0)) // step),
            n_priming=min(offset, pre_skip) // step * bool(pauses),
        )

    def restore(self, blocks: Iterable[RealArray]) -> Iterator[RealArray]:
        """Put each pause into blocks (channel, sample), at the quietest of its places."""
        coming, position = iter(blocks), 0
        if (held := next(coming, None)) is None:
            return
        held = held[:, self.n_priming :]
        for places, length in self.each:
            while position + held.shape[1] < places[-1]:
                if (block := next(coming, None)) is None:
                    break
                count = int(np.clip(places[0] - _QUIET_SAMPLES - position, 0, held.shape[1]))
                yield held[:, :count]
                held, position = np.hstack([held[:, count:], block]), position + count
            cuts = [place - position for place in places]
            befores = (held[:, max(cut - _QUIET_SAMPLES, 0) : cut] for cut in cuts)
            cut = cuts[np.argmin([float(np.mean(x**2)) if x.size else np.inf for x in befores])]
            yield held[:, :cut]
            yield from silence(len(held), length)
            held, position = held[:, cut:], position + cut
        yield held
        yield from coming


def _audio_pages(data: Bytes, position: int, end: int) -> Iterator[tuple[int, list[int]]]:
    """Yield each page's granule position, and the lengths of the packets that end on it."""
    first_stream, n_packets, opening = None, 0, None
    while position + _PAGE.size <= end:
        body = position + _PAGE.size
        signature, granule, stream, n_segments = _PAGE.unpack(data[position:body])
        sizes, body, lengths = data[body : body + n_segments], body + n_segments, []
        if signature != b"OggS\0" or (position := body + sum(sizes)) > end:
            return
        first_stream = stream if first_stream is None else first_stream
        for size in sizes if stream == first_stream else b"":
            opening = data[body : body + min(size, 2)] if opening is None else opening
            body += size
            if size < 255:
                lengths += [_packet_length(opening)] * (n_packets >= 2)  # after the two headers
                n_packets, opening = n_packets + 1, None
        if lengths:
            yield granule, lengths


def _packet_length(opening: bytes) -> int:
    """From its first two bytes, in granules."""
    if not opening:
        return 0
    n_frames = (1, 2, 2, opening[-1] & 63)[opening[0] & 3]
    return round(n_frames * _FRAME_MS[opening[0] >> 3] * _RATE / 1000)
