"""An updater that keeps a state: a source steering step, and then some of the step before."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import bsskit

Matrices = NDArray[np.complex128]


@dataclass(frozen=True)
class Momentum(bsskit.StatefulUpdater):
    """ISS with momentum, in the blocks where that lowers the bound."""

    momentum: float = 0.6

    descends = True

    def init(self, estimates: bsskit.Estimates, rng: np.random.Generator) -> Matrices:
        return estimates.demixing

    def advance(
        self, state: Matrices, estimates: bsskit.Estimates, precision: bsskit.Precision
    ) -> tuple[Matrices, Matrices]:
        """The state is where the last plain step ended."""
        W, x = estimates.demixing, estimates.mixture
        plain = bsskit.ISS().step(W, x, precision)
        pushed = plain + self.momentum * (plain - state)
        is_lower = precision.bound(pushed, x) < precision.bound(W, x)
        bins = np.repeat(is_lower, np.diff(precision.edges))
        return np.where(bins[:, None, None], pushed, plain), plain


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    sources = np.repeat(rng.random((3, 40)) ** 4, 3200, axis=1) * rng.standard_normal((3, 128000))
    mixture = bsskit.mix(sources, 16000, "convolutive:rt60=0.1").mixture
    plain, pushed = (
        bsskit.Separator("laplace", updater, n_iter=40).separate(mixture, 16000).costs
        for updater in (bsskit.ISS(), Momentum())
    )
    print(f"momentum reaches the cost of 40 plain steps in {np.argmax(pushed <= plain[-1])}")
