"""One stream of rows from one or more inputs, and the public `read`."""

import os
import threading
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import fields, replace
from typing import Any

import pyarrow as pa

from streamproc import checks
from streamproc.errors import InputError
from streamproc.io.background import prefetched
from streamproc.io.columns import find_columns
from streamproc.io.detect import open_reader
from streamproc.io.options import FileOptions
from streamproc.io.paths import display, expand
from streamproc.io.reader import Mark, NoRows, Piece, Reader
from streamproc.io.stamps import find_time_column
from streamproc.io.streams import FileStream, Stopped
from streamproc.messages import listing, log


def names_files(inputs: Any) -> bool:
    """Whether `inputs` is a path or a list of them, and not data."""
    given = inputs if isinstance(inputs, list | tuple) else [inputs]
    return all(isinstance(item, str | os.PathLike) for item in given)


class Source:
    """`first` reads the first input. A mark is a file's place, and then its reader's mark."""

    def __init__(self, inputs: Any, options: FileOptions, stop: threading.Event | None = None):
        self._options, self.stop = options, stop or threading.Event()
        self._file: FileStream | None = None
        self._place, self._rows_read, self._time = 0, 0, ""
        self.paths = expand(inputs, options.keep_order) if names_files(inputs) else []
        if self.paths:
            self.first = self._reader = self._first_reader()
        else:
            from streamproc.io.formats.memory import MemoryReader

            self.first = self._reader = MemoryReader(inputs)
        self._fresh = True  # nothing has been taken from `first`
        self.live = options.follow or bool(self._file and self._file.live)
        self.name = self.first.name
        if len(self.paths) > 1:
            self.name = f"{len(self.paths):,} files from {self.name} to {display(self.paths[-1])}"

    def _first_reader(self) -> Reader:
        for place in range(len(self.paths) - 1):
            with suppress(NoRows):
                return self._open(place)
        return self._open(len(self.paths) - 1)

    def _open(self, place: int) -> Reader:
        self.close()
        path, last = self.paths[place], place == len(self.paths) - 1
        options = self._options if last else replace(self._options, follow=False)
        self._file, self._place, self._rows_read = (
            FileStream(path, options.follow, self.stop),
            place,
            0,
        )
        try:
            return open_reader(path, self._file, options)
        except BaseException:
            self.close()
            raise

    def use_as_time(self, column: str) -> None:
        self._time = column
        self.first.use_as_time(column)

    def reader(self, place: int) -> Reader:
        """A reader at the start of an input, checked against the first."""
        fresh, self._fresh = self._fresh, False
        if fresh and place == self._place:
            return self.first
        reader, first = self._open(place), self.first
        if sorted(reader.schema.names) != sorted(first.schema.names):
            raise InputError(
                f"{reader.name} has the columns {listing(reader.schema.names)}, and {first.name} "
                f"has {listing(first.schema.names)}; files of one stream must have the same"
            )
        stated = [(key, reader.hints, first.hints) for key in ("dt", "kind")]
        for key, own, expected in stated + [
            (name, reader.units, first.units) for name in first.units
        ]:
            if own.get(key) and expected.get(key) and own[key] != expected[key]:
                raise InputError(
                    f"{reader.name} gives {key} as {own[key]}, and {first.name} as "
                    f"{expected[key]}; files of one stream must agree"
                )
        if self._time:
            reader.use_as_time(self._time, first.schema.field(self._time).type)
        self._reader = reader
        return reader

    def pieces(self, columns: list[str], mark: Mark | None = None) -> Iterator[Piece]:
        """The rows from `mark`, or from the start. A live input ends when `stop` is set."""
        place, within = (mark[0], mark[1:]) if mark else (0, None)
        try:
            while place < max(1, len(self.paths)):
                for piece in self._pieces_of(place, columns, within):
                    self._rows_read += piece.batch.num_rows
                    if piece.mark is not None:
                        piece.mark = [place, *piece.mark]
                    elif place < len(self.paths) - 1:
                        piece.mark = [place + 1]
                    yield piece
                if self._file and self._file.rotated:
                    log.info(f"{self._file.name} was rotated; reading the new file")
                else:
                    place += 1
                within = None
        except Stopped:
            return
        finally:
            self.close()

    def _pieces_of(self, place: int, columns: list[str], mark: Mark | None) -> Iterator[Piece]:
        try:
            return self.reader(place).pieces(columns, mark)
        except NoRows as error:
            log.warning(f"{error}; it is passed over")
            return iter(())

    def progress(self) -> float | None:
        """The part that has been read, if the length is known."""
        file, rows = self._file, self._reader.rows
        if self.live or file is None or not file.size:
            return None
        within = self._rows_read / rows if rows else file.offset / file.size
        return (self._place + min(1.0, within)) / len(self.paths)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()


def read(inputs: Any, columns: Any = None, **options: Any) -> Iterator[pa.RecordBatch]:
    """Stream a recording as Arrow record batches in bounded memory, decoding ahead on a thread.

    `inputs` is a path, glob, folder or URI, several of them, or "-". `columns` takes names, or
    numbers from 1. The options are `encoding`, `delimiter`, `decimal`, `skip_lines`,
    `blank_lines`, `dtype`, `follow` and `keep_order`. Rows come as they are stored; `Pipeline`
    also turns skipped time stamps into missing samples.
    """
    checks.keys("read()", options, [field.name for field in fields(FileOptions)])
    source = Source(inputs, FileOptions(**options))
    names = source.first.schema.names
    try:
        chosen = names if columns is None else find_columns(source.first.name, names, columns)
    except InputError:
        source.close()
        raise
    if time := find_time_column(source.first):
        source.use_as_time(time)

    def batches() -> Iterator[pa.RecordBatch]:
        with closing(prefetched(source.pieces(chosen), source.stop.set)) as pieces:
            yield from (piece.batch for piece in pieces if piece)

    return batches()
