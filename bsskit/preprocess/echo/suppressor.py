"""A Wiener gain for what the taps leave of an echo: a codec's noise, distortion, and the late tail.

In each bin, the variance of that is a weighted sum of the echo's power in the bin, in its band,
lately, and over all bins. The weights, and the noise floor, are the likeliest for the frames in
which the near talker is silent.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...core.arrays import ComplexArray, MaskArray, RealArray

TINY = 1e-8  # a power 110 dB under the target's, whose square single precision can still invert
_N_STEPS = 10

# Set by hand, on the scenes of benchmarks/calls.py with another seed
_BAND, _DECAY = 41, 0.7  # bins: 320 Hz; and of the tail's power in a frame
_SURELY_ALONE = 0.3  # the share of the echo's frames that are first taken to hold nothing else
_MARGIN = 1.5  # by which a power may exceed its variance, and still be no speech
_SPEECH = 2.0, 4.0  # a frame's power over its variance, from no near speech to sure speech


def power(x: ComplexArray) -> RealArray:
    return x.real**2 + x.imag**2


def smoothed(powers: RealArray, size: int | tuple[int, int] = 3) -> RealArray:
    """The running mean over so many bins and frames."""
    from scipy.ndimage import uniform_filter  # slow to import

    return np.maximum(uniform_filter(powers, size), 0)


@dataclass(frozen=True, eq=False)
class Suppressor:
    weights: RealArray  # (term, bin, 1). The last is the noise floor.

    @classmethod
    def fit(cls, rest: ComplexArray, echo: ComplexArray) -> "Suppressor":
        """From what the taps leave and what they predict, both (bin, frame)."""
        terms, left = _terms(echo), power(rest) + TINY
        totals = [smoothed(each.sum(axis=0), 5) + TINY for each in (left, terms[0])]
        ratios, is_loud = totals[0] / totals[1], totals[1] > 0.1 * totals[1].mean()
        is_alone = is_loud & (ratios <= np.quantile(ratios[is_loud], _SURELY_ALONE))
        variance = (_likeliest(left, terms, is_alone) * terms).sum(axis=0)
        return cls(_likeliest(left, terms, is_alone | (_excess(left, variance) < _MARGIN)))

    def gains(self, rest: ComplexArray, echo: ComplexArray, misplaced: RealArray) -> RealArray:
        """(bin, frame). The noise floor is kept, so that it does not come and go.

        ``misplaced`` is the power of any echo that may have been expected at the wrong time.
        """
        terms, left, noise = _terms(echo), power(rest), self.weights[-1] + TINY
        residual = (self.weights[:-1] * terms[:-1]).sum(axis=0)
        # Where the near talker never pauses, the fit takes them for echo. Then do little.
        most = terms[0].sum(axis=0) + terms[2].sum(axis=0)
        residual *= np.minimum(most / (residual.sum(axis=0) + TINY), 1)
        residual += smoothed(misplaced, (3, 5))
        speech = np.maximum(smoothed(left) - _MARGIN * (residual + noise), 0)
        speech *= np.interp(_excess(left, residual + noise), _SPEECH, (0, 1))
        return (speech + noise) / (speech + noise + residual)


def _terms(echo: ComplexArray) -> RealArray:
    own = smoothed(power(echo), (3, 1))
    tail = np.ascontiguousarray(own.T) * (1 - _DECAY)
    for earlier, later in pairwise(tail):
        later += _DECAY * earlier
    total = np.broadcast_to(own.mean(axis=0), own.shape)
    # A loudspeaker's distortion grows faster than its level.
    return np.array([own, smoothed(own, (_BAND, 1)), tail.T, total, total**2, np.ones_like(own)])


def _likeliest(left: RealArray, terms: RealArray, frames: MaskArray) -> RealArray:
    """By the multiplicative updates of NMF under the Itakura-Saito divergence."""
    left, terms = left.compress(frames, 1), terms.compress(frames, 2).swapaxes(0, 1)
    weights = left.mean(axis=1, keepdims=True) / (terms.shape[1] * terms.mean(axis=2) + TINY)
    for _ in range(_N_STEPS):
        inverse = 1 / ((weights[:, None] @ terms)[:, 0] + TINY)
        up, down = ((terms @ w[..., None])[..., 0] for w in (left * inverse**2, inverse))
        weights *= up / (down + TINY)
    return weights.T[..., None]


def _excess(left: RealArray, variance: RealArray) -> RealArray:
    return smoothed(np.mean(left / (variance + TINY), axis=0))
