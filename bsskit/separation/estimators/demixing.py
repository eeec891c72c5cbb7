"""Learning demixing filters: the start, the loop, and the scaling of its solution."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import DOUBLE, ComplexArray
from ...core.attribution import attributing_errors, checked_array
from ...core.errors import InputError, option
from ...core.estimates import Estimates, in_precision, log_determinants
from ...core.learned import Fitted, Learned
from ...core.limits import check_memory
from ...core.loop import Run, alternate
from ...core.parts import (
    DemixUpdater,
    InformedStart,
    Scaling,
    SourceModel,
    Start,
    Swapper,
    guarantees_descent,
)
from ...core.registry.catalogue import describe
from ...core.swaps import SwapTrials
from ...core.taps import TapStepper, may_hold_the_mixture
from ...parts.models._shared import LowRankState
from ...parts.updaters.vcd import VCD
from ...preprocess.reduce import Reduced, Usable
from .whole_grid import OnWholeGrid

_SETTLED = 20  # iterations, before which the outputs of a start that does not separate mean little


@dataclass(frozen=True, eq=False)
class Solution:
    """The loop's outcome so far. It is small, since a callback may keep one for each iteration."""

    n_done: int
    demixing: ComplexArray  # of the reduced problem
    fitted: Fitted
    costs: tuple[float, ...]
    guard_share: float
    taps: ComplexArray | None = None  # of the reduced problem


@dataclass(frozen=True)
class DemixingEstimator:
    """The parts that learn demixing filters, and the loop's settings."""

    start: Start
    model: SourceModel
    updater: DemixUpdater
    scaling: Scaling
    n_iter: int
    demix_steps: int
    guard: bool
    track_cost: bool
    seed: int | None
    dtype: np.dtype[Any] = DOUBLE
    swapper: Swapper | None = None

    @property
    def descends(self) -> bool:
        return guarantees_descent(self.model, VCD() if self.guard else self.updater)

    @property
    def _guards_taps(self) -> bool:
        return self.descends and may_hold_the_mixture(self.updater)

    def settles(self, solution: Solution) -> bool:
        """Whether the outputs of this solution can be taken for separated."""
        return self.start.separates or solution.n_done >= _SETTLED

    def why_the_cost_may_rise(self) -> str | None:
        if self.descends:
            return None
        model, updater = (describe(part).partition(":")[0] for part in (self.model, self.updater))
        if not self.model.descends:
            return f"the cost may rise, even with the guard: {model} does not promise descent"
        where = " on coupled bins" if self.updater.descends else ""
        return (
            f"the cost may rise: with the model {model}, the updater {updater} does not "
            f"promise descent{where}; {option('guard=True', '--guard')} makes it descend"
        )

    def check_size(self, n_channels: int, n_bins: int, n_frames: int) -> None:
        n_copies = 7 if self.model.whole_grid else 4  # of the spectrogram, at 16 bytes a value
        shared = 16 * n_channels * n_bins * (n_copies * n_frames + 8 * n_channels)
        n_states = 2 if self.swapper else 1
        check_memory(
            shared + n_states * self.model.memory((n_channels, n_bins, n_frames)),
            f"use fewer frames ({option('max_frames', '--max-frames')}), channels or bases, or "
            "smaller blocks",
        )

    def learn(
        self,
        reduced: Reduced,
        taps: TapStepper | None,
        callback: Callable[[Solution], object] | None,
    ) -> Solution:
        rng, usable, model = np.random.default_rng(self.seed), reduced.usable, self.model
        if reduced.whole:
            model = OnWholeGrid(
                model, in_precision(reduced.whole, self.dtype), usable.bins, usable.frames
            )
        solution = partial(self._solution, model, taps)
        estimates = taps.started(reduced.estimates) if taps else reduced.estimates
        fallback = VCD() if self.guard or (taps and self._guards_taps) else None
        trials = SwapTrials(self.swapper, self.updater, fallback, rng) if self.swapper else None
        return solution(
            alternate(
                self._started(in_precision(estimates, self.dtype), rng),
                model,
                self.updater,
                rng=rng,
                n_iter=self.n_iter,
                demix_steps=self.demix_steps,
                model_steps=self.start.model_steps,
                more_steps=[taps.step] if taps else [],
                revise=trials,
                fallback=fallback,
                track_cost=self.track_cost,
                callback=(lambda run: callback(solution(run))) if callback else None,
            )
        )

    def _started(self, estimates: Estimates, rng: np.random.Generator) -> Estimates:
        start, identity = self.start, estimates.demixing
        with attributing_errors(start):
            if isinstance(start, InformedStart):
                chosen = start.choose(estimates.with_demixing(identity.copy()), rng)
            else:
                chosen = start.demixing(estimates.mixture, estimates.grid.frequencies.copy(), rng)
        demixing = checked_array(start, chosen, identity.shape)
        if not np.isfinite(log_determinants(demixing)).all():
            raise InputError(f"{start!r} must return invertible matrices")
        return estimates.with_demixing(demixing)

    def _solution(self, looped: SourceModel, taps: TapStepper | None, run: Run) -> Solution:
        """Copy the run without the large arrays that the estimates and the state have cached."""
        demixing = run.estimates.demixing
        seen = run.estimates.with_demixing(demixing)
        if isinstance(looped, OnWholeGrid):
            seen = looped.spread(seen)
        fitted = Fitted(self.model, light(run.state), seen)
        return Solution(
            run.n_done, demixing, fitted, run.costs, run.guard_share, taps.taps if taps else None
        )


def light(state: object) -> object:
    return copy.copy(state) if isinstance(state, LowRankState) else state


def restore(solution: Solution, reduced: Reduced, scaling: Scaling) -> Learned:
    """Extend the reduced problem's filters to all bins and channels, scaled to the reference."""
    demixing, subspace = solution.demixing, reduced.subspace
    if subspace:
        wide = subspace.widen(demixing, reduced.estimates.grid.frequencies)
        demixing, mixing = subspace.to_channels(wide, _mixing(scaling, wide, subspace.components))
    else:
        mixing = _mixing(scaling, demixing, reduced.usable.mixture)
    microphone = reduced.estimates.channels.reference
    filters = _heard_at(microphone, demixing, mixing, reduced.usable)
    return Learned(*filters, microphone, solution.fitted)


def _mixing(scaling: Scaling, demixing: ComplexArray, mixture: ComplexArray) -> ComplexArray:
    with attributing_errors(scaling):
        return checked_array(scaling, scaling.mixing(demixing, mixture), demixing.shape)


def _heard_at(
    microphone: int, demixing: ComplexArray, mixing: ComplexArray, usable: Usable
) -> tuple[ComplexArray, ComplexArray]:
    """Return demixing and mixing for all bins and channels, as one microphone hears the sources."""
    mixing = usable.restoration @ mixing
    # A gain of exactly zero would erase the source from the other microphones' images too.
    faintest = 1e-30 * abs(mixing).max(axis=1) + 1e-300
    gains = np.where(abs(mixing[:, microphone]) > faintest, mixing[:, microphone], faintest)

    # The sources share equally what lies in the bins that were left out.
    n_bins, n_sources = len(usable.bins), demixing.shape[1]
    all_demixing = np.zeros((n_bins, n_sources, len(usable.restoration)), np.complex128)
    all_demixing[:, :, microphone] = 1 / n_sources
    all_mixing = n_sources * all_demixing.swapaxes(1, 2).copy()
    all_demixing[usable.bins] = gains[:, :, None] * demixing @ usable.reduction
    all_mixing[usable.bins] = mixing / gains[:, None, :]
    return all_demixing, all_mixing
