"""The course of each microphone's gain, against that of the one that is most like the others.

A gain shows in the floor. So does a noise, so that is only a first guess. It is refined, and kept
only if it brings the sounds of each place back to one level between two microphones.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import MaskArray, RealArray, real_array
from ...io.recording import Recording
from .levels import HOP, Levels, Singles, frames_in, quantiles, remove_short_peaks
from .onsets import MOST_PARTNERS, mutual_lead, partners
from .pairs import SHIFTS, STEP, Pair, Points

# Set on podcasts with a turned knob, automatic gain and gates.
CHANGE, _STEADY = 4.5, 3.0  # dB
_LEAST_SHARE, _LEAST_SECONDS = 0.02, (1.0, 15.0)  # for which a gain must have changed, and bounds
_SUPPORTED = 0.12  # a noise or a talker reaches 0.06, and a gain mostly over 0.2
_LASTING, _NEARLY = 20.0, 0.75  # seconds; and the share of the support that a turned knob keeps
_SLOW = 6.0  # seconds within which a turn ends
_AS_WELL, _PLAINER = 0.85, 3.0  # a share of the best focus, and a factor in the dB moved
_MOVE, _JUMP = 3.0, 15.0  # the log odds against a step between two frames, and against any leap
_ROUNDS, _SMOOTH = 2, 9  # and the frames over which a gain that does not leap is averaged


def gains_of(recording: Recording, levels: Levels, unfit: MaskArray) -> Singles:
    """(channel, frame), in dB. A steady gain is 0 throughout."""
    known = ~(unfit | levels.is_silent)
    floors = np.array([_floor_course(levels, m, own) for m, own in enumerate(known)])
    usual = _most_usual(floors, known)
    known &= known[usual]

    def guess(envelopes: Singles) -> Singles:
        return _notable(np.array(list(map(_held, envelopes - envelopes[usual], known))), known)

    if not (first := guess(floors)).any():
        return first
    points = Points.of(recording, levels.channels, known)
    # Where speech hides the floor, that follows the turns, so slower guesses are tried too.
    guesses = first, guess(remove_short_peaks(floors, _SLOW)), 0 * first
    gains = _plainest(points, [_refined(points, each, _changing(first)) for each in guesses], usual)
    supports = np.zeros((len(gains), 1))
    for m in _changing(gains):
        gains[m], supports[m] = _simplest(gains[m], list(_pairs(points, gains, m)))
    evened = levels.less(gains)
    for m in _changing(gains):  # it must hear another, and be heard by it
        bounds = (mutual_lead(evened, m, k, known[m] & known[k]) for k in partners(m, len(gains)))
        supports[m] *= any(each is not None for each in bounds)
    # Where one recorder changes its gain, the others are likely to.
    return gains * (supports > _SUPPORTED / 2) * (supports.max() > _SUPPORTED)


def _refined(points: Points, guess: Singles, suspects: list[int]) -> Singles:
    gains = guess.copy()
    for _ in range(_ROUNDS):
        for m in suspects:
            scores = np.sum([pair.scores(gains[m]) for pair in _pairs(points, gains, m)], axis=0)
            gains[m] = _held(_smoothed(_likeliest_path(scores)), points.known[m])
        if not (suspects := _changing(gains := _notable(gains, points.known))):
            break
    return gains


def _plainest(points: Points, candidates: list[Singles], usual: int) -> Singles:
    """The first, unless another moves far less and does about as well as the best."""
    others = [m for m in range(len(points.known)) if any(each[m].any() for each in candidates)]
    focus = np.zeros(len(candidates))
    for m in others:
        pair = points.pair(m, usual, none := 0 * candidates[0][m])
        focus += np.array([pair.focus(each[m]) for each in candidates]) - pair.focus(none)
    moves = np.array([abs(np.diff(each)).sum() for each in candidates])
    moves[1:] = np.where(focus[1:] >= _AS_WELL * focus.max(), _PLAINER * moves[1:], np.inf)
    return candidates[int(moves.argmin())]


def _changing(gains: Singles) -> list[int]:
    return np.flatnonzero(gains.any(axis=1)).tolist()


def _notable(gains: Singles, known: MaskArray) -> Singles:
    fewest = np.clip(_LEAST_SHARE * HOP * known.shape[1], *_LEAST_SECONDS)
    return gains * (HOP * ((abs(gains) > CHANGE) & known).sum(axis=1, keepdims=True) >= fewest)


def _pairs(points: Points, gains: Singles, m: int) -> Iterator[Pair]:
    """With the steadiest of the others."""
    others = [k for k in np.argsort(abs(gains).mean(axis=1), kind="stable") if k != m]
    return (points.pair(m, k, gains[k]) for k in others[:MOST_PARTNERS])


def _most_usual(floors: Singles, known: MaskArray) -> int:
    """Of two that are equally so, the steadier. One that is often unknown is no help."""
    distances = [abs(floors - own).mean() + abs(own).mean() / len(floors) ** 2 for own in floors]
    return int(np.argmin(distances + 100 * (~known).mean(axis=1)))


def _simplest(gain: Singles, pairs: list[Pair]) -> tuple[Singles, float]:
    """Just its lasting changes, if they do about as well; and the support for it."""
    from scipy.ndimage import median_filter  # slow to import

    frames = abs(gain) > CHANGE, abs(gain) < _STEADY
    lasting = median_filter(gain, min(frames_in(_LASTING), len(gain) // 2) | 1)
    whole, plain = (max(pair.support(each, *frames) for pair in pairs) for each in (gain, lasting))
    return lasting if plain > _NEARLY * whole else gain, whole


def _floor_course(levels: Levels, m: int, known: MaskArray) -> Singles:
    """By the bands that are nearest to their floors, as speech lifts the others."""
    if not known.any():
        return np.zeros(len(known), np.float32)
    floors = levels.floors[m, levels.lively[m]]
    lifts = np.sort(floors - quantiles(floors[:, known], 0.1)[:, None], axis=0)
    return _held(lifts[len(lifts) // 5], known)


def _held(envelope: NDArray[np.floating], known: MaskArray) -> Singles:
    """About its median, and bridged where it is not known."""
    if not len(frames := np.flatnonzero(known)):
        return np.zeros(len(known), np.float32)
    bridged = np.interp(np.arange(len(known)), frames, envelope[frames])
    return (bridged - quantiles(envelope[frames], 0.5)).astype(np.float32)


def _likeliest_path(scores: Singles) -> RealArray:
    """In dB, by Viterbi's algorithm."""
    costs = np.minimum(_MOVE * abs(SHIFTS[:, None] - SHIFTS), _JUMP)
    states = np.arange(len(SHIFTS))
    best, origins = np.zeros(len(states)), np.empty(scores.shape, np.int8)
    for own, origin in zip(scores, origins, strict=True):
        totals = best - costs
        origin[:] = totals.argmax(axis=1)
        best = totals[states, origin] + own
    path = [int(best.argmax())]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1]])
    return real_array(STEP * SHIFTS[path[::-1]])


def _smoothed(path: RealArray) -> RealArray:
    """Its steps would be heard, but a gate's leaps must stay."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    steps = np.diff(path, prepend=path[0])
    leaps = np.cumsum(steps * (abs(steps) > CHANGE))
    return leaps + uniform_filter1d(path - leaps, _SMOOTH)
