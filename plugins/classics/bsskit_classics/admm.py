"""IVA and HVA by the alternating direction method of multipliers (Watarai et al. 2025)."""

from dataclasses import dataclass

import numpy as np

import bsskit

from ._shared import Complex, correlation, demix, identity
from .hva import HVA
from .pds_iva import PDSIVA, prox_of_log_det


@dataclass(frozen=True)
class ADMMIVA(PDSIVA):
    """The problem of `pds-iva`, split into a copy of the filters and a copy of the sources."""

    n_iter: int = bsskit.setting(100, 1, 20)
    relaxation: float = bsskit.setting(1.0, 0.5, 1.5)

    def separate(self, z: Complex) -> Complex:
        x, alpha = z / np.sqrt(z.shape[2]), self.relaxation  # so that Σ x xᴴ is the identity
        W = filters = identity(x)
        sources, filters_dual, sources_dual = x, np.zeros_like(W), np.zeros_like(x)
        for _ in range(self.n_iter):
            # Least squares to both copies. The penalty ρ is 1 / μ.
            W = (filters - filters_dual + correlation(sources - sources_dual, x)) / 2
            filters_dual += alpha * W + (1 - alpha) * filters
            sources_dual += alpha * demix(W, x) + (1 - alpha) * sources
            filters = prox_of_log_det(filters_dual, self.mu(x))
            sources = self.mask(sources_dual) * sources_dual
            filters_dual -= filters
            sources_dual -= sources
        return W


@dataclass(frozen=True)
class ADMMHVA(HVA, ADMMIVA):
    """The same with the mask of `hva`."""
