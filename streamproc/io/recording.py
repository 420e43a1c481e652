"""A recording: a source whose channels, time column and sample period have been understood."""

import math
import threading
import time
from collections.abc import Generator, Iterator
from dataclasses import asdict, replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc import checks
from streamproc.arrays import as_samples, is_numeric
from streamproc.errors import InputError
from streamproc.io import stamps
from streamproc.io.background import prefetched
from streamproc.io.blocks import Block, Signal
from streamproc.io.clock import Clock, Tally, estimate_period
from streamproc.io.columns import find_column, find_columns
from streamproc.io.options import TIME_UNITS, ReadOptions
from streamproc.io.reader import Piece
from streamproc.io.source import Source
from streamproc.messages import listing, log, plural

PREVIEW_ROWS = 4096  # the stamps that the period is taken from
_PAUSE = 0.05  # how often a waiting reader gives its consumer a turn
_LIVE_PREVIEW = 0.25  # seconds that a live stream is given to fill the preview


class Recording:
    """`position`, from a block of an earlier reading, resumes there with the same period."""

    def __init__(
        self,
        inputs: Any,
        options: ReadOptions,
        stop: threading.Event | None = None,
        position: dict[str, Any] | None = None,
    ) -> None:
        self.options, self.source = options, Source(inputs, options, stop)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._feed: Generator[Piece | None, None, None] | None = None
        try:
            self._choose_columns()
            self._understand(position)
        except BaseException:
            self.close()
            raise

    def _choose_columns(self) -> None:
        reader, options = self.source.first, self.options
        names, found = reader.schema.names, stamps.find_time_column(reader)
        chosen = (
            None if options.columns is None else find_columns(reader.name, names, options.columns)
        )
        ignored = options.time == "none" and "none" not in names
        if options.time is not None and not ignored:
            found = find_column(reader.name, names, options.time)
        elif chosen and found in chosen:
            found = None
        self.time = None if ignored else found
        numeric = [field.name for field in reader.schema if is_numeric(field.type)]
        self.channels = chosen or [n for n in numeric if n != found and n != "__index_level_0__"]
        for name in self.channels:
            if name not in numeric or name == self.time:
                held = (
                    "the time" if name == self.time else f"{reader.schema.field(name).type} values"
                )
                raise InputError(
                    f"{reader.name}: column {name!r} holds {held}, and cannot be a channel; "
                    f"the numeric columns are {listing(numeric) or 'none'}"
                )
        if not self.channels:
            raise InputError(f"{reader.name} has no column of numbers among {listing(names)}")
        used = {*numeric, found}
        texts = [] if chosen else [name for name in names if name not in used]
        if texts:
            self.notes.append(f"left out, as they hold no numbers: {listing(texts)}")
        for name in filter(reader.doubtful.__contains__, texts):
            cell = reader.doubtful[name]
            self.warnings.append(f"column {name!r} is left out, as {cell!r} is no plain number")
        if self.time:
            self.source.use_as_time(self.time)

    def _understand(self, position: dict[str, Any] | None) -> None:
        """Find the period from the first rows, which are kept for `blocks`."""
        reader, options = self.source.first, self.options
        columns = self.channels + ([self.time] if self.time else [])
        pieces = self.source.pieces(columns, position["mark"] if position else None)
        if self.source.paths:
            self._feed = prefetched(pieces, self._interrupt, _PAUSE)
        self._pieces: Iterator[Piece | None] = self._feed or pieces
        stated = options.dt or reader.hints.get("dt")
        self._decided = position["decided"] if position else self._decide(stated)
        decided = self._decided
        units = {name: reader.units.get(name, "") for name in self.channels}
        self.signal = Signal(
            self.channels, checks.period(decided["dt"]), units, live=self.source.live
        )
        self.signal.kind, self.signal.slack = reader.hints.get("kind"), decided["slack"]
        self.time = decided["time"]
        if self.time:
            kind = pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(decided["type"]))).types[0]
            self.signal.timebase = stamps.Timebase(kind, decided["tick"], decided["unit"])
            self.signal.first_stamp = decided["first"]
        period = checks.positive("period", decided["period"]) / self.signal.timebase.tick
        self.clock = Clock(period, decided["slack"], options.drop_unordered)
        self.clock.tally = Tally(**position["tally"]) if position else Tally()
        self.origin = decided["origin"]

    def _decide(self, stated: float | None) -> dict[str, Any]:
        """The period, where it came from, and how to read the stamps, as plain data."""
        origin = "as given" if self.options.dt else "from the header" if stated else "assumed"
        decided = {"time": None, "dt": stated or 1.0, "period": 1.0, "slack": 0.5, "origin": origin}
        preview = self._preview(1 if not self.time else 2 if stated else 3)
        if not self.time:
            self._check_for_unnamed_clock(preview[0])
            return decided
        timebase, ticks = self._read_stamps(preview)
        if timebase is None:
            return decided
        period, slack = estimate_period(ticks, timebase.tick)
        if math.isnan(period) and len(ticks) > 2:
            raise InputError(
                f"{self.source.name}: most stamps in {self.time!r} repeat or go backward; "
                "name another --time column, or give --time none and --dt"
            )
        slack = checks.number("slack", self.source.first.hints.get("slack", slack), 0.5, 0.9)
        if stated and not abs(period / stated - 1) > (0.01 if len(ticks) > 100 else 0.25):
            period = stated
        elif stated and abs(np.ptp(ticks) * timebase.tick / (len(ticks) - 1) / stated - 1) < 0.01:
            period, slack = stated, 0.9  # stamps too coarse for their period: only their mean fits
        elif stated:
            self.warnings.append(
                f"the period of {stated:.10g} s ({origin}) contradicts the stamps in "
                f"{self.time!r}, which step by {period:.10g} s; they serve only to find gaps"
            )
        elif math.isnan(period):
            period = 1.0
        else:
            decided |= {"dt": period, "origin": f"from the stamps in {self.time!r}"}
        schema = pa.schema([("", timebase.kind)]).serialize().to_pybytes().hex()
        decided |= {"time": self.time, "period": period, "slack": slack, "first": ticks[0].item()}
        return decided | {"type": schema, "tick": timebase.tick, "unit": timebase.unit}

    def _preview(self, least: int) -> list[Piece]:
        pieces, rows, deadline = [], 0, time.monotonic() + _LIVE_PREVIEW
        for piece in self._pieces:
            if piece is not None:
                pieces.append(piece)
                rows += piece.batch.num_rows
            hurried = not self.time or (self.source.live and time.monotonic() > deadline)
            if rows >= (least if hurried else PREVIEW_ROWS):
                break
        if not pieces:
            raise InputError(f"{self.source.name} holds no rows")
        self._pieces = chain(pieces, self._pieces)
        return pieces

    def _check_for_unnamed_clock(self, piece: Piece) -> None:
        name = self.channels[0]
        unasked = self.options.time is None and self.options.columns is None
        first = as_samples(piece.batch[name][:256])
        if unasked and len(self.channels) > 1 and stamps.rises_evenly(first):
            self.warnings.append(f"column {name!r} rises evenly; if it is the time, give --time")

    def _read_stamps(self, preview: list[Piece]) -> tuple[stamps.Timebase | None, Any]:
        """The timebase with its unit, and the first ticks; None if the stamps are of no use."""
        reader, options, name = self.source.first, self.options, str(self.time)
        column = preview[0].batch[name]
        timebase = stamps.storage(column)
        if timebase is None:
            problem = (
                f"{reader.name}: the stamps in {name!r}, such as {column[0].as_py()!r:.60}, are "
                "neither numbers nor ISO dates (2024-01-31T12:00:00)"
            )
            if options.dt is None or options.time is not None:
                raise InputError(f"{problem}; give --time none and --dt to do without them")
            self.warnings.append(f"{problem}, so gaps cannot be seen")
            return None, None
        parts = [self._ticks(timebase, piece) for piece in preview]
        ticks = np.concatenate(
            [part if absent is None else part[~absent] for part, absent in parts]
        )
        ticks = ticks[:PREVIEW_ROWS]
        if not len(ticks):
            raise InputError(f"{reader.name}: column {name!r} holds no stamps; give --time none")
        if is_numeric(timebase.kind):
            unit, reason = options.time_unit, ""
            if unit is None:
                step = estimate_period(ticks, 1 / timebase.scale)[0]
                first, dt = ticks[0] / timebase.scale, options.dt or reader.hints.get("dt")
                unit, reason = stamps.choose_unit(reader, name, first, step, dt)
            if reason:
                self.notes.append(f"stamps in {name!r} taken as {unit} ({reason}; see --time-unit)")
            timebase = replace(timebase, tick=TIME_UNITS[unit] / timebase.scale, unit=unit)
        return timebase, ticks

    def _ticks(self, timebase: stamps.Timebase, piece: Piece) -> tuple[Any, Any]:
        column = piece.batch[self.time]
        try:
            return timebase.ticks(column)
        except (pa.ArrowException, InputError):
            good, bad = 0, len(column)
        while bad - good > 1:
            try:
                timebase.ticks(column[good : (good + bad) // 2])
                good = (good + bad) // 2
            except (pa.ArrowException, InputError):
                bad = (good + bad) // 2
        raise InputError(
            f"{piece.where(good)}, column {self.time!r}: the stamp {column[good].as_py()!r:.60} "
            "cannot be read like those before it"
        )

    def blocks(self) -> Iterator[Block | None]:
        """The rows on their grid; None now and then while none are ready."""
        for piece in self._pieces:
            if piece is None:
                yield None
                continue
            values = [self._channel(piece, place) for place in range(len(self.channels))]
            if self.time:
                ticks, absent = self._ticks(self.signal.timebase, piece)
                blocks = self.clock.place(ticks, absent, values, piece.where)
            else:
                blocks = iter([self.clock.count(values)])
            block = next(blocks, None)
            while block is not None:
                following = next(blocks, None)
                if following is None and piece.mark is not None:
                    block.position = self.position(piece.mark)
                block.provisional = piece.mark is None
                yield block
                block = following

    def position(self, mark: list[int]) -> dict[str, Any]:
        return {"mark": mark, "decided": self._decided, "tally": asdict(self.clock.tally)}

    def _channel(self, piece: Piece, place: int) -> Any:
        try:
            return as_samples(piece.batch.column(place))
        except InputError as error:
            raise InputError(
                f"{piece.where(0)}, column {self.channels[place]!r}: {error}"
            ) from None

    def announce(self) -> None:
        """Say what was understood."""
        reader, dt = self.source.first, self.signal.dt
        if self.source.paths:
            log.info(f"{self.source.name} ({reader.format}): {listing(self.channels)}")
        for note in reader.notes + self.notes:
            log.info(note)
        if self.origin == "assumed":
            log.warning("sample period 1 s is assumed, as no time stamps give one; see --dt")
        elif self.source.paths:
            log.info(f"sample period {dt:.10g} s, {self.origin}")
        if len(self.source.paths) > 1 and not self.time:
            log.info("files are joined end to end: without stamps, continuity cannot be checked")
        for warning in self.warnings:
            log.warning(warning)

    def findings(self) -> Iterator[tuple[bool, str]]:
        """What the clock has met so far, each with whether it deserves a warning."""
        tally, period = self.clock.tally, self._decided["period"]
        if tally.gaps:
            yield (
                False,
                (
                    f"{plural(tally.index - tally.rows, 'sample')} missing in "
                    f"{plural(tally.gaps, 'gap')} between stamps; "
                    f"the longest lasts {tally.longest_gap * period:.6g} s"
                ),
            )
        if tally.dropped:
            yield True, f"left out {plural(tally.dropped, 'row')} with unordered or missing stamps"
        if tally.steps and tally.longest_step - tally.shortest_step > 1e-3:
            shortest, longest = tally.shortest_step * period, tally.longest_step * period
            yield (
                tally.shortest_step < 0.5,
                (f"the stamps jitter, with steps from {shortest:.4g} to {longest:.4g} s"),
            )
        if tally.steps > 10 and abs(tally.step_total / tally.steps - 1) > 5e-3:
            mean = period * tally.step_total / tally.steps
            yield True, f"the mean step is {mean:.6g} s, not {period:.6g} s; see --dt"

    def describe(self) -> dict[str, str]:
        """The facts of what has been read, by label."""
        reader, tally, timebase = self.source.first, self.clock.tally, self.signal.timebase
        stamped = f"{self.time} ({timebase.kind}" + f", in {timebase.unit}" * is_numeric(
            timebase.kind
        )
        return {
            "input": self.source.name,
            "format": reader.format,
            "columns": listing(reader.schema.names, 50),
            "rows": f"{tally.rows:,}",
            "time column": f"{stamped})" if self.time else "none",
            "sample period": f"{self.signal.dt:.10g} s, {self.origin}",
            "duration": f"{tally.index * self.signal.dt:.10g} s",
            "kind": self.signal.kind or "not stated",
            "gaps": "; ".join(text for _, text in self.findings())
            or "none" + " seen, without stamps" * (not self.time),
        }

    def report(self) -> None:
        for serious, finding in self.findings():
            (log.warning if serious else log.info)(finding)

    def _interrupt(self) -> None:
        if self.source.live:
            self.source.stop.set()

    def close(self) -> None:
        if self._feed is not None:
            self._feed.close()
        self.source.close()
