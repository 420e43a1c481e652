"""The order of several files whose names say nothing, from their first stamps."""

import re
from contextlib import closing
from fractions import Fraction
from typing import Any

from streamproc.errors import InputError
from streamproc.io.formats.opening import open_reader
from streamproc.io.rows.partitions import label_keys, varying_keys
from streamproc.io.sources.origins import origin_of
from streamproc.io.sources.paths import display
from streamproc.io.timebase import storage
from streamproc.io.understanding.time_columns import find_time
from streamproc.notice import tell
from streamproc.options.reading import FileOptions

_RANDOM = re.compile(
    r"(?=[0-9a-f]*[a-f])(?=[0-9a-f]*\d)[0-9a-f]{8}|[0-9a-f]{8}-[0-9a-f]{4}-", re.IGNORECASE
)


def _first_stamp(path: str, options: FileOptions, time: str | int | None) -> Any:
    """That of a Parquet file, in seconds or in its own unit; None if it has none."""
    with closing(origin_of(path).open(lambda: False, options)) as stream:
        if time == "none" or stream.live or not stream.magic([b"PAR1"]):
            return None
        reader = open_reader(path, stream, options)
        found = find_time(reader, None if time is None else reader.names.find(time))
        if found is None or not reader.rows:
            return None
        batch = next(reader.pieces(list(found.columns), None)).batch[:1]
        timebases = [None if column.null_count else storage(column) for column in batch.columns]
        if None in timebases:
            return None
        pairs = zip(filter(None, timebases), batch.columns, strict=True)
        return [each.ticks(column)[0][0].item() * Fraction(each.tick) for each, column in pairs]


def arrange(paths: list[str], options: FileOptions, time: str | int | None = None) -> list[str]:
    """The paths in the order of their stamps, if their names say nothing."""
    keys = varying_keys(paths) if len(paths) > 1 else []
    names = [re.split(r"[/\\]", display(path))[-1] for path in paths]
    if len(paths) < 2 or options.keep_order or not (keys or any(map(_RANDOM.search, names))):
        return paths
    try:
        firsts = {path: first for path in paths if (first := _first_stamp(path, options, time))}
    except InputError:  # it is met again in its turn
        return paths
    if not firsts:
        return paths
    ordered = sorted(firsts, key=firsts.__getitem__)
    if ordered != [path for path in paths if path in firsts] and not label_keys(paths, keys):
        tell("file-order", "the files are read in the order of their stamps; see --keep-order")
    return ordered + [path for path in paths if path not in firsts]
