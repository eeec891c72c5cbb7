"""Natural gradient descent (Amari, Cichocki and Yang, 1996) with a backtracking line search."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import bsskit

Matrices = NDArray[np.complex128]


@dataclass(frozen=True)
class NaturalGradient(bsskit.DemixUpdater):
    """Natural gradient descent; each block halves its step until the bound falls."""

    step_size: float = 0.5
    n_halvings: int = 8

    descends = True
    descends_coupled = True

    def __post_init__(self) -> None:
        if not (0 < self.step_size <= 10 and self.n_halvings >= 0):
            raise bsskit.InputError("step_size must be in (0, 10] and n_halvings at least 0")

    def step(self, demixing: Matrices, mixture: Matrices, precision: bsskit.Precision) -> Matrices:
        y = bsskit.Estimates(demixing, mixture).values
        correlation = np.einsum("nij,mij->inm", precision.apply(y), y.conj()) / y.shape[2]
        gradient = correlation - np.eye(len(y))
        # Far from the optimum the gradient is huge; damping it keeps the search short.
        gradient /= np.maximum(np.linalg.norm(gradient, axis=(1, 2), keepdims=True), 1)
        direction = gradient @ demixing

        before, best = precision.bound(demixing, mixture), demixing.copy()
        searching = np.ones(len(before), bool)
        for halvings in range(self.n_halvings + 1):
            trial = demixing - self.step_size / 2**halvings * direction
            found = searching & (precision.bound(trial, mixture) < before)
            bins = np.repeat(found, np.diff(precision.edges))
            best[bins] = trial[bins]
            searching &= ~found
            if not searching.any():
                break
        return best


@bsskit.hookimpl
def bsskit_updaters() -> dict[str, type[bsskit.DemixUpdater]]:
    return {"natural-gradient": NaturalGradient}
