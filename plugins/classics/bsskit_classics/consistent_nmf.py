"""The source model of consistent ILRMA (Kitamura and Yatabe 2020)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import bsskit

from ._shared import Complex, identity


@dataclass(frozen=True)
class ConsistentNMF(bsskit.NMF):
    """NMF that fits the STFT of each estimate's sound, in which neighbouring bins agree.

    The cost is that of the estimates themselves, so it may rise.
    """

    descends = False
    whole_grid = True

    def step(self, state: Any, estimates: bsskit.Estimates) -> Any:
        y = consistent(estimates)
        return super().step(state, bsskit.Estimates(identity(y), y, dtype=estimates.dtype))


def consistent(estimates: bsskit.Estimates) -> Complex:
    """Return STFT(inverse STFT(y)), taken at the scale at which the reference microphone hears y.

    The paper rescales the filters and the bases in each iteration. Scaling y there and back is the
    same, and leaves the filters to the updater.
    """
    grid, mixing = estimates.grid, estimates.mixing
    if not estimates.values.imag.any():
        raise bsskit.InputError("consistent-nmf needs phases, so it cannot drive a spatial model")
    gains, sizes = mixing[:, estimates.channels.reference], np.linalg.norm(mixing, axis=1)
    # From the identity, the reference hears only one of the estimates.
    gains = np.where(abs(gains) > 1e-6 * sizes, gains, sizes).T[..., None]
    heard = gains * estimates.values
    edge = round(1 / (1 - grid.stft.overlap))  # so many frames overlap frames that are not here
    for stretch in grid.stretches:
        if stretch.stop - stretch.start > 2 * edge:
            own = heard[..., stretch]
            projected = grid.stft.forward(grid.stft.inverse(own, grid.rate), grid.rate)
            own[..., edge:-edge] = projected[..., edge:-edge]
    return heard / gains
