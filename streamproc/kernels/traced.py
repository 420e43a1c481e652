"""Vector formulas written as ordinary Python, and compiled to straight-line code.

A function under `@traced` runs once, while its caller is being compiled. Its arguments are then
stand-ins that record each operation. So it may use lists, loops and helper functions freely: they
all unroll, and the numbers stay in registers. It cannot branch on an argument; `where` selects.
"""

import inspect
import math
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamproc.kernels.vector import LANES, VECTOR, multiply_add, shuffle, widen

_DOUBLE, _BITS = ir.DoubleType(), ir.IntType(64)
_EXPONENT_BIAS, _FRACTION_BITS = 1023, 52


class Number:
    """A float64, or a vector of eight. A product that is then added is rounded only once."""

    def __init__(self, builder: Any, value: Any, factors: tuple[Any, Any] | None = None) -> None:
        self.builder, self.value, self._factors = builder, value, factors

    def _operands(self, *others: Any) -> list[Any]:
        """Its own value and the others', all as vectors if any is one."""
        values = [self.value, *map(_value_of, others)]
        if all(value.type == _DOUBLE for value in values):
            return values
        return [widen(self.builder, value) for value in values]

    def _apply(self, instruction: str, other: Any, swapped: bool = False) -> "Number":
        operands = self._operands(other)[:: -1 if swapped else 1]
        return Number(self.builder, getattr(self.builder, instruction)(*operands))

    def __add__(self, other: Any) -> "Number":
        if other == 0:
            return self
        if isinstance(other, Number) and other._factors:
            term, *factors = self._operands(*other._factors)
        elif self._factors:
            _, term, *factors = self._operands(other, *self._factors)
        else:
            return self._apply("fadd", other)
        return Number(self.builder, multiply_add(self.builder, factors[0], factors[1], term))

    def __mul__(self, other: Any) -> "Number":
        if other == 1:
            return self
        return Number(self.builder, self._apply("fmul", other).value, (self, other))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Number":
        if self._factors:
            return -self._factors[0] * self._factors[1]
        return Number(self.builder, self.builder.fneg(self.value))

    def __sub__(self, other: Any) -> "Number":
        return self + -other

    def __rsub__(self, other: Any) -> "Number":
        return -self + other

    def __truediv__(self, other: Any) -> "Number":
        return self._apply("fdiv", other) if isinstance(other, Number) else self * (1 / other)

    def __rtruediv__(self, other: Any) -> "Number":
        return self._apply("fdiv", other, swapped=True)

    def __pow__(self, power: int) -> Any:
        return math.prod([self] * power)

    def __abs__(self) -> "Number":
        name = "llvm.fabs.f64" if self.value.type == _DOUBLE else "llvm.fabs.v8f64"
        kind = ir.FunctionType(self.value.type, [self.value.type])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return Number(self.builder, self.builder.call(function, [self.value]))

    def lane(self, index: int) -> "Number":
        return Number(self.builder, self.builder.extract_element(self.value, _BITS(index)))

    def __gt__(self, other: Any) -> "Number":
        """A condition for `where`; false if either side is NaN."""
        return Number(self.builder, self.builder.fcmp_ordered(">", *self._operands(other)))

    def __lt__(self, other: Any) -> "Number":
        return Number(self.builder, self.builder.fcmp_ordered("<", *self._operands(other)))


Scalar = Annotated[Number, "one float"]


def _value_of(number: Any) -> Any:
    return number.value if isinstance(number, Number) else _DOUBLE(float(number))


def where(condition: Number, then: Any, otherwise: Any) -> Number:
    """A vector, chosen lane by lane."""
    builder = condition.builder
    options = (widen(builder, _value_of(each)) for each in (then, otherwise))
    return Number(builder, builder.select(condition.value, *options))


def maximum(a: Number, b: Any) -> Number:
    """The larger in each lane; b where either is NaN."""
    return where(a > b, a, b)


def minimum(a: Number, b: Any) -> Number:
    """The smaller in each lane; b where either is NaN."""
    return where(a < b, a, b)


def across(vector: Number, combine: Callable[[Number, Number], Number]) -> Number:
    """One float from the eight lanes of a vector, combined in pairs."""
    builder = vector.builder
    for distance in 4, 2, 1:
        partners = [lane ^ distance for lane in range(LANES)]
        swapped = shuffle(builder, vector.value, vector.value, partners)
        vector = combine(Number(builder, vector.value), Number(builder, swapped))
    return vector.lane(0)


def total(vector: Any) -> Number:
    """The sum of the lanes."""
    return across(vector, Number.__add__)


def side_by_side(floats: list[Number]) -> Number:
    """A vector of up to eight floats, and zeros after them."""
    builder, vector = floats[0].builder, ir.Constant(ir.VectorType(_DOUBLE, LANES), None)
    for lane, each in enumerate(floats):
        vector = builder.insert_element(vector, each.value, _BITS(lane))
    return Number(builder, vector)


def _bits(number: Number) -> Any:
    return number.builder.bitcast(number.value, ir.VectorType(_BITS, LANES))


def _each(bits: int) -> Any:
    return ir.Constant(ir.VectorType(_BITS, LANES), [bits] * LANES)


def _from_bits(like: Number, bits: Any) -> Number:
    return Number(like.builder, like.builder.bitcast(bits, like.value.type))


def rough_log(x: Number) -> Number:
    """The natural logarithm of a vector of positive numbers, to within 0.001."""
    builder, bits = x.builder, _bits(x)
    one, shifter = _EXPONENT_BIAS << _FRACTION_BITS, _EXPONENT_BIAS + 52 << _FRACTION_BITS
    exponent = _from_bits(x, builder.or_(builder.lshr(bits, _each(_FRACTION_BITS)), _each(shifter)))
    fraction = builder.or_(builder.and_(bits, _each((1 << _FRACTION_BITS) - 1)), _each(one))
    f = _from_bits(x, fraction) - 1
    twos = exponent - (2.0**52 + _EXPONENT_BIAS)
    return twos * math.log(2) + f * (0.986262 + f * (-0.401468 + f * 0.108353))


def rough_exp(x: Number) -> Number:
    """The exponential of a vector, to within 0.02%. Arguments are clipped to ±700."""
    builder, rounder = x.builder, 1.5 * 2.0**52
    twos = minimum(maximum(x, -700), 700) * (1 / math.log(2))
    rounded = twos + (rounder + _EXPONENT_BIAS)  # its low bits are now the biased exponent
    f = twos - (rounded - (rounder + _EXPONENT_BIAS))
    power = _from_bits(x, builder.shl(_bits(rounded), _each(_FRACTION_BITS)))
    return power * (1 + f * (0.693283 + f * (0.242211 + f * 0.055009)))


class _Rows:
    """The rows of a two-dimensional array in a record."""

    def __init__(self, fields: "Fields", offset: int, row_bytes: int) -> None:
        self._fields, self._offset, self._row_bytes = fields, offset, row_bytes

    def __getitem__(self, row: int) -> Number:
        return self._fields._load(self._offset + row * self._row_bytes, is_vector=True)

    def __setitem__(self, row: int, value: Any) -> None:
        self._fields._store(self._offset + row * self._row_bytes, value, is_vector=True)


class Fields:
    """A record. A float field is a scalar, and a row of an array is a vector of eight columns."""

    _builder: Any
    _record: Any
    _layout: Any
    _column: Any

    def __init__(self, builder: Any, record: Any, layout: Any, column: Any) -> None:
        vars(self).update(_builder=builder, _record=record, _layout=layout, _column=column)

    def columns(self, first: Any) -> "Fields":
        """The same record, with its vectors so many columns further on."""
        column = self._builder.add(self._column, _BITS(first) if isinstance(first, int) else first)
        return Fields(self._builder, self._record, self._layout, column)

    def _place(self, offset: int, is_vector: bool) -> Any:
        builder = self._builder
        place = builder.gep(
            builder.bitcast(self._record, _DOUBLE.as_pointer()), [_BITS(offset // 8)]
        )
        if not is_vector:
            return place
        kind = ir.VectorType(_DOUBLE, LANES).as_pointer()
        return builder.bitcast(builder.gep(place, [self._column]), kind)

    def _load(self, offset: int, is_vector: bool) -> Number:
        return Number(self._builder, self._builder.load(self._place(offset, is_vector), align=8))

    def _store(self, offset: int, number: Any, is_vector: bool) -> None:
        value = widen(self._builder, _value_of(number)) if is_vector else _value_of(number)
        self._builder.store(value, self._place(offset, is_vector), align=8)

    def __getattr__(self, name: str) -> Any:
        kind, offset = self._layout.typeof(name), self._layout.offset(name)
        if getattr(kind, "ndim", 0) == 2:
            return _Rows(self, offset, 8 * kind.shape[1])
        return self._load(offset, isinstance(kind, types.Array))

    def __setattr__(self, name: str, value: Any) -> None:
        is_vector = isinstance(self._layout.typeof(name), types.Array)
        self._store(self._layout.offset(name), value, is_vector)


def traced(function: Callable[..., Any]) -> Any:
    """Make a function of records, floats, vectors and column numbers callable from kernels.

    It returns nothing, a vector (annotated `Number`) or a float (annotated `Scalar`).
    """
    signature = inspect.signature(function)
    result = {None: types.void, Scalar: types.float64, Number: VECTOR}[signature.return_annotation]

    def generate(context: Any, builder: Any, types_used: Any, values: Any) -> Any:
        def stand_in(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Record):
                return Fields(builder, value, kind, _BITS(0))
            return value if isinstance(kind, types.Integer) else Number(builder, value)

        returned = function(*map(stand_in, types_used.args, values))
        return context.get_dummy_value() if returned is None else returned.value

    @wraps(function)
    def typing(context: Any, *kinds: Any) -> Any:
        return result(*map(types.unliteral, kinds)), generate

    context = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    vars(typing)["__signature__"] = signature.replace(
        parameters=[context, *signature.parameters.values()]
    )
    return intrinsic(typing)


@traced
def lane_sum(vector: Any) -> Scalar:
    """The sum of a vector's lanes, for kernels."""
    return total(vector)
