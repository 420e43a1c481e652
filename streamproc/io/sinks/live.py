"""Output files for a live input, which cannot be read again: they hold its rows as they come.

Each starts under a hidden name, and takes its own with the first rows. So a run that fails to
start leaves an earlier output as it was.
"""

import io
import os
import time
from contextlib import suppress

import pyarrow as pa

from streamproc import files
from streamproc.io.sinks.binary import ParquetWriter, Writer
from streamproc.io.sinks.sink import FileSink, Sink
from streamproc.notice import tell

_PART_SECONDS = 0.5  # the longest that a row waits before it is in a closed Parquet part
_SMALL_PART, _LARGE_PART = 2**20, 2**24  # bytes


def for_live_input(sink: Sink) -> Sink:
    """The sink, or one for the same file that lets it grow."""
    if not isinstance(sink, FileSink) or sink.path is None:
        return sink
    return PartsSink(sink.path) if sink.format == "parquet" else GrowingSink(sink)


class _LiveSink(Sink):
    path: str
    _closed = True  # as it is before it has been opened

    def open(self, schema: pa.Schema) -> None:
        self.schema, self._target = schema, files.check_target(self.path)
        self._place, self._published = files.scratch_beside(self._target), False
        self._closed = False

    def _publish(self) -> None:
        try:
            files.put_in_place(self._place, self._target)
        except files.InUse as error:
            self._target = files.put_beside(self._place, self._target)
            tell(
                "output-trouble", f"{self.path}: {error.strerror}, so the rows go to {self._target}"
            )
        self._place, self._published = self._target, True

    def _leave(self, has_rows: bool) -> None:
        """After a failure: keep the output if it has rows, and else leave no trace."""
        self._closed = True
        if has_rows and not self._published:
            with suppress(OSError):
                self._publish()
        if has_rows:
            tell("output-trouble", f"{self._place} holds the rows so far")
        else:
            files.remove(self._place)


class _Spool(io.RawIOBase):
    """Holds what a writer gives until it is taken."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._parts.append(bytes(data))
        return len(self._parts[-1])

    def take(self) -> bytes:
        data, self._parts = b"".join(self._parts), []
        return data


class GrowingSink(_LiveSink):
    """Text or Arrow. Each table goes in with one write, and a failed write leaves whole rows."""

    def __init__(self, plain: FileSink) -> None:
        assert plain.path is not None
        self.path, self._writer_type = plain.path, plain.writer_type
        self._file: io.FileIO | None = None

    def open(self, schema: pa.Schema) -> None:
        super().open(schema)
        self._spool, self._size, self._rows = _Spool(), 0, 0
        self._writer: Writer = self._writer_type(self._spool, schema)
        self._file = io.FileIO(self._place, "x")

    def write(self, table: pa.Table) -> None:
        for batch in table.to_batches(1 + 2**16 // table.num_columns):
            self._writer.write(pa.Table.from_batches([batch]))
            self._append(self._writer.ending)
            self._rows += batch.num_rows

    def _append(self, ending: bytes) -> None:
        """Add what the writer has given. `ending` makes the file valid, until more comes."""
        assert self._file is not None
        data, done = self._spool.take(), 0
        self._file.seek(self._size)
        try:
            whole = memoryview(data + ending)
            while done < len(whole):
                done += self._file.write(whole[done:])
        except OSError as error:
            kept = data.rfind(b"\n", 0, done) + 1 if self._writer.has_lines else 0
            self._size, self._rows = self._size + kept, self._rows + bool(kept)
            self._file.seek(self._file.truncate(self._size))
            self._file.write(ending)
            error.filename = self.path
            raise
        self._size += len(data)

    def flush(self) -> None:
        if self._file and self._rows and not self._published:
            self._file.close()  # Windows renames no open file
            self._publish()
            self._file = io.FileIO(self._place, "r+")

    def close(self) -> None:
        self._writer.close()
        self._append(b"")
        assert self._file is not None
        self._file.close()
        if not self._published:
            self._publish()
        self._closed = True

    def abandon(self) -> None:
        if self._closed:
            return
        if self._file is not None:
            self._file.close()
        self._leave(self._rows > 0)


class PartsSink(_LiveSink):
    """Parquet is readable only once it is closed, so the output is a folder of closed parts.

    The newest part is written again while it is small. At the end they become one file.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self._held: list[pa.Table] = []
        self._parts = 0  # those that are complete
        self._unsaved = 0  # the last so many of the held rows

    def open(self, schema: pa.Schema) -> None:
        super().open(schema)
        self._bytes, self._due = 0, time.monotonic() + _PART_SECONDS

    def write(self, table: pa.Table) -> None:
        self._held.append(table)
        self._bytes, self._unsaved = self._bytes + table.nbytes, self._unsaved + len(table)
        if self._bytes >= _LARGE_PART:
            self._save()

    def _write_part(self, table: pa.Table) -> None:
        try:
            self._place.mkdir(exist_ok=True)
            part = self._place / files.part_name(self._parts)
            with files.replacing(part, durable=False, passing=True) as file:
                ParquetWriter.write_whole(file, table.cast(self.schema))
        except OSError as error:
            error.filename = self.path
            raise

    def _save(self) -> None:
        self._held = [pa.concat_tables(self._held).combine_chunks()]
        try:
            self._write_part(self._held[0])
        except files.InUse:
            return  # someone is reading that part; its rows are still held
        self._unsaved = 0
        if self._bytes >= _SMALL_PART:
            self._held, self._bytes, self._parts = [], 0, self._parts + 1

    def flush(self) -> None:
        if time.monotonic() < self._due:
            return
        if self._unsaved:
            self._save()
            self._due = time.monotonic() + _PART_SECONDS
        if self._has_parts() and not self._published:
            self._publish()

    def _has_parts(self) -> bool:
        return (self._place / files.part_name(0)).exists()

    def _save_what_fits(self) -> None:
        """Put the rows that are only in memory into new parts, as small as a full disk needs."""
        held = pa.concat_tables(self._held)
        self._parts += len(held) > self._unsaved
        rest, size = held[len(held) - self._unsaved :], self._unsaved
        while size and len(rest):
            try:
                self._write_part(rest[:size])
            except OSError:
                size //= 2
            else:
                rest, self._parts = rest[size:], self._parts + 1
        self._held, self._unsaved = [], 0

    def close(self) -> None:
        import pyarrow.parquet as pq

        whole = FileSink(self._target, "parquet")
        try:
            whole.open(self.schema)
            for number in range(self._parts):
                with pq.ParquetFile(os.fspath(self._place / files.part_name(number))) as part:
                    whole.write(part.read().cast(self.schema))
            for table in self._held:
                whole.write(table)
            whole.close()
        except BaseException:
            whole.abandon()
            raise
        self._held, self._unsaved, self._closed = [], 0, True
        if not self._published:
            files.remove(self._place)

    def abandon(self) -> None:
        if self._closed:
            return
        if self._unsaved:
            self._save_what_fits()
        self._leave(self._has_parts())
