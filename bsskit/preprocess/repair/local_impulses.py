"""Knocks and crackle: brief sounds at one microphone, beyond the bound that the others set."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from ...core.arrays import IndexArray, MaskArray, real_array
from ...dsp.pitch import Pitch
from ...dsp.stft import SHORT
from ...io.recording import Recording
from .levels import (
    Levels,
    Singles,
    frames_in,
    framing_for,
    quantiles,
    remove_short_peaks,
    runs,
    summed,
)
from .onsets import mutual_lead, partners
from .sources import Suspect, are_heard, are_on_a_beat

# In dB and seconds. These are not derived; tests/preprocess/test_channel_faults.py has their cases.
_BEYOND, _NEARLY = 10.0, 3.0  # the bound: for a knock, and for as long as that lasts
_AUDIBLE = 20.0  # under the microphone's loud moments
_GAP, _LONGEST = 0.15, 3.0  # within a knock, and of one
_VOICE, _VOICED = slice(1, 4), 0.15  # its bands, and the share of frames that makes a sound one
_MOSTLY = 0.25  # the share of the time that makes it a source


def local_impulses(recording: Recording, levels: Levels, unfit: MaskArray) -> MaskArray:
    """(channel, frame)."""
    known = ~(unfit | levels.is_silent)
    flags = np.zeros_like(known)
    suspects = [each for m in range(len(known)) for each in _suspects(recording, levels, m, known)]
    if not suspects:
        return flags
    suspects.sort(key=lambda each: each.frames.start)
    is_a_source = are_on_a_beat(levels, [each.frames for each in suspects])
    for m, frames, _ in compress(suspects, ~(is_a_source | are_heard(recording, levels, suspects))):
        flags[m, frames] = True
    return flags


def _suspects(recording: Recording, levels: Levels, m: int, known: MaskArray) -> Iterator[Suspect]:
    """Those outbursts at a channel that are no voice."""
    excess = _excess(levels, m, known)
    found = _outbursts(levels, m, excess)
    lengths = np.array([run.stop - run.start for run in found], np.int64)
    if not 0 < lengths.sum() < _MOSTLY * known[m].sum():
        return
    starts = levels.moments[[run.start for run in found]]
    voiced = _voiced(recording, int(levels.channels[m]), starts, lengths)
    is_low = np.median(excess[_VOICE], axis=0) > _NEARLY  # or the voice is not what stands out
    shares = np.array([(v & is_low[run]).mean() for v, run in zip(voiced, found, strict=True)])
    # If they are mostly a voice, the rest are its consonants.
    if np.average(shares, weights=lengths) < _VOICED:
        for run in compress(found, (shares < 2 * _VOICED) & (lengths < frames_in(_LONGEST))):
            yield Suspect(m, run, excess[:, run].max(axis=1) > _BEYOND)


def _excess(levels: Levels, m: int, known: MaskArray) -> Singles:
    """(band, frame): over the bound that the next few microphones set, and over steady noise."""
    own = levels.decibels[m]
    excess = np.full_like(own, np.inf)
    for k in partners(m, len(known)):
        if (bounds := mutual_lead(levels, m, k, both := known[m] & known[k])) is not None:
            np.minimum(excess, own - levels.decibels[k] - bounds, out=excess, where=both)
    excess[np.isinf(excess)] = 0
    return (
        np.minimum(excess, own - remove_short_peaks(own, _LONGEST))
        if excess.max() > _BEYOND
        else excess
    )


def _outbursts(levels: Levels, m: int, excess: Singles) -> list[slice]:
    own, faintest = levels.decibels[m], quantiles(levels.broadband[m], 0.9) - _AUDIBLE
    is_plain = summed(own, excess > _BEYOND) > faintest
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
        yield np.resize(Pitch.of(real_array(power), framing.frequencies(rate)).is_voiced, length)
