"""The interfaces. A part is a frozen dataclass of settings; whatever changes is passed around."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from .arrays import ComplexArray, IndexArray, RealArray, identity_demixing
from .errors import InputError, warn
from .estimates import Estimates
from .grid import USUAL_RATE, Grid, assumed_grid
from .learned import Learned
from .precision import Penalty, Precision


class SourceModel(ABC):
    """A model of the sources' power, which fits the estimates and gives a cost and a precision.

    The whole cost is ``cost(state, estimates) − J Σ log |det W|²``, for J frames and the demixing
    matrices W. The mixture has unit power. A model without parameters needs no `init` or `step`.
    """

    @property
    def descends(self) -> bool:
        """The promise that `step` never raises `cost`, and that `precision` bounds it."""
        return False

    @property
    def coupled(self) -> bool:
        """Whether the precision may have blocks of more than one bin."""
        return False

    @property
    def primed(self) -> bool:
        """Whether `init` fits the estimates, so that a spatial model need not wait for it."""
        return False

    @property
    def whole_grid(self) -> bool:
        """Whether the model needs every bin and consecutive frames, not just the useful ones."""
        return False

    def memory(self, shape: tuple[int, int, int]) -> float:
        """Return roughly how many bytes the model needs, if that can be a lot.

        Args:
            shape: The numbers of sources, bins and frames.
        """
        return 0

    def init(self, estimates: Estimates, rng: np.random.Generator) -> Any:
        """Return the first state: any value, never modified afterwards.

        Args:
            estimates: The current sources, (source, bin, frame), with their filters and their grid.
            rng: The only source of random numbers, so that a seed repeats a run.
        """
        return None

    def step(self, state: Any, estimates: Estimates) -> Any:
        """Return a state that fits the estimates better.

        Args:
            state: What `init` or the last `step` returned.
            estimates: The current sources, (source, bin, frame), with their filters and their grid.
        """
        return state

    def source_order(self, state: Any) -> Sequence[int] | None:
        """Return the sources' indices in the order of the output, if the model tells them apart.

        Args:
            state: What the last `step` returned.
        """
        return None

    @abstractmethod
    def cost(self, state: Any, estimates: Estimates) -> float:
        """Return the negative log-likelihood of the estimates, up to a constant.

        Args:
            state: What `init` or the last `step` returned.
            estimates: The current sources, (source, bin, frame), with their filters and their grid.
        """

    @abstractmethod
    def precision(self, state: Any, estimates: Estimates) -> Precision:
        """Return P such that Σ yᴴ P y, plus a constant, lies above `cost` and touches it here.

        Args:
            state: What `init` or the last `step` returned.
            estimates: The current sources, (source, bin, frame), with their filters and their grid.
        """


class DemixUpdater(ABC):
    """A rule that finds better demixing matrices, given the mixture and a precision."""

    @property
    def descends(self) -> bool:
        """The promise that `step` never raises the bound when each block is one bin."""
        return False

    @property
    def descends_coupled(self) -> bool:
        """The promise that `step` never raises the bound, whatever the blocks."""
        return False

    def respects(self, penalty: Penalty) -> bool:
        """Tell whether `step` takes such a penalty into account.

        Args:
            penalty: The penalty that a precision carries.
        """
        return False

    @abstractmethod
    def step(
        self, demixing: ComplexArray, mixture: ComplexArray, precision: Precision
    ) -> ComplexArray:
        """Improve the demixing, without changing the arguments.

        Args:
            demixing: The current matrices, (bin, source, channel).
            mixture: The mixture's STFT, (channel, bin, frame).
            precision: The source model's weights for (source, bin, frame), which define the bound.

        Returns:
            New matrices (bin, source, channel).
        """


class StatefulUpdater(DemixUpdater):
    """An updater that remembers its steps, or needs to know where it is."""

    def init(self, estimates: Estimates, rng: np.random.Generator) -> Any:
        """Return the first state: any value, never modified afterwards.

        Args:
            estimates: The current sources, (source, bin, frame), with their filters and their grid.
            rng: The only source of random numbers, so that a seed repeats a run.
        """
        return None

    @abstractmethod
    def advance(
        self, state: Any, estimates: Estimates, precision: Precision
    ) -> tuple[ComplexArray, Any]:
        """Take a step. The guard may overrule the matrices.

        Args:
            state: What `init` or the last `advance` returned.
            estimates: The current sources, (source, bin, frame), with their filters and their grid.
            precision: The source model's weights for (source, bin, frame), which define the bound.

        Returns:
            New matrices (bin, source, channel), and the next state.
        """

    def step(
        self, demixing: ComplexArray, mixture: ComplexArray, precision: Precision
    ) -> ComplexArray:
        """Return the matrices (bin, source, channel) of a first `advance` from a fresh state.

        Args:
            demixing: The current matrices, (bin, source, channel).
            mixture: The mixture's STFT, (channel, bin, frame).
            precision: The source model's weights for (source, bin, frame), which define the bound.
        """
        estimates = Estimates(demixing, mixture)
        return self.advance(self.init(estimates, np.random.default_rng(0)), estimates, precision)[0]


class Swapper(ABC):
    """A rule that proposes other orders of the sources in some bins, which no updater would find.

    The loop permutes the filters, and refits them with the model. It keeps a proposal only if the
    cost ends lower than before, and lower than after a refit with no swap. So any swapper descends.
    """

    @property
    def recovery_steps(self) -> int:
        """How many iterations a swap takes first, in which the model's state follows it."""
        return 4

    @property
    def refit_steps(self) -> int:
        """How many iterations are then taken with the swap and without it."""
        return 8

    @abstractmethod
    def orders(
        self, estimates: Estimates, number: int, rng: np.random.Generator
    ) -> Iterable[IndexArray]:
        """Propose swaps after an iteration, or none. Each costs a refit, and the best may be kept.

        Args:
            estimates: The current sources, (source, bin, frame), with their filters and their grid.
            number: The number of the iteration that has just ended, counted from 1.
            rng: The only source of random numbers, so that a seed repeats a run.

        Returns:
            Orders (bin, source). In bin i, source n is to get the estimate ``order[i, n]``.
        """


@dataclass(frozen=True, eq=False)
class Observation:
    """A mixture that has been whitened in each bin, and what else is known of it.

    The classes are the sources and then, if its variance is given, the background.

    Attributes:
        mixture: The whitened STFT, as (channel, bin, frame).
        grid: Which bins and frames those are.
        background: The background's variance (bin, frame), if there is one.
        activity: How likely each source is to sound, as (source, frame), if there is a guide.
    """

    mixture: ComplexArray
    grid: Grid
    background: RealArray | None = None
    activity: RealArray | None = None


class SpatialModel(ABC):
    """A model with a covariance for each source, in place of demixing filters.

    Covariances are (bin, class, channel, channel). A state is any value, never modified afterwards.
    On frames that the model did not learn from, the loop runs again without `step`.
    """

    @property
    def descends(self) -> bool:
        """The promise that `step` never raises `cost`, and that a source model's step does not."""
        return False

    @property
    def takes_a_source_model(self) -> bool:
        """Whether a source model says how the power varies, through `powers` and `weigh`."""
        return False

    @abstractmethod
    def init(self, observation: Observation, covariances: ComplexArray) -> Any:
        """Return the state in which these covariances explain the frames.

        Args:
            observation: The whitened mixture, and what else is known of it.
            covariances: The first ones, as (bin, class, channel, channel).
        """

    @abstractmethod
    def step(self, state: Any) -> Any:
        """Return a state with better covariances.

        Args:
            state: What `init`, `weigh` or `step` last returned.
        """

    @abstractmethod
    def cost(self, state: Any) -> float:
        """Return the negative log-likelihood of the mixture, up to a constant.

        Args:
            state: What `init`, `weigh` or `step` last returned.
        """

    @abstractmethod
    def covariances(self, state: Any) -> ComplexArray:
        """Return the covariances (bin, class, channel, channel), positive definite.

        Args:
            state: What `init`, `weigh` or `step` last returned.
        """

    @abstractmethod
    def variances(self, state: Any) -> RealArray:
        """Return the factors of the covariances for a renderer, as (class, bin, frame).

        Args:
            state: What `init`, `weigh` or `step` last returned.
        """

    def powers(self, state: Any) -> Iterable[RealArray]:
        """Yield powers (source, bin, frame) for the source model to fit, the longest step first.

        The first whose fit lowers the cost is kept. The last must be the posterior mean of
        cᴴ B⁻¹ c / M, for a source's image c on M channels: by EM, that one always does.

        Args:
            state: What `init`, `weigh` or `step` last returned.
        """
        raise InputError(f"{self!r} takes a source model, so it must define powers()")

    def weigh(self, state: Any, weights: RealArray) -> Any:
        """Return the state in which the sources' variances are 1 / weights.

        Args:
            state: What `init`, `weigh` or `step` last returned.
            weights: The source model's precision, (source, bin, frame).
        """
        raise InputError(f"{self!r} takes a source model, so it must define weigh()")


class Start(ABC):
    """A rule that chooses the first demixing matrices."""

    @property
    def model_steps(self) -> int:
        """How many steps the source model takes first, so that it does not undo a good start."""
        return 0

    @property
    def separates(self) -> bool:
        """The promise that its matrices alone separate an easy mixture."""
        return False

    @abstractmethod
    def demixing(
        self, mixture: ComplexArray, frequencies: RealArray, rng: np.random.Generator
    ) -> ComplexArray:
        """Choose the matrices that the loop begins from.

        Args:
            mixture: The mixture's STFT, (channel, bin, frame).
            frequencies: In Hz, as (bin,). They rise, but bins without sound are missing.
            rng: The only source of random numbers, so that a seed repeats a run.

        Returns:
            Invertible matrices (bin, source, channel).
        """


class InformedStart(Start):
    """A start that needs to know where it is."""

    @abstractmethod
    def choose(self, estimates: Estimates, rng: np.random.Generator) -> ComplexArray:
        """Choose the matrices that the loop begins from.

        Args:
            estimates: The mixture (channel, bin, frame), with the identity as its demixing.
            rng: The only source of random numbers, so that a seed repeats a run.

        Returns:
            Invertible matrices (bin, source, channel).
        """

    def demixing(
        self, mixture: ComplexArray, frequencies: RealArray, rng: np.random.Generator
    ) -> ComplexArray:
        """Return the matrices (bin, source, channel) of `choose`, taking channels for microphones.

        Args:
            mixture: The mixture's STFT, (channel, bin, frame).
            frequencies: In Hz, as (bin,).
            rng: The only source of random numbers, so that a seed repeats a run.
        """
        n_channels, n_bins, n_frames = np.shape(mixture)
        rate = round(2 * frequencies[-1]) or USUAL_RATE
        grid = replace(assumed_grid(n_bins, n_frames, rate), frequencies=frequencies)
        estimates = Estimates(identity_demixing(n_bins, n_channels), mixture, grid=grid)
        return self.choose(estimates, rng)


class Scaling(ABC):
    """A rule for the gains that separation leaves open: how each microphone hears each source."""

    @abstractmethod
    def mixing(self, demixing: ComplexArray, mixture: ComplexArray) -> ComplexArray:
        """Find how each channel hears each estimate.

        Args:
            demixing: Square matrices (bin, source, channel).
            mixture: The mixture's STFT, (channel, bin, frame).

        Returns:
            Gains (bin, channel, source).
        """


class Renderer(ABC):
    """A rule that turns what was learned into the sources, a block of frames at a time.

    A block's estimates have every bin. Their mixture is the microphones' own, and their values
    are what the filters alone make of it, at the sources' true scale.
    """

    @property
    def margin(self) -> int:
        """How many more frames a block needs to either side. Their output is dropped."""
        return 0

    @property
    def spatial(self) -> SpatialModel | str | None:
        """The spatial model to run where none was chosen, if the renderer needs covariances."""
        return None

    def count_sources(self, n_estimates: int) -> int:
        """Return how many sources the renderer makes.

        Args:
            n_estimates: The number of estimates that it is given.
        """
        return n_estimates

    def init(self, learned: Learned) -> Any:
        """Return the state before the first block: any value, never modified afterwards.

        Args:
            learned: The filters, and the source model's last state.
        """
        return learned

    def step(self, state: Any, estimates: Estimates) -> Any:
        """Return the state for this block, from that of the block before.

        Args:
            state: What `init` or the last `step` returned.
            estimates: A block of consecutive frames with every bin, (source, bin, frame).
        """
        return state

    @abstractmethod
    def sources(self, state: Any, estimates: Estimates) -> ComplexArray:
        """Return (source, bin, frame), as the reference microphone hears them.

        Args:
            state: What `step` returned for this block.
            estimates: A block of consecutive frames with every bin, (source, bin, frame).
        """

    def images(self, state: Any, estimates: Estimates) -> ComplexArray:
        """Return (source, microphone, bin, frame): by default, `sources` times their mixing.

        Args:
            state: What `step` returned for this block.
            estimates: A block of consecutive frames with every bin, (source, bin, frame).
        """
        sources = self.sources(state, estimates)
        if len(sources) != estimates.shape[0]:
            raise InputError(f"{self!r} gives no images: its sources are not the estimates")
        return estimates.mixing.T[..., None] * sources[:, None]


class Samples(Protocol):
    """A recording (channel, sample), of which ``[:, a:b]`` reads only that much."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of channels and samples."""

    def __getitem__(self, index: Any, /) -> RealArray: ...


class Diarizer(ABC):
    """A detector of who speaks when, whose turns guide the separation.

    Attributes:
        anonymous: Whether its names only tell the talkers apart. The tracks are then ordered and
            named as with no guide. Its turns are trusted: none is corrected, and sound outside them
            is taken for no speech.
    """

    anonymous: ClassVar[bool] = False

    @abstractmethod
    def turns(
        self, mixture: Samples, rate: int, n_sources: int | None, rng: np.random.Generator
    ) -> Iterable[tuple[str, float, float]]:
        """Find who speaks when.

        Args:
            mixture: The usable channels (channel, sample), aligned; quickest to read in order.
            rate: The sample rate in Hz.
            n_sources: The number of names to give, or None if it is to be found.
            rng: The only source of random numbers, so that a seed repeats a run.

        Returns:
            Turns (name, start, end) in seconds. They may overlap.
        """

    def warn(self, doubt: str) -> None:
        """Tell the user something, with the recording's other warnings.

        Args:
            doubt: The text of the warning.
        """
        warn(doubt)


@dataclass(frozen=True, eq=False)
class Mix:
    """A simulated recording, with the truth about it.

    Attributes:
        mixture: What the microphones hear, as (channel, sample).
        images: Each source's share, as (source, channel, sample); with the noise, they add up.
        noise: The noise (channel, sample), if `mix` has added any.
    """

    mixture: RealArray
    images: RealArray
    noise: RealArray | None = None


class Mixer(ABC):
    """A simulation that turns dry sources into what the microphones hear."""

    @abstractmethod
    def mix(self, sources: RealArray, rate: int, rng: np.random.Generator) -> Mix:
        """Simulate what the microphones hear.

        Args:
            sources: Dry samples (source, sample).
            rate: Their rate in Hz.
            rng: The only source of random numbers, so that a seed repeats a run.

        Returns:
            A recording of the same length, and each source's share of it.
        """


Part = (
    SourceModel
    | DemixUpdater
    | Swapper
    | SpatialModel
    | Start
    | Scaling
    | Renderer
    | Diarizer
    | Mixer
)


def guarantees_descent(model: SourceModel, updater: DemixUpdater) -> bool:
    """Tell whether the promises of the two parts add up to a cost that never rises."""
    return model.descends and (updater.descends_coupled or (updater.descends and not model.coupled))
