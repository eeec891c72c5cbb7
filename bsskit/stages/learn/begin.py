"""Begin: the first covariances for a spatial model, from whatever is known of the sources."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import ComplexArray, RealArray
from ...core.estimates import Estimates
from ...core.grid import bin_spacing
from ...core.learned import Learned
from ...core.observation import Observation
from ...core.precision import spatial_covariances
from ...spatial.background import Background, is_noisy
from ...spatial.classes import Classes, ClassModel
from ...spatial.clustering import best_refined, from_guess, from_nothing
from ...spatial.matrices import mean_power, normalised, unpack, whitening
from ...spatial.points import Points
from ..reduce.usable import Usable
from .covariances import Placement
from .problem import MOST_COMPONENTS, Problem

_FRAMES_AT_ONCE = 32  # 25 MB of 8 channels at 48 kHz
_DIFFUSE = 0.01  # of a source, at first. On the lapels scenes, 0.001 gains less and 0.1 loses.


def begin(problem: Problem, filters: Callable[[], Learned]) -> tuple[Placement, Observation]:
    """The filters are learned only if they are asked for."""
    recipe, survey, spectra = problem.recipe, problem.survey, problem.spectra
    usable, grid = problem.reduced.usable, problem.reduced.estimates.grid
    n_sources, reference = problem.tally.n_sources, problem.reduced.estimates.channels.reference
    assert recipe.placer
    n_components = max(MOST_COMPONENTS, n_sources + 2)
    forth, back = whitening(spatial_covariances(usable.mixture), n_components)
    white, background = Estimates(forth, usable.mixture).values, None
    classes = Classes(grid.bins, forth @ usable.reduction, usable.restoration @ back, forth[:, :0])
    if recipe.denoise:
        blocks = spectra.blocks(_FRAMES_AT_ONCE)
        powers = (mean_power(classes.whitened(block)) for block in blocks)
        spacing = bin_spacing(grid.frequencies)
        background = Background.of(mean_power(white), spacing, powers, spectra.grid)
    is_quiet = bool(background) and recipe.begins_from_filters and survey.are_all_at_once_in_quiet
    if background and is_quiet:
        background = background.in_quiet(mean_power(white))
    is_whole = problem.share_of_frames == 1
    placement = Placement(
        recipe.placer, classes, spectra.grid, reference, background, survey.guide, is_whole
    )
    observation = placement.observed(white, grid)
    points, rng = Points.of(observation), np.random.default_rng(recipe.placer.seed)

    in_noise = (
        recipe.denoise and not is_quiet and is_noisy(mean_power(usable.mixture), grid.frequencies)
    )

    def candidates() -> Iterator[RealArray]:
        if survey.guide:
            yield from_guess(points, np.ones((n_sources, 1, 1)))
            return
        if not recipe.begins_from_filters:
            if (activities := survey.activities(n_sources, grid)) is not None:
                yield from_guess(points, (activities[:, None] + 1e-3) ** 2)
            # In loud noise, one output of the filters often holds little else.
            if in_noise or n_sources > len(usable.mixture):
                yield from_nothing(points, n_sources, rng)
                return
        yield from_guess(points, _powers(filters(), usable))

    if recipe.begins_from_filters and recipe.filters_separate and not in_noise:
        B = _of_filters(classes.from_microphones @ filters().mixing[grid.bins], recipe.denoise)
    else:
        B = normalised(unpack(best_refined(points, candidates())[1]))
    return replace(placement, classes=replace(classes, covariances=B)), observation


def _of_filters(mixing: ComplexArray, with_background: bool) -> ComplexArray:
    """Clustering would blur these, as it takes each point for one source's alone."""
    columns = np.pad(mixing.swapaxes(1, 2), [(0, 0), (0, int(with_background)), (0, 0)])
    outer = normalised(columns[..., None] * columns[..., None, :].conj())
    return normalised(outer + _DIFFUSE * np.eye(mixing.shape[1]))


def _powers(learned: Learned, usable: Usable) -> RealArray:
    """Of the sources that filters have found, over all microphones."""
    if isinstance(learned.model, ClassModel):
        return learned.model.powers(learned.state)
    gains = np.linalg.norm(usable.reduction @ learned.mixing[usable.bins], axis=1)
    rows = gains[..., None] * learned.demixing[usable.bins] @ usable.restoration
    return Estimates(rows, usable.mixture).power
