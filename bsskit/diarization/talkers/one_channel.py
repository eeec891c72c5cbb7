"""People who take turns in one channel, as at the far end of a call: only their voices differ.

Segments are clustered by voice. A hidden Markov model with a Gaussian for each talker then goes
over the frames, since one may take over from another with no pause.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import IndexArray, RealArray
from ...dsp.stft import HOP
from .segments import Trace, seconds_of
from .voices import Voices

# Distances between the halves of a channel. Set on 22 talkers, alone and in pairs.
MAYBE_TWO, CLEARLY_TWO = 0.37, 0.52
# Laughs are unlike their talker too. So a half counts only if it is mostly sure speech, and in full
# only if that is a quarter of all that is split, or at least and at most so many seconds.
_SURE_SHARE, _ENOUGH_S = (0.6, 0.85), (3.0, 15.0)
_SURELY = 0.85  # that a segment is speech
# A shorter segment may be a scrap of an echo, and does not count towards the seconds. A longer one
# counts no more, since any two phrases differ: a voice shows by coming back.
_PHRASE_S = (0.7, 2.0)

_N_STEPS = 3
_SWITCH, _SWITCH_AT_A_PAUSE, _PAUSE_FRAMES = 20.0, 10.0, 4  # as log odds; and 0.13 s
_MOST_ODDS = 4.0  # that one frame gives against a talker
_PRIOR_FRAMES = 400  # the weight of all talkers' covariance in that of each
_PITCH_SPREAD = 0.15  # in log Hz, of one talker


class Split(NamedTuple):
    distance: float
    halves: tuple[IndexArray, ...]


@dataclass(frozen=True, eq=False)
class OneChannel:
    """A channel's segments, and the talkers that have been told apart in it so far."""

    traces: Sequence[Trace]
    cepstra: Sequence[RealArray]  # (frame, coefficient) of each segment
    voices: Voices
    talkers: Sequence[IndexArray]  # each one's segments of speech

    @cached_property
    def _splits(self) -> list[Split]:
        seconds = HOP * np.array([len(trace.frames) for trace in self.traces])
        return [_best_split(self.voices, seconds, own) for own in self.talkers]

    @property
    def distance(self) -> float:
        """Of the split that would be next; −∞ if there is none."""
        return max(each.distance for each in self._splits)

    def split(self) -> "OneChannel":
        n = int(np.argmax([each.distance for each in self._splits]))
        others = [own for k, own in enumerate(self.talkers) if k != n]
        return replace(self, talkers=[*others, *self._splits[n].halves])

    def turns(self, rate: int) -> list[tuple[int, float, float]]:
        """In their order, with the talkers numbered as they first speak. None overlap."""
        frames, labels = self._resegmented()
        edges = 1 + np.flatnonzero(np.diff(labels))
        numbers = {label: n for n, label in enumerate(dict.fromkeys(labels.tolist()))}
        runs = zip(np.split(frames, edges), labels[np.append(0, edges)].tolist(), strict=True)
        return [(numbers[label], *seconds_of(run, rate)) for run, label in runs]

    def _resegmented(self) -> tuple[IndexArray, IndexArray]:
        """The frames that sound, and the talker of each. A laugh goes to whoever fits best."""
        traces, owners = self.traces, np.full(len(self.traces), -1)
        for n, own in enumerate(self.talkers):
            owners[own] = n
        labels = np.repeat(owners, [len(trace.frames) for trace in traces])
        frames, features = np.concatenate([t.frames for t in traces]), np.vstack(self.cepstra)
        pitches = np.concatenate([t.pitch.is_voiced * t.pitch.log_hertz for t in traces])
        costs = np.where(np.diff(frames, prepend=0) > _PAUSE_FRAMES, _SWITCH_AT_A_PAUSE, _SWITCH)
        for _ in range(_N_STEPS):
            path = _viterbi(_log_likelihoods(features, pitches, labels), costs)
            if len(np.unique(path)) < len(self.talkers):
                break
            labels = path
        return frames[labels >= 0], labels[labels >= 0]


def _best_split(voices: Voices, seconds: RealArray, members: IndexArray) -> Split:
    """By 2-means. The squared distance is about 1 between two people, and 0 within one."""
    best = Split(-np.inf, ())
    if len(members) < 2:
        return best
    points, weights = voices.vectors[members], 1 / voices.errors[members]
    points = points - weights @ points / weights.sum()
    seconds = seconds[members]
    sure_s = seconds * (voices.speech[members] >= _SURELY)
    phrases_s = np.minimum(sure_s, _PHRASE_S[1]) * (seconds >= _PHRASE_S[0])
    for axis in np.linalg.svd(points * weights[:, None] ** 0.5, full_matrices=False)[2][:2]:
        is_first = points @ axis > 0
        for _ in range(5):
            if not 0 < is_first.sum() < len(members):
                break
            sides = np.array([is_first, ~is_first])
            a, b = (np.average(points[side], 0, weights[side]) for side in sides)
            trust = np.interp(
                sides @ phrases_s / np.clip(seconds.sum() / 4, *_ENOUGH_S), (0.4, 1), (0.01, 1)
            )
            trust *= np.interp(sides @ sure_s / (sides @ seconds), _SURE_SHARE, (0.1, 1))
            distance = ((a - b) @ (a - b) - (1 / (sides @ weights)).sum()) * trust.min()
            if distance > best.distance:
                best = Split(float(distance), tuple(members[side] for side in sides))
            is_first = (points - (a + b) / 2) @ (a - b) > 0
    return best


def _log_likelihoods(features: RealArray, pitches: RealArray, labels: IndexArray) -> RealArray:
    """(frame, talker). A pitch of 0 stands for none."""
    columns, is_voiced = [], pitches > 0
    pooled = np.cov(features.T, bias=True) + 1e-6 * np.eye(features.shape[1])
    for is_own in labels == np.arange(labels.max() + 1)[:, None]:
        centred = features - features[is_own].mean(axis=0)
        scatter = centred[is_own].T @ centred[is_own] + _PRIOR_FRAMES * pooled
        root = np.linalg.cholesky(scatter / (is_own.sum() + _PRIOR_FRAMES))
        distances = (np.linalg.solve(root, centred.T) ** 2).sum(axis=0)
        usual = np.median(pitches[is_own & (is_voiced | ~is_voiced[is_own].any())])
        by_pitch = is_voiced * 2 * np.log1p(((pitches - usual) / _PITCH_SPREAD) ** 2 / 3)
        columns.append(-distances / 2 - np.log(root.diagonal()).sum() - by_pitch)
    values = np.column_stack(columns)
    return np.maximum(values - values.max(axis=1, keepdims=True), -_MOST_ODDS)


def _viterbi(log_likelihoods: RealArray, switching_costs: RealArray) -> IndexArray:
    scores, states = np.zeros(log_likelihoods.shape[1]), np.arange(log_likelihoods.shape[1])
    came_from = np.empty(log_likelihoods.shape, np.int64)
    for j, (row, cost) in enumerate(zip(log_likelihoods, switching_costs, strict=True)):
        switched = scores[best := scores.argmax()] - cost
        came_from[j] = np.where(scores >= switched, states, best)
        scores = np.maximum(scores, switched) + row
    path = np.full(len(came_from), scores.argmax())
    for j in range(len(path) - 1, 0, -1):
        path[j - 1] = came_from[j, path[j]]
    return path
