"""One stream of rows from one or more inputs."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum, auto
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import text_to_arrow, to_arrow
from streamproc.errors import InputError
from streamproc.io.formats.marks import Mark, Within
from streamproc.io.formats.opening import can_grow, open_reader
from streamproc.io.formats.reader import NoRows, Piece, Reader
from streamproc.io.rows.follow import Follower
from streamproc.io.rows.inputs import expand, names_files
from streamproc.io.rows.partitions import label_keys, partition_of, varying_keys
from streamproc.io.rows.seams import in_first_units, pause_between
from streamproc.io.sources.logs import Log
from streamproc.io.sources.origins import can_reread, origin_of
from streamproc.io.sources.paths import display
from streamproc.io.sources.streams import ByteStream, FileStream, Stopped
from streamproc.messages import listing
from streamproc.notice import Notice, tell, tell_all, warn_unused
from streamproc.options.reading import FileOptions

_LABELS = pa.dictionary(pa.int32(), pa.string())
_BY_FORMAT = {"encoding", "delimiter", "decimal", "skip_lines", "names", "blank_lines"}
_BY_FORMAT |= {"dtype", "topic"}


class Ending(Enum):
    """Why no more rows come."""

    INPUT_ENDED = auto()
    STOPPED = auto()  # a live input was told to stop, and has given what was waiting
    HALF_READ = auto()  # the run was told to stop before the end of a file or of Python data


def _keep_freed_memory() -> None:
    """Freeing one large block makes glibc keep smaller ones, which it would else fault in anew."""
    np.empty(2**22 - 2**10)


class RowStream:
    """Files are read in the order given. `first` is the reader of the first input that has rows.

    Reading starts at `resume`, and ends once `stop_asked` says so. Only the source acts on a stop,
    so whatever it has handed out is still processed.
    """

    def __init__(
        self,
        inputs: Any,
        options: FileOptions,
        stop_asked: Callable[[], bool] = lambda: False,
        resume: Mark | None = None,
        quiet: bool = False,
    ) -> None:
        _keep_freed_memory()
        self._options, self._stop_asked, self._resume = options, stop_asked, resume
        self._abandoned = threading.Event()
        self._file: ByteStream | None = None
        self._follower: Follower | None = None
        self._opened: Reader | None = None
        self._place, self._rows_of_file, self._quiet = 0, 0, quiet
        self._times: dict[str, pa.DataType] = {}
        self._precise: list[str] = []
        self.rows_read = 0  # with those that the readers left out
        self.ending: Ending | None = None
        rotating = resume is not None and resume.log is not None
        self.paths = expand(inputs, True, rotating) if names_files(inputs) else []
        self._keys = varying_keys(self.paths) if len(self.paths) > 1 else []
        self._labels = label_keys(self.paths, self._keys)
        self.follows = options.follow and bool(self.paths) and _can_follow(self.paths[-1], options)
        if self.paths and options.axis:
            raise InputError("axis=1 is for arrays from Python; a file has a row for each sample")
        if self.paths:
            self.first = self._reader = self._first_reader()
        else:
            from streamproc.io.formats.memory import MemoryReader

            self.first = self._reader = MemoryReader(inputs, options.axis, quiet)
        self._add_partitions(self.first)
        self._fresh = True  # nothing has been taken from `first`
        later_piped = len(self.paths) > 1 and not can_reread(self.paths[1:])
        self.live = self.follows or bool(self._file and self._file.live) or later_piped
        self.can_reread = not self.live and can_reread(self.paths)
        self.name = self.first.name
        if len(self.paths) > 1:
            self.name = f"{len(self.paths):,} files from {self.name} to {display(self.paths[-1])}"

    def _should_stop(self) -> bool:
        return self._stop_asked() or self._abandoned.is_set()

    def abandon(self) -> None:
        """Wake a reader that waits for a live input, as nobody wants its rows any more."""
        self._abandoned.set()

    def _first_reader(self) -> Reader:
        for place in range(len(self.paths) - 1):
            with suppress(NoRows):
                return self._open(place)
        return self._open(len(self.paths) - 1)

    def _open(self, place: int) -> Reader:
        self.close()
        path, self._place, self._rows_of_file = self.paths[place], place, 0
        self._file = self._follower = None
        resume = self._resume if self._resume and self._resume.file == place else None
        waits = self.follows and place == len(self.paths) - 1
        if waits or (resume and resume.log):
            self._follower = Follower(Log(path, self._should_stop, waits), self._options, resume)
            return self._follower.template
        self._file = origin_of(path).open(self._should_stop, self._options)
        try:
            self._opened = open_reader(path, self._file, self._options)
            return self._opened
        except BaseException:
            self.close()
            raise

    def use_as_time(self, column: str, kind: pa.DataType | None = None) -> None:
        self.first.use_as_time(column, kind)
        self._times[column] = self.first.schema.field(column).type

    def keep_digits(self, column: str) -> None:
        self.first.keep_digits(column)
        self._precise.append(column)

    def _add_partitions(self, reader: Reader) -> None:
        """Give a reader a column for each key of the folders, and one for all that are labels."""
        reader.quiet = self._quiet
        if reader is self.first:
            self._keys = [key for key in self._keys if key not in reader.schema.names]
            self._virtual = {key: [key] for key in self._keys}
            if self._labels:
                reader.hints.label = ".".join(self._labels)
                self._virtual |= {reader.hints.label: self._labels} if len(self._labels) > 1 else {}
            reader.hints.not_channels += tuple(self._virtual)
        for name in self._virtual:
            if name not in reader.schema.names:
                reader.schema = reader.schema.append(pa.field(name, _LABELS))

    def _with_partitions(self, piece: Piece, columns: list[str]) -> Piece:
        values, zeros = partition_of(self.paths[self._place]), np.zeros(len(piece.batch), np.int32)
        for name in filter(self._virtual.__contains__, columns):
            label = text_to_arrow([".".join(values[key] for key in self._virtual[name])])
            column = pa.DictionaryArray.from_arrays(to_arrow(zeros), label)
            piece.batch = piece.batch.append_column(name, column)
        piece.batch = piece.batch.select(columns)
        return piece

    def reader(self, place: int) -> Reader:
        """A reader at the start of an input, checked against the first."""
        fresh, self._fresh = self._fresh, False
        if not (fresh and place == self._place):
            earlier, follows_on = self._reader, place == self._place + 1 and not fresh
            self._reader = self._open(place)
            self._match_first(self._reader)
            self._tell(pause_between(earlier, self._reader) if follows_on else [])
        return self._reader

    def _match_first(self, reader: Reader) -> None:
        first = self.first
        self._add_partitions(reader)
        if sorted(reader.schema.names) != sorted(first.schema.names):
            raise InputError(
                f"{reader.name} has the columns {listing(reader.schema.names)}, and {first.name} "
                f"has {listing(first.schema.names)}; files of one stream must have the same"
            )
        stated: list[tuple[str, object, object]] = [
            ("dt", reader.hints.dt, first.hints.dt),
            ("topic", reader.topic, first.topic),
            ("kind", reader.hints.kind, first.hints.kind),
            *((name, reader.units.get(name), unit) for name, unit in first.units.items()),
        ]
        for key, own, expected in stated:
            if own and expected and own != expected:
                raise InputError(
                    f"{reader.name} gives {key} as {own}, and {first.name} as {expected}; "
                    "files of one stream must agree"
                )
        for column, kind in self._times.items():
            reader.use_as_time(column, kind)
        for column in self._precise:
            reader.keep_digits(column)
        self._tell(reader.notices.warnings)

    def _tell(self, notices: list[Notice]) -> None:
        if not self._quiet:
            tell_all(notices)

    def pieces(self, columns: list[str]) -> Iterator[Piece]:
        """The rows to the end of the input, or to a stop."""
        start = self._resume or Mark(0)
        stored = [name for name in columns if name not in self._virtual] or self.first.schema.names[
            :1
        ]
        try:
            for place in range(start.file, max(1, len(self.paths))):
                within = start.within if place == start.file else ()
                for piece in self._pieces_of(place, stored, within or None):
                    piece = self._with_partitions(piece, columns) if stored != columns else piece
                    piece.batch, rounded = in_first_units(piece.batch, self.first.schema)
                    self._tell(rounded)
                    self._rows_of_file += piece.batch.num_rows
                    self.rows_read += piece.batch.num_rows + piece.left_out.total()
                    yield piece
                    if self._stop_asked() and not self._waits():
                        self.ending = Ending.HALF_READ
                        return
            self.ending = Ending.INPUT_ENDED
        except Stopped:
            self.ending = Ending.STOPPED
        finally:
            self.close()

    def _waits(self) -> bool:
        """Whether the open input sees to a stop by itself."""
        if self._follower is not None:
            return self.follows and self._place == len(self.paths) - 1
        return self._file is not None and self._file.live

    def _pieces_of(self, place: int, columns: list[str], within: Within | None) -> Iterator[Piece]:
        try:
            reader = self.reader(place)
        except NoRows as error:
            if not self._quiet:
                tell("file-empty", f"{error}; it is passed over")
            return
        last = place >= len(self.paths) - 1
        try:
            if self._follower is None:
                pieces = _of_one_file(reader, place, columns, within)
            else:
                pieces = self._follower.pieces(place, columns, self._match_first)
            for piece in pieces:
                if piece.provisional and not last:  # so its file will not grow
                    piece.mark, piece.provisional = Mark(place + 1), False
                yield piece
        except Stopped:
            if self._waits():
                raise

    def warn_of_unused_options(self) -> None:
        given, reader = self._options.given(), self.first
        for name in set(given) & _BY_FORMAT - reader.options_used:
            warn_unused(name, f"on {reader.format}")
        if "follow" in given and not self.follows:
            origin = origin_of(self.paths[-1]) if self.paths else None
            warn_unused(
                "follow",
                f"on {origin.title if origin and not origin.can_follow else reader.format}",
            )
        if not (self.paths and origin_of(self.paths[0]).is_instrument):
            for name in {"query", "record"} & set(given):
                warn_unused(name, "unless the input is an instrument")
        if "keep_order" in given and len(self.paths) < 2:
            warn_unused("keep_order", "with one input")

    def progress(self) -> float | None:
        """The part that has been read, if the length is known."""
        file, rows = self._file, self._reader.rows
        if self.live or not isinstance(file, FileStream) or not file.size:
            return None
        within = self._rows_of_file / rows if rows else file.offset / file.size
        return (self._place + min(1.0, within)) / len(self.paths)

    def close(self) -> None:
        for opened in self._opened, self._file, self._follower:
            if opened is not None:
                opened.close()


def _can_follow(path: str, options: FileOptions) -> bool:
    if not origin_of(path).can_follow:
        return False
    return not os.path.exists(path) or can_grow(path, options)


def _of_one_file(
    reader: Reader, place: int, columns: list[str], within: Within | None
) -> Iterator[Piece]:
    stop: Stopped | None = None
    try:
        for piece in reader.pieces(columns, within):
            piece.mark = Mark(place, piece.within or ())
            yield piece
    except Stopped as stopped:
        stop = stopped
    if last := reader.last_piece(columns, ended=stop is None):
        last.provisional = True
        yield last
    if stop is not None:
        raise stop
