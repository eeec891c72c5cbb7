"""From a config and some spectra to the problem that the loop solves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import DOUBLE, IndexArray, RealArray
from ...core.errors import InputError, channel_names, option, warn
from ...core.grid import Grid, subgrid
from ...core.limits import WIDEBAND_RATE
from ...core.registry.catalogue import describe
from ...diarization.scene import Scene, SourceCount
from ...dsp.spatial.classes import ClassModel
from ...dsp.taps import Taps
from ...preprocess.reduce import Reduced, live_microphone, reduce
from ...preprocess.spectrogram import Spectrogram
from ...preprocess.wpe import first_taps
from .config import Config
from .demixing import DemixingEstimator

_MOST_COMPONENTS = 6  # unless there are nearly as many sources; more cost time and add little
_LARGEST_MATRIX = 16  # the kernels are unrolled, and larger ones would take minutes to compile
_MOST_VARIANCES = 3_700_000  # in a guided block: the loop holds nine such arrays, within 1 GB
_FRAMES_A_SOURCE = 8  # at least, however many talkers and microphones there are
# With a guide and a high rate, the loop sees this band over the squared number of microphones.
# Its cost grows by that square, and with more of them, the cheaper steps above it do as well.
_GUIDED_HERTZ = 32_000.0
_LEAST_GUIDED_HERTZ = 2000.0


@dataclass(frozen=True, eq=False)
class Problem:
    config: Config
    scene: Scene
    source_count: SourceCount
    demixer: DemixingEstimator  # the config's, for this number of sources
    spectrogram: Spectrogram  # less what the taps predict
    taps: Taps | None
    reduced: Reduced
    share_of_frames: float
    n_components: int  # at most, for a spatial model
    n_bins: int  # that the loop sees, from the lowest


def prepare(config: Config, spectrogram: Spectrogram, scene: Scene) -> Problem:
    """Choose the frames to learn from, dereverberate them if that comes first, and reduce them."""
    screening, source_count = scene.screening, config.source_count(scene)
    usual = screening.independent[0] if 0 in screening.wanted else 0
    wanted = config.microphone if config.is_microphone_given else screening.indices[usual]
    microphone = live_microphone(wanted, screening)
    if left := sorted({*screening.wanted} - {*source_count.passed.tolist()}):
        warn(
            f"some channels share no sound with the others, and {len(left)} of them cannot be in "
            f"any track ({channel_names([screening.indices[m] for m in left])}): leave out "
            f"{option('n_sources', '--sources')} to keep them"
        )
    config = _for_the_count(config, source_count)
    demixer, n_estimates = _demixer_for(config.demixer, source_count)
    n_bins, is_high_rate = len(spectrogram.grid.bins), spectrogram.grid.rate > WIDEBAND_RATE
    if scene.guide:  # which takes the place of any filters, so the channels need not be fewer
        n_estimates = source_count.n_channels
        if spectrogram.framing and is_high_rate and not config.whole_grid:
            top = max(_GUIDED_HERTZ / max(n_estimates, 2) ** 2, _LEAST_GUIDED_HERTZ)
            n_bins = int(np.searchsorted(spectrogram.grid.frequencies, top, "right"))
    chosen = _frames_to_learn_from(config, spectrogram, scene, source_count.n_sources, n_bins)

    taps = None
    if config.dereverb == "first":
        taps = first_taps(spectrogram, screening, config.order)
        spectrogram = spectrogram.dereverberated(taps)
    dtype = config.spatial.dtype if scene.guide and config.spatial else DOUBLE  # no filters need it
    excerpt = spectrogram.excerpt(chosen, slice(n_bins), dtype)
    reduced = reduce(
        excerpt, screening, n_estimates, microphone, whole_grid=config.whole_grid, dtype=dtype
    )
    share = len(chosen) / len(spectrogram.grid.frames)
    n_components = min(max(_MOST_COMPONENTS, source_count.n_sources + 2), _LARGEST_MATRIX)
    # High rates leave no room for more. With trusted turns, more gain nothing on the long scenes.
    if scene.guide and (scene.guide.is_anonymous or is_high_rate):
        n_components = _MOST_COMPONENTS
    return Problem(
        config,
        scene,
        source_count,
        demixer,
        spectrogram,
        taps,
        reduced,
        share,
        n_components,
        n_bins,
    )


def _for_the_count(config: Config, source_count: SourceCount) -> Config:
    """Refuse or skip a start from filters if there are more sources than microphones."""
    is_crowd = source_count.n_sources > source_count.n_channels
    from_filters = config.spatial and config.spatial.start == "filters"
    if not (is_crowd and from_filters and config.filters_separate):
        return config
    crowd = f"{source_count.n_sources} sources on {source_count.n_channels} microphones"
    if config.estimator is config.spatial:
        raise InputError(
            f"the start {describe(config.demixer.start)} cannot separate {crowd}: leave it out"
        )
    warn(
        f"demixing filters cannot separate {crowd}, so the model, the updater and the start have "
        "no bearing on the sources: let the model drive "
        + option('spatial="local-gaussian"', "--spatial local-gaussian")
    )
    return config.with_spatial(start="best")


def _demixer_for(
    demixer: DemixingEstimator, source_count: SourceCount
) -> tuple[DemixingEstimator, int]:
    """Return the estimator for this number of sources, and its number of estimates."""
    if not isinstance(demixer.model, ClassModel):
        return demixer, min(source_count.n_sources, source_count.n_channels)
    told = replace(demixer, model=demixer.model.for_sources(source_count.n_sources))
    return told, min(max(source_count.n_sources, _MOST_COMPONENTS), source_count.n_channels)


def _frames_to_learn_from(
    config: Config, spectrogram: Spectrogram, scene: Scene, n_sources: int, n_bins: int
) -> IndexArray:
    """Choose the frames, or refuse if they would not fit in memory."""
    unbroken = config.whole_grid or config.dereverb == "joint"
    limit = config.max_frames
    if scene.guide:
        most = _MOST_VARIANCES // (
            n_bins * max(n_sources + config.denoise, spectrogram.n_channels // 2)
        )
        limit = min(limit or most, max(most, _FRAMES_A_SOURCE * n_sources))
    if (config.spatial or config.demixer.start.separates) and not unbroken:
        chosen = _balanced_frames(spectrogram, limit, partial(scene.activities, n_sources))
    else:
        chosen = spectrogram.choose(limit, unbroken=unbroken)
    n_rows = max(spectrogram.n_channels, 2 * n_sources if config.spatial else 0)
    config.demixer.check_size(n_rows, n_bins, len(chosen))
    return chosen


def _balanced_frames(
    spectrogram: Spectrogram, limit: int | None, activities_on: Callable[[Grid], RealArray | None]
) -> IndexArray:
    """Give each source its share of the frames, however little it says."""
    frames = spectrogram.choose(None, unbroken=False)
    if limit is None or len(frames) <= limit:
        return frames
    activities = activities_on(subgrid(spectrogram.grid, frames=frames))
    if activities is None or not activities.any():
        return spectrogram.choose(limit, unbroken=False)
    weights = np.vstack([activities**0.5, activities.any(axis=0)])
    chances = (weights / (weights.sum(axis=1, keepdims=True) + 1e-30)).sum(axis=0)
    for _ in range(10):  # no frame can be taken twice
        chances = np.minimum(chances * limit / chances.sum(), 1)
    return frames[np.diff(np.floor(np.cumsum(chances)), prepend=0) > 0]
