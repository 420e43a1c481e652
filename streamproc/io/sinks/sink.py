"""Where tables go: a file that appears whole, standard output, or memory."""

import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from streamproc import checks
from streamproc.errors import InputError
from streamproc.files import PathLike, check_target, is_device, replacing
from streamproc.io.background import Behind
from streamproc.io.paths import is_uri
from streamproc.io.sinks import binary, text

STDOUT = "-"
FORMATS: dict[str, Any] = {
    "table": text.TableWriter,
    "csv": text.CsvWriter,
    "json": text.JsonWriter,
    "jsonl": text.JsonLinesWriter,
    "arrow": binary.ArrowFileWriter,
    "parquet": binary.ParquetWriter,
}
_EXTENSIONS = {name: name for name in FORMATS if name != "table"}
_EXTENSIONS |= {"txt": "table", "ndjson": "jsonl", "feather": "arrow", "arrows": "arrow"}


class Sink:
    """`close` completes the output. `abandon` leaves no trace of it, where that is possible."""

    path: str | None = None  # the file that it will replace
    streams = False  # whether someone may see rows before `close`

    def open(self, schema: pa.Schema) -> None:
        self.schema = schema

    def write(self, table: pa.Table) -> None:
        raise NotImplementedError

    def close(self) -> None:
        pass

    def abandon(self) -> None:
        pass

    def write_whole(self, table: pa.Table) -> None:
        """Make one table the whole output."""
        try:
            self.open(table.schema)
            self.write(table)
            self.close()
        except BaseException:
            self.abandon()
            raise


class MemorySink(Sink):
    def open(self, schema: pa.Schema) -> None:
        self.schema, self._tables = schema, list[pa.Table]()

    def write(self, table: pa.Table) -> None:
        self._tables.append(table)

    @property
    def table(self) -> pa.Table:
        return pa.concat_tables(self._tables) if self._tables else self.schema.empty_table()


class NullSink(Sink):
    def write(self, table: pa.Table) -> None:
        pass


class CallbackSink(Sink):
    streams = True

    def __init__(self, function: Any) -> None:
        self._function = function

    def write(self, table: pa.Table) -> None:
        self._function(table)


class FileSink(Sink):
    """A file or "-". The format is `format`, else the extension's, else a table or CSV."""

    def __init__(self, target: PathLike = STDOUT, format: str | None = None) -> None:
        self._target = os.fspath(target)
        if is_uri(self._target):
            raise InputError("an output must be a local or mounted file, not a URI")
        self.streams = self._target == STDOUT or is_device(self._target)
        self.path = None if self.streams else self._target
        extension = Path(self._target).suffix.lower().removeprefix(".")
        self.format = format or _EXTENSIONS.get(extension, "")
        if not self.format and self.streams:
            self.format = "table" if self._target == STDOUT and sys.stdout.isatty() else "csv"
        if not self.format:
            raise InputError(
                f"the name {self._target} does not say its format; give --format, or end it in "
                + ", ".join(f".{name}" for name in _EXTENSIONS)
            )
        self._writer_type = FORMATS[checks.choice("format", self.format, FORMATS)]
        if self.format == "arrow" and (self.streams or extension == "arrows"):
            self._writer_type = binary.ArrowStreamWriter
        if self.format in ("arrow", "parquet") and self._target == STDOUT and sys.stdout.isatty():
            raise InputError(f"{self.format} is binary, and not for a terminal; give -o FILE")
        self._stack, self._behind = ExitStack(), Behind()
        self._writer: binary.Writer | None = None

    def open(self, schema: pa.Schema) -> None:
        self.schema = schema
        self._file = (
            sys.stdout.buffer
            if self._target == STDOUT
            else self._stack.enter_context(replacing(self._target, durable=False))
        )

    def write(self, table: pa.Table) -> None:
        if self.streams:  # a slow reader must slow the run, and a live one sees each row at once
            self._write(table)
            self._file.flush()
        else:
            self._behind.submit(self._write, table)

    def _write(self, table: pa.Table | None) -> None:
        writer = self._writer = self._writer or self._writer_type(self._file, self.schema)
        try:
            writer.close() if table is None else writer.write(table)
        except OSError as error:
            error.filename = error.filename or self.path
            raise

    def close(self) -> None:
        self._behind.wait()
        self._write(None)
        self._file.flush()
        self._behind.close()
        self._stack.close()

    def abandon(self) -> None:
        self._behind.close()
        if self._writer is not None and not self.streams:
            with suppress(OSError, ValueError):
                self._writer.close()  # or its finaliser would, after the file is gone
        with suppress(OSError):
            self._stack.__exit__(InterruptedError, InterruptedError(), None)


def check_outputs(outputs: Sequence[PathLike], inputs: Sequence[PathLike]) -> None:
    """Refuse outputs that cannot be written, or would replace an input or each other."""

    def identity(path: PathLike) -> Any:
        with suppress(OSError):
            status = os.fstat(0) if path == "-" else os.stat(path)
            return status.st_dev, status.st_ino
        return os.path.realpath(path)

    local = (os.fspath(path).removeprefix("file://") for path in inputs)
    taken = dict.fromkeys(map(identity, local), "an input, which is never replaced")
    for path in outputs:
        if identity(path) in taken:
            raise InputError(f"cannot write {path}: it is {taken[identity(path)]}")
        if not is_device(path):
            check_target(path)
            taken[identity(path)] = "named for two outputs"
