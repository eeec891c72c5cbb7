"""Passes over values (class, bin, frame) that are not negative."""

from ...core.arrays import RealArray
from ...core.kernels.jit import kernel
from ...core.kernels.lanes import where
from ...core.kernels.memory import clear, groups_of, load, real_like, store

_TINY, _SHORT_REACH = 1e-12, 2
_LEAST_PRIOR, _MOST_BACKGROUND = 1e-4, 0.98  # no direction could overturn a prior of zero


@kernel
def average_bins(
    start: int, stop: int, values: RealArray, factors: RealArray, reach: int, out: RealArray
) -> None:
    """The mean of values · factors (bin, frame) over the bins within reach. An item is one frame.

    Empty factors are 1.
    """
    start, stop = groups_of(values[0, 0, :start]), groups_of(values[0, 0, :stop])
    n_bins, sums = values.shape[1], real_like(values, stop - start)
    # Sums are begun anew this often, or rounding errors would pile up. A short one is never kept.
    lasting = 1 if reach <= _SHORT_REACH else 8 * reach + 8
    for n in range(len(values)):
        low = high = 0
        for i in range(n_bins):
            if i % lasting == 0:
                clear(sums)
                low = high = max(i - reach, 0)
            while high < min(i + reach + 1, n_bins):
                for g in range(start, stop):
                    factor = load(factors, high, g) if len(factors) else 1.0
                    sums[g - start] += load(values, n, high, g) * factor
                high += 1
            while low < i - reach:
                for g in range(start, stop):
                    factor = load(factors, low, g) if len(factors) else 1.0
                    sums[g - start] -= load(values, n, low, g) * factor
                low += 1
            weight = 1 / (high - low)
            for g in range(start, stop):
                mean = sums[g - start] * weight
                store(where(mean > 0, mean, 0.0), out, n, i, g)


@kernel
def priors(
    start: int,
    stop: int,
    first: RealArray,
    second: RealArray,
    activity: RealArray,
    trust: float,
    noise: RealArray,
    out: RealArray,
) -> None:
    """Blend the shares of two sets of weights, which may have one bin for all. An item is one bin.

    Both are multiplied by the activity (source, frame). Unless the noise's share is empty, it goes
    to a last class.
    """
    n_sources, weights = len(first), real_like(out, 2, len(first))
    for i in range(start, stop):
        one, other = i % first.shape[1], i % second.shape[1]
        for g in range(groups_of(out)):
            left = 1.0
            if len(noise):
                share = load(noise, i, g)
                share = where(share < _MOST_BACKGROUND, share, _MOST_BACKGROUND)
                store(share + _LEAST_PRIOR, out, n_sources, i, g)
                left -= share
            a = b = 0.0
            for n in range(n_sources):
                active = load(activity, n, g)
                weights[0, n] = load(first, n, one, g) * active + _TINY
                weights[1, n] = load(second, n, other, g) * active + _TINY
                a, b = a + weights[0, n], b + weights[1, n]
            a, b = trust * left / a, (1 - trust) * left / b
            for n in range(n_sources):
                store(a * weights[0, n] + b * weights[1, n] + _LEAST_PRIOR, out, n, i, g)
