"""Straight-line code for packed Hermitian matrices of one size, one in each lane.

Loops over a tiny matrix spend more on counting than on arithmetic. An `unrolled` function is
therefore run by Python while its kernel is compiled, and each operation on lanes leaves one
instruction. Its own lists and dicts cost nothing, so a matrix can stay in registers.
"""

from collections.abc import Callable, Iterable
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic

from . import lanes
from .lane_arrays import data_of
from .lanes import Lanes, LanesArray, LanesType, Parts

_CHAINS = 4  # partial sums of a long sum, so that each addition need not wait for the last


class Traced:
    """A stand-in for lanes, whose operators emit instructions."""

    def __init__(self, builder: Any, parts: Parts) -> None:
        self._builder, self.parts = builder, parts

    def _made_by(self, emit: Callable[..., Parts], *others: Any) -> "Traced":
        operands = (
            each.parts if isinstance(each, Traced) else (self.parts[0].type(float(each)), None)
            for each in others
        )
        return Traced(self._builder, emit(self._builder, self.parts, *operands))

    def __add__(self, other: Any) -> "Traced":
        return self._made_by(lanes.add, other)

    def __mul__(self, other: Any) -> "Traced":
        return self._made_by(lanes.multiply, other)

    def __neg__(self) -> "Traced":
        return self._made_by(lanes.negate)

    def __sub__(self, other: Any) -> "Traced":
        return self + -other

    def __rtruediv__(self, other: float) -> "Traced":
        return self._made_by(lambda builder, own, over: lanes.divide(builder, over, own), other)

    __radd__, __rmul__ = __add__, __mul__

    def conj(self) -> "Traced":
        return self._made_by(lanes.conjugate)

    def with_imag(self, imag: "Traced") -> "Traced":
        return Traced(self._builder, (self.parts[0], imag.parts[0]))

    @property
    def real(self) -> "Traced":
        return Traced(self._builder, (self.parts[0], None))

    @property
    def imag(self) -> "Traced":
        return Traced(self._builder, (self.parts[1], None))


class _Vector:
    """A contiguous array of lanes, or of numbers, each of which is read into all lanes."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any, like: LanesType) -> None:
        if (kind.ndim, kind.layout) != (1, "C"):
            raise TypeError("an unrolled function takes only contiguous vectors")
        self._context, self._builder, self._like = context, builder, like
        self._element, self._data = kind.dtype, data_of(builder, array)

    def __getitem__(self, index: int) -> Traced:
        value = self._builder.load(self._at(index), align=4)
        parts = lanes.split(self._context, self._builder, self._element, value, self._like)
        return Traced(self._builder, parts)

    def __setitem__(self, index: int, value: Traced) -> None:
        joined = lanes.join(self._builder, self._element, value.parts)
        self._builder.store(joined, self._at(index), align=4)

    def _at(self, index: int) -> Any:
        return self._builder.gep(self._data, [cgutils.intp_t(index)], inbounds=True)


def sized(size: int) -> tuple[int, ...]:
    """Turn a size into a tuple of that length, which is part of a kernel's argument types."""
    return (0,) * size


def unrolled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a function of a size, and of vectors and lanes, that may return real lanes.

    A kernel passes the size as it comes from `sized`, and is compiled for each.
    """

    def definition(context: Any, size: Any, *kinds: Any) -> Any:
        elements = (getattr(kind, "dtype", kind) for kind in kinds)
        like = LanesType("real", next(e.bits for e in elements if isinstance(e, LanesType)))

        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = [
                _Vector(context, builder, kind, value, like)
                if isinstance(kind, types.Array)
                else Traced(builder, lanes.split(context, builder, kind, value, like))
                for kind, value in zip(kinds, cgutils.unpack_tuple(builder, args[1]), strict=True)
            ]
            outcome = function(len(size), *values)
            return like.vector(None) if outcome is None else outcome.parts[0]

        return like(size, types.StarArgTuple.from_types(kinds)), codegen

    return intrinsic(definition)


Upper = dict[tuple[int, int], Traced]  # a matrix on and above its diagonal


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
def solve(size: int, R: LanesArray, x: LanesArray) -> None:
    """x ← R⁻¹ x."""
    _factor_and_solve(size, _unpacked(size, R), x)


@unrolled
def invert_and_solve(size: int, R: LanesArray, x: LanesArray, pivots: LanesArray) -> Lanes:
    """R ← R⁻¹ = U⁻¹ D⁻¹ U⁻ᴴ and x ← R⁻¹ x. Return xᴴ R⁻¹ x. The product of the pivots is det R."""
    U = _unpacked(size, R)
    scales, form = _factor_and_solve(size, U, x)
    for r in range(size):
        pivots[r] = U[r, r].real
        for c in range(r + 1, size):
            U[r, c] = -_plus_products(U[r, c], ((U[r, k], U[k, c]) for k in range(r + 1, c)))
    for r in range(size):
        row = {c: U[r, c] * scales[c] for c in range(r + 1, size)} | {r: scales[r]}
        for c in range(r, size):
            later = ((row[k], U[c, k].conj()) for k in range(c + 1, size))
            _set(size, R, r, c, _plus_products(row[c], later))
    return form


def _factor_and_solve(size: int, U: Upper, x: LanesArray) -> tuple[list[Traced], Traced]:
    """Turn R = Uᴴ D U into U with D on its diagonal, and x into R⁻¹ x. Return D⁻¹ and xᴴ R⁻¹ x."""
    u, scales = [x[a] for a in range(size)], []
    for k in range(size):
        scales.append(1 / U[k, k].real)
        for r in range(k + 1, size):
            factor = U[k, r].conj() * scales[k]
            for c in range(r, size):
                U[r, c] = _plus_products(U[r, c], [(-factor, U[k, c])])
            u[r] = _plus_products(u[r], [(-factor, u[k])])
            U[k, r] = factor.conj()
    form = _sum([(z * z.conj()).real * scale for z, scale in zip(u, scales, strict=True)])
    for r in reversed(range(size)):
        later = ((-U[r, c], u[c]) for c in range(r + 1, size))
        x[r] = u[r] = _plus_products(u[r] * scales[r], later)
    return scales, form


def _plus_products(total: Traced, pairs: Iterable[tuple[Traced, Traced]]) -> Traced:
    """Add each complex product in two halves, so that each addition fuses with a product."""
    for a, b in pairs:
        total = total + a.real * b + Traced(a._builder, (None, a.parts[1])) * b
    return total
