"""Speaker clustering: joining, moving and splitting segments where the log odds are for it.

Three things add up to the odds that two groups of segments are one speaker. Their voices are alike
or not. One speaker would have had to move so often. And nobody speaks twice at once.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import IndexArray, MaskArray, RealArray
from ...core.stft import SHORT_HOP_S
from ..turns import overlap_share
from .positions import position_similarity
from .segments import Trace
from .voices import Voices


@dataclass(frozen=True)
class EvidenceThresholds:
    """These were hand-set on the long, seats and moving scenes. All odds are logarithms."""

    degrees_of_freedom: int = 10  # of the squared distance between two voices, as if it were χ²
    room_distance: float = 0.12  # that distance for one speaker in two spots of a room
    range_distance: float = 0.08  # more of it, by the log of how much longer their other speech is
    prior_odds: float = 2.0
    falling_silent_odds: float = 6.0  # where all overlap, one who stops for good has likely moved
    seat_max_odds: float = 2.0  # that two similar positions are one seat
    seat_even_similarity: float = 0.26  # at which those odds are 0
    spot_max_odds: float = 2.5  # the same for one spot within a seat
    spot_even_similarity: float = 0.6
    odds_per_similarity: float = 20.0
    shift_interval_s: float = 10.0  # between shifts in a seat
    turn_odds: float = 0.7  # against each change of speaker within one seat: log 2
    n_free_turns: int = 10  # such changes, which `prior_odds` allows for in a short meeting
    move_interval_s: float = 1200.0  # between the moves of one who sits
    walker_share: float = 0.15  # of the speakers
    walker_move_chance: float = 0.5  # that a walker has left by their next segment
    overlap_odds_per_frame: float = -0.05
    both_voiced_odds_per_frame: float = -0.5


@dataclass(frozen=True)
class ClusterThresholds:
    """The weight of a group of segments is about its seconds of clear speech."""

    doubtful_odds: float = 2.0  # within which either may be so: one in eight
    split_odds: float = -5.0  # halves that were chosen for their difference always have some
    min_split_weight: float = 3.0  # of the smaller half, as a laugh is unlike its speaker too
    full_split_weight: float = 8.0  # from which the odds of a split count in full
    max_rounds: int = 3  # of reassignment
    size_exponent: float = 0.5  # a large cluster's pull; at 1, two sentences go one after the other
    word_weight: float = 0.7  # a lighter segment is a mere word


_ODDS = EvidenceThresholds()
CLUSTER = ClusterThresholds()


class Evidence:
    """What is known of some segments, which come in the order in which they begin."""

    def __init__(self, traces: Sequence[Trace], voices: Voices) -> None:
        self.vectors, self.weights, self.speech = voices.vectors, 1 / voices.errors, voices.speech
        self.classes, self.similarity = position_similarity([trace.position for trace in traces])
        firsts, lasts = np.array([trace.frames[[0, -1]] for trace in traces]).T
        self.starts, self._ends = SHORT_HOP_S * firsts, SHORT_HOP_S * lasts
        self.seconds = np.array([trace.seconds for trace in traces])
        self._pairs, self._overlap_odds = _overlapping_pairs(traces)
        overlap = overlap_share(firsts, lasts + 1)
        self._silence_odds = _ODDS.falling_silent_odds * min(3 * overlap, 1) ** 2

    def odds(self, members: IndexArray, labels: IndexArray) -> RealArray:
        """Return for each label the odds that these segments belong with the others under it."""
        others, count = np.delete(np.arange(len(labels)), members), labels.max() + 1
        odds = np.full(count, -np.inf)
        if len(others):
            others = others[np.argsort(labels[others], kind="stable")]
            present, firsts = np.unique(labels[others], return_index=True)
            is_member = np.isin(self._pairs, members)
            with_members = self._overlap_odds * (is_member[0] & ~is_member[1])
            by_overlap = np.bincount(labels[self._pairs[1]], with_members, count)[present]
            odds[present] = (
                _ODDS.prior_odds
                + self.by_voice(members, others, firsts)
                + self._by_position(members, others, firsts)
                + by_overlap
                + self._silence_odds * np.exp(by_overlap)
            )
        return odds

    def odds_table(self, labels: IndexArray) -> RealArray:
        """Return the odds (label, label) that two clusters are one speaker."""
        table = np.full((labels.max() + 1,) * 2, -np.inf, np.float32)
        for label in np.unique(labels):
            table[label] = self.odds(np.flatnonzero(labels == label), labels)
        return table

    def by_voice(self, members: IndexArray, others: IndexArray, firsts: IndexArray) -> RealArray:
        """Return the odds by voice alone, for each group of the others; `firsts` begins each."""
        own, theirs = self.weights[members], self.weights[others]
        sizes = np.add.reduceat(theirs, firsts)
        means = np.add.reduceat(theirs[:, None] * self.vectors[others], firsts) / sizes[:, None]
        distances = ((means - own @ self.vectors[members] / own.sum()) ** 2).sum(axis=1)
        # Whoever talks for long laughs or shouts at times, and those segments find each other.
        spread = _ODDS.room_distance + _ODDS.range_distance * abs(np.log(sizes / own.sum()))
        if_one = spread + 1 / sizes + 1 / own.sum()
        # The expected distance is 1 more if they are two speakers.
        per_degree = np.log1p(1 / if_one) - distances / if_one / (if_one + 1)
        return _ODDS.degrees_of_freedom / 2 * per_degree

    def _by_position(
        self, members: IndexArray, others: IndexArray, firsts: IndexArray
    ) -> RealArray:
        """A speaker's segments are a chain, and joining two chains adds links and breaks some."""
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
        odds = _chain_odds(own + theirs + change) - _chain_odds(own) - _chain_odds(theirs)
        # Two speakers would have taken turns at each added link. If that were free, every shift in
        # a seat would count for a second speaker, which in an hour would outweigh the voice.
        before, after = self._are_one_seat(earlier, others), self._are_one_seat(others, later)
        n_turns = np.add.reduceat(1 * (follows & before) + (precedes & after), firsts)
        return odds + _ODDS.turn_odds * (n_turns - _ODDS.n_free_turns).clip(0)

    def _are_one_seat(self, first: IndexArray, second: IndexArray) -> MaskArray:
        similarity = self.similarity[self.classes[first], self.classes[second]]
        return similarity > _ODDS.seat_even_similarity

    def _links(self, first: IndexArray, second: IndexArray) -> RealArray:
        """Return the odds of the second segment's position, if the first one's speaker is next.

        The first row is for one who sits, and the second for one who walks about.
        """
        classes = self.classes[first], self.classes[second]
        similarity = self.similarity[classes]

        def likelihood_ratio(max_odds: float, even: float) -> RealArray:
            return 1 / (np.exp(-max_odds) + np.exp(_ODDS.odds_per_similarity * (even - similarity)))

        in_the_seat = likelihood_ratio(_ODDS.seat_max_odds, _ODDS.seat_even_similarity)
        on_the_spot = likelihood_ratio(_ODDS.spot_max_odds, _ODDS.spot_even_similarity)
        pause = (self.starts[second] - self._ends[first]).clip(0) + 0.5
        shifted = -np.expm1(-pause / _ODDS.shift_interval_s)
        staying = shifted * in_the_seat + (1 - shifted) * on_the_spot
        moved = -np.expm1(-pause / _ODDS.move_interval_s)
        walked = np.where(classes[0] == classes[1], moved, _ODDS.walker_move_chance)
        moved = np.array([moved, walked])
        return np.log(moved + (1 - moved) * staying)


def _chain_odds(chains: RealArray) -> RealArray:
    (sitting, walking), walkers = chains, _ODDS.walker_share
    return np.logaddexp(sitting + np.log1p(-walkers), walking + np.log(walkers))


def _overlapping_pairs(traces: Sequence[Trace]) -> tuple[IndexArray, RealArray]:
    """Return the pairs (2, pair) of segments that overlap, in both orders, and the odds of each."""
    pairs, odds = [], []
    starts = np.array([trace.frames[0] for trace in traces])
    for n, first in enumerate(traces):
        for m in range(n + 1, np.searchsorted(starts, first.frames[-1], "right")):
            second = traces[m]
            _, its, theirs = np.intersect1d(first.frames, second.frames, return_indices=True)
            n_voiced = (first.pitch.is_voiced[its] & second.pitch.is_voiced[theirs]).sum()
            n_shared = min(first.frames[-1], second.frames[-1]) - starts[m]
            by_voicing = _ODDS.both_voiced_odds_per_frame * n_voiced
            pairs += [(n, m), (m, n)]
            odds += 2 * [_ODDS.overlap_odds_per_frame * n_shared + by_voicing]
    return np.array(pairs, np.int64).reshape(-1, 2).T, np.array(odds)


def cluster_speakers(evidence: Evidence) -> IndexArray:
    """Return a speaker's label for each segment. The labels count from 0, with none unused."""
    labels = _reassign(evidence, _agglomerate(evidence, evidence.classes))
    for _ in range(len(set(labels))):
        odds, members = best_split(evidence, labels, np.unique(labels))
        if odds > CLUSTER.split_odds:
            break
        labels = _reassign(evidence, split_off(labels, members))
    labels = _agglomerate_without_words(evidence, _agglomerate(evidence, labels))
    return np.unique(labels, return_inverse=True)[1]


def _agglomerate(evidence: Evidence, labels: IndexArray) -> IndexArray:
    """Join the likeliest pair of clusters, for as long as there is a likely one."""
    labels, table = labels.copy(), evidence.odds_table(labels)
    while table.max() > 0:
        kept, gone = sorted(divmod(int(table.argmax()), len(table)))
        labels[labels == gone] = kept
        odds = evidence.odds(np.flatnonzero(labels == kept), labels)
        table[gone] = table[:, gone] = -np.inf
        table[kept, : len(odds)] = table[: len(odds), kept] = odds
    return np.unique(labels, return_inverse=True)[1]


def _agglomerate_without_words(evidence: Evidence, labels: IndexArray) -> IndexArray:
    """A word that went to the wrong one of two clusters would keep them apart."""
    is_light = evidence.weights < CLUSTER.word_weight
    while True:
        spare, weights = labels.max() + 1, np.bincount(labels, evidence.weights)
        is_word = is_light & (weights[labels] > CLUSTER.min_split_weight)
        table = evidence.odds_table(np.where(is_word, spare, labels))[:spare, :spare]
        if table.max() <= CLUSTER.doubtful_odds:
            return labels
        kept, gone = divmod(int(table.argmax()), len(table))
        labels = _reassign(evidence, np.where(labels == gone, kept, labels))


def _reassign(evidence: Evidence, labels: IndexArray) -> IndexArray:
    """Move each segment in turn to the cluster that fits best: a class may hold two speakers."""
    labels = labels.copy()
    for _ in range(CLUSTER.max_rounds):
        before = labels.copy()
        for n in range(len(labels)):
            sizes = np.bincount(np.delete(labels, n), minlength=labels.max() + 1) + 1e-9
            odds = evidence.odds(np.array([n]), labels) + CLUSTER.size_exponent * np.log(sizes)
            if odds.max() > 0:
                labels[n] = odds.argmax()
        if np.array_equal(labels, before):
            break
    return labels


def best_split(
    evidence: Evidence,
    labels: IndexArray,
    among: Iterable[int],
    min_weight: float = CLUSTER.min_split_weight,
) -> tuple[float, IndexArray]:
    """Return the lowest odds that a part of a cluster belongs to the rest, and that part."""
    best: tuple[float, IndexArray] = np.inf, np.empty(0, np.int64)
    for label in among:
        members = np.flatnonzero(labels == label)
        for half in _halves(evidence, members):
            weight = evidence.weights[half].sum()
            weight = min(weight, evidence.weights[members].sum() - weight)
            if 0 < len(half) < len(members) and weight >= min_weight:
                odds = float(evidence.odds(half, labels)[label])
                if odds < 0:
                    odds *= min(weight / CLUSTER.full_split_weight, 1) ** 2
                best = min(best, (odds, half), key=lambda each: each[0])
    return best


def split_off(labels: IndexArray, members: IndexArray) -> IndexArray:
    labels = labels.copy()
    labels[members] = labels.max() + 1
    return labels


def _halves(evidence: Evidence, members: IndexArray) -> Iterator[IndexArray]:
    """Yield one half by voice and one by position, by 2-means from the principal axis."""
    weights, classes = evidence.weights[members], evidence.classes[members]
    some_classes = classes[:: 1 + len(classes) // 64]
    for points in evidence.vectors[members], evidence.similarity[np.ix_(classes, some_classes)]:
        points = points - weights @ points / weights.sum()
        is_first = points @ np.linalg.eigh(points.T * weights @ points)[1][:, -1] > 0
        for _ in range(5):
            if 0 < is_first.sum() < len(members):
                is_first = two_means_step(points, weights, is_first)[0]
        yield members[is_first]


def two_means_step(
    points: RealArray, weights: RealArray, is_first: MaskArray
) -> tuple[MaskArray, float]:
    """Mark the points nearer to the first half's mean, and return the means' squared distance."""
    a, b = (np.average(points[half], 0, weights[half]) for half in (is_first, ~is_first))
    return (points - (a + b) / 2) @ (a - b) > 0, float((a - b) @ (a - b))
