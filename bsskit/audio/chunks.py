"""What follows the samples in a file of chunks: more chunks, tags, or sound that was left out."""

import re
import struct
from mmap import mmap
from typing import NamedTuple


class Chunking(NamedTuple):
    head: str  # a chunk's name and length, for struct
    alignment: int = 2
    counts_head: bool = False


RIFF, IFF, CAF = Chunking("<4sI"), Chunking(">4sI"), Chunking(">4sQ", 1)
W64 = Chunking("<4s12xQ", 8, counts_head=True)

_NAME = re.compile(rb"[\w(][\w ()-]{3}")
_TAG = re.compile(rb"ID3[\x02-\x04]\x00|APETAGEX|LYRICSBEGIN")
_ZEROS = bytes(2**16)
_OLD_TAG_BYTES = 128


def past_metadata(data: mmap, position: int, chunking: Chunking | None, opening: bytes) -> int:
    """Return where chunks, tags and padding end. Another file would begin with ``opening``."""
    while position < len(data) and data[position : position + len(opening)] != opening:
        if chunking and (end := _chunk_end(data, position, chunking, opening)):
            position = end
        elif _is_padding(data, position):
            return len(data)
        elif _is_tag(data, position):
            following = data.find(opening, position)
            return len(data) if following < 0 else following
        else:
            break
    return min(position, len(data))


def _chunk_end(data: mmap, position: int, chunking: Chunking, opening: bytes) -> int | None:
    size = struct.calcsize(chunking.head)
    for start in position, position + -position % chunking.alignment, position + 1:
        if data[start : start + len(opening)] == opening:
            return start
        if start + size <= len(data):
            name, length = struct.unpack_from(chunking.head, data, start)
            end = start + length + size * (not chunking.counts_head)
            if _NAME.match(name) and start < end <= len(data):
                return int(end)
    return None


def _is_tag(data: mmap, position: int) -> bool:
    is_last = len(data) - position <= _OLD_TAG_BYTES + 1
    head = data[position : position + 16].lstrip(b"\0")
    return bool(_TAG.match(head)) or (is_last and (head[:3] == b"TAG" or len(head) < 8))


def _is_padding(data: mmap, position: int) -> bool:
    """Whether only zeros follow. There may be gigabytes, which a pattern is slow to search."""
    starts = range(position, len(data), len(_ZEROS))
    return all(_ZEROS.startswith(data[start : start + len(_ZEROS)]) for start in starts)
