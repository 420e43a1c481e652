"""A piece of the input as plain arrays, sorted by label."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc import exact
from streamproc.arrays import Floats, as_samples, to_arrow
from streamproc.errors import InputError
from streamproc.io.formats.reader import Piece, Reader
from streamproc.io.grid.interpretation import Interpretation
from streamproc.io.grid.stamps import Stamps
from streamproc.io.grid.where import Condition, all_hold, conditions_of, encoded
from streamproc.io.ledger import Reason
from streamproc.options.reading import ReadOptions


@dataclass
class Readings:
    """`residuals` has what float64 lacks of the `values` of some columns."""

    values: dict[str, Floats]
    residuals: dict[str, Floats]
    ticks: Any  # None without stamps
    absent: Any  # which rows have no stamp, or None
    where: Callable[[int], str]
    labels: Any = None  # an Arrow array, if they are not sorted by label

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def take(self, rows: Any) -> "Readings":
        """Those at these indices."""
        values, residuals = (
            {n: each[rows] for n, each in part.items()} for part in (self.values, self.residuals)
        )
        ticks, absent = (None if each is None else each[rows] for each in (self.ticks, self.absent))
        where, labels = (
            self.where,
            None if self.labels is None else self.labels.take(to_arrow(rows)),
        )
        return Readings(values, residuals, ticks, absent, lambda row: where(int(rows[row])), labels)

    def with_any(self, columns: Iterable[str]) -> "Readings":
        """The rows that have a value in one of these columns."""
        filled = np.any([np.isfinite(self.values[name]) for name in columns], axis=0)
        return self.take(np.flatnonzero(filled))

    def pairs(self, column: str) -> exact.Pairs:
        return exact.Pairs(self.values[column], self.residuals.get(column, 0.0))


def joined(parts: list[Readings]) -> Readings:
    """For a look at the first rows. Those without a stamp are left out."""
    parts = [p if p.absent is None else p.take(np.flatnonzero(~p.absent)) for p in parts]
    first = parts[0]
    values = {name: np.concatenate([p.values[name] for p in parts]) for name in first.values}
    residuals = {
        name: np.concatenate([p.residuals[name] for p in parts]) for name in first.residuals
    }
    ticks = None if first.ticks is None else np.concatenate([part.ticks for part in parts])
    labels = None if first.labels is None else pa.concat_arrays([part.labels for part in parts])
    return Readings(values, residuals, ticks, None, first.where, labels)


@dataclass(frozen=True)
class Sorter:
    """Turns pieces into rows by label. The label is None if there is no column of them."""

    columns: list[str]
    precise: frozenset[str]
    stamps: Stamps | None
    label: str | None
    conditions: list[Condition]
    leaves_holes: bool  # whether a row that is not wanted stays as a missing sample
    mixes: bool  # whether the rows of all labels stay together

    def sort(
        self, piece: Piece, lenient: bool, left_out: Counter[Reason]
    ) -> dict[str | None, Readings]:
        rows, kept = self._rows(piece, lenient), all_hold(self.conditions, piece.batch)
        if kept is not None and self.leaves_holes:
            rows.values = {name: np.where(kept, each, np.nan) for name, each in rows.values.items()}
            kept = None
        if kept is not None:
            left_out[Reason.FILTERED] += int((~kept).sum())
        if self.label is None:
            rows = rows if kept is None else rows.take(np.flatnonzero(kept))
            return {None: rows} if len(rows) else {}
        codes, labels = encoded(piece.batch[self.label])
        wanted = np.ones(len(codes), bool) if kept is None else kept
        left_out[Reason.UNLABELLED] += int((wanted & (codes < 0)).sum())
        places = np.flatnonzero(wanted & (codes >= 0))
        if self.mixes:
            column = piece.batch[self.label]
            rows.labels = (
                column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
            )
            return {None: rows.take(places)} if len(places) else {}
        places = places[np.argsort(codes[places].astype(np.int32), kind="stable")]
        groups = np.split(places, np.flatnonzero(np.diff(codes[places])) + 1) if len(places) else []
        groups.sort(key=lambda group: group[0])
        return {labels[codes[group[0]]]: rows.take(group) for group in groups}

    def _rows(self, piece: Piece, lenient: bool) -> Readings:
        ticks, absent = self.stamps.read(piece, lenient) if self.stamps else (None, None)
        rows = Readings({}, {}, ticks, absent, piece.where)
        for name in self.columns:
            column = piece.batch[name]
            try:
                if name in self.precise:
                    column = (
                        column.cast(pa.int64()) if pa.types.is_temporal(column.type) else column
                    )
                    pairs = exact.from_arrow(column, piece.residuals.get(name))
                    rows.values[name], rows.residuals[name] = pairs
                else:
                    rows.values[name] = as_samples(column)
            except InputError as error:
                raise InputError(f"{piece.where(0)}, column {name!r}: {error}") from None
        return rows


def sorter_for(
    interpretation: Interpretation, columns: list[str], reader: Reader, options: ReadOptions
) -> Sorter:
    holes = interpretation.stamps is None and options.kind != "events"
    conditions = conditions_of(reader, options)
    return Sorter(
        columns,
        frozenset(interpretation.precise),
        interpretation.stamps,
        interpretation.label,
        conditions,
        holes,
        interpretation.is_mixed,
    )
