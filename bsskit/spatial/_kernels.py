"""Passes over time-frequency bins x, whose classes each have a Hermitian matrix in each bin.

An item is one bin. Matrices come packed as (bin, class, entry). `forms` are packed with the
entries off the diagonal doubled, so that a product with another packed matrix gives a trace.
"""

import numpy as np

from .._kernels.blocks import set_element, unpack
from .._kernels.covariance import pack_outer
from .._kernels.jit import helper, inlined, kernel
from .._kernels.lanes import LanesArray, conj, real, sqrt, where
from .._kernels.linalg import backward, cholesky, dot, invert, orthogonalize
from .._kernels.memory import complex_lanes, groups_of, is_frame, load, real_lanes, store
from .._kernels.rows import combine, correlate
from ..core.arrays import ComplexArray, RealArray

_TINY, _ROUNDING = 1e-100, 1e-13


@kernel
def assign(
    start: int,
    stop: int,
    x: ComplexArray,
    forms: RealArray,
    shares: RealArray,
    sums: RealArray,
    evidence: RealArray,
) -> None:
    """Turn priors (class, bin, frame) into posteriors γ, and set sums = Σ_j γ x xᴴ / q.

    q = xᴴ B⁻¹ x, by the forms of inverses whose determinant is 1. A point's likelihood is
    evidence[0] / evidence[1]^M. What is empty is left out.
    """
    size, n_classes, groups = len(x), len(shares), groups_of(x)
    points, outer = complex_lanes(size, groups), real_lanes(size * size, groups)
    q, gamma = real_lanes(n_classes, groups), real_lanes(n_classes)
    for i in range(start, stop):
        _read_bin(x, i, points)
        pack_outer(points, outer)
        combine(forms[i], outer, q)
        for g in range(groups):
            least = np.inf
            for n in range(n_classes):
                q[n, g] = where(q[n, g] > _TINY, q[n, g], _TINY)
                least = where(q[n, g] < least, q[n, g], least)
            whole = _TINY
            for n in range(n_classes):
                q[n, g] = 1 / q[n, g]
                ratio, gamma[n] = least * q[n, g], load(shares, n, i, g)
                for _ in range(size):
                    gamma[n] *= ratio
                whole += gamma[n]
            if len(evidence):
                store(whole, evidence, 0, i, g)
                store(least, evidence, 1, i, g)
            whole = 1 / whole
            for n in range(n_classes):
                store(gamma[n] * whole, shares, n, i, g)
                q[n, g] *= gamma[n] * whole
        if len(sums):
            correlate(q, outer, sums[i])


@kernel
def explain(
    start: int,
    stop: int,
    x: ComplexArray,
    matrices: RealArray,
    forms: RealArray,
    v: RealArray,
    terms: RealArray,
    sums: RealArray,
    solved: ComplexArray,
    fit: RealArray,
) -> None:
    """With R = Σ v B and u = R⁻¹ x, fill whichever of the last four is not empty.

    terms[:, class, bin, frame] = uᴴ B u and tr(R⁻¹ B)
    sums[:, bin, class] = Σ_j v u uᴴ and Σ_j v R⁻¹
    solved[channel, bin, frame] = u
    fit[:, bin, frame] = det R and xᴴ u
    """
    size, n_classes, groups = len(x), len(v), groups_of(x)
    u, point = complex_lanes(size, groups), complex_lanes(size)
    R, outer = real_lanes(size * size, groups), real_lanes(size * size, groups)
    variances, traces = real_lanes(n_classes, groups), real_lanes(n_classes, groups)
    matrix, pivots = complex_lanes(size, size), real_lanes(size)
    for i in range(start, stop):
        _read_bin(x, i, u)
        for n in range(n_classes):
            for g in range(groups):
                variances[n, g] = load(v, n, i, g)
        combine(matrices[i].T, variances, R)
        for g in range(groups):
            for a in range(size):
                R[a * size + a, g] = where(is_frame(x, g), R[a * size + a, g], 1.0)
            unpack(R, size, g, matrix)
            invert(matrix, pivots)
            for a in range(size):
                point[a] = u[a, g]
            for a in range(size):
                value = 0j
                for c in range(a):
                    value += conj(matrix[c, a]) * point[c]
                for c in range(a, size):
                    value += matrix[a, c] * point[c]
                    set_element(R, size, a, c, g, matrix[a, c])
                u[a, g] = value
            if len(fit):
                determinant, form = 1.0, 0.0
                for a in range(size):
                    determinant *= pivots[a]
                    form += real(conj(point[a]) * u[a, g])
                store(determinant, fit, 0, i, g)
                store(form, fit, 1, i, g)
        if len(solved):
            for a in range(size):
                for g in range(groups):
                    store(u[a, g], solved, a, i, g)
        pack_outer(u, outer)
        for side in range(len(terms)):
            combine(forms[i], R if side else outer, traces)
            for n in range(n_classes):
                for g in range(groups):
                    store(traces[n, g], terms[side], n, i, g)
        for side in range(len(sums)):
            correlate(variances, R if side else outer, sums[side, i])


@inlined
def _read_bin(x: ComplexArray, i: int, points: LanesArray) -> None:
    for m in range(len(points)):
        for g in range(points.shape[1]):
            points[m, g] = load(x, m, i, g)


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
def solve_riccati(size: int, B: RealArray, outer: RealArray, inverse: RealArray) -> None:
    """Replace B by the X of X · inverse · X = B · outer · B. Each is (entry, matrix).

    With inverse = L Lᴴ and outer = C Cᴴ, Lᴴ X L is the root of Σ z zᴴ over the columns of Lᴴ B C.
    """
    packed, matrix, spare = (
        real_lanes(size * size, 1),
        complex_lanes(size, size),
        complex_lanes(size),
    )
    L, C, z = complex_lanes(size, size), complex_lanes(size, size), complex_lanes(size, size)
    for g in range(groups_of(B)):
        _read_matrix(inverse, g, packed, matrix)
        cholesky(matrix, L)
        _read_matrix(outer, g, packed, matrix)
        for a in range(size):  # it is singular with fewer frames than channels
            matrix[a, a] = matrix[a, a] * (1 + _ROUNDING) + _TINY
        cholesky(matrix, C)
        _read_matrix(B, g, packed, matrix)
        for k in range(size):
            for a in range(size):
                spare[a] = dot(matrix[:, a], C[:, k])
            for a in range(size):
                z[k, a] = dot(L[:, a], spare)
        orthogonalize(z)
        for k in range(size):
            scale = 1 / sqrt(sqrt(real(dot(z[k], z[k])) + _TINY**2))
            backward(L, z[k])
            for a in range(size):
                z[k, a] *= scale
        for a in range(size):
            for c in range(a, size):
                matrix[a, c] = dot(z[:, c], z[:, a])
        _write_matrix(matrix, packed, B, g)


@helper
def _read_matrix(matrices: RealArray, g: int, packed: LanesArray, matrix: LanesArray) -> None:
    """The lanes beyond the last get the identity."""
    size = len(matrix)
    for entry in range(size * size):
        packed[entry, 0] = load(matrices, entry, g)
    for a in range(size):
        packed[a * size + a, 0] = where(is_frame(matrices, g), packed[a * size + a, 0], 1.0)
    unpack(packed, size, 0, matrix)


@helper
def _write_matrix(matrix: LanesArray, packed: LanesArray, matrices: RealArray, g: int) -> None:
    """From its upper triangle."""
    size = len(matrix)
    for a in range(size):
        for c in range(a, size):
            set_element(packed, size, a, c, 0, matrix[a, c])
    for entry in range(size * size):
        store(packed[entry, 0], matrices, entry, g)
