"""Taking one channel's echo out of another, by semi-blind source separation.

In each bin, y_j = x_j − Σ_τ h_τ r_{j−τ}, where r is the reference after the echo's delay. The taps
h are the likeliest if y is Gaussian with a variance that changes from frame to frame. They solve
weighted least squares, whose weights are small while the near talker speaks, so no double-talk
detector is needed. What they leave of the echo is lowered by a Wiener gain.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ...core.arrays import SINGLE, ComplexArray, IndexArray, RealArray, complex_array
from ...core.parallel import side_by_side
from ...core.taps import DelayedObservations
from ...dsp.stft import STFT, Framing
from ...io.tape import Tape
from .delay import Delay, are_audible
from .suppressor import TINY, Suppressor, power, smoothed

_STFT = STFT(0.128, overlap=0.75, window="hann")
_N_TAPS, _N_AHEAD = 12, 2  # 0.3 s. Frames overlap, so the next ones hold some of the present.
_N_STEPS = 2
_BLOCK = 640  # frames of the reference's sound for one set of taps: 20 s
_AT_ONCE, _CONTEXT = 256, 32  # frames that are rendered together, and that they need to either side
_MOST_JOBS = 3
_SILENCE = 1e-4  # a power, 70 dB under that of the target
_MISFIT = 0.03  # the share of the echo's power that no taps are expected to explain
_FLOOR = 1e-4  # of a bin's mean power, for the variance
_GAIN_FRAMES, _GAIN_PRIOR = 5, 30.0  # over which the echo's gain is found; the precision of 1


@dataclass(frozen=True, eq=False)
class EchoCanceller:
    target: Tape
    reference: Tape
    delay: Delay
    rate: int

    @property
    def _framing(self) -> Framing:
        return _STFT.framing(self.rate)

    def cancelled(self) -> tuple[Tape, float]:
        """Return the target without the echo, and the negative log-likelihood of the taps."""
        costs = []

        def jobs() -> Iterator[Callable[[], tuple[ComplexArray, float]]]:
            for learned_from, start, stop in self._blocks():
                learned = self._learned(learned_from)
                for first in range(start, stop, _AT_ONCE):
                    yield partial(self._cleaned, first, min(first + _AT_ONCE, stop), *learned)

        def frames() -> Iterator[ComplexArray]:
            for some, cost in side_by_side(jobs(), _MOST_JOBS):
                costs.append(cost)
                yield some

        return Tape(self._framing.synthesize_stream(frames(), self.target.n_samples)), sum(costs)

    def _cleaned(
        self, start: int, stop: int, taps: ComplexArray, suppressor: Suppressor
    ) -> tuple[ComplexArray, float]:
        x, past = self._spectra(frames := np.arange(start - _CONTEXT, stop + _CONTEXT))
        echo, inner = x - past.subtract(x[None], taps)[0], slice(_CONTEXT, -_CONTEXT)
        misplaced = power(echo) * self.delay.is_doubtful(self._times(frames))
        rest, echo = _at_its_gain(x, echo)
        cost = np.log(smoothed(power(rest))[:, inner] + _SILENCE).sum(dtype=np.float64)
        return (rest * suppressor.gains(rest, echo, misplaced))[:, inner], float(cost)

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
        blocks = np.array_split(heard, max(round(len(heard) / _BLOCK), 1))
        edges = [0, *((a[-1] + b[0] + 1) // 2 for a, b in pairwise(blocks)), len(frames)]
        return zip(blocks, edges, edges[1:], strict=False)

    def _learned(self, frames: IndexArray) -> tuple[ComplexArray, Suppressor]:
        x, past = self._spectra(frames)
        known = power(past.spectrogram[0][:, past.places - _N_AHEAD])
        mean, known_mean = (each.mean(axis=1, keepdims=True) + 1e-20 for each in (power(x), known))
        # Else the frames in which the reference has a sound that was not played would count most.
        variance = power(x) + known * (mean / known_mean)
        for _ in range(_N_STEPS):
            taps = past.regress(x[None], 1 / (smoothed(variance)[None] + _FLOOR * mean))
            rest = past.subtract(x[None], taps)[0]
            variance = power(rest) + _MISFIT * power(x - rest)
        return taps, Suppressor.fit(*_at_its_gain(x, x - rest))

    def _times(self, frames: IndexArray) -> RealArray:
        return ((frames + 1) * self._framing.hop - self._framing.length / 2) / self.rate

    def _spectra(self, frames: IndexArray) -> tuple[ComplexArray, DelayedObservations]:
        """Return these frames of the target, and the reference's frames that predict them."""
        framing = self._framing
        needed = np.unique(frames[:, None] + _N_AHEAD - np.arange(_N_TAPS))
        starts = needed * framing.hop - framing.lead
        delays = self.delay.at(self._times(needed)) * self.rate
        whole = np.rint(delays).astype(int)
        r = _transformed(self.reference, starts - whole, framing)
        angles = np.outer(2 * np.pi * framing.frequencies(1), whole - delays).astype(np.float32)
        r *= np.cos(angles) + 1j * np.sin(angles)
        x = _transformed(self.target, frames * framing.hop - framing.lead, framing)
        return x, DelayedObservations(
            r[None], np.searchsorted(needed, frames + _N_AHEAD), 0, _N_TAPS
        )


def _transformed(tape: Tape, starts: IndexArray, framing: Framing) -> ComplexArray:
    return framing.analyze(np.array([tape.read(n, n + framing.length) for n in starts.tolist()]))


def _at_its_gain(x: ComplexArray, echo: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return what is left, and the echo. Its gain follows a volume control, or an app's gate."""
    x, echo = complex_array(x, SINGLE), complex_array(echo, SINGLE)
    rest = x - echo
    weights = 1 / (smoothed(np.minimum(power(rest), power(x))) + 0.01 * power(echo) + TINY)
    sums = [(weights * each).sum(axis=0) for each in ((rest * echo.conj()).real, power(echo))]
    change, evidence = (
        np.convolve(each, np.ones_like(each[:_GAIN_FRAMES]), "same") for each in sums
    )
    echo = echo * (1 + change / (evidence + _GAIN_PRIOR))
    return x - echo, echo
