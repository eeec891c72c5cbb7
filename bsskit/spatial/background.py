"""The background: what is left in each band whenever the sources pause.

This is the method of minimum statistics (Martin, 2001), on bands that are wide enough to need no
smoothing in time. The spectrum within a band is learned once, from the band's quietest frames.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import IndexArray, RealArray
from .points import Points, over_bins, running_mean

_BAND_HERTZ = 250.0
_SEARCH, _SMOOTHING = 24, 6  # frames to either side
REACH = _SEARCH + _SMOOTHING
_QUIET = 0.2  # the share of frames
_BIAS = 1.5  # a minimum lies below the mean
_SILENT = 1e-12


@dataclass(frozen=True, eq=False)
class Background:
    bands: IndexArray  # of each bin
    spectrum: RealArray  # (bin, 1), against the level of the band

    @classmethod
    def of(cls, points: Points) -> "Background":
        size = max(round(_BAND_HERTZ / points.spacing), 1)
        n_bins = len(points.power)
        bands = np.minimum(np.arange(n_bins) // size, max(n_bins // size - 1, 0))
        levels = _levels(points.power, bands)
        is_quiet = (levels <= np.quantile(levels, _QUIET, axis=1, keepdims=True))[bands]
        spectrum = (points.power / np.exp(levels)[bands]).mean(1, where=is_quiet, keepdims=True)
        return cls(bands, over_bins(spectrum, 3))

    def variance(self, points: Points) -> RealArray:
        """(bin, frame). It follows changes that last a few seconds."""
        from scipy.ndimage import minimum_filter1d  # slow to import

        levels = np.exp(_levels(points.power, self.bands))
        # Digital silence tells nothing of the noise beside it.
        lowest = minimum_filter1d(np.where(levels > _SILENT, levels, 1), 2 * _SEARCH + 1)
        floor = np.maximum(running_mean(lowest**0.25, 2 * _SMOOTHING + 1, -1) ** 4, _SILENT)
        return _BIAS * self.spectrum * floor[self.bands]

    def added_to(self, points: Points) -> Points:
        return replace(
            points, noise=self.variance(points) / (points.nearby(points.power, 3) + 1e-30)
        )


def _levels(power: RealArray, bands: IndexArray) -> RealArray:
    """The mean logarithm, which a voice's few harmonics hardly raise."""
    _, starts, sizes = np.unique(bands, return_index=True, return_counts=True)
    return np.add.reduceat(np.log(power), starts) / sizes[:, None]
