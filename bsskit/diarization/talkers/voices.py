"""Voices with no trained weights: the mean of the cepstra, and the pitch."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...core.arrays import RealArray
from ...core.errors import InputError
from .segments import Segment, Trace
from .speech import chance_of_speech

LIKELY = 0.5  # that a sound is speech
_MEL_BANDS, _HERTZ, _CEPSTRA = 40, (80, 8000), 20
_DEPTH = 1e-4  # of a frame's mean band, below which none is heard

# Measured on the long and seats scenes, in frames' standard deviations.
_BETWEEN_PEOPLE = 3.9  # the squared distance between two people's means
_ERROR, _LEAST_ERROR = 20.0, 0.05  # of a mean over n frames: the first over n, and the second
_PITCH = 3.0  # the weight of its logarithm
_ROOM = 1.0  # added to each cepstrum's variance, as a position colours them all alike
_FRAMES_A_PHONE, _TRUSTED_HALVES = 4, 40


@dataclass(frozen=True, eq=False)
class Voices:
    """What was heard in each segment.

    Attributes:
        vectors: (segment, any). Those of two people lie about 1 apart.
        errors: (segment,). The squared distance by which each vector may miss its person's own.
        speech: (segment,). The chance that each is speech, from 0 to 1.
    """

    vectors: RealArray
    errors: RealArray
    speech: RealArray


def checked(voices: Voices, n_segments: int, part: object) -> Voices:
    if isinstance(voices, Voices):
        vectors, errors, speech = (np.asarray(each, np.float64) for each in vars(voices).values())
        fits = vectors.shape[:1] == errors.shape == speech.shape == (n_segments,)
        is_sound = np.isfinite(vectors).all() and ((errors > 0) & (errors < np.inf)).all()
        if fits and (vectors.ndim == 2 or not n_segments) and is_sound and (speech >= 0).all():
            return Voices(vectors, errors, speech)
    raise InputError(
        f"{part!r} must give Voices with a finite vector, an error over 0 and a chance of speech "
        f"for each of the {n_segments} segments"
    )


def hear_voices(segments: Iterable[Segment]) -> Voices:
    means, counts, speech = [], [], []
    within, by_halves, n_halves = np.zeros((_CEPSTRA, _CEPSTRA)), np.zeros((_CEPSTRA, _CEPSTRA)), 0
    for segment in segments:
        cepstra, weights = cepstra_of(segment), segment._clarity**2 + 1e-9
        mean = weights @ cepstra / weights.sum()
        means.append([*mean, _PITCH * _usual_pitch(segment._trace)])
        counts.append(weights.sum())
        speech.append(chance_of_speech(segment))
        if speech[-1] >= LIKELY:
            deviations = (cepstra - mean) * weights[:, None] ** 0.5
            within += deviations.T @ deviations
            if weights.sum() > _ERROR:
                half = 2 * deviations[: len(deviations) // 2].sum(axis=0)
                by_halves += np.outer(half, half) / len(deviations) / _FRAMES_A_PHONE
                n_halves += 1
    vectors, n_frames = np.reshape(means, (-1, _CEPSTRA + 1)), np.array(counts)
    # What changes from one half of a segment to the other is the words, and so counts less.
    within /= n_frames[np.array(speech) >= LIKELY].sum() + 1
    spread = (by_halves + _TRUSTED_HALVES * within) / (n_halves + _TRUSTED_HALVES)
    spread += _ROOM * np.eye(_CEPSTRA)
    vectors[:, :-1] = np.linalg.solve(np.linalg.cholesky(spread), vectors[:, :-1].T).T
    errors = _LEAST_ERROR + _ERROR / n_frames
    return Voices(vectors / _BETWEEN_PEOPLE**0.5, errors, np.array(speech))


def cepstra_of(segment: Segment) -> RealArray:
    """(frame, coefficient), without the level."""
    levels = segment._mel_levels(_MEL_BANDS, _HERTZ, _DEPTH)
    return scipy.fft.dct(levels, axis=0, norm="ortho")[1 : _CEPSTRA + 1].T


def _usual_pitch(trace: Trace) -> float:
    pitch = trace.pitch
    return float(np.median(pitch.log_hertz[pitch.is_voiced | ~pitch.is_voiced.any()]))
