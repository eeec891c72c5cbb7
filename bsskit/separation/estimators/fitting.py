"""Learn: the one loop on a problem, with demixing filters, a spatial model, or both in turn."""

from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import islice

from ...core.arrays import identity_demixing
from ...core.learned import Learned
from ...preprocess.dereverb.wpe import Prediction, review_taps, wpe
from ...preprocess.spectrogram import Spectra
from .config import Recipe
from .demixing import Solution
from .fit import Evidence, Fit, Watcher
from .initialization import begin
from .joint_taps import Joint
from .leakage import without_leakage
from .own_microphones import at_own_microphones
from .problem import Problem
from .restore import restore
from .spatial import Placement, as_learned


def learn(problem: Problem, watch: Watcher | None = None) -> Fit:
    by = _by_filters if problem.recipe.tells_of_filters else _by_covariances
    return by(problem, watch)


def _by_filters(problem: Problem, watch: Watcher | None) -> Fit:
    joint = Joint.of(problem) if problem.recipe.dereverb == "joint" else None

    def finish(solution: Solution) -> Fit:
        left = joint.outcome(solution) if joint else problem
        learned = filters = _restored(left, solution, own=problem.recipe.own)
        if problem.recipe.placer:
            placement, observation = begin(left, lambda: filters)
            learned = as_learned(placement.learned(observation), solution.fitted, left)
        return _as_fit(left, learned, solution.costs, solution)

    def tell(solution: Solution) -> None:
        assert watch
        watch(solution.n_done, solution.costs, partial(finish, solution))

    taps = joint.stepper() if joint else None
    return finish(problem.learner.learn(problem.reduced, taps, tell if watch else None))


def _by_covariances(problem: Problem, watch: Watcher | None) -> Fit:
    """Filters are learned only if the spatial model is to begin from them."""
    solution = cache(lambda: problem.learner.learn(problem.reduced, None, None))

    def finish(placement: Placement) -> Fit:
        assert placement.run
        learned = as_learned(placement, placement.fitted, problem)
        first = solution() if solution.cache_info().currsize else None
        return _as_fit(problem, learned, placement.run.costs, first)

    def tell(placement: Placement) -> None:
        assert watch
        assert placement.run
        watch(placement.run.n_done, placement.run.costs, partial(finish, placement))

    placement, observation = begin(problem, lambda: _restored(problem, solution(), own=False))
    return finish(placement.learned(observation, tell if watch else None))


def _restored(problem: Problem, solution: Solution, *, own: bool) -> Learned:
    recipe, reduced, inspection = problem.recipe, problem.reduced, problem.survey.inspection
    learned = restore(solution, reduced, recipe.learner.scaling)
    if not own:
        return learned
    learned = at_own_microphones(learned, reduced, inspection, only_if_far=recipe.only_if_far)
    # After any other start, the published methods keep the filters that they found.
    return without_leakage(learned, reduced.usable) if recipe.learner.start.separates else learned


def _as_fit(
    problem: Problem, learned: Learned, costs: tuple[float, ...], solution: Solution | None
) -> Fit:
    return Fit(
        problem.recipe,
        problem.spectra,
        problem.taps,
        replace(learned, _passed=tuple(problem.tally.passed.tolist())),
        learned.estimates.grid,
        problem.share_of_frames,
        costs,
        learned.state,
        solution.guard_share if solution else 0.0,
        Evidence(problem.reduced, solution),
    )


def learn_taps(recipe: Recipe, spectra: Spectra, watch: Watcher | None) -> Fit:
    """WPE on its own: each output is its own channel."""
    same = identity_demixing(len(spectra.grid.bins), spectra.n_channels)
    costs: tuple[float, ...] = ()

    def finish(prediction: Prediction, costs: tuple[float, ...]) -> Fit:
        taps, dry, grid = prediction.taps, prediction.spectra, prediction.grid
        share = len(grid.frames) / len(dry.grid.frames)
        return Fit(recipe, dry, taps, Learned(same, same, 0), grid, share, costs)

    steps = islice(wpe(spectra, recipe.order, recipe.max_frames), recipe.learner.n_iter + 1)
    with suppress(StopIteration):
        for number, prediction in enumerate(steps):
            costs += (prediction.cost,) * recipe.learner.track_cost
            if watch and number:
                watch(number, costs, partial(finish, prediction, costs))
    review_taps(prediction.share_left)
    return finish(prediction, costs)
