"""Lanes in memory: moving them out of and into NumPy arrays, and arrays made of lanes.

The last axis of a NumPy array is cut into groups of WIDTH. ``load(x, m, i, g)`` is group g of the
row ``x[m, i]``, padded with zeros past the row's end, and ``store`` drops that padding.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, register_jitable

from .arrays import ComplexArray, RealArray
from .jit import inlined
from .lanes import (
    COMPLEX,
    REAL,
    VECTOR,
    WIDTH,
    Lanes,
    LanesArray,
    call_llvm,
    join,
    shuffle,
    split,
    spread,
)

_ALIGNMENT = 8  # all that NumPy promises
_READ_AHEAD = 2560  # bytes


def _locate(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> tuple[Any, Any, Any]:
    """Return a group's address, whether it is whole, and the mask of its doubles in the row."""
    array = context.make_array(kind)(context, builder, array)
    *outer, group = cgutils.unpack_tuple(builder, index)
    start = builder.mul(group, group.type(WIDTH))
    address = cgutils.get_item_pointer(context, builder, kind, array, [*outer, start])
    remaining = builder.sub(builder.extract_value(array.shape, kind.ndim - 1), start)
    doubles = 2 if kind.dtype == types.complex128 else 1
    width = doubles * WIDTH
    places = ir.Constant(ir.VectorType(start.type, width), [n // doubles for n in range(width)])
    return (
        builder.bitcast(address, ir.VectorType(ir.DoubleType(), width).as_pointer()),
        builder.icmp_signed(">=", remaining, remaining.type(WIDTH)),
        lambda: builder.icmp_signed("<", places, spread(builder, remaining, width)),
    )


def _lanes_of(array: Any, index: Any) -> tuple[Any, Any]:
    """Return the types of an array's lanes and of its index, or refuse the array."""
    if array.layout != "C" or len(index) != array.ndim:
        raise TypeError("lanes need a C-contiguous array and an index for each axis")
    lanes = {types.float64: REAL, types.complex128: COMPLEX}[array.dtype]
    return lanes, types.StarArgTuple.from_types([types.intp] * len(index))


def _prefetch(builder: Any, address: Any, n_bytes: int) -> None:
    """Kernels read rows in order but in bursts, which the processor's own prefetching lags."""
    start = builder.bitcast(address, cgutils.voidptr_t)
    for_reading, nearest_cache, as_data = map(cgutils.int32_t, (0, 3, 1))
    for offset in range(_READ_AHEAD, _READ_AHEAD + n_bytes, 64):
        ahead = builder.gep(start, [cgutils.intp_t(offset)])
        call_llvm(
            builder, "llvm.prefetch.p0", ir.VoidType(), ahead, for_reading, nearest_cache, as_data
        )


def _load(context: Any, array: Any, *index: Any) -> Any:
    lanes, indices = _lanes_of(array, index)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, is_whole, mask = _locate(context, builder, array, *args)
        kind = address.type.pointee
        _prefetch(builder, address, 8 * kind.count)
        slot = cgutils.alloca_once(builder, kind)
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                builder.store(builder.load(address, align=_ALIGNMENT), slot)
            with partial:
                name = f"llvm.masked.load.v{kind.count}f64.p0"
                operands = address, cgutils.int32_t(_ALIGNMENT), mask(), ir.Constant(kind, 0.0)
                builder.store(call_llvm(builder, name, kind, *operands), slot)
        value = builder.load(slot)
        if lanes == REAL:
            return value
        re, im = (shuffle(builder, value, value, [*range(n, 2 * WIDTH, 2)]) for n in (0, 1))
        return join(builder, COMPLEX, (re, im))

    return lanes(array, indices), codegen


def _store(context: Any, value: Any, array: Any, *index: Any) -> Any:
    lanes, indices = _lanes_of(array, index)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, is_whole, mask = _locate(context, builder, array, *args[1:])
        vector, im = split(context, builder, lanes, args[0])
        if im is not None:
            interleaved = [n // 2 + n % 2 * WIDTH for n in range(2 * WIDTH)]
            vector = shuffle(builder, vector, im, interleaved)
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                builder.store(vector, address, align=_ALIGNMENT)
            with partial:
                name = f"llvm.masked.store.v{vector.type.count}f64.p0"
                operands = vector, address, cgutils.int32_t(_ALIGNMENT), mask()
                call_llvm(builder, name, ir.VoidType(), *operands)
        return context.get_dummy_value()

    return types.none(lanes, array, indices), codegen


def _viewer(lanes: Any, n_axes: int) -> Callable[[Any], LanesArray]:
    """Make a function that sees the last axes of a contiguous array of doubles as lanes."""

    def definition(context: Any, buffer: Any) -> Any:
        kind = types.Array(lanes, buffer.ndim - n_axes, "C", aligned=False)

        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            source = context.make_array(buffer)(context, builder, args[0])
            view = context.make_array(kind)(context, builder)
            context.populate_array(
                view,
                data=builder.bitcast(source.data, view.data.type),
                shape=cgutils.unpack_tuple(builder, source.shape)[: kind.ndim],
                strides=cgutils.unpack_tuple(builder, source.strides)[: kind.ndim],
                itemsize=n_axes * context.get_abi_sizeof(VECTOR),
                meminfo=source.meminfo,
            )
            if context.enable_nrt:
                context.nrt.incref(builder, buffer, args[0])
            return view._getvalue()

        return kind(buffer), codegen

    return intrinsic(definition)


load: Callable[..., Lanes] = intrinsic(_load)
store: Callable[..., None] = intrinsic(_store)
view_real = _viewer(REAL, 1)  # (..., WIDTH)
view_complex = _viewer(COMPLEX, 2)  # (..., 2, WIDTH)


@register_jitable
def real_lanes(*shape: int) -> LanesArray:
    """Allocate an array of real lanes, all zero."""
    return view_real(np.zeros((*shape, WIDTH)))


@register_jitable
def complex_lanes(*shape: int) -> LanesArray:
    """Allocate an array of complex lanes, all zero."""
    return view_complex(np.zeros((*shape, 2, WIDTH)))


@inlined
def n_groups(length: int) -> int:
    return (length + WIDTH - 1) // WIDTH


@inlined
def gather(matrices: ComplexArray, buffer: RealArray) -> None:
    """Put up to WIDTH matrices into the lanes of a buffer (row, column, 2, WIDTH)."""
    for r in range(buffer.shape[0]):
        for c in range(buffer.shape[1]):
            for b in range(len(matrices)):
                value = matrices[b, r, c]
                buffer[r, c, 0, b], buffer[r, c, 1, b] = value.real, value.imag


@inlined
def scatter(buffer: RealArray, matrices: ComplexArray) -> None:
    for r in range(buffer.shape[0]):
        for c in range(buffer.shape[1]):
            for b in range(len(matrices)):
                matrices[b, r, c] = complex(buffer[r, c, 0, b], buffer[r, c, 1, b])
