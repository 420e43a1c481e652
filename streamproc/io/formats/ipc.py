"""Arrow IPC, as a file (Feather) or a stream."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from streamproc.errors import InputError
from streamproc.io.formats.reader import Piece, Reader, Within, batch_rows, sliced
from streamproc.io.sources.logs import LogFile
from streamproc.io.sources.streams import ByteStream
from streamproc.notice import tell

_OPTIONS = pa.ipc.IpcReadOptions(use_threads=False)
_AFTER_END = 2.0  # seconds in which a log that has ended its stream may yet be rotated


class _IpcReader(Reader):
    def _batches(self) -> Iterator[pa.RecordBatch]:
        raise NotImplementedError

    def pieces(self, columns: list[str], within: Within | None) -> Iterator[Piece]:
        start = within[0] if within else 0
        batches = sliced(self._chosen(self._stored(columns)), batch_rows(len(columns)), start)
        return self.counted(self._with_index(batches, columns, start), start)

    def _chosen(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        places = [self.schema.get_field_index(name) for name in columns]
        with self._decoding():
            for batch in self._batches():
                chosen = batch.select(places).rename_columns(columns)
                chosen.validate(full=True)
                yield chosen


class ArrowFileReader(_IpcReader):
    format = "Arrow file"

    def __init__(self, name: str, file: Any) -> None:
        super().__init__(name)
        with self._decoding():
            self._file = pa.ipc.open_file(file, options=_OPTIONS)
            self.adopt_schema(self._file.schema)

    def _batches(self) -> Iterator[pa.RecordBatch]:
        return map(self._file.get_batch, range(self._file.num_record_batches))


class ArrowStreamReader(_IpcReader):
    """One stream, several end to end, or the one inside an Arrow file."""

    format, grows = "Arrow stream", True

    def __init__(self, stream: ByteStream) -> None:
        super().__init__(stream.name)
        self._stream, self._in_file = stream, stream.magic([b"ARROW1"]) is not None
        stream.skip_to(8 if self._in_file else 0)
        with self._decoding():
            self._opened = pa.ipc.open_stream(stream, options=_OPTIONS)
            self.adopt_schema(self._opened.schema)
        self.opening_size = stream.offset

    def continued(self, stream: ByteStream, previous: Reader | None) -> Reader:
        return ArrowStreamReader(stream)

    def _batches(self) -> Iterator[pa.RecordBatch]:
        yield from self._opened
        if self._in_file and self._stream.live:
            self._stream.read()  # its footer, or the writer would find the pipe closed
        while self._has_more() and not self._in_file:
            following = pa.ipc.open_stream(self._stream, options=_OPTIONS)
            if following.schema != self._opened.schema:
                raise InputError(f"{self.name} goes on with a stream of other columns")
            yield from following

    def _has_more(self) -> bool:
        stream = self._stream
        if not isinstance(stream, LogFile):
            return bool(stream.peek(1))
        if not stream.peek(1, _AFTER_END) and not stream.finished:
            tell("progress", f"{self.name} has ended its stream, so it is followed no further")
            return False
        return bool(stream.peek(1))
