"""Independent vector analysis over narrow, overlapping bands."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import DOUBLE, IndexArray, RealArray
from ..core.errors import check_integer
from ..core.estimates import Estimates, power_by_runs
from ..core.parts import SourceModel
from ..core.precision import Precision, by_runs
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
        sizes = _bands(self._cell_sizes(estimates)[:, None])[:, 0]
        logs = np.log(self._variances(estimates)).sum(axis=2, dtype=DOUBLE)
        return float((sizes * logs).sum() / 2)

    def precision(self, state: None, estimates: Estimates) -> Precision:
        return by_runs(self._weights(estimates), self.cell_size, estimates.shape[1])

    def _weights(self, estimates: Estimates) -> RealArray:
        """(source, cell, frame)."""
        halves = self._variances(estimates)
        np.divide(0.5, halves, out=halves)
        return halves[:, :-1] + halves[:, 1:]

    def _cell_sizes(self, estimates: Estimates) -> IndexArray:
        n_bins = estimates.shape[1]
        return np.diff(np.arange(0, n_bins, self.cell_size), append=n_bins)

    def _variances(self, estimates: Estimates) -> RealArray:
        variances = _bands(power_by_runs(estimates, self.cell_size))
        variances *= (1 / _bands(self._cell_sizes(estimates)[:, None])).astype(variances.dtype)
        variances += self.floor
        return variances


def _bands(cells: NDArray[Any]) -> NDArray[Any]:
    """Add up neighbours in (..., cell, frame). The first and the last band have one cell only."""
    *outer, n_cells, n_frames = cells.shape
    bands = np.empty((*outer, n_cells + 1, n_frames), cells.dtype)
    bands[..., 0, :], bands[..., -1, :] = cells[..., 0, :], cells[..., -1, :]
    np.add(cells[..., :-1, :], cells[..., 1:, :], out=bands[..., 1:-1, :])
    return bands
