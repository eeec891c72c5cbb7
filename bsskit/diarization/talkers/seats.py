"""Sound from a talker's seat is theirs, even if it is no speech or unlike their voice."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import IndexArray, MaskArray, RealArray
from ...dsp.stft import HOP
from .positions import likeness
from .segments import Trace

_ONE_SPOT = 0.6  # the cosine similarity of two positions
_N_AROUND = 4  # of a talker's segments to either side, which show where they are by then
_N_ROUNDS = 2  # as one laugh shows where the head is for the next
_SURELY = 0.95  # that a segment is speech
_SENTENCE_S = 1.0
MAYBE = 0.3  # that a segment is speech

# The more like a talker's seat, the surer a second voice there must be speech. Laughs have a
# similarity of 0.9 to 1 and a sure share of at most 0.55; talkers' shares are over 0.4.
_SHARE_UNDER_SIMILARITY = 0.42


class Seats:
    """Where the segments of a recording come from.

    Args:
        traces: Of the segments, in the order in which they begin.
        speech: For each, the chance that it is speech, by its own sound.
    """

    def __init__(self, traces: Sequence[Trace], speech: RealArray) -> None:
        self._classes, self._similarity = likeness([trace.position for trace in traces])
        self.seconds = HOP * np.array([len(trace.frames) for trace in traces])
        self._speech = speech

    def chances_of_speech(self) -> RealArray:
        """A bit of music may pass for speech, but not most of what comes from its position."""
        classes, seconds, own = self._classes, self.seconds, self._speech
        is_near = self._similarity >= np.minimum(_ONE_SPOT, self._similarity.diagonal())
        spoken, sounded = (is_near @ np.bincount(classes, x) for x in (seconds * own, seconds))
        is_sure = (own >= _SURELY) & (seconds >= _SENTENCE_S)
        return np.where(is_sure, own, (spoken / sounded)[classes] * (own >= MAYBE))

    def are_asides(self, groups: Sequence[IndexArray]) -> MaskArray:
        """For each group of segments, whether it is only laughs or words from others' seats."""
        sure = np.array([self.seconds[own] @ (self._speech[own] >= _SURELY) for own in groups])
        flags, talkers = np.zeros(len(groups), np.bool_), list[IndexArray]()
        for n in np.argsort(-sure, kind="stable").tolist():
            if talkers:
                seconds, around = self.seconds[groups[n]], self._similarities(groups[n], talkers)
                similarity = np.average(around.max(axis=0), weights=seconds)
                least = max(_SENTENCE_S, (similarity - _SHARE_UNDER_SIMILARITY) * seconds.sum())
                flags[n] = similarity >= _ONE_SPOT and sure[n] < least
            talkers += [groups[n]] * (not flags[n])
        return flags

    def with_their_sounds(self, talkers: Sequence[IndexArray]) -> list[IndexArray]:
        """Add each segment that is nobody's to the talker in whose seat it sounds, if any."""
        talkers = list(talkers)
        for _ in range(_N_ROUNDS):
            rest = np.setdiff1d(np.arange(len(self.seconds)), np.concatenate(talkers))
            similarities = self._similarities(rest, talkers)
            is_seated, owners = similarities.max(axis=0) >= _ONE_SPOT, similarities.argmax(axis=0)
            talkers = [
                np.union1d(own, rest[is_seated & (owners == n)]) for n, own in enumerate(talkers)
            ]
        return talkers

    def _similarities(self, segments: IndexArray, talkers: Sequence[IndexArray]) -> RealArray:
        """(talker, segment): of its position to theirs around that time."""
        rows = []
        for own in talkers:
            around = np.searchsorted(own, segments)[:, None] + np.arange(-_N_AROUND, _N_AROUND)
            theirs = self._classes[own.take(around, mode="clip")]
            rows.append(self._similarity[self._classes[segments, None], theirs].max(axis=1))
        return np.array(rows, np.float64)
