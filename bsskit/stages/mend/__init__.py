"""Mend: from microphones whose state changes, to ones that keep theirs.

A microphone gives x = g c + e, where c is the sound of the room at it, g its gain and e a noise of
its own. Both change in time, and g = 0 if it hears nothing. Later stages get the best estimate of
c, and the tracks get g back. A recording with no mishap stays as it is, to the bit.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...audio.mishaps import HOLES, Gains, Kind, Mishap, touched
from ...audio.recording import Recording
from ...core.arrays import IndexArray, MaskArray, RealArray
from ...core.errors import Warn
from ...core.parallel import serial_blas
from .findings import findings
from .gains import CHANGE, gains_of
from .levels import Levels, Singles, frames_in, opened, runs
from .noises import bangs, knocks, steady_noises
from .patches import Patched
from .presence import absences

_SHORTEST_SECONDS, _LOWEST_RATE = 3.0, 4000  # to tell anything by
_MOSTLY = 0.8  # of the time: under so much noise, no gain can be told
_SETTLING = 0.5  # seconds: a gain that is back within that has not been back


def mend(recording: Recording, channels: IndexArray, warn: Warn) -> Recording:
    """``channels`` are those that hear the same room."""
    if len(channels) < 2 or recording.seconds < _SHORTEST_SECONDS or recording.rate < _LOWEST_RATE:
        return with_holes_filled(recording, channels, warn)
    levels = Levels.of(recording, channels)
    unrecorded = _in_frames(recording.mishaps, channels, levels)
    silent = absences(levels, unrecorded)
    noisy = steady_noises(levels, _widened(silent) | unrecorded)
    # A closed gate looks like a drop-out, and an open one like a noise, until its gain is known.
    unfit = _lasting(silent) | unrecorded | (noisy.mean(axis=1, keepdims=True) > _MOSTLY)
    if (gains := gains_of(recording, channels, levels, unfit)).any():
        levels = levels.less(gains)
        silent &= _lasting(silent) | levels.is_silent
        noisy = steady_noises(levels, _widened(silent) | unrecorded)
    absent = _widened(silent) | unrecorded
    knocked = _widened(knocks(recording, channels, levels, absent | noisy | _leaping(gains)))
    excess = bangs(levels, absent | knocked)
    found = {
        Kind.SILENT: absent & ~unrecorded,
        Kind.GAIN: _changed(gains),
        Kind.KNOCK: knocked,
        Kind.NOISE: noisy,
        Kind.BANG: np.tile(excess > 0, (len(channels), 1)),
    }
    mended = replace(
        recording, mishaps=(*recording.mishaps, *_listed(found, channels, levels, recording))
    )
    if gains.any():
        mended = replace(mended, gains=_for_all(gains, channels, levels, recording))
    if gains.any() or excess.any():
        evening = _for_all(gains + _widened(excess), channels, levels, recording)
        mended = _read_by(lambda: (x / g for x, g in evening.along(recording.centred())), mended)
    mended = with_holes_filled(mended, channels, warn)
    return replace(mended, unmended=recording) if mended.mishaps else mended


def with_holes_filled(recording: Recording, channels: IndexArray, warn: Warn) -> Recording:
    """Tell of all mishaps. A channel that shares no sound with the others keeps its holes."""
    mishaps = tuple(
        each for each in recording.mishaps if each.channel in channels and channels[1:].size
    )
    recording = replace(recording, mishaps=mishaps)
    for finding in findings(recording):
        warn(finding)
    if not any(each.kind in HOLES for each in mishaps):
        return recording
    with serial_blas():
        return _read_by(Patched(recording, channels).read, recording)


def _read_by(read: Callable[[], Iterable[RealArray]], like: Recording) -> Recording:
    new = Recording.survey(read, like.rate, like.indices)
    kept = {name: getattr(like, name) for name in ("time", "echoing", "mishaps", "gains")}
    return replace(new, offsets=0 * new.offsets, **kept)


def _in_frames(mishaps: Iterable[Mishap], channels: IndexArray, levels: Levels) -> MaskArray:
    starts, ends = levels.moments - levels.moments[1], levels.moments + levels.moments[1]
    own = ([each for each in mishaps if each.channel == m] for m in channels)
    return np.array([touched(each, starts, ends) for each in own])


def _listed(
    found: dict[Kind, MaskArray], channels: IndexArray, levels: Levels, recording: Recording
) -> Iterator[Mishap]:
    for kind, flags in found.items():
        for m, own in zip(channels.tolist(), flags, strict=True):
            for run in runs(own, _SETTLING * (kind is Kind.GAIN)):
                start, end = levels.moments[[run.start, run.stop - 1]].clip(max=recording.n_samples)
                yield Mishap(kind, m, int(start), int(end) + 1)


def _changed(gains: Singles) -> MaskArray:
    """Where each is far from what it is at first."""
    low, high = np.quantile(gains, [0.02, 0.98], axis=1, keepdims=True)
    first = np.median(gains[:, : 1 + gains.shape[1] // 50], axis=1, keepdims=True)
    return abs(gains - first) > np.maximum(high - low, CHANGE) / 2.5


def _for_all(gains: Singles, channels: IndexArray, levels: Levels, recording: Recording) -> Gains:
    decibels = np.zeros((recording.n_channels, gains.shape[1]))
    decibels[channels] = gains
    return Gains(decibels, levels.moments)


def _leaping(gains: Singles) -> MaskArray:
    """Around a leap of any, no level is sure."""
    leaps = abs(np.diff(gains, prepend=gains[:, :1])).max(axis=0) > CHANGE
    return _widened(leaps, frames_in(2 * _SETTLING))


def _lasting(flags: MaskArray) -> MaskArray:
    return opened(flags.astype(np.float32), _SHORTEST_SECONDS) > 0


def _widened(courses: NDArray[Any], n_frames: int = 5) -> NDArray[Any]:
    """By default, by the frames that reach into each."""
    from scipy.ndimage import maximum_filter1d  # slow to import

    return maximum_filter1d(courses, n_frames)
