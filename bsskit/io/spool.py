"""Keeping what has been decoded, as the stages read a recording about ten times."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO

import numpy as np

from ..core.arrays import RealArray

_MOST_BYTES = 2**29  # a quarter of an hour of 8 channels at 16 kHz


class Spool:
    """The first whole reading goes to a temporary file, if there is room and no bit is lost."""

    def __init__(self, decode: Callable[[], Iterator[RealArray]]) -> None:
        self._decode, self._lock, self._is_tried = decode, threading.Lock(), False
        self._kept: tuple[IO[bytes], list[tuple[int, ...]]] | None = None

    def read(self) -> Iterator[RealArray]:
        if self._kept:
            return self._again(*self._kept)
        is_first, self._is_tried = not self._is_tried, True
        return self._keeping() if is_first else self._decode()

    def _keeping(self) -> Iterator[RealArray]:
        coming, shapes = self._decode(), []
        try:
            file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        except OSError:
            yield from coming
            return
        close = weakref.finalize(self, file.close)
        for block in coming:
            if close.alive and not _has_written(block, file):
                close()
            shapes.append(block.shape)
            yield block
        self._kept = (file, shapes) if close.alive else None

    def _again(self, file: IO[bytes], shapes: list[tuple[int, ...]]) -> Iterator[RealArray]:
        position = 0
        for shape in shapes:
            with self._lock:
                file.seek(position)
                data = file.read(4 * shape[0] * shape[1])
            position += len(data)
            yield np.frombuffer(data, np.float32).reshape(shape).astype(np.float64)


def _has_written(block: RealArray, file: IO[bytes]) -> bool:
    with suppress(OSError), np.errstate(over="ignore"):
        singles = block.astype(np.float32, order="C")
        fits = file.tell() + singles.nbytes <= _MOST_BYTES and (singles == block).all()
        return bool(fits) and file.write(singles.data) == singles.nbytes
    return False
