"""Independent vector analysis over narrow, overlapping bands."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import IndexArray, RealArray
from ..core.errors import check_integer
from ..core.estimates import Estimates
from ..core.parts import SourceModel
from ..core.precision import Precision
from ..core.settings import setting
from ._shared import check_floor

_CELL_HERTZ = 12.0


@dataclass(frozen=True)
class Subband(SourceModel):
    """Gaussian IVA in narrow bands: follows any spectrum, but needs a start that aligns the bins.

    The bins are cut into cells. Each two neighbouring cells form a band with its own variance in
    each frame, so every bin belongs to two bands.
    """

    cell_size: int = setting(6, 1, 7)  # in bins
    _: KW_ONLY
    floor: float = 1e-3  # higher than usual, as each variance rests on few bins

    descends = True

    def __post_init__(self) -> None:
        check_integer("cell_size", self.cell_size, 1)
        check_floor(self.floor)

    @classmethod
    def for_spacing(cls, hertz: float) -> "Subband":
        """For bins this far apart, make bands narrower than the gaps between harmonics."""
        return cls(cell_size=max(2, round(_CELL_HERTZ / hertz)))

    def cost(self, state: None, estimates: Estimates) -> float:
        """½ Σ (bins in the band) · log(mean |y|² in the band + ε)."""
        sizes = _bands(self._cell_sizes(estimates)[:, None])
        return float((sizes * np.log(self._variances(estimates))).sum() / 2)

    def precision(self, state: None, estimates: Estimates) -> Precision:
        halves = 0.5 / self._variances(estimates)
        by_cell = halves[:, :-1] + halves[:, 1:]
        return Precision.diagonal(np.repeat(by_cell, self._cell_sizes(estimates), axis=1))

    def _cell_sizes(self, estimates: Estimates) -> IndexArray:
        n_bins = estimates.shape[1]
        return np.diff(np.arange(0, n_bins, self.cell_size), append=n_bins)

    def _variances(self, estimates: Estimates) -> RealArray:
        cells = estimates.power[:, :: self.cell_size].copy()
        for offset in range(1, min(self.cell_size, estimates.shape[1])):
            bins = estimates.power[:, offset :: self.cell_size]
            cells[:, : bins.shape[1]] += bins
        return _bands(cells) / _bands(self._cell_sizes(estimates)[:, None]) + self.floor


def _bands(cells: NDArray[Any]) -> NDArray[Any]:
    """Add up neighbours in (..., cell, frame). The first and the last band have one cell only."""
    bands = np.concatenate([cells, cells[..., -1:, :]], axis=-2)
    bands[..., 1:-1, :] += cells[..., :-1, :]
    return bands
