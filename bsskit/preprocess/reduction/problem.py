"""Reduce: from an excerpt to the problem that the parts solve, with a channel for each source."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import DOUBLE, ComplexArray, identity_demixing
from ...core.errors import InputError, warn
from ...core.estimates import Estimates
from ...core.grid import Channels, Grid, subgrid
from ...core.wording import channel_name, channel_names
from ..screening.channels import Screening
from ..spectrogram import Excerpt
from .subspace import Subspace
from .usable import Usable, find_usable


@dataclass(frozen=True, eq=False)
class Reduced:
    estimates: Estimates  # of the usable bins and frames, by the identity
    whole: Estimates | None  # of all bins and frames of the excerpt, if the model needs them
    usable: Usable
    subspace: Subspace | None  # if there are more microphones than sources


def live_microphone(wanted: int, screening: Screening) -> int:
    """From the caller's index to a place among the chosen channels."""
    if wanted not in screening.indices:
        count = len(screening.indices)
        raise InputError(
            f"the reference microphone is {channel_name(wanted)}, but "
            + (
                f"there are only {count}"
                if wanted >= count > max(screening.indices)
                else "that was not chosen"
            )
        )
    m = screening.indices.index(wanted)
    if not screening.dead[m] and m not in screening.apart:
        return m
    first, fault = (
        int(screening.independent[0]),
        "is dead" if screening.dead[m] else "does not hear the room",
    )
    other = channel_names([screening.indices[first]])
    warn(f"the reference microphone {fault}, so {other} takes its place")
    return first


def reduce(
    excerpt: Excerpt,
    screening: Screening,
    n_sources: int,
    microphone: int,
    *,
    whole_grid: bool,
    dtype: np.dtype[Any] = DOUBLE,
) -> Reduced:
    def squared(mixture: ComplexArray, grid: Grid) -> tuple[Estimates, Subspace | None]:
        identity = identity_demixing(mixture.shape[1], n_sources)
        subspace = Subspace.of(mixture, n_sources) if n_sources < len(mixture) else None
        basis = subspace.basis[:, :n_sources] if subspace else identity
        back = usable.restoration @ basis.conj().swapaxes(1, 2)
        channels = Channels(basis @ usable.reduction, back, microphone)
        seen = subspace.strongest if subspace else mixture
        return Estimates(identity, seen, grid=grid, channels=channels, dtype=dtype), subspace

    usable = find_usable(excerpt.spectrogram, screening, quiet_frames=whole_grid, dtype=dtype)
    estimates, subspace = squared(usable.mixture, subgrid(excerpt.grid, usable.bins, usable.frames))
    whole = None
    if whole_grid:
        whole, _ = squared(np.tensordot(usable.reduction, excerpt.spectrogram, 1), excerpt.grid)
    return Reduced(estimates, whole, usable, subspace)
