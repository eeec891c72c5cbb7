"""Source counting: how many positions sound comes from, and when each is active.

A cACGMM (Ito et al. 2016) is fitted to the onsets, with too many classes and with weights for each
frame. The least credible class is dropped, again and again, until all that are left are credible.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, MaskArray, RealArray
from ...core.grid import Grid
from ...core.parallel import in_parallel, serial_blas
from ...dsp.spatial.observations import smooth_frames
from ...dsp.spatial.signatures import Onsets, find_onsets, to_signatures, unit_length
from . import _kernels as kernels
from .candidates import find_candidates

_MAX_BINS = 128  # every other bin of the short STFT
_MAX_SEED_FRAMES = 1200  # a table of their pairs takes 6 MB
_NO_SHARES = np.empty((0, 1))


@dataclass(frozen=True)
class CounterThresholds:
    """From `min_candidates` on, these were set by trial on scenes of read speech."""

    low_hz: int = 200  # the band of speech
    high_hz: int = 4000
    stable_below_hz: float = 1500  # a wavelength of 23 cm, beside which a head's sway is small
    min_frames: int = 32  # a second of the short STFT
    min_bins: int = 8  # 125 Hz
    min_candidates: int = 10  # classes at first
    spare_candidates: int = 4  # beyond one for each component
    n_folds: int = 4  # of the cross-validation
    fold_frames: int = 6  # which go to each fold in turn
    min_onsets_per_bin: float = 2.0  # of a source: about half a second of speech
    min_own_evidence: float = 0.35  # the share of a class's evidence that is lost without it
    noise_over_floor_db: float = 10.0  # a fainter class is a part of the noise,
    noise_under_loudest_db: float = 2.5  # if it is also so far below the loudest
    turn_frames: int = 21  # over which activities are smoothed into turns: 0.7 s
    turns_weight: float = 0.4  # what having the same turns adds to a similarity
    same_similarity: float = 0.78  # of two classes of one talker, by direction alone
    same_similarity_with_turns: float = 0.63
    distinct_evidence: float = 0.78  # a class with this much of its own is not doubted for turns
    revival_weight: float = 0.02  # added before each fit, as EM is slow to raise a small weight


COUNTER = CounterThresholds()


@dataclass(frozen=True)
class PositionThresholds:
    """These were set by trial on the moving, meeting and still scenes."""

    outlier_share: float = 0.06  # of a position's activity, to either side of its span
    moment_s: float = 1.0  # within which two positions count as overlapping
    active_share: float = 0.15  # of a moment's activity, for a position to be active in it
    high_overlap: float = 0.4  # the share of the moments, where all talk at once
    coexisting_share: float = 0.3  # of the recording, for positions to be different sources


_POSITION = PositionThresholds()


@dataclass(frozen=True, eq=False)
class Positions:
    """The positions that sound comes from, in time. A moving source takes one after another."""

    spans: RealArray  # (position, 2): from when to when each is occupied, in seconds
    overlap: float  # the share of the time in which more than one is active

    @classmethod
    def of(cls, activities: RealArray, times: RealArray) -> "Positions":
        """Summarise activities (position, frame)."""
        moments = (times.clip(0) / _POSITION.moment_s).astype(np.int64)
        sums = np.array([np.bincount(moments, row) for row in activities])
        totals = sums.sum(axis=0) + 1e-30
        is_active = sums > _POSITION.active_share * totals
        so_far = np.cumsum(activities * (is_active[:, moments] + 1e-6), axis=1)
        shares = np.array([_POSITION.outlier_share, 1 - _POSITION.outlier_share])
        ends = np.array([np.searchsorted(row, row[-1] * shares) for row in so_far])
        return cls(times[ends], float(np.average(is_active.sum(axis=0) > 1, weights=totals)))

    def __len__(self) -> int:
        return len(self.spans)

    @property
    def fewest_sources(self) -> int:
        """The number that are occupied at the same time. A walker is between two for a while."""
        begins, ends = self.spans.T
        times = np.append(np.linspace(begins.min(), ends.max(), 100), begins)[:, None]
        occupied = ((begins <= times) & (times <= ends)).sum(axis=1)
        if occupied.max() == len(self):
            return len(self)
        return max(int(np.quantile(occupied, 1 - _POSITION.coexisting_share, method="lower")), 1)

    @property
    def mostly_overlap(self) -> bool:
        return self.overlap > _POSITION.high_overlap

    @property
    def n_sources(self) -> int:
        """Where talkers take turns, a new position is more likely a new talker than a move."""
        return self.fewest_sources if self.mostly_overlap else len(self)

    def outnumber(self, n_sources: int) -> bool:
        """Whether so many sources, or as many as there seem to be, must have moved."""
        return len(self) > min(n_sources, self.n_sources)

    def taken(self, time: float, n_sources: int) -> MaskArray:
        """Mark the positions where so many sources may be at this time, sounding or not."""
        distances = np.maximum(self.spans[:, 0] - time, time - self.spans[:, 1])
        return (distances <= 0) | (np.argsort(np.argsort(distances)) < n_sources)


@dataclass(frozen=True, eq=False)
class PositionCount:
    positions: Positions
    activities: dict[int, RealArray]  # (source, frame), for each number of sources
    times: RealArray  # of those frames


def counting_bins(frequencies: RealArray, thinning: int = 1) -> IndexArray | None:
    """Choose the bins in which positions are compared. Return None if there are too few."""
    bins = np.arange(*np.searchsorted(frequencies, [COUNTER.low_hz, COUNTER.high_hz]))
    return bins[:: -(-len(bins) * thinning // _MAX_BINS)] if len(bins) >= COUNTER.min_bins else None


@serial_blas()
def count_positions(
    x: ComplexArray, grid: Grid, thinning: int = 1, *, fewer: bool = True
) -> PositionCount | None:
    """Count the positions in x (channel, bin, frame). Return None if there is too little sound.

    ``thinning`` divides the number of frames that may seed a class. With ``fewer``, the
    activities are also found for each smaller number of sources.
    """
    energies = np.einsum("mij,mij->j", x, x.conj()).real
    sounding = energies > 1e-10 * energies.mean()
    if sounding.sum() < COUNTER.min_frames:
        return None
    # After digital silence, as from a noise gate, a sound begins too.
    follows = grid.frames - np.roll(grid.frames, 2) == 2
    onsets = find_onsets(x.compress(sounding, axis=2), follows[sounding])
    is_stable, times = grid.frequencies < COUNTER.stable_below_hz, grid.times[sounding]
    count, activities = count_classes(onsets, is_stable, _MAX_SEED_FRAMES // thinning, fewer)
    return PositionCount(Positions.of(activities[count], times), activities, times)


def count_classes(
    onsets: Onsets, is_stable: MaskArray, most_seeds: int, fewer: bool
) -> tuple[int, dict[int, RealArray]]:
    """Return the number of credible classes, and the activities for each number."""
    n_candidates = max(COUNTER.min_candidates, onsets.n_components + COUNTER.spare_candidates)
    members = find_candidates(onsets, n_candidates, most_seeds)
    mixture = _Mixture(onsets)
    weights = np.column_stack([members.T + 0.05, np.full(onsets.shape[1], 0.1)])
    shares = np.column_stack([members.T, np.zeros(onsets.shape[1])])[mixture.frames]
    count, activities = 0, {}
    for n_classes in range(n_candidates, 0, -1):
        for _ in range(3):
            likelihoods, revived = mixture.likelihoods(shares), weights + COUNTER.revival_weight
            # Frames that a source has to itself tell most about it.
            weights, activity, _ = mixture.fit_weights(likelihoods, revived, shares=shares)
        activities[n_classes] = activity[:, :-1].T / onsets.shape[0]
        credit = _credibility(mixture, likelihoods, weights, shares, is_stable[mixture.bins])
        if credit.min() >= 1:
            count = count or n_classes
            if not fewer:
                break
        kept = np.delete(np.arange(n_classes + 1), credit.argmin())
        shares, weights = shares.take(kept, axis=1), weights.take(kept, axis=1)
    return count or 1, activities


class _Mixture:
    """A cross-validated cACGMM of the onsets, whose last class has no direction.

    Shares, which are what each class learns from each onset, and likelihoods are (onset, class),
    with the onsets in the mixture's own order.
    """

    def __init__(self, onsets: Onsets) -> None:
        self.size, (self.n_bins, n_frames) = onsets.n_components, onsets.shape
        n_folds = COUNTER.n_folds
        spans = n_folds * onsets.bins + onsets.frames // COUNTER.fold_frames % n_folds
        order, self._ends = _grouped(spans, n_folds * self.n_bins)
        self.bins, self.frames = onsets.bins[order], onsets.frames[order]
        self.levels_db = onsets.levels_db[order]
        self._directions = onsets.directions.take(order, axis=0)
        self._by_frame, self._frame_ends = _grouped(self.frames, n_frames)

    def likelihoods(self, shares: RealArray) -> RealArray:
        """Score each onset under the classes that the other folds have learned."""
        sums, likelihoods = self._sums(shares), np.empty_like(shares)
        inputs = self._ends, self._directions, self.size, COUNTER.n_folds, sums
        in_parallel(kernels.cross_validate, len(sums), *inputs, likelihoods)
        likelihoods[:, -1] = 1
        return likelihoods

    def similarity(self, shares: RealArray) -> RealArray:
        """Return the cosines (class, class) between signatures from the even and the odd folds."""
        halves = self._sums(shares).reshape(self.n_bins, -1, 2, self.size**2, shares.shape[1])
        halves = halves.sum(axis=1)[..., :-1].transpose(1, 0, 3, 2)
        counts = halves @ np.eye(self.size).ravel()
        means, trust = to_signatures(halves / (counts[..., None] + 1)), counts / (counts + 1)
        products = np.tensordot(means[0], means[1], ((0, 2), (0, 2)))
        pairs = trust[0].T @ trust[1]
        products = (products + products.T) / (pairs + pairs.T + 1e-9)
        strengths = np.sqrt(products.diagonal().clip(1e-9))
        return products / np.outer(strengths, strengths)

    def fit_weights(
        self,
        likelihoods: RealArray,
        weights: RealArray,
        *,
        without: int = -1,
        shares: RealArray = _NO_SHARES,
    ) -> tuple[RealArray, RealArray, RealArray]:
        """Fit the weights (frame, class). Return them, the activities and each onset's evidence."""
        present = (np.arange(weights.shape[1]) != without).astype(float)
        outcome = weights.copy(), np.empty(weights.shape), np.empty(len(likelihoods))
        inputs = self._frame_ends, self._by_frame, likelihoods, present
        in_parallel(kernels.fit_weights, len(weights), *inputs, *outcome, shares)
        return outcome

    def by_frame(self, values: RealArray) -> RealArray:
        """Sum (row, onset) into (row, frame)."""
        n_frames = len(self._frame_ends) - 1
        return np.array([np.bincount(self.frames, row, n_frames) for row in values])

    def _sums(self, shares: RealArray) -> RealArray:
        """Sum the directions into (bin and fold, entry, class)."""
        sums = np.empty((len(self._ends) - 1, self.size**2, shares.shape[1]))
        in_parallel(kernels.add_directions, len(sums), self._ends, self._directions, shares, sums)
        return sums


def _grouped(keys: IndexArray, count: int) -> tuple[IndexArray, IndexArray]:
    """Return the order that sorts the keys, and where in it each key begins."""
    order = np.argsort(keys, kind="stable")
    return order, np.searchsorted(keys[order], np.arange(count + 1))


def _credibility(
    mixture: _Mixture, likelihoods: RealArray, weights: RealArray, shares: RealArray, low: MaskArray
) -> RealArray:
    """Score each class, below 1 if it is too rare, repeats another, or is a part of the noise."""
    sizes = np.einsum("on->n", shares)[:-1] + 1e-9
    n_onsets, fewest = sizes / mixture.n_bins, COUNTER.min_onsets_per_bin
    if n_onsets.min() < fewest / 4:  # no need to look further
        return n_onsets / fewest
    evidence = np.log(mixture.fit_weights(likelihoods, weights + COUNTER.revival_weight)[2][low])
    own = np.empty(len(sizes))
    for n, share in enumerate(shares[low].T[:-1]):
        without = np.log(mixture.fit_weights(likelihoods, weights + 0.1, without=n)[2][low])
        own[n] = share @ (evidence - without) / max(share @ evidence, 1e-9)

    levels_db = (mixture.levels_db @ shares)[:-1] / sizes
    loudest_db = levels_db[n_onsets >= min(fewest, n_onsets.max())].max()
    noise_db = min(COUNTER.noise_over_floor_db, loudest_db - COUNTER.noise_under_loudest_db)
    repeats = _repeats(mixture, shares, own) & (sizes > sizes[:, None])
    is_doubtful = (levels_db < noise_db) | repeats.any(axis=1)

    credit = np.minimum(own / (COUNTER.min_own_evidence + 1 / n_onsets), n_onsets / fewest)
    return np.where(is_doubtful, credit / (1 + credit), credit)


def _repeats(mixture: _Mixture, shares: RealArray, own_evidence: RealArray) -> MaskArray:
    """Mark the pairs (class, other) in which the class may be the other's talker again."""
    similarity = mixture.similarity(shares)
    # One talker's vowels and consonants differ in direction, but come in the same turns.
    turns = smooth_frames(mixture.by_frame(shares.T[:-1]), COUNTER.turn_frames) ** 0.5
    turns = unit_length(turns - turns.mean(axis=1, keepdims=True))
    with_turns = similarity + COUNTER.turns_weight * turns @ turns.T
    is_weak = own_evidence[:, None] < COUNTER.distinct_evidence
    by_turns = is_weak & (with_turns > COUNTER.same_similarity_with_turns)
    return (similarity > COUNTER.same_similarity) | by_turns
