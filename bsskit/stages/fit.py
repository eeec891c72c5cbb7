"""The stages from `dereverb` to `review`, in a row."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from ..audio.taps import Taps
from ..core.arrays import IndexArray, RealArray, identity_demixing
from ..core.errors import InputError, Warn
from ..core.grid import Grid
from ..core.learned import Learned
from ..core.observation import Observation
from ..registry.catalogue import describe
from ..spatial.classes import ClassModel
from ._joint import Joint
from ._recipe import Recipe
from .begin import MOST_COMPONENTS, begin, frames_for_all
from .dereverb import Prediction, first_taps, review_taps, wpe
from .learn import Learner, Solution
from .place import Placement, as_learned
from .reduce import Reduced, live_microphone, reduce
from .restore import restore
from .review import review
from .survey import Survey, Tally
from .transform import Spectra
from .write import loudest_first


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
        """Whether demixing filters could tell the sources apart."""
        learned = self.learned
        are_enough = learned.demixing.shape[1] <= np.count_nonzero(
            learned.demixing.any(axis=(0, 1))
        )
        return bool(are_enough) and not isinstance(self.recipe.learner.model, ClassModel)

    @property
    def share_of_frames(self) -> float:
        placement = self.learned._placement
        is_in_blocks = self.recipe.piece_seconds or (placement and placement.guide)
        return 1.0 if is_in_blocks else self.n_frames / len(self.spectra.grid.frames)

    def order(self, energies: RealArray) -> IndexArray:
        """That of the microphones or the model, if any; else loudest first, or as it is."""
        learned = self.learned
        if not learned._fitted or (learned._placement and learned._placement.guide):
            return np.arange(len(energies))
        model, count = learned.model, len(energies) - len(learned._passed)
        if learned._placement and self.recipe.own:
            own = [*learned._microphones, *learned._passed]
            if len(set(own)) == len(own):
                return np.argsort(own)
        is_another_run = learned._placement and self.recipe.tells_of_filters
        if is_another_run or (order := model.source_order(learned.state)) is None:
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
    warn: Warn,
    watch: Watcher | None = None,
    *,
    reviewed: bool = True,
) -> Fit:
    if recipe.dereverb == "only":
        return _taps_alone(recipe, spectra, warn, watch)
    inspection, tally = survey.inspection, recipe.tally(survey)
    wanted = inspection.indices[0] if recipe.microphone is None else recipe.microphone
    microphone = live_microphone(wanted, inspection, warn)
    recipe = _for_the_count(recipe, tally, warn)
    learner, n_estimates = _learner_for(recipe.learner, tally)
    whole_grid = bool(
        learner.model.whole_grid or (recipe.placer and recipe.placer.model.whole_grid)
    )
    chosen = _frames_to_learn_from(recipe, spectra, survey, tally.n_sources, whole_grid)

    taps, joint = None, None
    if recipe.dereverb == "first":
        taps = first_taps(spectra, inspection, recipe.reach, warn)
        spectra = spectra.dereverberated(taps)
    reduced = reduce(
        spectra.excerpt(chosen), inspection, n_estimates, microphone, whole_grid=whole_grid
    )
    if recipe.dereverb == "joint":
        joint = Joint.of(spectra, reduced, recipe.reach, recipe.earlier_taps)
    if reason := recipe.why_the_cost_may_rise():
        warn(reason)

    def finished(
        learned: Learned,
        its_taps: Taps | None,
        dry: Spectra,
        costs: tuple[float, ...],
        share: float = 0.0,
    ) -> Fit:
        learned = replace(learned, _passed=tuple(tally.passed.tolist()))
        return Fit(
            recipe, dry, its_taps, learned, learned.estimates.grid, len(chosen), costs, share
        )

    def begun(
        problem: Reduced, dry: Spectra, filters: Callable[[], Learned]
    ) -> tuple[Placement, Observation]:
        grid = problem.estimates.grid
        placement, observation = begin(
            recipe, tally.n_sources, problem.usable, grid, dry, survey, microphone, filters
        )
        return replace(placement, is_whole=len(chosen) == len(dry.grid.frames)), observation

    def after_filters(solution: Solution, *, reviewed: bool = False) -> Fit:
        """The stages after `learn`, which a callback may ask for at any iteration."""
        its_taps, dry, problem = joint.outcome(solution) if joint else (taps, spectra, reduced)
        learned = filters = restore(solution, problem, recipe.scaling, inspection, own=recipe.own)
        if recipe.placer:
            placement, observation = begun(problem, dry, lambda: filters)
            placement = placement.learned(observation)
            learned = as_learned(placement, solution.fitted, inspection, own=recipe.own)
        if reviewed:
            review(recipe, learned, problem, solution, survey, warn)
        return finished(learned, its_taps, dry, solution.costs, solution.guard_share)

    def after_placing(placement: Placement) -> Fit:
        assert placement.run
        learned = as_learned(placement, placement.fitted, inspection, own=recipe.own)
        return finished(learned, taps, spectra, placement.run.costs)

    if recipe.tells_of_filters:

        def call_back(solution: Solution) -> None:
            assert watch
            watch(solution.n_done, solution.costs, partial(after_filters, solution))

        stepper = joint.stepper() if joint else None
        solution = learner.learn(reduced, stepper, call_back if watch else None)
        return after_filters(solution, reviewed=reviewed)

    solutions = []

    def filters() -> Learned:
        solutions.append(learner.learn(reduced, None, None))
        return restore(solutions[0], reduced, recipe.scaling, inspection, own=False)

    def tell(placement: Placement) -> None:
        assert watch
        assert placement.run
        watch(placement.run.n_done, placement.run.costs, partial(after_placing, placement))

    placement, observation = begun(reduced, spectra, filters)
    fitted = after_placing(placement.learned(observation, tell if watch else None))
    if reviewed:
        review(recipe, fitted.learned, reduced, next(iter(solutions), None), survey, warn)
    return fitted


def _for_the_count(recipe: Recipe, tally: Tally, warn: Warn) -> Recipe:
    """Filters give no beginning for more sources than microphones."""
    is_crowd = tally.n_sources > tally.n_channels and not isinstance(
        recipe.learner.model, ClassModel
    )
    if not (is_crowd and recipe.begins_from_filters):
        return recipe
    crowd = f"{tally.n_sources} sources on {tally.n_channels} microphones"
    if not recipe.tells_of_filters:
        raise InputError(
            f"the start {describe(recipe.learner.start)} cannot separate {crowd}: leave it out"
        )
    warn(
        f"demixing filters cannot separate {crowd}, so the model, the updater and the start have "
        'no bearing on the sources: let the model drive spatial="local-gaussian" (--spatial)'
    )
    return replace(recipe, begins_from_filters=False)


def _learner_for(learner: Learner, tally: Tally) -> tuple[Learner, int]:
    """Also return the number of estimates. A model of classes is told that of the sources."""
    if not isinstance(learner.model, ClassModel):
        return learner, min(tally.n_sources, tally.n_channels)
    told = replace(learner, model=learner.model.for_sources(tally.n_sources))
    return told, min(max(tally.n_sources, MOST_COMPONENTS), tally.n_channels)


def _frames_to_learn_from(
    recipe: Recipe, spectra: Spectra, survey: Survey, n_sources: int, whole_grid: bool
) -> IndexArray:
    """Refuse more than the memory allows."""
    unbroken, learner = whole_grid or recipe.dereverb == "joint", recipe.learner
    if recipe.placer and not unbroken:
        activities = partial(survey.activities, n_sources)
        chosen = frames_for_all(spectra, recipe.max_frames, activities)
    else:
        chosen = spectra.choose(recipe.max_frames, unbroken=unbroken)
    n_rows = max(spectra.n_channels, 2 * n_sources if recipe.placer else 0)
    learner.check_size(n_rows, len(spectra.grid.bins), len(chosen))
    return chosen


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
