"""Numbers with more digits than float64 holds: pairs of floats whose sum is the number."""

import decimal
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Floats, arrow_nulls, arrow_values, as_samples
from streamproc.errors import InputError

WIDE = decimal.Context(prec=60)


class Pairs(NamedTuple):
    """`high` is each number rounded, and `low` what that lacks: about 31 digits in all."""

    high: Any
    low: Any

    @classmethod
    def of(cls, number: Decimal) -> "Pairs":
        return cls(float(number), float(WIDE.subtract(number, Decimal(float(number)))))

    def plus(self, other: "Pairs") -> "Pairs":
        total = self.high + other.high
        part = total - self.high  # Knuth's exact sum
        error = (self.high - (total - part)) + (other.high - part)
        return _normal(total, error + (self.low + other.low))

    def minus(self, other: "Pairs") -> "Pairs":
        return self.plus(Pairs(-other.high, -other.low))

    def times(self, other: "Pairs") -> "Pairs":
        product, (a, b), (c, d) = self.high * other.high, _halves(self.high), _halves(other.high)
        error = ((a * c - product) + a * d + b * c) + b * d  # Dekker's exact product
        return _normal(product, error + (self.high * other.low + self.low * other.high))


def _normal(high: Any, low: Any) -> Pairs:
    total = high + low
    return Pairs(total, low - (total - high))


def _halves(a: Any) -> tuple[Any, Any]:
    scaled = (2.0**27 + 1) * a
    high = scaled - (scaled - a)
    return high, a - high


def _of_integers(values: Any) -> Pairs:
    low = values & 0xFFFFFFFF
    return _normal((values - low).astype(np.float64), low.astype(np.float64))


def holds_whole_numbers(kind: Any) -> bool:
    """Whether an Arrow type is one of those that can have digits beyond float64."""
    from pyarrow import types

    return types.is_decimal(kind) or (types.is_integer(kind) and kind.bit_width == 64)


def from_arrow(column: Any, residuals: Floats | None = None) -> Pairs:
    """A column with all its digits. Text has those beyond float64 in `residuals`."""
    import pyarrow as pa

    if not holds_whole_numbers(column.type):
        high = as_samples(column)
        return Pairs(high, np.zeros(len(high)) if residuals is None else residuals)
    if pa.types.is_integer(column.type):
        pairs = _of_integers(arrow_values(column, "u8" if column.type == pa.uint64() else "i8"))
    else:
        scale = column.type.scale
        words = arrow_values(column.cast(pa.decimal128(38, scale)), "2i8").reshape(-1, 2)
        upper = _of_integers(words[:, 1] + (words[:, 0] < 0))  # the lower word is taken as signed
        whole = Pairs(upper.high * 2.0**64, upper.low * 2.0**64).plus(_of_integers(words[:, 0]))
        pairs = whole.times(Pairs.of(Decimal(1).scaleb(-scale)))
    if column.null_count:
        pairs.high[arrow_nulls(column)] = np.nan
    return pairs


def exceeds_float(column: Any) -> bool:
    """Whether a column of integers or decimals has a value of more digits than float64 holds."""
    if not holds_whole_numbers(column.type):
        return False
    scale = 10.0 ** getattr(column.type, "scale", 0)
    return bool((np.abs(as_samples(column)) * scale >= 2**53).any())


def decimal_type(example: Decimal) -> Any:
    """An Arrow type for numbers about as large, with all the digits that pairs are sure of."""
    import pyarrow as pa

    return pa.decimal128(38, min(30, max(0, 25 - example.adjusted())))


def to_decimals(pairs: Pairs, kind: Any) -> Any:
    """A column of that type. What is not finite is null."""
    import pyarrow as pa

    last, limit = Decimal(1).scaleb(-kind.scale), 10.0 ** (37 - kind.scale)
    if (np.abs(pairs.high[np.isfinite(pairs.high)]) >= limit).any():
        raise InputError(f"a value is over {limit:g}, too large to keep the first ones' digits")
    numbers = [
        WIDE.quantize(WIDE.add(Decimal(high), Decimal(low)), last) if abs(high) < limit else None
        for high, low in zip(pairs.high.tolist(), pairs.low.tolist(), strict=True)
    ]
    return pa.array(numbers, kind)
