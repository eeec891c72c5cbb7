"""The sources and any background as covariances, and what a renderer is told of them."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import ComplexArray, IndexArray, RealArray
from ..core.estimates import Estimates, ScaledEstimates
from ..core.grid import Grid
from ..core.learned import Learned
from ..core.parts import SourceModel
from .matrices import adjoint, mean_eigenvalues
from .steps import FullRankModel

_LOADING = 1e-9  # of a covariance over the microphones, which may be more than the components
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Classes:
    """One for each source, and a last one for the background, if that is modelled."""

    bins: IndexArray  # those that were learned from
    from_microphones: ComplexArray  # (bin, component, microphone): whitens
    to_microphones: ComplexArray  # (bin, microphone, component)
    covariances: ComplexArray  # (bin, class, component, component)

    def whitened(self, mixture: ComplexArray) -> ComplexArray:
        """From a spectrogram with all bins and microphones."""
        return Estimates(self.from_microphones, mixture[:, self.bins]).values

    @cached_property
    def sizes(self) -> RealArray:
        """(class, bin, 1)."""
        return mean_eigenvalues(self.covariances).T[..., None]

    @cached_property
    def to_images(self) -> ComplexArray:
        """(bin, class, microphone, component): B at unit size, with its rows restored."""
        return self.to_microphones[:, None] @ self.covariances / self.sizes.T[0, ..., None, None]


class SpatialEstimates(ScaledEstimates):
    """Their values are those of the best fixed filters.

    Each bin that was not learned from is shared equally among the sources of each microphone.
    """

    def __init__(self, learned: Learned, mixture: ComplexArray, grid: Grid, v: RealArray) -> None:
        """``v`` is for the learned bins, and for the covariances at their own size."""
        super().__init__(learned.demixing, learned.mixing, mixture, grid, learned.reference)
        self._classes: Classes = learned._placement.classes
        self._microphones: IndexArray = learned._microphones
        self._variances = np.full((len(v), *mixture.shape[1:]), _TINY)
        others = np.delete(np.arange(mixture.shape[1]), self._classes.bins)
        shared = learned.demixing[others] @ mixture[:, others].swapaxes(0, 1)
        self._variances[: self.shape[0], others] += abs(shared.swapaxes(0, 1)) ** 2
        self._variances[:, self._classes.bins] = v * self._classes.sizes

    @property
    def microphones(self) -> IndexArray:
        return self._microphones

    @property
    def variances(self) -> RealArray:
        return self._variances

    @property
    def covariances(self) -> ComplexArray:
        if "_covariances" not in vars(self):
            classes, identity = self._classes, np.eye(len(self.mixture))
            there = identity[self._microphones]
            counts = there @ there.sum(axis=0)
            B = np.tile(identity.astype(np.complex128), (self.shape[1], len(self._variances), 1, 1))
            B[:, : len(there)] = counts[:, None, None] * there[:, None] * identity
            B[classes.bins] = classes.to_images @ adjoint(classes.to_microphones[:, None])
            self._covariances = B + _LOADING * mean_eigenvalues(B)[..., None, None] * identity
        return self._covariances

    def wiener(self, variances: RealArray, *, images: bool = False) -> ComplexArray:
        classes, n = self._classes, self.shape[0]
        v = variances[:, classes.bins] + _TINY
        model = FullRankModel(classes.whitened(self.mixture), classes.covariances)
        u, rows = model.solved(v / classes.sizes), classes.to_images[:, :n]
        if not images:
            sources = self.values.copy()
            own = rows[:, np.arange(n), self._microphones]
            sources[:, classes.bins] = v[:n] * Estimates(own, u).values
            return sources
        heard = self.mixing.T[..., None] * self.values[:, None]
        for m in range(heard.shape[1]):
            heard[:, m, classes.bins] = v[:n] * Estimates(rows[:, :, m], u).values
        return heard


class ClassModel(SourceModel):
    """A source model whose estimates are only decorrelated: each holds some of every source."""

    @abstractmethod
    def for_sources(self, n_sources: int) -> "ClassModel":
        """Return the model for so many sources."""

    @abstractmethod
    def powers(self, state: Any) -> RealArray:
        """Return each source's power (source, bin, frame)."""
