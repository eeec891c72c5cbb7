"""Channels with no bleed in which several people take turns. Each of them gets a track."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from numbers import Integral

import numpy as np

from ..core import progress
from ..core.arrays import IndexArray, RealArray
from ..core.blame import attributing_errors
from ..core.errors import warn
from ..core.wording import sources_option
from ..io.recording import Recording
from .scene import Scene
from .slices import Slices
from .talkers.diarizer import Talkers
from .talkers.one_channel import CLEARLY_TWO, MAYBE_TWO, OneChannel
from .talkers.segments import seconds_of
from .turns import Turn

_FADE_S = 0.02
_FAINT = 0.125  # of the peaks of a channel's loud speech: −18 dB


def split_by_voice(diarizer: Talkers, wanted: object, scene: Scene) -> Scene:
    """Make the clearest splits first: all that are clear, or as many as ``wanted`` calls for."""
    screening, recording = scene.screening, scene.recording
    n_channels = len(screening.independent) + len(screening.apart)
    spare = int(wanted) - n_channels if isinstance(wanted, Integral) else None
    if not (recording and screening.without_bleed) or (spare is not None and spare <= 0):
        return scene
    rate, heard = recording.rate, dict[int, OneChannel]()
    progress.begin("diarizing", passes=len(screening.without_bleed))
    with attributing_errors(diarizer):
        for m in screening.without_bleed:
            found = diarizer._in_one_channel(Slices(recording, np.array([m])), rate)
            heard[m] = _without_faint_speech(found, recording, m)
    # With microphones in a room, further sources may be there.
    least = -np.inf if spare and screening.share_nothing else CLEARLY_TWO
    n_splits = 0
    while heard[m := max(heard, key=lambda m: heard[m].distance)].distance > least:
        if n_splits == spare:
            break
        if heard[m].distance < MAYBE_TWO:
            warn(f"the voices in {screening.name(m)} sound alike, so one may be split in two")
        heard[m], n_splits = heard[m].split(), n_splits + 1
    for m, each in heard.items():
        if spare is None and each.distance > MAYBE_TWO:
            count = sources_option(n_channels + n_splits + 1)
            warn(f"{screening.name(m)} may hold one more talker: if so, use {count}")
    shared = {
        m: [Turn(*turn) for turn in each.turns(rate)]
        for m, each in heard.items()
        if each.talkers[1:]
    }
    return replace(scene, shared=shared)


def _without_faint_speech(heard: OneChannel, recording: Recording, m: int) -> OneChannel:
    """What is left of an echo, or a voice in the next room, is nobody to give a track to."""
    if not len(speech := heard.talkers[0]):
        return heard
    spans = np.array([seconds_of(heard.traces[n].frames, recording.rate) for n in speech])
    stretches = np.searchsorted(recording.stretch_ends, spans * recording.rate).tolist()
    peaks = np.array([recording.peaks[m, first : last + 1].max() for first, last in stretches])
    return replace(heard, talkers=[speech[peaks > _FAINT * np.quantile(peaks, 0.9)]])


def by_turns(
    blocks: Iterable[RealArray], tracks: IndexArray, turns: list[Turn], rate: int
) -> Iterator[RealArray]:
    """Share a channel out among the tracks that each have all of it, so that they add up to it.

    Args:
        blocks: (source, track, sample).
        tracks: The source of each talker.
        turns: One fades into the next in the middle of the pause between them.
        rate: Of the samples.
    """
    changes = np.array([(earlier.end + later.start) / 2 for earlier, later in pairwise(turns)])
    knots = np.ravel(changes[:, None] + [-_FADE_S / 2, _FADE_S / 2]) * rate
    talkers, end = np.repeat([turn.source for turn in turns], 2)[1:-1], 0
    for block in blocks:
        samples = np.arange(end, end := end + block.shape[-1])
        for talker, n in enumerate(tracks):
            block[n] *= np.interp(samples, knots, talkers == talker)
        yield block
