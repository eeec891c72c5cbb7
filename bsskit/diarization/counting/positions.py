"""The positions that sound comes from, in time. A source that moves takes one after another."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import MaskArray, RealArray

# Set by trial on the moving, meeting and still scenes.
_STRAY = 0.06  # the share of a position's activity that may lie to either side of its span
_MOMENT = 1.0  # seconds
_A_WHILE = 0.3  # of the recording, for which positions must be taken at once to count apart
_SECOND_VOICE, _MOSTLY = 0.15, 0.4  # a share of a moment's activity, and one of the moments


@dataclass(frozen=True, eq=False)
class Positions:
    spans: RealArray  # (position, 2): from when to when each is taken
    overlap: float  # the share of the time in which more than one sounds

    @classmethod
    def of(cls, activities: RealArray, times: RealArray) -> "Positions":
        """From activities (position, frame)."""
        moments = (times.clip(0) / _MOMENT).astype(np.int64)
        sums = np.array([np.bincount(moments, row) for row in activities])
        totals = sums.sum(axis=0) + 1e-30
        heard = sums > _SECOND_VOICE * totals
        so_far = np.cumsum(activities * (heard[:, moments] + 1e-6), axis=1)
        ends = [np.searchsorted(row, row[-1] * np.array([_STRAY, 1 - _STRAY])) for row in so_far]
        return cls(times[np.array(ends)], float(np.average(heard.sum(axis=0) > 1, weights=totals)))

    def __len__(self) -> int:
        return len(self.spans)

    @property
    def fewest_sources(self) -> int:
        """How many are taken at the same time. A walker is between two for a while."""
        begins, ends = self.spans.T
        times = np.append(np.linspace(begins.min(), ends.max(), 100), begins)[:, None]
        taken = ((begins <= times) & (times <= ends)).sum(axis=1)
        if taken.max() == len(self):
            return len(self)
        return max(int(np.quantile(taken, 1 - _A_WHILE, method="lower")), 1)

    @property
    def are_all_at_once(self) -> bool:
        return self.overlap > _MOSTLY

    @property
    def n_sources(self) -> int:
        """Among people who take turns, a new position is more likely a person than a move."""
        return self.fewest_sources if self.are_all_at_once else len(self)

    def outnumber(self, n_sources: int) -> bool:
        """Whether so many sources, or as many as there seem to be, must have moved."""
        return len(self) > min(n_sources, self.n_sources)

    def taken(self, time: float, n_sources: int) -> MaskArray:
        """Where so many sources may be at this time, whether they sound or not."""
        distances = np.maximum(self.spans[:, 0] - time, time - self.spans[:, 1])
        return (distances <= 0) | (np.argsort(np.argsort(distances)) < n_sources)
