"""What is learned of sources that are told apart by their covariances."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import ComplexArray, IndexArray, RealArray
from ..core.errors import InputError
from ..core.estimates import Estimates
from ..core.grid import Grid, subgrid
from ..core.learned import Learned
from ..core.parts import Renderer, SourceModel
from .background import Background
from .clustering import LOCAL_STEPS, classify
from .matrices import inverse_forms, pack
from .points import Points


@dataclass(frozen=True, eq=False)
class Classes:
    """One for each source, and a last one for the background, if that is modelled."""

    bins: IndexArray  # those that were learned from
    from_microphones: ComplexArray  # (bin, component, microphone)
    to_microphones: ComplexArray  # (bin, microphone, component)
    covariances: ComplexArray  # (bin, class, component, component)
    powers: RealArray  # (class, bin): the mean variance
    background: Background | None = None
    bases: RealArray | None = None  # (source, bin, basis): spectra that add up to the variance

    @property
    def n_sources(self) -> int:
        return len(self.powers) - (self.background is not None)

    def posteriors(self, points: Points) -> RealArray:
        return classify(points, inverse_forms(pack(self.covariances)))

    def points(self, mixture: ComplexArray, grid: Grid) -> Points:
        """Of a spectrogram with all bins and microphones."""
        values = Estimates(self.from_microphones, mixture[:, self.bins]).values
        points = Points.of(values, subgrid(grid, self.bins))
        return self.background.added_to(points) if self.background else points


@dataclass(frozen=True, eq=False)
class Block:
    """The state of a `ClassRenderer`."""

    classes: Classes
    microphones: IndexArray  # at which each source is heard
    weights: RealArray | None = None  # (source, bin, frame)
    values: ComplexArray | None = None  # (component, bin, frame)


class ClassRenderer(Renderer):
    """Gives source n the part weights_n · F_n values of each point, by the `cluster` stage."""

    @property
    def margin(self) -> int:
        return LOCAL_STEPS + 1

    def refine(
        self, classes: Classes, points: Points, shares: RealArray, rng: np.random.Generator
    ) -> Classes:
        """Learn more than the clustering has."""
        return classes

    @abstractmethod
    def split(self, classes: Classes, points: Points) -> tuple[RealArray, ComplexArray]:
        """Return the weights and the values."""

    @abstractmethod
    def filters(self, classes: Classes) -> ComplexArray:
        """Return F: (bin, source, microphone, component)."""

    def init(self, learned: Learned) -> Block:
        if learned._classes is None:
            raise InputError(
                f"the renderer {self!r} needs covariances, which saved filters do not hold: "
                "go on from them with start=filters (--start FILE) instead"
            )
        return Block(learned._classes, learned._microphones)

    def step(self, state: Block, estimates: Estimates) -> Block:
        points = state.classes.points(estimates.mixture, estimates.grid)
        return Block(state.classes, state.microphones, *self.split(state.classes, points))

    def sources(self, state: Block, estimates: Estimates) -> ComplexArray:
        filters = self.filters(state.classes)
        rows = filters[:, np.arange(filters.shape[1]), state.microphones]
        return _filled_in(estimates.values.copy(), state, rows)

    def images(self, state: Block, estimates: Estimates) -> ComplexArray:
        filters = self.filters(state.classes)
        images = estimates.mixing.T[..., None] * estimates.values[:, None]
        for m in range(images.shape[1]):
            _filled_in(images[:, m], state, filters[:, :, m])
        return images


class ClassModel(SourceModel):
    """A source model whose estimates are only decorrelated: each holds some of every source."""

    @abstractmethod
    def for_sources(self, n_sources: int) -> "ClassModel":
        """Return the model for so many sources."""

    @abstractmethod
    def classes(self, state: Any, estimates: Estimates) -> Classes:
        """Restate what has been learned."""


def _filled_in(linear: ComplexArray, block: Block, rows: ComplexArray) -> ComplexArray:
    """The bins that were not learned from stay as the filters share them out."""
    assert block.weights is not None
    assert block.values is not None
    linear[:, block.classes.bins] = block.weights * Estimates(rows, block.values).values
    return linear
