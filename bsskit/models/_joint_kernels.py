"""Passes over the variance R_m = Σ_n g_nm λ_n + ε of estimate m, where λ_n = T_n V_n.

An item is one bin. As for NMF, the derivative of log R + power / R is loss − gain. V comes as
rows (source and basis, frame).
"""

import numpy as np

from .._kernels.factors import rescale
from .._kernels.jit import helper, kernel
from .._kernels.lanes import LanesArray, real
from .._kernels.memory import load, n_groups, real_lanes, store
from .._kernels.rows import add_rows, correlate, read_rows, sum_of_logs
from .._kernels.threads import SHARE
from ..core.arrays import RealArray


@kernel
def invert(
    start: int,
    stop: int,
    T: RealArray,
    V: RealArray,
    gains: RealArray,
    floor: float,
    out: RealArray,
    log_det: RealArray,
) -> None:
    """out = 1 / R, and log_det[bin] = Σ log R."""
    groups, ones = n_groups(V.shape[1]), np.ones(V.shape[1])
    activations = real_lanes(len(V), groups)
    sources, R = real_lanes(len(T), groups), real_lanes(len(out), groups)
    read_rows(V, 0, activations)
    for i in range(start, stop):
        _variances(T, i, activations, gains, floor, sources, R)
        log_det[i] = sum_of_logs(R, ones)
        for m in range(len(R)):
            for g in range(groups):
                store(1 / R[m, g], out, m, i, g)


@kernel
def fit_spectra(
    start: int,
    stop: int,
    T: RealArray,
    V: RealArray,
    gains: RealArray,
    floor: float,
    power: RealArray,
    sums: RealArray,
) -> None:
    """Step T in place, then add the gain and the loss of V, at the new T, to sums[share]."""
    n_sources, n_bases, groups = len(T), T.shape[2], n_groups(V.shape[1])
    activations, totals = real_lanes(len(V), groups), real_lanes(2 * len(V), groups)
    sources, by_source = real_lanes(n_sources, groups), real_lanes(2 * n_sources, groups)
    R, slopes = real_lanes(len(power), groups), real_lanes(2 * len(power), groups)
    by_basis = np.empty((2, n_bases))
    read_rows(V, 0, activations)
    for first in range(start, stop, SHARE):
        for row in range(len(totals)):
            for g in range(groups):
                totals[row, g] = real(0.0)
        for i in range(first, min(first + SHARE, stop)):
            _variances(T, i, activations, gains, floor, sources, R)
            _slopes(power, i, R, slopes)
            _gather(gains, slopes, by_source)
            for n in range(n_sources):
                own = activations[n * n_bases : (n + 1) * n_bases]
                correlate(by_source[2 * n : 2 * n + 2], own, by_basis)
                for k in range(n_bases):
                    T[n, i, k] = rescale(T[n, i, k], np.sqrt(by_basis[0, k] / by_basis[1, k]))

            _variances(T, i, activations, gains, floor, sources, R)
            _slopes(power, i, R, slopes)
            _gather(gains, slopes, by_source)
            for row in range(len(totals)):
                n, k = divmod(row // 2, n_bases)
                weight, side = T[n, i, k], 2 * n + row % 2
                for g in range(groups):
                    totals[row, g] += weight * by_source[side, g]
        add_rows(totals, sums[first // SHARE])


@kernel
def fit_gains(
    start: int,
    stop: int,
    T: RealArray,
    V: RealArray,
    gains: RealArray,
    floor: float,
    power: RealArray,
    sums: RealArray,
) -> None:
    """sums[bin, source] = Σ_j λ gain and Σ_j λ loss, for each estimate in turn."""
    groups = n_groups(V.shape[1])
    activations, sources = real_lanes(len(V), groups), real_lanes(len(T), groups)
    R, slopes = real_lanes(len(power), groups), real_lanes(2 * len(power), groups)
    read_rows(V, 0, activations)
    for i in range(start, stop):
        _variances(T, i, activations, gains, floor, sources, R)
        _slopes(power, i, R, slopes)
        correlate(sources, slopes, sums[i])


@helper
def _variances(
    T: RealArray,
    i: int,
    activations: LanesArray,
    gains: RealArray,
    floor: float,
    sources: LanesArray,
    R: LanesArray,
) -> None:
    n_sources, _, n_bases = T.shape
    for g in range(R.shape[1]):
        for m in range(len(R)):
            R[m, g] = real(floor)
        for n in range(n_sources):
            variance = real(0.0)
            for k in range(n_bases):
                variance += T[n, i, k] * activations[n * n_bases + k, g]
            sources[n, g] = variance
            for m in range(len(R)):
                R[m, g] += gains[n, m] * variance


@helper
def _slopes(power: RealArray, i: int, R: LanesArray, slopes: LanesArray) -> None:
    """Each estimate's gain, then its loss."""
    for m in range(len(R)):
        for g in range(R.shape[1]):
            loss = 1 / R[m, g]
            slopes[2 * m, g], slopes[2 * m + 1, g] = load(power, m, i, g) * loss * loss, loss


@helper
def _gather(gains: RealArray, slopes: LanesArray, by_source: LanesArray) -> None:
    for row in range(len(by_source)):
        for g in range(slopes.shape[1]):
            value = real(0.0)
            for m in range(gains.shape[1]):
                value += gains[row // 2, m] * slopes[2 * m + row % 2, g]
            by_source[row, g] = value
