"""The background: what is left in each band whenever the sources pause.

This is the method of minimum statistics (Martin, 2001), on bands that are wide enough to need no
smoothing in time. The spectrum within a band is learned once, from the band's quietest frames.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import IndexArray, MaskArray, RealArray
from ...core.grid import Grid, bin_spacing, speech_bins
from .points import over_bins

_SILENT = 1e-12  # a band's power in digital silence

# Set by trial on the scenes of docs/speech.md.
_BAND_HERTZ = 250.0
_SEARCH = 10.0  # seconds: whatever is steady for so long is background
_STEADY = 1.6  # in power: how far a noise's quiet frames lie above its quietest
_OVER_PAUSES = 2.0  # in power: how far the floor under a turn may lie above theirs
_DOUBT = 5  # the power by which a floor is lowered beyond that
_QUIET = 0.2  # the share of frames that count as quiet
_N_BANDS = 16  # in the band of speech, which makes each about `_BAND_HERTZ` wide
_LEVEL_FLOOR, _NEAR_FLOOR = 6.0, 20.0  # dB: among noise's quiet frames, and from those to the loud
_TONE = 0.4  # the ratio of a bin's 5% quantile to its 20% one, which for noise is 0.23
_PEAK, _LOBE = 3.0, 2  # in power, over the bins just beyond a Hann window's main lobe


@dataclass(frozen=True, eq=False)
class NoiseFloor:
    bands: IndexArray  # of each bin
    frames: IndexArray  # all that are to be rendered
    floors: RealArray  # (band, frame)
    spectrum: RealArray  # (bin, 1), against the floor of the band
    hum: RealArray | float = 0.0  # (bin, 1)

    @classmethod
    def of(
        cls, power: RealArray, spacing: float, powers: Iterable[RealArray], grid: Grid
    ) -> "NoiseFloor":
        """From the power (bin, frame) of some frames, and blocks with that of all on a grid."""
        size, n_bins = max(round(_BAND_HERTZ / spacing), 1), len(power)
        bands = np.minimum(np.arange(n_bins) // size, max(n_bins // size - 1, 0))
        levels = _levels(power, bands)
        is_quiet = (levels <= np.quantile(levels, _QUIET, axis=1, keepdims=True))[bands]
        spectrum = (power / levels[bands]).mean(axis=1, where=is_quiet, keepdims=True)
        levels = np.hstack([_levels(each, bands).astype(np.float32) for each in powers])
        floors = _floors(levels, round(_SEARCH / np.diff(grid.times).min()) | 1)
        return cls(bands, grid.frames, floors, over_bins(spectrum, 3))

    def with_hum(self, power: RealArray, whitened: RealArray) -> "NoiseFloor":
        """A steady tone needs no pause to show: it is a sharp peak among the quiet frames."""
        from scipy.ndimage import maximum_filter1d  # slow to import

        lowest, low = np.quantile(power, [_QUIET / 4, _QUIET], axis=1)
        padded, reach = np.pad(low, _LOBE + 1, "reflect"), 2 * _LOBE + 2
        is_peak = low > _PEAK * np.maximum(padded[:-reach], padded[reach:])
        is_peak &= lowest > _TONE * low  # a level voice peaks too, but it pauses
        is_hum = maximum_filter1d(is_peak, 2 * _LOBE + 1)
        return replace(self, hum=(np.quantile(whitened, _QUIET, axis=1) * is_hum)[:, None])

    def bounded_by(self, is_pause: MaskArray) -> "NoiseFloor":
        """Hold it near its level in the pauses around, to which long speech never falls."""
        if not len(pauses := np.flatnonzero(is_pause)):
            return self
        after = np.searchsorted(pauses, np.arange(len(self.frames)))
        around = self.floors[:, pauses.take([after - 1, after], mode="clip")].max(axis=1)
        return replace(self, floors=np.minimum(self.floors, _OVER_PAUSES * around))

    def lowered(self, factors: RealArray) -> "NoiseFloor":
        return replace(self, spectrum=self.spectrum * factors.clip(max=1)[:, None])

    def variance(self, frames: IndexArray) -> RealArray:
        """(bin, frame)."""
        places = np.searchsorted(self.frames, frames).clip(0, len(self.frames) - 1)
        return np.maximum(self.spectrum * self.floors[:, places][self.bands], self.hum)


def floor_shares(power: RealArray, grid: Grid) -> RealArray:
    """The background's share of the mean power in the band of each bin. It is never 0."""
    power, spacing = power / power.mean(axis=1, keepdims=True), bin_spacing(grid.frequencies)
    shares = NoiseFloor.of(power, spacing, [power], grid).variance(grid.frames)
    means = over_bins(shares.mean(axis=1, keepdims=True), round(_BAND_HERTZ / spacing))
    return means[:, 0] + 1e-100


def is_noisy(power: RealArray, frequencies: RealArray) -> bool:
    """Whether the quiet frames of most bands lie on one floor, not far below the loud ones."""
    power = power[speech_bins(frequencies)]
    if len(power) < _N_BANDS:
        return False
    levels = _levels(power, np.arange(len(power)) * _N_BANDS // len(power))
    lowest, low, high = 10 * np.log10(np.quantile(levels, [0.05, 0.3, 0.9], axis=1))
    return bool(np.median(low - lowest) < _LEVEL_FLOOR and np.median(high - low) < _NEAR_FLOOR)


def _floors(levels: RealArray, search: int) -> RealArray:
    from scipy.ndimage import minimum_filter1d  # slow to import

    # Digital silence, and the frames that reach into it or past an end, tell nothing of the noise.
    silent = np.pad(levels <= _SILENT, [(0, 0), (1, 1)], constant_values=True)
    is_whole = minimum_filter1d(~silent, 7)[:, 1:-1]
    floors = np.full_like(levels, _SILENT)
    for floor, course, whole in zip(floors, levels, is_whole, strict=True):
        if len(known := np.flatnonzero(whole)):
            lowest = _floor(course[known], min(search, len(known)))
            floor[:] = np.interp(np.arange(len(floor)), known, lowest)
    return floors


def _floor(course: RealArray, search: int) -> RealArray:
    """Cut off whatever is shorter than the search. A lasting change keeps its sharp edge."""
    from scipy.ndimage import grey_opening, percentile_filter

    lowest = grey_opening(course, search, mode="constant")
    # Noise keeps returning to its floor. Where a dip is a rare thing, it is one in the speech.
    quiet = percentile_filter(course / lowest, 100 * _QUIET, search)
    return lowest * np.minimum(quiet, _STEADY * (_STEADY / quiet) ** _DOUBT)


def _levels(power: RealArray, bands: IndexArray) -> RealArray:
    """The geometric mean, which a voice's few harmonics hardly raise."""
    _, starts, sizes = np.unique(bands, return_index=True, return_counts=True)
    return np.exp(np.add.reduceat(np.log(power), starts) / sizes[:, None])
