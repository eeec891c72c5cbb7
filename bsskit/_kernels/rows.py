"""Products and sums over rows of frames. Index g counts groups of WIDTH frames."""

import math

from .arrays import ComplexArray, RealArray
from .jit import helper, inlined
from .lanes import WIDTH, LanesArray, any_lane, exponent, lane, mantissa, real, total, where
from .memory import load, store


@inlined
def demix(W: ComplexArray, x: ComplexArray, i: int, spare: LanesArray, y: LanesArray) -> None:
    """Write bin i of y = W x to ``y[source, g]``. ``spare`` has a place for each channel."""
    n_sources, n_channels = W.shape[1:]
    if n_sources == n_channels == 2:
        for g in range(y.shape[1]):
            left, right = load(x, 0, i, g), load(x, 1, i, g)
            y[0, g] = W[i, 0, 0] * left + W[i, 0, 1] * right
            y[1, g] = W[i, 1, 0] * left + W[i, 1, 1] * right
        return
    for g in range(y.shape[1]):
        for m in range(n_channels):
            spare[m] = load(x, m, i, g)
        for n in range(n_sources):
            value = W[i, n, 0] * spare[0]
            for m in range(1, n_channels):
                value += W[i, n, m] * spare[m]
            y[n, g] = value


@inlined
def read_rows(array: RealArray, first: int, rows: LanesArray) -> None:
    """Fill ``rows`` from ``array[first:]``."""
    for r in range(len(rows)):
        for g in range(rows.shape[1]):
            rows[r, g] = load(array, first + r, g)


@inlined
def write_rows(rows: LanesArray, array: RealArray, first: int) -> None:
    for r in range(len(rows)):
        for g in range(rows.shape[1]):
            store(rows[r, g], array, first + r, g)


@helper
def combine(weights: RealArray, rows: LanesArray, out: LanesArray) -> None:
    """``out = weights @ rows``, four rows at a time so that the sums stay in registers."""
    last = len(weights) - 1
    for r0 in range(0, len(weights), 4):
        r1, r2, r3 = min(r0 + 1, last), min(r0 + 2, last), min(r0 + 3, last)
        w0, w1, w2, w3 = weights[r0], weights[r1], weights[r2], weights[r3]
        for g in range(rows.shape[1]):
            s0 = s1 = s2 = s3 = real(0.0)
            for k in range(len(w0)):
                row = rows[k, g]
                s0 += w0[k] * row
                s1 += w1[k] * row
                s2 += w2[k] * row
                s3 += w3[k] * row
            out[r0, g], out[r1, g], out[r2, g], out[r3, g] = s0, s1, s2, s3


@inlined
def add_rows(rows: LanesArray, array: RealArray) -> None:
    for r in range(len(rows)):
        for g in range(rows.shape[1]):
            store(load(array, r, g) + rows[r, g], array, r, g)


@helper
def correlate(left: LanesArray, right: LanesArray, out: RealArray) -> None:
    """``out = left @ right.T``, summed over the frames, two by two rows at a time."""
    for r0 in range(0, len(out), 2):
        r1 = min(r0 + 1, len(out) - 1)
        for k0 in range(0, len(right), 2):
            k1 = min(k0 + 1, len(right) - 1)
            s00 = s01 = s10 = s11 = real(0.0)
            for g in range(right.shape[1]):
                s00 += left[r0, g] * right[k0, g]
                s01 += left[r0, g] * right[k1, g]
                s10 += left[r1, g] * right[k0, g]
                s11 += left[r1, g] * right[k1, g]
            out[r0, k0], out[r0, k1] = total(s00), total(s01)
            out[r1, k0], out[r1, k1] = total(s10), total(s11)


@helper
def sum_of_logs(rows: LanesArray, ones: RealArray) -> float:
    """Sum the logarithms of rows as long as ``ones``; NaN if a value is negative or not finite.

    Mantissas are multiplied and exponents added, so only one logarithm is taken.
    """
    product, twos, highest = real(1.0), real(0.0), real(0.0)
    for g in range(rows.shape[1]):
        is_frame = load(ones, g) > 0
        for first in range(0, len(rows), 512):  # more mantissas than this could overflow
            column, shift = real(1.0), real(0.0)
            for r in range(first, min(first + 512, len(rows))):
                power = exponent(rows[r, g])
                column, shift = column * mantissa(rows[r, g]), shift + power
                highest = where(power > highest, power, highest)
            product *= where(is_frame, column, 1.0)
            twos += where(is_frame, shift, 0.0) + exponent(product)
            product = mantissa(product)
    if any_lane(highest > 1023):  # the exponent of NaN and infinity; a sign bit is higher still
        return math.nan
    overall = 1.0
    for b in range(WIDTH):
        overall *= lane(product, b)
    return math.log(overall) + math.log(2) * total(twos)
