"""ILRMA with a partitioning function (Kitamura et al., 2016): R_ijn = Σ_k z_nk t_ik v_kj + ε."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import bsskit

from ._shared import Real, scaled


class Factors(NamedTuple):
    shares: Real  # z: (source, basis). Each basis's add up to 1.
    bases: Real  # t: (bin, basis)
    activations: Real  # v: (basis, frame)


@dataclass(frozen=True)
class SharedNMF(bsskit.SourceModel):
    """NMF with one set of bases for all sources, each of which learns whose it is."""

    n_bases: int = bsskit.setting(8, 1, 10)
    floor: float = 1e-6

    descends = True

    def __post_init__(self) -> None:
        if not (self.n_bases in range(1, 1001) and 0 < self.floor < 1):
            raise bsskit.InputError("n_bases must be from 1 to 1000, and floor between 0 and 1")

    def init(self, estimates: bsskit.Estimates, rng: np.random.Generator) -> Factors:
        z, t, v = (rng.random((size, self.n_bases)) for size in estimates.shape)
        return Factors(z / z.sum(axis=0), t, v.T)

    def step(self, state: Factors, estimates: bsskit.Estimates) -> Factors:
        for improve in self.step_shares, self.step_bases, self.step_activations:
            state = improve(state, estimates.power)
        return state

    def step_shares(self, state: Factors, power: Real) -> Factors:
        z, t, v = state
        z = scaled(z, ((self._terms(state, power) @ v.T) * t).sum(axis=2))
        return Factors(z / z.sum(axis=0), t * z.sum(axis=0), v)  # which leaves R as it is

    def step_bases(self, state: Factors, power: Real) -> Factors:
        z, t, v = state
        sums = ((self._terms(state, power) @ v.T) * z[:, None]).sum(axis=1)
        return Factors(z, scaled(t, sums), v)

    def step_activations(self, state: Factors, power: Real) -> Factors:
        z, t, v = state
        sums = (z[..., None] * (t.T @ self._terms(state, power))).sum(axis=1)
        return Factors(z, t, scaled(v, sums))

    def cost(self, state: Factors, estimates: bsskit.Estimates) -> float:
        R = self._variance(state)
        return float((np.log(R) + estimates.power / R).sum())

    def precision(self, state: Factors, estimates: bsskit.Estimates) -> bsskit.Precision:
        return bsskit.Precision.diagonal(1 / self._variance(state))

    def _variance(self, state: Factors) -> Real:
        z, t, v = state
        return z[:, None] * t @ v + self.floor

    def _terms(self, state: Factors, power: Real) -> Real:
        """|y|² / R² and 1 / R. The cost's slope in R is the second less the first."""
        inverse = 1 / self._variance(state)
        return np.array([power * inverse**2, inverse])
