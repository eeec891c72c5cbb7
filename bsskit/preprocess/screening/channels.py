"""Screening: which channels are microphones of their own. Nothing else decides that."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, MaskArray
from ...core.errors import InputError, warn
from ...core.precision import spatial_covariances
from ...core.wording import channel_name, channel_names, channels_option, option
from ...dsp.stft import Framing
from ...io.recording import Recording, liveliness
from .coherence import WHITE, are_programme, come_and_go, failing, hearing
from .suspects import clipped_with_copies, processed_mix

# Ratios of power
_NOTHING = 1e-14  # of a channel to the loudest: about the range of 24 bits
_FAINT = 1e-5  # of a channel that is dead unless it hears what the others do
_REDUNDANT = 1e-6  # of what the earlier channels leave unexplained in a channel
_ROUNDING_NOISE = 1e-4  # the same, if that is white: two copies were rounded apart

_LEAST_WEIGHT = 1e-2  # of a channel in a mix, at unit levels, to be named
_COHERENT = 0.1  # the share of a faint channel's power that shows it to be alive
_SECONDS_TO_TELL = 3  # of sound, for the coherence between channels
_LONGEST_WINDOW = 4096  # samples: 256 ms at 16 kHz
_MOST_VALUES, _FEWEST_FRAMES, _MOST_FRAMES = 3_000_000, 64, 384  # 48 MB of spectrogram
_SILENT = "the recording is silent: check that it is the right one"


class MonoError(InputError):
    """A batch has a remedy of its own for this."""


@dataclass(frozen=True, eq=False)
class Screening:
    independent: IndexArray  # the channels that hear the room, and repeat no others
    dead: MaskArray
    apart: IndexArray  # those that have a signal but do not hear the room, the liveliest first
    indices: tuple[int, ...]  # of all channels, among those that the caller gave
    suspicion: str = ""  # which a microphone that fails midway draws too
    failing: tuple[int, ...] = ()  # the independent channels that seem to
    wanted: tuple[int, ...] = ()  # those apart that seem to be speech or music

    @property
    def share_nothing(self) -> bool:
        """No two channels hear the same, so each is a source already."""
        return len(self.independent) == 1 and len(self.apart) > 0

    @property
    def without_bleed(self) -> list[int]:
        return sorted([*self.wanted, *self.independent.tolist() * self.share_nothing])

    def without_the_failing(self) -> "Screening":
        """For when they have not been mended."""
        if not self.failing:
            return self
        for m in self.failing:
            warn(_unheard(self.name(m), "as the others do"))
        independent = np.setdiff1d(self.independent, self.failing)
        apart = np.append(self.apart, self.failing)
        return replace(self, independent=independent, apart=apart, suspicion="", failing=())

    def name(self, m: int) -> str:
        return channel_name(self.indices[m])

    def option_without(self, unwanted: Collection[int]) -> str:
        return channels_option([index for m, index in enumerate(self.indices) if m not in unwanted])


def screen_recording(recording: Recording, *, one_will_do: bool = False) -> Screening:
    """Look through a window of its own, as a method chooses its window by what is found here."""
    _check_count(recording.n_channels, one_will_do)
    if recording.is_silent:
        raise InputError(_SILENT)
    recording = replace(recording, faults=())  # a channel may sound only after another has left
    # With fewer frames, unrelated channels would look coherent by chance.
    length = min(2 ** max((recording.n_samples // 32).bit_length(), 3), _LONGEST_WINDOW)
    framing = Framing(length, length - length // 4, length, "hann")
    limit = min(
        max(_MOST_VALUES // (recording.n_channels * framing.n_bins), _FEWEST_FRAMES), _MOST_FRAMES
    )
    spectrogram = recording.spread_spectrogram(framing, limit)

    def hears(distinct: MaskArray) -> MaskArray:
        # In less time, a room's echoes outlast the window, and hide what the channels share.
        if recording.sounding_seconds < _SECONDS_TO_TELL:
            return distinct
        is_distant = np.isin(recording.indices, recording.distant)
        return hearing(spectrogram, distinct, _echoing(recording)) | (distinct & is_distant)

    screening = _screen(spectrogram, recording.indices, hears, one_will_do)
    if recording.sounding_seconds >= _SECONDS_TO_TELL:
        screening = _with_the_failing(screening, spectrogram)
    if copies := clipped_with_copies(recording):
        pairs = (
            f"{screening.name(m)} is a clipped copy of {channel_names([screening.indices[k]])}"
            for m, k in copies.items()
        )
        warn(
            f"{', and '.join(pairs)}: leave out what has clipped, with "
            f"{screening.option_without(copies)}"
        )
    elif (m := processed_mix(spectrogram, screening.independent)) is not None:
        suspicion = (
            f"{screening.name(m)} looks like a processed mix of the others, which spoils the "
            f"separation: leave it out with {screening.option_without([m])}"
        )
        return replace(screening, suspicion=suspicion)
    return screening


def _echoing(recording: Recording) -> MaskArray:
    """(channel, channel). What is left of a loudspeaker's echo does not put two in one room."""
    pairs = set(map(frozenset, recording.echoes))
    return np.array([[{a, b} in pairs for a in recording.indices] for b in recording.indices])


def screen_channels(
    spectrogram: ComplexArray,
    indices: Sequence[int] | None = None,
    *,
    one_will_do: bool = False,
) -> Screening:
    def hears(distinct: MaskArray) -> MaskArray:
        """Channels that have nothing in common at all are here an experiment, not a fault."""
        found = hearing(spectrogram, distinct)
        return found if found.sum() > 1 else distinct

    _check_count(len(spectrogram), one_will_do)
    numbers = tuple(indices or range(len(spectrogram)))
    screening = _screen(spectrogram, numbers, hears, one_will_do)
    return _with_the_failing(screening, spectrogram).without_the_failing()


def _with_the_failing(screening: Screening, spectrogram: ComplexArray) -> Screening:
    return replace(screening, failing=tuple(failing(spectrogram, screening.independent).tolist()))


def unscreened(indices: Sequence[int], *, is_silent: bool) -> Screening:
    """Take every channel as it is."""
    if is_silent:
        raise InputError(_SILENT)
    places = np.arange(len(indices))
    return Screening(places, places < 0, places[:0], tuple(indices))


def _check_count(n_channels: int, one_will_do: bool) -> None:
    if n_channels < 2 and not one_will_do:
        raise MonoError(
            "the recording is mono: separation needs two or more microphones, as the channels of "
            f"one recording or as one file each; {_with_one()}"
        )


def _with_one() -> str:
    return f"with one, {option('dereverb=True', '--dereverb')} can still take out the reverberation"


def _screen(
    spectrogram: ComplexArray,
    indices: tuple[int, ...],
    which_hear: Callable[[MaskArray], MaskArray],
    one_will_do: bool,
) -> Screening:
    covariances = spatial_covariances(spectrogram)
    if not covariances.any():
        raise InputError(_SILENT)
    levels = np.einsum("imm->m", covariances).real
    dead = levels <= _NOTHING * levels.max()
    originals = _originals(covariances, np.flatnonzero(~dead).tolist())
    distinct = np.array([originals.get(m) == {} for m in range(len(levels))])
    hears = which_hear(distinct)
    loudest = int((levels * hears).argmax())
    dead |= [_is_dead(covariances, m, loudest) for m in range(len(levels))]

    unheard = np.flatnonzero(distinct & ~hears & ~dead)
    order = np.argsort(-liveliness((abs(spectrogram[unheard]) ** 2).sum(axis=1)), kind="stable")
    screening = Screening(np.flatnonzero(hears & ~dead), dead, unheard[order], indices)
    faults = [
        f"{screening.name(m)} {'is dead' if dead[m] else _relation(originals[m], indices)}"
        for m in np.flatnonzero(dead | ~distinct).tolist()
    ]
    if (distinct & ~dead).sum() < 2 - one_will_do:
        raise InputError(
            f"{'; '.join(faults)}: separation needs two or more independent microphones; "
            f"{_with_one()}"
        )
    for fault in faults:
        warn(f"{fault}, so it is left out")
    if len(unheard):  # a track with no bleed, such as a remote guest's or a jingle's, is no fault
        is_wanted = (are_programme if hears.sum() > 1 else come_and_go)(spectrogram[unheard])
        screening = replace(screening, wanted=tuple(unheard[is_wanted].tolist()))
        unheard = unheard[~is_wanted]
    unlike = (
        "as the others do" if hears.sum() > 1 else f"that {channel_names([indices[loudest]])} does"
    )
    for m in unheard.tolist():
        warn(_unheard(screening.name(m), unlike))
    return screening


def _unheard(name: str, unlike: str) -> str:
    return (
        f"{name} does not hear the room {unlike}, so it is not learned from; "
        "unless the number of sources is given, it stays as it is, as one of the last outputs"
    )


def _relation(originals: dict[int, float], indices: tuple[int, ...]) -> str:
    names = channel_names([indices[k] for k in sorted(originals)])
    if len(originals) > 1:
        return f"duplicates a mix of {names}"
    return f"is identical, but for its gain, to {names}"


def _originals(covariances: ComplexArray, channels: list[int]) -> dict[int, dict[int, float]]:
    """For each channel, the weights of the others of which it is a fixed mix, if it is one.

    A recorder's own mix may come before its tracks. They then seem to be differences, not sums.
    """
    trials = []
    for order in channels, channels[::-1]:
        found: dict[int, dict[int, float]] = {}
        for m in order:
            found[m] = _repeated_channels(covariances, [k for k in found if not found[k]], m)
        if all(min(weights.values()) > 0 for weights in found.values() if len(weights) > 1):
            return found
        trials.append(found)
    return trials[0]


def _repeated_channels(covariances: ComplexArray, earlier: list[int], m: int) -> dict[int, float]:
    """Return the weights of the earlier channels of which channel m is a fixed mix, if it is."""
    spectra = covariances.real[:, [*earlier, m]][:, :, [*earlier, m]]
    levels = np.sqrt(spectra.sum(axis=0).diagonal())
    spectra /= np.outer(levels, levels)
    overall = spectra.sum(axis=0)
    weights = np.linalg.solve(overall[:-1, :-1], overall[:-1, -1])
    residual = np.maximum(spectra @ [*weights, -1] @ [*weights, -1], 1e-300)
    is_white = np.exp(np.log(residual).mean()) > WHITE * residual.mean()
    if residual.sum() > (_ROUNDING_NOISE if is_white else _REDUNDANT):
        return {}
    return {k: w for k, w in zip(earlier, weights, strict=True) if abs(w) > _LEAST_WEIGHT}


def _is_dead(covariances: ComplexArray, m: int, loudest: int) -> bool:
    """A quiet microphone still follows the loudest one; a dead one has only its own noise."""
    spectra = np.einsum("imm->mi", covariances).real
    coherent = abs(covariances[:, m, loudest] / np.sqrt(spectra[loudest] + 1e-300)) ** 2
    energy = spectra[m].sum()
    return bool(energy < _FAINT * spectra[loudest].sum() and coherent.sum() < _COHERENT * energy)
