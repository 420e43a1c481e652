"""Datasets as topics: those of one group that have the same length are one table."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import as_samples, is_numeric
from streamproc.errors import InputError
from streamproc.io.formats.containers.base import Container, Topic, blaming, find_topic
from streamproc.io.formats.containers.datasets import Dataset, arrow_column
from streamproc.io.formats.reader import Piece, Reader, Within, batch_rows
from streamproc.io.formats.time_names import is_time_name
from streamproc.messages import listing

_FEWEST_ROWS = 17  # beside longer datasets, shorter ones are settings, such as a 4×4 matrix
_ROOT = "/"
_SAME_PERIOD = 1e-3  # by which two may differ, as one can be rounded


class Tables(Container):
    """`passed_over` names what the file holds that is no table."""

    def __init__(self, name: str, format: str, datasets: list[Dataset]) -> None:
        super().__init__(name)
        self.format, self.passed_over = format, list[str]()
        self.on_close: Callable[[], None] = lambda: None
        self._datasets = {each.path: each for each in datasets if each.rows and each.columns()}
        fewest = min(_FEWEST_ROWS, max((each.rows for each in self._datasets.values()), default=0))
        self._groups = defaultdict[str, list[Dataset]](list)
        for each in self._datasets.values():
            if each.rows >= fewest:
                self._groups[each.group or _ROOT].append(each)

    def _tables(self) -> dict[str, list[Dataset]]:
        """A group is a topic if its datasets go together, and otherwise each of them is."""
        tables = {}
        for group, members in self._groups.items():
            values = [each for each in members if not each.holds_time]
            if _go_together(members) and (values or len(self._groups) == 1):
                tables[group] = self._with_time(members)
            else:
                tables |= {each.path: self._with_time([each]) for each in values}
        return tables

    def _with_time(self, chosen: list[Dataset]) -> list[Dataset]:
        """With the stamps of the same length that are nearest: in their group, or further out."""
        parts, first = chosen[0].group.split("/"), chosen[0]
        named = self._datasets.get(next(filter(None, (each.time_path for each in chosen)), ""))
        if named and named.rows == first.rows and not any(each.holds_time for each in chosen):
            return [named, *chosen]
        for depth in range(0 if any(each.holds_time for each in chosen) else len(parts) + 1):
            beside = self._groups.get("/".join(parts[: len(parts) - depth]) or _ROOT, [])
            times = [each for each in beside if each.rows == first.rows and each.holds_time]
            times = [each for each in times if first.name in each.name] or times
            if len(times) == 1:
                return times + chosen
        return chosen

    def topics(self) -> list[Topic]:
        topics = []
        for name, members in self._tables().items():
            columns = [pair for each in members for pair in each.columns().items()]
            period = next(filter(None, (each.period for each in members)), None)
            problem = "" if any(is_numeric(kind) for _, kind in columns) else "it holds no numbers"
            rate = 1 / period.dt if period else None
            topics.append(Topic(name, members[0].rows, rate, [n for n, _ in columns], "", problem))
        return topics

    def reader(self, wanted: str | None) -> Reader:
        tables = self._tables()
        topic = self.only_topic(self.topics()) if wanted is None else find_topic(wanted, [*tables])
        members = tables[topic] if topic else self._named(wanted or "", list(tables))
        reader = TableReader(self.name, members)
        reader.topic = "" if topic == _ROOT else topic or wanted or ""
        if self.passed_over:
            reader.notices.add(
                "columns-passed", f"passed over, as they are no tables: {listing(self.passed_over)}"
            )
        return reader

    def _named(self, wanted: str, topics: list[str]) -> list[Dataset]:
        """One dataset, or several with commas between."""
        names = [wanted] if find_topic(wanted, list(self._datasets)) else wanted.split(",")
        paths = [find_topic(name, list(self._datasets)) for name in names]
        if group := find_topic(wanted, list(self._groups)):
            members = [f"{each.path} ({each.rows:,} rows)" for each in self._groups[group]]
            raise InputError(
                f"{self.name}: the datasets in {group!r} differ in length or rate; give --topic "
                f"one of them, or several with commas between: {listing(members, 100)}"
            )
        if None in paths:
            raise self.no_such_topic(wanted, list(dict.fromkeys([*topics, *self._datasets])))
        chosen = [self._datasets[path] for path in dict.fromkeys(paths) if path]
        if not _go_together(chosen):
            raise InputError(f"{self.name}: the datasets {wanted} differ in length or rate")
        if len({each.name for each in chosen}) < len(chosen):
            chosen = [replace(each, name=each.path.replace("/", ".")) for each in chosen]
        return self._with_time(chosen)

    def close(self) -> None:
        self.on_close()


def _go_together(datasets: list[Dataset]) -> bool:
    periods = {each.period.dt for each in datasets if each.period}
    return len({each.rows for each in datasets}) == 1 and len(periods) <= 1


class TableReader(Reader):
    """Datasets of one length, side by side."""

    def __init__(self, name: str, datasets: list[Dataset]) -> None:
        super().__init__(name)
        self.rows, self._datasets = datasets[0].rows, datasets
        fields, owners, flags = [], [], []
        for place, dataset in enumerate(datasets):
            units = dataset.units()
            for index, (column, kind) in enumerate(dataset.columns().items()):
                unit = {"unit": units[column]} if units.get(column) else None
                fields.append(pa.field(column, kind, metadata=unit))
                owners.append((place, index))
                flags.append(dataset.dtype.kind == "b")
        self.adopt_schema(pa.schema(fields))
        self._owners = dict(zip(self.schema.names, owners, strict=True))
        if not all(flags):
            named = zip(self.schema.names, flags, strict=True)
            self.hints.not_channels = tuple(name for name, is_flag in named if is_flag)
        if period := next(filter(None, (each.period for each in datasets)), None):
            self.hints.dt, self.hints.dt_line = period
        times = [name for name, (place, _) in self._owners.items() if datasets[place].holds_time]
        if len(times) == 1 and len(fields) > 1 and not is_time_name(times[0]):
            self.hints.time = (times[0],)
        self._compare_statements(datasets, has_stamps=bool(times))
        if turned := [each.name for each in datasets if each.turned]:
            self.notices.add(
                "layout", f"the samples of {listing(turned)} run along the longer, second axis"
            )
        if len(datasets) == 1 and datasets[0].shape and is_numeric(fields[0].type):
            first = next(self._batches(self.schema.names[:1], 0))
            self.first_column = as_samples(first.column(0))[:256]

    def _compare_statements(self, datasets: list[Dataset], has_stamps: bool) -> None:
        """Take the start time, and warn if what the file says about time does not agree."""
        periods = next(filter(None, (each.periods for each in datasets)), [])
        if others := [p for p in periods if abs(p.dt / periods[0].dt - 1) > _SAME_PERIOD]:
            self.notices.add(
                "period-contradicted",
                f"{self.name} states both {periods[0].line!r} and {others[0].line!r}; the first "
                "is taken, and --dt changes that",
            )
        starts = {each.name: start for each in datasets if (start := each.start) is not None}
        if has_stamps or not (starts and periods):
            return
        first, last = (pick(starts, key=starts.__getitem__) for pick in (min, max))
        self.hints.start = starts[first]
        if (lag := float(starts[last] - starts[first])) > periods[0].dt / 2:
            self.notices.add(
                "start-times",
                f"{self.name}: {last!r} starts {lag:.6g} s after {first!r}, but their rows are "
                "paired as they are stored, so the channels of a row are not of one time",
            )

    def pieces(self, columns: list[str], within: Within | None) -> Iterator[Piece]:
        start = within[0] if within else 0
        return self.counted(self._batches(columns, start), start)

    def _batches(self, columns: list[str], start: int) -> Iterator[pa.RecordBatch]:
        owners, size = [self._owners[name] for name in columns], batch_rows(len(columns))
        places = list(dict.fromkeys(place for place, _ in owners))
        with blaming(self.name):
            feeds = [_recut(self._datasets[place].blocks(start), size) for place in places]
            for blocks in zip(*feeds, strict=True):
                parts = {
                    place: [part for _, part in self._datasets[place].split(block)]
                    for place, block in zip(places, blocks, strict=True)
                }
                arrays = [arrow_column(parts[place][index]) for place, index in owners]
                yield pa.RecordBatch.from_arrays(arrays, columns)


def _recut(blocks: Iterator[Any], size: int) -> Iterator[Any]:
    """The same rows in blocks of `size`, and a last one with the rest."""
    held, count = [], 0
    for block in blocks:
        while len(block):
            part, block = block[: size - count], block[size - count :]
            held.append(part)
            count += len(part)
            if count == size:
                yield _joined(held)
                held, count = [], 0
    if held:
        yield _joined(held)


def _joined(blocks: list[Any]) -> Any:
    join = np.ma.concatenate if np.ma.isMaskedArray(blocks[0]) else np.concatenate
    return blocks[0] if len(blocks) == 1 else join(blocks)
