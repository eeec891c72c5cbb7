"""WAV files whose header gives no valid length, as recorders that write to a pipe leave them."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.arrays import RealArray
from ..core.errors import Warn
from .recording import BLOCK_SAMPLES

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}  # bytes in a sample
_PLACEHOLDER = 0x7FF00000  # lengths from here up mean "unknown" when they do not fit the file


@dataclass(frozen=True)
class Layout:
    """Samples that run from ``start`` to the end of the file."""

    start: int
    rate: int
    n_channels: int
    encoding: int
    width: int

    def read(self, path: Path) -> Iterator[RealArray]:
        stride = self.n_channels * self.width
        with path.open("rb") as file:
            file.seek(self.start)
            while (
                len(data := file.read(stride * min(BLOCK_SAMPLES, 2**22 // self.n_channels)))
                >= stride
            ):
                samples = self._decode(data[: len(data) // stride * stride])
                yield np.ascontiguousarray(samples.reshape(-1, self.n_channels).T)

    def _decode(self, data: bytes) -> RealArray:
        if self.encoding == _FLOAT:
            return np.frombuffer(data, f"<f{self.width}").astype(np.float64)
        octets = np.frombuffer(data, np.uint8).reshape(-1, self.width)
        words = np.zeros((len(octets), 4), np.uint8)
        sign = 0x80 if self.width == 1 else 0  # only 8-bit samples are unsigned
        words[:, 4 - self.width :] = octets ^ sign
        return words.view("<i4")[:, 0] / 2**31


def without_valid_length(path: Path, warn: Warn) -> Layout | None:
    """Return the layout of such a file, or None for any other."""
    size, form = path.stat().st_size, b""
    with path.open("rb") as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE":
            return None
        long_length = None
        while len(chunk := file.read(8)) == 8:
            name, length = struct.unpack("<4sI", chunk)
            if name == b"data":
                break
            end = file.tell() + length + length % 2
            if name == b"fmt ":
                form = file.read(min(length, 40))
            elif name == b"ds64":
                long_length = int.from_bytes(file.read(16)[8:], "little")
            file.seek(end)
        else:
            return None
        start, following = file.tell(), file.read(4)

    length = length if long_length is None else long_length
    left = size - start
    unknown = length == 0 and following not in (b"LIST", b"id3 ", b"JUNK")
    outgrown = length >= _PLACEHOLDER and left > length + 2**20
    if len(form) < 16 or not (unknown or outgrown or length > left):
        return None
    encoding, n_channels, rate, _, stride, _ = struct.unpack("<HHIIHH", form[:16])
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(form[24:26], "little")
    if not n_channels or stride / n_channels not in _WIDTHS.get(encoding, ()):
        return None
    if 0 < left < length < _PLACEHOLDER:
        warn(f"{path} is cut short: it has {left / length:.0%} of what its header promises")
    return Layout(start, rate, n_channels, encoding, stride // n_channels)
