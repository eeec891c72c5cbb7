"""Writing float WAV, in which nothing clips.

The header is made here: soundfile cannot write a time reference, and stamps the time of day on a
file, so that equal results would differ.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..core.arrays import RealArray
from .pcm import Form
from .staging import Staging
from .wav import TimeReference, header_for


@contextmanager
def wav_writer(
    path: Path, rate: int, n_channels: int, n_samples: int, time: TimeReference | None = None
) -> Iterator[Callable[[RealArray], object]]:
    """Give a function that appends (channel, sample), until there are ``n_samples``."""
    with path.open("wb") as file:
        start = file.write(header_for(Form(rate, n_channels, "FLOAT"), n_samples, time))
        yield lambda block: file.write(np.ascontiguousarray(block.T, "<f4").data)
        assert file.tell() - start == 4 * n_channels * n_samples


def write_wav(staging: Staging, target: Path, samples: RealArray, rate: int) -> None:
    """Draft a file of (channel, sample), or of (sample,)."""
    block = np.atleast_2d(samples)
    with wav_writer(staging.draft(target), rate, *block.shape) as write:
        write(block)
