"""The current estimates of the sources, as a part sees them."""

import numpy as np
from numpy.typing import ArrayLike

from .._kernels import estimates as kernels
from .._kernels.memory import n_groups
from .._kernels.threads import n_shares
from .arrays import ComplexArray, RealArray, complex_array
from .errors import InputError
from .grid import Channels, Grid, assumed_grid, plain_channels
from .parallel import in_parallel


class Estimates:
    """y = W x, for demixing (bin, source, channel) and a mixture (channel, bin, frame).

    Each view of y is a NumPy array, computed when first asked for. Use the smallest that will do,
    and do not write to it.
    """

    # Not functools.cached_property: before Python 3.12 it locks all threads out of the class.
    _values: ComplexArray | None = None
    _power: RealArray | None = None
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
    ) -> None:
        self.demixing, self.mixture = complex_array(demixing), complex_array(mixture)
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
        return Estimates(demixing, self.mixture, grid=self._grid, channels=self._channels)

    def with_mixture(self, mixture: ArrayLike) -> "Estimates":
        """Return what the same matrices make of another mixture on the same grid."""
        return Estimates(self.demixing, mixture, grid=self._grid, channels=self._channels)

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
    def values(self) -> ComplexArray:
        """y: (source, bin, frame)."""
        if self._values is None:
            values = np.empty(self.shape, np.complex128)
            in_parallel(kernels.values, self._n_items, self.demixing, self.mixture, values)
            self._values = values
        return self._values

    @property
    def power(self) -> RealArray:
        """|y|²: (source, bin, frame)."""
        if self._power is None:
            power = np.empty(self.shape)
            in_parallel(kernels.power, self._n_items, self.demixing, self.mixture, power)
            self._power = power
        return self._power

    @property
    def energy(self) -> RealArray:
        """|y|² summed over the bins: (source, frame)."""
        if self._energy is None:
            sums = np.zeros((n_shares(self._n_items), self.shape[0], self.shape[2]))
            in_parallel(kernels.energy, self._n_items, self.demixing, self.mixture, sums)
            self._energy = sums.sum(axis=0)
        return self._energy

    @property
    def _n_items(self) -> int:
        return n_groups(self.shape[1])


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


def log_determinants(demixing: ComplexArray) -> RealArray:
    """log |det W|² for each bin."""
    if np.shape(demixing)[1] != np.shape(demixing)[2]:
        raise InputError(f"only square demixing matrices have a cost, not {np.shape(demixing)}")
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(kernels.squared_determinants(complex_array(demixing)))
