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
from ..spatial.classes import ClassModel, ClassRenderer
from ._joint import Joint
from ._recipe import Recipe
from .cluster import MOST_COMPONENTS, Clusterer, with_classes
from .dereverb import Prediction, first_taps, review_taps, wpe
from .learn import Learner, Solution
from .reduce import live_microphone, reduce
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
    learner, n_estimates = _learner_for(recipe.learner, tally)
    clusterer = None
    if isinstance(recipe.renderer, ClassRenderer):
        clusterer = Clusterer(
            recipe.renderer, tally.n_sources, recipe.denoise, survey, learner.seed
        )
    chosen = _frames_to_learn_from(recipe, learner, spectra, clusterer)

    taps, joint, whole_grid = None, None, bool(learner.model.whole_grid)
    if recipe.dereverb == "first":
        taps = first_taps(spectra, inspection, recipe.reach, warn)
        spectra = spectra.dereverberated(taps)
    reduced = reduce(
        spectra.excerpt(chosen), inspection, n_estimates, microphone, whole_grid=whole_grid
    )
    if recipe.dereverb == "joint":
        joint = Joint.of(spectra, reduced, recipe.reach, recipe.earlier_taps)
    if not learner.descends:
        warn(learner.why_it_may_rise())

    def finish(solution: Solution, *, reviewed: bool = False) -> Fit:
        """The stages after `learn`, which a callback may ask for at any iteration."""
        its_taps, dry, problem = joint.outcome(solution) if joint else (taps, spectra, reduced)
        learned = restore(solution, problem, recipe.scaling, inspection, own=recipe.own)
        if clusterer:
            classes = clusterer.classes(learned, problem, dry, separated=learner.settles(solution))
            learned = with_classes(learned, classes, inspection, own=recipe.own)
        learned = replace(learned, _passed=tuple(tally.passed.tolist()))
        if reviewed:
            review(recipe, learned, problem, solution, survey, warn)
        grid = learned.estimates.grid
        return Fit(
            recipe, dry, its_taps, learned, grid, len(chosen), solution.costs, solution.guard_share
        )

    def call_back(solution: Solution) -> None:
        assert watch
        watch(solution.n_done, solution.costs, partial(finish, solution))

    stepper = joint.stepper() if joint else None
    return finish(learner.learn(reduced, stepper, call_back if watch else None), reviewed=reviewed)


def _learner_for(learner: Learner, tally: Tally) -> tuple[Learner, int]:
    """Also return the number of estimates. A model of classes is told that of the sources."""
    if not isinstance(learner.model, ClassModel):
        return learner, min(tally.n_sources, tally.n_channels)
    told = replace(learner, model=learner.model.for_sources(tally.n_sources))
    return told, min(max(tally.n_sources, MOST_COMPONENTS), tally.n_channels)


def _frames_to_learn_from(
    recipe: Recipe, learner: Learner, spectra: Spectra, clusterer: Clusterer | None
) -> IndexArray:
    """Refuse more than the memory allows."""
    unbroken = bool(learner.model.whole_grid) or recipe.dereverb == "joint"
    if clusterer and not unbroken:
        chosen = clusterer.choose(spectra, recipe.max_frames)
    else:
        chosen = spectra.choose(recipe.max_frames, unbroken=unbroken)
    n_rows = max(spectra.n_channels, 2 * clusterer.n_sources if clusterer else 0)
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
