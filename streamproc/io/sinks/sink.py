"""Where tables go: a file that appears whole, standard output, or memory."""

import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from streamproc import checks
from streamproc.errors import InputError
from streamproc.files import InUse, PathLike, check_target, is_closed_pipe, is_device, replacing
from streamproc.io.background import Behind
from streamproc.io.sinks import binary, text
from streamproc.io.sources.paths import is_uri
from streamproc.messages import log
from streamproc.notice import listeners, tell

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

    def flush(self) -> None:
        """The input is live, so see soon to it that the rows so far would outlast a kill."""

    def show(self, table: pa.Table) -> None:
        """Let a summary of a live input so far stand for the output, until there is a later one."""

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
        self._listener = next(reversed(listeners()), None)

    def write(self, table: pa.Table) -> None:
        self._tables.append(table)

    @property
    def table(self) -> pa.Table:
        table = pa.concat_tables(self._tables) if self._tables else self.schema.empty_table()
        return table.replace_schema_metadata(
            binary.with_notices(table.schema, self._listener).metadata
        )


class NullSink(Sink):
    def write(self, table: pa.Table) -> None:
        pass


class CallbackSink(Sink):
    streams = True

    def __init__(self, function: Any) -> None:
        self._function = function

    def write(self, table: pa.Table) -> None:
        self._function(table.replace_schema_metadata(binary.with_notices(table.schema).metadata))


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
        self.writer_type = FORMATS[checks.choice("format", self.format, FORMATS)]
        if self.format == "arrow" and (self.streams or extension == "arrows"):
            self.writer_type = binary.ArrowStreamWriter
        if self.format in ("arrow", "parquet") and self._target == STDOUT and sys.stdout.isatty():
            raise InputError(f"{self.format} is binary, and not for a terminal; give -o FILE")
        self._stack, self._behind = ExitStack(), Behind()
        self._writer: binary.Writer | None = None
        self._warned = False

    def write(self, table: pa.Table) -> None:
        if self.streams:  # a slow reader must slow the run, and a live one sees each row at once
            self._write(table)
        else:
            self._behind.submit(self._write, table)

    def _write(self, table: pa.Table | None) -> None:
        """Write a table, or with None the end."""
        try:
            writer = self._writer = self._writer or self.writer_type(self._new_file(), self.schema)
            writer.close() if table is None else writer.write(table)
            if self.streams or table is None:
                writer.flush()
        except OSError as error:
            if self.streams and is_closed_pipe(error):
                raise BrokenPipeError from None
            error.filename = error.filename or self.path
            raise

    def _new_file(self) -> BinaryIO:
        if self._target == STDOUT:
            return sys.stdout.buffer
        return self._stack.enter_context(replacing(self._target, durable=False))

    def show(self, table: pa.Table) -> None:
        if self.path is None:
            return
        try:
            with replacing(self.path, durable=False, passing=True) as file:
                self.writer_type.write_whole(file, table)
        except OSError as error:  # the sums are safe, and there will be other chances
            if not self._warned:
                tell(
                    "output-trouble",
                    f"cannot bring {self.path} up to date for now: {error.strerror}",
                )
            self._warned = True

    def close(self) -> None:
        self._behind.wait()
        self._write(None)
        self._behind.close()
        self._stack.close()

    def abandon(self) -> None:
        self._behind.close()
        if self._writer is not None and not self.streams:
            with suppress(OSError, ValueError):
                self._writer.close()  # or its finaliser would, after the file is gone
        with suppress(OSError):
            self._stack.__exit__(InterruptedError, InterruptedError(), None)


def close_all(sinks: Sequence[Sink]) -> None:
    """Close each sink. One whose file is in use has kept its rows, so the others go on."""
    held: list[InUse] = []
    for sink in sinks:
        try:
            sink.close()
        except InUse as error:
            held.append(error)
    for other in held[1:]:
        log.error(f"{other.filename}: {other.strerror}")
    if held:
        raise held[0]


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
        for part in Path(path).iterdir() if os.path.isdir(path) else ():
            if identity(part) in taken:
                raise InputError(f"cannot write {path}: it holds {taken[identity(part)]}")
        if identity(path) in taken:
            raise InputError(f"cannot write {path}: it is {taken[identity(path)]}")
        if not is_device(path):
            check_target(path)
            taken[identity(path)] = "named for two outputs"
