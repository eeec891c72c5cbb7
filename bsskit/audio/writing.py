"""Writing float WAV, in which nothing clips."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

from ..core.arrays import RealArray
from .staging import Staging

_LARGEST_WAV = 2**32 - 2**16  # bytes; RF64 takes over from here
_SET_ADD_PEAK_CHUNK = 0x1050


@contextmanager
def wav_writer(
    path: Path, rate: int, n_channels: int, n_samples: int
) -> Iterator[Callable[[RealArray], None]]:
    """Give a function that appends (channel, sample). A failure to write is an OSError."""
    kind = "WAV" if 4 * n_channels * n_samples < _LARGEST_WAV else "RF64"
    descriptor = os.open(path, os.O_RDWR | os.O_TRUNC | getattr(os, "O_BINARY", 0))
    try:
        with soundfile.SoundFile(descriptor, "w", rate, n_channels, "FLOAT", format=kind) as file:
            # That chunk holds the time of day, so equal results would give unequal files.
            soundfile._snd.sf_command(file._file, _SET_ADD_PEAK_CHUNK, soundfile._ffi.NULL, 0)
            yield lambda block: file.write(np.ascontiguousarray(block.T, np.float32))
    # soundfile asserts that all was written.
    except (soundfile.LibsndfileError, AssertionError) as error:
        raise OSError(errno.ENOSPC, "the disk is full, or the file is too large for it") from error


def write_wav(staging: Staging, target: Path, samples: RealArray, rate: int) -> None:
    """Draft a file of (channel, sample), or of (sample,)."""
    block = np.atleast_2d(samples)
    with wav_writer(staging.draft(target), rate, *block.shape) as write:
        write(block)
