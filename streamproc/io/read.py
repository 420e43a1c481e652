"""The public `read`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import fields
from typing import Any

import pyarrow as pa

from streamproc import checks
from streamproc.errors import InputError
from streamproc.io.background import prefetched
from streamproc.io.ledger import Reason, describe_left_out
from streamproc.io.rows.inputs import expand, names_files
from streamproc.io.rows.stream import RowStream
from streamproc.io.understanding.file_order import arrange
from streamproc.io.understanding.time_columns import find_time
from streamproc.notice import tell_all
from streamproc.options.reading import FileOptions


def read(inputs: Any, columns: Any = None, **options: Any) -> Iterator[pa.RecordBatch]:
    """Stream a recording as Arrow record batches in bounded memory, decoding ahead on a thread.

    `inputs` is a path, glob, folder or URI, several of them, or "-". `columns` takes names, or
    numbers from 1. The options are `encoding`, `delimiter`, `decimal`, `skip_lines`, `names`,
    `blank_lines`, `bad_rows`, `dtype`, `topic`, `follow` and `keep_order`. Rows come as they are
    stored; `Pipeline` also turns skipped time stamps into missing samples.
    """
    checks.keys("read()", options, [field.name for field in fields(FileOptions)])
    given = FileOptions(**options)
    if names_files(inputs):
        inputs = arrange(expand(inputs, given.keep_order), given)
    source = RowStream(inputs, given)
    names = source.first.schema.names
    try:
        chosen = names if columns is None else source.first.names.find_all(columns)
    except InputError:
        source.close()
        raise
    time = find_time(source.first)
    for column in time.columns if time else ():
        source.use_as_time(column)
    source.warn_of_unused_options()
    tell_all(source.first.notices.warnings)

    def batches() -> Iterator[pa.RecordBatch]:
        left_out = Counter[Reason]()
        with closing(prefetched(source.pieces(chosen), source.abandon)) as pieces:
            for piece in filter(None, pieces):
                left_out += piece.left_out
                if piece.batch.num_rows:
                    yield piece.batch
        tell_all(describe_left_out(left_out))
        if source.first.failure:
            raise source.first.failure

    return batches()
