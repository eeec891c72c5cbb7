"""How many sources there are, and when each sounds.

A cACGMM is fitted to the onsets, with too many classes and with weights for each frame. The least
credible class is then dropped, again and again. The count is where all that are left are credible.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import IndexArray, MaskArray, RealArray
from ...core.parallel import in_parallel
from ...dsp.spatial.onsets import Onsets
from ...dsp.spatial.points import over_frames
from . import _kernels as kernels
from .candidates import find_candidates

# Set by trial on the scenes of docs/speech.md, as are the numbers below.
_FEWEST_CANDIDATES, _SPARE_CANDIDATES = 10, 4  # classes at first; and beyond one a component
_FOLDS, _FOLD = 4, 6  # how many, and the frames that go to each in turn
_FEWEST_ONSETS = 2.0  # in each bin, on average: about half a second of speech
_OWN_EVIDENCE = 0.35  # the share of a class's evidence that is lost without it
_FAINT, _FAINTER = 10.0, 2.5  # dB over the floor, and below the loudest class
_TURN, _BY_TURNS = 21, 0.4  # frames, or 0.7 s; and what the same turns add to a likeness
_ALIKE, _ALIKE_WITH_TURNS = 0.78, 0.63  # cosines: by direction alone, and with the turns
_DISTINCT = 0.78  # a class with this share of own evidence is not doubted for its turns
_REVIVAL = 0.02  # added to the weights before each fit, as EM is slow to raise a small one

_NO_CLAIMS = np.empty((0, 1))


@dataclass(frozen=True, eq=False)
class SourceCounter:
    count: int
    activities: dict[int, RealArray]  # (source, frame), for each number of sources


def count_classes(onsets: Onsets, is_low: MaskArray, most_seeds: int) -> SourceCounter:
    """``is_low`` marks the bins in which a head that moves a little still sounds the same."""
    n_candidates = max(_FEWEST_CANDIDATES, onsets.size + _SPARE_CANDIDATES)
    members = find_candidates(onsets, n_candidates, most_seeds)
    mixture = _Mixture(onsets)
    weights = np.column_stack([members.T + 0.05, np.full(onsets.shape[1], 0.1)])
    claims = np.column_stack([members.T, np.zeros(onsets.shape[1])])[mixture.frames]
    count, activities = 0, {}
    for n_classes in range(n_candidates, 0, -1):
        for _ in range(3):
            likelihoods = mixture.likelihoods(claims)
            # Frames that a source has to itself tell most about it.
            weights, activity, _ = mixture.weighted(likelihoods, weights + _REVIVAL, claims=claims)
        activities[n_classes] = activity[:, :-1].T / onsets.shape[0]
        credit = _credibility(mixture, likelihoods, weights, claims, is_low[mixture.bins])
        if credit.min() >= 1:
            count = count or n_classes
        kept = np.delete(np.arange(n_classes + 1), credit.argmin())
        claims, weights = claims.take(kept, axis=1), weights.take(kept, axis=1)
    return SourceCounter(count or 1, activities)


class _Mixture:
    """Its last class has no direction. An onset is judged by what the other folds have learned.

    Claims and likelihoods are (onset, class), with the onsets in the mixture's own order.
    """

    def __init__(self, onsets: Onsets) -> None:
        self.size, (self.n_bins, n_frames) = onsets.size, onsets.shape
        spans = _FOLDS * onsets.bins + onsets.frames // _FOLD % _FOLDS
        order, self._ends = _grouped(spans, _FOLDS * self.n_bins)
        self.bins, self.frames = onsets.bins[order], onsets.frames[order]
        self.levels = onsets.levels[order]
        self._directions = onsets.directions.take(order, axis=0)
        self._by_frame, self._frame_ends = _grouped(self.frames, n_frames)

    def likelihoods(self, claims: RealArray) -> RealArray:
        """For classes learned from their claims on the onsets."""
        sums, likelihoods = self._sums(claims), np.empty_like(claims)
        inputs = self._ends, self._directions, self.size, _FOLDS, sums
        in_parallel(kernels.judge, len(sums), *inputs, likelihoods)
        likelihoods[:, -1] = 1
        return likelihoods

    def likeness(self, claims: RealArray) -> RealArray:
        """(class, class): the cosine between their mean directions, from fold to fold."""
        size, identity = self.size, np.eye(self.size).ravel()
        halves = self._sums(claims).reshape(self.n_bins, -1, 2, size**2, claims.shape[1])
        halves = halves.sum(axis=1)[..., :-1].transpose(1, 0, 3, 2)
        counts = (halves @ identity)[..., None]
        means = (halves - counts * identity / size) / (counts + 1)
        shares = (counts / (counts + 1))[..., 0]
        products = np.tensordot(means[0] * (2 - identity), means[1], ((0, 2), (0, 2)))
        pairs = shares[0].T @ shares[1]
        products = (products + products.T) / (pairs + pairs.T + 1e-9)
        strengths = np.sqrt(products.diagonal().clip(1e-9))
        return products / np.outer(strengths, strengths)

    def weighted(
        self,
        likelihoods: RealArray,
        weights: RealArray,
        *,
        without: int = -1,
        claims: RealArray = _NO_CLAIMS,
    ) -> tuple[RealArray, RealArray, RealArray]:
        """Fit the weights (frame, class). Return them, the activities and each onset's evidence."""
        present = (np.arange(weights.shape[1]) != without).astype(float)
        outcome = weights.copy(), np.empty(weights.shape), np.empty(len(likelihoods))
        inputs = self._frame_ends, self._by_frame, likelihoods, present
        in_parallel(kernels.fit_weights, len(weights), *inputs, *outcome, claims)
        return outcome

    def by_frame(self, values: RealArray) -> RealArray:
        """Sum (row, onset) into (row, frame)."""
        return np.array(
            [np.bincount(self.frames, row, len(self._frame_ends) - 1) for row in values]
        )

    def _sums(self, claims: RealArray) -> RealArray:
        """Of the directions: (bin and fold, entry, class)."""
        sums = np.empty((len(self._ends) - 1, self.size**2, claims.shape[1]))
        in_parallel(kernels.add_directions, len(sums), self._ends, self._directions, claims, sums)
        return sums


def _grouped(keys: IndexArray, count: int) -> tuple[IndexArray, IndexArray]:
    """Return the order that sorts the keys, and where in it each key begins."""
    order = np.argsort(keys, kind="stable")
    return order, np.searchsorted(keys[order], np.arange(count + 1))


def _credibility(
    mixture: _Mixture, likelihoods: RealArray, weights: RealArray, claims: RealArray, low: MaskArray
) -> RealArray:
    """Below 1 for a class that is too rare, repeats the others, or is a part of the noise."""
    sizes = np.einsum("on->n", claims)[:-1] + 1e-9
    n_onsets = sizes / mixture.n_bins
    if n_onsets.min() < _FEWEST_ONSETS / 4:  # no need to look further
        return n_onsets / _FEWEST_ONSETS
    evidence = np.log(mixture.weighted(likelihoods, weights + _REVIVAL)[2][low])
    own = np.empty(len(sizes))
    for n, claim in enumerate(claims[low].T[:-1]):
        without = np.log(mixture.weighted(likelihoods, weights + 0.1, without=n)[2][low])
        own[n] = claim @ (evidence - without) / max(claim @ evidence, 1e-9)

    levels = (mixture.levels @ claims)[:-1] / sizes
    common = n_onsets >= min(_FEWEST_ONSETS, n_onsets.max())
    is_noise = levels < min(_FAINT, levels[common].max() - _FAINTER)
    repeats = _repeats(mixture, claims, own) & (sizes > sizes[:, None])
    is_doubtful = is_noise | repeats.any(axis=1)

    credit = np.minimum(own / (_OWN_EVIDENCE + 1 / n_onsets), n_onsets / _FEWEST_ONSETS)
    return np.where(is_doubtful, credit / (1 + credit), credit)


def _repeats(mixture: _Mixture, claims: RealArray, own: RealArray) -> MaskArray:
    """(class, other): whether the class may be the other's talker again."""
    likeness = mixture.likeness(claims)
    # One talker's vowels and consonants differ in direction, but come in the same turns.
    turns = over_frames(mixture.by_frame(claims.T[:-1]), _TURN) ** 0.5
    turns -= turns.mean(axis=1, keepdims=True)
    turns /= np.linalg.norm(turns, axis=1, keepdims=True) + 1e-30
    with_turns = likeness + _BY_TURNS * turns @ turns.T
    return (likeness > _ALIKE) | ((with_turns > _ALIKE_WITH_TURNS) & (own < _DISTINCT)[:, None])
