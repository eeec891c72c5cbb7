"""Applying what was learned to a spectrogram, a few frames at a time."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import ComplexArray, precision_of
from ..core.attribution import attributing_errors, checked_array
from ..core.errors import check_integer
from ..core.estimates import Estimates, ScaledEstimates
from ..core.grid import Grid, subgrid
from ..core.learned import Learned
from ..core.limits import check_memory
from ..core.parts import Renderer
from ..dsp.spatial.classes import SpatialEstimates
from ..preprocess.spectrogram import Spectrogram

_VALUES_AT_ONCE = 2**21  # over all tracks: 32 MB

Block = tuple[NDArray[Any], ...]  # some frames of the mixture, and of any variances


def count_outputs(renderer: Renderer, n_estimates: int) -> int:
    count = renderer.count_sources(n_estimates)
    return check_integer(f"the count of sources of {renderer!r}", count, 1)


def rendered_frames(
    learned: Learned,
    renderer: Renderer,
    spectrogram: Spectrogram,
    images: bool,
    most_frames: int = 0,
) -> Iterator[ComplexArray]:
    """Yield (source, track, bin, frame). Track 0 is the source; its images follow."""
    n_bins, n_estimates, n_microphones = learned.demixing.shape
    n_sources = count_outputs(renderer, n_estimates)
    per_frame = n_sources * (1 + images * n_microphones) * n_bins
    margin = check_integer(f"the margin of {renderer!r}", renderer.margin, 0)
    longest = min(4 * margin, len(spectrogram.grid.frames))
    check_memory(16 * longest * (4 * per_frame + n_microphones * n_bins), "use a smaller margin")

    with attributing_errors(renderer):
        state = renderer.init(learned)
    blocks = blocks_of(learned, spectrogram, most_frames or max(1, _VALUES_AT_ONCE // per_frame))
    for block, first, inner in _with_margins(blocks, margin):
        mixture, dtype = block[0], precision_of(block[0])
        grid = subgrid(spectrogram.grid, frames=slice(first, first + mixture.shape[2]))
        estimates = as_estimates(learned, block, grid)
        with attributing_errors(renderer):
            state = renderer.step(state, estimates)
            sources = renderer.sources(state, estimates)
            sources = checked_array(renderer, sources, (n_sources, *mixture.shape[1:]), dtype)
            tracks = sources[:, None]
            if images:
                heard = renderer.images(state, estimates)
                heard = checked_array(renderer, heard, (n_sources, *mixture.shape), dtype)
                tracks = np.concatenate([tracks, heard], axis=1)
        if learned._passed:
            tracks = np.concatenate([tracks, _as_they_are(mixture, list(learned._passed), images)])
        yield tracks[..., inner]


def _as_they_are(mixture: ComplexArray, channels: list[int], images: bool) -> ComplexArray:
    """Return the tracks of channels that pass unchanged. Each is silent elsewhere."""
    gains = np.ones((len(channels), 1))
    if images:
        gains = np.hstack([gains, np.eye(len(mixture))[channels]])
    return gains[..., None, None] * mixture[channels, None]


def as_estimates(learned: Learned, block: Block, grid: Grid) -> Estimates:
    mixture, *variances = block
    if variances:
        return SpatialEstimates(learned, mixture, grid, *variances)
    return ScaledEstimates(learned.demixing, learned.mixing, mixture, grid, learned.reference)


def blocks_of(learned: Learned, spectrogram: Spectrogram, most_frames: int) -> Iterator[Block]:
    if learned._spatial_fit:
        return learned._spatial_fit.blocks(spectrogram, most_frames)
    return ((mixture,) for mixture in spectrogram.blocks(most_frames))


def _with_margins(blocks: Iterable[Block], margin: int) -> Iterator[tuple[Block, int, slice]]:
    """Yield blocks that overlap, each with the index of its first frame and its own frames."""
    held: Block = ()
    first, n_done = 0, 0  # of the frames that are held, n_done have been rendered
    for block in blocks:
        held = tuple(map(np.dstack, zip(held, block, strict=True))) if held else block
        end = held[0].shape[2] - margin
        if end - n_done >= max(2 * margin, 1):  # so that margins are at most half of the work
            yield held, first, slice(n_done, end)
            first, n_done = first + end - margin, margin
            held = tuple(array[..., end - margin :] for array in held) if margin else ()
    if held:
        yield held, first, slice(n_done, None)
