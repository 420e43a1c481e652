"""PX4's ULog. A message that has several instances is the topics NAME/0, NAME/1 and so on."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamproc.io.formats import invalid
from streamproc.io.formats.containers import px4
from streamproc.io.formats.containers.base import Container, Topic, check_size, find_topic, library
from streamproc.io.formats.containers.datasets import Dataset
from streamproc.io.formats.containers.tables import TableReader
from streamproc.io.formats.reader import Reader
from streamproc.io.sources.streams import FileStream
from streamproc.messages import listing, plural
from streamproc.notice import Notices
from streamproc.options.reading import FileOptions

_INSTANCE = re.compile(r"(.+)[/:._\[#](\d{1,3})\]?")


class FlightLog(Container):
    format = "PX4 ULog"

    def __init__(self, file: FileStream, path: str | None, options: FileOptions) -> None:
        super().__init__(file.name)
        self._pyulog, self._file = library("pyulog", file.name, "a PX4 ULog"), file
        check_size(file.name, file.size)
        self._dropouts: list[int] = []  # in milliseconds

    def _load(self, names: list[str] | None) -> dict[str, Any]:
        """The messages of these names, or all, by topic."""
        self._file.file.seek(0)
        watched = _Watched(self._file.file)
        with _silenced(self._pyulog.core):
            log = self._pyulog.ULog(watched, names)
        self.notices, self._dropouts = Notices(), [each.duration for each in log.dropouts]
        if log.file_corruption:
            self.notices.add(
                "file-damaged", "it is damaged in places, and the messages there are lost"
            )
        elif watched.is_cut:
            self.notices.add("file-damaged", "it is cut short, and is read as far as it goes")
        several = {each.name for each in log.data_list if each.multi_id}
        return {
            f"{each.name}/{each.multi_id}" if each.name in several else each.name: each
            for each in _instances(log.data_list)
        }

    def topics(self) -> list[Topic]:
        return [_topic(name, each.data) for name, each in self._load(None).items()]

    def reader(self, wanted: str | None) -> Reader:
        wanted = (self.only_topic(self.topics()) if wanted is None else wanted).strip("/")
        numbered = _INSTANCE.fullmatch(wanted)
        found = self._load([wanted, numbered[1]] if numbered else [wanted])
        instances = [name for name, each in found.items() if each.name == wanted]
        if numbered and not instances:
            key = numbered[1], int(numbered[2])
            instances = [name for name, each in found.items() if (each.name, each.multi_id) == key]
        if not instances:
            names = list(self._load(None))
            if (alike := find_topic(wanted, names)) and alike != wanted:
                return self.reader(alike)
            raise self.no_such_topic(wanted, names)
        reader = self._reader_of(found[instances[0]])
        reader.topic = instances[0]
        if len(instances) > 1:
            self.notices.add(
                "content-unread",
                f"{instances[0]} is read; --topic can also name {listing(instances[1:])}",
            )
        return reader

    def _reader_of(self, message: Any) -> Reader:
        fields = _fields(message.data)
        datasets = [
            Dataset("", name, len(values), (), values.dtype, partial(_rows_from, values))
            for name, values in fields.items()
        ]
        reader = TableReader(self.name, datasets)
        px4.describe(reader, message.name, {name: each[:4096] for name, each in fields.items()})
        reader.validity = invalid.marks_of(message.name, fields)
        reader.notices += invalid.notices_of(reader.validity, fields.__getitem__)
        if self._dropouts:
            reader.notices.add(
                "gaps",
                f"the logger reports {plural(len(self._dropouts), 'dropout')}, of "
                f"{sum(self._dropouts) / 1000:g} s in all",
            )
        return reader


@contextmanager
def _silenced(module: Any) -> Iterator[None]:
    """The library prints its complaints, on the stream to which another thread may write rows."""
    module.print = lambda *words: None
    try:
        yield
    finally:
        vars(module).pop("print", None)


class _Instance(NamedTuple):
    name: str
    multi_id: int
    data: dict[str, Any]


def _instances(subscriptions: list[Any]) -> Iterator[_Instance]:
    """The logger may have subscribed to one instance several times, and each has some rows."""
    parts = defaultdict[tuple[str, int], list[Any]](list)
    for each in subscriptions:
        parts[each.name, each.multi_id].append(each.data)
    for (name, number), tables in parts.items():
        data = tables[0]
        if len(tables) > 1:
            order = np.argsort(
                np.concatenate([each["timestamp"] for each in tables]), kind="stable"
            )
            data = {key: np.concatenate([each[key] for each in tables])[order] for key in data}
        yield _Instance(name, number, data)


def _rows_from(values: Any, start: int) -> Any:
    return iter([values[start:]])


def _fields(data: dict[str, Any]) -> dict[str, Any]:
    return {name: values for name, values in data.items() if "_padding" not in name}


def _topic(name: str, data: dict[str, Any]) -> Topic:
    stamps = data["timestamp"].astype(np.float64)
    step = np.median(np.diff(stamps)) if len(stamps) > 1 else 0.0
    return Topic(name, len(stamps), 1e6 / step if step > 0 else None, list(_fields(data)))


class _Watched:
    """The file, which notes whether it ends within a message. The library does not say."""

    def __init__(self, file: Any) -> None:
        self._file, self.is_cut = file, False
        self._data, self._at, self._offset = b"", 0, 0

    def read(self, size: int) -> bytes:
        if self._at + size > len(self._data):
            self._offset += self._at
            self._data, self._at = self._data[self._at :] + self._file.read(size + 2**20), 0
            is_between_messages = size == 3 and not self._data  # the size of their headers
            self.is_cut |= size > len(self._data) and not is_between_messages
        data = self._data[self._at : self._at + size]
        self._at += len(data)
        return data

    def tell(self) -> int:
        return self._offset + self._at

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        place = offset + (self.tell() if whence == io.SEEK_CUR else 0)
        if not self._offset <= place <= self._offset + len(self._data):
            self._data, self._offset = b"", self._file.seek(place)
        self._at = place - self._offset
        return place

    def close(self) -> None:
        """Its owner does that."""
