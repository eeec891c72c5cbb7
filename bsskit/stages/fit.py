"""The stages from `dereverb` to `review`, in a row."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Literal

import numpy as np

from ..audio.taps import Taps
from ..core.arrays import IndexArray, RealArray, identity_demixing
from ..core.errors import InputError, Warn
from ..core.grid import Grid
from ..core.learned import Learned
from ..core.parts import Renderer, Scaling
from ..spatial.classes import ClassModel, ClassRenderer
from ._joint import Joint
from ._reach import Reach
from .cluster import MOST_COMPONENTS, Clusterer, with_classes
from .dereverb import Prediction, first_taps, review_taps, wpe
from .learn import Learner, Solution
from .reduce import Reduced, live_microphone, reduce
from .restore import restore
from .review import review_background, review_microphones, review_movement, review_outputs
from .survey import Survey, Tally, count_sources
from .transform import Spectra
from .write import loudest_first

_SETTLED = 20  # iterations


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A Separator's settings, as the stages take them."""

    learner: Learner
    scaling: Scaling
    renderer: Renderer
    n_sources: int | Literal["auto"] | Tally | None
    microphone: int | None  # by default, the first that was chosen
    own: bool  # hear each source at its own microphone
    keep_order: bool
    max_frames: int | None
    denoise: bool
    dereverb: Literal["joint", "first", "only"] | None
    reach: Reach
    earlier_taps: Taps | None
    may_move: bool
    piece_seconds: float | None = None  # if the filters are to follow the sources

    def tally(self, survey: Survey) -> Tally:
        if isinstance(self.n_sources, Tally):
            return self.n_sources
        if self.dereverb == "only":
            count = survey.spectra.n_channels
            return Tally(count, np.empty(0, np.int64), count)
        tally = count_sources(self.n_sources, survey, may_move=self.may_move)
        if not isinstance(self.renderer, ClassRenderer):
            tally.require_a_channel_each()
        return tally


@dataclass(frozen=True, eq=False)
class Fit:
    """What has been learned of some spectra."""

    recipe: Recipe
    spectra: Spectra  # less what the taps predict
    taps: Taps | None
    learned: Learned
    grid: Grid  # that was learned from
    n_frames: int  # that were chosen for that
    costs: tuple[float, ...]
    guard_share: float = 0.0

    @property
    def state(self) -> object:
        return self.learned._fitted and self.learned.state

    @property
    def has_filters(self) -> bool:
        """Whether the loop has an estimate for each source."""
        learned = self.learned
        are_enough = learned.estimates.shape[0] == learned.demixing.shape[1]
        return are_enough and not isinstance(learned.model, ClassModel)

    @property
    def share_of_frames(self) -> float:
        return 1.0 if self.recipe.piece_seconds else self.n_frames / len(self.spectra.grid.frames)

    def order(self, energies: RealArray) -> IndexArray:
        """That of the microphones or the model, if any; else loudest first, or as it is."""
        learned = self.learned
        if not learned._fitted:
            return np.arange(len(energies))
        model, count = learned.model, len(energies) - len(learned._passed)
        if learned._classes and self.recipe.own:
            own = [*learned._microphones, *learned._passed]
            if len(set(own)) == len(own):
                return np.argsort(own)
        if learned._classes or (order := model.source_order(learned.state)) is None:
            order = range(count) if self.recipe.keep_order else loudest_first(energies[:count])
        elif not np.array_equal(np.sort(order), range(count)):
            raise InputError(f"{model!r} must give an order of {count} sources, not {order}")
        return np.array([*order, *range(count, len(energies))], np.int64)


# It is told an iteration's number, the costs so far, and how to finish there.
Watcher = Callable[[int, tuple[float, ...], Callable[[], Fit]], None]


def fit(
    recipe: Recipe,
    spectra: Spectra,
    survey: Survey,
    warn: Warn | None,
    watch: Watcher | None = None,
) -> Fit:
    """With nobody to warn, nothing is reviewed."""
    is_reviewed, warn = warn is not None, warn or (lambda _: None)
    if recipe.dereverb == "only":
        return _taps_alone(recipe, spectra, warn, watch)
    learner, inspection, tally, taps = recipe.learner, survey.inspection, recipe.tally(survey), None
    wanted = inspection.indices[0] if recipe.microphone is None else recipe.microphone
    microphone = live_microphone(wanted, inspection, warn)
    n_estimates = min(tally.n_sources, tally.n_channels)
    if isinstance(learner.model, ClassModel):
        learner = replace(learner, model=learner.model.for_sources(tally.n_sources))
        n_estimates = min(max(tally.n_sources, MOST_COMPONENTS), tally.n_channels)
    whole_grid, clusterer = bool(learner.model.whole_grid), None
    if isinstance(recipe.renderer, ClassRenderer):
        clusterer = Clusterer(
            recipe.renderer, tally.n_sources, recipe.denoise, survey, learner.seed
        )

    unbroken = whole_grid or recipe.dereverb == "joint"
    if clusterer and not unbroken:
        chosen = clusterer.choose(spectra, recipe.max_frames)
    else:
        chosen = spectra.choose(recipe.max_frames, unbroken=unbroken)
    n_rows = max(spectra.n_channels, 2 * tally.n_sources if clusterer else 0)
    learner.check_size(n_rows, len(spectra.grid.bins), len(chosen))

    if recipe.dereverb == "first":
        taps = first_taps(spectra, inspection, recipe.reach, warn)
        spectra = spectra.dereverberated(taps)
    reduced = reduce(
        spectra.excerpt(chosen), inspection, n_estimates, microphone, whole_grid=whole_grid
    )
    joint = None
    if recipe.dereverb == "joint":
        joint = Joint.of(spectra, reduced, recipe.reach, recipe.earlier_taps)
    if not learner.descends:
        warn(learner.why_it_may_rise())

    def is_settled(solution: Solution) -> bool:
        return learner.start.separates or solution.n_done >= _SETTLED

    def finish(solution: Solution, *, review: bool = False) -> Fit:
        its_taps, dry, problem = joint.outcome(solution) if joint else (taps, spectra, reduced)
        learned = restore(solution, problem, recipe.scaling, inspection, own=recipe.own)
        if clusterer:
            classes = clusterer.classes(learned, problem, dry, separated=is_settled(solution))
            learned = with_classes(learned, classes, inspection, own=recipe.own)
        learned = replace(learned, _passed=tuple(tally.passed.tolist()))
        if review and joint:
            review_taps(float(np.mean(abs(problem.usable.mixture) ** 2)), warn)
        if review and recipe.denoise:
            review_background(learned, problem, warn)
        # A spectrogram, or a few steps from the identity, is an experiment rather than a result.
        if review and spectra.framing and is_settled(solution):
            _review_sources(recipe, learned, problem, solution, survey, warn)
        grid = learned.estimates.grid
        return Fit(
            recipe, dry, its_taps, learned, grid, len(chosen), solution.costs, solution.guard_share
        )

    def call_back(solution: Solution) -> None:
        assert watch
        watch(solution.n_done, solution.costs, partial(finish, solution))

    stepper = joint.stepper() if joint else None
    return finish(learner.learn(reduced, stepper, call_back if watch else None), review=is_reviewed)


def _review_sources(
    recipe: Recipe,
    learned: Learned,
    reduced: Reduced,
    solution: Solution,
    survey: Survey,
    warn: Warn,
) -> None:
    is_thorough, is_moving = recipe.learner.start.separates, bool(recipe.piece_seconds)
    if is_thorough and not is_moving and learned.demixing.shape[1] == solution.demixing.shape[1]:
        is_moving = review_movement(learned, reduced, survey, warn)
    if not recipe.own:
        review_microphones(learned, reduced, survey.inspection, warn)
    is_counted = recipe.n_sources is not None
    if not isinstance(learned.model, ClassModel) and not (learned._classes and is_counted):
        review_outputs(
            reduced.estimates.with_demixing(solution.demixing),
            warn,
            is_counted=is_counted,
            is_thorough=is_thorough and not is_moving,
        )


def _taps_alone(recipe: Recipe, spectra: Spectra, warn: Warn, watch: Watcher | None) -> Fit:
    """Each output is its own channel."""
    same = identity_demixing(len(spectra.grid.bins), spectra.n_channels)
    costs: tuple[float, ...] = ()

    def finish(prediction: Prediction, costs: tuple[float, ...]) -> Fit:
        taps, dry, grid = prediction.taps, prediction.spectra, prediction.grid
        return Fit(recipe, dry, taps, Learned(same, same, 0), grid, len(grid.frames), costs)

    steps = islice(wpe(spectra, recipe.reach, recipe.max_frames), recipe.learner.n_iter + 1)
    with suppress(StopIteration):
        for number, prediction in enumerate(steps):
            costs += (prediction.cost,) * recipe.learner.track_cost
            if watch and number:
                watch(number, costs, partial(finish, prediction, costs))
    review_taps(prediction.share_left, warn)
    return finish(prediction, costs)
