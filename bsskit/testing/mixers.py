"""Checks of a mixer."""

from ..core.arrays import RealArray
from ..core.errors import InputError
from ..core.parts import Mix, Mixer
from .assertions import Unsuitable, require, require_array, require_reproducible, unmodified
from .example import Example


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


def every_source_is_heard(mixer: Mixer, example: Example) -> None:
    for n, image in enumerate(_mix(mixer, example.sources(), example).images):
        require(image.any(), f"the image of source {n} is silent")


def _mix(mixer: Mixer, sources: RealArray, example: Example) -> Mix:
    try:
        return mixer.mix(sources, (8000, 16000, 44100)[example.seed % 3], example.rng())
    except InputError as error:  # a mixer may be set up for one number of sources
        raise Unsuitable(str(error)) from error
