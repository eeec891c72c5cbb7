"""Write: from the rendered blocks (source, track, ...) to an array or to files."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..audio.recording import Recording
from ..audio.writing import wav_writer
from ..core.arrays import IndexArray, RealArray


def write_array(blocks: Iterable[NDArray[Any]], length: int) -> tuple[NDArray[Any], RealArray]:
    """Join the blocks along time, and return them with the sources' energies."""
    tracks, done = np.empty(0), 0
    for block in blocks:
        if not tracks.size:
            tracks = np.empty((*block.shape[:-1], length), block.dtype)
        tracks[..., done : done + block.shape[-1]] = block
        done += block.shape[-1]
    return tracks, _energies(tracks)


def write_files(
    blocks: Iterable[RealArray], sources: Sequence[Path], images: Sequence[Path], like: Recording
) -> RealArray:
    """Stream the blocks into WAV files, and return the sources' energies."""
    energies = np.zeros(len(sources))
    with ExitStack() as stack:
        mono, multichannel = (
            [
                stack.enter_context(wav_writer(path, like.rate, count, like.n_samples, like.time))
                for path in paths
            ]
            for paths, count in [(sources, 1), (images, like.n_channels)]
        )
        for block in blocks:
            energies += _energies(block)
            for n, write in enumerate(mono):
                write(block[n, :1])
            for n, write in enumerate(multichannel):
                write(block[n, 1:])
    return energies


def loudest_first(energies: RealArray) -> IndexArray:
    return np.argsort(-energies, kind="stable")


def _energies(tracks: NDArray[Any]) -> RealArray:
    sources = tracks[:, 0].reshape(len(tracks), -1).view(np.float64)
    return np.einsum("nt,nt->n", sources, sources)
