"""Signs that a brief, loud sound is a source, which no repair may remove.

Each sign is sought in sound other than that which drew the suspicion: at other times, or at other
microphones. If most of the suspects bear it, the rest are taken for the same source.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import ComplexArray, IndexArray, MaskArray, real_array
from ...dsp.pitch import Pitch
from ...dsp.stft import SHORT
from ...io.recording import Recording
from .levels import EDGES_HZ, Levels, frames_in

_PATTERN_S = 0.2  # of a sound's rise in each band, by which it is known again
_ALIKE = 0.8  # the cosine similarity of two such patterns
_BEATS_S = 0.2, 8.0  # the shortest and the longest period
_LATEST_S = 0.3  # that another channel may hear a sound: a hall, or a call's echo
_COMPARED_S = 1.0  # of a sound's waveform
# Over speech, knocks reach a coherence of 0.4, and their median 0.1.
_COHERENT = 0.5
_MOSTLY_COHERENT = 0.17
_PIECE_S, _MOST_PIECES = 1.5, 40
_GLIDING = 0.12  # of the frames with a pitch: music reaches 0.04, and speech has over 0.28


class Suspect(NamedTuple):
    channel: int  # among those of the levels
    frames: slice
    bands: MaskArray  # in which it stands out


def are_on_a_beat(levels: Levels, events: Sequence[slice]) -> MaskArray:
    """For events given by their frames, whether each recurs as percussion does."""
    flags = np.array([_is_on_a_beat(levels, event) for event in events], np.bool_)
    return flags | (2 * flags.sum() >= len(flags))


def are_heard(recording: Recording, levels: Levels, suspects: Sequence[Suspect]) -> MaskArray:
    """For suspects in the order of time, whether another channel has their waveform too."""
    found = np.fromiter(_coherences(recording, levels, suspects), np.float64)
    return (found > _COHERENT) | (np.median(found) > _MOSTLY_COHERENT)


def is_music(recording: Recording, channels: IndexArray) -> bool:
    """Whether pitches are held, by pieces from all over the recording. Those of speech glide."""
    framing, rate = SHORT.framing(recording.rate), recording.rate
    length = round(_PIECE_S * rate)
    count = min(recording.n_samples // length, _MOST_PIECES)
    starts = np.linspace(0, recording.n_samples - length, count).astype(np.int64)
    n_voiced = n_gliding = 0
    for piece in recording.pieces(starts, length):
        power = (abs(framing.analyze(framing.cut(piece[channels]))) ** 2).sum(axis=0)
        pitch = Pitch.of(real_array(power), framing.frequencies(rate))
        n_voiced, n_gliding = n_voiced + pitch.is_voiced.sum(), n_gliding + pitch.glides.sum()
    return bool(n_gliding < _GLIDING * n_voiced and n_voiced * framing.hop > length)


def _is_on_a_beat(levels: Levels, event: slice) -> bool:
    """Whether the sound in these frames is one of three like sounds at equal intervals."""
    shortest, longest = map(frames_in, _BEATS_S)
    size, first = frames_in(_PATTERN_S), max(event.start - 2 * longest, 0)
    decibels = levels.decibels[..., first : event.stop + 2 * longest + size]
    amplitudes = np.sqrt((10 ** (decibels / 10)).sum(axis=0))
    amplitudes /= amplitudes.mean(axis=1, keepdims=True)
    rises = np.pad((amplitudes[:, 2:] - amplitudes[:, :-2]).clip(0), [(0, 0), (2, size)])
    inner = slice(event.start - first, event.stop - first)
    peak = inner.start + int(rises[:, inner].sum(axis=0).argmax())
    patterns, own = sliding_window_view(rises, size, axis=1), max(peak - 2, 0)
    sizes = np.sqrt(np.einsum("bjt,bjt->j", patterns, patterns)) + 1e-30
    similarity = np.einsum("bjt,bt->j", patterns, patterns[:, own]) / sizes / sizes[own]
    is_like = (similarity > _ALIKE) & (sizes > sizes[own] / 5)
    is_like = np.pad(is_like, 2 * longest)
    periods, own = np.arange(shortest, longest), own + 2 * longest
    before, after = is_like[own - periods], is_like[own + periods]
    earlier, later = is_like[own - 2 * periods], is_like[own + 2 * periods]
    return bool((before & after | before & earlier | after & later).any())


def _coherences(
    recording: Recording, levels: Levels, suspects: Sequence[Suspect]
) -> Iterator[float]:
    """The peak of the cross-correlation, with each of the bands at unit power."""
    margin, most = (round(seconds * recording.rate) for seconds in (_LATEST_S, _COMPARED_S))
    starts = levels.moments[[each.frames.start for each in suspects]]
    size = scipy.fft.next_fast_len(most + 2 * margin, real=True)
    edges = np.searchsorted(scipy.fft.rfftfreq(size, 1 / recording.rate), EDGES_HZ)
    pieces = recording.pieces(starts - margin, most + 2 * margin)
    for piece, (m, event, chosen) in zip(pieces, suspects, strict=True):
        length = min((event.stop - event.start) * int(levels.moments[1]), most)
        own = scipy.fft.rfft(piece[levels.channels[m], margin : margin + length], size)
        others = scipy.fft.rfft(piece[np.delete(levels.channels, m), : length + 2 * margin], size)
        cross = np.zeros_like(others)
        for band in np.flatnonzero(chosen):
            bins = slice(*edges[band : band + 2])
            cross[:, bins] = _unit(others[:, bins]) * _unit(own[bins]).conj()
        peak = abs(scipy.fft.irfft(cross, size)[:, : 2 * margin]).max() * size / 2
        yield float(peak / max(chosen.sum(), 1) * (1 + 2 * margin / length) ** 0.5)


def _unit(values: ComplexArray) -> ComplexArray:
    return values / (np.linalg.norm(values, axis=-1, keepdims=True) + 1e-300)
