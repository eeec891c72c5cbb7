"""Which frames of a long recording to learn from."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import IndexArray, RealArray
from ...core.grid import Grid, subgrid
from ...preprocess.spectrogram import Spectra


def frames_for_all(
    spectra: Spectra, limit: int | None, activities_on: Callable[[Grid], RealArray | None]
) -> IndexArray:
    """Give each source its share of the frames, however little it says."""
    frames = spectra.choose(None, unbroken=False)
    if limit is None or len(frames) <= limit:
        return frames
    activities = activities_on(subgrid(spectra.grid, frames=frames))
    if activities is None or not activities.any():
        return spectra.choose(limit, unbroken=False)
    weights = np.vstack([activities**0.5, activities.any(axis=0)])
    chances = (weights / (weights.sum(axis=1, keepdims=True) + 1e-30)).sum(axis=0)
    for _ in range(10):  # no frame can be taken twice
        chances = np.minimum(chances * limit / chances.sum(), 1)
    return frames[np.diff(np.floor(np.cumsum(chances)), prepend=0) > 0]
