"""The conditions of `--where`, which are compared and never evaluated."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import arrow_nulls, arrow_values, as_samples, is_numeric, text_to_arrow
from streamproc.errors import InputError
from streamproc.io.formats.reader import Reader
from streamproc.options.reading import ReadOptions, split_condition

_COMPARISONS = {"=": operator.eq, "==": operator.eq, "!=": operator.ne, "<": operator.lt}
_COMPARISONS |= {">": operator.gt, "<=": operator.le, ">=": operator.ge}
_TRUTHS = {"true": "1", "false": "0"}


@dataclass(frozen=True)
class Condition:
    column: str
    sign: str
    value: str

    @classmethod
    def of(cls, text: str, reader: Reader) -> "Condition":
        name, sign, value = split_condition(text)
        condition = cls(reader.names.find(name), sign, value)
        empty = pa.nulls(0, reader.schema.field(condition.column).type)
        condition.holds(empty)  # so that a value of the wrong kind is refused at once
        return condition

    @property
    def is_equality(self) -> bool:
        return _COMPARISONS[self.sign] is operator.eq

    def holds(self, column: Any) -> Any:
        """For each row. A missing cell differs from any value, and is neither less nor more."""
        compare, kind = _COMPARISONS[self.sign], column.type
        try:
            if pa.types.is_boolean(kind):
                number = float(_TRUTHS.get(self.value.lower(), self.value))
                return compare(as_samples(column.cast(pa.int8())), number)
            if kind == pa.int64() and self.value.lstrip("+-").isdecimal():
                return self._exactly(column, int(self.value))
            if pa.types.is_timestamp(kind):
                stamp = text_to_arrow([self.value]).cast(kind)
                return self._exactly(column, int(arrow_values(stamp, np.int64)[0]))
            if is_numeric(kind):
                number = float(np.float32(self.value) if kind == pa.float32() else self.value)
                return compare(as_samples(column), number)
        except (ValueError, OverflowError):
            raise InputError(
                f"--where: {self.value!r} cannot be compared with {self.column!r} ({kind})"
            ) from None
        codes, labels = encoded(column)
        return np.array([*(compare(label, self.value) for label in labels), self.sign == "!="])[
            codes
        ]

    def _exactly(self, column: Any, value: int) -> Any:
        holds = _COMPARISONS[self.sign](arrow_values(column, np.int64), value)
        return (
            np.where(arrow_nulls(column), self.sign == "!=", holds) if column.null_count else holds
        )


def all_hold(conditions: list[Condition], batch: pa.RecordBatch) -> Any:
    """For each row; None if there are no conditions."""
    holds = [each.holds(batch[each.column]) for each in conditions]
    return np.logical_and.reduce(holds) if holds else None


def encoded(column: Any) -> tuple[Any, list[str]]:
    """A column as its distinct texts, and each row's place among them: −1 if it has none."""
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    labels = column.dictionary.cast(pa.string()).to_pylist()
    codes = arrow_values(column.indices.cast(pa.int64()), np.int64)
    if column.null_count:
        codes = np.where(arrow_nulls(column.indices), -1, codes)
    blank = np.array([label in (None, "", "nan") for label in labels] + [True])
    return np.where(blank[codes], -1, codes), [label or "" for label in labels]


def conditions_of(reader: Reader, options: ReadOptions) -> list[Condition]:
    return [Condition.of(text, reader) for text in options.where or ()]
