"""A source model whose variance changes slowly over time and frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

import bsskit


@dataclass(frozen=True)
class Smooth(bsskit.SourceModel):
    """Gaussian bins whose variance is the mean power in a small box around them."""

    bins: int = bsskit.setting(4, 0, 5)  # to either side; the kit tries 0 to 5
    frames: int = bsskit.setting(1, 0, 2)
    floor: float = 1e-3  # inside the cost, so that the bound still holds

    descends = True
    whole_grid = True  # or neighbours in the array might be far apart in the recording

    def __post_init__(self) -> None:
        if not (0 <= self.bins <= 100 and 0 <= self.frames <= 100 and self.floor > 0):
            raise bsskit.InputError("bins and frames must be from 0 to 100, and floor above 0")

    def cost(self, state: None, estimates: bsskit.Estimates) -> float:
        return float(np.log(self._blur(estimates.power, estimates.grid) + self.floor).sum())

    def precision(self, state: None, estimates: bsskit.Estimates) -> bsskit.Precision:
        # The cost is concave in the power, so its tangent bounds it: the weights are its slope.
        variance = self._blur(estimates.power, estimates.grid) + self.floor
        return bsskit.Precision.diagonal(self._blur(1 / variance, estimates.grid))

    def _blur(self, values: NDArray[np.float64], grid: bsskit.Grid) -> NDArray[np.float64]:
        margins, blurred = [(0, 0), (self.bins, self.bins), (self.frames, self.frames)], []
        for stretch in grid.stretches:  # a long recording comes as a few excerpts
            piece = values[..., stretch]
            boxes = sliding_window_view(np.pad(piece, margins), piece.shape[1:], axis=(1, 2))
            blurred.append(boxes.mean(axis=(1, 2)))
        return np.concatenate(blurred, axis=2)


@bsskit.hookimpl
def bsskit_models() -> dict[str, type[bsskit.SourceModel]]:
    return {"smooth": Smooth}
