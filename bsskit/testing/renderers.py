"""Checks of a renderer."""

from ..core.estimates import Estimates, ScaledEstimates
from ..core.learned import Fitted, Learned
from ..core.parts import Renderer
from ..models.nmf import NMF
from .assertions import require_array, require_reproducible, unmodified
from .example import Example


def output_is_finite(renderer: Renderer, example: Example) -> None:
    learned, block = _problem(example)
    with unmodified(mixture=block.mixture, estimates=block.values, filters=learned.demixing):
        sources = renderer.sources(renderer.step(renderer.init(learned), block), block)
    shape = renderer.count_sources(block.shape[0]), *block.shape[1:]
    require_array(sources, shape, "the array of sources")


def reproduces_and_pickles(renderer: Renderer, example: Example) -> None:
    learned, block = _problem(example)
    require_reproducible(
        renderer, lambda part: [part.sources(part.step(part.init(learned), block), block)]
    )


def _problem(example: Example) -> tuple[Learned, Estimates]:
    seen, model = Estimates(example.demixing(), example.mixture()), NMF()
    fitted = Fitted(model, model.init(seen, example.rng()), seen)
    learned = Learned(seen.demixing, seen.mixing, 0, fitted)
    return learned, ScaledEstimates(seen.demixing, seen.mixing, seen.mixture, seen.grid, 0)
