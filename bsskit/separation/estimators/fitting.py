"""Learn: the one loop on a problem, with demixing filters, a spatial model, or both in turn."""

from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import islice

from ...core.arrays import identity_demixing
from ...core.learned import Learned
from ...preprocess.dereverb.wpe import Prediction, diagnose_taps, wpe
from ...preprocess.spectrogram import Spectra
from .config import Config
from .demixing import Solution
from .fit import Evidence, Fit, Watcher
from .initialization import initialize
from .joint_taps import Joint
from .leakage import without_leakage
from .own_microphones import at_own_microphones
from .problem import Problem
from .restore import restore
from .spatial import SpatialFit, as_learned


def learn(problem: Problem, watch: Watcher | None = None) -> Fit:
    by = _by_filters if problem.config.demixing_leads else _by_covariances
    return by(problem, watch)


def _by_filters(problem: Problem, watch: Watcher | None) -> Fit:
    joint = Joint.of(problem) if problem.config.dereverb == "joint" else None

    def finish(solution: Solution) -> Fit:
        left = joint.outcome(solution) if joint else problem
        learned = filters = _restored(left, solution, own=problem.config.own)
        if problem.config.spatial:
            spatial_fit, observation = initialize(left, lambda: filters)
            learned = as_learned(spatial_fit.learned(observation), solution.fitted, left)
        return _as_fit(left, learned, solution.costs, solution)

    def tell(solution: Solution) -> None:
        assert watch
        watch(solution.n_done, solution.costs, partial(finish, solution))

    taps = joint.stepper() if joint else None
    return finish(problem.demixer.learn(problem.reduced, taps, tell if watch else None))


def _by_covariances(problem: Problem, watch: Watcher | None) -> Fit:
    """Filters are learned only if the spatial model is to begin from them."""
    solution = cache(lambda: problem.demixer.learn(problem.reduced, None, None))

    def finish(spatial_fit: SpatialFit) -> Fit:
        assert spatial_fit.run
        learned = as_learned(spatial_fit, spatial_fit.fitted, problem)
        first = solution() if solution.cache_info().currsize else None
        return _as_fit(problem, learned, spatial_fit.run.costs, first)

    def tell(spatial_fit: SpatialFit) -> None:
        assert watch
        assert spatial_fit.run
        watch(spatial_fit.run.n_done, spatial_fit.run.costs, partial(finish, spatial_fit))

    spatial_fit, observation = initialize(
        problem, lambda: _restored(problem, solution(), own=False)
    )
    return finish(spatial_fit.learned(observation, tell if watch else None))


def _restored(problem: Problem, solution: Solution, *, own: bool) -> Learned:
    config, reduced, screening = problem.config, problem.reduced, problem.scene.screening
    learned = restore(solution, reduced, config.demixer.scaling)
    if not own:
        return learned
    learned = at_own_microphones(learned, reduced, screening, only_if_far=config.only_if_far)
    # After any other start, the published methods keep the filters that they found.
    return without_leakage(learned, reduced.usable) if config.demixer.start.separates else learned


def _as_fit(
    problem: Problem, learned: Learned, costs: tuple[float, ...], solution: Solution | None
) -> Fit:
    return Fit(
        problem.config,
        problem.spectra,
        problem.taps,
        replace(learned, _passed=tuple(problem.source_count.passed.tolist())),
        learned.estimates.grid,
        problem.share_of_frames,
        costs,
        learned.state,
        solution.guard_share if solution else 0.0,
        Evidence(problem.reduced, solution),
    )


def learn_taps(config: Config, spectra: Spectra, watch: Watcher | None) -> Fit:
    """WPE on its own: each output is its own channel."""
    same = identity_demixing(len(spectra.grid.bins), spectra.n_channels)
    costs: tuple[float, ...] = ()

    def finish(prediction: Prediction, costs: tuple[float, ...]) -> Fit:
        taps, dry, grid = prediction.taps, prediction.spectra, prediction.grid
        share = len(grid.frames) / len(dry.grid.frames)
        return Fit(config, dry, taps, Learned(same, same, 0), grid, share, costs)

    steps = islice(wpe(spectra, config.order, config.max_frames), config.demixer.n_iter + 1)
    with suppress(StopIteration):
        for number, prediction in enumerate(steps):
            costs += (prediction.cost,) * config.demixer.track_cost
            if watch and number:
                watch(number, costs, partial(finish, prediction, costs))
    diagnose_taps(prediction.share_left)
    return finish(prediction, costs)
