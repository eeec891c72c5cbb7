"""Reducing an excerpt to the problem that the parts solve, with a channel for each source.

On silent frames and bins, and on channels that repeat others, every model's cost is unbounded.
They are left out here, once, so that no part has to cope with them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import (
    DOUBLE,
    ComplexArray,
    MaskArray,
    RealArray,
    as_selection,
    complex_array,
    complex_type,
    identity_demixing,
)
from ..core.errors import InputError, channel_name, channel_names, option, warn
from ..core.estimates import Estimates, log_determinants
from ..core.grid import Channels, Grid, subgrid
from ..core.parallel import for_each
from ..core.precision import spatial_covariances
from .screening.channels import Screening
from .spectrogram import Excerpt, energy_by_frame
from .subspace import Subspace


@dataclass(frozen=True)
class UsableThresholds:
    """Ratios of power, below which something is left out."""

    empty_bin_ratio: float = 1e-14  # to the loudest bin: about the range of 24 bits
    empty_band_ratio: float = 1e-5  # of an upper band to the whole
    silent_frame_ratio: float = 1e-6  # to the mean frame
    singular_ratio: float = 1e-10  # of a bin's weakest direction: an inverse keeps about 6 digits


_THRESHOLDS = UsableThresholds()


class Unusable(InputError):
    """There is nothing to learn from."""


@dataclass(frozen=True, eq=False)
class Usable:
    """A mixture (channel, bin, frame) with channels of unit power, and the way back from it."""

    mixture: ComplexArray
    bins: MaskArray
    frames: MaskArray
    reduction: RealArray  # (usable channel, microphone)
    restoration: RealArray  # (microphone, usable channel); all zero for a dead one
    covariances: ComplexArray  # (bin, microphone, microphone), of the spectrogram as it was


def find_usable(
    spectrogram: ComplexArray,
    screening: Screening,
    *,
    quiet_frames: bool,
    dtype: np.dtype[Any] = DOUBLE,
) -> Usable:
    """Find what can be learned from. With ``quiet_frames``, that is all but digital silence."""
    spectrogram = complex_array(spectrogram)
    channels, everything = screening.independent, spatial_covariances(spectrogram)
    overall = everything.sum(axis=0).real
    powers = overall.diagonal()[channels]
    if not powers.all():
        raise Unusable(
            f"{channel_names([screening.indices[channels[powers.argmin()]]])} is silent in all "
            f"the frames that are learned from: raise {option('max_frames', '--max-frames')}"
        )
    covariances = everything[:, channels[:, None], channels]
    bins = _sounding_bins(covariances / np.outer(powers**0.5, powers**0.5))
    by_channel = for_each(lambda m: energy_by_frame(spectrogram[m]), channels.tolist())
    energies = (by_channel / powers[:, None]).sum(axis=0)
    sounding = energies > _THRESHOLDS.silent_frame_ratio * energies.mean()
    if sounding.sum() <= len(channels):
        raise Unusable(
            f"the recording is too short: {sounding.sum()} frames have sound and "
            f"{len(channels)} channels need more; use a longer recording or a shorter window"
        )
    if not bins.any():
        raise Unusable("the channels are copies of one signal: there is nothing to separate by")

    frames = energies > 0 if quiet_frames else sounding
    mixture = np.empty((len(channels), bins.sum(), frames.sum()), complex_type(dtype))

    def level(n: int) -> float:
        heard = spectrogram[channels[n], as_selection(np.flatnonzero(bins))]
        heard = heard if frames.all() else heard.compress(frames, axis=1)
        parts = complex_array(heard).view(np.float64)
        gain = (np.einsum("ij,ij->", parts, parts) / mixture[n].size) ** -0.5
        np.multiply(parts, gain, out=mixture[n].view(dtype), casting="same_kind")
        return gain

    gains = np.array(for_each(level, range(len(channels))))
    reduction = gains[:, None] * np.eye(len(spectrogram))[channels]
    regression = np.linalg.solve(reduction @ overall @ reduction.T, reduction @ overall).T
    regression[screening.dead] = regression[screening.apart] = 0
    return Usable(mixture, bins, frames, reduction, regression, everything)


def _sounding_bins(covariances: ComplexArray) -> MaskArray:
    spectra = np.einsum("imm->im", covariances).real
    spectrum = spectra.sum(axis=1)
    bins = spectra.min(axis=1) > _THRESHOLDS.empty_bin_ratio * spectrum.max()
    levels = np.sqrt(spectra[bins])
    coherence = covariances[bins] / levels[:, :, None] / levels[:, None, :]
    # With a unit diagonal, the least eigenvalue is at least the determinant over e.
    is_regular = log_determinants(coherence) / 2 - 1 > np.log(_THRESHOLDS.singular_ratio)
    weakest = np.linalg.eigvalsh(coherence[~is_regular])[:, 0]
    is_regular[~is_regular] = weakest > _THRESHOLDS.singular_ratio
    bins[bins] = is_regular

    # Upsampled and lossy audio has only noise above some frequency. Whitened by the demixing, that
    # would outweigh the sources. The margins keep an ordinary recording's roll-off in, and the
    # quantile keeps loud hum from making all else look faint.
    above = np.cumsum(np.minimum(spectrum, np.quantile(spectrum, 0.99))[::-1])[::-1]
    top = round(1.25 * np.count_nonzero(above >= _THRESHOLDS.empty_band_ratio * above[0])) + 8
    if top < 0.9 * len(bins):
        bins[top:] = False
    return bins


@dataclass(frozen=True, eq=False)
class Reduced:
    """A determined problem, and the way back from it to the microphones."""

    estimates: Estimates  # of the usable bins and frames, by the identity
    whole: Estimates | None  # of all bins and frames of the excerpt, if the model needs them
    usable: Usable
    subspace: Subspace | None  # if there are more microphones than sources


def live_microphone(wanted: int, screening: Screening) -> int:
    """Return the reference microphone's place among the chosen channels, or a substitute's."""
    if wanted not in screening.indices:
        count = len(screening.indices)
        is_beyond = wanted >= count > max(screening.indices)
        reason = f"there are only {count}" if is_beyond else "that was not chosen"
        raise InputError(f"the reference microphone is {channel_name(wanted)}, but {reason}")
    m = screening.indices.index(wanted)
    if not screening.dead[m] and m not in screening.apart:
        return m
    first = int(screening.independent[0])
    fault = "is dead" if screening.dead[m] else "does not hear the room"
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
    """Reduce an excerpt. ``whole_grid`` is for a model that needs the unusable bins too."""

    def determined(mixture: ComplexArray, grid: Grid) -> tuple[Estimates, Subspace | None]:
        identity = identity_demixing(mixture.shape[1], n_sources)
        subspace = Subspace.of(mixture, n_sources) if n_sources < len(mixture) else None
        basis = subspace.basis[:, :n_sources] if subspace else identity
        restoration = usable.restoration @ basis.conj().swapaxes(1, 2)
        channels = Channels(basis @ usable.reduction, restoration, microphone)
        seen = subspace.strongest if subspace else mixture
        return Estimates(identity, seen, grid=grid, channels=channels, dtype=dtype), subspace

    usable = find_usable(excerpt.spectrogram, screening, quiet_frames=whole_grid, dtype=dtype)
    estimates, subspace = determined(
        usable.mixture, subgrid(excerpt.grid, usable.bins, usable.frames)
    )
    whole = None
    if whole_grid:
        whole, _ = determined(np.tensordot(usable.reduction, excerpt.spectrogram, 1), excerpt.grid)
    return Reduced(estimates, whole, usable, subspace)
