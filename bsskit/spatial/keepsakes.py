"""A few frames of each source alone, to stand in for it while it is silent.

Without them, filters that are learned from a short while would forget it, and split another.
"""

from collections.abc import Callable

import numpy as np

from ..core.arrays import ComplexArray, IndexArray, MaskArray, RealArray
from ..core.estimates import Estimates
from ..core.grid import speech_bins_or_all

_ALONE, _AUDIBLE = 0.6, 0.01  # a source's share of a frame, and of the power that it last had
_FORGETTING = 0.9  # of that power, whenever it is heard


class Keepsakes:
    def __init__(self, n_sources: int, quota: int, frequencies: RealArray) -> None:
        self._quota, self._band = quota, speech_bins_or_all(frequencies)
        self._kept: list[dict[int, ComplexArray]] = [{} for _ in range(n_sources)]
        self._levels = np.zeros(n_sources)

    def keep(self, demixing: ComplexArray, mixture: ComplexArray, frames: IndexArray) -> None:
        """Prefer the frames that come last."""
        power, alone = self._heard(demixing, mixture)
        for n, own in enumerate(alone):
            if len(places := np.flatnonzero(own)):
                self._levels[n] = max(_FORGETTING * self._levels[n], np.median(power[n, own]))
                # Neighbours overlap, and so teach less.
                new = {int(frames[j]): mixture[..., j].copy() for j in places[::2][-self._quota :]}
                self._kept[n] = dict([*(self._kept[n] | new).items()][-self._quota :])

    def added_to(
        self,
        demixing: ComplexArray,
        mixture: ComplexArray,
        frames: IndexArray,
        is_valid: Callable[[int], bool],
    ) -> tuple[ComplexArray, IndexArray]:
        """Return the mixture and its frames, with the valid ones of sources that it lacks."""
        added: dict[int, ComplexArray] = {}
        for kept, own in zip(self._kept, self._heard(demixing, mixture)[1], strict=True):
            others = [(j, x) for j, x in kept.items() if is_valid(j) and j not in frames][::-1]
            added.update(others[: max(self._quota - int(own.sum()), 0)])
        if not added:
            return mixture, frames
        frames = np.array([*frames, *added])
        order = np.argsort(frames)
        return np.dstack([mixture, *added.values()]).take(order, 2), frames[order]

    def _heard(self, demixing: ComplexArray, mixture: ComplexArray) -> tuple[RealArray, MaskArray]:
        """Return each source's power, and the frames that it has to itself."""
        power = Estimates(demixing[self._band], mixture[:, self._band]).power
        # Or the lowest harmonics would decide.
        even = np.einsum("nij,i->nj", power, (power.sum(axis=(0, 2)) + 1e-300) ** -0.5)
        power = power.sum(axis=1)
        usual = np.where(self._levels > 0, self._levels, power.mean(axis=1))
        return power, (even > _ALONE * even.sum(axis=0)) & (power > _AUDIBLE * usual[:, None])
