"""Parquet files."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import pyarrow.parquet as pq

from streamproc.errors import InputError
from streamproc.io.formats.reader import Piece, Reader, Within, batch_rows, sliced


class ParquetReader(Reader):
    format = "Parquet"

    def __init__(self, name: str, file: Any) -> None:
        super().__init__(name)
        self._file = file
        with self._decoding():
            opened = pq.ParquetFile(file)
            self._metadata = opened.metadata
            self.adopt_schema(opened.schema_arrow)
        if self._stored(self.schema.names) != opened.schema_arrow.names:
            raise InputError(f"{name} has columns with no name or the same name; rename them")
        groups = (self._metadata.row_group(i).num_rows for i in range(opened.num_row_groups))
        self.group_starts = [0, *accumulate(groups)]
        self.rows = self.group_starts[-1]
        if self.rows:
            group = self._metadata.row_group(0)
            chunks = map(group.column, range(group.num_columns))
            self.empty_columns = {each.path_in_schema for each in chunks if _is_all_null(each)}

    def pieces(self, columns: list[str], within: Within | None) -> Iterator[Piece]:
        start = within[0] if within else 0
        batches = self._batches(self._stored(columns), start)
        return self.counted(self._with_index(batches, columns, start), start)

    def _batches(self, columns: list[str], start: int) -> Iterator[Any]:
        size = batch_rows(len(columns))
        with self._decoding():
            # Without a buffer size, or with pre-buffering, a whole column chunk is held.
            file = pq.ParquetFile(
                self._file,
                metadata=self._metadata,
                pre_buffer=False,
                buffer_size=max(2**14, 2**20 // len(columns)),
                page_checksum_verification=True,
            )
            for group, first in enumerate(self.group_starts[:-1]):
                if self.group_starts[group + 1] > start:
                    batches = file.iter_batches(size, [group], columns, use_threads=False)
                    for batch in sliced(batches, size, max(0, start - first)):
                        yield batch.select(columns)


def _is_all_null(chunk: Any) -> bool:
    return bool(chunk.is_stats_set and 0 < chunk.num_values == chunk.statistics.null_count)
