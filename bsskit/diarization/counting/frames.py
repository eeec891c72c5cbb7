"""Choosing the short frames and the bins in which positions are counted."""

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, RealArray
from ...core.grid import Grid
from ...core.parallel import serial_blas
from ...dsp.spatial.onsets import find_onsets
from .counter import SourceCounter, count_classes

HERTZ, _MOST_BINS = (200, 4000), 128  # the band of speech, at every other bin of `SHORT`
_LOW_HERTZ = 1500  # a wavelength of 23 cm, beside which a head's sway is small
_MOST_SEEDS = 1200  # frames: a table of their pairs takes 6 MB
FEWEST_FRAMES, _FEWEST_BINS = 32, 8  # a second of `SHORT`, and 125 Hz


def bins_among(frequencies: RealArray, thinning: int = 1) -> IndexArray | None:
    bins = np.arange(*np.searchsorted(frequencies, HERTZ))
    return bins[:: -(-len(bins) * thinning // _MOST_BINS)] if len(bins) >= _FEWEST_BINS else None


@serial_blas()
def count_positions(
    x: ComplexArray, grid: Grid, thinning: int = 1
) -> tuple[SourceCounter, RealArray] | None:
    """Also return the times of its frames. There is none of too little sound."""
    energies = np.einsum("mij,mij->j", x, x.conj()).real
    sounding = energies > 1e-10 * energies.mean()
    if sounding.sum() < FEWEST_FRAMES:
        return None
    # After digital silence, as from a noise gate, a sound begins too.
    follows = grid.frames - np.roll(grid.frames, 2) == 2
    found = find_onsets(x.compress(sounding, axis=2), follows[sounding])
    counter = count_classes(found, grid.frequencies < _LOW_HERTZ, _MOST_SEEDS // thinning)
    return counter, grid.times[sounding]
