"""Whether a sound is speech: its pitch glides, or it has none and its formants do."""

import numpy as np

from ...core.arrays import RealArray
from ...dsp.pitch import ripples
from .segments import Segment

# A tenth of the frames of speech glide even in loud noise, and a twentieth of those of music.
_GLIDING, _FEWEST_GLIDES = 0.09, 2

_BANDS, _HERTZ, _DEPTH = 12, (150, 3900), 1e-3  # broad enough to hide the harmonics
_SYLLABLE, _FEWEST_FRAMES = 5, 20
# Each from where it rules speech out to where it is no sign against it. They lie between the
# deciles of whispers and of what is named.
_FORMANTS = 0.4, 1.2  # the change of shape within a syllable, in nepers²: fans and dishes
_GRADUAL = 2.2, 3.0  # that of the level within a syllable, over that in a frame: drums and knocks
_HELD = 0.3, 0.2  # the likeness of the fine structure a syllable later: music
_CLEAR = 0.5, 0.7  # its share of the power: what leaks from another position
_ECHOED = 0.3, 0.1  # the share of its frames with another's pitch: echoes


def chance_of_speech(segment: Segment) -> float:
    glides = segment._trace.pitch.glides
    voiced = min(glides.mean() / _GLIDING / 2, 1) * (glides.sum() >= _FEWEST_GLIDES)
    return max(voiced, _unvoiced(segment))


def _unvoiced(segment: Segment) -> float:
    """A whisper, a creak, or a voice whose harmonics the room has smeared."""
    clarity = segment._clarity
    if len(clarity) < _FEWEST_FRAMES:
        return 0.0

    def change(courses: RealArray, lag: int) -> float:
        squares = np.mean((courses[:, lag:] - courses[:, :-lag]) ** 2, axis=0)
        return float(np.average(squares, weights=(clarity[lag:] * clarity[:-lag]) ** 2 + 1e-9))

    bands = segment._mel_levels(_BANDS, _HERTZ, _DEPTH)
    level, fine = (
        bands.mean(axis=0, keepdims=True),
        ripples(segment._power, segment._grid.frequencies),
    )
    signs = (
        (change(bands - level, _SYLLABLE) - change(bands - level, 1), _FORMANTS),
        (change(level, _SYLLABLE - 1) / (change(level, 1) + 1e-9), _GRADUAL),
        ((fine[:, _SYLLABLE + 1 :] * fine[:, : -_SYLLABLE - 1]).sum(axis=0).mean(), _HELD),
        (segment.clarity, _CLEAR),
        (segment._trace.pitch.is_echo.mean(), _ECHOED),
    )
    return float(np.clip(min((sign - no) / (yes - no) for sign, (no, yes) in signs), 0, 1))
