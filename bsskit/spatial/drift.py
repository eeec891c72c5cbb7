"""Whether fixed filters fit all of a recording, and for how long at a time they would.

Where filters fit, their outputs have no steady phase between them. Where a source has moved they
do, in a pattern over the bins that lasts for as long as it stays near there.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import ComplexArray, RealArray, real_array
from ..core.grid import Grid, bin_spacing
from .points import over_bins

HERTZ = 150, 1500  # above, the pattern is gone within a few centimetres
_MOST_BINS, _MOST_SOURCES, _FEWEST_FRAMES = 400, 4, 32
_NEAR = 1.2  # seconds
_PLAIN, _BLURRED = 0.033, 0.08


@dataclass(frozen=True, eq=False)
class Drift:
    lags: RealArray  # for each pair of frames: the seconds between their windows
    likeness: RealArray  # of their patterns, beyond that of frames far apart
    blur: float  # the share of the power that is not with the loudest output around each point

    @classmethod
    def of(cls, outputs: ComplexArray, grid: Grid) -> "Drift | None":
        """``outputs`` are as one microphone hears them. None if there is too little to tell."""
        n_sources, n_bins, n_frames = outputs.shape
        if n_sources < 2 or n_bins < 16 or n_frames < _FEWEST_FRAMES:
            return None
        power, window = real_array(abs(outputs) ** 2), 1 / bin_spacing(grid.frequencies)
        step, loudest = -(-n_bins // _MOST_BINS), np.argsort(-power.sum(axis=(1, 2)))
        total = power[:, ::step].sum(axis=0)
        scale = (total + 0.05 * total.mean(axis=1, keepdims=True) + 1e-300) ** -0.5
        y = (outputs[loudest[:_MOST_SOURCES], ::step] * scale).astype(np.complex64)
        pairs = np.concatenate([y[n] * y[k].conj() for n in range(len(y)) for k in range(n)])
        patterns = np.vstack([pairs.real, pairs.imag])
        products = (patterns.T @ patterns).astype(np.float64)
        apart = abs(grid.times[:, None] - grid.times)
        likeness = products - products[apart > apart.max() / 3].mean()

        nearby = over_bins(power, 2 * round(12 * window) + 1) + 1e-300
        total = nearby.sum(axis=0)
        weights = np.minimum(total / total.mean(axis=1, keepdims=True), 1)
        blur = float(np.average(1 - nearby.max(axis=0) / total, weights=weights))
        return cls(apart - 0.999 * window, likeness / (products.diagonal().mean() + 1e-30), blur)

    def between(self, low: float, high: float) -> float:
        """The mean likeness at these lags."""
        within = (self.lags >= low) & (self.lags < high)
        return float(self.likeness[within].mean()) if within.any() else 0.0

    @property
    def is_plain(self) -> bool:
        """Heads that turn leave a pattern too, but the outputs stay clear."""
        spacing = float(np.median(self.lags.diagonal(1) - self.lags[0, 0]))  # of a long recording
        return self.between(0, max(_NEAR, 3 * spacing)) > _PLAIN and self.blur > _BLURRED
