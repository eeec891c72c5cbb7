"""Passes over a variance R = T V + ε, with bases T (source, bin, basis) and activations V.

Each works on WIDTH bins at a time, and makes R afresh rather than reading it from memory.
"""

import numpy as np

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
    for n in range(len(V)):
        read_rows(V[n], 0, activations)
        for item in range(start, stop):
            bases = T[n, item * WIDTH : (item + 1) * WIDTH]
            combine(bases, activations, R)
            for r in range(len(bases)):
                for g in range(groups):
                    R[r, g] += floor
                    store(1 / R[r, g], out, n, item * WIDTH + r, g)
            log_det[item] += sum_of_logs(R[: len(bases)], ones)


@inlined
def _gradient_terms(
    bases: RealArray,
    V: LanesArray,
    floor: float,
    power: RealArray,
    gain: LanesArray,
    loss: LanesArray,
) -> None:
    """The derivative of log R + power / R is loss − gain: gain = power / R², loss = 1 / R."""
    combine(bases, V, loss)
    for r in range(len(bases)):
        for g in range(V.shape[1]):
            inverse = 1 / (loss[r, g] + floor)
            gain[r, g], loss[r, g] = load(power, r, g) * inverse * inverse, inverse


@kernel
def basis_sums(
    start: int,
    stop: int,
    T: RealArray,
    V: RealArray,
    floor: float,
    power: RealArray,
    sums: RealArray,
) -> None:
    """sums[0] = (power / R²) Vᵀ and sums[1] = (1 / R) Vᵀ."""
    groups = n_groups(V.shape[2])
    activations = real_lanes(V.shape[1], groups)
    gain, loss = real_lanes(WIDTH, groups), real_lanes(WIDTH, groups)
    for n in range(len(V)):
        read_rows(V[n], 0, activations)
        for item in range(start, stop):
            low, high = item * WIDTH, (item + 1) * WIDTH
            _gradient_terms(T[n, low:high], activations, floor, power[n, low:high], gain, loss)
            correlate(gain, activations, sums[0, n, low:high])
            correlate(loss, activations, sums[1, n, low:high])


@kernel
def activation_sums(
    start: int,
    stop: int,
    T: RealArray,
    V: RealArray,
    floor: float,
    power: RealArray,
    sums: RealArray,
) -> None:
    """Add Tᵀ (power / R²) to sums[share, 0] and Tᵀ (1 / R) to sums[share, 1]."""
    groups = n_groups(V.shape[2])
    activations, product = real_lanes(V.shape[1], groups), real_lanes(V.shape[1], groups)
    gain, loss = real_lanes(WIDTH, groups), real_lanes(WIDTH, groups)
    for n in range(len(V)):
        read_rows(V[n], 0, activations)
        for item in range(start, stop):
            low, high = item * WIDTH, (item + 1) * WIDTH
            bases = T[n, low:high]
            _gradient_terms(bases, activations, floor, power[n, low:high], gain, loss)
            combine(bases.T, gain, product)
            add_rows(product, sums[item // SHARE, 0, n])
            combine(bases.T, loss, product)
            add_rows(product, sums[item // SHARE, 1, n])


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
