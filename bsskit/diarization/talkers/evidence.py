"""The log odds that two groups of segments are one person.

Three things add up. Their voices are alike or not. One person would have had to move so often.
And nobody speaks twice at once.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import IndexArray, RealArray
from ...dsp.stft import HOP
from .positions import likeness
from .segments import Trace
from .voices import Voices

# Set on the long, seats and moving scenes.
_FREEDOM = 10  # of the squared distance between two voices, as if it were χ²
_COLOURING = 0.12  # that distance for one person in two spots of a room
_RANGE = 0.08  # more of it, by the log of how much longer the rest of their speech is
_PRIOR = 2.0
_FALLING_SILENT = 6.0  # where all talk at once, one who stops for good has likely moved
# The most log odds that a likeness of positions gives, and the likeness at which they are 0
_SEAT, _SPOT, _STEEPNESS = (2.0, 0.26), (2.5, 0.6), 20.0
_STILL = 10.0  # seconds between shifts in a seat
_STAY = 1200.0  # seconds between the moves of one who sits
_WALKERS, _WALKS_ON = 0.15, 0.5  # the share of people; how often they have left when heard anew
_AT_ONCE, _BOTH_VOICED = -0.05, -0.5  # the log odds of a frame


class Evidence:
    def __init__(self, traces: Sequence[Trace], voices: Voices) -> None:
        """The segments come in the order in which they begin."""
        self.vectors, self.weights = voices.vectors, 1 / voices.errors
        self.speech = voices.speech
        self.classes, self.likeness = likeness([trace.position for trace in traces])
        self.starts, self._ends = HOP * np.array([trace.frames[[0, -1]] for trace in traces]).T
        self.seconds = HOP * np.array([len(trace.frames) for trace in traces])
        self._pairs, self._by_overlap = _at_once(traces)
        n_sounding = np.bincount(
            np.concatenate([np.arange(t.frames[0], t.frames[-1] + 1) for t in traces])
        )
        overlap = (n_sounding > 1).sum() / (n_sounding > 0).sum()
        self._silence = _FALLING_SILENT * min(3 * overlap, 1) ** 2

    def odds(self, members: IndexArray, labels: IndexArray) -> RealArray:
        """For each label, that these segments belong with the others that have it."""
        others, count = np.delete(np.arange(len(labels)), members), labels.max() + 1
        odds = np.full(count, -np.inf)
        if len(others):
            others = others[np.argsort(labels[others], kind="stable")]
            present, firsts = np.unique(labels[others], return_index=True)
            is_member = np.isin(self._pairs, members)
            with_members = self._by_overlap * (is_member[0] & ~is_member[1])
            at_once = np.bincount(labels[self._pairs[1]], with_members, count)[present]
            odds[present] = (
                _PRIOR
                + self._by_voice(members, others, firsts)
                + self._by_position(members, others, firsts)
                + at_once
                + self._silence * np.exp(at_once)
            )
        return odds

    def voice_odds(self, members: IndexArray, others: IndexArray) -> float:
        """The log odds by their voices alone."""
        return float(self._by_voice(members, others, np.zeros(1, np.int64))[0])

    def _by_voice(self, members: IndexArray, others: IndexArray, firsts: IndexArray) -> RealArray:
        own, theirs = self.weights[members], self.weights[others]
        sizes = np.add.reduceat(theirs, firsts)
        means = np.add.reduceat(theirs[:, None] * self.vectors[others], firsts) / sizes[:, None]
        distances = ((means - own @ self.vectors[members] / own.sum()) ** 2).sum(axis=1)
        # Whoever talks for long laughs or shouts at times, and those segments find each other.
        if_one = _COLOURING + _RANGE * abs(np.log(sizes / own.sum())) + 1 / sizes + 1 / own.sum()
        # It is 1 more if they are two.
        return _FREEDOM / 2 * (np.log1p(1 / if_one) - distances / if_one / (if_one + 1))

    def _by_position(
        self, members: IndexArray, others: IndexArray, firsts: IndexArray
    ) -> RealArray:
        """A person's segments are a chain, and joining two chains adds links and breaks some."""
        places, is_first = np.searchsorted(members, others), np.zeros(len(others), np.bool_)
        is_first[firsts] = True
        earlier, later = members[places - 1], members[places % len(members)]
        has_later = places < len(members)
        follows = (places > 0) & (is_first | (np.roll(places, 1) != places))
        precedes = has_later & (np.roll(is_first, -1) | (np.roll(places, -1) != places))
        chained = ~is_first * self._links(np.roll(others, 1), others)
        broken = follows * (chained + has_later * self._links(earlier, later))
        added = follows * self._links(earlier, others) + precedes * self._links(others, later)
        own = self._links(members[:-1], members[1:]).sum(axis=1, keepdims=True)
        theirs, change = np.add.reduceat([chained, added - broken], firsts, axis=2)
        return _of_a_person(own + theirs + change) - _of_a_person(own) - _of_a_person(theirs)

    def _links(self, first: IndexArray, second: IndexArray) -> RealArray:
        """The log odds of the second's position, if it is the first's person who speaks next.

        The first row is for one who sits, and the second for one who walks about.
        """
        classes = self.classes[first], self.classes[second]
        alike = self.likeness[classes]
        in_the_seat, on_the_spot = (
            1 / (np.exp(-most) + np.exp(_STEEPNESS * (even - alike)))
            for most, even in (_SEAT, _SPOT)
        )
        pause = (self.starts[second] - self._ends[first]).clip(0) + 0.5
        shifted = -np.expm1(-pause / _STILL)
        staying = shifted * in_the_seat + (1 - shifted) * on_the_spot
        moved = -np.expm1(-pause / _STAY)
        moved = np.array([moved, np.where(classes[0] == classes[1], moved, _WALKS_ON)])
        return np.log(moved + (1 - moved) * staying)


def _of_a_person(chains: RealArray) -> RealArray:
    sitting, walking = chains
    return np.logaddexp(sitting + np.log1p(-_WALKERS), walking + np.log(_WALKERS))


def _at_once(traces: Sequence[Trace]) -> tuple[IndexArray, RealArray]:
    """Pairs (2, pair) of segments that overlap, in both orders, and the log odds of that."""
    pairs, odds = [], []
    starts = np.array([trace.frames[0] for trace in traces])
    for n, first in enumerate(traces):
        for m in range(n + 1, np.searchsorted(starts, first.frames[-1], "right")):
            second = traces[m]
            _, its, theirs = np.intersect1d(first.frames, second.frames, return_indices=True)
            n_voiced = (first.pitch.is_voiced[its] & second.pitch.is_voiced[theirs]).sum()
            n_shared = min(first.frames[-1], second.frames[-1]) - starts[m]
            pairs += [(n, m), (m, n)]
            odds += 2 * [_AT_ONCE * n_shared + _BOTH_VOICED * n_voiced]
    return np.array(pairs, np.int64).reshape(-1, 2).T, np.array(odds)
