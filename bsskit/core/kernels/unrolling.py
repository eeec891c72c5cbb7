"""Straight-line code for matrices of one size.

Loops over a tiny matrix spend more on counting than on arithmetic. An `unrolled` function is
therefore run by Python while its kernel is compiled, and each operation on lanes leaves one
instruction. Its own lists and dicts cost nothing, so a matrix can stay in registers.
"""

from collections.abc import Callable
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic

from . import lanes
from .indexing import data_of
from .lanes import LanesType, Parts


class Traced:
    """Lanes, as the instructions that have made them."""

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
    """A size as a kernel must be given it. A tuple's length is part of its type."""
    return (0,) * size


def unrolled(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function of a size, and of vectors and lanes. It may return real lanes.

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
