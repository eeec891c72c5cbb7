"""How many sources there are, and when each sounds.

A cACGMM is fitted to the onsets, with too many classes and with weights for each frame. The least
credible class is then dropped, again and again. The count is where all that are left are credible.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.arrays import MaskArray, RealArray
from .candidates import find_candidates
from .matrices import inverse_forms
from .onsets import Onsets
from .points import over_frames

_FEWEST_CANDIDATES, _SPARE_CANDIDATES = 10, 4
_FOLDS, _FOLD = 4, 6  # how many, and the frames that go to each in turn
_FEWEST_ONSETS = 2.0  # in each bin, on average: about half a second of speech
_OWN_EVIDENCE = 0.35  # the share of a class's evidence that is lost without it
_FAINT, _FAINTER = 10.0, 2.5  # dB over the floor, and below the loudest class
_TURN = 21  # frames
_ALIKE, _KINDRED = 0.78, 0.63  # cosines: by direction alone, and with the turns
_DISTINCT = 0.78  # a class with this share of own evidence is nobody's kin


@dataclass(frozen=True, eq=False)
class Census:
    count: int
    activities: dict[int, RealArray]  # (source, frame), for each number of sources


def take_census(onsets: Onsets, is_low: MaskArray) -> Census:
    """``is_low`` marks the bins in which a head that moves a little still sounds the same."""
    n_candidates = max(_FEWEST_CANDIDATES, onsets.size + _SPARE_CANDIDATES)
    members = find_candidates(onsets, n_candidates)
    mixture = _Mixture(onsets)
    weights = np.vstack([members + 0.05, np.full(onsets.shape[1], 0.1)])
    claims, count, activities = members[:, onsets.frames].astype(float), 0, {}
    while len(claims):
        for _ in range(3):
            likelihoods = mixture.likelihoods(claims)
            shares, weights, _ = mixture.weighted(likelihoods, weights + 0.02)
            # Frames that a source has to itself tell most about it.
            claims = (shares * weights[:, onsets.frames] ** 2)[:-1]
        activities[len(claims)] = onsets.by_frame(shares[:-1]) / onsets.shape[0]
        credit = _credibility(mixture, likelihoods, weights, claims, is_low[onsets.bins])
        if credit.min() >= 1:
            count = count or len(claims)
        claims, weights = (np.delete(rows, credit.argmin(), 0) for rows in (claims, weights))
    return Census(count or 1, activities)


class _Mixture:
    """Its last class has no direction. An onset is judged by what the other folds have learned."""

    def __init__(self, onsets: Onsets) -> None:
        self.onsets = onsets
        places = _FOLDS * onsets.bins + onsets.frames // _FOLD % _FOLDS
        self._order = np.argsort(places, kind="stable")
        ends = np.searchsorted(places[self._order], np.arange(_FOLDS * onsets.shape[0] + 1))
        self._spans = [slice(*span) for span in pairwise(ends)]
        self._directions = onsets.directions[self._order].astype(float)

    def likelihoods(self, claims: RealArray) -> RealArray:
        """(class, onset), for classes learned from their claims on the onsets."""
        size, sums = self.onsets.size, self._sums(claims)
        sums, identity = sums.sum(axis=1, keepdims=True) - sums, np.eye(size).ravel()
        forms = inverse_forms(size * sums + (0.3 + 0.002 * sums @ identity)[..., None] * identity)
        likelihoods = np.ones((len(claims) + 1, claims.shape[1]))
        forms = forms.reshape(-1, *forms.shape[2:])
        q = [own @ self._directions[span].T for own, span in zip(forms, self._spans, strict=True)]
        likelihoods[:-1, self._order] = (1 / np.hstack(q).clip(1e-9)) ** size
        return likelihoods

    def likeness(self, claims: RealArray) -> RealArray:
        """(class, class): the cosine between their mean directions, from fold to fold."""
        sums, size = self._sums(claims), self.onsets.size
        halves = np.array([sums[:, k::2].sum(axis=1) for k in (0, 1)])
        identity = np.eye(size).ravel()
        counts = (halves @ identity)[..., None]
        means = (halves - counts * identity / size) / (counts + 1)
        shares = (counts / (counts + 1))[..., 0]
        products = np.einsum("ine,ike->nk", means[0] * (2 - identity), means[1])
        pairs = shares[0].T @ shares[1]
        products = (products + products.T) / (pairs + pairs.T + 1e-9)
        strengths = np.sqrt(products.diagonal().clip(1e-9))
        return products / np.outer(strengths, strengths)

    def _sums(self, claims: RealArray) -> RealArray:
        """Of the directions: (bin, fold, class, entry)."""
        claims = claims[:, self._order]
        sums = np.array([claims[:, span] @ self._directions[span] for span in self._spans])
        return sums.reshape(-1, _FOLDS, *sums.shape[1:])

    def weighted(
        self, likelihoods: RealArray, weights: RealArray
    ) -> tuple[RealArray, RealArray, RealArray]:
        """Fit each frame's weights. Return the posteriors, them and each onset's evidence."""
        for _ in range(4):
            shares = likelihoods * weights[:, self.onsets.frames]
            total = shares.sum(axis=0)
            shares /= total
            weights = self.onsets.by_frame(shares) + 0.025
            weights /= weights.sum(axis=0)
        return shares, weights, np.log(total)


def _credibility(
    mixture: _Mixture, likelihoods: RealArray, weights: RealArray, claims: RealArray, low: MaskArray
) -> RealArray:
    """Below 1 for a class that is too rare, repeats the others, or is a part of the noise."""
    sizes = claims.sum(axis=1) + 1e-9
    n_onsets = sizes / mixture.onsets.shape[0]
    if n_onsets.min() < _FEWEST_ONSETS / 4:  # no need to look further
        return n_onsets / _FEWEST_ONSETS
    evidence = mixture.weighted(likelihoods, weights + 0.02)[2]
    own = np.empty(len(claims))
    for n, claim in enumerate(claims * low):
        without = mixture.weighted(np.delete(likelihoods, n, 0), np.delete(weights, n, 0) + 0.1)[2]
        own[n] = claim @ (evidence - without) / max(claim @ evidence, 1e-9)

    levels = claims @ mixture.onsets.levels / sizes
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
    turns = over_frames(mixture.onsets.by_frame(claims), _TURN) ** 0.5
    turns -= turns.mean(axis=1, keepdims=True)
    turns /= np.linalg.norm(turns, axis=1, keepdims=True) + 1e-30
    kinship = likeness + 0.4 * turns @ turns.T
    return (likeness > _ALIKE) | ((kinship > _KINDRED) & (own < _DISTINCT)[:, None])
