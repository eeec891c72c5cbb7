"""Independent vector analysis over narrow, overlapping bands."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ...core.arrays import RealArray
from ...core.errors import check_integer
from ...core.estimates import Estimates, power_by_runs
from ...core.parallel import in_parallel
from ...core.parts import SourceModel
from ...core.precision import Precision, by_runs
from ...core.settings import setting
from ._shared import check_floor
from ._subband_kernels import weigh

_CELL_HERTZ = 12.0
_NO_LOGS = np.empty(0)


@dataclass(frozen=True)
class Subband(SourceModel):
    """Gaussian IVA in narrow bands: follows any spectrum, but needs a start that aligns the bins.

    The bins are cut into cells. Each two neighbouring cells form a band with its own variance in
    each frame, so every bin belongs to two bands.

    Args:
        cell_size: The number of bins in a cell.
        floor: Is added to every variance. It is higher than usual, as each variance rests on few
            bins.
    """

    cell_size: int = setting(6, 1, 7)
    _: KW_ONLY
    floor: float = 1e-3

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
        sizes = self._band_sizes(estimates)
        logs = np.empty(len(sizes))
        self._weights(estimates, logs)
        return float((sizes * logs).sum() / 2)

    def precision(self, state: None, estimates: Estimates) -> Precision:
        return by_runs(self._weights(estimates), self._run(estimates), estimates.shape[1])

    def _weights(self, estimates: Estimates, logs: RealArray = _NO_LOGS) -> RealArray:
        """(source, cell, frame)."""
        cells, sizes = power_by_runs(estimates, self._run(estimates)), self._band_sizes(estimates)
        weights = np.empty_like(cells)
        in_parallel(weigh, len(sizes), cells, sizes, float(self.floor), weights, logs)
        return weights

    def _run(self, estimates: Estimates) -> int:
        return min(int(self.cell_size), estimates.shape[1])

    def _band_sizes(self, estimates: Estimates) -> RealArray:
        """In bins. The first and the last band have one cell only."""
        n_bins, run = estimates.shape[1], self._run(estimates)
        starts = np.arange(0.0, n_bins + run, run)
        return np.minimum(starts + run, n_bins) - np.maximum(starts - run, 0)
