"""Checks of starts, scalings and mixers."""

from dataclasses import replace

import numpy as np
from hypothesis import reject

from ..core.arrays import ComplexArray, RealArray
from ..core.errors import InputError
from ..core.parts import Mix, Mixer, Scaling, Start
from .assertions import require, require_array, require_demixing, require_reproducible, unmodified
from .example import Example, complex_noise


def start_is_finite_and_invertible(start: Start, example: Example) -> None:
    x, frequencies = example.mixture(), _frequencies(example)
    with unmodified(mixture=x, frequencies=frequencies):
        require_demixing(start.demixing(x, frequencies, example.rng()), example.demixing().shape)


def start_reproduces_and_pickles(start: Start, example: Example) -> None:
    x, frequencies = example.mixture(), _frequencies(example)
    require_reproducible(start, lambda part: [part.demixing(x, frequencies, example.rng())])


def _frequencies(example: Example) -> RealArray:
    return np.linspace(0, 8000, example.n_bins)


def gains_are_finite(scaling: Scaling, example: Example) -> None:
    W, x = example.demixing(), example.mixture()
    with unmodified(demixing=W, mixture=x):
        require_array(scaling.mixing(W, x), W.shape, "the array of gains")


def gains_undo_any_scale(scaling: Scaling, example: Example) -> None:
    """The images must not depend on the scale at which separation happened to leave a source."""
    example = replace(example, spread=0, collinear=0)
    W, x = example.demixing(), example.mixture()

    def images(demixing: ComplexArray) -> ComplexArray:
        return np.einsum("imn,inc,cij->nmij", scaling.mixing(demixing, x), demixing, x)

    usual, rescaled = images(W), images(W * complex_noise(example.rng(), *W.shape[:2], 1))
    require(
        abs(usual - rescaled).max() <= 1e-6 * abs(usual).max(), "the images depend on the scale"
    )


def scaling_reproduces_and_pickles(scaling: Scaling, example: Example) -> None:
    require_reproducible(scaling, lambda part: [part.mixing(example.demixing(), example.mixture())])


def images_sum_to_the_mixture(mixer: Mixer, example: Example) -> None:
    sources = example.sources()
    with unmodified(sources=sources):
        mixed = _mix(mixer, sources, example)
    require(isinstance(mixed, Mix), "mix() must return a bsskit.Mix")
    shape = len(mixed.mixture), sources.shape[1]
    require_array(mixed.mixture, shape, "the mixture")
    require_array(mixed.images, (len(sources), *shape), "the array of images")
    error = abs(mixed.images.sum(axis=0) - mixed.mixture).max()
    require(error <= 1e-9 * abs(mixed.images).max(), f"they differ by up to {error:.3g}")


def mixer_reproduces_and_pickles(mixer: Mixer, example: Example) -> None:
    require_reproducible(mixer, lambda part: [_mix(part, example.sources(), example).images])


def _mix(mixer: Mixer, sources: RealArray, example: Example) -> Mix:
    try:
        return mixer.mix(sources, (8000, 16000, 44100)[example.seed % 3], example.rng())
    except InputError:  # a mixer may be set up for one number of sources
        reject()
