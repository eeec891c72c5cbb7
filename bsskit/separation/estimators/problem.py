"""From a recipe and some spectra to the problem that the loop solves."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import DOUBLE, IndexArray
from ...core.errors import InputError, warn
from ...core.registry.catalogue import describe
from ...core.wording import channel_names, option
from ...diarization.scene import Survey, Tally
from ...dsp.spatial.classes import ClassModel
from ...dsp.taps import Taps
from ...preprocess.dereverb.wpe import first_taps
from ...preprocess.reduction.problem import Reduced, live_microphone, reduce
from ...preprocess.spectrogram import Spectra
from .config import Recipe
from .demixing import Learner
from .frames import frames_for_all

_MOST_COMPONENTS = 6  # unless there are nearly as many sources; more cost time and add little
_LARGEST_MATRIX = 16  # the kernels are unrolled, and larger ones would take minutes to compile
# A guide may name many talkers, on many microphones. These two keep a block within 1 GB.
_MOST_VARIANCES, _FRAMES_FOR_EACH = 3_700_000, 8  # the loop holds about nine such arrays
_GUIDED_HERTZ = 8000.0  # speech has under 1% of its power above, where cheaper steps will do


@dataclass(frozen=True, eq=False)
class Problem:
    recipe: Recipe
    survey: Survey
    tally: Tally
    learner: Learner  # the recipe's, told of the count
    spectra: Spectra  # less what the taps predict
    taps: Taps | None
    reduced: Reduced
    share_of_frames: float
    n_components: int  # at most, for a spatial model
    n_bins: int  # that the loop sees, from the lowest


def pose(recipe: Recipe, spectra: Spectra, survey: Survey) -> Problem:
    """Choose the frames to learn from, dereverberate them if that comes first, and reduce them."""
    inspection, tally = survey.inspection, recipe.tally(survey)
    usual = inspection.independent[0] if 0 in inspection.wanted else 0
    wanted = inspection.indices[usual] if recipe.microphone is None else recipe.microphone
    microphone = live_microphone(wanted, inspection)
    if left := sorted({*inspection.wanted} - {*tally.passed.tolist()}):
        warn(
            f"some channels share no sound with the others, and {len(left)} of them cannot be in "
            f"any track ({channel_names([inspection.indices[m] for m in left])}): leave out "
            f"{option('n_sources', '--sources')} to keep them"
        )
    recipe = _for_the_count(recipe, tally)
    learner, n_estimates = _learner_for(recipe.learner, tally)
    n_bins = len(spectra.grid.bins)
    if survey.guide:  # which takes the place of any filters, so the channels need not be fewer
        n_estimates = tally.n_channels
        if spectra.framing and not recipe.whole_grid:
            n_bins = int(np.searchsorted(spectra.grid.frequencies, _GUIDED_HERTZ, "right"))
    chosen = _frames_to_learn_from(recipe, spectra, survey, tally.n_sources, n_bins)

    taps = None
    if recipe.dereverb == "first":
        taps = first_taps(spectra, inspection, recipe.order)
        spectra = spectra.dereverberated(taps)
    excerpt = spectra.excerpt(chosen, slice(n_bins))
    dtype = recipe.placer.dtype if survey.guide and recipe.placer else DOUBLE  # no filters need it
    reduced = reduce(
        excerpt, inspection, n_estimates, microphone, whole_grid=recipe.whole_grid, dtype=dtype
    )
    share = len(chosen) / len(spectra.grid.frames)
    n_components = min(max(_MOST_COMPONENTS, tally.n_sources + 2), _LARGEST_MATRIX)
    # The bins above need room too. With trusted turns, more gain nothing on the long scenes.
    if n_bins < len(spectra.grid.bins) or (survey.guide and survey.guide.is_anonymous):
        n_components = _MOST_COMPONENTS
    return Problem(
        recipe, survey, tally, learner, spectra, taps, reduced, share, n_components, n_bins
    )


def _for_the_count(recipe: Recipe, tally: Tally) -> Recipe:
    """Filters give no beginning for more sources than microphones."""
    is_crowd = tally.n_sources > tally.n_channels
    if not (is_crowd and recipe.begins_from_filters and recipe.filters_separate):
        return recipe
    crowd = f"{tally.n_sources} sources on {tally.n_channels} microphones"
    if not recipe.tells_of_filters:
        raise InputError(
            f"the start {describe(recipe.learner.start)} cannot separate {crowd}: leave it out"
        )
    warn(
        f"demixing filters cannot separate {crowd}, so the model, the updater and the start have "
        "no bearing on the sources: let the model drive "
        + option('spatial="local-gaussian"', "--spatial local-gaussian")
    )
    return replace(recipe, begins_from_filters=False)


def _learner_for(learner: Learner, tally: Tally) -> tuple[Learner, int]:
    """Also return the number of estimates. A model of classes is told that of the sources."""
    if not isinstance(learner.model, ClassModel):
        return learner, min(tally.n_sources, tally.n_channels)
    told = replace(learner, model=learner.model.for_sources(tally.n_sources))
    return told, min(max(tally.n_sources, _MOST_COMPONENTS), tally.n_channels)


def _frames_to_learn_from(
    recipe: Recipe, spectra: Spectra, survey: Survey, n_sources: int, n_bins: int
) -> IndexArray:
    """Refuse more than the memory allows."""
    unbroken = recipe.whole_grid or recipe.dereverb == "joint"
    limit = recipe.max_frames
    if survey.guide:
        most = _MOST_VARIANCES // (
            n_bins * max(n_sources + recipe.denoise, spectra.n_channels // 2)
        )
        if n_bins < len(spectra.grid.bins):  # the bins above need room too
            most = most * 2 // 3
        limit = min(limit or most, max(most, _FRAMES_FOR_EACH * n_sources))
    if (recipe.placer or recipe.learner.start.separates) and not unbroken:
        chosen = frames_for_all(spectra, limit, partial(survey.activities, n_sources))
    else:
        chosen = spectra.choose(limit, unbroken=unbroken)
    n_rows = max(spectra.n_channels, 2 * n_sources if recipe.placer else 0)
    recipe.learner.check_size(n_rows, n_bins, len(chosen))
    return chosen
