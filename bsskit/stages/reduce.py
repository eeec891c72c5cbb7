"""Reduce: from an excerpt to the problem that the parts solve, with a channel for each source."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import ComplexArray, identity_demixing
from ..core.errors import InputError, Warn
from ..core.estimates import Estimates
from ..core.grid import Channels, Grid, subgrid
from ._subspace import Subspace
from ._usable import Usable, find_usable
from .inspect import Inspection
from .transform import Excerpt


@dataclass(frozen=True, eq=False)
class Reduced:
    estimates: Estimates  # of the usable bins and frames, by the identity
    whole: Estimates | None  # of all bins and frames of the excerpt, if the model needs them
    usable: Usable
    subspace: Subspace | None  # if there are more microphones than sources


def count_sources(wanted: int | None, inspection: Inspection) -> int:
    n_independent, n_channels = len(inspection.independent), len(inspection.dead)
    if wanted and wanted > n_independent:
        which = "microphones" if n_independent == n_channels else "independent microphones"
        raise InputError(
            f"cannot separate {wanted} sources with {n_independent} {which}: "
            f"ask for at most {n_independent}, or record with more microphones"
        )
    return wanted or n_independent


def live_microphone(wanted: int, inspection: Inspection, warn: Warn) -> int:
    if wanted >= len(inspection.dead):
        raise InputError(
            f"the reference microphone is channel {wanted + 1} (index {wanted}), "
            f"but there are only {len(inspection.dead)}"
        )
    if not inspection.dead[wanted]:
        return int(wanted)
    first = int(inspection.dead.argmin())
    warn(f"the reference microphone is dead, so channel {first + 1} takes its place")
    return first


def reduce(
    excerpt: Excerpt, inspection: Inspection, n_sources: int, microphone: int, *, whole_grid: bool
) -> Reduced:
    def squared(mixture: ComplexArray, grid: Grid) -> tuple[Estimates, Subspace | None]:
        identity = identity_demixing(mixture.shape[1], n_sources)
        subspace = Subspace.of(mixture, n_sources) if n_sources < len(mixture) else None
        basis = subspace.basis[:, :n_sources] if subspace else identity
        back = usable.restoration @ basis.conj().swapaxes(1, 2)
        channels = Channels(basis @ usable.reduction, back, microphone)
        seen = subspace.strongest if subspace else mixture
        return Estimates(identity, seen, grid=grid, channels=channels), subspace

    usable = find_usable(excerpt.spectrogram, inspection, quiet_frames=whole_grid)
    estimates, subspace = squared(usable.mixture, subgrid(excerpt.grid, usable.bins, usable.frames))
    whole = None
    if whole_grid:
        whole, _ = squared(np.tensordot(usable.reduction, excerpt.spectrogram, 1), excerpt.grid)
        # Descent needs the model and the updater to see the same, to the last bit.
        whole.mixture[:, usable.bins[:, None] & usable.frames] = estimates.mixture.reshape(
            n_sources, -1
        )
    return Reduced(estimates, whole, usable, subspace)
