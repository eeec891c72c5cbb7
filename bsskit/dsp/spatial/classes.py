"""The sources and any background as covariances, and what a renderer is told of them."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, RealArray, complex_array
from ...core.errors import InputError
from ...core.estimates import Estimates, ScaledEstimates
from ...core.grid import Grid
from ...core.learned import Learned
from ...core.parts import SourceModel
from .matrices import adjoint, mean_eigenvalues, mean_power, pack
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
        is_all = len(self.bins) == mixture.shape[1]
        return Estimates(
            self.from_microphones, mixture if is_all else mixture.take(self.bins, 1)
        ).values

    def joined(self, higher: Sequence["Classes"]) -> "Classes":
        """With the same classes in further bins."""
        names = [each.name for each in fields(self)]
        return Classes(*(np.concatenate([getattr(c, n) for c in (self, *higher)]) for n in names))

    @cached_property
    def packed(self) -> RealArray:
        return pack(self.covariances)

    @cached_property
    def sizes(self) -> RealArray:
        """(class, bin, 1)."""
        return mean_eigenvalues(self.covariances).T[..., None]

    @cached_property
    def to_images(self) -> ComplexArray:
        """(bin, class, microphone, component): B at unit size, with its rows restored."""
        return self.to_microphones[:, None] @ self.covariances / self.sizes.T[0, ..., None, None]

    @property
    def top(self) -> slice:
        """The highest octave, among the bins that were learned from."""
        return slice(int(np.searchsorted(self.bins, self.bins[-1] // 2)), None)

    @cached_property
    def top_powers(self) -> RealArray:
        """(bin, class, microphone): the diagonals of the covariances there."""
        back = self.to_microphones[self.top].conj()
        return np.einsum("inma,ima->inm", self.to_images[self.top], back).real.clip(0)

    @cached_property
    def top_gains(self) -> RealArray:
        """(class, microphone), in power, with a mean of 1 for each class."""
        powers = self.top_powers
        return (powers / (powers.mean(axis=2, keepdims=True) + 1e-300)).mean(axis=0)


class SpatialEstimates(ScaledEstimates):
    """Their values are those of the best fixed filters.

    In a bin that was not learned from, the classes have no direction, and share each microphone's
    power in a frame as they do in the highest octave that was.
    """

    def __init__(self, learned: Learned, mixture: ComplexArray, grid: Grid, v: RealArray) -> None:
        """``v`` is for the learned bins, and for the covariances at their own size."""
        super().__init__(learned.demixing, learned.mixing, mixture, grid, learned.reference)
        self._classes: Classes = learned._spatial_fit.in_all_bins
        self._microphones: IndexArray = learned._microphones
        classes = self._classes
        self._others = np.delete(np.arange(mixture.shape[1]), classes.bins)
        self._variances = np.empty((len(v), *mixture.shape[1:]))
        self._variances[:, classes.bins] = v = v * classes.sizes
        levels = np.einsum("nij,in->nj", v[:, classes.top], classes.top_powers.mean(axis=2)) + _TINY
        shares = (levels / levels.sum(axis=0))[:, None]
        self._variances[:, self._others] = shares * mean_power(mixture[:, self._others])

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
            alone = complex_array(classes.top_gains[..., None] * identity)
            B = np.tile(alone, (self.shape[1], 1, 1, 1))
            B[classes.bins] = classes.to_images @ adjoint(classes.to_microphones[:, None])
            self._covariances = B + _LOADING * mean_eigenvalues(B)[..., None, None] * identity
        return self._covariances

    def wiener(self, variances: RealArray, *, images: bool = False) -> ComplexArray:
        if (shape := np.shape(variances)) != self._variances.shape:
            raise InputError(
                f"wiener() takes the variances of all classes {self._variances.shape}, not {shape}"
            )
        classes, n = self._classes, self.shape[0]
        v, others = variances[:, classes.bins] + _TINY, variances[:, self._others] + _TINY
        model = FullRankModel(classes.whitened(self.mixture), classes.packed, v / classes.sizes)
        u, sources = model.solved(), np.arange(n)

        def heard_at(microphones: IndexArray) -> ComplexArray:
            heard, rows = np.empty(self.shape, complex), classes.to_images[:, sources, microphones]
            heard[:, classes.bins] = v[:n] * Estimates(rows, u).values
            gains = classes.top_gains[:, microphones] + _TINY
            masks = gains.diagonal()[:, None, None] * others[:n] / np.tensordot(gains.T, others, 1)
            heard[:, self._others] = masks * self.mixture[microphones[:, None], self._others]
            return heard

        if images:
            return np.stack([heard_at(np.full(n, m)) for m in range(len(self.mixture))], axis=1)
        return heard_at(self._microphones)


class ClassModel(SourceModel):
    """A source model whose estimates are only decorrelated: each holds some of every source."""

    @abstractmethod
    def for_sources(self, n_sources: int) -> "ClassModel":
        """Return the model for so many sources."""

    @abstractmethod
    def powers(self, state: Any) -> RealArray:
        """Return each source's power (source, bin, frame)."""

    @abstractmethod
    def covariances(self, state: Any, estimates: Estimates) -> ComplexArray:
        """Return (bin, source, microphone, microphone), of any scale."""
