"""Writing float WAV, in which nothing clips.

The header is made here: soundfile cannot write a time reference, and stamps the time of day on a
file, so that equal results would differ.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..core.arrays import RealArray
from .staging import Staging
from .wav import FLOAT, UNKNOWN, TimeReference

_LARGEST_WAV = 2**32 - 2**16  # bytes; RF64 takes over from here


@contextmanager
def wav_writer(
    path: Path, rate: int, n_channels: int, n_samples: int, time: TimeReference | None = None
) -> Iterator[Callable[[RealArray], object]]:
    """Give a function that appends (channel, sample), until there are ``n_samples``."""
    with path.open("wb") as file:
        start = file.write(_header(rate, n_channels, n_samples, time))
        yield lambda block: file.write(np.ascontiguousarray(block.T, "<f4").data)
        assert file.tell() - start == 4 * n_channels * n_samples


def write_wav(staging: Staging, target: Path, samples: RealArray, rate: int) -> None:
    """Draft a file of (channel, sample), or of (sample,)."""
    block = np.atleast_2d(samples)
    with wav_writer(staging.draft(target), rate, *block.shape) as write:
        write(block)


def _header(rate: int, n_channels: int, n_samples: int, time: TimeReference | None) -> bytes:
    stride = 4 * n_channels
    length, form = stride * n_samples, (FLOAT, n_channels, rate, rate * stride, stride, 32)
    chunks = _chunk(b"fmt ", struct.pack("<HHIIHH2x", *form))
    chunks += _chunk(b"fact", struct.pack("<I", min(n_samples, UNKNOWN)))
    chunks += _chunk(b"bext", time.packed()) if time else b""
    size = 12 + len(chunks) + length
    if length < _LARGEST_WAV:
        return (
            struct.pack("<4sI4s", b"RIFF", size, b"WAVE")
            + chunks
            + struct.pack("<4sI", b"data", length)
        )
    sizes = _chunk(b"ds64", struct.pack("<3Q4x", size + 36, length, n_samples))
    return (
        struct.pack("<4sI4s", b"RF64", UNKNOWN, b"WAVE")
        + sizes
        + chunks
        + struct.pack("<4sI", b"data", UNKNOWN)
    )


def _chunk(name: bytes, content: bytes) -> bytes:
    return struct.pack("<4sI", name, len(content)) + content
