"""The part of a spectrogram that can be learned from.

On silent frames and bins, and on channels that repeat others, every model's cost is unbounded.
They are left out here, once, so that no part has to cope with them.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import ComplexArray, IndexArray, MaskArray, RealArray, complex_array
from .errors import InputError, Warn
from .precision import Precision

# Ratios of power
_NOTHING = 1e-14  # of a channel or a bin to the loudest
_FAINT = 1e-5  # of a channel that is dead unless it hears what the others do; of an empty band
_REDUNDANT = 1e-6  # of what the earlier channels leave unexplained in a channel
_ROUNDING_NOISE = 1e-4  # the same, if that is white: two copies were rounded apart
_SILENT_FRAME = 1e-6  # of a frame to the mean
_SINGULAR = 1e-10  # of a bin's weakest direction to its channels


@dataclass(frozen=True, eq=False)
class Usable:
    """A mixture (channel, bin, frame) with channels of unit power, and the way back from it."""

    mixture: ComplexArray
    bins: MaskArray
    reduction: RealArray  # (usable channel, channel)
    restoration: RealArray  # (channel, usable channel); all zero for a dead one

    def live_microphone(self, wanted: int, warn: Warn) -> int:
        if self.restoration[wanted].any():
            return int(wanted)
        first = int(self.restoration.any(axis=1).argmax())
        warn(f"the reference microphone is dead, so channel {first + 1} takes its place")
        return first

    def heard_at(
        self, reference: int, demixing: ComplexArray, mixing: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Restate both for all bins and channels, with the sources as one microphone hears them."""
        mixing = self.restoration @ mixing
        # A gain of exactly zero would erase the source from the other microphones' images too.
        faintest = 1e-30 * abs(mixing).max(axis=1) + 1e-300
        gains = np.where(abs(mixing[:, reference]) > faintest, mixing[:, reference], faintest)

        # The sources share equally what lies in the bins that were left out.
        n_bins, n_sources = len(self.bins), demixing.shape[1]
        all_demixing = np.zeros((n_bins, n_sources, len(self.restoration)), np.complex128)
        all_demixing[:, :, reference] = 1 / n_sources
        all_mixing = n_sources * all_demixing.swapaxes(1, 2).copy()
        all_demixing[self.bins] = gains[:, :, None] * demixing @ self.reduction
        all_mixing[self.bins] = mixing / gains[:, None, :]
        return all_demixing, all_mixing


def find_usable(spectrogram: ComplexArray, warn: Warn) -> Usable:
    everything = spatial_covariances(spectrogram)
    overall = everything.sum(axis=0).real
    channels = _independent_channels(everything, warn)
    covariances = everything[:, channels[:, None], channels]
    powers = overall.diagonal()[channels]

    bins = _sounding_bins(covariances / np.outer(powers**0.5, powers**0.5))
    energies = sum(
        _energy_by_frame(spectrogram[m]) / power for m, power in zip(channels, powers, strict=True)
    )
    frames = energies > _SILENT_FRAME * np.mean(energies)
    if np.count_nonzero(frames) <= len(channels):
        raise InputError(
            f"the recording is too short: {np.count_nonzero(frames)} frames have sound and "
            f"{len(channels)} channels need more; use a longer recording or a shorter window"
        )
    if not bins.any():
        raise InputError("the channels are copies of one signal: there is nothing to separate by")

    mixture = np.empty((len(channels), bins.sum(), frames.sum()), np.complex128)
    for n, m in enumerate(channels):  # one at a time, to spare memory
        mixture[n] = spectrogram[m][np.ix_(bins, frames)]
    gains = np.array([np.mean(_energy_by_frame(x)) / len(x) for x in mixture]) ** -0.5
    mixture *= gains[:, None, None]

    reduction = gains[:, None] * np.eye(len(spectrogram))[channels]
    regression = np.linalg.solve(reduction @ overall @ reduction.T, reduction @ overall).T
    regression[[_is_dead(everything, m) for m in range(len(spectrogram))]] = 0
    return Usable(mixture, bins, reduction, regression)


def spatial_covariances(spectrogram: ComplexArray) -> ComplexArray:
    """Return the mean of x xᴴ over the frames, as (bin, channel, channel)."""
    _, n_bins, n_frames = spectrogram.shape
    return Precision.per_frame(np.ones((1, n_frames)), n_bins).covariances(spectrogram)[0]


def _energy_by_frame(channel: ComplexArray) -> RealArray:
    parts = complex_array(channel).view(np.float64)
    return np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1)


def _independent_channels(covariances: ComplexArray, warn: Warn) -> IndexArray:
    overall = covariances.sum(axis=0).real
    powers = overall.diagonal()
    if not powers.any():
        raise InputError("the recording is silent: check that it is the right one")
    kept: list[int] = []
    faults = []
    for m in range(len(powers)):
        if _is_dead(covariances, m):
            faults.append(f"channel {m + 1} (index {m}) is dead")
        elif originals := _repeated_channels(covariances, kept, m):
            numbers = ", ".join(str(k + 1) for k in originals)
            relation = (
                "duplicates a mix of channels"
                if originals[1:]
                else "is identical, but for its gain, to channel"
            )
            faults.append(f"channel {m + 1} (index {m}) {relation} {numbers}")
        else:
            kept.append(m)
    if len(kept) < 2:
        raise InputError(
            f"{'; '.join(faults)}: separation needs two or more independent microphones"
        )
    for fault in faults:
        warn(f"{fault}, so it is left out")
    return np.array(kept)


def _repeated_channels(covariances: ComplexArray, earlier: list[int], m: int) -> list[int]:
    """Return those of the earlier channels of which channel m is a fixed mix, if it is one."""
    spectra = covariances.real[:, [*earlier, m]][:, :, [*earlier, m]]
    levels = np.sqrt(spectra.sum(axis=0).diagonal())
    spectra /= np.outer(levels, levels)
    overall = spectra.sum(axis=0)
    weights = np.linalg.solve(overall[:-1, :-1], overall[:-1, -1])
    residual = np.maximum(spectra @ [*weights, -1] @ [*weights, -1], 1e-300)
    is_white = np.exp(np.log(residual).mean()) > 0.8 * residual.mean()
    if residual.sum() > (_ROUNDING_NOISE if is_white else _REDUNDANT):
        return []
    return [k for k, weight in zip(earlier, weights, strict=True) if abs(weight) > 1e-2]


def _is_dead(covariances: ComplexArray, m: int) -> bool:
    """A quiet microphone still follows the loudest one; a dead one has only its own noise."""
    spectra = np.einsum("imm->mi", covariances).real
    loudest = spectra.sum(axis=1).argmax()
    level = spectra[m].sum() / spectra[loudest].sum()
    if not _NOTHING < level < _FAINT:
        return bool(level <= _NOTHING)
    coherent = abs(covariances[:, m, loudest] / np.sqrt(spectra[loudest] + 1e-300)) ** 2
    return bool(coherent.sum() < 0.1 * spectra[m].sum())


def _sounding_bins(covariances: ComplexArray) -> MaskArray:
    spectra = np.einsum("imm->im", covariances).real
    spectrum = spectra.sum(axis=1)
    bins = spectra.min(axis=1) > _NOTHING * spectrum.max()
    levels = np.sqrt(spectra[bins])
    coherence = covariances[bins] / levels[:, :, None] / levels[:, None, :]
    bins[bins] = np.linalg.eigvalsh(coherence)[:, 0] > _SINGULAR

    # Upsampled and lossy audio has only noise above some frequency. Whitened by the demixing, that
    # would outweigh the sources. The margins keep an ordinary recording's roll-off in, and the
    # quantile keeps loud hum from making all else look faint.
    above = np.cumsum(np.minimum(spectrum, np.quantile(spectrum, 0.99))[::-1])[::-1]
    top = round(1.25 * np.count_nonzero(above >= _FAINT * above[0])) + 8
    if top < 0.9 * len(bins):
        bins[top:] = False
    return bins
