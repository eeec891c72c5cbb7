"""Passes over time-frequency bins x, whose classes each have a Hermitian matrix in each bin.

An item is one bin. Matrices come packed as (bin, class, entry). The outputs that are empty are left
out. The matrices have the precision of x, but for the sums, which are double.
"""

import math

from ...core.arrays import ComplexArray, IndexArray, RealArray
from ...core.kernels.blocks import set_element, unpack
from ...core.kernels.jit import helper, inlined, kernel
from ...core.kernels.lanes import (
    Lanes,
    LanesArray,
    exponent,
    mantissa,
    product,
    real,
    sqrt,
    total,
    where,
)
from ...core.kernels.linalg import backward, cholesky, dot, invert, orthogonalize
from ...core.kernels.memory import (
    clear,
    complex_lanes,
    complex_like,
    flat,
    groups_of,
    is_frame,
    load,
    real_lanes,
    real_like,
    store,
)
from ...core.kernels.unrolled import (
    add_scaled,
    invert_and_solve,
    set_outer,
    set_scaled,
    solve,
    trace,
)

_TINY = 1e-100
_TINY_SINGLE = 1e-18
_SINGLE_LOADING = 1e-6  # of R's diagonal, lest rounding leave it indefinite


@kernel
def assign(
    start: int,
    stop: int,
    size: tuple[int, ...],
    x: ComplexArray,
    inverses: RealArray,
    shares: RealArray,
    sums: RealArray,
    costs: RealArray,
) -> None:
    """Turn priors π (class, bin, frame) into posteriors γ, by inverses whose determinant is 1.

    With q = xᴴ B⁻¹ x, sums = Σ_j γ x xᴴ / q, and costs[bin] = −Σ_j log Σ π / q^M.
    """
    n_classes, tiny = len(shares), _TINY if shares.itemsize == 8 else _TINY_SINGLE
    point, outer = complex_like(x, len(size)), real_like(x, len(size) * len(size))
    q, gamma, logs = real_like(x, n_classes), real_like(x, n_classes), real_like(x, 2, 2)
    running = real_like(x, n_classes * (len(sums) > 0), len(outer))
    for i in range(start, stop):
        _begin_logs(logs[0])
        _begin_logs(logs[1])
        for g in range(groups_of(x)):
            for m in range(len(size)):
                point[m] = load(x, m, i, g)
            set_outer(size, point, outer)
            least = math.inf
            for n in range(n_classes):
                form = trace(size, inverses[i, n], outer)
                q[n] = where(form > tiny, form, tiny)
                least = where(q[n] < least, q[n], least)
            whole = 0.0
            for n in range(n_classes):
                q[n] = 1 / q[n]
                ratio, likelihood = least * q[n], load(shares, n, i, g)
                for _ in range(len(size)):
                    likelihood *= ratio
                gamma[n] = likelihood + tiny
                whole += gamma[n]
            if len(costs):
                _add_log(where(is_frame(x, g), least, 1.0), logs[0])
                _add_log(where(is_frame(x, g), whole, 1.0), logs[1])
            whole = 1 / whole
            for n in range(n_classes):
                store(gamma[n] * whole, shares, n, i, g)
            for n in range(len(running)):
                add_scaled(size, gamma[n] * whole * q[n], outer, running[n])
        if len(sums):
            _take_totals(flat(running), flat(sums[i]))
        if len(costs):
            costs[i] = len(size) * _sum_of_logs(logs[0]) - _sum_of_logs(logs[1])


@kernel
def explain(
    start: int,
    stop: int,
    size: tuple[int, ...],
    x: ComplexArray,
    B: RealArray,
    weights: RealArray,
    variances: RealArray,
    stride: float,
    powers: RealArray,
    slopes: RealArray,
    sums: RealArray,
    costs: RealArray,
) -> None:
    """Evaluate the full-rank model, with R = Σ v B and u = R⁻¹ x.

    The first classes' v are 1 / weights, and the rest are given.

    slopes[:, class, bin, frame] = a and b, which are v uᴴ B u and v tr(R⁻¹ B)
    powers[class, bin, frame] = v + v (a − b) min(stride, 1 / b)
    sums[bin, :, class] = Σ_j v u uᴴ and Σ_j v R⁻¹
    costs[bin] = Σ_j log det R + xᴴ u
    """
    n_weighed, n_classes, n_entries = len(weights), B.shape[1], len(size) * len(size)
    u, pivots, logs = complex_like(x, len(size)), real_like(x, len(size)), real_like(x, 2)
    v, R, outer = real_like(x, n_classes), real_like(x, n_entries), real_like(x, n_entries)
    running = real_like(x, 2, n_classes * (len(sums) > 0), n_entries)
    loading = 1.0 if B.itemsize == 8 else 1 + _SINGLE_LOADING
    for i in range(start, stop):
        _begin_logs(logs)
        forms = 0.0
        for g in range(groups_of(x)):
            counts = is_frame(x, g)
            for n in range(n_weighed):
                v[n] = where(counts, 1 / load(weights, n, i, g), 0.0)
            for n in range(n_weighed, n_classes):
                v[n] = load(variances, n - n_weighed, i, g)
            set_scaled(size, v[0], B[i, 0], R)
            for n in range(1, n_classes):
                add_scaled(size, v[n], B[i, n], R)
            for m in range(len(size)):
                R[m * len(size) + m] = where(counts, loading * R[m * len(size) + m], 1.0)
                u[m] = load(x, m, i, g)
            forms += invert_and_solve(size, R, u, pivots)
            set_outer(size, u, outer)
            for m in range(len(size) * (len(costs) > 0)):
                _add_log(pivots[m], logs)
            for n in range(max(len(powers), slopes.shape[1])):
                a, b = v[n] * trace(size, B[i, n], outer), v[n] * trace(size, B[i, n], R)
                if len(powers):
                    factor = 1 + (a - b) * where(b * stride > 1, 1 / b, stride)
                    store(v[n] * where(factor < 0, 0.0, factor), powers, n, i, g)
                else:
                    store(a, slopes, 0, n, i, g)
                    store(b, slopes, 1, n, i, g)
            for n in range(running.shape[1]):
                add_scaled(size, v[n], outer, running[0, n])
                add_scaled(size, v[n], R, running[1, n])
        if len(sums):
            _take_totals(flat(running), flat(sums[i]))
        if len(costs):
            costs[i] = _sum_of_logs(logs) + total(forms)


@kernel
def wiener(
    start: int,
    stop: int,
    size: tuple[int, ...],
    x: ComplexArray,
    bins: IndexArray,
    whitening: ComplexArray,
    B: RealArray,
    variances: RealArray,
    rows: ComplexArray,
    y: ComplexArray,
) -> None:
    """Set y[source, output] = v rows[:, source, output] (Σ v B)⁻¹ whitening x, in the given bins.

    x, the variances and y have all bins. The matrices have only the given ones, the items.
    """
    n_classes, (n_sources, n_outputs) = B.shape[1], y.shape[:2]
    heard, u = complex_like(x, len(x)), complex_like(x, len(size))
    v, R = real_like(x, n_classes), real_like(x, len(size) * len(size))
    loading = 1.0 if B.itemsize == 8 else 1 + _SINGLE_LOADING
    tiny = _TINY if B.itemsize == 8 else _TINY_SINGLE
    for k in range(start, stop):
        for g in range(groups_of(x)):
            for n in range(n_classes):
                v[n] = load(variances, n, bins[k], g) + tiny
            set_scaled(size, v[0], B[k, 0], R)
            for n in range(1, n_classes):
                add_scaled(size, v[n], B[k, n], R)
            for m in range(len(x)):
                heard[m] = load(x, m, bins[k], g)
            for a in range(len(size)):
                R[a * len(size) + a] *= loading
                u[a] = _product(whitening[k, a], heard)
            solve(size, R, u)
            for n in range(n_sources):
                for o in range(n_outputs):
                    store(v[n] * _product(rows[k, n, o], u), y, n, o, bins[k], g)


@inlined
def _product(row: ComplexArray, vector: LanesArray) -> Lanes:
    value = 0j
    for m in range(len(row)):
        value += row[m] * vector[m]
    return value


@inlined
def _take_totals(running: LanesArray, out: RealArray) -> None:
    for k in range(len(running)):
        out[k] = total(running[k])
    clear(running)


# A sum of logarithms is kept as a product of mantissas and a sum of exponents.


@inlined
def _begin_logs(logs: LanesArray) -> None:
    logs[0], logs[1] = 1.0, 0.0


@inlined
def _add_log(value: Lanes, logs: LanesArray) -> None:
    grown = logs[0] * value
    logs[0], logs[1] = mantissa(grown), logs[1] + where(value > 0, exponent(grown), math.nan)


@inlined
def _sum_of_logs(logs: LanesArray) -> float:
    return math.log(product(logs[0]) * 1.0) + math.log(2) * total(logs[1])


@kernel
def invert_packed(matrices: RealArray, pivots: RealArray) -> None:
    """Invert (entry, matrix) in place. The product of a matrix's pivots is its determinant."""
    size = len(pivots)
    packed, matrix, own = real_lanes(size * size, 1), complex_lanes(size, size), real_lanes(size)
    for g in range(groups_of(matrices)):
        _read_matrix(matrices, g, packed, matrix)
        invert(matrix, own)
        for a in range(size):
            store(own[a], pivots, a, g)
        _write_matrix(matrix, packed, matrices, g)


@kernel
def solve_riccati(
    size: int, rounding: float, B: RealArray, outer: RealArray, inverse: RealArray
) -> None:
    """Replace B by the X of X · inverse · X = B · outer · B. Each is (entry, matrix).

    With inverse = L Lᴴ and outer = C Cᴴ, Lᴴ X L is the root of Σ z zᴴ over the columns of Lᴴ B C.
    """
    packed, matrix = real_lanes(size * size, 1), complex_lanes(size, size)
    spare = complex_lanes(size)
    L, C, z = complex_lanes(size, size), complex_lanes(size, size), complex_lanes(size, size)
    for g in range(groups_of(B)):
        _read_matrix(inverse, g, packed, matrix)
        cholesky(matrix, L)
        _read_matrix(outer, g, packed, matrix)
        for a in range(size):  # it is singular with fewer frames than channels
            matrix[a, a] = matrix[a, a] * (1 + rounding) + _TINY
        cholesky(matrix, C)
        _read_matrix(B, g, packed, matrix)
        for k in range(size):
            for a in range(size):
                spare[a] = dot(matrix[:, a], C[:, k])
            for a in range(size):
                z[k, a] = dot(L[:, a], spare)
        orthogonalize(z)
        for k in range(size):
            scale = 1 / sqrt(sqrt(real(dot(z[k], z[k])) + _TINY * _TINY))
            backward(L, z[k])
            for a in range(size):
                z[k, a] *= scale
        for a in range(size):
            for c in range(a, size):
                matrix[a, c] = dot(z[:, c], z[:, a])
        _write_matrix(matrix, packed, B, g)


@helper
def _read_matrix(matrices: RealArray, g: int, packed: LanesArray, matrix: LanesArray) -> None:
    """Unpack group g of the matrices. The lanes beyond the last matrix get the identity."""
    size = len(matrix)
    for entry in range(size * size):
        packed[entry, 0] = load(matrices, entry, g)
    for a in range(size):
        packed[a * size + a, 0] = where(is_frame(matrices, g), packed[a * size + a, 0], 1.0)
    unpack(packed, size, 0, matrix)


@helper
def _write_matrix(matrix: LanesArray, packed: LanesArray, matrices: RealArray, g: int) -> None:
    """Pack the upper triangle into group g of the matrices."""
    size = len(matrix)
    for a in range(size):
        for c in range(a, size):
            set_element(packed, size, a, c, 0, matrix[a, c])
    for entry in range(size * size):
        store(packed[entry, 0], matrices, entry, g)
