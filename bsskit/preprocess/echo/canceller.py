"""Cancelling echoes between channels, by semi-blind source separation (Nesta et al. 2011).

In each bin, y_j = x_j − Σ_τ h_τ r_{j−τ}, where r is the reference after the echo's delay. The taps
h are the likeliest if y is Gaussian with a variance that changes from frame to frame. They solve
weighted least squares, whose weights are small while the near talker speaks, so no double-talk
detector is needed. What they leave of the echo is lowered by a Wiener gain.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from ...core.arrays import SINGLE, ComplexArray, IndexArray, RealArray, complex_array
from ...core.errors import channel_name, warn
from ...core.parallel import serial_blas, side_by_side
from ...core.stft import STFT, Framing
from ...core.taps import DelayedObservations
from ...io.recording import Recording
from ...io.temporary import DiskSignal
from ..sync.interleaving import are_audible
from .delay import Delay, track_delay
from .detection import Echo
from .suppressor import TINY, Suppressor, power, smooth

_STFT = STFT(0.128, overlap=0.75, window="hann")
_N_TAPS = 12  # 0.3 s
_N_AHEAD = 2  # of those taps: frames overlap, so the next ones hold some of the present
_N_STEPS = 2
_N_ROUNDS = 3  # where a reference has an echo itself
_BLOCK_FRAMES = 640  # of the reference's sound, for one set of taps: 20 s
_BATCH_FRAMES = 256  # that are rendered together
_CONTEXT_FRAMES = 32  # that a batch needs to either side
_MAX_JOBS = 3


@dataclass(frozen=True)
class CancellerThresholds:
    silence_power: float = 1e-4  # 70 dB under that of the target
    misfit_share: float = 0.03  # of the echo's power, which no taps are expected to explain
    floor_share: float = 1e-4  # of a bin's mean power, for the variance
    gain_frames: int = 5  # over which the echo's gain is found
    gain_precision: float = 30.0  # of the prior that this gain is 1


_THRESHOLDS = CancellerThresholds()


def cancel_echoes(recording: Recording, echoes: Sequence[Echo]) -> Recording:
    """Take the echoes out. Nobody is moved in time, and other channels keep their samples."""
    if not echoes:
        return recording
    with serial_blas():
        cleaned = _cancel_all(recording, echoes)

    def read() -> Iterator[RealArray]:
        end = 0
        for block in map(np.array, recording.centred()):
            start, end = end, end + block.shape[1]
            for m, tape in cleaned.items():
                block[m] = recording.levels[m] * tape.read(start, end)
            yield block

    pairs = tuple((recording.indices[e.source], recording.indices[e.target]) for e in echoes)
    for echo, (source, target) in zip(echoes, pairs, strict=True):
        warn(
            f"{channel_name(target)} has an echo of {channel_name(source)}, "
            f"{max(1e3 * echo.lag_s, 0):.0f} ms late, which is taken out"
        )
    return replace(recording.with_samples(read), echoes=pairs)


def _cancel_all(recording: Recording, echoes: Sequence[Echo]) -> dict[int, DiskSignal]:
    """Return each target without its echoes, at unit level.

    With echo both ways, a loudspeaker may have played the other channel with its echo or without.
    So the raw reference is tried first, then ever cleaner ones, and the likeliest is kept.
    """

    @cache
    def raw(m: int) -> DiskSignal:
        return DiskSignal(block[m] / recording.levels[m] for block in recording.centred())

    cleaned, targets = dict[int, DiskSignal](), sorted({echo.target for echo in echoes})
    costs, is_circular = dict.fromkeys(targets, np.inf), any(e.source in targets for e in echoes)
    for m in targets * (_N_ROUNDS if is_circular else 1):
        tape, cost = raw(m), np.inf
        for echo in (each for each in echoes if each.target == m):
            if echo.source in cleaned and m in cleaned:
                reference = cleaned[echo.source]
            else:
                reference = raw(echo.source)
            delay = track_delay(tape, reference, recording.rate, echo)
            tape, cost = _Canceller(tape, reference, delay, recording.rate).cancel()
        if cost < costs[m]:
            cleaned[m], costs[m] = tape, cost
    return cleaned


class _Canceller:
    """Takes one reference's echo out of one target."""

    def __init__(self, target: DiskSignal, reference: DiskSignal, delay: Delay, rate: int) -> None:
        self.target, self.reference, self.delay = target, reference, delay
        self.rate, self._framing = rate, _STFT.framing(rate)

    def cancel(self) -> tuple[DiskSignal, float]:
        """Return the target without the echo, and the negative log-likelihood of the taps."""
        costs = []

        def jobs() -> Iterator[Callable[[], tuple[ComplexArray, float]]]:
            for learned_from, start, stop in self._blocks():
                learned = self._fit(learned_from)
                for first in range(start, stop, _BATCH_FRAMES):
                    yield partial(self._render, first, min(first + _BATCH_FRAMES, stop), *learned)

        def frames() -> Iterator[ComplexArray]:
            for some, cost in side_by_side(jobs(), _MAX_JOBS):
                costs.append(cost)
                yield some

        return DiskSignal(self._framing.synthesize_stream(frames(), self.target.n_samples)), sum(
            costs
        )

    def _render(
        self, start: int, stop: int, taps: ComplexArray, suppressor: Suppressor
    ) -> tuple[ComplexArray, float]:
        frames = np.arange(start - _CONTEXT_FRAMES, stop + _CONTEXT_FRAMES)
        x, past = self._observations(frames)
        echo, inner = x - past.subtract(x[None], taps)[0], slice(_CONTEXT_FRAMES, -_CONTEXT_FRAMES)
        misplaced = power(echo) * self.delay.is_near_a_jump(self._times(frames))
        error, echo = _adapt_gain(x, echo)
        cost = np.log(smooth(power(error))[:, inner] + _THRESHOLDS.silence_power).sum(dtype=float)
        return (error * suppressor.gains(error, echo, misplaced))[:, inner], float(cost)

    def _blocks(self) -> Iterator[tuple[IndexArray, int, int]]:
        """Yield the frames to learn from, and the range of those that the taps are for.

        A block lasts until the reference has sounded for long enough, however long that takes.
        """
        framing = self._framing
        frames = np.arange(framing.n_frames(self.target.n_samples))
        is_loud = are_audible(self.reference.powers(framing.hop))
        is_near = np.convolve(is_loud, np.ones(_N_TAPS + _N_AHEAD + 4)) > 0
        sources = frames + _N_AHEAD - self.delay.at(self._times(frames)) * self.rate / framing.hop
        heard = frames[is_near.take(sources.astype(int), mode="clip")]
        blocks = np.array_split(heard, max(round(len(heard) / _BLOCK_FRAMES), 1))
        edges = [0, *((a[-1] + b[0] + 1) // 2 for a, b in pairwise(blocks)), len(frames)]
        return zip(blocks, edges, edges[1:], strict=False)

    def _fit(self, frames: IndexArray) -> tuple[ComplexArray, Suppressor]:
        x, past = self._observations(frames)
        known = power(past.spectrogram[0][:, past.places - _N_AHEAD])
        mean, known_mean = (each.mean(axis=1, keepdims=True) + 1e-20 for each in (power(x), known))
        # Without its second term, sound of the reference that was not played would count most.
        variance = power(x) + known * (mean / known_mean)
        for _ in range(_N_STEPS):
            variance = smooth(variance) + _THRESHOLDS.floor_share * mean
            taps = past.regress(x[None], 1 / variance[None])
            error = past.subtract(x[None], taps)[0]
            variance = power(error) + _THRESHOLDS.misfit_share * power(x - error)
        return taps, Suppressor.fit(*_adapt_gain(x, x - error))

    def _times(self, frames: IndexArray) -> RealArray:
        return ((frames + 1) * self._framing.hop - self._framing.length / 2) / self.rate

    def _observations(self, frames: IndexArray) -> tuple[ComplexArray, DelayedObservations]:
        """Return these frames of the target, and the reference's frames that predict them."""
        framing = self._framing
        needed = np.unique(frames[:, None] + _N_AHEAD - np.arange(_N_TAPS))
        starts = needed * framing.hop - framing.lead
        delays = self.delay.at(self._times(needed)) * self.rate
        whole = np.rint(delays).astype(int)
        r = _analyze(self.reference, starts - whole, framing)
        angles = np.outer(2 * np.pi * framing.frequencies(1), whole - delays).astype(np.float32)
        r *= np.cos(angles) + 1j * np.sin(angles)
        x = _analyze(self.target, frames * framing.hop - framing.lead, framing)
        places = np.searchsorted(needed, frames + _N_AHEAD)
        return x, DelayedObservations(r[None], places, 0, _N_TAPS)


def _analyze(tape: DiskSignal, starts: IndexArray, framing: Framing) -> ComplexArray:
    return framing.analyze(np.array([tape.read(n, n + framing.length) for n in starts.tolist()]))


def _adapt_gain(x: ComplexArray, echo: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return the error and the echo, whose gain follows a volume control or an app's gate."""
    x, echo = complex_array(x, SINGLE), complex_array(echo, SINGLE)
    error = x - echo
    weights = 1 / (smooth(np.minimum(power(error), power(x))) + 0.01 * power(echo) + TINY)
    sums = [(weights * each).sum(axis=0) for each in ((error * echo.conj()).real, power(echo))]
    window = np.ones_like(sums[0][: _THRESHOLDS.gain_frames])
    change, evidence = (np.convolve(each, window, "same") for each in sums)
    echo = echo * (1 + change / (evidence + _THRESHOLDS.gain_precision))
    return x - echo, echo
