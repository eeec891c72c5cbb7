"""Compressed files that were joined or cut, of which a decoder would read only the first part."""

import re
import sys
from itertools import pairwise
from mmap import mmap

from .chunks import Bytes
from .pieces import Piece

_FLAC_START = re.compile(rb"fLaC[\x00\x80]\x00\x00\x22")
_OGG_START = re.compile(rb"OggS\x00\x02(?:\x00{8}|\xff{8})")
_MP3_FRAME = re.compile(rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]")  # of layer III or II
_XING_FRAME = re.compile(
    _MP3_FRAME.pattern + rb"(?s:.{2,4}?)\x00{7,32}(?:Xing|Info)\x00{3}([\x00-\x0f])"
)
_TAG = re.compile(rb"ID3[\x02-\x04]|TAG|LYRICSBEGIN")
_KILOBITS = (  # in MPEG 1, in the later versions, and in layer II of MPEG 1
    (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
    (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
    (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 0),
)
_LONGEST_FRAME = 1729  # bytes
_FRAMES_TO_BE_SURE = 4
_BYTES_AT_ONCE = 2**24


def flac_pieces(data: mmap) -> list[Piece]:
    return _split_at(_places(_FLAC_START, data), data)


def ogg_pieces(data: mmap) -> list[Piece]:
    """One for each link of a chain. Within a link, the first pages of all tracks come together."""
    starts = _places(_OGG_START, data)
    links = [start for last, start in pairwise(starts) if data.find(b"OggS", last + 4, start) > 0]
    return _split_at([0, *links], data)


def mp3_pieces(data: mmap) -> list[Piece]:
    """A decoder believes the first Xing header's length, or guesses one from the first frame."""
    headers = list(_XING_FRAME.finditer(data))
    starts = [header.start() for header in headers] + [len(data)]
    pieces = _uncounted(data, 0, starts[0])
    for header, following in zip(headers, starts[1:], strict=True):
        count = int.from_bytes(data[header.end() : header.end() + 4], "big") * (header[1][0] & 1)
        end = header.start()
        for _ in range(count + 1):
            if _frame_end(data, end) and _layout(data, end) != _layout(data, header.start()):
                break
            if not (end := _frame_end(data, end)):  # it is cut or damaged, which decoding will show
                break
        end = min(end or following, following)
        pieces += [Piece(header.start(), end)] * bool(count) + _uncounted(data, end, following)
    return pieces or [Piece(end=len(data), uncounted=True)]


def bytes_between(pieces: list[Piece], data: mmap) -> int:
    """Count what lies between or after the pieces, and is no tag."""
    following = [piece.start for piece in pieces[1:]] + [len(data)]
    gaps = ((piece.end or len(data), start) for piece, start in zip(pieces, following, strict=True))
    return sum(
        end - start
        for start, end in gaps
        if not _TAG.search(data, start, min(end, start + _LONGEST_FRAME))
        and data[start:end].strip(b"\0")
    )


def starts_with_a_xing_header(data: mmap) -> bool:
    size = sum(byte << 7 * place for place, byte in enumerate(data[6:10][::-1]))
    return bool(_XING_FRAME.match(data, 10 + size if data[:3] == b"ID3" else 0))


def starts_within_an_mp3_frame(data: Bytes) -> bool:
    matches = _MP3_FRAME.finditer(data[0 : _LONGEST_FRAME + 2])
    return any(_begins_a_run(data, match.start()) for match in matches)


def _places(pattern: re.Pattern[bytes], data: mmap) -> list[int]:
    """Search a part at a time, and let go of its pages, which would count as memory."""
    places = set()
    for start in range(0, len(data), _BYTES_AT_ONCE):
        matches = pattern.finditer(data, start, start + _BYTES_AT_ONCE + 16)
        places |= {match.start() for match in matches}
        if sys.platform != "win32":
            from mmap import MADV_DONTNEED

            data.madvise(MADV_DONTNEED)
    return sorted(places)


def _split_at(starts: list[int], data: mmap) -> list[Piece]:
    return [Piece(*ends) for ends in pairwise([*starts, len(data)])] if starts[1:] else [Piece()]


def _uncounted(data: mmap, start: int, end: int) -> list[Piece]:
    """One for each run of frames of one rate and number of channels."""
    pieces = []
    while (first := _first_run(data, start, end)) is not None:
        start = first
        while start < end and (following := _frame_end(data, start)):
            if _layout(data, start) != _layout(data, first):
                break
            start = following
        pieces.append(Piece(first, min(start, end), uncounted=True))
    return pieces


def _first_run(data: mmap, start: int, end: int) -> int | None:
    places = (match.start() for match in _MP3_FRAME.finditer(data, start, end))
    return next((place for place in places if _begins_a_run(data, place)), None)


def _begins_a_run(data: Bytes, position: int) -> bool:
    """Frames follow each other, as bytes in a tag or in half a frame do not."""
    return all(position := _frame_end(data, position) for _ in range(_FRAMES_TO_BE_SURE))


def _layout(data: Bytes, position: int) -> tuple[int, bool]:
    """Return the bits that give a frame's rate, and whether it is mono."""
    head = int.from_bytes(data[position : position + 4], "big")
    return head & 0x180C00, head & 0xC0 == 0xC0


def _frame_end(data: Bytes, position: int) -> int:
    """Return zero if no frame begins here."""
    head = int.from_bytes(octets := data[position : position + 4], "big")
    version, rate_index = head >> 19 & 3, head >> 10 & 3
    if not _MP3_FRAME.match(octets) or rate_index == 3:
        return 0
    rate, is_later = (44100, 48000, 32000)[rate_index] >> (2, 0, 1, 0)[version], version != 3
    is_layer_2 = head >> 18 & 1
    kilobits = _KILOBITS[is_later or 2 * is_layer_2][head >> 12 & 15]
    length = (144000 >> (is_later and not is_layer_2)) * kilobits // rate
    return length and position + length + (head >> 9 & 1)
