"""Packed Hermitian matrices of one size, one in each lane, in straight-line code."""

from typing import Any

from .lanes import Lanes, LanesArray
from .unrolling import Traced, unrolled

Upper = dict[tuple[int, int], Traced]  # a matrix on and above its diagonal

_CHAINS = 4  # of a long sum, so that each addition need not wait for the last


def _unpacked(size: int, packed: LanesArray) -> Upper:
    return {
        (a, c): packed[a * size + c].with_imag(packed[c * size + a])
        if c > a
        else packed[a * size + a]
        for a in range(size)
        for c in range(a, size)
    }


def _set(size: int, packed: LanesArray, a: int, c: int, z: Traced) -> None:
    packed[a * size + c] = z.real
    if c > a:
        packed[c * size + a] = z.imag


def _sum(terms: list[Traced]) -> Any:
    chains = [sum(terms[k + _CHAINS :: _CHAINS], term) for k, term in enumerate(terms[:_CHAINS])]
    return sum(chains[1:], chains[0])


@unrolled
def set_outer(size: int, y: LanesArray, out: LanesArray) -> None:
    """out = y yᴴ."""
    vector = [y[a] for a in range(size)]
    for a in range(size):
        for c in range(a, size):
            _set(size, out, a, c, vector[a] * vector[c].conj())


@unrolled
def set_scaled(size: int, factor: Lanes, matrix: LanesArray, out: LanesArray) -> None:
    for entry in range(size * size):
        out[entry] = factor * matrix[entry]


@unrolled
def add_scaled(size: int, factor: Lanes, matrix: LanesArray, out: LanesArray) -> None:
    for entry in range(size * size):
        out[entry] += factor * matrix[entry]


@unrolled
def trace(size: int, left: LanesArray, right: LanesArray) -> Lanes:
    """tr(left · right)."""
    products = [left[entry] * right[entry] for entry in range(size * size)]
    others = [each for entry, each in enumerate(products) if entry % (size + 1)]
    diagonal = _sum(products[:: size + 1])
    return diagonal + 2 * _sum(others) if others else diagonal


@unrolled
def invert_and_solve(size: int, R: LanesArray, x: LanesArray, pivots: LanesArray) -> Lanes:
    """R ← R⁻¹ and x ← R⁻¹ x. Return xᴴ R⁻¹ x. The product of the pivots is det R.

    With R = Uᴴ D U, this makes D and U, then U⁻¹, then U⁻¹ D⁻¹ U⁻ᴴ.
    """
    U, u, scales = _unpacked(size, R), [x[a] for a in range(size)], []
    for k in range(size):
        pivots[k] = U[k, k].real
        scales.append(1 / U[k, k].real)
        for r in range(k + 1, size):
            factor = U[k, r].conj() * scales[k]
            for c in range(r, size):
                U[r, c] -= factor * U[k, c]
            u[r] -= factor * u[k]
            U[k, r] = factor.conj()
    form = _sum([(z * z.conj()).real * scale for z, scale in zip(u, scales, strict=True)])
    for r in reversed(range(size)):
        x[r] = u[r] = sum((-U[r, c] * u[c] for c in range(r + 1, size)), u[r] * scales[r])
    for r in range(size):
        for c in range(r + 1, size):
            U[r, c] = -sum((U[r, k] * U[k, c] for k in range(r + 1, c)), U[r, c])
    for r in range(size):
        row = {c: U[r, c] * scales[c] for c in range(r + 1, size)} | {r: scales[r]}
        for c in range(r, size):
            _set(size, R, r, c, sum((row[k] * U[c, k].conj() for k in range(c + 1, size)), row[c]))
    return form
