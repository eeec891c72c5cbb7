"""The interfaces. A part is a frozen dataclass of settings; whatever changes is passed around."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import ComplexArray, RealArray
from .estimates import Estimates
from .precision import Precision


class SourceModel(ABC):
    """Fits itself to the current estimates, and gives its cost and its precision.

    The whole cost is ``cost(state, estimates) − J Σ log |det W|²``. The mixture has unit power.
    A model without parameters needs neither `init` nor `step`.
    """

    @property
    def descends(self) -> bool:
        """The promise that `step` never raises `cost`, and that `precision` bounds it."""
        return False

    @property
    def coupled(self) -> bool:
        """Whether the precision may have blocks of more than one bin."""
        return False

    def memory(self, shape: tuple[int, int, int]) -> float:
        """Roughly how many bytes the model needs for (source, bin, frame), if that can be a lot."""
        return 0

    def init(self, estimates: Estimates, rng: np.random.Generator) -> Any:
        """Return the first state: any value, never modified afterwards."""
        return None

    def step(self, state: Any, estimates: Estimates) -> Any:
        """Return a state that fits the estimates better."""
        return state

    @abstractmethod
    def cost(self, state: Any, estimates: Estimates) -> float:
        """Return the negative log-likelihood of the estimates, up to a constant."""

    @abstractmethod
    def precision(self, state: Any, estimates: Estimates) -> Precision:
        """Return P such that Σ yᴴ P y, plus a constant, lies above `cost` and touches it here."""


class DemixUpdater(ABC):
    """Finds better demixing matrices, given the mixture and a precision."""

    @property
    def descends(self) -> bool:
        """The promise that `step` never raises the bound when each block is one bin."""
        return False

    @property
    def descends_coupled(self) -> bool:
        """The promise that `step` never raises the bound, whatever the blocks."""
        return False

    @abstractmethod
    def step(
        self, demixing: ComplexArray, mixture: ComplexArray, precision: Precision
    ) -> ComplexArray:
        """Return new matrices (bin, source, channel) for a mixture (channel, bin, frame)."""


class Start(ABC):
    """Chooses the first demixing matrices."""

    @property
    def model_steps(self) -> int:
        """How many steps the source model takes first, so that it does not undo a good start."""
        return 0

    @abstractmethod
    def demixing(
        self, mixture: ComplexArray, frequencies: RealArray, rng: np.random.Generator
    ) -> ComplexArray:
        """Return invertible matrices (bin, source, channel) for a mixture (channel, bin, frame).

        ``frequencies`` are the bins' in Hz. They rise, but bins without sound are missing.
        """


class Scaling(ABC):
    """Finds the gains that separation leaves open: how each microphone hears each estimate."""

    @abstractmethod
    def mixing(self, demixing: ComplexArray, mixture: ComplexArray) -> ComplexArray:
        """Return gains (bin, channel, source), for square demixing matrices."""


@dataclass(frozen=True, eq=False)
class Mix:
    """A mixture (channel, sample) and the images (source, channel, sample) that sum to it."""

    mixture: RealArray
    images: RealArray


class Mixer(ABC):
    """Turns dry sources into what the microphones hear."""

    @abstractmethod
    def mix(self, sources: RealArray, rate: int, rng: np.random.Generator) -> Mix:
        """Mix sources (source, sample) into a recording of the same length."""


Part = SourceModel | DemixUpdater | Start | Scaling | Mixer


def guarantees_descent(model: SourceModel, updater: DemixUpdater) -> bool:
    """Whether the promises of the two parts add up to a cost that never rises."""
    return model.descends and (updater.descends_coupled or (updater.descends and not model.coupled))
