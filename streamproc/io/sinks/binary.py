"""The writers of Parquet and Arrow."""

import base64
from contextlib import closing
from typing import BinaryIO

import pyarrow as pa

from streamproc.io.background import FileBehind
from streamproc.notice import Listener, as_metadata

_GROUP_CELLS = 2**21


def with_notices(schema: pa.Schema, listener: Listener | None = None) -> pa.Schema:
    """With those of the run so far in its metadata."""
    return schema.with_metadata((schema.metadata or {}) | as_metadata(listener))


class Writer:
    has_lines = False  # whether each row is one line
    ending = b""  # what would make the bytes so far a valid file, where that is simple

    def __init__(self, file: BinaryIO, schema: pa.Schema) -> None:
        self._file, self._schema = file, schema

    def write(self, table: pa.Table) -> None:
        raise NotImplementedError

    @classmethod
    def write_whole(cls, file: BinaryIO, table: pa.Table) -> None:
        with closing(cls(file, table.schema)) as writer:
            writer.write(table)

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        """Complete the format; the file stays open."""


class ArrowStreamWriter(Writer):
    _open = staticmethod(pa.ipc.new_stream)

    def __init__(self, file: BinaryIO, schema: pa.Schema) -> None:
        super().__init__(file, schema)
        self._writer = self._open(file, with_notices(schema))

    def write(self, table: pa.Table) -> None:
        self._writer.write_table(table, max_chunksize=2**17)

    def close(self) -> None:
        self._writer.close()


class ArrowFileWriter(ArrowStreamWriter):
    _open = staticmethod(pa.ipc.new_file)


class ParquetWriter(Writer):
    """Row groups have a fixed size, whatever sizes the tables come in."""

    def __init__(self, file: BinaryIO, schema: pa.Schema) -> None:
        import pyarrow.parquet as pq

        super().__init__(file, schema)
        self._behind = FileBehind(file)  # so that one thread encodes while another writes
        # Noisy floats do not compress, and trying costs more than all the rest of a run.
        self._writer = pq.ParquetWriter(
            pa.PythonFile(self._behind, "w"),
            schema,
            use_dictionary=False,
            compression="none",
            write_statistics=schema.names[:1],
            write_page_checksum=True,
            write_batch_size=2**14,
        )
        self._group = max(2048, _GROUP_CELLS // len(schema))
        self._held: list[pa.Table] = []
        self._rows = 0

    def write(self, table: pa.Table) -> None:
        self._held.append(table)
        self._rows += table.num_rows
        if self._rows >= self._group or len(self._held) > 1024:
            self._flush(self._rows - self._rows % self._group)

    def _flush(self, rows: int) -> None:
        held = pa.concat_tables(self._held)
        if rows:
            self._writer.write_table(held[:rows], self._group)
        self._held, self._rows = [held[rows:].combine_chunks()], self._rows - rows

    def flush(self) -> None:
        self._behind.flush()
        super().flush()

    def close(self) -> None:
        try:
            self._end()
        finally:
            self._behind.release()

    def _end(self) -> None:
        if self._held:
            self._flush(self._rows)
        if self._writer.is_open:
            # Arrow's readers take the metadata from a copy of the schema, which is stored too.
            schema = base64.b64encode(with_notices(self._schema).serialize())
            self._writer.add_key_value_metadata(as_metadata() | {b"ARROW:schema": schema})
        self._writer.close()
