"""The pitch of a sound, and whether it glides as that of speech does."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import IndexArray, MaskArray, RealArray
from ..core.grid import bin_spacing
from .spatial.points import over_bins

_CANDIDATES, _STEP = np.linspace(np.log(60), np.log(500), 148, retstep=True)  # log Hz
_TOP_HERTZ, _HARMONICS, _KNEE_HERTZ = 2100, 12, 500  # above the knee, harmonics count less
_ENVELOPE_HERTZ = 235  # whatever is broader is not a harmonic
_LOUDNESS = 0.3  # the power of the power, as the ear compresses it

# Set on talkers in noise and crowds, against music and fans.
_VOICED = 0.4  # the cosine with a comb, which noise seldom reaches
_SMOOTH, _MOVING = 0.08, 0.01  # in log Hz: the most from frame to frame, and the least over two
_SAME, _ECHO_FRAMES = 0.025, 7  # in log Hz; and 0.2 s, or a wall at 35 m


@dataclass(frozen=True, eq=False)
class Pitch:
    """In each frame."""

    log_hertz: RealArray
    is_voiced: MaskArray
    glides: MaskArray  # a note is held or leaps, and noise has no course
    is_echo: MaskArray  # it has another class's pitch, and so none of its own

    @classmethod
    def of(cls, power: RealArray, frequencies: RealArray) -> "Pitch":
        """From (bin, frame)."""
        fits = _combs(frequencies[frequencies < _TOP_HERTZ]) @ ripples(power, frequencies)
        best, frames = fits.argmax(axis=0).clip(1, len(fits) - 2), np.arange(fits.shape[1])
        below, peak, above = (fits[best + side, frames] for side in (-1, 0, 1))
        vertex = (above - below) / np.maximum(2 * (2 * peak - below - above), 1e-9)
        log_hertz, is_voiced = _CANDIDATES[best] + _STEP * vertex.clip(-1, 1), peak > _VOICED

        steps = np.diff(log_hertz, prepend=0, append=0)
        before, after = steps[:-1], steps[1:]
        is_smooth = np.maximum(abs(before), abs(after)) < _SMOOTH
        lasts = is_voiced & np.roll(is_voiced, -1)
        glides = lasts & is_smooth & (abs(before + after) > _MOVING)
        return cls(log_hertz, is_voiced, glides, np.zeros_like(glides))

    def at(self, frames: IndexArray) -> "Pitch":
        return Pitch(*(course[frames] for course in vars(self).values()))


def ripples(power: RealArray, frequencies: RealArray) -> RealArray:
    """The fine structure of the low bins (bin, frame), each frame at unit length."""
    loudness = power[frequencies < _TOP_HERTZ] ** _LOUDNESS
    loudness -= over_bins(loudness, round(_ENVELOPE_HERTZ / bin_spacing(frequencies)))
    return loudness / (np.linalg.norm(loudness, axis=0) + 1e-30)


def without_echoes(pitches: Sequence[Pitch], levels: RealArray) -> Iterator[Pitch]:
    """A pitch that a louder class has just had is its echo, or has leaked from it."""
    heights = np.array([pitch.log_hertz for pitch in pitches])
    voiced_levels = levels * [pitch.is_voiced for pitch in pitches]
    for n, pitch in enumerate(pitches):
        others, is_own = np.arange(len(pitches)) != n, np.ones(levels.shape[1], np.bool_)
        for lag in range(_ECHO_FRAMES):
            is_same = abs(np.roll(heights[others], lag, axis=1) - heights[n]) < _SAME
            is_louder = np.roll(voiced_levels[others], lag, axis=1) > levels[n]
            is_own &= ~(is_same & is_louder).any(axis=0)
        is_voiced, glides = pitch.is_voiced & is_own, pitch.glides & is_own
        yield Pitch(pitch.log_hertz, is_voiced, glides, pitch.is_voiced & ~is_own)


def _combs(frequencies: RealArray) -> RealArray:
    """(candidate, bin), at unit length."""
    harmonics = frequencies / np.exp(_CANDIDATES)[:, None]
    combs = np.cos(2 * np.pi * harmonics) * (harmonics > 0.5) * (harmonics < _HARMONICS + 0.5)
    combs /= np.sqrt(1 + frequencies / _KNEE_HERTZ)
    combs -= combs.mean(axis=1, keepdims=True)
    return combs / (np.linalg.norm(combs, axis=1, keepdims=True) + 1e-30)
