"""Explicit vectors of eight float64 lanes, and the raw pointers that they load from.

LLVM splits a vector on a narrower CPU, so the lane count, and with it the order of every sum, is
the same on all machines. `+`, `-`, `*`, `fma` and `finite` take vectors and scalars alike, so one
formula serves a scalar path and a vector path and gives both the same bits.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 8

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)
POINTER = types.CPointer(types.float64)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("float64x8")


VECTOR = VectorType()


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(_INDEX, LANES), list(lanes))
    )


def widen(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    one = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, _INDEX(0))
    return shuffle(builder, one, one, [0] * LANES)


def _elementwise(build: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code of an operation that is a vector if any operand is one."""
    wide = VECTOR in kinds

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *(widen(builder, value) if wide else value for value in values))

    operands = (kind if kind == VECTOR else types.float64 for kind in kinds)
    return (VECTOR if wide else types.float64)(*operands), generate


def _define_operator(function: Any, build: Callable[..., Any]) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            return _elementwise(build, *kinds)[0] if VECTOR in kinds else None

    for pair in (VectorType, VectorType), (VectorType, types.Float), (types.Float, VectorType):
        lower_builtin(function, *pair)(_elementwise(build, VECTOR)[1])


_define_operator(operator.add, lambda builder, a, b: builder.fadd(a, b))
_define_operator(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_define_operator(operator.mul, lambda builder, a, b: builder.fmul(a, b))


def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    name = "llvm.fmuladd.v8f64" if a.type == _VECTOR else "llvm.fmuladd.f64"
    kind = ir.FunctionType(a.type, [a.type] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), (a, b, c))


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one rounding where the CPU can."""
    return _elementwise(multiply_add, a, b, c)


@intrinsic
def finite(typing: Any, x: Any) -> Any:
    """x, with NaN in place of ±inf."""
    return _elementwise(
        lambda builder, v: multiply_add(builder, v, ir.Constant(v.type, None), v), x
    )


@intrinsic
def if_present(typing: Any, x: Any, then: Any, otherwise: Any) -> Any:
    """`then` where x is a number, and `otherwise` where it is NaN."""

    def build(builder: Any, value: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered("ord", value, value), a, b)

    return _elementwise(build, x, then, otherwise)


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    """The larger value, or NaN if either is."""

    def build(builder: Any, x: Any, y: Any) -> Any:
        larger = builder.select(builder.fcmp_ordered(">", x, y), x, y)
        return builder.select(builder.fcmp_unordered("uno", x, x), x, larger)

    return _elementwise(build, a, b)


@intrinsic
def only(typing: Any, vector: Any, start: Any, stop: Any) -> Any:
    """The vector with NaN outside lanes `start` to `stop - 1`."""

    def build(builder: Any, value: Any, low: Any, high: Any) -> Any:
        lanes = ir.Constant(_VECTOR, [float(index) for index in range(LANES)])
        inside = builder.and_(
            builder.fcmp_ordered(">=", lanes, low), builder.fcmp_ordered("<", lanes, high)
        )
        return builder.select(inside, value, ir.Constant(_VECTOR, [float("nan")] * LANES))

    return _elementwise(build, vector, start, stop)


@intrinsic
def any_missing(typing: Any, vector: Any) -> Any:
    """Whether any lane is NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.fcmp_unordered("uno", values[0], values[0])
        bits = builder.bitcast(flags, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(VECTOR), generate


@intrinsic
def splat(typing: Any, x: Any) -> Any:
    """x in every lane."""
    return VECTOR(types.float64), lambda context, builder, _, values: widen(builder, values[0])


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    """One lane of a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(VECTOR, types.int64), generate


@intrinsic
def sum_of_lanes(typing: Any, vector: Any) -> Any:
    """The sum of a vector's lanes, in the same order on every CPU."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = values[0]
        for distance in 4, 2, 1:
            partners = shuffle(builder, total, total, [i ^ distance for i in range(LANES)])
            total = builder.fadd(total, partners)
        return builder.extract_element(total, _INDEX(0))

    return types.float64(VECTOR), generate


@intrinsic
def pointer(typing: Any, source: Any) -> Any:
    """A raw pointer to a float64 array or an address. It is unchecked and keeps nothing alive."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(source, types.Array):
            return context.make_array(source)(context, builder, values[0]).data
        return builder.inttoptr(values[0], _DOUBLE.as_pointer())

    return POINTER(source), generate


@intrinsic
def shifted(typing: Any, base: Any, offset: Any) -> Any:
    """The pointer `offset` elements further on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [values[1]])

    return POINTER(POINTER, types.int64), generate


@intrinsic
def address(typing: Any, base: Any) -> Any:
    """A pointer as an integer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(values[0], ir.IntType(64))

    return types.int64(POINTER), generate


def _at(builder: Any, base: Any, offset: Any, more: int = 0) -> Any:
    element = builder.gep(base, [builder.add(offset, offset.type(more))])
    return builder.bitcast(element, _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, base: Any, offset: Any) -> Any:
    """Eight consecutive values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_at(builder, *values), align=8)

    return VECTOR(POINTER, types.int64), generate


@intrinsic
def alternate(typing: Any, low: Any, high: Any) -> Any:
    """Every second one of the sixteen lanes of two vectors."""
    return _elementwise(
        lambda builder, a, b: shuffle(builder, a, b, range(0, 2 * LANES, 2)), low, high
    )


@intrinsic
def store(typing: Any, base: Any, offset: Any, vector: Any) -> Any:
    """Write eight consecutive values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _at(builder, values[0], values[1]), align=8)

    return types.void(POINTER, types.int64, VECTOR), generate


@intrinsic
def prefetch(typing: Any, base: Any, offset: Any) -> Any:
    """Start fetching a cache line. The place need not exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(_at(builder, *values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, (place, _INDEX(0), _INDEX(2), _INDEX(1)))

    return types.void(POINTER, types.int64), generate


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    for distance in (1, 2, 4):
        low = [i + LANES - distance if i & distance else i for i in range(LANES)]
        high = [i + LANES if i & distance else i + distance for i in range(LANES)]
        rows = [
            shuffle(builder, rows[i & ~distance], rows[i | distance], high if i & distance else low)
            for i in range(LANES)
        ]
    return rows


def _tile_transfer(rows: Any, gather: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        table = context.make_array(rows)(context, builder, values[0]).data
        starts = (builder.load(builder.gep(table, [_INDEX(i)])) for i in range(LANES))
        apart = [_at(builder, builder.inttoptr(s, _DOUBLE.as_pointer()), values[1]) for s in starts]
        packed = [_at(builder, values[2], values[3], LANES * i) for i in range(LANES)]
        sources, targets = (apart, packed) if gather else (packed, apart)
        tile = _transpose(builder, [builder.load(source, align=8) for source in sources])
        for vector, target in zip(tile, targets, strict=True):
            builder.store(vector, target, align=8)

    return types.void(rows, types.int64, POINTER, types.int64), generate


@intrinsic
def interleave(typing: Any, rows: Any, column: Any, packed: Any, offset: Any) -> Any:
    """Pack eight columns of the rows at eight addresses into eight vectors, one lane a row."""
    return _tile_transfer(rows, gather=True)


@intrinsic
def deinterleave(typing: Any, rows: Any, column: Any, packed: Any, offset: Any) -> Any:
    """The inverse of `interleave`."""
    return _tile_transfer(rows, gather=False)
