"""The stretches of a recording in which a guide has no turn."""

from dataclasses import replace

import numpy as np

from ..core.errors import warn
from ..core.wording import option
from ..io.recording import Recording
from .guides import Guide
from .scene import Scene

_MARGIN, _MORE_THAN_WORDS = 0.5, 3.0  # seconds: a turn's ragged end and echo; a missed sentence
_A_SENTENCE = 1.0  # seconds; a diarizer should miss no more
_MOST_TOLD = 5
_LULL = 5.0  # seconds
# Of the turns' power. A diarizer that leaves out music on purpose is doubted later.
_LOUD, _LOUDER = 0.25, 0.5


def with_lulls(recording: Recording, heard: Guide) -> Recording:
    """Or room tone would set the window, and be taken for positions."""
    starts, ends = np.array([turn[1:] for turn in heard.turns]).T
    firsts = np.append(0, np.maximum.accumulate(ends) + _MARGIN)
    gaps = np.column_stack([firsts, np.append(starts - _MARGIN, recording.seconds)])
    lulls = np.round(gaps[np.diff(gaps)[:, 0] > _LULL] * recording.rate).astype(int).tolist()
    return replace(recording, lulls=tuple(map(tuple, lulls)))


def diagnose_gaps(guide: Guide, scene: Scene) -> None:
    """Name the stretches without a turn that are about as loud as the turns are."""
    spectra = scene.of_the_room
    times, energies = spectra.grid.times, spectra.energies()
    is_covered = guide.speaking(spectra.grid, _MARGIN).any(axis=0)
    edges = np.flatnonzero(np.diff(is_covered, prepend=True, append=True)).reshape(-1, 2)
    usual = energies[is_covered].sum() / max(is_covered.sum(), 1)
    share = _LOUDER if guide.is_anonymous else _LOUD
    loud = [times[[a, b - 1]] for a, b in edges if energies[a:b].mean() > share * usual]
    shortest = _A_SENTENCE if guide.is_anonymous else _MORE_THAN_WORDS
    if not (spans := [(max(start, 0), end) for start, end in loud if end - start > shortest]):
        return
    when = ", ".join(f"from {start:.0f} to {end:.0f} s" for start, end in spans[:_MOST_TOLD])
    when += f" and {len(spans) - _MOST_TOLD} more times" * (len(spans) > _MOST_TOLD)
    warn(
        f"there is much sound {when} that was not taken for speech: "
        f"{option('rest=True', '--rest')} keeps what the tracks leave out"
        if guide.is_anonymous
        else f"the guide has no turn {when}, where there is much sound: check that it is whole, "
        "and for this recording"
    )
