"""The first covariances of a spatial model, from whatever is known of the sources."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import ComplexArray, RealArray, complex_array, real_array
from ...core.estimates import Estimates
from ...core.grid import bin_spacing
from ...core.learned import Learned
from ...core.parts import Observation
from ...core.precision import spatial_covariances
from ...dsp.spatial.classes import ClassModel, SpatialClasses
from ...dsp.spatial.clustering import cluster_blindly, cluster_from_weights, pool_bins, refine_best
from ...dsp.spatial.interference import InterferenceClass, initial_weights
from ...dsp.spatial.matrices import (
    adjoint,
    mean_eigenvalues,
    mean_power,
    normalised,
    unpack,
    whitening,
)
from ...dsp.spatial.noise_floor import NoiseFloor, floor_shares, is_noisy
from ...dsp.spatial.observations import TFObservations
from ...parts.models.primed_nmf import KnownSpectra
from ...preprocess.reduce import Usable
from .own_microphones import clearly_own, power_at_microphones
from .problem import Problem
from .spatial import SpatialFit

_FRAMES_AT_ONCE = 32  # 25 MB of 8 channels at 48 kHz
_SHORT_FRAMES = 640  # 20 s: twice as long as the background takes to show
# A factor on the floor of short frames, which is lower in noise too. Talkers lose nothing up to 30.
_FLOOR_MARGIN = 10.0
_DIFFUSE = 1e-2  # a source's diffuse share at first, by which the still scenes gain 1 dB
_DIFFUSE_IF_CLOSE = 1e-4  # on close microphones, more would blur filters that cancel by 30 dB


def initialize(problem: Problem, filters: Callable[[], Learned]) -> tuple[SpatialFit, Observation]:
    """Return the first fit and what it observes. ``filters`` is called only if they are needed."""
    config, usable, seen = problem.config, problem.reduced.usable, problem.reduced.estimates
    assert config.spatial
    whiten, dewhiten = whitening(spatial_covariances(usable.mixture), problem.n_components)
    white = complex_array(
        Estimates(whiten, usable.mixture, dtype=seen.dtype).values, config.spatial.dtype
    )
    bins = seen.grid.bins
    classes = SpatialClasses(
        bins, whiten @ usable.reduction, usable.restoration @ dewhiten, whiten[:, :0]
    )
    background, in_noise = (
        _noise_floor(problem, classes, white) if config.denoise else (None, False)
    )
    spatial_fit = SpatialFit(
        config.spatial,
        classes,
        problem.spectrogram.grid,
        seen.channels.reference,
        background,
        problem.scene.guide,
        is_whole=problem.share_of_frames == 1,
    )
    # A caller's guide may have missed some speech, which an interference class would then take.
    if spatial_fit.guide and spatial_fit.guide.is_anonymous:
        points = TFObservations.of(spatial_fit.observed(white, seen.grid))
        spatial_fit = replace(
            spatial_fit, interference=InterferenceClass.among(points, mean_power(usable.mixture))
        )
        del points
    observation = spatial_fit.observed(white, seen.grid)

    if config.spatial.start == "filters" and config.filters_separate and not in_noise:
        B = _of_filters(filters(), problem, classes)
    elif not (config.filters_separate or config.denoise):
        first, F = filters(), classes.from_microphones[:, None]
        B = F @ first.model.covariances(first.state, first.estimates) @ adjoint(F)
        known = KnownSpectra(bases=first.state.bases * mean_eigenvalues(B).T[..., None])
        B, spatial_fit = normalised(B), spatial_fit.kept_with(known)
    else:
        points = TFObservations.of(observation)
        best = refine_best(points, _candidates(problem, points, filters, in_noise))[1]
        B = normalised(unpack(best))
    return replace(spatial_fit, classes=replace(classes, covariances=B)), observation


def _noise_floor(
    problem: Problem, classes: SpatialClasses, white: ComplexArray
) -> tuple[NoiseFloor, bool]:
    """Return the noise floor, and whether it is loud."""
    spectrogram, scene, grid = problem.spectrogram, problem.scene, problem.reduced.estimates.grid
    assert problem.config.spatial
    powers: Iterable[RealArray] = [whitened := real_array(mean_power(white))]
    searched = spectrogram.grid
    if scene.guide and not problem.config.spatial.n_iter:  # a mere beginning is not worth a pass
        searched = grid
    elif len(grid.frames) < len(searched.frames):
        blocks = spectrogram.blocks(_FRAMES_AT_ONCE, problem.config.spatial.dtype)
        powers = (real_array(mean_power(classes.whitened(block))) for block in blocks)
    spacing, power = bin_spacing(grid.frequencies), mean_power(problem.reduced.usable.mixture)
    background = NoiseFloor.of(whitened, spacing, powers, searched)
    background = background.with_hum(power, whitened)
    if scene.guide:
        background = background.bounded_by(scene.guide.activity(searched).max(axis=0) < 1)
    if not (problem.config.spatial.start == "filters" and scene.overlap_in_quiet):
        return background, is_noisy(power, grid.frequencies)
    # Long frames find no pause among people who all talk at once, and take them for a floor.
    short = scene.spectrogram.excerpt(scene.spectrogram.choose(_SHORT_FRAMES, unbroken=True))
    shares = floor_shares(mean_power(short.spectrogram[scene.screening.independent]), short.grid)
    at_most = _FLOOR_MARGIN * np.interp(grid.frequencies, short.grid.frequencies, shares)
    return background.lowered(at_most / floor_shares(power, grid)), False


def _candidates(
    problem: Problem, points: TFObservations, filters: Callable[[], Learned], in_noise: bool
) -> Iterator[RealArray]:
    """Yield guesses of the covariances, packed."""
    config, usable = problem.config, problem.reduced.usable
    n_sources = problem.source_count.n_sources
    if points.activity is not None:  # which is in the points' priors
        has_interference = len(points.activity) > n_sources
        weights = (
            initial_weights(points, n_sources) if has_interference else np.ones((n_sources, 1, 1))
        )
        yield pool_bins(points, cluster_from_weights(points, weights))
        return
    if config.spatial and config.spatial.start == "best":
        if (activities := problem.scene.activities(n_sources, points.grid)) is not None:
            yield cluster_from_weights(points, (activities[:, None] + 1e-3) ** 2)
        # In loud noise, one output of the filters often holds little else.
        if in_noise or n_sources > len(usable.mixture):
            yield cluster_blindly(points, n_sources, np.random.default_rng(config.demixer.seed))
            return
    yield cluster_from_weights(points, _powers(filters(), usable))


def _of_filters(learned: Learned, problem: Problem, classes: SpatialClasses) -> ComplexArray:
    """Make covariances of the filters' steering vectors. Clustering would blur them."""
    mixing = classes.from_microphones @ learned.mixing[classes.bins]
    columns, identity = mixing.swapaxes(1, 2), np.eye(mixing.shape[1])
    B = normalised(columns[..., None] * columns[..., None, :].conj())
    if problem.config.denoise:  # the background has the directions that no source has
        B = np.hstack([B, (identity - mixing @ np.linalg.pinv(mixing))[:, None]])
    power = power_at_microphones(learned, problem.reduced)
    own = clearly_own(power, learned.reference, problem.scene.screening, only_if_far=True)
    diffuse = _DIFFUSE if (own == learned.reference).all() else _DIFFUSE_IF_CLOSE
    return normalised(B + diffuse * identity)


def _powers(learned: Learned, usable: Usable) -> RealArray:
    """Return the powers of the sources that filters have found, summed over the microphones."""
    if isinstance(learned.model, ClassModel):
        return learned.model.powers(learned.state)
    gains = np.linalg.norm(usable.reduction @ learned.mixing[usable.bins], axis=1)
    rows = gains[..., None] * learned.demixing[usable.bins] @ usable.restoration
    return Estimates(rows, usable.mixture).power
