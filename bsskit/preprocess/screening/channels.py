"""Screening channels: which are microphones of their own. Nothing else decides that."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, MaskArray
from ...core.errors import InputError, channel_name, channel_names, channels_option, option, warn
from ...core.precision import spatial_covariances
from ...core.stft import Framing
from ...io.recording import Recording, dynamic_range_db
from .coherence import are_programme, failing_channels, hear_the_room, vary_in_level
from .copies import clipped_with_copies, find_originals, processed_mix

_MAX_WINDOW_SAMPLES = 4096  # 256 ms at 16 kHz
_MAX_VALUES = 3_000_000  # 48 MB of spectrogram
_MIN_FRAMES = 64
_MAX_FRAMES = 384
_SILENT = "the recording is silent: check that it is the right one"


@dataclass(frozen=True)
class ScreeningThresholds:
    """The ratios are of a channel's power to that of the loudest."""

    dead_ratio: float = 1e-14  # about the range of 24 bits
    faint_ratio: float = 1e-5  # below which a channel is dead unless it hears what the others do
    coherent_share: float = 0.1  # of a faint channel's power, which shows it to be alive
    shortest_s: float = 3.0  # of sound; in less, a room's echoes hide what the channels share


_THRESHOLDS = ScreeningThresholds()


class MonoError(InputError):
    """The recording has only one channel. A batch has a remedy of its own for this."""


@dataclass(frozen=True, eq=False)
class Screening:
    """What each channel is good for. Channels are given by their places among the chosen ones."""

    independent: IndexArray  # the channels that hear the room, and repeat no others
    dead: MaskArray
    apart: IndexArray  # those that have a signal but do not hear the room, the most dynamic first
    indices: tuple[int, ...]  # of all channels, among those that the caller gave
    suspicion: str = ""  # a warning of a processed mix, which a failing microphone draws too
    failing: tuple[int, ...] = ()  # the independent channels that seem to fail midway
    wanted: tuple[int, ...] = ()  # those apart that seem to be speech or music

    @property
    def share_nothing(self) -> bool:
        """Whether no two channels hear the same, so that each is a source already."""
        return len(self.independent) == 1 and len(self.apart) > 0

    @property
    def without_bleed(self) -> list[int]:
        alone = self.independent.tolist() if self.share_nothing else []
        return sorted([*self.wanted, *alone])

    def without_the_failing(self) -> "Screening":
        """Set the failing channels apart, for when they have not been repaired."""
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


def screen_recording(recording: Recording, *, allow_mono: bool = False) -> Screening:
    """Screen with a window of its own, as a method chooses its window by what is found here."""
    _check_count(recording.n_channels, allow_mono)
    if recording.is_silent:
        raise InputError(_SILENT)
    recording = replace(recording, faults=())  # a channel may sound only after another has left
    # With fewer frames, unrelated channels would look coherent by chance.
    length = min(2 ** max((recording.n_samples // 32).bit_length(), 3), _MAX_WINDOW_SAMPLES)
    framing = Framing(length, length - length // 4, length, "hann")
    limit = _MAX_VALUES // (recording.n_channels * framing.n_bins)
    spectrogram = recording.spread_spectrogram(framing, min(max(limit, _MIN_FRAMES), _MAX_FRAMES))
    is_short = recording.sounding_seconds < _THRESHOLDS.shortest_s

    def hears(distinct: MaskArray) -> MaskArray:
        if is_short:
            return distinct
        # What is left of a loudspeaker's echo does not put two channels in one room.
        indices, echoes = recording.indices, set(map(frozenset, recording.echoes))
        echoing = np.array([[{a, b} in echoes for a in indices] for b in indices])
        is_distant = np.isin(indices, recording.distant)
        return hear_the_room(spectrogram, distinct, echoing) | (distinct & is_distant)

    screening = _screen(spectrogram, recording.indices, hears, allow_mono)
    if not is_short:
        screening = replace(screening, failing=failing_channels(spectrogram, screening.independent))
    if copies := clipped_with_copies(recording):
        pairs = (
            f"{screening.name(m)} is a clipped copy of {channel_names([screening.indices[k]])}"
            for m, k in copies.items()
        )
        advice = screening.option_without(copies)
        warn(f"{', and '.join(pairs)}: leave out what has clipped, with {advice}")
    elif (m := processed_mix(spectrogram, screening.independent)) is not None:
        suspicion = (
            f"{screening.name(m)} looks like a processed mix of the others, which spoils the "
            f"separation: leave it out with {screening.option_without([m])}"
        )
        return replace(screening, suspicion=suspicion)
    return screening


def screen_channels(
    spectrogram: ComplexArray, indices: Sequence[int] | None = None, *, allow_mono: bool = False
) -> Screening:
    """Screen a spectrogram (channel, bin, frame) that the caller gave."""

    def hears(distinct: MaskArray) -> MaskArray:
        # Channels that have nothing in common at all are here an experiment, not a fault.
        found = hear_the_room(spectrogram, distinct)
        return found if found.sum() > 1 else distinct

    _check_count(len(spectrogram), allow_mono)
    screening = _screen(spectrogram, tuple(indices or range(len(spectrogram))), hears, allow_mono)
    failing = failing_channels(spectrogram, screening.independent)
    return replace(screening, failing=failing).without_the_failing()


def unscreened(indices: Sequence[int], *, is_silent: bool) -> Screening:
    """Take every channel as it is."""
    if is_silent:
        raise InputError(_SILENT)
    places = np.arange(len(indices))
    return Screening(places, places < 0, places[:0], tuple(indices))


def _check_count(n_channels: int, allow_mono: bool) -> None:
    if n_channels < 2 and not allow_mono:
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
    allow_mono: bool,
) -> Screening:
    covariances = spatial_covariances(spectrogram)
    if not covariances.any():
        raise InputError(_SILENT)
    spectra = np.einsum("imm->mi", covariances).real
    levels = spectra.sum(axis=1)
    dead = levels <= _THRESHOLDS.dead_ratio * levels.max()
    originals = find_originals(covariances, np.flatnonzero(~dead).tolist())
    distinct = np.array([originals.get(m) == {} for m in range(len(levels))])
    hears = which_hear(distinct)
    loudest = int((levels * hears).argmax())
    # A quiet microphone still follows the loudest one; a dead one has only its own noise.
    coherent = (abs(covariances[..., loudest].T / np.sqrt(spectra[loudest] + 1e-300)) ** 2).sum(1)
    is_faint = levels < _THRESHOLDS.faint_ratio * levels[loudest]
    dead |= is_faint & (coherent < _THRESHOLDS.coherent_share * levels)

    unheard = np.flatnonzero(distinct & ~hears & ~dead)
    order = np.argsort(
        -dynamic_range_db((abs(spectrogram[unheard]) ** 2).sum(axis=1)), kind="stable"
    )
    screening = Screening(np.flatnonzero(hears & ~dead), dead, unheard[order], indices)
    faults = [
        f"{screening.name(m)} {'is dead' if dead[m] else _relation(originals[m], indices)}"
        for m in np.flatnonzero(dead | ~distinct).tolist()
    ]
    if (distinct & ~dead).sum() < (1 if allow_mono else 2):
        raise InputError(
            f"{'; '.join(faults)}: separation needs two or more independent microphones; "
            f"{_with_one()}"
        )
    for fault in faults:
        warn(f"{fault}, so it is left out")
    if len(unheard):  # a track with no bleed, such as a remote guest's or a jingle's, is no fault
        is_wanted = (are_programme if hears.sum() > 1 else vary_in_level)(spectrogram, unheard)
        screening = replace(screening, wanted=tuple(unheard[is_wanted].tolist()))
        unheard = unheard[~is_wanted]
    unlike = f"that {channel_names([indices[loudest]])} does"
    for m in unheard.tolist():
        warn(_unheard(screening.name(m), "as the others do" if hears.sum() > 1 else unlike))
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
