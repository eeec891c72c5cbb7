"""Diarize: from a file, a list or a diarizer to a guide that fits this recording."""

import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ..core import progress
from ..core.blame import blaming
from ..core.errors import InputError, warn
from ..core.parts import Diarizer
from ..core.registry.catalogue import as_part, registered
from ..io.guide_files.guide_file import GuideFile
from ..io.naming import folded
from ..preprocess.pipeline import Preprocessing
from .gaps import review_gaps, with_lulls
from .guide_fit import check_fit
from .guides import Guide, in_order
from .misplaced import corrected
from .scene import MUCH_OVERLAP, Survey
from .shared_channels import split_by_voice
from .slices import Slices
from .talkers.diarizer import Talkers
from .turns import Turn

_SLACK_SECONDS, _SLACK_SHARE = 2.0, 0.02  # by which a guide may outlast the sound
# The share of overlap beyond which a run without the turns does better: sooner, if it is brief
_AT_ONCE, _BRIEF_SECONDS = 0.5, 90.0
_ALL_ALONG = 0.75  # the share of overlap among positions; with music, a meeting reaches 0.55

Guidance = Guide | GuideFile | Diarizer


def as_guidance(given: Any) -> Guidance:
    """A registered diarizer wins over a file of the same name."""
    if isinstance(given, Guidance):
        return given
    if isinstance(given, str) and given.partition(":")[0].strip() in registered("diarizer"):
        return as_part(Diarizer, given)
    if isinstance(given, str) and not (os.path.lexists(given) or {".", os.sep} & set(given)):
        names = ", ".join(registered("diarizer"))
        raise InputError(f"there is no file and no diarizer {given!r}; the diarizers are {names}")
    if isinstance(given, str | os.PathLike):
        return GuideFile.read(Path(given))
    if not isinstance(given, Iterable):
        raise InputError(f"guide must be an RTTM or label file, turns or a Diarizer, not {given!r}")
    return Guide.of(given)


@dataclass(frozen=True, eq=False, kw_only=True)
class Request(Preprocessing):
    """The settings that are needed before the parts are chosen."""

    guide: Guidance | None = None
    n_sources: object = None
    seed: int | None = None
    ids: Collection[str] = ()  # by which an RTTM file may know the recording


# A Separator has these.
REQUESTED = "channels", "sync", "mend", "dereverb", "guide", "n_sources", "seed"


def diarize(request: Request, survey: Survey) -> Survey:
    given = request.guide
    if given is None:
        return survey
    if isinstance(given, Talkers) and survey.inspection.share_nothing:
        return split_by_voice(given, request.n_sources, survey)
    if isinstance(given, GuideFile):
        given = given.only(request.ids)
        last = max(given.turns, key=lambda line: line.end)
        guide = Guide.of(line[:3] for line in given.turns)
        origin = f"line {last.number} of {given.path}"
        if len(set(map(folded, guide.names))) < len(guide.names):
            warn(f"names in {given.path} differ only in letter case, and get a track each")
    elif isinstance(given, Diarizer):
        turns, origin = _turns_by(given, request, survey), repr(given)
        if turns == []:
            raise InputError(f"{origin} heard nobody speak: leave out the guide")
        guide = replace(Guide.of(turns, origin), is_anonymous=given.anonymous)
    else:
        guide, origin = given, "the guide"
    guide.count_for(request.n_sources)
    guide = _fitted(guide, origin, survey)
    if isinstance(given, GuideFile) and not given.is_about(request.ids):
        check_fit(guide, given, next(iter(request.ids), ""), survey)
    return _with(guide, survey, may_guide=True)


def diarize_unasked(
    diarizer: Diarizer, request: Request, survey: Survey, *, may_guide: bool
) -> Survey:
    """By a method's own diarizer. Where that cannot answer, the census is left to count."""
    inspection, wanted = survey.inspection, request.n_sources
    if len(inspection.independent) < 2 or (wanted != "auto" and len(inspection.apart)):
        return survey
    if not (turns := _turns_by(diarizer, request, survey)):
        if survey.positions:
            warn("no speech was heard, so the sources are told apart by their positions alone")
        return survey
    guide = replace(Guide.of(turns), is_anonymous=True)
    # Where a crowd all talk at once, no voice is heard in the clear.
    is_crowd = len(guide.names) > len(inspection.independent) and _are_at_once(guide, survey)
    if wanted == "auto" and is_crowd:
        wanted = max(survey.count(may_move=True), len(guide.names))
    if wanted not in ("auto", len(guide.names)):
        return survey
    return _with(guide, survey, may_guide=may_guide)


def _turns_by(diarizer: Diarizer, request: Request, survey: Survey) -> Any:
    if not (recording := survey.recording):
        raise InputError("a diarizer needs sound, not a spectrogram: give its turns instead")
    count = int(request.n_sources) if isinstance(request.n_sources, Integral) else None
    progress.begin("diarizing", passes=1)
    samples = Slices(recording, survey.inspection.independent)
    with blaming(diarizer):
        turns = diarizer.turns(samples, recording.rate, count, np.random.default_rng(request.seed))
        return list(turns) if isinstance(turns, Iterable) else turns


def _fitted(guide: Guide, origin: str, survey: Survey) -> Guide:
    """Cut to the length of the sound."""
    seconds, end = survey.seconds, max(turn.end for turn in guide.turns)
    if end > (1 + _SLACK_SHARE) * seconds + _SLACK_SECONDS:
        raise InputError(
            f"{origin} runs to {end:.1f} s, far past the {seconds:.1f} s of sound: check that the "
            "guide is for this recording, and in seconds"
        )
    within = (Turn(n, start, min(end, seconds)) for n, start, end in guide.turns if start < seconds)
    if not (turns := in_order(within)):
        raise InputError(f"{origin} has no turn within the {seconds:.1f} s of sound")
    return replace(guide, turns=turns)


def _with(guide: Guide, survey: Survey, *, may_guide: bool) -> Survey:
    """Turns that mostly overlap tell nobody apart, so they guide only where names depend on it."""
    if guide.is_anonymous and (not may_guide or _are_at_once(guide, survey)):
        assert survey.recording
        recording = with_lulls(survey.recording, guide)
        return replace(Survey.of(recording, survey.inspection), heard=guide, shared=survey.shared)
    review_gaps(guide, survey)
    if not guide.is_anonymous:
        guide = corrected(guide, survey.spectra, survey.inspection.independent)
    return replace(survey, heard=guide, guide=guide)


def _are_at_once(heard: Guide, survey: Survey) -> bool:
    """Turns miss whoever is drowned. A census does not, but it may have counted music too."""
    if survey.seconds >= _BRIEF_SECONDS:
        return heard.overlap > _AT_ONCE
    if heard.overlap > MUCH_OVERLAP:
        return True
    positions = survey.positions
    if not (positions and positions.are_all_at_once):
        return False
    # In loud noise, the turns miss most of the overlap, and the noise may be one more position.
    is_drowned = survey.is_noisy and positions.overlap > _ALL_ALONG
    return len(positions) <= len(heard.names) + is_drowned


def names_in(guidance: Guidance | None) -> list[str]:
    """As far as they are known before the sound is heard."""
    if isinstance(guidance, GuideFile):
        return list({line.name for line in guidance.turns})
    return list(guidance.names) if isinstance(guidance, Guide) else []
