"""A few frames of each source alone, which stand in for it while it is silent.

Without them, a short block would forget that source, and split another in two.
"""

from collections.abc import Callable, Iterable

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, MaskArray


class Exemplars:
    def __init__(self, n_sources: int, quota: int) -> None:
        self._quota = quota
        self._kept: list[dict[int, ComplexArray]] = [{} for _ in range(n_sources)]

    def keep(self, mixture: ComplexArray, frames: IndexArray, alone: MaskArray) -> None:
        """Keep the last of the frames that ``alone`` (source, frame) marks."""
        for n, own in enumerate(alone):
            # Neighbours overlap, and so teach less.
            chosen = np.flatnonzero(own)[::2][-self._quota :]
            new = {int(frames[j]): mixture[..., j].copy() for j in chosen}
            self._kept[n] = dict([*(self._kept[n] | new).items()][-self._quota :])

    def added_to(
        self,
        mixture: ComplexArray,
        span: range,
        counts: Iterable[float],
        is_valid: Callable[[int], bool] = lambda frame: True,
    ) -> tuple[ComplexArray, IndexArray]:
        """Top a block up with exemplars of the sources whose ``counts`` are below the quota.

        Returns the longer block and the numbers of its frames.
        """
        added: dict[int, ComplexArray] = {}
        for kept, count in zip(self._kept, counts, strict=True):
            others = [(j, x) for j, x in kept.items() if is_valid(j) and j not in span][::-1]
            added.update(others[: int(max(self._quota - count, 0))])
        frames = sorted(added)
        # One by one, each frame would touch every cache line of the block.
        stacked = np.array([added[j] for j in frames], mixture.dtype)
        by_bin = np.moveaxis(stacked.reshape(-1, *mixture.shape[:2]), 0, 2)
        before, after = np.split(by_bin, [sum(j < span.start for j in frames)], axis=2)
        block = np.empty((*mixture.shape[:2], len(span) + len(frames)), mixture.dtype)
        np.concatenate([before, mixture, after], axis=2, out=block)
        return block, np.union1d(span, frames).astype(int)
