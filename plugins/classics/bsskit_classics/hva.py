"""Harmonic vector analysis (Yatabe and Kitamura, 2021): primal-dual splitting with another mask."""

from dataclasses import dataclass

import numpy as np

import bsskit

from ._shared import Complex, Real
from .pds_iva import PDSIVA


@dataclass(frozen=True)
class HVA(PDSIVA):
    """Its Wiener-like mask goes by what is periodic along each spectrum. It has no cost."""

    n_iter: int = bsskit.setting(100, 1, 20)
    relaxation: float = bsskit.setting(1.0, 0.5, 1.5)
    threshold: float = bsskit.setting(0.08, 0.01, 1.0)  # λ: a weaker cepstral term is shrunk
    sharpness: int = bsskit.setting(3, 1, 4)  # κ: how often the cosine is applied

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.threshold > 0 and self.sharpness in range(100)):
            raise bsskit.InputError("threshold must be above 0, and sharpness from 0 to 99")

    def mu(self, z: Complex) -> float:
        """Its mask minds no scale, so any will do."""
        return self.step_size

    def mask(self, z: Complex) -> Real:
        from scipy.fft import dct, idct  # slow to import

        logs = np.log(np.maximum(abs(z), 1e-10))
        smooth = logs.mean(axis=1, keepdims=True)
        if z.shape[1] > 1:
            cepstrum = idct(logs - smooth, 1, axis=1)
            kept = np.minimum(abs(cepstrum) / self.threshold, 1)
            for _ in range(self.sharpness):
                kept = (1 - np.cos(np.pi * kept)) / 2
            smooth = smooth + dct(kept * cepstrum, 1, axis=1)
        powers = np.exp(2 * (smooth - smooth.max(axis=0)))
        return (powers / powers.sum(axis=0)) ** (1 / len(z))
