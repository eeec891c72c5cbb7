"""Lanes: a number type that holds WIDTH numbers and computes on them with vector instructions.

Code written for one frame, or one tiny matrix, thus runs on WIDTH of them at once. Lanes are real
or complex, mix with ordinary numbers in arithmetic, and keep real and imaginary parts in separate
registers. LLVM's own vectoriser gives up on such code, as it cannot prove that rows do not overlap.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

WIDTH = 8

Lanes: TypeAlias = Any
LanesArray: TypeAlias = Any
Parts: TypeAlias = tuple[Any, Any]  # real and imaginary vectors; the latter is None if real

VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FUSE = ("contract", "reassoc", "nsz")


class LanesType(types.Type):
    def __init__(self, name: str, storage: Any) -> None:
        super().__init__(name)
        self.storage = storage

    def can_convert_from(self, context: Any, other: Any) -> Any:
        """Let ``total = 0.0`` start a sum of lanes."""
        is_number = isinstance(other, types.Number) or other == REAL
        fits = self == COMPLEX or (self == REAL and not _is_complex(other))
        return Conversion.safe if is_number and fits else None


REAL = LanesType("real_lanes", VECTOR)
COMPLEX = LanesType("complex_lanes", ir.LiteralStructType([VECTOR, VECTOR]))
MASK = LanesType("mask_lanes", ir.VectorType(ir.IntType(1), WIDTH))


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.storage)


def _is_complex(kind: Any) -> bool:
    return kind == COMPLEX or isinstance(kind, types.Complex)


def _common(*kinds: Any) -> LanesType:
    return COMPLEX if any(map(_is_complex, kinds)) else REAL


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    indices = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, indices)


def spread(builder: Any, scalar: Any, width: int = WIDTH) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
    return shuffle(
        builder, builder.insert_element(empty, scalar, cgutils.int32_t(0)), empty, [0] * width
    )


def call_llvm(builder: Any, name: str, returns: Any, *args: Any) -> Any:
    signature = ir.FunctionType(returns, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def split(context: Any, builder: Any, kind: Any, value: Any) -> Parts:
    if kind == COMPLEX:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    if isinstance(kind, LanesType):
        return value, None
    if isinstance(kind, types.Complex):
        number = context.make_complex(builder, kind, value)
        return spread(builder, number.real), spread(builder, number.imag)
    return spread(builder, context.cast(builder, value, kind, types.float64)), None


def join(builder: Any, kind: Any, parts: Parts) -> Any:
    if kind != COMPLEX:
        return parts[0]
    return cgutils.make_anonymous_struct(builder, [parts[0], _or_zero(parts[1])])


def _or_zero(part: Any) -> Any:
    return ir.Constant(VECTOR, 0.0) if part is None else part


def _codegen(emit: Callable[..., Parts]) -> Callable[..., Any]:
    """Wrap a function on the operands' parts in the form that Numba calls."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = [split(context, builder, *arg) for arg in zip(signature.args, args, strict=True)]
        return join(builder, signature.return_type, emit(builder, *operands))

    return codegen


@lower_cast(types.Number, LanesType)
@lower_cast(LanesType, LanesType)
def _cast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return join(builder, target, split(context, builder, source, value))


# Operators


def _plus(builder: Any, a: Any, b: Any) -> Any:
    return a if b is None else b if a is None else builder.fadd(a, b, flags=_FUSE)


def _times(builder: Any, a: Any, b: Any) -> Any:
    return None if a is None or b is None else builder.fmul(a, b, flags=_FUSE)


def _minus(builder: Any, a: Any) -> Any:
    return None if a is None else builder.fneg(a, flags=_FUSE)


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    return _plus(builder, a[0], b[0]), _plus(builder, a[1], b[1])


def _negate(builder: Any, a: Parts) -> Parts:
    return _minus(builder, a[0]), _minus(builder, a[1])


def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    by_real = _times(builder, a[0], b[0]), _times(builder, a[1], b[0])
    by_imaginary = _minus(builder, _times(builder, a[1], b[1])), _times(builder, a[0], b[1])
    return _add(builder, by_real, by_imaginary)


def _conjugate(builder: Any, a: Parts) -> Parts:
    return a[0], _minus(builder, a[1])


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    if a[1] is None and b[1] is None:
        return builder.fdiv(a[0], b[0]), None
    if b[1] is not None:
        a, b = (_multiply(builder, z, _conjugate(builder, b)) for z in (a, b))
    return _multiply(builder, a, (builder.fdiv(ir.Constant(VECTOR, 1.0), b[0]), None))


def _define(operators: list[Any], emit: Callable[..., Parts], returns: Any = None) -> None:
    def typer(a: Any, b: Any) -> Any:
        on_lanes = isinstance(a, LanesType) or isinstance(b, LanesType)
        return (returns or _common(a, b)) if on_lanes else None

    for symbol in operators:
        type_callable(symbol)(lambda context: typer)
        for pair in (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
            lower_builtin(symbol, *pair)(_codegen(emit))


_define([operator.add, operator.iadd], _add)
_define([operator.sub, operator.isub], lambda ops, a, b: _add(ops, a, _negate(ops, b)))
_define([operator.mul, operator.imul], _multiply)
_define([operator.truediv, operator.itruediv], _divide)
_define([operator.gt], lambda ops, a, b: (ops.fcmp_ordered(">", a[0], b[0]), None), MASK)
_define([operator.lt], lambda ops, a, b: (ops.fcmp_ordered("<", a[0], b[0]), None), MASK)
_define([operator.and_, operator.iand], lambda ops, a, b: (ops.and_(a[0], b[0]), None), MASK)
type_callable(operator.neg)(lambda context: lambda a: a if a in (REAL, COMPLEX) else None)
lower_builtin(operator.neg, LanesType)(_codegen(_negate))


# Functions. Each also takes ordinary numbers, and spreads them over the lanes.


def _unary(emit: Callable[..., Parts], returns: Any = REAL) -> Callable[[Lanes], Lanes]:
    def definition(context: Any, z: Any) -> Any:
        return (returns or _common(z))(z), _codegen(emit)

    return intrinsic(definition)


def _mantissa(builder: Any, x: Parts) -> Parts:
    fraction = builder.and_(builder.bitcast(x[0], _INTEGERS), ir.Constant(_INTEGERS, 2**52 - 1))
    return builder.bitcast(builder.or_(fraction, ir.Constant(_INTEGERS, 1023 << 52)), VECTOR), None


def _exponent(builder: Any, x: Parts) -> Parts:
    # Written into the low bits of 2**52, an integer becomes a float without a slow conversion.
    biased = builder.lshr(builder.bitcast(x[0], _INTEGERS), ir.Constant(_INTEGERS, 52))
    raised = builder.bitcast(builder.or_(biased, ir.Constant(_INTEGERS, 1075 << 52)), VECTOR)
    return builder.fsub(raised, ir.Constant(VECTOR, 2.0**52 + 1023)), None


real = _unary(lambda ops, z: z)
imag = _unary(lambda ops, z: (_or_zero(z[1]), None))
conj = _unary(_conjugate, returns=None)
abs2 = _unary(lambda ops, z: _multiply(ops, z, _conjugate(ops, z)))
sqrt = _unary(lambda ops, x: (call_llvm(ops, f"llvm.sqrt.v{WIDTH}f64", VECTOR, x[0]), None))
mantissa = _unary(_mantissa)  # a positive x is mantissa(x) * 2**exponent(x)
exponent = _unary(_exponent)


def _as_complex(context: Any, re: Any, im: Any) -> Any:
    return COMPLEX(re, im), _codegen(lambda ops, re, im: (re[0], im[0]))


def _where(context: Any, mask: Any, yes: Any, no: Any) -> Any:
    def emit(builder: Any, mask: Parts, yes: Parts, no: Parts) -> Parts:
        re, im = (builder.select(mask[0], _or_zero(yes[i]), _or_zero(no[i])) for i in (0, 1))
        return re, im

    return _common(yes, no)(mask, yes, no), _codegen(emit)


def _any_lane(context: Any, mask: Any) -> Any:
    def emit(builder: Any, mask: Parts) -> Parts:
        bits = builder.bitcast(mask[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0)), None

    return types.boolean(mask), _codegen(emit)


def _total(context: Any, x: Any) -> Any:
    def emit(builder: Any, x: Parts) -> Parts:
        vector = x[0]
        while (half := vector.type.count // 2) > 0:
            low, high = ([*range(start, start + half)] for start in (0, half))
            vector = builder.fadd(*(shuffle(builder, vector, vector, side) for side in (low, high)))
        return builder.extract_element(vector, cgutils.int32_t(0)), None

    return types.float64(x), _codegen(emit)


def _lane(context: Any, x: Any, index: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(REAL, types.intp), codegen


as_complex: Callable[[Lanes, Lanes], Lanes] = intrinsic(_as_complex)
where: Callable[[Lanes, Lanes, Lanes], Lanes] = intrinsic(_where)
any_lane: Callable[[Lanes], bool] = intrinsic(_any_lane)
total: Callable[[Lanes], float] = intrinsic(_total)  # the sum of real lanes
lane: Callable[[Lanes, int], float] = intrinsic(_lane)  # one of real lanes
