"""Each microphone's state in each frame."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import IndexArray, MaskArray
from ...io.faults import ChannelFault, Gains, Kind, touched
from ...io.recording import Recording
from .gains import CHANGE, gains_of
from .global_impulses import global_impulses
from .levels import Levels, Singles, dilate, remove_short_peaks, runs
from .local_impulses import local_impulses
from .noises import steady_noises
from .presence import absences
from .sources import is_music

_MOSTLY = 0.8  # of the time: under so much noise, no gain can be told
_LASTING, _SETTLING = 3.0, 0.5  # seconds: longer than a gate stays quite flat; and around a leap


@dataclass(frozen=True, eq=False)
class State:
    """All but the bangs are (channel, frame), for the channels that hear the room."""

    channels: IndexArray
    moments: IndexArray  # the sample in the middle of each frame
    gains: Singles  # dB
    is_silent: MaskArray
    is_knocked: MaskArray
    is_noisy: MaskArray
    global_impulses: Singles  # dB too loud

    @classmethod
    def of(cls, recording: Recording, channels: IndexArray) -> "State":
        levels = Levels.of(recording, channels)
        unrecorded = _unrecorded(recording, levels)
        silent = absences(levels, unrecorded)
        noisy = steady_noises(levels, dilate(silent) | unrecorded)
        # A closed gate looks like a drop-out, and an open one like a noise, until it is evened out.
        for_long = remove_short_peaks(silent.astype(np.float32), _LASTING) > 0
        unfit = for_long | unrecorded | (noisy.mean(axis=1, keepdims=True) > _MOSTLY)
        if (gains := gains_of(recording, levels, unfit)).any():
            levels = levels.less(gains)
            silent &= for_long | levels.is_silent
            noisy = steady_noises(levels, dilate(silent) | unrecorded)
        absent = dilate(silent) | unrecorded
        leaps = abs(np.diff(gains, prepend=gains[:, :1])).max(axis=0) > CHANGE
        knocked = dilate(
            local_impulses(recording, levels, absent | noisy | dilate(leaps, _SETTLING))
        )
        excess = dilate(global_impulses(levels, absent | knocked))
        is_unusual = (silent & ~levels.is_silent | knocked | noisy | (excess > 0)).any()
        if is_unusual and is_music(recording, channels):
            # Music may put any sound into one channel, or take it out for a moment.
            absent = dilate(silent & (for_long | levels.is_silent))
            knocked, noisy, excess = knocked & False, noisy & False, 0 * excess
        return cls(channels, levels.moments, gains, absent & ~unrecorded, knocked, noisy, excess)

    def faults(self, n_samples: int) -> Iterator[ChannelFault]:
        found = {
            Kind.SILENT: self.is_silent,
            Kind.GAIN: self._has_changed(),
            Kind.KNOCK: self.is_knocked,
            Kind.NOISE: self.is_noisy,
            Kind.BANG: np.broadcast_to(self.global_impulses > 0, self.gains.shape),
        }
        for kind, flags in found.items():
            for m, own in zip(self.channels.tolist(), flags, strict=True):
                for run in runs(own, _SETTLING * (kind is Kind.GAIN)):
                    start, last = self.moments[[run.start, run.stop - 1]].clip(max=n_samples - 1)
                    yield ChannelFault(kind, m, int(start), int(last) + 1)

    def as_gains(self, decibels: Singles, n_channels: int) -> Gains:
        for_all = np.zeros((n_channels, len(self.moments)))
        for_all[self.channels] = decibels
        return Gains(for_all, self.moments)

    def _has_changed(self) -> MaskArray:
        """Where each gain is far from what it is at first."""
        low, high = np.quantile(self.gains, [0.002, 0.998], axis=1, keepdims=True)
        return abs(self.gains - self.gains[:, :1]) > (high - low) / 3


def _unrecorded(recording: Recording, levels: Levels) -> MaskArray:
    starts, ends = levels.moments - levels.moments[1], levels.moments + levels.moments[1]
    holes = ([each for each in recording.faults if each.channel == m] for m in levels.channels)
    return np.array([touched(own, starts, ends) for own in holes])
