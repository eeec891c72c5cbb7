"""How many sources there are, and when each sounds.

A cACGMM is fitted to the onsets, with too many classes and with weights for each frame. The least
credible class is then dropped, again and again. The count is where all that are left are credible.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.arrays import MaskArray, RealArray
from .candidates import find_candidates
from .matrices import inverse_forms, normalised, unpack
from .onsets import Onsets

_FEWEST_CANDIDATES, _SPARE_CANDIDATES = 10, 4
_FOLD = 6  # frames
_FEWEST_ONSETS = 2.0  # in each bin, on average: about half a second of speech
_OWN_EVIDENCE = 0.35
_FAINT, _FAINTER = 10.5, 2.0  # dB over the floor, and below the loudest class
_DIFFUSE = 0.85  # of the best class's evidence for each onset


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
    """Its last class has no direction. Each onset is judged by what the other fold has learned."""

    def __init__(self, onsets: Onsets) -> None:
        self.onsets = onsets
        places = 2 * onsets.bins + onsets.frames // _FOLD % 2
        self._order = np.argsort(places, kind="stable")
        ends = np.searchsorted(places[self._order], np.arange(2 * onsets.shape[0] + 1))
        self._spans = [slice(*span) for span in pairwise(ends)]
        self._directions = onsets.directions[self._order].astype(float)

    def likelihoods(self, claims: RealArray) -> RealArray:
        """(class, onset), for classes learned from their claims on the onsets."""
        size, claims = self.onsets.size, claims[:, self._order]
        sums = unpack(np.array([claims[:, span] @ self._directions[span] for span in self._spans]))
        counts = np.einsum("...mm", sums).real[..., None, None]
        forms = inverse_forms(normalised(size * sums + (0.3 + 0.002 * counts) * np.eye(size)))
        likelihoods = np.ones((len(claims) + 1, claims.shape[1]))
        q = [forms[k ^ 1] @ self._directions[span].T for k, span in enumerate(self._spans)]
        likelihoods[:-1, self._order] = (1 / np.hstack(q).clip(1e-9)) ** size
        return likelihoods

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
    credit = np.minimum(own / (_OWN_EVIDENCE + 0.5 / n_onsets), n_onsets / _FEWEST_ONSETS)

    levels, clarity = claims @ mixture.onsets.levels / sizes, claims @ evidence / sizes
    common = n_onsets >= min(_FEWEST_ONSETS, n_onsets.max())
    is_noise = levels < min(_FAINT, levels[common].max() - _FAINTER)
    is_noise &= clarity < _DIFFUSE * clarity[common].max()
    return np.where(is_noise, np.minimum(credit, 0.8), credit)
