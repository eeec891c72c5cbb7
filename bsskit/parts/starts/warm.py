"""Starts that go on from filters that were learned before."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import ComplexArray, MaskArray
from ...core.errors import InputError
from ...core.estimates import Estimates
from ...core.parts import InformedStart
from ...core.stft import STFT
from ...dsp.spatial.alignment import best_orders, reordered
from ...dsp.taps import Taps
from .staged import order_of_bins, separated_by_bin

_SINGULAR = 1e-9  # the least singular value of a matrix whose rows have unit length
_ICA_STEPS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Warm(InformedStart):
    """A start from filters (bin, source, microphone), restated for the channels that parts see."""

    filters: ComplexArray
    rate: int | None = None
    stft: STFT | None = None
    taps: Taps | None = None

    model_steps = 20

    def __post_init__(self) -> None:
        filters = np.asarray(self.filters)
        if filters.ndim != 3 or filters.dtype.kind not in "iufc" or not filters.size:
            raise InputError(
                "filters to start from must be (bin, source, channel), "
                f"not {filters.dtype} {filters.shape}"
            )
        if not np.isfinite(filters).all():
            raise InputError("the filters to start from have NaN or infinity")
        object.__setattr__(self, "filters", np.array(filters, np.complex128, order="C"))

    def __repr__(self) -> str:
        """A batch's receipts tell filters apart by this."""
        content = self.filters.tobytes() + (self.taps.matrices.tobytes() if self.taps else b"")
        return f"filters {hashlib.sha256(content).hexdigest()[:16]}"

    def choose(self, estimates: Estimates, rng: np.random.Generator) -> ComplexArray:
        self._check_fit(estimates)
        demixing = self.filters[estimates.grid.bins] @ estimates.channels.to_microphones
        demixing = demixing[:, self._learned(estimates)]
        demixing /= np.linalg.norm(demixing, axis=2, keepdims=True) + 1e-300
        # In bins that were left out before, all sources have the same filter.
        unlearned = np.linalg.matrix_rank(demixing, _SINGULAR) < demixing.shape[1]
        if unlearned.all():
            raise InputError("the filters to start from are singular: learn new ones")
        demixing[unlearned] = estimates.demixing[unlearned]
        # The models expect unit power, and the filters' own scale is that of a microphone.
        power = estimates.with_demixing(demixing).power.mean(axis=2).T
        return demixing / np.sqrt(power + 1e-300)[:, :, None]

    def _learned(self, estimates: Estimates) -> MaskArray:
        """Tell which sources were learned. The others are channels that did not hear the room."""
        used, seen = abs(self.filters).sum(axis=0), abs(estimates.channels.to_microphones)
        if used.shape[1] != seen.shape[1]:
            return np.ones(len(used), np.bool_)
        return (used @ seen.sum(axis=(0, 2)) > 0) | (used.sum(axis=1) == 0)

    def _check_fit(self, estimates: Estimates) -> None:
        n_bins, _, n_microphones = self.filters.shape
        grid, present = estimates.grid, estimates.channels.to_microphones.shape[1]
        for what, theirs, ours, remedy in [
            ("channels", n_microphones, present, "learn new ones"),
            ("Hz", self.rate or grid.rate, grid.rate, "learn new ones"),
            ("bins", n_bins, grid.whole_shape[0], "use the STFT that they were learned with"),
            ("sources", self._learned(estimates).sum(), estimates.shape[0], "leave out n_sources"),
        ]:
            if theirs != ours:
                raise InputError(
                    f"the filters to start from are for {theirs} {what}, not {ours}: {remedy}"
                )


@dataclass(frozen=True, eq=False, repr=False)
class Resumed(Warm):
    """A start from the filters of a moment before, when a source may have moved since.

    A move leaves bins in the wrong order, which a source model alone would never mend.
    """

    separates = True

    def choose(self, estimates: Estimates, rng: np.random.Generator) -> ComplexArray:
        estimates = estimates.with_demixing(super().choose(estimates, rng))
        estimates = separated_by_bin(estimates, _ICA_STEPS, rng)
        order = order_of_bins(estimates, estimates.grid.frequencies)
        # Most bins keep their sources' places.
        votes = np.eye(order.shape[1])[order].sum(axis=0)
        return reordered(estimates.demixing, order[:, best_orders(votes.T[None])[0]])


def as_start(given: Any) -> Any:
    """Turn `Filters` or demixing matrices into a start. Anything else is left as it is."""
    if isinstance(given, np.ndarray):
        return Warm(given)
    return given._as_start() if hasattr(given, "_as_start") else given


def implied_by(start: object) -> dict[str, Any]:
    """Return the settings that filters to start from bring, unless the caller gives others."""
    if not isinstance(start, Warm):
        return {}
    return {"n_sources": start.filters.shape[1]} | ({"stft": start.stft} if start.stft else {})
