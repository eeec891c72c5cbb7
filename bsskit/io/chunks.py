"""What follows the samples in a file of chunks: more chunks, tags, or sound that was left out.

Files and pipes share this, so it looks no further ahead than it must.
"""

import re
import struct
from itertools import count, takewhile
from typing import NamedTuple, Protocol


class Bytes(Protocol):
    """A mapped file, or what a pipe has yet to give. Slices come short at the end."""

    def __getitem__(self, span: slice, /) -> bytes: ...
    def __len__(self) -> int: ...
    def find(self, what: bytes, start: int, /) -> int: ...


class Chunking(NamedTuple):
    head: str  # a chunk's name and length, for struct
    alignment: int = 2
    counts_head: bool = False


RIFF, IFF, CAF = Chunking("<4sI"), Chunking(">4sI"), Chunking(">4sQ", 1)
W64 = Chunking("<4s12xQ", 8, counts_head=True)

# How metadata or another WAV begins, as samples never do
UNMISTAKABLE = re.compile(
    rb"(?:(?:id3 |ID3 )....)?ID3[\x02-\x04]\x00[\x00\x10\x40\x80\xc0][\x00-\x7f]{4}|APETAGEX"
    rb"|LYRICSBEGIN|LIST....(?:INFO|adtl)|(?:_PMX|iXML|axml)...\x00<[?A-Za-z]|RIFF....WAVE"
    rb"|TAG[\0 -~\xa0-\xfe]{90}.{35}\Z",
    re.DOTALL,
)
_NAME = re.compile(rb"[\w(][\w ()-]{3}")
_TAG = re.compile(rb"\0{0,8}(ID3[\x02-\x04]\x00|APETAGEX|LYRICSBEGIN)")
_APE_ITEM = re.compile(rb"\0?...\0[\0-\7]\0\0\0[A-Za-z][ -~]+\0", re.DOTALL)  # with no header
_ZEROS = bytes(2**16)
_OLD_TAG_BYTES = 128


def past_metadata(data: Bytes, position: int, chunking: Chunking | None, opening: bytes) -> int:
    """Return where chunks, tags and padding end. Another file would begin with ``opening``."""
    while data[position : position + len(opening)] not in (opening, b""):
        if chunking and (end := _chunk_end(data, position, chunking, opening)):
            position = end
        elif _is_padding(data, position):
            return len(data)
        elif _is_tag(data, position):
            following = data.find(opening, position)
            return len(data) if following < 0 else following
        else:
            break
    return position


def ends_at(data: Bytes, position: int) -> bool:
    return not data[position : position + 1]


def overruns(data: Bytes, position: int, chunking: Chunking) -> bool:
    """Whether the chunks from here on promise more than there is."""
    while chunk := _chunk_at(data, position, chunking):
        if ends_at(data, chunk - 1):
            return chunk < 2**62  # or the length is left open
        position = chunk + -chunk % chunking.alignment
    return False


def _chunk_at(data: Bytes, start: int, chunking: Chunking) -> int | None:
    """Return where it says that it ends."""
    size = struct.calcsize(chunking.head)
    if len(head := data[start : start + size]) < size:
        return None
    name, length = struct.unpack(chunking.head, head)
    end = start + length + size * (not chunking.counts_head)
    return end if _NAME.match(name) and end > start else None


def _chunk_end(data: Bytes, position: int, chunking: Chunking, opening: bytes) -> int | None:
    for start in position, position + -position % chunking.alignment, position + 1:
        if data[start : start + len(opening)] == opening:
            return start
        if (end := _chunk_at(data, start, chunking)) and not ends_at(data, end - 1):
            return end
    return None


def _is_tag(data: Bytes, position: int) -> bool:
    head = data[position : position + 64]
    if _TAG.match(head) or (_APE_ITEM.match(head) and data.find(b"APETAGEX", position) >= 0):
        return True
    is_last, text = ends_at(data, position + _OLD_TAG_BYTES + 1), head[:16].lstrip(b"\0")
    return is_last and (text[:3] == b"TAG" or len(text) < 8)


def _is_padding(data: Bytes, position: int) -> bool:
    """Whether only zeros follow. There may be gigabytes, which a pattern is slow to search."""
    parts = (data[start : start + len(_ZEROS)] for start in count(position, len(_ZEROS)))
    return data[position : position + 1] == b"\0" and all(
        map(_ZEROS.startswith, takewhile(bool, parts))
    )
