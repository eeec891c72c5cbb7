"""Diarize: from a file, a list or a diarizer to a guide that fits this recording."""

import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ..core import progress
from ..core.blame import attributing_errors
from ..core.errors import InputError, warn
from ..core.parts import Diarizer
from ..core.registry.catalogue import as_part, registered
from ..io.guide_files.guide_file import GuideFile
from ..io.naming import folded
from ..preprocess.pipeline import Preprocessing
from .gaps import diagnose_gaps, with_lulls
from .guide_fit import check_fit
from .guides import Guide, in_order
from .misplaced import corrected
from .scene import MUCH_OVERLAP, Scene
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


def diarize(request: Request, scene: Scene) -> Scene:
    given = request.guide
    if given is None:
        return scene
    if isinstance(given, Talkers) and scene.screening.share_nothing:
        return split_by_voice(given, request.n_sources, scene)
    if isinstance(given, GuideFile):
        given = given.only(request.ids)
        last = max(given.turns, key=lambda line: line.end)
        guide = Guide.of(line[:3] for line in given.turns)
        origin = f"line {last.number} of {given.path}"
        if len(set(map(folded, guide.names))) < len(guide.names):
            warn(f"names in {given.path} differ only in letter case, and get a track each")
    elif isinstance(given, Diarizer):
        turns, origin = _turns_by(given, request, scene), repr(given)
        if turns == []:
            raise InputError(f"{origin} heard nobody speak: leave out the guide")
        guide = replace(Guide.of(turns, origin), is_anonymous=given.anonymous)
    else:
        guide, origin = given, "the guide"
    guide.count_for(request.n_sources)
    guide = _fitted(guide, origin, scene)
    if isinstance(given, GuideFile) and not given.is_about(request.ids):
        check_fit(guide, given, next(iter(request.ids), ""), scene)
    return _with(guide, scene, may_guide=True)


def diarize_unasked(
    diarizer: Diarizer, request: Request, scene: Scene, *, may_guide: bool
) -> Scene:
    """By a method's own diarizer. Where that cannot answer, the positions are counted instead."""
    screening, wanted = scene.screening, request.n_sources
    if len(screening.independent) < 2 or (wanted != "auto" and len(screening.apart)):
        return scene
    if not (turns := _turns_by(diarizer, request, scene)):
        if scene.positions:
            warn("no speech was heard, so the sources are told apart by their positions alone")
        return scene
    guide = replace(Guide.of(turns), is_anonymous=True)
    # Where a crowd all talk at once, no voice is heard in the clear.
    is_crowd = len(guide.names) > len(screening.independent) and _are_at_once(guide, scene)
    if wanted == "auto" and is_crowd:
        wanted = max(scene.count(may_move=True), len(guide.names))
    if wanted not in ("auto", len(guide.names)):
        return scene
    return _with(guide, scene, may_guide=may_guide)


def _turns_by(diarizer: Diarizer, request: Request, scene: Scene) -> Any:
    if not (recording := scene.recording):
        raise InputError("a diarizer needs sound, not a spectrogram: give its turns instead")
    count = int(request.n_sources) if isinstance(request.n_sources, Integral) else None
    progress.begin("diarizing", passes=1)
    samples = Slices(recording, scene.screening.independent)
    with attributing_errors(diarizer):
        turns = diarizer.turns(samples, recording.rate, count, np.random.default_rng(request.seed))
        return list(turns) if isinstance(turns, Iterable) else turns


def _fitted(guide: Guide, origin: str, scene: Scene) -> Guide:
    """Cut to the length of the sound."""
    seconds, end = scene.seconds, max(turn.end for turn in guide.turns)
    if end > (1 + _SLACK_SHARE) * seconds + _SLACK_SECONDS:
        raise InputError(
            f"{origin} runs to {end:.1f} s, far past the {seconds:.1f} s of sound: check that the "
            "guide is for this recording, and in seconds"
        )
    within = (Turn(n, start, min(end, seconds)) for n, start, end in guide.turns if start < seconds)
    if not (turns := in_order(within)):
        raise InputError(f"{origin} has no turn within the {seconds:.1f} s of sound")
    return replace(guide, turns=turns)


def _with(guide: Guide, scene: Scene, *, may_guide: bool) -> Scene:
    """Turns that mostly overlap tell nobody apart, so they guide only where names depend on it."""
    if guide.is_anonymous and (not may_guide or _are_at_once(guide, scene)):
        assert scene.recording
        recording = with_lulls(scene.recording, guide)
        return replace(Scene.of(recording, scene.screening), heard=guide, shared=scene.shared)
    diagnose_gaps(guide, scene)
    if not guide.is_anonymous:
        guide = corrected(guide, scene.spectra, scene.screening.independent)
    return replace(scene, heard=guide, guide=guide)


def _are_at_once(heard: Guide, scene: Scene) -> bool:
    """Turns miss whoever is drowned. Positions do not, but one of them may be music."""
    if scene.seconds >= _BRIEF_SECONDS:
        return heard.overlap > _AT_ONCE
    if heard.overlap > MUCH_OVERLAP:
        return True
    positions = scene.positions
    if not (positions and positions.are_all_at_once):
        return False
    # In loud noise, the turns miss most of the overlap, and the noise may be one more position.
    is_drowned = scene.is_noisy and positions.overlap > _ALL_ALONG
    return len(positions) <= len(heard.names) + is_drowned


def names_in(guidance: Guidance | None) -> list[str]:
    """As far as they are known before the sound is heard."""
    if isinstance(guidance, GuideFile):
        return list({line.name for line in guidance.turns})
    return list(guidance.names) if isinstance(guidance, Guide) else []
