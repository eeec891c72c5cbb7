"""Finding channel faults, repairing them, and warning of them.

A microphone gives x = g c + e, where c is the sound of the room at it, g its gain and e a noise of
its own. Both change in time, and g = 0 in a drop-out. Later stages get the best estimate of c, and
the tracks get g back. A recording with no channel fault stays as it is, to the bit.
"""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ...core.arrays import IndexArray, RealArray
from ...core.errors import channel_name, warn
from ...core.limits import release_memory
from ...core.parallel import serial_blas
from ...io.faults import FILLED_IN, ChannelFault, FaultKind, Gains, touched
from ...io.recording import Recording
from .floors import DropOutDetector, NoiseDetector
from .gains import GainTracker
from .histograms import CompactSpectrogram
from .impulses import GlobalImpulseDetector, LocalImpulseDetector, MusicDetector
from .inpainting import Inpainter
from .levels import Levels, dilate, remove_short_peaks, runs

_LARGE_SAMPLES = 2**24  # whose levels take memory that later stages need
_MAX_TIMES_LISTED = 5  # in a warning
_WARNINGS = {
    FaultKind.SILENT: "{who} has no signal {when}, so it is filled in from the others there",
    FaultKind.LOCAL_IMPULSE: "{who} has knocks or crackle {when}, which are left out of the tracks",
    FaultKind.NOISE: "{who} has a buzz or hiss of its own {when}",
    FaultKind.GAIN: "the gain of {who} changes against the others {when}, which is "
    "allowed for, and stays in its track",
    FaultKind.GLOBAL_IMPULSE: "a click or bang {when} is far louder than all else, "
    "so it is turned down and not learned from",
}


@dataclass(frozen=True)
class RepairThresholds:
    shortest_s: float = 3.0  # of a recording in which faults can be found
    lowest_rate_hz: int = 4000  # likewise
    noisy_share: float = 0.8  # of the time: under more noise, no gain can be tracked
    longest_gate_s: float = 3.0  # for which a gate stays quite flat
    settling_s: float = 0.5  # around a leap of a gain
    spoiled_share: float = 0.02  # of the time, above which faults mislead the screening
    moment_s: float = 1.0  # up to which a warning gives one time for a fault
    unrecorded_s: float = 0.5  # without all recorders, from which there is a warning


_THRESHOLDS = RepairThresholds()


def repair(recording: Recording, channels: IndexArray) -> Recording:
    """Find and repair the faults of these channels, which hear the same room."""
    is_short = recording.seconds < _THRESHOLDS.shortest_s
    if len(channels) < 2 or is_short or recording.rate < _THRESHOLDS.lowest_rate_hz:
        return inpaint(recording, channels)
    faults, gains, surplus = _find_faults(recording, channels)
    if recording.n_channels * recording.n_samples > _LARGE_SAMPLES:
        release_memory()
    repaired = replace(recording, faults=(*recording.faults, *faults), gains=gains)
    if surplus:
        repaired = repaired.with_samples(
            lambda: (x / g for x, g in surplus.along(recording.centred()))
        )
    return inpaint(repaired, channels)


def inpaint(recording: Recording, channels: IndexArray) -> Recording:
    """Warn of the known faults of these channels, and fill their holes from each other."""
    sharing = channels.tolist() if len(channels) > 1 else []
    faults = tuple(each for each in recording.faults if each.channel in sharing)
    recording = replace(recording, faults=faults)
    _warn_of_unrecorded(recording)
    _warn_of_faults(recording)
    if not any(each.kind in FILLED_IN for each in faults):
        return recording
    with serial_blas():
        return recording.with_samples(Inpainter(recording, channels).read)


def is_spoiled(recording: Recording) -> bool:
    """Whether faults other than gains last long enough to mislead a look at the whole."""
    lengths = (
        each.end - each.start for each in recording.faults if each.kind is not FaultKind.GAIN
    )
    return sum(lengths) > _THRESHOLDS.spoiled_share * recording.n_samples


def _find_faults(
    recording: Recording, channels: IndexArray
) -> tuple[list[ChannelFault], Gains | None, Gains | None]:
    """Run each detector on the frames that the earlier ones leave. Masks are (channel, frame).

    Returns:
        The faults; any gains; and those plus the excess of any global impulses, to be taken out.
    """
    compact = CompactSpectrogram(recording, len(channels))
    levels = Levels.of(recording, channels, compact.append)
    centres, hop = levels.centres, levels.centres[1]
    holes = ([each for each in recording.faults if each.channel == m] for m in channels)
    unrecorded = np.array([touched(own, centres - hop, centres + hop) for own in holes])
    dropped = DropOutDetector().detect(levels, unrecorded)
    noisy = NoiseDetector().detect(levels, dilate(dropped) | unrecorded)

    # A closed gate looks like a drop-out, and an open one like a noise, until it is evened out.
    for_long = remove_short_peaks(dropped.astype(np.float32), _THRESHOLDS.longest_gate_s) > 0
    mostly_noisy = noisy.mean(axis=1, keepdims=True) > _THRESHOLDS.noisy_share
    gains = GainTracker().track(compact, levels, for_long | unrecorded | mostly_noisy)
    del compact
    if gains.any():
        levels = levels.without_gains(gains)
        dropped &= for_long | levels.is_silent
        noisy = NoiseDetector().detect(levels, dilate(dropped) | unrecorded)

    absent = dilate(dropped) | unrecorded
    leaps = abs(np.diff(gains, prepend=gains[:, :1])).max(axis=0) > GainTracker.change_db
    excluded = absent | noisy | dilate(leaps, _THRESHOLDS.settling_s)
    knocked = dilate(LocalImpulseDetector().detect(recording, levels, excluded))
    excess = dilate(GlobalImpulseDetector().detect(levels, absent | knocked))
    is_unusual = (dropped & ~levels.is_silent | knocked | noisy | (excess > 0)).any()
    if is_unusual and MusicDetector().detect(recording, channels):
        # Music may put any sound into one channel, or take it out for a moment.
        absent = dilate(dropped & (for_long | levels.is_silent))
        knocked[:], noisy[:], excess[:] = False, False, 0

    low, high = np.quantile(gains, [0.002, 0.998], axis=1, keepdims=True)
    has_changed = abs(gains - gains[:, :1]) > (high - low) / 3
    masks = {
        FaultKind.SILENT: absent & ~unrecorded,
        FaultKind.GAIN: has_changed,
        FaultKind.LOCAL_IMPULSE: knocked,
        FaultKind.NOISE: noisy,
        FaultKind.GLOBAL_IMPULSE: np.broadcast_to(excess > 0, gains.shape),
    }
    faults = []
    for kind, mask in masks.items():
        for m, own in zip(channels.tolist(), mask, strict=True):
            for run in runs(own, _THRESHOLDS.settling_s if kind is FaultKind.GAIN else 0):
                start, last = centres[[run.start, run.stop - 1]].clip(max=recording.n_samples - 1)
                faults.append(ChannelFault(kind, m, int(start), int(last) + 1))

    def for_all_channels(decibels: RealArray) -> Gains | None:
        padded = np.zeros((recording.n_channels, len(centres)))
        padded[channels] = decibels
        return Gains(padded, centres) if decibels.any() else None

    return faults, for_all_channels(gains), for_all_channels(gains + excess)


def _warn_of_faults(recording: Recording) -> None:
    """Warn of each kind once for each channel, with its times."""

    def key(fault: ChannelFault) -> tuple[str, int]:
        return fault.kind.name, 0 if fault.kind is FaultKind.GLOBAL_IMPULSE else fault.channel

    faults = sorted((each for each in recording.faults if each.kind in _WARNINGS), key=key)
    for (name, m), group in groupby(faults, key):
        spans = sorted({(each.start / recording.rate, each.end / recording.rate) for each in group})
        when = ", ".join(
            f"at {a:.1f} s" if b - a < _THRESHOLDS.moment_s else f"from {a:.1f} to {b:.1f} s"
            for a, b in spans
        )
        if len(spans) > _MAX_TIMES_LISTED:
            when = f"{len(spans)} times between {spans[0][0]:.1f} and {spans[-1][1]:.1f} s"
        warn(_WARNINGS[FaultKind[name]].format(who=channel_name(recording.indices[m]), when=when))


def _warn_of_unrecorded(recording: Recording) -> None:
    """Warn only of the two ends, as the alignment has warned of dropped samples."""
    holes = [each for each in recording.faults if each.kind is FaultKind.UNRECORDED]
    start = max((each.end for each in holes if each.start <= 0), default=0) / recording.rate
    last = recording.n_samples
    end = min((each.start for each in holes if each.end >= last), default=last) / recording.rate
    gaps = {f"before {start:.1f} s": start, f"after {end:.1f} s": recording.seconds - end}
    if when := " and ".join(words for words, gap in gaps.items() if gap > _THRESHOLDS.unrecorded_s):
        warn(f"not all recorders ran {when}, so their channels are filled in from the others there")
