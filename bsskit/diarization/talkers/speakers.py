"""From segments to people, by joining, moving and splitting where the evidence is for it."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...core.arrays import IndexArray, RealArray
from .evidence import Evidence

DOUBTFUL = 2.0  # log odds within which either may be so: one in eight
_PLAINLY_TWO = -5.0  # log odds. Halves that were chosen for their difference always have some.
# The weight of a split's smaller half, about its seconds of speech. A laugh or a shout is unlike
# its person too, so there is no split below the first, and the odds count in full from the second.
LEAST_WEIGHT, _ENOUGH = 3.0, 8.0
_MOST_ROUNDS = 3
_SIZE = 0.5  # how much a person's size draws a segment. At 1, two sentences go one after the other.
_WORD = 0.7  # a weight


def cluster_speakers(evidence: Evidence) -> IndexArray:
    """A label for each segment."""
    labels = reassigned(evidence, joined(evidence, evidence.classes))
    for _ in range(len(set(labels))):
        odds, members = best_split(evidence, labels, np.unique(labels))
        if odds > _PLAINLY_TWO:
            break
        labels = reassigned(evidence, split(labels, members))
    return _joined_by_sentences(evidence, joined(evidence, labels))


def _joined_by_sentences(evidence: Evidence, labels: IndexArray) -> IndexArray:
    """A word that went to the wrong one of two would keep them apart."""
    while True:
        spare, weights = labels.max() + 1, np.bincount(labels, evidence.weights)
        is_word = (evidence.weights < _WORD) & (weights[labels] > LEAST_WEIGHT)
        table = odds_between(evidence, np.where(is_word, spare, labels))[:spare, :spare]
        if table.max() <= DOUBTFUL:
            return labels
        kept, gone = divmod(int(table.argmax()), len(table))
        labels = reassigned(evidence, np.where(labels == gone, kept, labels))


def odds_between(evidence: Evidence, labels: IndexArray) -> RealArray:
    """(label, label)."""
    table = np.full((labels.max() + 1,) * 2, -np.inf, np.float32)
    for label in np.unique(labels):
        table[label] = evidence.odds(np.flatnonzero(labels == label), labels)
    return table


def joined(evidence: Evidence, labels: IndexArray) -> IndexArray:
    """The likeliest pair first, for as long as there is a likely one."""
    labels, table = labels.copy(), odds_between(evidence, labels)
    while table.max() > 0:
        kept, gone = sorted(divmod(int(table.argmax()), len(table)))
        labels[labels == gone] = kept
        odds = evidence.odds(np.flatnonzero(labels == kept), labels)
        table[gone] = table[:, gone] = -np.inf
        table[kept, : len(odds)] = table[: len(odds), kept] = odds
    return np.unique(labels, return_inverse=True)[1]


def reassigned(evidence: Evidence, labels: IndexArray) -> IndexArray:
    """Each segment in turn goes to whoever fits best: a class may have held two people."""
    labels = labels.copy()
    for _ in range(_MOST_ROUNDS):
        before = labels.copy()
        for n in range(len(labels)):
            sizes = np.bincount(np.delete(labels, n), minlength=labels.max() + 1)
            odds = evidence.odds(np.array([n]), labels) + _SIZE * np.log(sizes + 1e-9)
            if odds.max() > 0:
                labels[n] = odds.argmax()
        if np.array_equal(labels, before):
            break
    return labels


def best_split(
    evidence: Evidence, labels: IndexArray, among: Iterable[int], least: float = LEAST_WEIGHT
) -> tuple[float, IndexArray]:
    """The segments that are least likely their person's, and the odds that they are."""
    best: tuple[float, IndexArray] = np.inf, np.empty(0, np.int64)
    for label in among:
        members = np.flatnonzero(labels == label)
        for half in _halves(evidence, members):
            weight = evidence.weights[half].sum()
            weight = min(weight, evidence.weights[members].sum() - weight)
            if 0 < len(half) < len(members) and weight >= least:
                odds = float(evidence.odds(half, labels)[label])
                odds *= min(weight / _ENOUGH, 1) ** 2 if odds < 0 else 1
                best = min(best, (odds, half), key=lambda each: each[0])
    return best


def split(labels: IndexArray, members: IndexArray) -> IndexArray:
    labels = labels.copy()
    labels[members] = labels.max() + 1
    return labels


def _halves(evidence: Evidence, members: IndexArray) -> Iterator[IndexArray]:
    """By voice and by position: 2-means, begun along the principal axis."""
    weights, classes = evidence.weights[members], evidence.classes[members]
    some_classes = classes[:: 1 + len(classes) // 64]
    for points in evidence.vectors[members], evidence.likeness[np.ix_(classes, some_classes)]:
        points = points - weights @ points / weights.sum()
        axis = np.linalg.eigh(points.T * weights @ points)[1][:, -1]
        is_first = points @ axis > 0
        for _ in range(5):
            if 0 < is_first.sum() < len(members):
                a, b = (np.average(points[s], 0, weights[s]) for s in (is_first, ~is_first))
                is_first = (points - (a + b) / 2) @ (a - b) > 0
        yield members[is_first]
