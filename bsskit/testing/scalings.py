"""Checks of a scaling."""

from dataclasses import replace

import numpy as np

from ..core.arrays import ComplexArray
from ..core.parts import Scaling
from .assertions import require, require_array, require_recovered, require_reproducible, unmodified
from .example import Example, complex_noise
from .problems import Known, estimates_of


def gains_are_finite(scaling: Scaling, example: Example) -> None:
    W, x = _problem(example)
    with unmodified(demixing=W, mixture=x):
        require_array(scaling.mixing(W, x), W.shape, "the array of gains")


def gains_undo_any_scale(scaling: Scaling, example: Example) -> None:
    """The images must not depend on the scale at which separation happened to leave a source."""
    W, x = _problem(replace(example, spread=0, collinear=0))
    gains = np.exp(complex_noise(example.rng(), *W.shape[:2], 1))
    usual, rescaled = _images(scaling, W, x), _images(scaling, W * gains, x)
    require(
        abs(usual - rescaled).max() <= 1e-6 * abs(usual).max(), "the images depend on the scale"
    )


def scaling_reproduces_and_pickles(scaling: Scaling, example: Example) -> None:
    require_reproducible(scaling, lambda part: [part.mixing(*_problem(example))])


def gains_give_the_known_images(scaling: Scaling, example: Example) -> None:
    """From perfect estimates, in another order and at other scales."""
    known, order = Known.of(example, 1e6), np.roll(np.arange(example.n_channels), 1)
    gains = np.exp(complex_noise(example.rng(), example.n_bins, example.n_channels, 1))
    W = gains * np.linalg.inv(known.mixing)[:, order]
    require_recovered(_images(scaling, W, known.mixture), known.images[order], 30, "the images")


def _problem(example: Example) -> tuple[ComplexArray, ComplexArray]:
    estimates = estimates_of(example)
    return estimates.demixing, estimates.mixture


def _images(scaling: Scaling, W: ComplexArray, x: ComplexArray) -> ComplexArray:
    return np.einsum("imn,inc,cij->nmij", scaling.mixing(W, x), W, x)
