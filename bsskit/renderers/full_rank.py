"""The multichannel Wiener filter of the full-rank model: source n is v_n B_n (Σ v B)⁻¹ x."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import ComplexArray, RealArray
from ..core.errors import check_integer, check_number
from ..core.settings import setting
from ..spatial.classes import Classes, ClassRenderer
from ..spatial.matrices import mean_eigenvalues, normalised
from ..spatial.points import Points, over_bins
from ..spatial.spectra import activations, factorised
from ..spatial.steps import FullRankModel

_FRAMES_A_BASIS = 4
_MOST_LOCAL_STEPS = 6
_STRIDE = 0.8  # ½ is proven to descend; this gets there sooner
_FLOOR = 1e-6


@dataclass(frozen=True, kw_only=True)
class FullRank(ClassRenderer):
    """Gives each source a covariance and a changing variance, so few microphones will do."""

    # Spectra for each source, which settle the variances where the microphones cannot
    max_bases: int = setting(64, 0, 64)
    n_steps: int = setting(8, 1, 8)  # in fitting them
    # With `denoise`, by how much the filter overrates the background's power
    suppression: float = setting(1.8, 1.0, 10.0)

    def __post_init__(self) -> None:
        check_integer("max_bases", self.max_bases, 0, 1000)
        check_integer("n_steps", self.n_steps, 1, 1000)
        check_number("suppression", self.suppression, 0.01, 100)

    def refine(
        self, classes: Classes, points: Points, shares: RealArray, rng: np.random.Generator
    ) -> Classes:
        if not self.max_bases:
            return classes
        n_bases = min(-(-shares.shape[2] // _FRAMES_A_BASIS), self.max_bases)
        T, V = factorised(points.sources(shares) * points.power, n_bases, rng)
        B, noise, n = classes.covariances, _noise(classes, points), len(T)
        for step in range(self.n_steps):
            model = FullRankModel(points.values, B)
            rising, falling = model.slopes(_all(T, V, noise))[:, :n] @ V.swapaxes(1, 2)
            T *= _factors(rising, falling)
            V = _better_activations(model, T, V, noise)
            if step % 2:
                B = model.better_covariances(_all(T, V, noise))
                T *= mean_eigenvalues(B).T[:n, :, None]
                B = normalised(B)
        return replace(classes, covariances=B, bases=T)

    def split(self, classes: Classes, points: Points) -> tuple[RealArray, ComplexArray]:
        model, noise = FullRankModel(points.values, classes.covariances), _noise(classes, points)
        v = classes.posteriors(points) * points.power
        n = classes.n_sources
        if (T := classes.bases) is not None:
            V = activations(v[:n], T)
            for _ in range(self.n_steps):
                V = _better_activations(model, T, V, noise)
            v[:n] = T @ V
        v[n:] = noise
        for _ in range(min(self.n_steps + 2, _MOST_LOCAL_STEPS)):
            v += _FLOOR
            slopes = model.slopes(v)[:, :n]
            slopes *= v[:n]
            v[:n] *= _factors(over_bins(slopes[0], 3), over_bins(slopes[1], 3), stride=0.5)
        v[n:] *= self.suppression
        v += _FLOOR
        return v[:n], model.solved(v)

    def filters(self, classes: Classes) -> ComplexArray:
        return classes.to_microphones[:, None] @ classes.covariances[:, : classes.n_sources]


def _noise(classes: Classes, points: Points) -> RealArray:
    """The background's variance, as one class or none."""
    if classes.background:
        return classes.background.variance(points)[None]
    return np.empty((0, *points.power.shape))


def _all(T: RealArray, V: RealArray, noise: RealArray) -> RealArray:
    """The variances of all classes."""
    v = np.empty((len(T) + len(noise), *noise.shape[1:]))
    np.matmul(T, V, out=v[: len(T)])
    v[len(T) :] = noise
    v += _FLOOR
    return v


def _better_activations(
    model: FullRankModel, T: RealArray, V: RealArray, noise: RealArray
) -> RealArray:
    return V * _factors(*T.swapaxes(1, 2) @ model.slopes(_all(T, V, noise))[:, : len(T)])


def _factors(rising: RealArray, falling: RealArray, stride: float = _STRIDE) -> RealArray:
    return (rising.clip(1e-30) / falling.clip(1e-30)) ** stride
