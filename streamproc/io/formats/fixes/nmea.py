"""NMEA 0183: the sentences of one time make one row. A time with no fix has none, and is a gap."""

import copy
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from streamproc.arrays import to_arrow
from streamproc.io.formats.fixes.base import FixReader
from streamproc.io.formats.fixes.sentences import DAY, SENTENCE, Sentence, parse
from streamproc.io.formats.marks import Within
from streamproc.io.formats.reader import NoRows, Piece, Reader
from streamproc.io.formats.text.lines import Lines, decode
from streamproc.io.ledger import Reason
from streamproc.io.sources.streams import ByteStream
from streamproc.options.reading import FileOptions

_FIRST_FIXES = 4  # which say what the log holds
_LONGEST_WAIT = 2**26  # bytes, for those


@dataclass
class _Fix:
    """`before` is the place in the file from which it would be read again."""

    time: int
    day: int | None
    numbers: list[float] | None
    kinds: int
    line: int
    before: Within

    def add(self, sentence: Sentence) -> None:
        self.kinds, self.day = self.kinds | sentence.kind, self.day or sentence.day
        if self.numbers is None or sentence.numbers is None:
            self.numbers = None
        else:
            pairs = zip(self.numbers, sentence.numbers, strict=True)
            self.numbers = [new if math.isnan(old) else old for old, new in pairs]


class NmeaReader(FixReader):
    """Without RMC there is no date, and the time is the duration since the first midnight."""

    format, grows = "NMEA 0183", True
    opening_rows = _FIRST_FIXES - 1

    def __init__(self, lines: Lines, options: FileOptions) -> None:
        super().__init__(lines.name)
        self._lines, self._options = lines, options
        self._open: _Fix | None = None
        self._number = 0  # of the last whole line
        first = self._first_sentences()
        dated = next((each for each in first if each.day is not None), None)
        self._kinds = sum({each.kind for each in first})
        # The stamp of the last row, or one just before the first.
        self._last = first[0].time - 1
        if dated:
            self._last += ((dated.day or 0) - (dated.time < first[0].time)) * DAY
        time = pa.timestamp("us", "UTC") if dated else pa.duration("us")
        self._describe(time, [each.numbers for each in first if each.numbers])
        self._is_dated = bool(dated)

    def _first_sentences(self) -> list[Sentence]:
        """Those of the first times that have a fix. A receiver may take minutes to find one."""
        lines, more = self._lines, False
        while True:
            head = lines.head(more)
            texts = list(map(decode, head))
            self._needs_checksum = any(m and m[3] for m in map(SENTENCE.search, texts))
            found, times, size = list[Sentence](), set[int](), lines.offset
            for raw, text in zip(head, texts, strict=True):
                with suppress(ValueError):
                    if (sentence := parse(text, self._needs_checksum)) and sentence.numbers:
                        found.append(sentence)
                        times.add(sentence.time)
                size += len(raw)
                self.opening_size = lines.raw_size(size)
                if len(times) == _FIRST_FIXES:
                    return found
            if (lines.ended and more) or lines.held > _LONGEST_WAIT:
                if found:
                    return found
                lines.raise_if_interrupted()
                raise NoRows(f"{self.name} is NMEA, but no sound RMC or GGA sentence has a fix")
            more = True

    def pieces(self, columns: list[str], within: Within | None) -> Iterator[Piece]:
        offset, number, self._last = within or (self._lines.offset, 0, self._last)
        self._lines.skip_to(offset)
        for block in self._lines.blocks():
            done, left_out = list[_Fix](), Counter[Reason]()
            start = self._lines.offset - (block.stop - block.start)
            for place, line in block.lines():
                number += 1
                try:
                    sentence = parse(line, self._needs_checksum)
                except ValueError:
                    left_out[Reason.BAD] += 1
                    continue
                if sentence:
                    self._take(sentence, done, number, start + place - block.start)
            if done or left_out:
                piece = self._piece(done, columns, left_out)
                piece.within = (
                    self._open.before if self._open else (self._lines.offset, number, self._last)
                )
                piece.provisional = self._lines.may_change(self._lines.offset)
                yield piece
        self.unfinished = self._lines.take_rest()
        self._number = number
        self._lines.raise_if_interrupted()

    def _take(self, sentence: Sentence, done: list[_Fix], number: int, offset: int) -> None:
        if self._open and self._open.time != sentence.time:
            self._close(done)
        if self._open:
            self._open.add(sentence)
        elif sentence.time != self._last % DAY:  # else another talker repeats the last fix
            before = offset, number - 1, self._last
            self._open = _Fix(*sentence[1:], sentence.kind, number, before)
        if self._open and self._open.kinds & self._kinds == self._kinds:
            self._close(done)

    def _close(self, done: list[_Fix]) -> None:
        fix, self._open = self._open, None
        if fix and fix.numbers:
            if fix.day is not None and self._is_dated:
                fix.time += fix.day * DAY
            else:  # the next such time of day, unless it is only just before the last
                fix.time += (self._last - fix.time + DAY - DAY // 24) // DAY * DAY
            self._last = fix.time
            done.append(fix)

    def _piece(self, fixes: list[_Fix], columns: list[str], left_out: Counter[Reason]) -> Piece:
        time = to_arrow(np.array([fix.time for fix in fixes], np.int64), self.schema[0].type)
        batch = self._batch(columns, [fix.numbers for fix in fixes if fix.numbers], time=time)
        return Piece(batch, None, lambda row: f"{self.name}, line {fixes[row].line:,}", left_out)

    def last_piece(self, columns: list[str], ended: bool) -> Piece | None:
        done, left_out, rest, self.unfinished = (
            list[_Fix](),
            Counter[Reason](),
            self.unfinished,
            b"",
        )
        try:
            if sentence := parse(decode(rest), needs_checksum=True):
                self._take(sentence, done, self._number + 1, 0)
        except ValueError:
            left_out[Reason.CUT] += 1
        self._close(done)
        return self._piece(done, columns, left_out) if done or left_out else None

    def continued(self, stream: ByteStream, previous: Reader | None) -> Reader:
        reader = copy.copy(self)
        reader._lines, reader.opening_size = Lines(stream, self._options), 0
        reader.name, reader._open, reader.unfinished = stream.name, None, b""
        if isinstance(previous, NmeaReader):
            reader._last = previous._last
            reader._lines.put_back(previous.unfinished)  # the rotation fell within a line
            previous.unfinished = b""
        return reader
