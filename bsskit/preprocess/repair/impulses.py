"""Brief, loud sounds: local impulses such as knocks, and global ones such as bangs.

An impulse that is a source must stay. Signs of that are sought in other sound than that which drew
the suspicion: at other times, or at other microphones. If most candidates bear a sign, the rest are
taken for the same source.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import ComplexArray, IndexArray, MaskArray, RealArray, real_array
from ...core.stft import SHORT_STFT
from ...dsp.pitch import Pitch
from ...io.recording import Recording
from .levels import (
    EDGES_HZ,
    SILENCE_DB,
    LevelBound,
    Levels,
    frames_in,
    quantiles,
    remove_short_peaks,
    runs,
    sum_bands,
)

_VOICE_BANDS = slice(1, 4)  # 125 to 1000 Hz


class _Candidate(NamedTuple):
    channel: int  # among those of the levels
    frames: slice
    bands: MaskArray  # in which the impulse stands out


@dataclass(frozen=True)
class LocalImpulseDetector:
    """Finds knocks and crackle, by hysteresis on a channel's level above the others' bound.

    Hand-set on the cases of tests/preprocess/test_channel_faults.py.
    """

    onset_db: float = 10.0  # above the bound, for an impulse
    release_db: float = 3.0  # above the bound, for as long as it lasts
    audible_db: float = 20.0  # how far it may lie under the microphone's loud frames
    gap_s: float = 0.15  # the longest within one impulse
    longest_s: float = 3.0
    voiced_share: float = 0.15  # of the frames, above which a sound is a voice
    source_share: float = 0.25  # of the time, above which a sound is a source
    max_lag_s: float = 0.3  # by which another channel may hear it later: a hall, or a call's echo
    compared_s: float = 1.0  # of its waveform
    max_coherence: float = 0.5  # with another channel; over speech, knocks reach 0.4
    max_median_coherence: float = 0.17  # of all candidates; that of knocks reaches 0.1

    def detect(self, recording: Recording, levels: Levels, excluded: MaskArray) -> MaskArray:
        """Return the impulses as (channel, frame)."""
        usable = ~(excluded | levels.is_silent)
        flags, found = np.zeros_like(usable), list[_Candidate]()
        for m in range(len(usable)):
            found += self._candidates(recording, levels, m, usable)
        if not found:
            return flags
        found.sort(key=lambda each: each.frames.start)
        coherences = np.fromiter(self._coherences(recording, levels, found), np.float64)
        is_source = BeatDetector().detect(levels, [each.frames for each in found])
        is_source |= coherences > self.max_coherence
        is_source |= np.median(coherences) > self.max_median_coherence
        for m, frames, _ in compress(found, ~is_source):
            flags[m, frames] = True
        return flags

    def _candidates(
        self, recording: Recording, levels: Levels, m: int, usable: MaskArray
    ) -> Iterator[_Candidate]:
        """Yield the bursts at channel m that are no voice."""
        excess = self._excess(levels, m, usable)
        is_beyond, loud = excess > self.onset_db, quantiles(levels.broadband[m], 0.9)
        is_onset = sum_bands(levels.decibels[m], is_beyond) > loud - self.audible_db
        is_onset &= is_beyond.sum(axis=0) >= 2
        lasts = (excess > self.release_db).sum(axis=0) >= 2
        bursts = [run for run in runs(lasts, self.gap_s) if is_onset[run].any()]
        lengths = np.array([run.stop - run.start for run in bursts], np.int64)
        if not 0 < lengths.sum() < self.source_share * usable[m].sum():
            return
        # A voice counts only in the frames in which its own bands stand out.
        is_low = np.median(excess[_VOICE_BANDS], axis=0) > self.release_db
        voicing = zip(self._voicing(recording, levels, m, bursts), bursts, strict=True)
        shares = np.array([(is_voiced & is_low[run]).mean() for is_voiced, run in voicing])
        # If the bursts are mostly a voice, the rest are its consonants.
        if np.average(shares, weights=lengths) < self.voiced_share:
            is_impulse = (shares < 2 * self.voiced_share) & (lengths < frames_in(self.longest_s))
            for run in compress(bursts, is_impulse):
                yield _Candidate(m, run, excess[:, run].max(axis=1) > self.onset_db)

    def _excess(self, levels: Levels, m: int, usable: MaskArray) -> RealArray:
        """Return the dB (band, frame) over the partners' bound, and over steady noise."""
        own = levels.decibels[m]
        excess = np.full_like(own, np.inf)
        for k in levels.partners(m):
            both = usable[m] & usable[k]
            if (bounds := LevelBound().mutual(levels, m, k, both)) is not None:
                np.minimum(excess, own - levels.decibels[k] - bounds, out=excess, where=both)
        excess[np.isinf(excess)] = 0
        if excess.max() <= self.onset_db:
            return excess
        return np.minimum(excess, own - remove_short_peaks(own, self.longest_s))

    def _voicing(
        self, recording: Recording, levels: Levels, m: int, bursts: list[slice]
    ) -> Iterator[MaskArray]:
        """Yield each burst's voiced frames. A pitch needs a longer window than the levels have."""
        framing = replace(SHORT_STFT.framing(recording.rate), hop=int(levels.centres[1]))
        starts = levels.centres[[run.start for run in bursts]] - framing.length // 2
        lengths = [run.stop - run.start for run in bursts]
        n_samples = min(max(lengths), frames_in(self.longest_s)) * framing.hop + framing.length
        for piece, length in zip(recording.pieces(starts, n_samples), lengths, strict=True):
            power = abs(framing.analyze(framing.cut(piece[levels.channels[m]])[:length])) ** 2
            pitch = Pitch.of(real_array(power), framing.frequencies(recording.rate))
            yield np.resize(pitch.is_voiced, length)

    def _coherences(
        self, recording: Recording, levels: Levels, candidates: Sequence[_Candidate]
    ) -> Iterator[float]:
        """Yield each one's peak correlation with the other channels, its bands at unit power."""
        margin, longest = (round(s * recording.rate) for s in (self.max_lag_s, self.compared_s))
        starts = levels.centres[[each.frames.start for each in candidates]]
        size = scipy.fft.next_fast_len(longest + 2 * margin, real=True)
        edges = np.searchsorted(scipy.fft.rfftfreq(size, 1 / recording.rate), EDGES_HZ)
        pieces = recording.pieces(starts - margin, longest + 2 * margin)
        for piece, (m, frames, bands) in zip(pieces, candidates, strict=True):
            length = min((frames.stop - frames.start) * int(levels.centres[1]), longest)
            rows = np.delete(levels.channels, m)
            own = scipy.fft.rfft(piece[levels.channels[m], margin : margin + length], size)
            others = scipy.fft.rfft(piece[rows, : length + 2 * margin], size)
            cross = np.zeros_like(others)
            for band in np.flatnonzero(bands):
                bins = slice(*edges[band : band + 2])
                cross[:, bins] = _normalize(others[:, bins]) * _normalize(own[bins]).conj()
            peak = abs(scipy.fft.irfft(cross, size)[:, : 2 * margin]).max() * size / 2
            yield float(peak / max(bands.sum(), 1) * (1 + 2 * margin / length) ** 0.5)


@dataclass(frozen=True)
class GlobalImpulseDetector:
    """Finds a click or a bang: a brief sound at several microphones, far louder than all else.

    A word that is loud at its talker's own microphone is not so at a second one.
    """

    excess_db: float = 10.0  # the test data reach 3, and under 10 a bang does no harm to `auto`
    longest_s: float = 0.12
    attack_frames: int = 3  # within which the impulse is at its loudest
    cell_s: float = 0.5  # over which the peaks of all other sound are taken
    echo_cells: int = 2  # that may hold an impulse's own echo
    other_sound_db: float = 10.0  # over the quiet frames, or the impulses are all there is

    def detect(self, levels: Levels, holes: MaskArray) -> RealArray:
        """Return by how many dB an impulse exceeds all else in each frame, which is mostly 0."""
        rows = zip(levels.decibels, levels.active_bands, holes, strict=True)
        leads = [self._lead(np.where(hole, SILENCE_DB, own[bands])) for own, bands, hole in rows]
        *_, second, first = np.sort(leads, axis=0)
        excess, found = np.zeros_like(first), []
        for run in runs(first > 0):
            peak = run.start + int(first[run].argmax())
            before = peak - self.attack_frames
            is_sudden = before < 0 or first[peak] - first[before] > self.excess_db
            is_loud = first[peak] > self.excess_db and second[run].max() > self.excess_db / 2
            if is_sudden and is_loud:
                found.append(run)
        for run in compress(found, ~BeatDetector().detect(levels, found)):
            excess[run] = first[run]
        return excess

    def _lead(self, decibels: RealArray) -> RealArray:
        """Return each frame's lead, in most bands, over all sound that lasts or comes often."""
        cells = np.arange(0, decibels.shape[1], frames_in(self.cell_s))
        lasting = np.maximum.reduceat(remove_short_peaks(decibels, self.longest_s), cells, axis=1)
        often = quantiles(np.maximum.reduceat(decibels, cells, axis=1), 0.8)
        loudest = np.maximum(np.sort(lasting)[:, -1 - self.echo_cells], often)
        # If there is nothing else, the impulses are what was to be recorded.
        if np.median(loudest - quantiles(decibels, 0.1)) < self.other_sound_db:
            return np.zeros_like(decibels[0])
        return np.median(decibels - loudest[:, None], axis=0)


@dataclass(frozen=True)
class BeatDetector:
    """Finds percussion: an impulse that is one of three similar sounds at equal intervals."""

    pattern_s: float = 0.2  # of a sound's rise in each band, by which it is recognized
    min_similarity: float = 0.8  # the cosine of two such patterns
    shortest_period_s: float = 0.2
    longest_period_s: float = 8.0

    def detect(self, levels: Levels, impulses: Sequence[slice]) -> MaskArray:
        """Return whether each impulse, given by its frames, is on a beat."""
        flags = np.array([self._is_on_a_beat(levels, each) for each in impulses], np.bool_)
        return flags | (2 * flags.sum() >= len(flags))

    def _is_on_a_beat(self, levels: Levels, impulse: slice) -> bool:
        size, longest = frames_in(self.pattern_s), frames_in(self.longest_period_s)
        first = max(impulse.start - 2 * longest, 0)
        decibels = levels.decibels[..., first : impulse.stop + 2 * longest + size]
        amplitudes = np.sqrt((10 ** (decibels / 10)).sum(axis=0))
        amplitudes /= amplitudes.mean(axis=1, keepdims=True)
        rises = np.pad((amplitudes[:, 2:] - amplitudes[:, :-2]).clip(0), [(0, 0), (2, size)])
        inner = slice(impulse.start - first, impulse.stop - first)
        peak = inner.start + int(rises[:, inner].sum(axis=0).argmax())
        patterns, own = sliding_window_view(rises, size, axis=1), max(peak - 2, 0)
        norms = np.sqrt(np.einsum("bjt,bjt->j", patterns, patterns)) + 1e-30
        cosines = np.einsum("bjt,bt->j", patterns, patterns[:, own]) / norms / norms[own]
        is_similar = np.pad((cosines > self.min_similarity) & (norms > norms[own] / 5), 2 * longest)
        periods = np.arange(frames_in(self.shortest_period_s), longest)
        beats = own + 2 * longest + np.outer([-2, -1, 1, 2], periods)
        earlier, before, after, later = is_similar[beats]
        return bool((earlier & before | before & after | after & later).any())


@dataclass(frozen=True)
class MusicDetector:
    """Finds music by pitches that are held, since those of speech glide."""

    piece_s: float = 1.5
    max_pieces: int = 40  # from all over the recording
    gliding_share: float = 0.12  # of the voiced frames: music reaches 0.04, speech has over 0.28

    def detect(self, recording: Recording, channels: IndexArray) -> bool:
        framing, length = SHORT_STFT.framing(recording.rate), round(self.piece_s * recording.rate)
        count = min(recording.n_samples // length, self.max_pieces)
        starts = np.linspace(0, recording.n_samples - length, count).astype(np.int64)
        n_voiced = n_gliding = 0
        for piece in recording.pieces(starts, length):
            power = (abs(framing.analyze(framing.cut(piece[channels]))) ** 2).sum(axis=0)
            pitch = Pitch.of(real_array(power), framing.frequencies(recording.rate))
            n_voiced, n_gliding = n_voiced + pitch.is_voiced.sum(), n_gliding + pitch.glides.sum()
        return bool(n_gliding < self.gliding_share * n_voiced and n_voiced * framing.hop > length)


def _normalize(values: ComplexArray) -> ComplexArray:
    return values / (np.linalg.norm(values, axis=-1, keepdims=True) + 1e-300)
