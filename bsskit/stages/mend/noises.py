"""Sound beyond what the room explains: at one microphone, briefly or steadily, or at all.

Whatever sounds in the room reaches every microphone. So each one's level is bounded by the others',
and how far it may lie above them shows where a sound begins at both.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...audio.recording import Recording
from ...core.arrays import IndexArray, MaskArray
from ...diarizers.talkers.pitch import Pitch
from ...spatial.counting import SHORT
from .levels import (
    SILENCE,
    Levels,
    Singles,
    frames_in,
    framing_for,
    opened,
    partners,
    quantiles,
    runs,
    summed,
)
from .onsets import mutual_lead

# In dB and seconds. These are not derived; tests/test_mishaps.py has their cases.
_BEYOND, _NEARLY = 10.0, 3.0  # the bound: for a knock, and for as long as that lasts
_AUDIBLE = 20.0  # under the microphone's loud moments
_GAP, _LONGEST = 0.15, 3.0  # within a knock, and of one
_VOICE, _VOICED = slice(1, 4), 0.15  # its bands, and the share of frames that makes a sound one
_MOSTLY = 0.25  # the share of the time that makes it a source
_STEADY, _NOISIER = 3.0, 20.0  # a noise's least length, and how far above the others' floors
_LONG = 8.0  # for which it must go on, unless it is there all along
_BRIEF, _BANG = 0.12, 10.0  # what does not last, and by how much it outdoes all that does
_ATTACK = 3  # frames within which it is at its loudest
_CELL, _ANY_BANGS = 0.5, 2  # and how many cells may hold a bang's own echo


def knocks(
    recording: Recording, channels: IndexArray, levels: Levels, absent: MaskArray
) -> MaskArray:
    """(channel, frame)."""
    known = ~(absent | levels.is_silent)
    flags = np.zeros_like(known)
    for m, channel in enumerate(channels.tolist()):
        excess = _excess(levels, m, known)
        found = _outbursts(levels, m, excess)
        lengths = np.array([run.stop - run.start for run in found], np.int64)
        if not 0 < lengths.sum() < _MOSTLY * known[m].sum():
            continue
        # A talker whom no other microphone hears has consonants too.
        voiced = _voiced(recording, channel, levels.moments[[run.start for run in found]], lengths)
        is_low = np.median(excess[_VOICE], axis=0) > _NEARLY  # or the voice is not what stands out
        counts = np.array(
            [(own & is_low[run]).sum() for own, run in zip(voiced, found, strict=True)]
        )
        if counts.sum() < _VOICED * lengths.sum():
            for n in np.flatnonzero(
                (counts < 2 * _VOICED * lengths) & (lengths < frames_in(_LONGEST))
            ):
                flags[m, found[n]] = True
    return flags


def _excess(levels: Levels, m: int, known: MaskArray) -> Singles:
    """(band, frame): over the bound that the next few microphones set, and over steady noise."""
    own = levels.decibels[m]
    excess = np.full_like(own, np.inf)
    for k in partners(m, len(known)):
        if (bounds := mutual_lead(levels, m, k, both := known[m] & known[k])) is not None:
            np.minimum(excess, own - levels.decibels[k] - bounds, out=excess, where=both)
    excess[np.isinf(excess)] = 0
    return np.minimum(excess, own - opened(own, _LONGEST)) if excess.max() > _BEYOND else excess


def _outbursts(levels: Levels, m: int, excess: Singles) -> list[slice]:
    own, faintest = levels.decibels[m], quantiles(levels.broadband[m], 0.9) - _AUDIBLE
    is_plain = summed(np.where(excess > _BEYOND, own, faintest - 30)) > faintest
    is_plain &= (excess > _BEYOND).sum(axis=0) >= 2
    lasts = is_plain | ((excess > _NEARLY).sum(axis=0) >= 2)
    return [run for run in runs(lasts, _GAP) if is_plain[run].any()]


def _voiced(
    recording: Recording, channel: int, starts: IndexArray, lengths: IndexArray
) -> Iterator[MaskArray]:
    """For so many frames from each start. A pitch needs a longer window than the levels have."""
    rate, hop = recording.rate, framing_for(recording.rate).hop
    framing = replace(SHORT.framing(rate), hop=hop)
    most = min(lengths.max(), frames_in(_LONGEST))
    pieces = recording.pieces(starts - framing.length // 2, most * hop + framing.length)
    for piece, length in zip(pieces, lengths, strict=True):
        power = abs(framing.analyze(framing.cut(piece[channel])[:length])) ** 2
        yield np.resize(Pitch.of(power, framing.frequencies(rate)).is_voiced, length)


def steady_noises(levels: Levels, absent: MaskArray) -> MaskArray:
    """(channel, frame). Each floor is taken against that microphone's loud moments."""
    known = ~(absent | levels.is_silent)
    flags = np.zeros_like(known)
    loud = quantiles(levels.decibels, 0.95)[..., None]
    floors = opened(levels.floors, _STEADY)
    floors -= loud
    for m in range(len(known)):
        others = np.full_like(floors[m], -np.inf)
        for k in np.delete(np.arange(len(known)), m):
            np.maximum(others, floors[k], out=others, where=known[k])
        is_own = (floors[m] - others > _NOISIER) & np.isfinite(others)
        faintest = summed(loud[m]) - 1.5 * _AUDIBLE
        is_noisy = summed(np.where(is_own, floors[m] + loud[m], faintest - 30)) > faintest
        for run in runs(is_noisy & known[m], 2 * _STEADY):
            flags[m, run] = run.stop - run.start > min(frames_in(_LONG), 0.9 * len(is_noisy))
    return flags


def bangs(levels: Levels, holes: MaskArray) -> Singles:
    """For each frame, by how many dB a brief sound outdoes all else; mostly 0.

    A word that is loud at its talker's own microphone is not so at a second one.
    """
    rows = zip(levels.decibels, levels.lively, holes, strict=True)
    leads = [_lead(np.where(is_hole, SILENCE, own[lively])) for own, lively, is_hole in rows]
    *_, second, first = np.sort(leads, axis=0)
    excess = np.zeros_like(first)
    for run in runs(first > 0):
        peak = run.start + int(first[run].argmax())
        is_sudden = first[peak] - first[max(peak - _ATTACK, 0)] > _BANG or peak < _ATTACK
        if first[peak] > _BANG and second[run].max() > _BANG / 2 and is_sudden:
            excess[run] = first[run]
    return excess


def _lead(decibels: Singles) -> Singles:
    """In most of the bands (band, frame), over all that lasts or comes often."""
    cells = np.arange(0, decibels.shape[1], frames_in(_CELL))
    lasting = np.sort(np.maximum.reduceat(opened(decibels, _BRIEF), cells, axis=1))
    often = quantiles(np.maximum.reduceat(decibels, cells, axis=1), 0.8)
    loudest = np.maximum(lasting[:, -1 - _ANY_BANGS], often)
    # If there is nothing else, it is what was to be recorded.
    is_alone = np.median(loudest - quantiles(decibels, 0.1)) < _AUDIBLE / 2
    return np.median(decibels - loudest[:, None], axis=0) * (not is_alone)
