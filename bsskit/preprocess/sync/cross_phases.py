"""What a pair of channels shows of their timing.

Their cross-spectrum's phase is taken in each bin, over segments of about a second. The room
stamps it, so it stays the same for as long as the sources do, and the clocks. A drift turns
it steadily and dropped samples turn it at once, in each bin by an angle that grows with frequency.
Talkers who take turns, or move, change it in other ways.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...core.arrays import MaskArray, RealArray

Samples = NDArray[np.float32]
Spectra = NDArray[np.complex64]

RATE, FRAME, HOP = 8000, 1024, 512  # the band of speech, in frames of over four times `FLIGHT`
FLIGHT = 0.03  # seconds that sound may take from one microphone to another: 10 m
LONGEST_FLIGHT = 0.1  # the same in a hall, or by way of a wall: 34 m
LEAST_BENEFIT = 1.02  # the factor by which a jump must raise the agreement
MOST_DRIFT = 250e-6  # the manual's 200 ppm, and a margin

_OMEGA = 2 * np.pi * scipy.fft.rfftfreq(FRAME, 1 / RATE)
_BAND = (2 * np.pi * 60 < _OMEGA) & (2 * np.pi * 3700 > _OMEGA)  # 466 bins
_TAPER = np.hanning(FRAME).astype(np.float32)
_FINER = 4  # times the rate, for correlations
_LEAST_SLIP = 1e-4  # seconds over the recording: under a sample, or 3 cm of a sound's path
_SWAY = 3e-4  # seconds: a head that changes the path by 10 cm
_CHANCE = 0.25  # likeness: over 7 standard deviations of that of random phases in the band

# These, and the factors in `CrossPhases`, are set by hand. The tests of sync have their cases.
_SHARPNESS = 4  # the power of its likeness by which a pair of segments counts
_ECHOES = abs(scipy.fft.fftfreq(FRAME) * FRAME) > 0.002 * RATE  # lags off the direct path
_LEAST_ECHO, _SAME_ECHOES = 0.3, 0.35  # a share of a segment's phases, and a likeness
_SIDE = 20  # segments that are compared to either side of a jump
_MOST_DOUBTS = 8  # likely times of a jump that are looked into, which bounds the work
_DRY = 0.95  # likeness to one pure delay, above which there are no echoes to go by
_SAME_TALKER_DB = 6.0  # by which the balance of two segments may differ
_SAME_LEVEL = 3  # dB by which one talker's balance may change


def spectra(segments: Samples) -> Spectra:
    """From (..., sample) to (..., frame, bin)."""
    frames = sliding_window_view(segments, FRAME, axis=-1)[..., ::HOP, :]
    values = scipy.fft.rfft(frames * _TAPER)
    values[..., ~_BAND] = 0
    return values


def sizes_of(segments: Spectra) -> Samples:
    parts = segments.view(np.float32)
    return np.sqrt(np.einsum("sjf,sjf->s", parts, parts))


def balance_of(leader: Spectra, follower: Spectra) -> RealArray:
    """By how many dB the follower is louder in each segment."""
    first, second = (sizes_of(x) + 1e-30 for x in (leader, follower))
    return 20 * np.log10(second / first)


def may_be_one(balances: RealArray, others: RealArray) -> MaskArray:
    """For each pair of segments, whether their balances allow that one person speaks in both."""
    return abs(balances[:, None] - others) < _SAME_TALKER_DB


def turned(values: NDArray[Any], lags: RealArray) -> NDArray[Any]:
    """Undo lags (...) in values (..., bin)."""
    angles = (lags[..., None] * _OMEGA % (2 * np.pi)).astype(np.float32)
    return values * (np.cos(angles) + 1j * np.sin(angles))


def phases(leader: Spectra, follower: Spectra) -> Spectra:
    cross = follower * leader.conj()
    return cross * (1 / (abs(cross) + np.float32(1e-30)))


@dataclass(frozen=True, eq=False)
class CrossPhases:
    values: Spectra  # (segment, bin), of unit length or zero
    times: RealArray  # of the segments' centres, evenly spaced
    balance: RealArray

    @classmethod
    def of(cls, leader: Spectra, follower: Spectra, times: RealArray) -> "CrossPhases":
        values = phases(leader, follower).sum(axis=1)
        values /= np.linalg.norm(values, axis=1, keepdims=True) + np.float32(1e-20)
        return cls(values, times, balance_of(leader, follower))

    def without(self, lags: NDArray[Any]) -> "CrossPhases":
        return replace(self, values=turned(self.values, lags))

    @cached_property
    def likeness(self) -> RealArray:
        """(segment, segment), from −1 to 1; zero on the diagonal."""
        parts = np.ascontiguousarray(self.values).view(np.float32)
        return np.einsum("sf,tf->st", parts, parts) * (1 - np.eye(len(parts)))

    @cached_property
    def same_talker(self) -> MaskArray:
        """(segment, segment)."""
        return may_be_one(self.balance, self.balance)

    @cached_property
    def direct_paths(self) -> tuple[RealArray, RealArray]:
        """The one delay that is most like each segment's phase, and how much."""
        return _peaks(abs(_correlations(self.values)) / _BAND.sum() ** 0.5)  # of either polarity

    @cached_property
    def echoes(self) -> "CrossPhases":
        """Without the direct sound, which another talker, or one who moves, can mimic."""
        lags = self.direct_paths[0]
        rest = scipy.fft.rfft(scipy.fft.irfft(turned(self.values, lags)) * _ECHOES)
        sizes = np.linalg.norm(rest, axis=1, keepdims=True).clip(_LEAST_ECHO)
        return replace(self, values=turned(rest / sizes, -lags))

    def are_close(self) -> MaskArray:
        """For each segment, whether the two hear the same sound within its time of flight."""
        lags, heights = self.direct_paths
        return (heights > _CHANCE) & (abs(lags) < FLIGHT)

    def likeliest_drift(self, farthest: int | None = None) -> float:
        """Sum the likeness of segments up to so far apart, for every drift at once."""
        n, step = len(self.times), self.times[1] - self.times[0]
        power = abs(scipy.fft.fft(self.values, 2 * n, axis=0)) ** 2
        by_distance = _correlations(scipy.fft.ifft(power, axis=0)[1:n][:farthest])
        count = int(MOST_DRIFT * n * step * RATE * _FINER) + 1
        drifts = np.linspace(-MOST_DRIFT, MOST_DRIFT, 2 * count + 1)
        scores = np.zeros(len(drifts))
        for distance, correlation in enumerate(by_distance, 1):
            places = np.rint(drifts * (distance * step * RATE * _FINER)).astype(int)
            scores += correlation[places % len(correlation)]
        return float(drifts[scores.argmax()])

    def agreement(self, pairs: MaskArray | bool = True, sharpness: int = _SHARPNESS) -> float:
        """Segments that are very alike count most: they have the same sources."""
        return float((self.likeness.clip(0) ** sharpness).sum(where=pairs))

    def best_amount(
        self, lags: NDArray[Any], pairs: MaskArray | bool = True, sharpness: int = _SHARPNESS
    ) -> float:
        """Climb, by parabolas, to the multiple of these lags without which they agree best."""
        amount = 0.0
        for width in np.array([1, 1, 0.5, 0.25, 0.1]) / (3 * RATE * (np.ptp(lags) or np.inf)):
            low, middle, high = (
                self.without(trial * lags).agreement(pairs, sharpness) ** (_SHARPNESS / sharpness)
                for trial in (amount - width, amount, amount + width)
            )
            bend = max(2 * middle - low - high, 1e-30)
            amount += width * float(np.clip((high - low) / bend / 2, -2, 2))
        return float(amount)

    def bear_out(self, drift: float) -> bool:
        """Whether a drift is there, rather than a change of talker or a talker's movement."""
        n = len(self.times)
        if abs(drift) * np.ptp(self.times) < _LEAST_SLIP or n < 6:
            return False
        before, after = self.likeness, self.without(drift * self.times).likeness
        distances = np.subtract.outer(np.arange(n), np.arange(n))
        near, far = (
            (distances > 0) & (distances <= n / 4),
            (distances > n / 4) & (distances <= n / 2),
        )
        # A change of talker shows in the pairs that straddle it; a drift shows in all of them.
        weights = np.maximum(before, after)[near].clip(0) ** _SHARPNESS
        is_steady = weights @ (after > before)[near] > 0.75 * weights.sum()
        if (
            not is_steady
            or after.sum() <= before.sum()
            or np.quantile(after[far], 0.9) < _CHANCE / 2
        ):
            return False
        # A walker's direct sound can mimic a small drift, but their echoes become ever less alike.
        echoes = self.echoes.without(drift * self.times).likeness
        next_to = np.quantile(echoes[distances == 1], 0.9)
        # Only the best pairs, as in a meeting few have the same talker at the same position.
        far_off, anyway = (
            np.sort(each[far])[-8:].mean() for each in (echoes, self.echoes.likeness)
        )
        echoes_agree = far_off > min(max(0.5 * next_to, 1.4 * anyway), _SAME_ECHOES)
        is_dry = next_to < _CHANCE / 2 or np.quantile(self.direct_paths[1], 0.9) > _DRY
        return bool(echoes_agree or is_dry or abs(drift) * np.ptp(self.times) > FLIGHT / 4)

    def jumps(self) -> list[tuple[float, float]]:
        """Return when the phase turns at once, and by what lag."""
        found, rest = list[tuple[float, float]](), self
        while len(found) < len(self.times) // 4 and (jump := rest._clearest_jump()):
            found.append(jump)
            rest = rest.without(jump[1] * (self.times > jump[0]))
        return found

    def _clearest_jump(self) -> tuple[float, float] | None:
        doubts, likeness = [], self.likeness * self.same_talker
        for k in range(2, len(self.times) - 2):
            left, right = slice(max(k - _SIDE, 0), k), slice(k + 1, k + 1 + _SIDE)
            within = min(likeness[left, left].max(), likeness[right, right].max())
            if within > _CHANCE and (across := likeness[left, right].max()) < 0.7 * within:
                doubts.append((across / within, k, left, right, within))
        for _, k, left, right, within in sorted(doubts)[:_MOST_DOUBTS]:
            if size := self._turn(left, right, within):
                # While talkers take turns, one jump shows at several segments.
                places = ((self.times[1:] + self.times[:-1]) / 2)[max(k - _SIDE, 0) : k + _SIDE]
                trials = (self.without(size * (self.times > time)) for time in places)
                gains = [trial.agreement(self.same_talker) for trial in trials]
                if max(gains) > LEAST_BENEFIT * self.agreement(self.same_talker):
                    return float(places[np.argmax(gains)]), size
        return None

    def _turn(self, left: slice, right: slice, within: float) -> float:
        """Return the lag by which later phases are copies of earlier ones, or zero."""
        lags, heights = _peaks(_correlations(self.values[right] * self.values[left, None].conj()))
        heights *= self.same_talker[left, right]
        # Of pairs that fit well, the nearest: another jump may follow.
        apart = np.add.outer(np.arange(len(lags))[::-1], np.arange(lags.shape[1]))
        s, t = np.unravel_index(
            np.where(heights > 0.8 * heights.max(), apart, 99).argmin(), apart.shape
        )
        lag, pair = float(lags[s, t]), [left.start + s, right.start + t]
        # A head that moves by a few centimetres turns the phase a little, and blurs it.
        least = max(0.9 * within, 0.5) if abs(lag) < _SWAY else max(0.7 * within, _CHANCE)
        if heights.max() < least or abs(lag) < _LEAST_SLIP / 2:
            return 0.0
        # Another talker's direct sound is a turned copy too. Their echoes would differ, or else
        # their level, which is all there is to go by in a dry room.
        echoes = self.echoes
        earlier, later = echoes.values[left], turned(echoes.values[right], np.array(lag))
        alike = (earlier.conj() @ later.T).real
        if abs(lag) < 2 * _SWAY:
            return lag if alike[s, t] > 1.2 * _SAME_ECHOES else 0.0
        if min(echoes.likeness[side, side].max() for side in (left, right)) > _CHANCE:
            return lag if alike.max() > _CHANCE else 0.0
        is_level = np.ptp(self.balance[pair]) < _SAME_LEVEL
        return lag if alike[s, t] > _CHANCE or (is_level and abs(lag) > FLIGHT / 6) else 0.0


def _correlations(values: NDArray[Any]) -> Samples:
    """The real part of the sum over the bins, for each lag that is taken out."""
    return scipy.fft.irfft(values, FRAME * _FINER) * (FRAME * _FINER / 2)


def _peaks(correlations: NDArray[Any]) -> tuple[RealArray, RealArray]:
    """Return the lags and heights of the correlations' peaks, between samples."""
    length, best = correlations.shape[-1], correlations.argmax(axis=-1)[..., None]
    around = np.take_along_axis(correlations, (best + np.arange(-1, 2)) % length, -1)
    low, middle, high = np.moveaxis(around, -1, 0).astype(np.float64)
    places = best[..., 0] + (high - low) / (2 * (2 * middle - low - high) + 1e-30)
    return ((places + length / 2) % length - length / 2) / (RATE * _FINER), middle
