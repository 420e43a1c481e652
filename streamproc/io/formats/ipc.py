"""Arrow IPC, as a file (Feather) or a stream."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from streamproc.io.reader import Mark, Piece, Reader, batch_rows, sliced


class IpcReader(Reader):
    def __init__(self, name: str, file: Any, is_stream: bool) -> None:
        super().__init__(name)
        self.format = "Arrow stream" if is_stream else "Arrow file"
        options = pa.ipc.IpcReadOptions(use_threads=False)
        with self._decoding():
            if is_stream:
                self._batches = opened = pa.ipc.open_stream(file, options=options)
            else:
                opened = pa.ipc.open_file(file, options=options)
                self._batches = map(opened.get_batch, range(opened.num_record_batches))
            self._adopt(opened.schema)
        self.grows = is_stream

    def pieces(self, columns: list[str], mark: Mark | None) -> Iterator[Piece]:
        start = mark[0] if mark else 0
        return self._counted(sliced(self._chosen(columns), batch_rows(len(columns)), start), start)

    def _chosen(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        places = [self.schema.get_field_index(name) for name in columns]
        with self._decoding():
            for batch in self._batches:
                chosen = batch.select(places).rename_columns(columns)
                chosen.validate(full=True)
                yield chosen
