"""Finding the channels that hold an echo of another.

Microphones in one room hear each other's talkers, within the time that sound takes to cross it. An
echo goes only one way, or it takes longer there and back than a room allows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.fft

from ...core.arrays import MaskArray, RealArray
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
_N_PROBES = 48  # of a second each
_HOP = RATE // 20  # samples, over which levels are measured
_CLEAR = 7.0  # standard deviations of a correlation's peak

# Set by hand; tests/test_echo.py has their cases.
_LOUD_DB = 20.0  # under a channel's loud moments
_OWN_DB = 10.0  # by which a channel's own talker stands out from what it has of another channel
_LEAST_LOSS_DB = 3.0  # there and back. A loop in music has none.
_LEAST_SHARED = 0.08  # coherence, between two microphones in a room
_HALL_DB = 30.0  # the least loss there and back between microphones that are over 10 m apart


@dataclass(frozen=True, eq=False)
class Echo:
    source: int  # channels, by their places in the recording
    target: int
    lag_s: float  # the usual one
    bounds_s: tuple[float, float]  # within which the lag stays


def find_echoes(excerpts: Excerpts, offsets_s: Sequence[float] = ()) -> list[Echo]:
    """``offsets_s`` is by how much each channel was late, if they have been aligned."""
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
                found.append(Echo(source, target, lag, (low, lags.max() + _MARGIN_S)))
    return found


def _in_different_rooms(excerpts: Excerpts) -> list[tuple[int, int]]:
    """A quick look: in a room, each channel is heard at the other, even where it leads by most."""
    segments, rooms = excerpts.segments, np.arange(len(excerpts.owners))
    levels = _decibels(np.array([np.einsum("st,st->s", x, x) for x in segments]))
    is_loud = levels > np.quantile(levels, 0.95, axis=1, keepdims=True) - _LOUD_DB

    def is_heard(a: int, b: int) -> bool:
        some = np.flatnonzero(is_loud[a])
        some = some[np.argsort(levels[b, some] - levels[a, some])[:3]]
        pair = spectra(segments[a][some]), spectra(segments[b][some])
        return bool(CrossPhases.of(*pair, excerpts.times[some]).are_close().mean() > 0.5)

    pairs = list(combinations(range(len(rooms)), 2))
    for a, b in pairs:
        is_even = np.ptp((levels[a] - levels[b])[is_loud[a] | is_loud[b]]) < _OWN_DB
        if rooms[a] != rooms[b] and (is_even or (is_heard(a, b) and is_heard(b, a))):
            rooms[rooms == rooms[b]] = rooms[a]
    return [(a, b) for a, b in pairs if rooms[a] != rooms[b]]


def _probe_times(excerpts: Excerpts) -> RealArray:
    """Spread over the recording. The channels take turns to choose a second in which they lead."""
    times, rows = np.arange(0.5, excerpts.seconds - 0.5), []
    for each in excerpts.recorders:
        firsts = np.searchsorted(each.stretch_ends, (times - 0.5) * each.rate, "right")
        rows += list(np.add.reduceat(each.peaks / each.levels[:, None], firsts, axis=1))
    leads = 2 * np.array(rows) - np.sum(rows, axis=0)
    groups = np.array_split(np.arange(len(times)), min(len(times), _N_PROBES))
    return times[[own[leads[n % len(rows), own].argmax()] for n, own in enumerate(groups)]]


@dataclass(frozen=True, eq=False)
class _Probes:
    """Seconds of one channel, as another hears them."""

    times: RealArray
    is_loud: MaskArray
    lags: RealArray  # by which the other is later; NaN if it does not hear them
    own_db: RealArray  # (probe, hop), with the reach to either side
    other_db: RealArray
    coherence: RealArray  # beyond chance: the share of the other's power that it explains

    @classmethod
    def of(cls, own: Samples, other: Samples, times: RealArray) -> "_Probes":
        own_db, other_db = (
            _decibels(x.reshape(len(x), -1, _HOP).var(axis=2)) for x in (own, other)
        )
        levels = _level(own_db, 0 * times)
        is_loud, lags = levels > np.quantile(own_db, 0.95) - _LOUD_DB, np.full(len(times), np.nan)
        lags[is_loud] = list(_lags(own[is_loud], other[is_loud]))
        slip = MOST_DRIFT * np.ptp(times) / len(times)
        lags[is_loud] = np.where(are_confirmed(lags[is_loud], slip), lags[is_loud], np.nan)
        return cls(times, is_loud, lags, own_db, other_db, _coherence(own, other, lags))

    def gains(self, lags: RealArray) -> RealArray:
        """By how many dB the other is louder, so much later."""
        return _level(self.other_db, np.nan_to_num(lags)) - _level(self.own_db, 0 * self.times)


def _echo_lags(out: _Probes, home: _Probes, least_s: float) -> RealArray | None:
    """The lags of an echo, from probes of its source at its target, and the reverse."""
    if (is_late := out.lags > least_s).sum() < 3:
        return None
    lags, gains = out.lags[is_late], out.gains(out.lags)
    lag, gain = np.median(lags), np.median(gains[is_late])
    if (is_back := (home.lags > least_s) & (home.lags + lag > 2 * FLIGHT)).sum() >= 3:
        loss = -gain - np.median(home.gains(home.lags)[is_back])
        is_a_hall = lag + np.median(home.lags[is_back]) < 2 * LONGEST_FLIGHT and loss > _HALL_DB
        return lags if loss > _LEAST_LOSS_DB and not is_a_hall else None

    # The target's own talker must not reach the source. In double talk, the echo is found again.
    is_own = home.is_loud & (-home.gains(np.full(len(out.times), -lag)) > gain + _OWN_DB)
    is_echo = np.isfinite(out.lags) & (gains < gain + _OWN_DB / 2)
    times, echo_lags = out.times[is_echo], out.lags[is_echo]
    around = (np.searchsorted(times, home.times)[:, None] + [-1, 0]).clip(0, len(times) - 1)
    slips = _LEAST_LAG_S / 2 + MOST_DRIFT / 2 * abs(home.times[:, None] - times[around])
    is_found_again = (abs(home.lags[:, None] + echo_lags[around]) < slips).any(axis=1)
    alone = np.flatnonzero(is_own & np.isnan(home.lags))
    if (is_own & np.isfinite(home.lags) & ~is_found_again).sum() >= 2:
        return None
    if len(alone) < 2:  # A recorder that is late would hear more of the same.
        return lags if lag > FLIGHT and out.coherence[is_late].mean() < _LEAST_SHARED else None
    # A microphone that hisses hears nobody else either. Nor does one that fails, but not by turns.
    levels = _level(out.own_db, 0 * out.times)
    is_quiet = np.median(levels[alone]) < np.median(levels[is_echo]) - _LOUD_DB
    takes_turns = np.ptp(np.cumsum(is_echo)[alone]) > 0
    return lags if lag > FLIGHT or (is_quiet and takes_turns) else None


def _lags(own: Samples, other: Samples) -> Iterator[float]:
    """By GCC-PHAT, of the middle second of each piece, anywhere in the other's piece."""
    reach, size = round(_REACH_S * RATE), scipy.fft.next_fast_len(own.shape[1], real=True)
    tapers = np.hanning(RATE).astype(np.float32) ** 0.25
    for one, another in zip(own, other, strict=True):
        pair = one[reach:-reach] * tapers, another
        cross = phases(*(scipy.fft.rfft(x, size) for x in pair))
        heights = abs(scipy.fft.irfft(cross, size)[: 2 * reach]) * size**0.5
        around = heights[max((best := int(heights.argmax())) - RATE // 4, 0) : best + RATE // 4]
        is_clear = heights[best] > _CLEAR * max(1.5 * np.median(around), 1)
        yield (best - reach) / RATE if is_clear else np.nan


def _coherence(own: Samples, other: Samples, lags: RealArray) -> RealArray:
    """In each probe, less what the same frames give in reverse order."""
    firsts = np.rint((_REACH_S + np.array([0 * lags, lags])) * RATE)
    places = np.nan_to_num(firsts).astype(int)[..., None] + np.arange(RATE)
    x, y = (
        spectra(np.take_along_axis(a, at, 1)) for a, at in zip((own, other), places, strict=True)
    )
    x = x / (np.linalg.norm(x, axis=1, keepdims=True) + 1e-20)
    true, chance = ((abs((a.conj() * y).sum(axis=1)) ** 2).sum(axis=1) for a in (x, x[:, ::-1]))
    return (true - chance) / ((abs(y) ** 2).sum(axis=(1, 2)) + 1e-30)


def _level(decibels: RealArray, lags: RealArray) -> RealArray:
    """The median over the middle second, so much later. A knock does not raise that."""
    firsts = np.rint((_REACH_S + lags) * RATE / _HOP).astype(int)
    return np.median(np.take_along_axis(decibels, firsts[:, None] + np.arange(RATE // _HOP), 1), 1)


def _decibels(powers: RealArray) -> RealArray:
    return 10 * np.log10(powers + 1e-10)
