"""NMF of any power of the scale (Kitamura et al. 2018): R = (T V + ε)^(2/p), in the domain p."""

import math
from dataclasses import dataclass

import numpy as np

import bsskit

from ._shared import Real, scaled

Factors = tuple[Real, Real]  # T (source, bin, basis) and V (source, basis, frame)


@dataclass(frozen=True)
class DomainNMF(bsskit.SourceModel):
    """NMF of the amplitude in the domain 1, or of the power in the domain 2, like `nmf`.

    The bins are Gaussian, or Student's t with a finite `dof`, or generalised Gaussian with a
    `beta` below 2.
    """

    n_bases: int = bsskit.setting(2, 1, 10)
    domain: float = bsskit.setting(1.0, 0.5, 2.0)
    dof: float = bsskit.setting(math.inf, choices=[1.0, 100.0])
    beta: float = bsskit.setting(2.0, choices=[0.5, 1.0])
    floor: float = 1e-6

    descends = True

    def __post_init__(self) -> None:
        if not (self.n_bases in range(1, 1001) and 0 < self.floor < 1):
            raise bsskit.InputError("n_bases must be from 1 to 1000, and floor between 0 and 1")
        if not (0.1 <= self.domain <= 2 and 0.1 <= self.beta <= 2 and self.dof > 0):
            raise bsskit.InputError("domain and beta must be from 0.1 to 2, and dof above 0")
        if self.dof < math.inf and self.beta < 2:
            raise bsskit.InputError("dof and beta choose different distributions: give only one")

    def init(self, estimates: bsskit.Estimates, rng: np.random.Generator) -> Factors:
        N, n_bins, n_frames = estimates.shape
        return rng.random((N, n_bins, self.n_bases)), rng.random((N, self.n_bases, n_frames))

    def step(self, state: Factors, estimates: bsskit.Estimates) -> Factors:
        (T, V), exponent = state, self.domain / (self.domain + self.beta)
        T = scaled(T, self._terms((T, V), estimates) @ V.swapaxes(1, 2), exponent)
        return T, scaled(V, T.swapaxes(1, 2) @ self._terms((T, V), estimates), exponent)

    def cost(self, state: Factors, estimates: bsskit.Estimates) -> float:
        _, R, ratio = self._fit(state, estimates)
        if self.dof < math.inf:
            return float((np.log(R) + (1 + self.dof / 2) * np.log1p(2 * ratio / self.dof)).sum())
        return float((np.log(R) + ratio ** (self.beta / 2)).sum())

    def precision(self, state: Factors, estimates: bsskit.Estimates) -> bsskit.Precision:
        _, R, ratio = self._fit(state, estimates)
        return bsskit.Precision.diagonal(self._slope(ratio) / R)

    def _fit(self, state: Factors, estimates: bsskit.Estimates) -> tuple[Real, Real, Real]:
        """Return T V + ε, R and |y|² / R. With beta, |y|² needs a floor of its own."""
        S = state[0] @ state[1] + self.floor ** (self.domain / 2)
        R = S ** (2 / self.domain)
        return S, R, (estimates.power + self.floor * (self.beta < 2)) / R

    def _slope(self, ratio: Real) -> Real:
        if self.dof < math.inf:
            return (2 + self.dof) / (self.dof + 2 * ratio)
        return self.beta / 2 * ratio ** (self.beta / 2 - 1)

    def _terms(self, state: Factors, estimates: bsskit.Estimates) -> Real:
        """The cost's slope in T V is a multiple of the second less the first."""
        S, _, ratio = self._fit(state, estimates)
        return np.array([self._slope(ratio) * ratio / S, 1 / S])
