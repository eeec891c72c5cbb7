"""How long a block the filters should be learned from, where the sources may move."""

import numpy as np

from ...core.estimates import Estimates
from ...core.grid import bin_spacing, subgrid
from ...core.learned import Learned
from ...diarization.scene import Scene
from ...dsp.spatial.drift import HERTZ, Drift
from ...dsp.stft import STFT
from ...parts.models.subband import Subband
from ...parts.scalings.projection_back import ProjectionBack
from ...parts.starts.staged import Staged
from ...parts.updaters.ip import IP
from ...preprocess.reduction.problem import Reduced, reduce
from ...preprocess.reduction.usable import Unusable
from ..estimators.demixing import DemixingEstimator
from ..estimators.restore import restore

_STFT = STFT(0.256, overlap=0.75, window="hann")
_TOP_HERTZ = 2000  # a little over the band in which a drift is looked for
_MOST_FRAMES, _STRETCH = 768, 96  # 49 s, in stretches of 6 s: 6 MB a channel

# The seconds in a block, set by trial on the moving, meeting and still scenes.
_PERSISTENCE, _SECONDS = (0.2, 0.55), (3.0, 7.0)  # by how well a drift persists
_SWAYING_SECONDS, _STILL_SECONDS = 14.0, 30.0  # where all keep their positions; with no drift


def block_seconds(scene: Scene, n_sources: int) -> float:
    """Try fixed filters on the low bins, and see how soon their misfit changes."""
    drift, positions = _drift_of_fixed_filters(scene, n_sources), scene.positions
    if not drift:
        return _SECONDS[-1]
    if not drift.is_there:
        return _SECONDS[-1] if scene.shows_a_move(n_sources) else _STILL_SECONDS
    if positions and not positions.outnumber(n_sources):
        return _SWAYING_SECONDS if drift.is_beyond_turns else _STILL_SECONDS
    return round(float(np.interp(drift.persistence, _PERSISTENCE, _SECONDS)), 1)


def drift_of(learned: Learned, reduced: Reduced) -> Drift | None:
    usable, grid = reduced.usable, reduced.estimates.grid
    bins = slice(*np.searchsorted(grid.frequencies, HERTZ))
    rows = learned.demixing[usable.bins][bins] @ usable.restoration
    if not len(rows):
        return None
    return Drift.of(Estimates(rows, usable.mixture[:, bins]).values, subgrid(grid, bins))


def _drift_of_fixed_filters(scene: Scene, n_sources: int) -> Drift | None:
    spectra, screening = scene.spectra.reframed(_STFT), scene.screening
    n_sources = min(n_sources, len(screening.independent))
    if n_sources < 2:
        return None
    low = slice(int(np.searchsorted(spectra.grid.frequencies, _TOP_HERTZ)))
    excerpt = spectra.excerpt(spectra.stretches(_MOST_FRAMES, _STRETCH), low)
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
