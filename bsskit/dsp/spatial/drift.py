"""Whether fixed filters fit all of a recording, and for how long at a time they would.

Where filters fit, their outputs have no steady phase between them. Where a source has moved they
do, in a pattern over the bins that lasts for as long as it stays near there.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import ComplexArray, RealArray, real_array
from ...core.grid import Grid, bin_spacing
from ...core.parallel import serial_blas

HERTZ = 150, 1500  # above, the pattern is gone within a few centimetres
_MOST_BINS, _MOST_SOURCES = 400, 4  # six pairs of sources: a frame's pattern takes 19 kB
_FEWEST_BINS, _FEWEST_FRAMES = 16, 32  # to tell anything by

# Set by trial on the moving, meeting and still scenes.
_SOON, _LATER = 0.4, 1.2  # seconds between the frames that are compared
_ABOVE_CHANCE = 0.013  # the likeness of their patterns that shows a drift


@dataclass(frozen=True, eq=False)
class Drift:
    lags: RealArray  # for each pair of frames: the seconds between their windows
    likeness: RealArray  # of their patterns, beyond that of frames far apart
    own_likeness: RealArray  # the same, less what leaks whenever a source has the floor

    @classmethod
    @serial_blas()
    def of(cls, outputs: ComplexArray, grid: Grid) -> "Drift | None":
        """``outputs`` are as one microphone hears them. None if there is too little to tell."""
        n_sources, n_bins, n_frames = outputs.shape
        if n_sources < 2 or n_bins < _FEWEST_BINS or n_frames < _FEWEST_FRAMES:
            return None
        power, window = real_array(abs(outputs) ** 2), 1 / bin_spacing(grid.frequencies)
        step, loudest = -(-n_bins // _MOST_BINS), np.argsort(-power.sum(axis=(1, 2)))
        total = power[:, ::step].sum(axis=0)
        scale = (total + 0.05 * total.mean(axis=1, keepdims=True) + 1e-300) ** -0.5
        y = (outputs[loudest[:_MOST_SOURCES], ::step] * scale).astype(np.complex64)
        pairs = np.concatenate([y[n] * y[k].conj() for n in range(len(y)) for k in range(n)])
        patterns = np.vstack([pairs.real, pairs.imag])
        products = (patterns.T @ patterns).astype(np.float64)
        shares = np.linalg.qr((abs(y) ** 2).mean(axis=1).T.astype(np.float64))[0]
        rest = products - shares @ (shares.T @ products)
        rest -= rest @ shares @ shares.T
        apart = abs(grid.times[:, None] - grid.times)
        likenesses = (
            (table - table[apart > apart.max() / 3].mean()) / (table.diagonal().mean() + 1e-30)
            for table in (products, rest)
        )
        return cls(apart - 0.999 * window, *likenesses)

    @property
    def is_there(self) -> bool:
        """Sources that take turns leave a pattern too."""
        spacing = float(np.median(self.lags.diagonal(1) - self.lags[0, 0]))  # of a long recording
        return self._between(0, max(_SOON, 3 * spacing)) > _ABOVE_CHANCE

    @property
    def is_beyond_turns(self) -> bool:
        """This can miss a change of seat, after which the outputs' shares differ too."""
        return replace(self, likeness=self.own_likeness).is_there

    @property
    def persistence(self) -> float:
        """How much of the pattern is left after about a second."""
        return self._between(_SOON, _LATER) / max(self._between(0, _SOON), _ABOVE_CHANCE)

    def _between(self, low: float, high: float) -> float:
        within = (self.lags >= low) & (self.lags < high)
        return float(self.likeness[within].mean()) if within.any() else 0.0
