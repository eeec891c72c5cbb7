"""ICA in each bin alone, and then permutation alignment (Murata, Ikeda and Ziehe, 2001)."""

from dataclasses import dataclass

import numpy as np

import bsskit

from ._shared import Complex, Iterated, Real, demix, identity


@dataclass(frozen=True, kw_only=True)
class LaplaceBins(bsskit.SourceModel):
    """Laplace ICA: no bin tells anything of another, so their order is left open."""

    floor: float = 1e-6

    descends = True

    def __post_init__(self) -> None:
        if not 0 < self.floor < 1:
            raise bsskit.InputError("floor must be above 0 and below 1")

    def cost(self, state: None, estimates: bsskit.Estimates) -> float:
        return float(2 * np.sqrt(estimates.power + self.floor).sum())

    def precision(self, state: None, estimates: bsskit.Estimates) -> bsskit.Precision:
        return bsskit.Precision.diagonal(1 / np.sqrt(estimates.power + self.floor))


@dataclass(frozen=True)
class FDICA(Iterated):
    """ICA by `laplace-bins` and `ip`, with the bins then aligned by their envelopes."""

    separates = True

    def demixing(self, mixture: Complex, frequencies: Real, rng: np.random.Generator) -> Complex:
        W, model, updater = identity(mixture), LaplaceBins(), bsskit.IP()
        for _ in range(self.n_iter):
            W = updater.step(W, mixture, model.precision(None, bsskit.Estimates(W, mixture)))
        return np.take_along_axis(W, alignment(demix(W, mixture))[..., None], axis=1)


def alignment(y: Complex) -> np.ndarray:
    """(bin, source). Each bin, the best separated first, is matched with those before."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    envelopes = (abs(y) / (np.linalg.norm(y, axis=0) + 1e-100)).swapaxes(0, 1)
    overlaps = (envelopes.sum(axis=1) ** 2).sum(axis=1)
    order, (first, *others) = np.indices(envelopes.shape[:2])[1], np.argsort(overlaps)
    so_far = envelopes[first].copy()
    for i in others:
        order[i] = linear_sum_assignment(so_far @ envelopes[i].T, maximize=True)[1]
        so_far += envelopes[i, order[i]]
    return order
