"""Demixing steps: an updater with its state, and the guard."""

from typing import Any

import numpy as np

from .arrays import DOUBLE, SINGLE, ComplexArray, MaskArray, complex_array
from .attribution import attributing_errors
from .errors import InputError, option
from .estimates import Estimates
from .parts import DemixUpdater, StatefulUpdater
from .precision import Precision

# Where a source falls exactly silent, the cost falls for ever as its filter grows. Past this gain,
# on a mixture of unit power, rounding errors would rival the models' floor.
_LARGEST_GAIN = 1e8
# In single precision, a gain times the mixture: the product of two variances must not overflow.
_LOUDEST_SINGLE = 1e6
_ROUNDING = {DOUBLE: 1e-12, SINGLE: 1e-6}  # the relative error of a bound


class Stepper:
    """One run of an updater. A ``fallback`` steps in wherever it would raise the bound."""

    def __init__(
        self,
        updater: DemixUpdater,
        fallback: DemixUpdater | None,
        estimates: Estimates,
        rng: np.random.Generator,
    ) -> None:
        self._updater, self._fallback = updater, fallback
        self._n_steps, self._replaced = 0, 0.0
        self.state: Any = None
        self.restart(estimates, rng)

    def restart(self, estimates: Estimates, rng: np.random.Generator) -> None:
        """Forget what the updater remembers of earlier filters."""
        if isinstance(self._updater, StatefulUpdater):
            with attributing_errors(self._updater):
                self.state = self._updater.init(estimates, rng)

    @property
    def guard_share(self) -> float:
        """The share of the steps so far, block by block, that the fallback took."""
        return self._replaced / max(self._n_steps, 1)

    def check_fit(self, precision: Precision, model: object) -> None:
        """Refuse a penalty that nothing would heed."""
        if self._ignores_penalty(precision) and not self._fallback:
            raise InputError(
                f"{model!r} puts a penalty on the filters that {self._updater!r} does not "
                f"respect: use the updater vcd, or {option('guard=True', '--guard')}"
            )

    def step(self, estimates: Estimates, precision: Precision) -> Estimates:
        proposal = self.propose(estimates, precision)
        if self._fallback:
            proposal = self._guarded(proposal, estimates, precision, self._fallback)
        self._n_steps += 1
        return estimates.with_demixing(self._limit_gains(proposal, estimates, precision))

    def propose(self, estimates: Estimates, precision: Precision) -> ComplexArray:
        """Return the updater's own matrices, and advance its state."""
        updater, W = self._updater, estimates.demixing
        if self._ignores_penalty(precision):
            precision = precision.penalized(None)
        with attributing_errors(updater):
            if isinstance(updater, StatefulUpdater):
                outcome = updater.advance(self.state, estimates, precision)
                if not (isinstance(outcome, tuple) and len(outcome) == 2):
                    raise InputError(f"{updater!r} must return the demixing and the next state")
                proposal, self.state = outcome
            else:
                proposal = updater.step(W.copy(), estimates.mixture, precision)
        if np.shape(proposal) != W.shape:
            raise InputError(
                f"{updater!r} returned shape {np.shape(proposal)} for demixing of {W.shape}"
            )
        return complex_array(proposal)

    def _ignores_penalty(self, precision: Precision) -> bool:
        return precision.penalty is not None and not self._updater.respects(precision.penalty)

    def _guarded(
        self,
        proposal: ComplexArray,
        estimates: Estimates,
        precision: Precision,
        fallback: DemixUpdater,
    ) -> ComplexArray:
        W, x = estimates.demixing, estimates.mixture
        before = precision.bound(W, x)
        rounding = _ROUNDING[estimates.dtype] * (abs(before) + W.shape[1] * x.shape[2])
        rises = ~(precision.bound(proposal, x) <= before + rounding)
        self._replaced += float(rises.mean())
        if not rises.any():
            return proposal
        return _where_by_block(rises, precision, fallback.step(W, x, precision), proposal)

    def _limit_gains(
        self, proposal: ComplexArray, estimates: Estimates, precision: Precision
    ) -> ComplexArray:
        parts, is_single = proposal.view(np.float64), estimates.dtype == SINGLE
        safe = _LOUDEST_SINGLE if is_single else _LARGEST_GAIN
        if np.einsum("ijk,ijk->", parts, parts) < safe**2:
            return proposal
        if not np.isfinite(proposal).all():
            raise InputError(
                f"{self._updater!r} gave NaN or infinity; "
                f"{option('guard=True', '--guard')} replaces such steps"
            )
        gains = abs(proposal).max(axis=(1, 2))
        excess = gains > _LARGEST_GAIN
        if is_single:
            (high,) = np.nonzero(gains > safe)
            excess[high] |= gains[high] * abs(estimates.mixture[:, high]).max(axis=(0, 2)) > safe
        stays = np.logical_or.reduceat(excess, precision.edges[:-1])
        return _where_by_block(stays, precision, estimates.demixing, proposal)


def _where_by_block(
    chosen: MaskArray, precision: Precision, yes: ComplexArray, no: ComplexArray
) -> ComplexArray:
    return np.where(np.repeat(chosen, np.diff(precision.edges))[:, None, None], yes, no)
