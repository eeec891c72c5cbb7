"""How long a block the filters should be learned from, where the sources may move."""

from dataclasses import dataclass

import numpy as np

from ...core.estimates import Estimates
from ...core.grid import bin_spacing, subgrid
from ...core.learned import Learned
from ...core.stft import STFT
from ...diarization.scene import Scene
from ...dsp.spatial.drift import DRIFT_BAND_HZ, Drift
from ...parts.models.subband import Subband
from ...parts.scalings.projection_back import ProjectionBack
from ...parts.starts.staged import Staged
from ...parts.updaters.ip import IP
from ...preprocess.reduce import Reduced, Unusable, reduce
from ..estimators.demixing import DemixingEstimator, restore

_STFT = STFT(0.256, overlap=0.75, window="hann")
_TOP_HERTZ = 2000  # a little over the band in which a drift is looked for
_MOST_FRAMES = 768  # 49 s, or 6 MB a channel
_STRETCH_FRAMES = 96  # 6 s


@dataclass(frozen=True)
class BlockLengths:
    """Set by trial on the moving, meeting and still scenes."""

    fast_s: float = 3.0
    fast_persistence: float = 0.2  # of a drift, up to which blocks are that short
    slow_s: float = 7.0
    slow_persistence: float = 0.55
    swaying_s: float = 14.0  # where the filters drift, but all keep their positions
    still_s: float = 30.0

    def for_persistence(self, persistence: float) -> float:
        known = self.fast_persistence, self.slow_persistence
        return round(float(np.interp(persistence, known, (self.fast_s, self.slow_s))), 1)


_LENGTHS = BlockLengths()


def block_seconds(scene: Scene, n_sources: int) -> float:
    """Try fixed filters on the low bins, and see how soon their misfit changes."""
    drift, positions = _drift_of_fixed_filters(scene, n_sources), scene.positions
    if not drift:
        return _LENGTHS.slow_s
    if not drift.is_present:
        return _LENGTHS.slow_s if scene.shows_a_move(n_sources) else _LENGTHS.still_s
    if positions and not positions.outnumber(n_sources):
        return _LENGTHS.swaying_s if drift.is_beyond_turns else _LENGTHS.still_s
    return _LENGTHS.for_persistence(drift.persistence)


def drift_of(learned: Learned, reduced: Reduced) -> Drift | None:
    usable, grid = reduced.usable, reduced.estimates.grid
    bins = slice(*np.searchsorted(grid.frequencies, DRIFT_BAND_HZ))
    rows = learned.demixing[usable.bins][bins] @ usable.restoration
    if not len(rows):
        return None
    return Drift.of(Estimates(rows, usable.mixture[:, bins]).values, subgrid(grid, bins))


def _drift_of_fixed_filters(scene: Scene, n_sources: int) -> Drift | None:
    spectrogram, screening = scene.spectrogram.reframed(_STFT), scene.screening
    n_sources = min(n_sources, len(screening.independent))
    if n_sources < 2:
        return None
    low = slice(int(np.searchsorted(spectrogram.grid.frequencies, _TOP_HERTZ)))
    excerpt = spectrogram.excerpt(spectrogram.stretches(_MOST_FRAMES, _STRETCH_FRAMES), low)
    try:
        reduced = reduce(
            excerpt, screening, n_sources, int(screening.independent[0]), whole_grid=False
        )
    except Unusable:  # there is nothing down there
        return None
    model = Subband.for_spacing(bin_spacing(excerpt.grid.frequencies))
    demixer = DemixingEstimator(
        Staged(), model, IP(), ProjectionBack(), 5, 1, guard=False, track_cost=False, seed=0
    )
    solution = demixer.learn(reduced, None, None)
    return drift_of(restore(solution, reduced, demixer.scaling), reduced)
