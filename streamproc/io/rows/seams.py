"""Where one file of a stream ends and the next begins."""

from fractions import Fraction

import pyarrow as pa

from streamproc.io.formats.reader import Reader
from streamproc.notice import Notice

_CLOCK_ERROR = 0.02  # seconds by which a computer's start time may be off


def pause_between(earlier: Reader, later: Reader) -> list[Notice]:
    """A warning if files without stamps state start times that do not follow on."""
    before, after, dt = earlier.hints.start, later.hints.start, earlier.hints.dt
    if before is None or after is None or before == after or not (dt and earlier.rows):
        return []
    pause = float(after - before - earlier.rows * Fraction(dt))
    if abs(pause) <= max(1.5 * dt, _CLOCK_ERROR):
        return []
    text = (
        f"{later.name} starts {abs(pause):.6g} s {'after' if pause > 0 else 'before'} the end of "
        f"{earlier.name}, but their rows are joined with no gap"
    )
    return [Notice("start-times", text)]


def in_first_units(batch: pa.RecordBatch, first: pa.Schema) -> tuple[pa.RecordBatch, list[Notice]]:
    """A batch whose times have the resolution of the first file's, and a warning if that rounds."""
    notices = []
    for place, field in enumerate(batch.schema):
        kind = first.field(field.name).type
        is_time = pa.types.is_temporal(kind) and field.type.id == kind.id
        if not is_time or field.type == kind:
            continue
        column = batch.column(place).cast(kind, safe=False)
        if not column.cast(field.type, safe=False).equals(batch.column(place)):
            text = f"later times in {field.name!r} are rounded to {kind.unit}, as in the first file"
            notices.append(Notice("stamps-rounded", text))
        batch = batch.set_column(place, field.name, column)
    return batch, notices
