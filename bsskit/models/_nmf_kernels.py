"""Passes over a variance R = T V + ε, with bases T (source, bin, basis) and activations V.

An item is WIDTH bins. The derivative of log R + power / R is loss − gain, with gain = power / R²
and loss = 1 / R, and each step multiplies a factor by a ratio of sums of the two.
"""

import numpy as np

from .._kernels.factors import rescale
from .._kernels.jit import inlined, kernel
from .._kernels.lanes import WIDTH, LanesArray, real, total
from .._kernels.memory import load, n_groups, real_lanes, store
from .._kernels.rows import add_rows, combine, correlate, read_rows, sum_of_logs
from .._kernels.threads import SHARE
from ..core.arrays import RealArray


@kernel
def invert(
    start: int,
    stop: int,
    T: RealArray,
    V: RealArray,
    floor: float,
    out: RealArray,
    log_det: RealArray,
) -> None:
    """out = 1 / R, and log_det[item] = Σ log R."""
    groups, ones = n_groups(V.shape[2]), np.ones(V.shape[2])
    activations, R = real_lanes(V.shape[1], groups), real_lanes(WIDTH, groups)
    products = real_lanes(stop - start, groups)  # of WIDTH variances, which cannot overflow
    for n in range(len(V)):
        read_rows(V[n], 0, activations)
        for item in range(start, stop):
            bases, inverse = T[n, item * WIDTH : (item + 1) * WIDTH], out[n, item * WIDTH :]
            combine(bases, activations, R)
            for g in range(groups):
                product = real(1.0)
                for r in range(len(bases)):
                    variance = R[r, g] + floor
                    product *= variance
                    store(1 / variance, inverse, r, g)
                products[item - start, g] = product
        for item in range(start, stop, SHARE):
            log_det[item] += sum_of_logs(products[item - start : item - start + SHARE], ones)


@kernel
def fit(
    start: int,
    stop: int,
    T: RealArray,
    V: RealArray,
    floor: float,
    inverse: RealArray,
    power: RealArray,
    basis_exponent: float,
    sums: RealArray,
) -> None:
    """Step T in place, then add Tᵀ gain and Tᵀ loss, at the new T, to sums[share].

    Both happen in one pass, while the bins are in the cache. A zero exponent leaves out the
    first, and empty sums leave out the second.
    """
    n_bases, groups = V.shape[1], n_groups(V.shape[2])
    activations, product = real_lanes(n_bases, groups), real_lanes(n_bases, groups)
    gain, loss = real_lanes(WIDTH, groups), real_lanes(WIDTH, groups)
    numerator, denominator = np.empty((WIDTH, n_bases)), np.empty((WIDTH, n_bases))
    for n in range(len(V)):
        read_rows(V[n], 0, activations)
        for item in range(start, stop):
            low, high = item * WIDTH, (item + 1) * WIDTH
            bases, observed = T[n, low:high], power[n, low:high]
            if basis_exponent:
                _terms_from_inverse(inverse[n, low:high], observed, gain, loss)
                correlate(gain, activations, numerator)
                correlate(loss, activations, denominator)
                _step_bases(bases, numerator, denominator, basis_exponent)
            if len(sums):
                _terms_from_factors(bases, activations, floor, observed, gain, loss)
                combine(bases.T, gain, product)
                add_rows(product, sums[item // SHARE, 0, n])
                combine(bases.T, loss, product)
                add_rows(product, sums[item // SHARE, 1, n])


@inlined
def _terms_from_inverse(
    inverse: RealArray, power: RealArray, gain: LanesArray, loss: LanesArray
) -> None:
    for r in range(len(power)):
        for g in range(gain.shape[1]):
            value = load(inverse, r, g)
            gain[r, g], loss[r, g] = load(power, r, g) * value * value, value


@inlined
def _terms_from_factors(
    bases: RealArray,
    V: LanesArray,
    floor: float,
    power: RealArray,
    gain: LanesArray,
    loss: LanesArray,
) -> None:
    combine(bases, V, loss)
    for r in range(len(power)):
        for g in range(gain.shape[1]):
            value = 1 / (loss[r, g] + floor)
            gain[r, g], loss[r, g] = load(power, r, g) * value * value, value


@inlined
def _step_bases(
    bases: RealArray, numerator: RealArray, denominator: RealArray, exponent: float
) -> None:
    for r in range(len(bases)):
        for k in range(bases.shape[1]):
            ratio = numerator[r, k] / denominator[r, k]
            factor = np.sqrt(ratio) if exponent == 0.5 else ratio**exponent
            bases[r, k] = rescale(bases[r, k], factor)


@kernel
def weighted_sums(
    start: int, stop: int, weights: RealArray, power: RealArray, out: RealArray
) -> None:
    """out[item] = Σ weights · power."""
    for n in range(len(power)):
        for item in range(start, stop):
            value = real(0.0)
            for i in range(item * WIDTH, min((item + 1) * WIDTH, power.shape[1])):
                for g in range(n_groups(power.shape[2])):
                    value += load(weights, n, i, g) * load(power, n, i, g)
            out[item] += total(value)
