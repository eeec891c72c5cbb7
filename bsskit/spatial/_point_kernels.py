"""Passes over values (class, bin, frame) that are not negative."""

from .._kernels.jit import kernel
from .._kernels.lanes import WIDTH, where
from .._kernels.memory import clear, groups_of, load, n_groups, real_lanes, store
from ..core.arrays import RealArray

_TINY = 1e-12
_LEAST_PRIOR, _MOST_BACKGROUND = 1e-4, 0.98  # no direction could overturn a prior of zero


@kernel
def average_bins(start: int, stop: int, values: RealArray, reach: int, out: RealArray) -> None:
    """The mean over the bins within reach. An item is one frame."""
    start, stop = start // WIDTH, n_groups(stop)
    n_bins, sums = values.shape[1], real_lanes(stop - start)
    for n in range(len(values)):
        low = high = 0
        for i in range(n_bins):
            if i % (8 * reach + 8) == 0:  # or rounding errors would pile up
                clear(sums)
                low = high = max(i - reach, 0)
            while high < min(i + reach + 1, n_bins):
                for g in range(start, stop):
                    sums[g - start] += load(values, n, high, g)
                high += 1
            while low < i - reach:
                for g in range(start, stop):
                    sums[g - start] -= load(values, n, low, g)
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
    trust: float,
    noise: RealArray,
    out: RealArray,
) -> None:
    """Blend the shares of two sets of weights, which may have one bin for all. An item is one bin.

    Unless the noise's share is empty, it goes to a last class.
    """
    n_sources = len(first)
    for i in range(start, stop):
        one, other = i % first.shape[1], i % second.shape[1]
        for g in range(groups_of(out)):
            left = 1.0
            if len(noise):
                share = load(noise, i, g)
                share = where(share < _MOST_BACKGROUND, share, _MOST_BACKGROUND)
                store(share + _LEAST_PRIOR, out, n_sources, i, g)
                left -= share
            a = b = n_sources * _TINY
            for n in range(n_sources):
                a, b = a + load(first, n, one, g), b + load(second, n, other, g)
            a, b = trust * left / a, (1 - trust) * left / b
            for n in range(n_sources):
                prior = a * (load(first, n, one, g) + _TINY) + b * (
                    load(second, n, other, g) + _TINY
                )
                store(prior + _LEAST_PRIOR, out, n, i, g)
