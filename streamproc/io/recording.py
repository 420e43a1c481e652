"""A recording: a source whose channels, time column and sample period have been understood."""

import threading
import time
from collections.abc import Generator, Iterator
from dataclasses import asdict
from itertools import chain
from typing import Any

from streamproc import checks
from streamproc.arrays import as_samples, is_numeric
from streamproc.errors import InputError
from streamproc.io.background import prefetched
from streamproc.io.blocks import Block, Signal
from streamproc.io.channels import choose_columns
from streamproc.io.clock import Clock, Tally
from streamproc.io.options import ReadOptions
from streamproc.io.period import PREVIEW_ROWS, decide, decided_timebase
from streamproc.io.reader import Piece
from streamproc.io.source import Source
from streamproc.messages import listing, log, plural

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
        self._feed: Generator[Piece | None, None, None] | None = None
        try:
            self._understand(position)
        except BaseException:
            self.close()
            raise

    def _understand(self, position: dict[str, Any] | None) -> None:
        """Find the period from the first rows, which are kept for `blocks`."""
        reader, options = self.source.first, self.options
        self.time, self.channels = choose_columns(reader, options)
        if self.time:
            self.source.use_as_time(self.time)
        columns = self.channels + ([self.time] if self.time else [])
        pieces = self.source.pieces(columns, position["mark"] if position else None)
        if self.source.paths:
            self._feed = prefetched(pieces, self._interrupt, _PAUSE)
        self._pieces: Iterator[Piece | None] = self._feed or pieces
        decided = (
            position["decided"] if position else decide(reader, options, self.time, self._preview())
        )
        self._decided, self.time, self.origin = decided, decided["time"], decided["origin"]
        units = {name: reader.units.get(name, "") for name in self.channels}
        self.signal = Signal(
            self.channels, checks.period(decided["dt"]), units, live=self.source.live
        )
        self.signal.kind, self.signal.slack = reader.hints.get("kind"), decided["slack"]
        if self.time:
            self.signal.timebase, self.signal.first_stamp = (
                decided_timebase(decided),
                decided["first"],
            )
        period = checks.positive("period", decided["period"]) / self.signal.timebase.tick
        self.clock = Clock(period, decided["slack"], options.drop_unordered)
        self.clock.tally = Tally(**position["tally"]) if position else Tally()

    def _preview(self) -> list[Piece]:
        pieces, rows, deadline = [], 0, time.monotonic() + _LIVE_PREVIEW
        for piece in self._pieces:
            if piece is not None:
                pieces.append(piece)
                rows += piece.batch.num_rows
            hurried = not self.time or (self.source.live and time.monotonic() > deadline)
            if rows >= ((3 if self.time else 1) if hurried else PREVIEW_ROWS):
                break
        if not pieces:
            raise InputError(f"{self.source.name} holds no rows")
        self._pieces = chain(pieces, self._pieces)
        return pieces

    def blocks(self) -> Iterator[Block | None]:
        """The rows on their grid; None now and then while none are ready."""
        for piece in self._pieces:
            if piece is None:
                yield None
                continue
            values = [self._channel(piece, place) for place in range(len(self.channels))]
            if self.time:
                ticks, absent = self.signal.timebase.read(piece, self.time)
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
        for note in reader.notes:
            log.info(note)
        if self.origin == "assumed":
            log.warning("sample period 1 s is assumed, as no time stamps give one; see --dt")
        elif self.source.paths:
            log.info(f"sample period {dt:.10g} s, {self.origin}")
        if len(self.source.paths) > 1 and not self.time:
            log.info("files are joined end to end: without stamps, continuity cannot be checked")
        for warning in reader.warnings:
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
                (
                    f"the stamps jitter, with steps from {shortest:.4g} to {longest:.4g} s"
                    + "; if late ones are mistaken for gaps, give --time none"
                    * (tally.shortest_step < 0.5 and tally.gaps > 0)
                ),
            )
        if tally.steps > 10 and abs(tally.step_total / tally.steps - 1) > 5e-3:
            mean = period * tally.step_total / tally.steps
            yield True, f"the mean step is {mean:.6g} s, not {period:.6g} s; see --dt and --time"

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
