"""WAV headers, which recorders leave unfinished, let overflow, or write several of."""

import struct
from dataclasses import dataclass
from mmap import mmap
from pathlib import Path
from typing import Any

from ..core.errors import Warn
from .chunks import RIFF, past_metadata
from .pieces import Piece

FLOAT, UNKNOWN = 3, 0xFFFFFFFF
_EXTENSIBLE = 0xFFFE
_SUBTYPES = {  # by encoding and bytes a sample
    **{(1, width): f"PCM_{8 * width}" for width in (2, 3, 4)},
    **{(1, 1): "PCM_U8", (FLOAT, 4): "FLOAT", (FLOAT, 8): "DOUBLE", (6, 1): "ALAW", (7, 1): "ULAW"},
}
# Lengths that programs state when they write to a pipe
_PLACEHOLDERS = range(0x7FFEF000, 0x7FFF0001), range(0x7FFFE000, 2**31), range(2**32 - 4096, 2**32)
_BEXT = struct.Struct("<320x18sQ256x")


@dataclass(frozen=True)
class TimeReference:
    """When a broadcast WAV's first sample was taken."""

    made: bytes  # the date and the time of day
    samples: int  # since midnight

    def packed(self) -> bytes:
        return _BEXT.pack(self.made, self.samples)


def wav_pieces(data: mmap, path: Path, warn: Warn) -> list[Piece]:
    """Return the samples of each WAV in the file, or nothing if they are not plain ones."""
    pieces, position = list[Piece](), 0
    while (header := _Header.at(data, position)) and (raw := header.raw()):
        end, position = _ends(data, header, path, warn)
        pieces.append(Piece(header.start, end, raw=raw))
    if pieces and (unread := len(data) - position):
        warn(f"the last {unread} bytes of {path} are in no known form, and were not read")
    return pieces


def wav_opening(data: bytes) -> tuple[dict[str, Any], int, int | None] | None:
    """If the header is whole: the samples' form, where they start, and any stated length."""
    if not (header := _Header.at(data, 0)) or header.start > len(data):
        return None
    return header.raw(), header.start, None if _is_placeholder(header.length) else header.length


def time_reference(data: mmap) -> TimeReference | None:
    if not (header := _Header.at(data, 0)):
        return None
    chunks = header.chunks | _chunks(data, header.start + header.length + header.length % 2)[0]
    bext = chunks.get(b"bext", b"").ljust(_BEXT.size, b"\0")
    return TimeReference(*_BEXT.unpack_from(bext)) if b"bext" in chunks else None


@dataclass(frozen=True)
class _Header:
    opening: bytes
    chunks: dict[bytes, bytes]  # how each begins
    start: int  # of the samples

    @classmethod
    def at(cls, data: mmap | bytes, position: int) -> "_Header | None":
        opening, kind = data[position : position + 4], data[position + 8 : position + 12]
        if opening not in (b"RIFF", b"RF64", b"BW64") or kind != b"WAVE":
            return None
        chunks, start = _chunks(data, position + 12)
        is_whole = b"data" in chunks and len(chunks.get(b"fmt ", b"")) >= 16
        return cls(opening, chunks, start) if is_whole else None

    @property
    def length(self) -> int:
        stated = self.chunks[b"ds64"][8:16] if b"ds64" in self.chunks else self.chunks[b"data"]
        return int.from_bytes(stated, "little")

    def raw(self) -> dict[str, Any]:
        form = self.chunks[b"fmt "]
        encoding, n_channels, rate, _, stride = struct.unpack_from("<HHIIH", form)
        if encoding == _EXTENSIBLE:
            encoding = int.from_bytes(form[24:26], "little")
        width, rest = divmod(stride, n_channels or 2**16)
        if rest or not 0 < rate < 2**31 or not (subtype := _SUBTYPES.get((encoding, width))):
            return {}
        return {
            "format": "RAW",
            "endian": "LITTLE",
            "subtype": subtype,
            "samplerate": rate,
            "channels": n_channels,
        }


def _chunks(data: mmap | bytes, position: int) -> tuple[dict[bytes, bytes], int]:
    """Walk up to the samples. The entry for their chunk is its length."""
    chunks: dict[bytes, bytes] = {}
    while position + 8 <= len(data) and data[position]:
        name, length = struct.unpack_from(RIFF.head, data, position)
        position += 8
        if name == b"data":
            return chunks | {name: data[position - 4 : position]}, position
        chunks[name] = data[position : position + min(length, _BEXT.size)]
        position += length + length % 2
    return chunks, position


def _ends(data: mmap, header: _Header, path: Path, warn: Warn) -> tuple[int, int]:
    """Return where the samples end, and where what belongs to them ends."""
    length, left = header.length, len(data) - header.start
    is_unknown = _is_placeholder(length)
    for end in range(header.start + length, len(data) + 1, 2**32):  # the length may have wrapped
        after = past_metadata(data, end, RIFF, header.opening)
        if after == len(data) or after > end + 1 or _Header.at(data, after):
            return end, after
    if length < left and not is_unknown:
        warn(f"the header of {path} states only {length / left:.0%} of its length: all was read")
    elif left and not is_unknown:
        warn(f"{path} is cut short: it has {left / length:.0%} of what its header promises")
    return len(data), len(data)


def _is_placeholder(length: int) -> bool:
    return length in (0, 2**63 - 1, 2**64 - 1) or any(length in span for span in _PLACEHOLDERS)
