"""Whether a guide's turns fit the sound, for a guide that may be another recording's.

A talker's sound keeps its direction. So under true turns, the moments whose spatial covariances are
most like a given one's bear its name. Cohen's kappa says how much more often than by chance.
"""

import re

import numpy as np

from ..core.arrays import ComplexArray, IndexArray, RealArray
from ..core.errors import InputError, warn
from ..core.estimates import Estimates
from ..dsp.spatial.matrices import mean_power, pack
from ..io.guide_files.guide_file import GuideFile
from ..io.naming import spelled
from ..preprocess.spectrogram import Spectra
from .counting.frames import bins_among
from .guides import Guide
from .misplaced import whitening_of
from .scene import Scene

# On two minutes of talk, true turns reach 0.7 to 1, most ragged ones 0.5, and others 0.25 at most.
LEAST_FIT = 0.3
_GENERIC_ID = re.compile(r"(?i)|<NA>|audio|crop|file|input|recording|sample|stream|waveform")
_CELL_S = 0.25
_WINDOW_CELLS = 160  # within which people keep their places
_MOST_WINDOWS = 8
_NEAR_S = 2.0  # nearer moments are alike under any guide
_N_NEIGHBOURS = 5
_LOUD = 0.02  # of the power of the loud cells; the others are pauses
_FEWEST_CELLS = 4  # that chance would misname


def check_fit(guide: Guide, file: GuideFile, recording: str, scene: Scene) -> None:
    """Refuse a guide that does not name the recording, unless its turns fit the sound."""
    fit = fit_of(guide, scene.spectra, scene.screening.independent)
    strange = file.lines[0][0]
    if fit is None and recording and not _GENERIC_ID.fullmatch(strange):
        warn(f"{file.path} names {strange}, not {recording}, and has too few turns to be checked")
    if fit is not None and fit < LEAST_FIT:
        as_rttm = f"as RTTM with the id {spelled(recording)}"
        raise InputError(
            f"{file.path} seems to be about another recording{f', {strange}' * bool(strange)}: its "
            f"turns do not fit the sound of {recording or 'this one'}. If it is the right guide, "
            f"give it {as_rttm if recording else 'as a list of turns'}"
        )


def fit_of(guide: Guide, spectra: Spectra, channels: IndexArray) -> float | None:
    """Return the kappa, from 0 for chance to 1, or None if there are too few lone turns to tell."""
    if (bins := bins_among(spectra.grid.frequencies, thinning=2)) is None or len(channels) < 2:
        return None
    cells, names = _loud_cells(guide, spectra)
    if not len(cells):
        return None
    windows = np.array_split(np.arange(len(cells)), max(round(len(cells) / _WINDOW_CELLS), 1))
    windows = windows[:: -(-len(windows) // _MOST_WINDOWS)]
    x = spectra.excerpt(cells[np.concatenate(windows)].ravel(), bins).spectrogram[channels]
    z = Estimates(whitening_of(spectra, channels, bins), x).values
    z = (z / np.sqrt(mean_power(z))).reshape(*z.shape[:2], -1, cells.shape[1]).transpose(2, 1, 0, 3)

    n_wrong = by_chance = 0.0
    for window, vectors in zip(windows, np.split(z, np.cumsum([*map(len, windows)])), strict=False):
        times = spectra.grid.times[cells[window, 0]]
        is_far, differs = (
            abs(times[:, None] - times) > _NEAR_S,
            names[window, None] != names[window],
        )
        nearest = np.argsort(np.where(is_far, -_similarities(vectors), np.inf))[:, :_N_NEIGHBOURS]
        # A name's only turn has nothing to be compared with.
        counts = (is_far & ~differs).sum(axis=1) >= _N_NEIGHBOURS
        n_wrong += np.take_along_axis(differs, nearest, 1)[counts].mean(axis=1).sum()
        by_chance += ((differs & is_far)[counts].sum(axis=1) / is_far[counts].sum(axis=1)).sum()
    return float(1 - n_wrong / by_chance) if by_chance >= _FEWEST_CELLS else None


def _loud_cells(guide: Guide, spectra: Spectra) -> tuple[IndexArray, IndexArray]:
    """Return the frames (cell, frame) of the loud moments with one talker, and who that is."""
    grid, size = spectra.grid, max(round(_CELL_S / spectra.hop), 1)
    cells = np.arange(len(grid.times) // size * size).reshape(-1, size)
    shares, powers = guide.speaking(grid)[:, cells].mean(axis=2), spectra.energies()[cells].sum(1)
    is_alone = (shares.max(axis=0) > 0.5) & (shares.sum(axis=0) <= 1)
    is_clear = is_alone & (powers > _LOUD * np.quantile([0, *powers[is_alone]], 0.9))
    return cells[is_clear], shares.argmax(axis=0)[is_clear]


def _similarities(vectors: ComplexArray) -> RealArray:
    """From (cell, bin, channel, frame), the cosine similarity of the cells' mean directions."""
    directions = pack(vectors @ vectors.conj().swapaxes(2, 3), 2**0.5).reshape(len(vectors), -1)
    directions -= directions.mean(axis=0)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-30
    return directions @ directions.T
