"""The current estimates of the sources, as a part sees them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .arrays import DOUBLE, SINGLE, ComplexArray, IndexArray, RealArray, as_dtype, complex_array
from .errors import InputError
from .grid import Channels, Grid, assumed_grid, plain_channels
from .kernels import estimates as kernels
from .parallel import in_parallel
from .wording import option, speech_option

_ENERGY_RUN = 32


class Estimates:
    """The sources y = W x, as a part is given them.

    Each view of y is a NumPy array, computed when first asked for. Use the smallest that will do,
    and do not write to it.

    Args:
        demixing: W, as (bin, source, channel).
        mixture: x, as (channel, bin, frame).
        grid: Which bins and frames those are.
        channels: How the channels relate to the microphones.
        dtype: The precision of the mixture and of the views.
    """

    dtype: np.dtype[Any] = DOUBLE

    # Not functools.cached_property: before Python 3.12 it locks all threads out of the class.
    _values: ComplexArray | None = None
    _energy: RealArray | None = None
    _mixing: ComplexArray | None = None
    _heard: ComplexArray | None = None
    _grid: Grid | None = None
    _channels: Channels | None = None

    def __init__(
        self,
        demixing: ArrayLike,
        mixture: ArrayLike,
        *,
        grid: Grid | None = None,
        channels: Channels | None = None,
        dtype: DTypeLike = DOUBLE,
    ) -> None:
        self.dtype = as_dtype(dtype)
        self.demixing, self.mixture = complex_array(demixing), complex_array(mixture, self.dtype)
        W, x = self.demixing.shape, self.mixture.shape
        if len(W) != 3 or len(x) != 3 or (W[0], W[2]) != (x[1], x[0]):
            raise InputError(
                f"demixing (bin, source, channel) of shape {W} does not fit "
                f"a mixture (channel, bin, frame) of shape {x}"
            )
        if grid and (len(grid.bins), len(grid.frames)) != x[1:]:
            raise InputError(f"the grid does not fit a mixture (channel, bin, frame) of shape {x}")
        if channels and channels.from_microphones.shape[:2] != (x[1], x[0]):
            raise InputError(
                f"the channels do not fit a mixture (channel, bin, frame) of shape {x}"
            )
        self.shape: tuple[int, int, int] = (W[1], x[1], x[2])
        self._grid, self._channels = grid, channels

    def with_demixing(self, demixing: ArrayLike) -> "Estimates":
        """Return what other matrices make of the same mixture."""
        return self._like(demixing, self.mixture, self.dtype)

    def with_mixture(self, mixture: ArrayLike) -> "Estimates":
        """Return what the same matrices make of another mixture on the same grid."""
        return self._like(self.demixing, mixture, self.dtype)

    def _like(self, demixing: ArrayLike, mixture: ArrayLike, dtype: DTypeLike) -> "Estimates":
        return Estimates(demixing, mixture, grid=self._grid, channels=self._channels, dtype=dtype)

    @property
    def grid(self) -> Grid:
        """Which bins and frames these are. Unless told, a whole STFT at 16 kHz and half overlap."""
        return self._grid or assumed_grid(*self.shape[1:])

    @property
    def channels(self) -> Channels:
        """How the channels relate to the microphones. Unless told, they are the same."""
        return self._channels or plain_channels(self.shape[1], len(self.mixture))

    @property
    def mixing(self) -> ComplexArray:
        """How each microphone hears each estimate: (bin, microphone, source)."""
        if self._mixing is None:
            invert = np.linalg.inv if self.shape == self.mixture.shape else np.linalg.pinv
            self._mixing = self.channels.to_microphones @ invert(self.demixing)
        return self._mixing

    @property
    def heard(self) -> ComplexArray:
        """y as the reference microphone hears it, in the input's units: (source, bin, frame)."""
        if self._heard is None:
            self._heard = self.mixing[:, self.channels.reference].T[:, :, None] * self.values
        return self._heard

    @property
    def covariances(self) -> ComplexArray:
        """After a spatial model: (bin, class, microphone, microphone); sources, then background."""
        raise _no_spatial_model()

    @property
    def variances(self) -> RealArray:
        """After a spatial model: (class, bin, frame). Times a covariance, it is the class's own."""
        raise _no_spatial_model()

    @property
    def microphones(self) -> IndexArray:
        """In a renderer: the microphone at which each source is to be heard."""
        return own_images(self.mixing, self.channels.reference)

    def wiener(self, variances: RealArray, *, images: bool = False) -> ComplexArray:
        """After a spatial model: v B (Σ v B)⁻¹ x for each source, at its microphone or at all."""
        raise _no_spatial_model()

    @property
    def values(self) -> ComplexArray:
        """y: (source, bin, frame)."""
        if self._values is None:
            values = np.empty(self.shape, self.mixture.dtype)
            _demix(self, 1, np.empty((0, 1, 1), self.dtype), values)
            self._values = values
        return self._values

    @property
    def power(self) -> RealArray:
        """|y|²: (source, bin, frame)."""
        return power_by_runs(self, 1)

    @property
    def energy(self) -> RealArray:
        """|y|² summed over the bins: (source, frame)."""
        if self._energy is None:
            self._energy = np.einsum("nrj->nj", power_by_runs(self, _ENERGY_RUN))
        return self._energy


class ScaledEstimates(Estimates):
    """Estimates whose gains a scaling has settled."""

    def __init__(
        self,
        demixing: ComplexArray,
        mixing: ComplexArray,
        mixture: ComplexArray,
        grid: Grid,
        microphone: int,
    ) -> None:
        channels = plain_channels(len(demixing), len(mixture), microphone)
        super().__init__(demixing, mixture, grid=grid, channels=channels)
        self._mixing = mixing


def own_images(mixing: ComplexArray, reference: int) -> IndexArray:
    """The microphone at which each source is its own image, so that its mixing is one."""
    is_one = (abs(mixing - 1) < 1e-6).mean(axis=0) > 0.5
    return np.where(is_one[reference] | ~is_one.any(axis=0), reference, is_one.argmax(axis=0))


def in_precision(estimates: Estimates, dtype: DTypeLike) -> Estimates:
    """In single precision the mixture keeps 16 of its 24 bits.

    No filter can then cancel it down to the rounding errors in y, which a model would chase.
    """
    if dtype == estimates.dtype:
        return estimates
    other = estimates._like(estimates.demixing, estimates.mixture, dtype)
    if other.dtype == SINGLE:
        other.mixture.view(np.uint32)[...] &= 0xFFFFFF00
    return other


def power_by_runs(estimates: Estimates, run: int) -> RealArray:
    """|y|² summed over each run of so many bins: (source, run, frame). The last may be shorter."""
    powers = vars(estimates).setdefault("_powers", {})
    if run not in powers:
        n_sources, n_bins, n_frames = estimates.shape
        power = np.empty((n_sources, -(-n_bins // run), n_frames), estimates.dtype)
        _demix(estimates, run, power, np.empty((0, 1, 1), estimates.mixture.dtype))
        powers[run] = power
    return powers[run]


def _demix(estimates: Estimates, run: int, power: RealArray, values: ComplexArray) -> None:
    W, x = estimates.demixing, estimates.mixture
    in_parallel(kernels.demixed, -(-len(W) // run), W, x, int(run), power, values)


def log_determinants(demixing: ComplexArray) -> RealArray:
    """log |det W|² for each bin."""
    if np.shape(demixing)[1] != np.shape(demixing)[2]:
        raise InputError(f"only square demixing matrices have a cost, not {np.shape(demixing)}")
    squares = np.empty(len(demixing))
    kernels.squared_determinants(complex_array(demixing), squares)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(squares)


def _no_spatial_model() -> InputError:
    spatial = option('spatial="local-gaussian"', "--spatial local-gaussian")
    return InputError(
        "this renderer needs covariances, which only a spatial model has, and no saved filters: "
        f"separate with {spatial}, or {speech_option()}"
    )
