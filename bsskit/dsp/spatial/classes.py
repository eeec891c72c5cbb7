"""The spatial covariances of the sources and the noise, and the estimates that renderers get."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import (
    ComplexArray,
    IndexArray,
    RealArray,
    as_selection,
    complex_array,
    precision_of,
    real_array,
)
from ...core.errors import InputError
from ...core.estimates import Estimates
from ...core.grid import Grid, plain_channels
from ...core.kernels.unrolled import sized
from ...core.learned import Learned
from ...core.parallel import in_parallel
from ...core.parts import SourceModel
from . import _kernels as kernels
from .matrices import adjoint, apply_by_bin, mean_eigenvalues, mean_power, pack

_LOADING = 1e-9  # of a covariance over the microphones, which may be more than the components
_LEAST_GAIN = 1e-30
_MOST_TOP_BINS = 256  # whose mean is as good as that of all


@dataclass(frozen=True, eq=False)
class SpatialClasses:
    """A spatial covariance for each source, and a last one for the noise, if that is modelled."""

    bins: IndexArray  # those that were learned from
    from_microphones: ComplexArray  # (bin, component, microphone): the whitening
    to_microphones: ComplexArray  # (bin, microphone, component): the dewhitening
    covariances: ComplexArray  # (bin, class, component, component)

    def whitened(self, mixture: ComplexArray) -> ComplexArray:
        """Whiten the learned bins of a spectrogram that has all bins and microphones."""
        return apply_by_bin(self.from_microphones, mixture[:, as_selection(self.bins)])

    def joined(self, higher: Sequence["SpatialClasses"]) -> "SpatialClasses":
        """Append the same classes in further bins."""
        by_field = ([getattr(band, f.name) for band in (self, *higher)] for f in fields(self))
        return SpatialClasses(*map(np.concatenate, by_field))

    def wiener(
        self, x: ComplexArray, variances: RealArray, microphones: IndexArray
    ) -> ComplexArray:
        """Apply the multichannel Wiener filter. The bins that were not learned from are left empty.

        Args:
            x: The mixture (microphone, bin, frame), with all bins.
            variances: For covariances of unit size, as (class, bin, frame), in the precision of x.
            microphones: At which the first classes are wanted, as (source, output).

        Returns:
            The estimates (source, output, bin, frame).
        """
        dtype, y = precision_of(x), np.empty((*microphones.shape, *x.shape[1:]), x.dtype)
        rows = complex_array(self.to_images[:, np.arange(len(y))[:, None], microphones], dtype)
        whitening = complex_array(self.from_microphones, dtype)
        B = real_array(self.unit_covariances, dtype)
        inputs = sized(whitening.shape[1]), x, self.bins, whitening, B, variances, rows
        in_parallel(kernels.wiener, len(self.bins), *inputs, y)
        return y

    @cached_property
    def unit_covariances(self) -> RealArray:
        """The covariances at a mean eigenvalue of 1, packed."""
        return pack(self.covariances) / self.sizes.T[0, ..., None]

    @cached_property
    def sizes(self) -> RealArray:
        """The mean eigenvalues (class, bin, 1) of the covariances."""
        return mean_eigenvalues(self.covariances).T[..., None]

    @cached_property
    def to_images(self) -> ComplexArray:
        """The covariances (bin, class, microphone, component) at unit size, rows dewhitened."""
        n_bins, n_classes, size, _ = self.covariances.shape
        stacked = self.covariances.reshape(n_bins, -1, size)  # for one product a bin
        columns = (stacked @ adjoint(self.to_microphones)).reshape(n_bins, n_classes, size, -1)
        columns *= 1 / self.sizes.T[0, ..., None, None]
        return np.conjugate(columns, out=columns).swapaxes(2, 3)

    @property
    def top(self) -> slice:
        """A sample of the highest octave, among the bins that were learned from."""
        first = int(np.searchsorted(self.bins, self.bins[-1] // 2))
        return slice(first, None, 1 + (len(self.bins) - first) // _MOST_TOP_BINS)

    @cached_property
    def top_powers(self) -> RealArray:
        """The diagonals (bin, class, microphone) of the covariances in the highest octave."""
        images = complex_array(self.to_images[self.top]).view(float)
        dewhitening = complex_array(self.to_microphones[self.top]).view(float)
        return np.einsum("inma,ima->inm", images, dewhitening).clip(0)

    @cached_property
    def top_gains(self) -> RealArray:
        """The power gains (class, microphone) in the highest octave, with a mean of 1 by class."""
        powers = self.top_powers
        return (powers / (powers.mean(axis=2, keepdims=True) + 1e-300)).mean(axis=0)


class SpatialEstimates(Estimates):
    """The estimates of a spatial model. Their values are those of the best fixed filters.

    In a bin that was not learned from, the classes have no direction, and share each microphone's
    power in a frame as they do in the highest octave that was.
    """

    def __init__(self, learned: Learned, mixture: ComplexArray, grid: Grid, v: RealArray) -> None:
        """The variances ``v`` are for the learned bins, and for the unnormalised covariances."""
        self.demixing, self._mixing, self._grid = learned.demixing, learned.mixing, grid
        self.shape = learned.demixing.shape[1], *mixture.shape[1:]
        self._channels = plain_channels(mixture.shape[1], len(mixture), learned.reference)
        self._classes: SpatialClasses = learned._spatial_fit.in_all_bins
        self._microphones: IndexArray = learned._microphones
        classes, dtype = self._classes, precision_of(mixture)
        self._given = complex_array(mixture, dtype)
        self._unlearned = as_selection(np.delete(np.arange(mixture.shape[1]), classes.bins))
        self._variances = np.empty((len(v), *mixture.shape[1:]), dtype)
        self._variances[:, as_selection(classes.bins)] = v = v * classes.sizes.astype(dtype)
        top_powers = classes.top_powers.mean(axis=2)
        levels = (top_powers.T[:, None] @ v[:, classes.top])[:, 0] + 1e-300
        shares = (levels / levels.sum(axis=0)).astype(dtype)[:, None]
        self._variances[:, self._unlearned] = shares * mean_power(mixture[:, self._unlearned])

    @cached_property
    def mixture(self) -> ComplexArray:  # type: ignore[override]
        """In double precision, which only some renderers ask for."""
        return complex_array(self._given)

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
            diagonal = complex_array(classes.top_gains[..., None] * identity)
            B = np.tile(diagonal, (self.shape[1], 1, 1, 1))
            B[classes.bins] = classes.to_images @ adjoint(classes.to_microphones[:, None])
            self._covariances = B + _LOADING * mean_eigenvalues(B)[..., None, None] * identity
        return self._covariances

    def wiener(self, variances: RealArray, *, images: bool = False) -> ComplexArray:
        if (shape := np.shape(variances)) != self._variances.shape:
            raise InputError(
                f"wiener() takes the variances of all classes {self._variances.shape}, not {shape}"
            )
        classes, n, x = self._classes, self.shape[0], self._given
        v = real_array(variances, precision_of(x))
        # For each source, the microphones at which it is wanted
        wanted = np.tile(np.arange(len(x)), (n, 1)) if images else self._microphones[:, None]
        y = classes.wiener(x, v, wanted)
        gains = (classes.top_gains + _LEAST_GAIN).astype(v.dtype)
        shares = v[:, self._unlearned] + np.finfo(v.dtype).tiny
        shares /= shares.sum(axis=0)  # or a dead microphone in silence would underflow
        for m in np.unique(wanted):
            inverse = 1 / np.tensordot(gains[:, m], shares, 1)
            for source, output in np.argwhere(wanted == m):
                mask = gains[source, m] * shares[source] * inverse
                y[source, output, self._unlearned] = mask * x[m, self._unlearned]
        return y if images else y[:, 0]


class ClassModel(SourceModel):
    """A source model whose estimates are only decorrelated: each holds some of every source."""

    @abstractmethod
    def for_sources(self, n_sources: int) -> "ClassModel":
        """Return the model for `n_sources` sources."""

    @abstractmethod
    def powers(self, state: Any) -> RealArray:
        """Return each source's power (source, bin, frame) in this `state`."""

    @abstractmethod
    def covariances(self, state: Any, estimates: Estimates) -> ComplexArray:
        """Return (bin, source, microphone, microphone) for `state` and `estimates`, unscaled."""
