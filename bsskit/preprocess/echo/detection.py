"""Finding the channels that hold an echo of another.

Microphones in one room hear each other's talkers, within the time that sound takes to cross it. An
echo goes only one way, or it takes longer there and back than a room allows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.fft

from ...core.arrays import MaskArray, RealArray
from ...core.parallel import for_each
from ..sync.cross_phases import (
    FLIGHT,
    LONGEST_FLIGHT,
    MOST_DRIFT,
    RATE,
    CrossPhases,
    Samples,
    phases,
    spectra,
)
from ..sync.excerpts import Excerpts
from ..sync.timing import are_confirmed

_REACH_S = 1.25  # the manual's second, and a margin
_MARGIN_S = 0.3  # by which a lag may leave the range of the probes
_LEAST_LAG_S = 1.5e-3  # 50 cm. Nearer microphones are an array.
_TURN_S = 2.0  # for which the source is quiet in at least one of the target's turns
_N_PROBES, _FEWEST_PROBES = 40, 8  # of a second each: in all, and for a channel
_TAPER = np.hanning(RATE).astype(np.float32) ** 0.25
_HOP = RATE // 20  # samples, over which levels are measured
_CLEAR = 7.0  # standard deviations of a correlation's peak

# Set by hand; tests/preprocess/test_echo.py has their cases.
_LOUD_DB = 20.0  # under a channel's loud moments
_OWN_DB = 10.0  # by which a channel's own talker stands out from what it has of another channel
_DOUBLE_DB = 3.0  # by which two who talk at once are louder than one
_LEAST_LOSS_DB = 3.0  # there and back. A loop in music has none.
_LEAST_SHARED = 0.08  # coherence, between two microphones in a room
_ALONE = 0.6  # coherence, where only one talks
_HIDDEN_DB = 15.0  # by which bleed may be fainter one way than the other
_HALL_DB = 24.0  # the least loss there and back between microphones that are over 10 m apart


@dataclass(frozen=True, eq=False)
class Echo:
    source: int  # channels, by their places in the recording
    target: int
    lag_s: float  # the usual one
    bounds_s: tuple[float, float]  # within which the lag stays
    may_be_bleed: bool  # across a hall. It is then left to the separation.


def find_echoes(excerpts: Excerpts, offsets_s: Sequence[float] = ()) -> list[Echo]:
    """``offsets_s`` is by how much each channel was late at most, if they have been aligned."""
    if not excerpts.can_be_compared or not (pairs := _in_different_rooms(excerpts)):
        return []
    times, offsets = _probe_times(excerpts), offsets_s or [0.0] * len(excerpts.owners)
    pieces, found = excerpts.around(times, round((1 + 2 * _REACH_S) * RATE)), []
    for a, b in pairs:
        there, back = (_Probes.of(pieces[m], pieces[k], times) for m, k in [(a, b), (b, a)])
        # Aligning by an echo leaves it with no lag.
        least = -FLIGHT if abs(offsets[a] - offsets[b]) > FLIGHT else _LEAST_LAG_S
        for source, target, out, home in (a, b, there, back), (b, a, back, there):
            if (lags := _echo_lags(out, home, least)) is not None:
                lag, low = float(np.median(lags)), lags.min() - _MARGIN_S
                if (is_back := home.lags + lag > 2 * FLIGHT).sum() >= 3:  # keep clear of that echo
                    low = max(low, (lags.min() - np.median(home.lags[is_back])) / 2)
                found.append(
                    Echo(
                        source,
                        target,
                        lag,
                        (low, lags.max() + _MARGIN_S),
                        _may_be_bleed(out, home, lag),
                    )
                )
    return found


def _in_different_rooms(excerpts: Excerpts) -> list[tuple[int, int]]:
    """A quick look: in a room, each channel is heard at the other, even where it leads by most."""
    segments, rooms = excerpts.segments, np.arange(len(excerpts.owners))
    levels = _decibels(np.array([np.einsum("st,st->s", x, x) for x in segments]))
    is_loud = levels > np.quantile(levels, 0.95, axis=1, keepdims=True) - _LOUD_DB

    def is_heard(a: int, b: int) -> bool:
        leads = np.where(is_loud[a], levels[a] - levels[b], -np.inf)
        some = np.flatnonzero(leads > leads.max() - _OWN_DB / 2)
        some = some[np.argsort(levels[a, some])[-3:]]
        pair = spectra(segments[a][some]), spectra(segments[b][some])
        return bool(CrossPhases.of(*pair, excerpts.times[some]).are_close().mean() > 0.5)

    pairs = list(combinations(range(len(rooms)), 2))
    for a, b in pairs:
        is_even = np.ptp((levels[a] - levels[b])[is_loud[a] | is_loud[b]]) < _OWN_DB
        if rooms[a] != rooms[b] and (is_even or (is_heard(a, b) and is_heard(b, a))):
            rooms[rooms == rooms[b]] = rooms[a]
    return [(a, b) for a, b in pairs if rooms[a] != rooms[b]]


def _probe_times(excerpts: Excerpts) -> RealArray:
    """For each channel, some moments at which it leads the others by most, and not side by side."""
    times, rows = np.arange(0.5, excerpts.seconds - 0.5, 0.5), []
    for each in excerpts.recorders:
        firsts = np.searchsorted(each.stretch_ends, (times - 0.25) * each.rate, "right")
        rows += list(np.add.reduceat(each.peaks / each.levels[:, None], firsts, axis=1))
    count, chosen = max(_N_PROBES // len(rows), _FEWEST_PROBES), set()
    groups = np.array_split(np.arange(len(times)), min(len(times), 3 * count))
    for leads in 2 * np.array(rows) - np.sum(rows, axis=0):
        best = np.array([group[leads[group].argmax()] for group in groups])
        chosen |= {*best[np.argsort(-leads[best])[:count]]}
    return times[sorted(chosen)]


@dataclass(frozen=True, eq=False)
class _Probes:
    """Seconds of one channel, as another hears them."""

    times: RealArray
    levels: RealArray  # in dB
    is_loud: MaskArray
    lags: RealArray  # by which the other is later; NaN if it does not hear them
    own: Samples  # (probe, sample), with the reach to either side
    other: Samples

    @classmethod
    def of(cls, own: Samples, other: Samples, times: RealArray) -> "_Probes":
        levels = _levels(own, 0 * times)
        is_loud, lags = levels > np.sort(levels)[-3:][0] - _LOUD_DB, np.full(len(times), np.nan)
        found = np.array(
            for_each(lambda n: _lag(own[n], other[n]), np.flatnonzero(is_loud).tolist())
        )
        is_confirmed = are_confirmed(found, MOST_DRIFT * np.ptp(times) / len(times))
        lags[is_loud] = np.where(is_confirmed, found, np.nan)
        return cls(times, levels, is_loud, lags, own, other)

    @property
    def are_heard_late(self) -> bool:
        return bool((self.lags > _LEAST_LAG_S).sum() >= 3)

    def gains(self, lag: float | None = None) -> RealArray:
        """By how many dB the other is louder so much later, or else at each probe's own lag."""
        lags = np.nan_to_num(self.lags) if lag is None else np.full(len(self.times), lag)
        return _levels(self.other, lags) - self.levels

    def coherence(self) -> RealArray:
        """The share of the other's power that each explains, less what it would in reverse."""
        x = spectra(_seconds_of(self.own, 0 * self.times))
        y = spectra(_seconds_of(self.other, np.nan_to_num(self.lags)))
        x = x / (np.linalg.norm(x, axis=1, keepdims=True) + 1e-20)
        true, chance = ((abs((a.conj() * y).sum(axis=1)) ** 2).sum(axis=1) for a in (x, x[:, ::-1]))
        return (true - chance) / ((abs(y) ** 2).sum(axis=(1, 2)) + 1e-30)


def _echo_lags(out: _Probes, home: _Probes, least_s: float) -> RealArray | None:
    """The lags of an echo, from probes of its source at its target, and the reverse."""
    is_late = out.lags > least_s
    if _are_one_path(np.diff(out.lags[is_late]), np.diff(out.times[is_late])).sum() < 2:
        return None
    lag, gain = float(np.median(out.lags[is_late])), float(np.median(out.gains()[is_late]))
    if home.are_heard_late:
        is_echo = _goes_both_ways(out, is_late, home, home.lags > _LEAST_LAG_S)
    else:
        is_echo = _goes_one_way(out, home, lag, gain)
    return out.lags[is_late] if is_echo else None


def _may_be_bleed(out: _Probes, home: _Probes, lag: float) -> bool:
    """Bleed is about as loud both ways, so other sound at the source may hide the way back."""
    if home.are_heard_late:
        return False
    gain = np.median(out.gains()[np.isfinite(out.lags)])
    is_hidden = np.quantile(home.gains(-lag)[home.is_loud], 0.1) > gain - _HIDDEN_DB
    # By way of a wall, it is later and fainter.
    return bool(is_hidden and lag < LONGEST_FLIGHT * (2 if gain < -_HALL_DB else 1))


def _goes_both_ways(out: _Probes, is_late: MaskArray, home: _Probes, is_back: MaskArray) -> bool:
    """Whether the way there and back is too long for a room, or too loud for a hall."""
    ways = (out, is_late), (home, is_back)
    seconds = sum(np.median(probes.lags[own]) for probes, own in ways)
    loss = -sum(np.quantile(probes.gains()[own], 0.25) for probes, own in ways)
    if seconds < 2 * FLIGHT or loss < _LEAST_LOSS_DB:
        return False
    # Only those who talk alone show the loss.
    talk_alone = all(probes.coherence()[own].max() > _ALONE for probes, own in ways)
    longest_s = LONGEST_FLIGHT * (3 if loss > 2 * _HALL_DB else 2)  # by way of walls, if so faint
    return bool(seconds > longest_s or (loss < _HALL_DB and talk_alone))


def _goes_one_way(out: _Probes, home: _Probes, lag: float, gain: float) -> bool:
    """Whether the target has a talker of its own, who does not reach the source."""
    is_own = home.is_loud & (-home.gains(-lag) > gain + _OWN_DB)
    is_echo = np.isfinite(out.lags) & (out.gains() < gain + _OWN_DB / 2)
    # In double talk, a probe finds the echo again. Any other lag is a path back.
    times, lags = out.times[is_echo], out.lags[is_echo]
    around = (np.searchsorted(times, home.times)[:, None] + [-1, 0]).clip(0, len(times) - 1)
    is_again = _are_one_path(
        -home.lags[:, None] - lags[around], home.times[:, None] - times[around]
    )
    if (is_own & np.isfinite(home.lags) & ~is_again.any(axis=1)).sum() >= 2:
        return False
    if len(alone := np.flatnonzero(is_own & np.isnan(home.lags))) < 2:
        return lag > FLIGHT and _is_under_other_sound(out)
    # A microphone that hisses hears nobody else either. Nor does one that fails, but not by turns.
    quiet = np.median(out.levels[is_echo]) - _LOUD_DB
    margin = round((_REACH_S + (1 - _TURN_S) / 2) * RATE)
    loudest = out.own[alone, margin:-margin].reshape(len(alone), -1, _HOP).var(axis=2).max(axis=1)
    is_quiet = np.median(out.levels[alone]) < quiet and _decibels(loudest).min() < quiet
    takes_turns = np.ptp(np.cumsum(is_echo)[alone]) > 0
    return bool(lag > FLIGHT or (is_quiet and takes_turns))


def _is_under_other_sound(out: _Probes) -> bool:
    """For a source that never pauses. A late recorder would hear all that the other does."""
    is_heard = np.isfinite(out.lags)
    coherence, gains = out.coherence()[is_heard], out.gains()[is_heard]
    is_steady = _are_one_path(np.diff(out.lags[is_heard]), np.diff(out.times[is_heard]))
    if (~is_steady).sum() > min(2, is_steady.sum() / 3):
        return False
    clearest = np.argsort(coherence)[-3:]
    is_louder = gains > np.median(gains[clearest]) + _DOUBLE_DB
    is_mixed = is_louder & (coherence < coherence[clearest].mean() / 2)
    return bool(is_mixed.sum() >= 3 or coherence.mean() < _LEAST_SHARED)


def _are_one_path(differences_s: RealArray, apart_s: RealArray) -> MaskArray:
    """Whether lags differ by no more than clocks drift in the time between them."""
    return abs(differences_s) < _LEAST_LAG_S / 2 + MOST_DRIFT / 2 * abs(apart_s)


def _lag(own: Samples, other: Samples) -> float:
    """By GCC-PHAT, of the middle second of a piece, anywhere in the other's piece."""
    reach, size = round(_REACH_S * RATE), scipy.fft.next_fast_len(len(own), real=True)
    cross = phases(*(scipy.fft.rfft(x, size) for x in (own[reach:-reach] * _TAPER, other)))
    heights = abs(scipy.fft.irfft(cross, size)[: 2 * reach]) * size**0.5
    around = heights[max((best := int(heights.argmax())) - RATE // 4, 0) : best + RATE // 4 : 8]
    is_clear = heights[best] > _CLEAR * max(1.25 * around.mean(), 1)
    return (best - reach) / RATE if is_clear else np.nan


def _seconds_of(pieces: Samples, lags: RealArray) -> Samples:
    """The middle second of each, so much later."""
    firsts = np.rint((_REACH_S + lags) * RATE).astype(int).tolist()
    return np.array([x[first : first + RATE] for x, first in zip(pieces, firsts, strict=True)])


def _levels(pieces: Samples, lags: RealArray) -> RealArray:
    """Each second's median, which a knock does not raise."""
    hops = _seconds_of(pieces, lags).reshape(len(pieces), -1, _HOP)
    return np.median(_decibels(hops.var(axis=2)), axis=1)


def _decibels(powers: RealArray) -> RealArray:
    return 10 * np.log10(powers + 1e-10)
