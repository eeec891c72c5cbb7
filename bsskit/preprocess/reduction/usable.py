"""The part of a spectrogram that can be learned from.

On silent frames and bins, and on channels that repeat others, every model's cost is unbounded.
They are left out here, once, so that no part has to cope with them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import DOUBLE, ComplexArray, MaskArray, RealArray, complex_array
from ...core.errors import InputError
from ...core.estimates import log_determinants
from ...core.parallel import for_each
from ...core.precision import spatial_covariances
from ...core.wording import channel_names, option
from ..screening.channels import Screening
from ..spectrogram import energy_by_frame

# Ratios of power
_NOTHING = 1e-14  # of a bin to the loudest: about the range of 24 bits
_FAINT = 1e-5  # of an empty upper band to the whole
_SILENT_FRAME = 1e-6  # of a frame to the mean
_SINGULAR = 1e-10  # of a bin's weakest direction to its channels: an inverse keeps about 6 digits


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
    """With ``quiet_frames``, only frames of digital silence are left out."""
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
    sounding = energies > _SILENT_FRAME * energies.mean()
    if sounding.sum() <= len(channels):
        raise Unusable(
            f"the recording is too short: {sounding.sum()} frames have sound and "
            f"{len(channels)} channels need more; use a longer recording or a shorter window"
        )
    if not bins.any():
        raise Unusable("the channels are copies of one signal: there is nothing to separate by")

    frames = energies > 0 if quiet_frames else sounding
    mixture = np.empty((len(channels), bins.sum(), frames.sum()), np.result_type(dtype, 1j))

    def level(n: int) -> float:
        heard = spectrogram[channels[n]]
        heard = heard if frames.all() else heard.compress(frames, axis=1)
        parts = complex_array(heard if bins.all() else heard[bins]).view(np.float64)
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
    bins = spectra.min(axis=1) > _NOTHING * spectrum.max()
    levels = np.sqrt(spectra[bins])
    coherence = covariances[bins] / levels[:, :, None] / levels[:, None, :]
    # With a unit diagonal, the least eigenvalue is at least the determinant over e.
    is_regular = log_determinants(coherence) / 2 - 1 > np.log(_SINGULAR)
    is_regular[~is_regular] = np.linalg.eigvalsh(coherence[~is_regular])[:, 0] > _SINGULAR
    bins[bins] = is_regular

    # Upsampled and lossy audio has only noise above some frequency. Whitened by the demixing, that
    # would outweigh the sources. The margins keep an ordinary recording's roll-off in, and the
    # quantile keeps loud hum from making all else look faint.
    above = np.cumsum(np.minimum(spectrum, np.quantile(spectrum, 0.99))[::-1])[::-1]
    top = round(1.25 * np.count_nonzero(above >= _FAINT * above[0])) + 8
    if top < 0.9 * len(bins):
        bins[top:] = False
    return bins
