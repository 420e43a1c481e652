"""GPX 1.0 and 1.1: the points of its tracks. Routes and waypoints are passed over."""

import math
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from streamproc.arrays import text_to_arrow, to_arrow
from streamproc.errors import BadRow, InputError
from streamproc.io.formats.fixes.base import NUMBERS, FixReader
from streamproc.io.formats.marks import Within
from streamproc.io.formats.reader import Piece
from streamproc.io.ledger import Reason
from streamproc.io.sources.streams import ByteStream
from streamproc.options.reading import FileOptions

_CHUNK, _LONGEST_POINT, _LONGEST_TEXT, _DEEPEST = 2**20, 2**24, 256, 64  # bytes; and elements
_FIRST_POINTS = 256
_ELEMENTS = {"ele": 2, "hdop": 3, "sat": 4, "speed": 5, "course": 6}  # their places in `NUMBERS`
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_STAMP = pa.timestamp("us", "UTC")


class _Point(NamedTuple):
    time: int | None
    numbers: list[float]
    track: str
    segment: int
    line: int
    repeats_time: bool  # as the first point of a new segment often does


class _Parser:
    """It collects `points`. A document type may declare nothing, so no entity is ever expanded."""

    def __init__(self, name: str, options: FileOptions) -> None:
        self._name, self.is_lenient, self.points = name, options.bad_rows != "error", list[_Point]()
        self._path, self._text, self._cells = list[str](), "", dict[str, str]()
        self._track, self._names, self._segment, self._unparsed = "", set[str](), 0, 0
        self._tracks, self._is_named = 0, False
        self._last: tuple[int, int | None] = 0, None  # the track and time of the last point
        self._expat = parser = expat.ParserCreate(options.encoding)
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._add_text, self._refuse_entity

    def feed(self, data: bytes) -> None:
        """Empty data ends the document."""
        self._unparsed += len(data)
        if self._unparsed > _LONGEST_POINT:
            raise InputError(f"{self._name} has an element of over {_LONGEST_POINT >> 20} MiB")
        try:
            self._expat.Parse(data, not data)
        except (expat.ExpatError, ValueError, LookupError) as error:
            if isinstance(error, InputError):
                raise
            raise (InputError if data else EOFError)(f"{self._name} is damaged: {error}") from None

    def _refuse_entity(self, *_: Any) -> None:
        raise InputError(f"{self._name} declares XML entities, which are not expanded")

    def _add_text(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:_LONGEST_TEXT]

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        name, self._text, self._unparsed = name.rpartition(":")[2], "", 0
        self._path.append(name)
        if len(self._path) > _DEEPEST:
            raise InputError(f"{self._name} nests over {_DEEPEST} elements")
        if name == "trkpt":
            self._cells = attributes
        elif name == "trk":
            self._tracks += 1
            self._track, self._is_named = str(self._tracks), False
        elif name == "trkseg":
            self._segment += 1

    def _close(self, _: str) -> None:
        name, text = self._path.pop(), self._text.strip()
        if name == "trkpt":
            self._add_point()
        elif "trkpt" in self._path:
            self._cells.setdefault(name, text)
        elif name == "name" and self._path[-1:] == ["trk"] and text and not self._is_named:
            self._track = f"{text} ({self._tracks})" if text in self._names else text
            self._names.add(text)

    def _add_point(self) -> None:
        cells, line, self._is_named = self._cells, self._expat.CurrentLineNumber, True
        numbers, time = [math.nan] * len(NUMBERS), None
        try:
            if text := cells.get("time"):
                moment = datetime.fromisoformat(text)
                time = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MICROSECOND
            if cells.get("fix") != "none":
                numbers[:2] = float(cells.get("lat", "")), float(cells.get("lon", ""))
                for name, place in _ELEMENTS.items():
                    numbers[place] = float(cells.get(name) or "nan")
        except ValueError as error:
            if not self.is_lenient:
                advice = "--bad-rows skip goes on without such points"
                raise BadRow(f"{self._name}, line {line:,}: {error!s:.100}; {advice}") from None
            numbers = [math.nan] * len(NUMBERS)
        repeats = time is not None and (self._tracks, time) == self._last
        self._last = self._tracks, time
        self.points.append(_Point(time, numbers, self._track, self._segment, line, repeats))


class GpxReader(FixReader):
    """Each track is a label. A place in the file is a count of points."""

    format, options_used = "GPX", frozenset({"bad_rows", "encoding"})

    def __init__(self, path: str, stream: ByteStream, options: FileOptions) -> None:
        super().__init__(stream.name)
        self._stream, self._parser, self._has_ended = stream, _Parser(self.name, options), False
        self._fault: InputError | None = None
        while len(self._parser.points) < _FIRST_POINTS and not self._has_ended:
            self._read_on()
        first = self._parser.points
        if not first:
            raise self._fault or InputError(
                f"{self.name} has no track with points; routes and waypoints are not recordings"
            )
        if all(point.time is None for point in first):
            raise InputError(f"{self.name} has no times at its points, and so no speeds")
        more = pa.field("track", pa.string()), pa.field("segment", pa.int64())
        self._describe(_STAMP, [point.numbers for point in first], *more)
        self.hints.label, self.opening_size = "track", stream.offset

    def _read_on(self) -> None:
        data = self._stream.read_some(_CHUNK, None) or b""
        self._has_ended = not data
        try:
            self._parser.feed(data)
        except EOFError:
            if not self._parser.is_lenient:
                advice = "--bad-rows skip takes it as far as it goes"
                self._fault = InputError(f"{self.name} is cut short; {advice}")

    def pieces(self, columns: list[str], within: Within | None) -> Iterator[Piece]:
        passed, count = within[0] if within else 0, 0
        while True:
            points, self._parser.points = self._parser.points, []
            count += len(points)
            if wanted := points[max(0, passed - count + len(points)) :]:
                yield self._piece(wanted, columns, count)
            if self._has_ended:
                break
            self._read_on()
        if self._fault:
            raise self._fault

    def _piece(self, points: list[_Point], columns: list[str], count: int) -> Piece:
        kept = [point for point in points if not point.repeats_time]
        absent = np.array([point.time is None for point in kept], bool)
        batch = self._batch(
            columns,
            [point.numbers for point in kept],
            time=to_arrow(np.array([point.time or 0 for point in kept], np.int64), _STAMP, absent),
            track=text_to_arrow([point.track for point in kept]),
            segment=to_arrow(np.array([point.segment for point in kept], np.int64)),
        )
        left_out = +Counter({Reason.UNORDERED: len(points) - len(kept)})
        return Piece(batch, (count,), lambda row: f"{self.name}, line {kept[row].line:,}", left_out)
