"""Checks of a start."""

from dataclasses import replace

import numpy as np

from ..core.arrays import ComplexArray
from ..core.estimates import Estimates
from ..core.parts import InformedStart, Start
from ..dsp.spatial.alignment import best_orders
from ..parts.models.gauss import Gauss
from ..parts.updaters.ip import IP
from .assertions import (
    require,
    require_demixing,
    require_recovered,
    require_reproducible,
    unmodified,
)
from .example import Example
from .problems import Known, estimates_of, learn

_SEPARATED = 15  # dB
_WORST_CONDITION = 1e6


def start_is_finite_and_invertible(start: Start, example: Example) -> None:
    estimates = _estimates(example)
    with unmodified(mixture=estimates.mixture, grid=estimates.grid):
        require_demixing(_chosen(start, estimates, example), estimates.demixing.shape)


def start_reproduces_and_pickles(start: Start, example: Example) -> None:
    estimates = _estimates(example)
    require_reproducible(start, lambda part: [_chosen(part, estimates, example)])


def start_leads_to_the_known_images(start: Start, example: Example) -> None:
    """It need not separate. But what it does must not stand in the way of the loop."""
    known = Known.of(example, 1000)
    chosen = _chosen(start, known.estimates(example), example)
    sizes = np.linalg.svd(chosen, compute_uv=False)
    require(
        max(sizes.max(), 1) < _WORST_CONDITION * min(sizes.min(), 1),
        f"on an easy mixture, its singular values run from {sizes.min():.2g} to {sizes.max():.2g}",
    )

    shares = abs(chosen @ known.mixing) ** 2
    shares /= shares.sum(axis=2, keepdims=True)
    orders = best_orders(shares)
    if (np.take_along_axis(shares, orders[..., None], 2).min(axis=(1, 2)) > 0.95).mean() > 0.9:
        require((orders == orders[0]).all(), "it separates the bins, but their orders differ")

    for n_iter in [0, 60] if start.separates else [60]:
        learned = learn(known.mixture, example, Gauss(), IP(), start=start, n_iter=n_iter)
        y = Estimates(learned.demixing, known.mixture).values
        overlaps = abs(np.einsum("nij,mij->nm", known.images[:, 0].conj(), y))
        images = (learned.mixing.T[..., None] * y[:, None])[best_orders(overlaps[None])[0]]
        what = f"the images after {n_iter} iterations of IVA" if n_iter else "its own images"
        require_recovered(images, known.images, _SEPARATED, what)


def _estimates(example: Example) -> Estimates:
    return estimates_of(replace(example, from_identity=True))


def _chosen(start: Start, estimates: Estimates, example: Example) -> ComplexArray:
    if isinstance(start, InformedStart):
        return start.choose(estimates.with_demixing(estimates.demixing.copy()), example.rng())
    return start.demixing(estimates.mixture, estimates.grid.frequencies, example.rng())
