"""What the parts have in common."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import bsskit

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

_LEAST = 1e-30  # of a factor, which could not grow again from zero


def demix(W: Complex, x: Complex) -> Complex:
    return bsskit.Estimates(W, x).values


def correlation(y: Complex, x: Complex) -> Complex:
    """Σ_j y xᴴ in each bin."""
    return y.swapaxes(0, 1) @ x.conj().transpose(1, 2, 0)


def identity(x: Complex) -> Complex:
    return np.tile(np.eye(len(x), dtype=np.complex128), (x.shape[1], 1, 1))


def scaled(factor: Real, sums: Real, exponent: float = 0.5) -> Real:
    """NMF's step to the minimum of the majoriser, from the sums of the slope's two terms."""
    return np.maximum(factor * (sums[0] / sums[1]) ** exponent, np.minimum(factor, _LEAST))


@dataclass(frozen=True)
class Iterated(bsskit.Start):
    """A start that is a whole method, with iterations of its own."""

    n_iter: int = bsskit.setting(100, 1, 20)

    model_steps = 20  # for a model that goes on from it

    def __post_init__(self) -> None:
        if not (isinstance(self.n_iter, int) and self.n_iter >= 0):
            raise bsskit.InputError(f"n_iter must be an integer from 0, not {self.n_iter!r}")


@dataclass(frozen=True)
class OnWhitened(Iterated):
    """It sees each bin whitened, so that the mean of z zᴴ is the identity."""

    @abstractmethod
    def separate(self, z: Complex) -> Complex:
        """Return demixing matrices for the whitened mixture."""

    def demixing(self, mixture: Complex, frequencies: Real, rng: np.random.Generator) -> Complex:
        x = np.asarray(mixture, np.complex128)
        powers, axes = np.linalg.eigh(correlation(x, x) / x.shape[2])
        powers = np.maximum(powers, 1e-12 * powers[:, -1:] + 1e-100)
        # Of all whitenings this turns the channels least, so that all bins begin alike.
        whitening = axes / np.sqrt(powers)[:, None] @ axes.conj().swapaxes(1, 2)
        return self.separate(demix(whitening, x)) @ whitening
