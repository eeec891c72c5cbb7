"""Finding one channel's clock from another's, by the sound that both heard."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import MaskArray, RealArray
from ...io.clock import Clock
from .cross_phases import (
    FLIGHT,
    FRAME,
    HOP,
    LEAST_BENEFIT,
    LONGEST_FLIGHT,
    MOST_DRIFT,
    RATE,
    CrossPhases,
    Samples,
    Spectra,
    balance_of,
    may_be_one,
    phases,
    sizes_of,
    spectra,
    turned,
)

MOST_OFFSET = 64.0  # seconds: the manual's minute, and a margin

_MOST_SEGMENTS = 96  # their spectra take 6 MB a channel
_CLEAR = 7.0  # standard deviations: Gaussian noise reaches that at one in 4·10¹¹ lags

# These, and the factors below, are not derived. tests/preprocess/test_sync.py has their cases.
_PROBES, _PROBE_SECONDS = 10, 3.0  # for the search over all offsets
_REACH = 1.0  # seconds around what a probe found
_LEAST_SHARED = 0.08  # coherence beyond chance, below which a lag may be that of a reflection
_LEAST_JUMP = 2e-4  # seconds; less is a head that moves by 7 cm
_SAME_POSE = 24  # the sharpness for the size of a jump, which a head that has moved would bias
_PER_JUMP = 0.95  # what is left of a clock's agreement for each jump that it needs

_RAMP = np.linspace(0, 1, HOP, endpoint=False, dtype=np.float32)


def segments_between(start: float, end: float) -> tuple[RealArray, int]:
    """Return evenly spaced centres in seconds, and a length in samples."""
    length = FRAME * (8 if end - start > 16 else 4)  # a second, or half if those would be few
    count = min(max(int((end - start) * RATE / length), 2), _MOST_SEGMENTS)
    half = length / RATE / 2
    return np.linspace(start + half, end - half, count), length


def are_in_step(leader: Spectra, follower: Spectra, times: RealArray) -> bool:
    """A quick look at the same segments of both. If it raises a doubt, `find_clock` settles it."""
    cross_phases = CrossPhases.of(leader, follower, times)
    levels = sizes_of(leader)
    close = cross_phases.are_close()[levels >= 0.3 * np.quantile(levels, 0.8)]
    if close.mean() < 0.5 or not (close[:3].any() and close[-3:].any()):
        return False
    return not (cross_phases.bear_out(cross_phases.likeliest_drift()) or cross_phases.jumps())


def find_clock(leader: Samples, follower: Samples) -> Clock | None:
    """Both are whole channels at `RATE`. Return None if they have too little in common."""
    pair = _Pair(leader, follower)
    if not (offsets := pair.likely_offsets()):
        return None
    times, length = segments_between(*pair.overlap(float(np.median(offsets))))
    lags = pair.track(times, length, offsets)
    if not (heard := are_confirmed(lags, MOST_DRIFT * (times[1] - times[0]))).any():
        return None

    def cross_phases(clock: Clock) -> CrossPhases:
        return CrossPhases.of(*pair.cut(times, length, clock), times)

    nearest = lags[heard][abs(times[:, None] - times[heard]).argmin(axis=1)]
    followed = CrossPhases.of(*pair.cut_at(times, length, nearest), times).without(-nearest)
    same_talker = followed.same_talker[np.ix_(heard, heard)]

    def fitted(drift: float) -> Clock:
        clock = _through(times[heard], lags[heard], drift, same_talker)
        for time, size in cross_phases(clock).jumps():
            clock = _with_jump(clock, time, size, 2.5 * (times[1] - times[0]))
        clock = _tuned(clock, cross_phases(clock), drifts=bool(drift))
        return _without_needless_jumps(clock, followed, nearest)

    # Jumps can pass for a drift and a drift for jumps, so see which explains most with fewest.
    steady, trials = fitted(0.0), []
    for drift in {followed.likeliest_drift(), followed.likeliest_drift(farthest=5)} - {0.0}:
        clock = fitted(drift)
        if cross_phases(clock).without(-clock.drift * times).bear_out(clock.drift):
            trials.append(clock)
    clock = max(
        [steady, *trials],
        key=lambda each: cross_phases(each).agreement() * _PER_JUMP ** len(each.jumps),
    )
    if clock.jumps:
        for reach in 8 * (times[1] - times[0]), 2.0:
            clock = pair.located(clock, times, length, reach)
        clock = _tuned(clock, cross_phases(clock), drifts=bool(clock.drift))

    if clock.drift:
        return clock
    # A talker's sound comes late to the other's microphone, so the offset is between their lags.
    offsets_seen = lags[heard] - clock.lag(times[heard]) + clock.offset
    if offsets_seen.min() - FLIGHT < 0 < offsets_seen.max() + FLIGHT:
        return replace(clock, offset=0.0)
    is_faint = not clock.jumps and _shared(*pair.cut(times, length, clock)) < _LEAST_SHARED
    return replace(clock, is_doubtful=is_faint)


@dataclass(frozen=True, eq=False)
class _Pair:
    leader: Samples
    follower: Samples

    def overlap(self, offset: float) -> tuple[float, float]:
        start = max(-offset, 0)
        return start, max(
            min(len(self.leader) / RATE, len(self.follower) / RATE - offset), start + 2
        )

    def likely_offsets(self) -> list[float]:
        """Look for some lively seconds of the leader anywhere in the follower."""
        end = min(len(self.leader), len(self.follower) + int(MOST_OFFSET * RATE))
        length = min(int(_PROBE_SECONDS * RATE), end // 2)
        pieces = self.leader[: end // length * length].reshape(-1, length)
        energies, found = np.einsum("st,st->s", pieces, pieces), []
        for group in np.array_split(np.arange(len(pieces)), min(_PROBES, len(pieces))):
            time = (group[energies[group].argmax()] + 0.5) * length / RATE
            found.append(self._search(time, length, 0.0, MOST_OFFSET + MOST_DRIFT * time))
        return [lag for lag, height in found if height > _CLEAR]

    def track(self, times: RealArray, length: int, offsets: list[float]) -> RealArray:
        """Return each segment's lag to within the time of flight, or NaN."""
        centres: list[float] = []
        for offset in offsets:
            centres += [offset] * all(abs(offset - other) > _REACH / 2 for other in centres)
        found = np.array([[self._search(t, length, c, _REACH) for c in centres] for t in times])
        # A sound that is repeated fits at two lags, so the lag that fits most often goes first.
        fits = found[..., 1] > np.maximum(_CLEAR, found[..., 1].max(axis=1, keepdims=True) / 4)
        best = (fits * fits.sum(axis=0) + found[..., 1] / (1 + found[..., 1].max())).argmax(axis=1)
        lags, heights = found[np.arange(len(times)), best].T
        heard = CrossPhases.of(*self.cut_at(times, length, lags), times).are_close()
        return np.where(heard & (heights > _CLEAR), lags, np.nan)

    def cut(self, times: RealArray, length: int, clock: Clock) -> tuple[Spectra, Spectra]:
        """Return the segments' spectra, with the follower's on the leader's time."""
        lags = np.rint(clock.lag(times) * RATE) / RATE
        leader, follower = self.cut_at(times, length, lags)
        within = (np.arange(leader.shape[1]) - (leader.shape[1] - 1) / 2) * HOP / RATE
        return leader, turned(follower, (clock.lag(times) - lags)[:, None] + clock.drift * within)

    def cut_at(self, times: RealArray, length: int, lags: RealArray) -> tuple[Spectra, Spectra]:
        starts = np.rint(times * RATE - length / 2).astype(int)
        moved = starts + np.rint(lags * RATE).astype(int)
        return (
            spectra(np.array([_piece(self.leader, start, length) for start in starts])),
            spectra(np.array([_piece(self.follower, start, length) for start in moved])),
        )

    def located(self, clock: Clock, times: RealArray, length: int, reach: float) -> Clock:
        """Move each jump to the frame from which the later lag fits better than the earlier."""
        segments, jumps = self.cut(times, length, clock), list(clock.jumps)
        patterns, balances = phases(*segments).sum(axis=1).conj(), balance_of(*segments)
        for n, (time, size) in enumerate(jumps):
            frames = np.arange(time - reach, time + reach, max(HOP / RATE, reach / 1000))
            # Each frame is held against its own talker, as the jump may make one like another.
            usual = may_be_one(balance_of(*self.cut(frames, FRAME, clock)), balances) @ patterns
            usual /= np.linalg.norm(usual, axis=1, keepdims=True) + 1e-20
            early, late = (
                (phases(*self.cut(frames, FRAME, trial))[:, 0] * usual).real.sum(axis=1)
                for trial in (
                    replace(clock, jumps=(*jumps[:n], (when, size), *jumps[n + 1 :]))
                    for when in (np.inf, -np.inf)
                )
            )
            # Where sound was dropped, neither fits for that long: take the middle of that.
            fit = np.cumsum(early - late)
            jumps[n] = float(frames[fit.argmax()] + HOP / RATE / 2 + min(size, 0) / 2), size
        return replace(clock, jumps=tuple(sorted(jumps)))

    def _search(self, time: float, length: int, centre: float, reach: float) -> tuple[float, float]:
        """Return the lag at which the whitened signals agree best, and how clearly."""
        start = round(time * RATE - length / 2)
        low = max(start + round((centre - reach) * RATE), -length // 2)
        high = min(start + round((centre + reach) * RATE), len(self.follower) - length // 2)
        if high - low < FRAME:
            return centre, 0.0
        size = scipy.fft.next_fast_len(high - low + length, real=True)
        pieces = _piece(self.leader, start, length), _piece(self.follower, low, high - low + length)
        cross = phases(*(scipy.fft.rfft(_levelled(piece), size) for piece in pieces))
        heights = abs(scipy.fft.irfft(cross, size)[: high - low]) * np.float32(size**0.5)
        lags = (np.arange(low, high) - start) / RATE
        # Of equal peaks, as in a loop, take the nearest.
        best = (heights * (1 - 0.3 * np.sqrt(abs(lags - centre) / MOST_OFFSET))).argmax()
        around = heights[max(best - RATE // 2, 0) : best + RATE // 2]
        # The standard deviation of Gaussian noise is about 1.5 times its median size.
        return float(lags[best]), float(heights[best] / max(1.5 * np.median(around), 1))


def _piece(samples: Samples, start: int, length: int) -> Samples:
    piece, inner = np.zeros(length, np.float32), samples[max(start, 0) : max(start + length, 0)]
    piece[max(-start, 0) :][: len(inner)] = inner
    return piece


def _levelled(samples: Samples) -> Samples:
    """Or the loudest moments would agree best, whatever they hold."""
    changes = np.diff(samples)[: (len(samples) - 1) // HOP * HOP].reshape(-1, HOP)
    levels = changes.std(axis=1)
    gains = np.append(1 / (levels + 0.1 * levels.mean() + np.float32(1e-30)), np.float32(0))
    # Edges would agree with each other too, so the gain moves in ramps, from and to zero.
    ends = np.append(np.float32(0), np.minimum(gains[:-1], gains[1:]))[:, None]
    return (changes * (ends[:-1] + np.diff(ends, axis=0) * _RAMP)).ravel()


def are_confirmed(lags: RealArray, slip: float) -> MaskArray:
    """Two voices can agree for a second by chance; three segments at one lag do not."""
    apart = abs(np.subtract.outer(np.arange(len(lags)), np.arange(len(lags))))
    agreeing = abs(np.subtract.outer(lags, lags)) < FLIGHT / 2 + slip * apart.clip(0, 8)
    return agreeing.sum(axis=1) >= 3


def _through(times: RealArray, lags: RealArray, drift: float, same_talker: MaskArray) -> Clock:
    """Lay a clock with this drift through rough lags, with a jump wherever a talker's lag leaps.

    A lag is the clock's plus the talker's own, so a change of talker says nothing of the clock.
    """
    rest, steps = lags - drift * times, np.zeros(len(times))
    for s in range(1, len(times)):
        last = np.flatnonzero(same_talker[s, :s])[-1:]
        steps[s] = (steps[last] + rest[s] - rest[last])[0] if len(last) else steps[s - 1]
    smooth = np.median(sliding_window_view(np.pad(steps, 2, "reflect"), 5), axis=1)
    edges = [0, *np.flatnonzero(abs(np.diff(smooth)) > FLIGHT) + 1, len(times)]
    levels = [np.quantile(smooth[low:high], [0.2, 0.8]).mean() for low, high in pairwise(edges)]
    jumps = [
        (float(times[edge - 1] + times[edge]) / 2, float(size))
        for edge, size in zip(edges[1:], np.diff(levels), strict=False)
    ]
    # Halfway between the sources' lags, each is within reach.
    own = rest - Clock(0.0, 0.0, tuple(jumps)).lag(times)
    return Clock(float(np.quantile(own, [0.2, 0.8]).mean()), drift, tuple(jumps))


def _without_needless_jumps(clock: Clock, followed: CrossPhases, rough: RealArray) -> Clock:
    """Keep only the jumps that make each talker's segments agree better than fewer jumps do.

    A step that the next one undoes is mostly a sound that arrives by two paths.
    """

    def score(jumps: tuple[tuple[float, float], ...]) -> float:
        lags = replace(clock, jumps=jumps).lag(followed.times)
        # Phases repeat after a frame, so only the rough lags show a longer step.
        pairs = followed.same_talker & (
            abs(np.subtract.outer(*[rough - lags] * 2)) < LONGEST_FLIGHT
        )
        return followed.without(lags).agreement(pairs) / LEAST_BENEFIT ** len(jumps)

    jumps = clock.jumps
    while jumps:
        fewer = [(), *(jumps[:n] + jumps[n + 1 :] for n in range(len(jumps)))]
        for n, ((first, size), (second, more)) in enumerate(pairwise(jumps)):
            merged = [((time, size + more),) for time in (first, second)]
            fewer += [jumps[:n] + each + jumps[n + 2 :] for each in [(), *merged]]
        if score(best := max(fewer, key=score)) < score(jumps):
            break
        jumps = best
    return replace(clock, jumps=jumps)


def _with_jump(clock: Clock, time: float, size: float, near: float) -> Clock:
    """A jump close to a known one corrects it."""
    for n, (known, rough) in enumerate(clock.jumps):
        if abs(known - time) < near:
            return replace(
                clock, jumps=(*clock.jumps[:n], (known, rough + size), *clock.jumps[n + 1 :])
            )
    return replace(clock, jumps=tuple(sorted([*clock.jumps, (float(time), size)])))


def _tuned(clock: Clock, cross_phases: CrossPhases, *, drifts: bool) -> Clock:
    """Take out what the clock leaves in the phases: first between its jumps, then across them."""
    times, sizes = cross_phases.times - cross_phases.times.mean(), [size for _, size in clock.jumps]
    after = [cross_phases.times > time for time, _ in clock.jumps]
    runs = sum(after, np.zeros(len(times)))
    more = cross_phases.best_amount(times, runs[:, None] == runs) if drifts else 0.0
    for n, later in enumerate(after):
        neighbours = np.minimum.outer(runs, runs) + 1 == np.maximum.outer(runs, runs)
        sizes[n] += cross_phases.without(more * times).best_amount(
            1.0 * later, neighbours, _SAME_POSE
        )
    jumps = tuple(
        (time, size)
        for (time, _), size in zip(clock.jumps, sizes, strict=True)
        if abs(size) > _LEAST_JUMP
    )
    return Clock(float(clock.offset - more * cross_phases.times.mean()), clock.drift + more, jumps)


def _shared(leader: Spectra, follower: Spectra) -> float:
    """How much of what is loud in either channel the other explains, beyond chance."""
    powers = [(abs(x) ** 2).sum(axis=1, dtype=np.float64) + 1e-30 for x in (leader, follower)]
    true, chance = (
        abs((leader.conj() * other).sum(axis=1)) ** 2 / powers[0] / powers[1]
        for other in (
            follower,
            follower * np.exp(2j * np.pi * np.random.default_rng(0).random(follower.shape)),
        )
    )
    levels = [power / power.sum(axis=0) ** 0.5 for power in powers]
    return float(min(np.average(true - chance, weights=level) for level in levels))
