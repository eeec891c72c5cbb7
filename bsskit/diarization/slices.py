"""The mixture as a diarizer gets it."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import numpy as np

from ..core.arrays import EVERY, IndexArray, RealArray, as_selection
from ..core.errors import InputError
from ..io.recording import Recording


class Slices:
    """A lazy array (channel, sample) over a recording, fastest to slice from start to end."""

    ndim, dtype = 2, np.dtype(np.float64)

    def __init__(self, recording: Recording, channels: IndexArray) -> None:
        self._recording, self._channels = recording, channels
        self.shape = len(channels), recording.n_samples
        self._rewind()

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> RealArray:
        return np.asarray(self[:, :], dtype)

    def __getitem__(self, index: Any) -> RealArray:
        rows, times = (*index, EVERY)[:2] if isinstance(index, tuple) else (index, EVERY)
        if not isinstance(times, slice) or (times.step or 1) < 0:
            raise InputError("a diarizer reads its mixture by slices, such as mixture[:, a:b]")
        start, stop, step = times.indices(self.shape[1])
        if start < self._first:
            self._rewind()
        while self._first + sum(block.shape[1] for block in self._held) < stop:
            self._held.append(next(self._coming)[as_selection(self._channels)])
            while self._held[1:] and self._first + self._held[0].shape[1] <= start:
                self._first += self._held.pop(0).shape[1]
        firsts = accumulate((block.shape[1] for block in self._held), initial=self._first)
        parts = [
            block[:, max(start - first, 0) : max(stop - first, 0)]
            for block, first in zip(self._held, firsts, strict=False)
        ]
        return np.hstack(parts)[rows, ::step]

    def _rewind(self) -> None:
        self._coming: Iterator[RealArray] = self._recording.centred()
        self._held, self._first = [np.empty((self.shape[0], 0))], 0
