"""What the phases of two channels' cross-spectrum show of their timing.

The phases are averaged over segments of about a second. They are the room's signature, and stay the
same as long as the sources and the clocks do. A drift turns them steadily (Markovich-Golan et al.
2012) and dropped samples turn them at once, by an angle that grows with frequency. Talkers who take
turns, or move, change them in other ways. Samples and spectra are in single precision.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...core.arrays import ComplexArray, IndexArray, MaskArray, RealArray

RATE = 8000  # Hz: the band of speech
FRAME = 1024  # samples: over four times `FLIGHT_S`
HOP = 512  # samples
FLIGHT_S = 0.03  # that sound may take from one microphone to another: 10 m
LONGEST_FLIGHT_S = 0.1  # the same in a hall, or by way of a wall: 34 m
MAX_DRIFT = 250e-6  # the manual's 200 ppm, and a margin

_OMEGA = 2 * np.pi * scipy.fft.rfftfreq(FRAME, 1 / RATE)
_BAND = (2 * np.pi * 60 < _OMEGA) & (2 * np.pi * 3700 > _OMEGA)  # 466 bins
_TAPER = np.hanning(FRAME).astype(np.float32)
_IS_REFLECTION = abs(scipy.fft.fftfreq(FRAME) * FRAME) > 0.002 * RATE  # lags off the direct path
_OVERSAMPLING = 4  # of correlations


@dataclass(frozen=True)
class PhaseThresholds:
    """The first three are derived. The rest, and the factors in `CrossPhases`, are hand-set on
    the cases of tests/preprocess/test_sync.py. A similarity is the cosine of two segments' phases.
    """

    min_slip_s: float = 1e-4  # over the recording: under a sample, or 3 cm of a sound's path
    sway_s: float = 3e-4  # of a head that changes the path by 10 cm
    chance_similarity: float = 0.25  # over 7 standard deviations of that of random phases
    sharpness: int = 4  # the power of its similarity by which a pair of segments counts
    min_reflections: float = 0.3  # the share of a segment's phases that is scaled up to unit length
    reflection_similarity: float = 0.35  # above which two segments have the same reflections
    dry_similarity: float = 0.95  # to one pure delay, above which there are no reflections to go by
    same_talker_db: float = 6.0  # by which one talker's balance may differ between segments
    same_level_db: float = 3.0  # the same, where only the balance tells talkers apart
    jump_segments: int = 20  # that are compared to either side of a jump
    jump_candidates: int = 8  # that are looked into, which bounds the work
    jump_benefit: float = 1.02  # the factor by which a jump must raise the agreement


_THRESHOLDS = PhaseThresholds()


def short_time_spectra(segments: RealArray) -> ComplexArray:
    """Transform (..., sample) into (..., frame, bin)."""
    frames = sliding_window_view(segments, FRAME, axis=-1)[..., ::HOP, :]
    values = scipy.fft.rfft(frames * _TAPER)
    values[..., ~_BAND] = 0
    return values


def phat(leader: ComplexArray, follower: ComplexArray) -> ComplexArray:
    """Return the cross-spectrum under the phase transform, which keeps only its phases."""
    cross = follower * leader.conj()
    return cross * (1 / (abs(cross) + np.float32(1e-30)))


def gcc_phat(leader: RealArray, follower: RealArray, n_samples: int) -> RealArray:
    """Return the magnitude of GCC-PHAT (Knapp and Carter 1976) from lag 0, at unit variance."""
    size = scipy.fft.next_fast_len(n_samples, real=True)
    cross = phat(scipy.fft.rfft(leader, size), scipy.fft.rfft(follower, size))
    return abs(scipy.fft.irfft(cross, size)) * np.float32(size**0.5)


def interpolate_peaks(values: RealArray, best: IndexArray) -> tuple[RealArray, RealArray]:
    """Return the places, by parabolas, and the heights of the peaks ``best`` of (..., lag)."""
    around = np.take_along_axis(values, (best[..., None] + [-1, 0, 1]) % values.shape[-1], -1)
    low, middle, high = np.moveaxis(around, -1, 0).astype(np.float64)
    return best + (high - low) / (2 * (2 * middle - low - high) + 1e-30), middle


def norms(segments: ComplexArray) -> RealArray:
    parts = segments.view(np.float32)
    return np.sqrt(np.einsum("sjf,sjf->s", parts, parts))


def balance_db(leader: ComplexArray, follower: ComplexArray) -> RealArray:
    """Return by how many dB the follower is louder in each segment."""
    return 20 * np.log10((norms(follower) + 1e-30) / (norms(leader) + 1e-30))


def may_be_one_talker(balances: RealArray, others: RealArray) -> MaskArray:
    """For each pair of segments, whether their balances allow that one person speaks in both."""
    return abs(balances[:, None] - others) < _THRESHOLDS.same_talker_db


def advance(values: NDArray[Any], lags: RealArray) -> NDArray[Any]:
    """Undo lags (...), in seconds, in spectra (..., bin)."""
    angles = (lags[..., None] * _OMEGA % (2 * np.pi)).astype(np.float32)
    return values * (np.cos(angles) + 1j * np.sin(angles))


@dataclass(frozen=True, eq=False)
class CrossPhases:
    """Each segment's mean phases, from which drifts and jumps of a clock are estimated."""

    values: ComplexArray  # (segment, bin), of unit length or zero
    times: RealArray  # of the segments' centres, evenly spaced
    balance: RealArray  # dB

    @classmethod
    def of(cls, leader: ComplexArray, follower: ComplexArray, times: RealArray) -> "CrossPhases":
        values = phat(leader, follower).sum(axis=1)
        values /= np.linalg.norm(values, axis=1, keepdims=True) + np.float32(1e-20)
        return cls(values, times, balance_db(leader, follower))

    def without(self, lags: NDArray[Any]) -> "CrossPhases":
        return replace(self, values=advance(self.values, lags))

    @cached_property
    def similarity(self) -> RealArray:
        """The cosine of each (segment, segment); zero on the diagonal."""
        parts = np.ascontiguousarray(self.values).view(np.float32)
        return np.einsum("sf,tf->st", parts, parts) * (1 - np.eye(len(parts)))

    @cached_property
    def same_talker(self) -> MaskArray:
        return may_be_one_talker(self.balance, self.balance)

    @cached_property
    def direct_paths(self) -> tuple[RealArray, RealArray]:
        """The pure delay that is most similar to each segment's phases, and that similarity."""
        return _peaks(abs(_correlations(self.values)) / _BAND.sum() ** 0.5)  # of either polarity

    @cached_property
    def reflections(self) -> "CrossPhases":
        """The phases without the direct sound, which another talker, or one who moves, mimics."""
        lags = self.direct_paths[0]
        rest = scipy.fft.rfft(scipy.fft.irfft(advance(self.values, lags)) * _IS_REFLECTION)
        sizes = np.linalg.norm(rest, axis=1, keepdims=True).clip(_THRESHOLDS.min_reflections)
        return replace(self, values=advance(rest / sizes, -lags))

    def are_close(self) -> MaskArray:
        """For each segment, whether both channels hear one sound within its time of flight."""
        lags, heights = self.direct_paths
        return (heights > _THRESHOLDS.chance_similarity) & (abs(lags) < FLIGHT_S)

    def likeliest_drift(self, farthest: int | None = None) -> float:
        """Maximize the similarity of segments up to so far apart, trying every drift at once."""
        n, step = len(self.times), self.times[1] - self.times[0]
        power = abs(scipy.fft.fft(self.values, 2 * n, axis=0)) ** 2
        by_distance = _correlations(scipy.fft.ifft(power, axis=0)[1:n][:farthest])
        count = int(MAX_DRIFT * n * step * RATE * _OVERSAMPLING) + 1
        drifts = np.linspace(-MAX_DRIFT, MAX_DRIFT, 2 * count + 1)
        scores = np.zeros(len(drifts))
        for distance, correlation in enumerate(by_distance, 1):
            places = np.rint(drifts * (distance * step * RATE * _OVERSAMPLING)).astype(int)
            scores += correlation[places % len(correlation)]
        return float(drifts[scores.argmax()])

    def agreement(self, pairs: MaskArray | bool = True, sharpness: int | None = None) -> float:
        """Sum over pairs of segments. Very similar ones count most: they have the same sources."""
        weights = self.similarity.clip(0) ** (sharpness or _THRESHOLDS.sharpness)
        return float(weights.sum(where=pairs))

    def best_multiple(
        self, lags: NDArray[Any], pairs: MaskArray, sharpness: int = _THRESHOLDS.sharpness
    ) -> float:
        """Climb, by parabolas, to the multiple of these lags without which the pairs agree best."""
        multiple, exponent = 0.0, _THRESHOLDS.sharpness / sharpness
        for width in np.array([1, 1, 0.5, 0.25, 0.1]) / (3 * RATE * (np.ptp(lags) or np.inf)):
            low, middle, high = (
                self.without(trial * lags).agreement(pairs, sharpness) ** exponent
                for trial in (multiple - width, multiple, multiple + width)
            )
            bend = max(2 * middle - low - high, 1e-30)
            multiple += width * float(np.clip((high - low) / bend / 2, -2, 2))
        return float(multiple)

    def confirm_drift(self, drift: float) -> bool:
        """Whether a drift is there, rather than a change of talker or a talker's movement."""
        n, slip = len(self.times), abs(drift) * np.ptp(self.times)
        if slip < _THRESHOLDS.min_slip_s or n < 6:
            return False
        before, after = self.similarity, self.without(drift * self.times).similarity
        distances = np.subtract.outer(np.arange(n), np.arange(n))
        near = (distances > 0) & (distances <= n / 4)
        far = (distances > n / 4) & (distances <= n / 2)
        # A change of talker shows in the pairs that straddle it; a drift shows in all of them.
        weights = np.maximum(before, after)[near].clip(0) ** _THRESHOLDS.sharpness
        is_steady = weights @ (after > before)[near] > 0.75 * weights.sum()
        faint = _THRESHOLDS.chance_similarity / 2
        if not is_steady or after.sum() <= before.sum() or np.quantile(after[far], 0.9) < faint:
            return False
        # A walker's direct sound can mimic a small drift, but their reflections grow apart.
        before = self.reflections.similarity
        after = self.reflections.without(drift * self.times).similarity
        adjacent = np.quantile(after[distances == 1], 0.9)
        # Only the best pairs count, as in a meeting few have the same talker at the same position.
        far_before, far_after = (np.sort(each[far])[-8:].mean() for each in (before, after))
        needed = min(max(0.5 * adjacent, 1.4 * far_before), _THRESHOLDS.reflection_similarity)
        is_dry = np.quantile(self.direct_paths[1], 0.9) > _THRESHOLDS.dry_similarity
        return bool(far_after > needed or adjacent < faint or is_dry or slip > FLIGHT_S / 4)

    def jumps(self) -> list[tuple[float, float]]:
        """Return the times at which the phases turn at once, each with its lag."""
        found, rest = list[tuple[float, float]](), self
        while len(found) < len(self.times) // 4 and (jump := rest._clearest_jump()):
            found.append(jump)
            rest = rest.without(jump[1] * (self.times > jump[0]))
        return found

    def _clearest_jump(self) -> tuple[float, float] | None:
        candidates, side = [], _THRESHOLDS.jump_segments
        similarity = self.similarity * self.same_talker
        for k in range(2, len(self.times) - 2):
            left, right = slice(max(k - side, 0), k), slice(k + 1, k + 1 + side)
            within = min(similarity[left, left].max(), similarity[right, right].max())
            across = similarity[left, right].max()
            if within > _THRESHOLDS.chance_similarity and across < 0.7 * within:
                candidates.append((across / within, k, left, right, within))
        for _, k, left, right, within in sorted(candidates)[: _THRESHOLDS.jump_candidates]:
            if size := self._jump_size(left, right, within):
                # While talkers take turns, one jump shows at several segments.
                places = ((self.times[1:] + self.times[:-1]) / 2)[left.start : k + side]
                trials = (self.without(size * (self.times > time)) for time in places)
                scores = [trial.agreement(self.same_talker) for trial in trials]
                if max(scores) > _THRESHOLDS.jump_benefit * self.agreement(self.same_talker):
                    return float(places[np.argmax(scores)]), size
        return None

    def _jump_size(self, left: slice, right: slice, within: float) -> float:
        """Return the lag by which the later segments' phases copy the earlier ones', or zero."""
        chance, sway_s = _THRESHOLDS.chance_similarity, _THRESHOLDS.sway_s
        before, after = pairs = np.nonzero(self.same_talker[left, right])
        turns = self.values[right][after] * self.values[left][before].conj()
        lags, heights = np.zeros((2, *self.same_talker[left, right].shape))
        lags[pairs], heights[pairs] = _peaks(_correlations(turns))
        # Of the pairs that fit well take the nearest, since another jump may follow.
        apart = np.add.outer(np.arange(len(lags))[::-1], np.arange(lags.shape[1]))
        nearest = np.where(heights > 0.8 * heights.max(), apart, 99).argmin()
        s, t = np.unravel_index(nearest, apart.shape)
        lag, pair = float(lags[s, t]), [left.start + s, right.start + t]
        # A head that moves by a few centimetres turns the phases a little, and blurs them.
        needed = max(0.9 * within, 0.5) if abs(lag) < sway_s else max(0.7 * within, chance)
        if heights.max() < needed or abs(lag) < _THRESHOLDS.min_slip_s / 2:
            return 0.0
        # Another talker's direct sound is a delayed copy too. Their reflections would differ, or
        # else their balance, which is all there is to go by in a dry room.
        reflections = self.reflections
        later = advance(reflections.values[right], np.array(lag))
        across = (reflections.values[left].conj() @ later.T).real
        if abs(lag) < 2 * sway_s:
            return lag if across[s, t] > 1.2 * _THRESHOLDS.reflection_similarity else 0.0
        if min(reflections.similarity[side, side].max() for side in (left, right)) > chance:
            return lag if across.max() > chance else 0.0
        is_level = np.ptp(self.balance[pair]) < _THRESHOLDS.same_level_db
        return lag if across[s, t] > chance or (is_level and abs(lag) > FLIGHT_S / 6) else 0.0


def _correlations(values: NDArray[Any]) -> RealArray:
    """Return the real part of the sum over the bins, for each lag that is taken out."""
    return scipy.fft.irfft(values, FRAME * _OVERSAMPLING) * (FRAME * _OVERSAMPLING / 2)


def _peaks(correlations: RealArray) -> tuple[RealArray, RealArray]:
    """Return the lags in seconds, and the heights, of circular correlations' peaks."""
    length = correlations.shape[-1]
    places, heights = interpolate_peaks(correlations, correlations.argmax(axis=-1))
    return ((places + length / 2) % length - length / 2) / (RATE * _OVERSAMPLING), heights
