"""Repair: from microphones whose state changes, to ones that keep theirs.

A microphone gives x = g c + e, where c is the sound of the room at it, g its gain and e a noise of
its own. Both change in time, and g = 0 if it hears nothing. Later stages get the best estimate of
c, and the tracks get g back. A recording with no channel fault stays as it is, to the bit.
"""

from dataclasses import replace

from ...core.arrays import IndexArray
from ...core.errors import warn
from ...core.limits import release_memory
from ...core.parallel import serial_blas
from ...io.faults import HOLES, Kind
from ...io.recording import Recording
from .findings import findings
from .patches import Patched
from .state import State

_SHORTEST_SECONDS, _LOWEST_RATE = 3.0, 4000  # to tell anything by
_NOTABLE = 0.02  # of the time
_LARGE = 2**24  # samples, whose levels take memory that later stages need


def repair(recording: Recording, channels: IndexArray) -> Recording:
    """``channels`` are those that hear the same room."""
    if len(channels) < 2 or recording.seconds < _SHORTEST_SECONDS or recording.rate < _LOWEST_RATE:
        return with_drop_outs_filled(recording, channels)
    state, count = State.of(recording, channels), recording.n_channels
    if count * recording.n_samples > _LARGE:
        release_memory()
    repaired = replace(
        recording,
        faults=(*recording.faults, *state.faults(recording.n_samples)),
        gains=state.as_gains(state.gains, count) if state.gains.any() else None,
    )
    if (surplus := state.gains + state.global_impulses).any():
        evening = state.as_gains(surplus, count)
        repaired = repaired.read_by(lambda: (x / g for x, g in evening.along(recording.centred())))
    return with_drop_outs_filled(repaired, channels)


def with_drop_outs_filled(recording: Recording, channels: IndexArray) -> Recording:
    """Tell of all faults. A channel that shares no sound with the others keeps its holes."""
    sharing = channels.tolist() if len(channels) > 1 else []
    faults = tuple(each for each in recording.faults if each.channel in sharing)
    recording = replace(recording, faults=faults)
    for finding in findings(recording):
        warn(finding)
    if not any(each.kind in HOLES for each in faults):
        return recording
    with serial_blas():
        return recording.read_by(Patched(recording, channels).read)


def is_spoiled(recording: Recording) -> bool:
    """By more than gains, and for long enough to mislead a look at the whole."""
    lengths = (each.end - each.start for each in recording.faults if each.kind is not Kind.GAIN)
    return sum(lengths) > _NOTABLE * recording.n_samples
