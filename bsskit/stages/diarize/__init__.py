"""Diarize: from a file, a list or a diarizer to a guide that fits this recording."""

import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ...core.blame import blaming
from ...core.errors import InputError, Warn
from ...core.parts import Diarizer
from ...guides import Guide, in_order
from ...registry.catalogue import registered, resolve
from ...rttm import Rttm
from ...turns import Turn
from ..read import Choice
from ..transform import Spectra
from .misplaced import corrected
from .slices import Slices
from .survey import Survey

_SLACK_SECONDS, _SLACK_SHARE = 2.0, 0.02  # by which a guide may outlast the sound
_MARGIN, _MORE_THAN_WORDS = 0.5, 3.0  # seconds: a turn's ragged end and echo; a missed sentence

Guidance = Guide | Rttm | Diarizer


def as_guidance(given: Any) -> Guidance:
    """A registered diarizer wins over a file of the same name."""
    if isinstance(given, Guidance):
        return given
    if isinstance(given, str) and given.partition(":")[0].strip() in registered("diarizer"):
        return resolve(Diarizer, given)
    if isinstance(given, str) and not (os.path.lexists(given) or {".", os.sep} & set(given)):
        names = ", ".join(registered("diarizer"))
        raise InputError(f"there is no file and no diarizer {given!r}; the diarizers are {names}")
    if isinstance(given, str | os.PathLike):
        return Rttm.read(Path(given))
    if not isinstance(given, Iterable):
        raise InputError(f"guide must be an RTTM file, turns or a Diarizer, not {given!r}")
    return Guide.of(given)


@dataclass(frozen=True)
class Request:
    """The settings that are needed before the parts are chosen."""

    channels: Choice
    sync: bool
    dereverb: bool | str
    guide: Guidance | None
    n_sources: object
    seed: int | None
    ids: Collection[str] = ()  # by which an RTTM file may know the recording


REQUESTED = "channels", "sync", "dereverb", "guide", "n_sources", "seed"  # a Separator has these


def diarize(request: Request, survey: Survey, warn: Warn) -> Survey:
    given, recording = request.guide, survey.recording
    if given is None:
        return survey
    seconds = recording.seconds if recording else float(survey.spectra.grid.times[-1])
    if isinstance(given, Rttm):
        lines = given.about(request.ids)
        last = max(lines, key=lambda line: line.end)
        guide, origin = Guide.of(line[:3] for line in lines), f"line {last.number} of {given.path}"
    elif isinstance(given, Diarizer):
        if not recording:
            raise InputError("a diarizer needs sound, not a spectrogram: give its turns instead")
        count = int(request.n_sources) if isinstance(request.n_sources, Integral) else None
        samples, origin = Slices(recording, survey.inspection.independent), repr(given)
        with blaming(given):
            turns = given.turns(samples, recording.rate, count, np.random.default_rng(request.seed))
            guide = Guide.of(turns, origin)
    else:
        guide, origin = given, "the guide"
    guide.count_for(request.n_sources)
    end = max(turn.end for turn in guide.turns)
    if end > (1 + _SLACK_SHARE) * seconds + _SLACK_SECONDS:
        raise InputError(
            f"{origin} runs to {end:.1f} s, far past the {seconds:.1f} s of sound: check that the "
            "guide is for this recording, and in seconds"
        )
    within = (Turn(n, start, min(end, seconds)) for n, start, end in guide.turns if start < seconds)
    guide = replace(guide, turns=in_order(within))
    if not guide.turns:
        raise InputError(f"{origin} has no turn within the {seconds:.1f} s of sound")
    _review_gaps(guide, survey.spectra, warn)
    return replace(survey, guide=corrected(guide, survey.spectra, survey.inspection.independent))


def _review_gaps(guide: Guide, spectra: Spectra, warn: Warn) -> None:
    """Name the longest stretch without a turn that is about as loud as the turns are."""
    times, energies = spectra.grid.times, spectra.energies()
    is_covered = guide.speaking(spectra.grid, _MARGIN).any(axis=0)
    edges = np.flatnonzero(np.diff(is_covered, prepend=True, append=True)).reshape(-1, 2)
    usual = energies[is_covered].sum() / max(is_covered.sum(), 1)
    loud = [times[[a, b - 1]] for a, b in edges if energies[a:b].mean() > usual / 4]
    start, end = max(loud, key=np.ptp, default=(0, 0))
    if end - start > _MORE_THAN_WORDS:
        warn(
            f"the guide has no turn from {max(start, 0):.0f} to {end:.0f} s, where there is much "
            "sound: check that it is whole, and for this recording"
        )


def names_in(guidance: Guidance | None) -> list[str]:
    """As far as they are known before the sound is heard."""
    if isinstance(guidance, Rttm):
        return list({line.name for _, lines in guidance.lines for line in lines})
    return list(guidance.names) if isinstance(guidance, Guide) else []
