"""What the sound shows of whether files are simultaneous, or follow each other."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_toeplitz, toeplitz

from ...core.arrays import RealArray
from ...io.recording import Recording
from ..sync.excerpts import SHORTEST_SECONDS
from ..sync.interleaving import speaking
from ..sync.recorders import share_sound

_FEWEST_STEPS = 8  # quarter seconds in which each must speak
_LARGEST_OVERLAP = 0.35  # of that which chance would give
_ORDER = 16  # of the linear prediction across a cut
_EDGE_SAMPLES = 512  # from which it is learned

# Log odds of `continuity`. In speech, about one true cut in 1000 falls below the first, and one
# false join in 100 passes the second.
BROKEN, CONTINUOUS = -8.0, 3.0
CLEARLY_LIKELIER = 10.0


def hear_the_same(one: Recording, other: Recording) -> bool:
    return min(one.seconds, other.seconds) >= SHORTEST_SECONDS and all(share_sound(one, [other]))


def take_turns(one: Sequence[Recording], other: Sequence[Recording]) -> bool:
    """Whether each of two rows of parts speaks while the other is silent, as in a call."""
    first, second = speaking(one), speaking(other)
    first, second = first[: len(second)], second[: len(first)]
    if min(first.sum(), second.sum()) < _FEWEST_STEPS:
        return False
    return bool((first & second).mean() < _LARGEST_OVERLAP * first.mean() * second.mean())


def edges_of(recording: Recording) -> tuple[RealArray, RealArray]:
    """Return its first and its last samples, each as (channel, sample)."""
    head, tail = recording.pieces(
        np.array([0, max(recording.n_samples - _ORDER, 0)]), _EDGE_SAMPLES
    )
    offsets = recording.offsets[:, None]
    return head + offsets, tail[:, :_ORDER] + offsets


def continuity(tail: RealArray, head: RealArray) -> float:
    """Return the log odds that one waveform goes on in another, by an autoregressive model.

    They are some units for a cut in loud sound, near 0 in hiss, and far below 0 for a false join.
    """
    odds = 0.0
    for before, after in zip(tail, head, strict=True):
        before, after = before - after.mean(), after - after.mean()
        tapered = after * np.hanning(len(after))
        lags = np.correlate(tapered, tapered, "full")[len(after) - 1 :][: _ORDER + 1]
        if not lags[0] > 0:
            continue
        lags *= np.mean(after**2) / lags[0]
        lags[0] *= 1 + 1e-6
        weights = solve_toeplitz(lags[:-1], lags[1:])
        variance, first = lags[0] - weights @ lags[1:], after[:_ORDER]
        errors = np.convolve(np.append(before, first), np.append(1, -weights), "valid")
        alone = toeplitz(lags[:-1])
        odds -= _log_density(first @ np.linalg.solve(alone, first), np.linalg.slogdet(alone)[1])
        odds += _log_density(errors @ errors / variance, _ORDER * np.log(variance))
    return odds


def _log_density(distance: float, log_determinant: float) -> float:
    """Of Student's t, up to a constant, since the level of sound changes quickly."""
    dof = 4
    return float(-(dof + _ORDER) / 2 * np.log1p(distance / dof) - log_determinant / 2)
