"""Inspect: which channels are microphones of their own. Nothing else decides that."""

from dataclasses import dataclass

import numpy as np

from ..audio.choice import spread_frames
from ..audio.recording import Recording
from ..audio.stft import Framing
from ..core.arrays import ComplexArray, IndexArray, MaskArray
from ..core.errors import InputError, Warn
from ..core.limits import check_channels
from ..core.precision import spatial_covariances

# Ratios of power
_NOTHING = 1e-14  # of a channel to the loudest
_FAINT = 1e-5  # of a channel that is dead unless it hears what the others do
_REDUNDANT = 1e-6  # of what the earlier channels leave unexplained in a channel
_ROUNDING_NOISE = 1e-4  # the same, if that is white: two copies were rounded apart

_LONGEST_WINDOW = 4096
_MOST_VALUES = 3_000_000
_SILENT = "the recording is silent: check that it is the right one"


@dataclass(frozen=True, eq=False)
class Inspection:
    independent: IndexArray  # the channels that are neither dead nor repeats
    dead: MaskArray


def inspect_recording(recording: Recording, warn: Warn) -> Inspection:
    """Look through a window of its own, as a method chooses its window by what is found here."""
    check_channels(recording.n_channels)
    if recording.is_silent:
        raise InputError(_SILENT)
    # With fewer frames, unrelated channels would look coherent by chance.
    length = min(2 ** max((recording.n_samples // 32).bit_length(), 3), _LONGEST_WINDOW)
    framing = Framing(length, length - length // 4, length, "hann")
    limit = min(max(_MOST_VALUES // (recording.n_channels * framing.n_bins), 64), 384)
    chosen = spread_frames(recording.frame_energies(framing), limit)
    return inspect_spectrogram(recording.spectrogram(framing, chosen), warn)


def inspect_spectrogram(spectrogram: ComplexArray, warn: Warn) -> Inspection:
    covariances = spatial_covariances(spectrogram)
    if not covariances.any():
        raise InputError(_SILENT)
    dead = np.array([_is_dead(covariances, m) for m in range(len(spectrogram))])
    kept: list[int] = []
    faults = []
    for m in range(len(spectrogram)):
        if dead[m]:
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
    return Inspection(np.array(kept), dead)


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
