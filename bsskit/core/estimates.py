"""The current estimates of the sources, as a source model sees them."""

import numpy as np
from numpy.typing import ArrayLike

from .._kernels import estimates as kernels
from .._kernels.memory import n_groups
from .._kernels.threads import n_shares
from .arrays import ComplexArray, RealArray, complex_array
from .errors import InputError
from .parallel import in_parallel


class Estimates:
    """y = W x, for demixing (bin, source, channel) and a mixture (channel, bin, frame).

    Each view of y is a NumPy array, computed when first asked for. Use the smallest that will do,
    and do not write to it.
    """

    def __init__(self, demixing: ArrayLike, mixture: ArrayLike) -> None:
        self.demixing, self.mixture = complex_array(demixing), complex_array(mixture)
        W, x = self.demixing.shape, self.mixture.shape
        if len(W) != 3 or len(x) != 3 or (W[0], W[2]) != (x[1], x[0]):
            raise InputError(
                f"demixing (bin, source, channel) of shape {W} does not fit "
                f"a mixture (channel, bin, frame) of shape {x}"
            )
        self.shape: tuple[int, int, int] = (W[1], x[1], x[2])
        # Not functools.cached_property: before Python 3.12 it locks all threads out of the class.
        self._values: ComplexArray | None = None
        self._power: RealArray | None = None
        self._energy: RealArray | None = None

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


def log_determinants(demixing: ComplexArray) -> RealArray:
    """log |det W|² for each bin."""
    if np.shape(demixing)[1] != np.shape(demixing)[2]:
        raise InputError(f"only square demixing matrices have a cost, not {np.shape(demixing)}")
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(kernels.squared_determinants(complex_array(demixing)))
