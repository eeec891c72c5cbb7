"""The one way from a recording to its sources, for arrays, files and saved filters.

for the whole:   read ─ sync ─ echo ─ inspect ─ mend ─ diarize ─ dereverb
for each block:  transform ─ reduce ─ learn ─ render ─ write

Callers read and write. `hear` goes as far as it can before the parts are chosen, `separate` learns,
and `recall` lets saved filters stand in for both. A still recording is the case of one block.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .audio.recording import Recording
from .audio.stft import Framing
from .audio.taps import Taps
from .core import progress
from .core.arrays import ComplexArray
from .core.errors import Warn
from .core.learned import Learned
from .core.parts import Renderer
from .diagnostics.review import review
from .diagnostics.saved_filters import review_filters
from .separation import Separation
from .stages.diarize import Request, diarize
from .stages.diarize.survey import Survey
from .stages.echo import Echo, cancel_echoes, find_echoes
from .stages.follow.guided import count_blocks
from .stages.inspect import inspect_recording, inspect_spectrogram, uninspected
from .stages.learn import learn, learn_taps
from .stages.learn.fit import Fit, Watcher
from .stages.learn.problem import pose
from .stages.learn.recipe import Recipe
from .stages.mend import is_spoiled, mend, with_holes_filled
from .stages.sync import synchronise
from .stages.sync.excerpts import Excerpts
from .stages.transform import GivenSpectra, RecordedSpectra, Spectra


def hear(recorders: Sequence[Recording], request: Request, warn: Warn) -> Survey:
    recording, echoes = _in_step(recorders, warn, sync=request.sync)
    if request.mend and request.dereverb != "only":
        recording = cancel_echoes(recording, echoes, warn)
    if request.dereverb == "only":
        inspection = uninspected(recording.indices, is_silent=recording.is_silent)
    else:
        inspection = inspect_recording(recording, warn, one_will_do=bool(request.dereverb))
    by = mend if request.mend and request.dereverb != "only" else with_holes_filled
    recording = by(recording, inspection.independent, warn)
    if not recording.mishaps:
        inspection = inspection.without_the_failing(warn)
    if inspection.suspicion and not is_spoiled(recording):
        warn(inspection.suspicion)
    return diarize(request, Survey.of(recording, inspection), warn)


def align(
    recorders: Sequence[Recording], demixing: ComplexArray, warn: Warn, *, sync: bool
) -> Recording:
    """For saved filters. An echo is left to them if they combine its two channels."""
    recording, echoes = _in_step(recorders, warn, sync=sync)
    if recording.n_channels != demixing.shape[2]:  # which the caller refuses
        return recording
    uses = abs(demixing).max(axis=0) > 0
    left = [echo for echo in echoes if not (uses[:, echo.source] & uses[:, echo.target]).any()]
    recording = cancel_echoes(recording, left, warn)
    return with_holes_filled(recording, np.arange(recording.n_channels), warn)


def _in_step(
    recorders: Sequence[Recording], warn: Warn, *, sync: bool
) -> tuple[Recording, list[Echo]]:
    """Echoes are looked for first, since an echo must not be taken for a late recorder."""
    echoes = find_echoes(excerpts := Excerpts(recorders))
    pairs = [frozenset(excerpts.indices[m] for m in (e.source, e.target)) for e in echoes]
    recording = synchronise(excerpts, pairs, warn, sync=sync)
    if any(recording.offsets_s):
        echoes = find_echoes(Excerpts([recording]), recording.offsets_s)
    return recording, [echo for echo in echoes if not echo.may_be_bleed]


def hear_spectrogram(
    x: ComplexArray, rate: int, overlap: float, request: Request, warn: Warn
) -> Survey:
    spectra = GivenSpectra(x, rate, overlap)
    if request.dereverb == "only":
        inspection = uninspected(request.channels or range(len(x)), is_silent=not x.any())
    else:
        inspection = inspect_spectrogram(
            x, warn, request.channels, one_will_do=bool(request.dereverb)
        )
    return diarize(request, Survey(spectra, inspection), warn)


def separate(
    recipe: Recipe, spectra: Spectra, survey: Survey, warn: Warn, watch: Watcher | None = None
) -> Separation:
    if recipe.dereverb == "only":
        return Separation.of(learn_taps(recipe, spectra, warn, _paced(recipe, watch)), survey)
    # Guided blocks each begin from the guide, so of the whole only the beginning is needed.
    waits = bool(survey.guide) and count_blocks(recipe, spectra) > 1
    if reason := recipe.why_the_cost_may_rise():
        warn(reason)
    progress.begin("choosing frames", passes=1)
    problem = pose(recipe.taking(0) if waits else recipe, spectra, survey, warn)
    fitted = learn(problem, _paced(problem.recipe, watch))
    del problem  # which is large
    review(fitted, survey, warn)
    fitted = replace(fitted, evidence=None)
    return Separation.of(fitted.as_a_fallback(recipe) if waits else fitted, survey, watch)


def _paced(recipe: Recipe, watch: Watcher | None) -> Watcher | None:
    """Begin the step of learning, which goes by its iterations, or without any by its reading."""
    n_iter = (recipe.learner if recipe.tells_of_filters else recipe.placer or recipe.learner).n_iter
    progress.begin("learning", passes=0 if n_iter else 2)

    def paced(number: int, costs: tuple[float, ...], finish: Callable[[], Fit]) -> None:
        progress.reached(number / (n_iter + 1))
        if watch:
            watch(number, costs, finish)

    return paced if progress.is_followed() else watch


def recall(
    learned: Learned,
    taps: Taps | None,
    framing: Framing,
    renderer: Renderer,
    recording: Recording,
    warn: Warn,
) -> Separation:
    spectra = RecordedSpectra(recording, framing)
    dry = spectra.dereverberated(taps) if taps else spectra
    review_filters(learned, dry, recording.indices, warn)
    return Separation(learned, taps, dry, renderer, recording.indices, recording)
