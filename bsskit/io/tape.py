"""One channel in a temporary file, so that any part of it can be read in constant memory."""

import tempfile
import threading
import weakref
from collections.abc import Iterable

import numpy as np

from ..core.arrays import RealArray
from ..core.errors import InputError


class Tape:
    """Samples in single precision, with silence before and after them."""

    def __init__(self, blocks: Iterable[RealArray]) -> None:
        self._lock = threading.Lock()
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            for block in blocks:
                self._file.write(block.astype(np.float32).tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"cannot write a temporary file: {error.strerror}; make room, or set TMPDIR"
            ) from error
        self.n_samples = self._file.tell() // 4

    def read(self, start: int, stop: int) -> RealArray:
        samples, (low, high) = np.zeros(stop - start), np.clip([start, stop], 0, self.n_samples)
        with self._lock:
            self._file.seek(4 * low)
            data = self._file.read(4 * (high - low))
        samples[max(low - start, 0) :][: high - low] = np.frombuffer(data, np.float32)
        return samples

    def powers(self, hop: int) -> RealArray:
        """The mean square of each whole hop of samples."""
        step = 256 * hop
        pieces = (self.read(start, start + step) for start in range(0, self.n_samples, step))
        powers = [np.mean(piece.reshape(-1, hop) ** 2, axis=1) for piece in pieces]
        return np.concatenate(powers)[: self.n_samples // hop]
