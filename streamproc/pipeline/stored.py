"""A position as a checkpoint holds it, and the migration of older checkpoints."""

from collections import Counter
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from streamproc import archive, checks
from streamproc.io.blocks import Place
from streamproc.io.checks.inspection import Alarm, Inspected
from streamproc.io.formats.marks import LogPlace, Mark
from streamproc.io.grid.clock import Stamped, Tally
from streamproc.io.grid.convert import Carried
from streamproc.io.grid.interpretation import Interpretation, LaneSpec, Period
from streamproc.io.grid.lane import LaneState
from streamproc.io.grid.lanes import Counts
from streamproc.io.grid.stamps import Stamps
from streamproc.io.ledger import Reason
from streamproc.io.recording import Position
from streamproc.io.sources.rotation import Trace
from streamproc.io.timebase import SECONDS, Timebase

T = TypeVar("T")
_NAMED = ("passed_labels", "watched", "precise")

# What a checkpoint holds of each class: a key, or key=attribute if the two differ. The keys are the
# format, and must stay. A test fails if a class has a field that is not listed here.
STORED: dict[type, str] = {
    Interpretation: """series=lanes stamps label passed_labels watched precise quaternions place
        companion is_mixed""",
    LaneSpec: "label columns names origins period takes_turns",
    Period: "dt origin stamped timebase first_stamp step slack repeats jitter is_uneven",
    Stamps: "columns timebase form order weights fraction frame_period",
    LaneState: "tally held before carried outside inspected",
    Tally: """index rows first first_values last last_read shift gaps longest_gap first_gap last_gap
        late rollovers restarts dropped duplicates wild empty steps step_total shortest_step
        longest_step""",
    Carried: "last turns flips",
    Inspected: "constants limits alarms",
    Trace: "size head tail inode modified",
}


def attributes_of(kind: type) -> dict[str, str]:
    """The attribute behind each stored key."""
    return {word.partition("=")[0]: word.rpartition("=")[2] for word in STORED[kind].split()}


def _to_data(thing: Any, **converted: Any) -> dict[str, Any]:
    return {
        key: getattr(thing, name) for key, name in attributes_of(type(thing)).items()
    } | converted


def _from_data(kind: type[T], data: dict[str, Any], **converted: Any) -> T:
    """A key that an earlier release did not write takes the field's default."""
    names = attributes_of(kind)
    return kind(**{names[key]: value for key, value in (data | converted).items()})


def migrated(content: dict[str, Any], version: int) -> dict[str, Any]:
    """A checkpoint's content in the present format."""
    if version < 2:
        content = content | {"log": None, "position": _from_version_1(content["position"])}
    if version < 3:
        content = content | {"notices": []}
    return content


def _from_version_1(data: dict[str, Any]) -> dict[str, Any]:
    """It had one series, did not name its columns, and knew nothing of a log's files."""
    decided, tally = data["decided"], _from_data(Tally, data["tally"])
    period, stamps = Period(decided["dt"], decided["origin"]), None
    if decided["time"]:
        timebase = _timebase(decided)
        stamped = timebase, decided["first"], decided["period"], decided["slack"]
        period = Period(period.dt, period.origin, True, *stamped)
        stamps, tally.last_read = Stamps((decided["time"],), timebase), tally.last
    interpretation = Interpretation((LaneSpec(None, (), (), (), period),), stamps)
    return position_to_data(Position(Mark(0), interpretation, Counts([LaneState(tally)]))) | {
        "mark": data["mark"]
    }


def position_to_data(position: Position) -> dict[str, Any]:
    mark, interpretation, log = position.mark, position.interpretation, None
    if mark.log:
        log = {"trace": _to_data(mark.log.trace), "opening": np.frombuffer(mark.log.opening, "u1")}
    return {
        "mark": [mark.file, *mark.within],
        "log": log,
        "understood": _to_data(interpretation)
        | {
            "series": list(map(_series_to_data, interpretation.lanes)),
            "stamps": interpretation.stamps and _with_timebase_as_data(interpretation.stamps),
        },
        "lanes": list(map(_lane_to_data, position.counts.lanes)),
        "left_out": {reason.name: count for reason, count in position.counts.left_out.items()},
    }


def position_from_data(data: dict[str, Any]) -> Position:
    file, *within = (checks.integer("a position", part, -(2**62), 2**62) for part in data["mark"])
    log = None
    if data["log"]:
        trace = {key: checks.integer(key, n, 0, 2**128) for key, n in data["log"]["trace"].items()}
        opening = archive.array(data["log"], "opening", np.uint8, 2**23)
        log = LogPlace(_from_data(Trace, trace), opening.tobytes())
    mark = Mark(checks.integer("a position", file, 0), tuple(within), log)
    left_out = {Reason[key]: checks.integer(key, n, 0) for key, n in data["left_out"].items()}
    counts = Counts(list(map(_lane, data["lanes"])), Counter(left_out))
    return Position(mark, _interpretation(data["understood"]), counts)


def _interpretation(data: dict[str, Any]) -> Interpretation:
    stamps = None
    if stored := data["stamps"]:
        parts = (
            _timebase(stored["timebase"]),
            stored["form"],
            stored["order"],
            tuple(stored["weights"]),
            stored.get("fraction", 0),
            stored.get("frame_period", 0.0),
        )
        stamps = Stamps(tuple(stored["columns"]), *parts)
    series, quaternions = (
        tuple(map(_series, data["series"])),
        tuple(map(tuple, data["quaternions"])),
    )
    named: dict[str, Any] = {key: tuple(data[key]) for key in _NAMED}
    named |= {key: data[key] for key in ("companion", "is_mixed") if key in data}
    named["place"] = data.get("place") and Place(*data["place"])
    return Interpretation(series, stamps, data["label"], quaternions=quaternions, **named)


def _series_to_data(series: LaneSpec) -> dict[str, Any]:
    origins = [None if origin is None else str(origin) for origin in series.origins]
    return _to_data(series) | {"origins": origins, "period": _with_timebase_as_data(series.period)}


def _series(data: dict[str, Any]) -> LaneSpec:
    timebase = _timebase(data["period"]["timebase"]) if data["period"]["stamped"] else SECONDS
    period = _from_data(
        Period, data["period"], dt=checks.period(data["period"]["dt"]), timebase=timebase
    )
    origins = tuple(None if text is None else Decimal(text) for text in data["origins"])
    columns, names = tuple(data["columns"]), tuple(data["names"])
    return _from_data(LaneSpec, data, columns=columns, names=names, origins=origins, period=period)


def _with_timebase_as_data(owner: Period | Stamps) -> dict[str, Any]:
    timebase = owner.timebase
    kind = pa.schema([("", timebase.kind)]).serialize().to_pybytes().hex()
    return _to_data(owner) | {
        "timebase": {"type": kind, "tick": timebase.tick, "unit": timebase.unit}
    }


def _timebase(data: dict[str, Any]) -> Timebase:
    kind = pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(data["type"]))).types[0]
    return Timebase(kind, data["tick"], data["unit"])


def _lane_to_data(state: LaneState) -> dict[str, Any]:
    held = None
    if rows := state.held:
        absent = np.zeros(len(rows), bool) if rows.absent is None else rows.absent
        held = {
            "ticks": rows.ticks,
            "absent": absent.view(np.uint8),
            "values": np.array(rows.values),
        }
    parts = {name: _to_data(getattr(state, name)) for name in ("tally", "carried", "inspected")}
    return _to_data(state) | parts | {"held": held}


def _lane(data: dict[str, Any]) -> LaneState:
    held, inspected = None, _from_data(Inspected, data["inspected"])
    if rows := data["held"]:
        count = len(rows["ticks"])
        values = rows["values"].reshape(-1, count).astype(np.float64)
        held = Stamped(rows["ticks"].copy(), rows["absent"].reshape(count) != 0, list(values))
    inspected.alarms = [Alarm(*alarm) for alarm in inspected.alarms]
    rest = data["before"], _from_data(Carried, data["carried"]), data["outside"], inspected
    return LaneState(_from_data(Tally, data["tally"]), held, *rest)
