"""The MVDR beamformer, in the form of Souden, Benesty and Affes (2010)."""

import numpy as np

from ...core.arrays import ComplexArray
from ._beamformer import Beamformer


class MVDR(Beamformer):
    """A beamformer that passes each source undistorted, and as little else as it can."""

    def filters(self, target: ComplexArray, others: ComplexArray) -> ComplexArray:
        """S N⁻¹ / tr(S N⁻¹)."""
        ratio = np.linalg.solve(others, target).conj().swapaxes(-1, -2)
        return ratio / np.einsum("...mm", ratio).real[..., None, None]
