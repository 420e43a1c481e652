"""`ObjectsStage`."""

import copy
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc import checks
from streamproc.arrays import to_arrow
from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal
from streamproc.io.formats.columns import unique_names
from streamproc.io.grid.clock import Stamped, spread
from streamproc.io.ledger import Reason, describe_left_out
from streamproc.messages import plural
from streamproc.notice import muffled, tell, tell_all
from streamproc.operators.base import Snapshot
from streamproc.operators.smoothers.adaptive.axes import LONGEST_SHORT_TRACK
from streamproc.pipeline.stages.adaptive.findings import FEWEST, in_words
from streamproc.pipeline.stages.base import Output
from streamproc.pipeline.stages.objects.pool import Pool, Tracks, disorder
from streamproc.pipeline.stages.objects.short import ShortTracks, can_be_batched
from streamproc.pipeline.stages.smoothing import SmoothingStage, Wrapper
from streamproc.pipeline.stages.uneven import on_true_stamps

ABSENCE = 2**19  # rows of the input without one of its own, after which an object has ended
_ROUND = 2**17  # rows between looks at the objects, and in one table
_WORTH_A_CALL = 2048  # rows of a long track
_LIVE_SHORT = 256  # rows. In a live input, a short track is smoothed anew whenever it grows
_SILENCE = 5.0, 16  # the seconds, and its own steps, after which a live object has ended
_TOLD = 3  # objects, for each code of a notice

Piece = tuple[Any, Any, pa.Table]  # the owner and the ticks of each row, and the rows


class ObjectsStage(Wrapper):
    """Each object's rows come in the order of time, when it has ended or has many."""

    inspects = False
    needs_grid = False

    def start(self, source: Signal) -> None:
        assert source.mixture is not None
        self.source, self._mixture = source, source.mixture
        self._alone = replace(source, mixture=None, stamped=True, jitter=None)
        self._model = self._new_stage()
        inner = getattr(self._model, "inner", self._model)
        self._short = ShortTracks(self._model) if can_be_batched(inner) else None
        time_field, *others = self._model.schema
        names = unique_names([*self._model.schema.names, self._mixture.label.name])
        self.schema = pa.schema([time_field, self._mixture.label.with_name(names[-1]), *others])
        self._pool, self._stages = Pool(source), dict[int, tuple[Any, int]]()
        self._counts, self._told, self._looked = Counter[str](), Counter[str](), 0.0

    def _new_stage(self) -> Any:
        stage: SmoothingStage = on_true_stamps(copy.copy(self.inner))
        stage.threads, stage.stopping, stage.overview = self.threads, self.stopping, tuple
        started = stage.for_source(self._alone)
        started.start(self._alone)
        return started

    @property
    def settled(self) -> bool:  # type: ignore[override]
        return all(stage.settled for stage, _ in self._stages.values())

    def announce(self) -> None:
        with muffled() as notices:
            self._model.announce()
        tell_all(notice for notice in notices if not notice.text.startswith("--dt "))

    def process(self, block: Block) -> Output:
        """It looks at the objects after fixed rows, so that the cuts of the input never show."""
        first = 0
        while first < len(block):
            stop = min(len(block), first + _ROUND - (block.start + first) % _ROUND)
            self._pool.add(replace(block.part(first, stop), labels=block.labels[first:stop]))
            if (block.start + stop) % _ROUND == 0:
                has_ended = self._pool.objects["last_row"] < block.start + stop - ABSENCE
                yield from self._work(has_ended, is_urgent=False)
            first = stop

    def overdue(self) -> Output:
        objects, now = self._pool.objects, time.monotonic()
        if not len(objects):
            return iter(())
        newest = objects["last_tick"][objects["last_row"].argmax()]
        step = (objects["last_tick"] - objects["first_tick"]) / np.maximum(objects["seen"] - 1, 1)
        is_silent = (objects["seen"] > 1) & (newest - objects["last_tick"] > _SILENCE[1] * step)
        return self._work(is_silent & (objects["heard"] < now - _SILENCE[0]), is_urgent=True)

    def finish(self) -> Output:
        yield from self._work(np.ones(len(self._pool.objects), bool), is_urgent=False)
        counts = self._all_counts()
        reasons = Reason.DUPLICATE, Reason.UNORDERED
        tell_all(describe_left_out(Counter({each: counts[each.name] for each in reasons})))
        if text := in_words(counts):
            tell("left-out-readings", f"in short tracks: {text}")
        if count := counts["too short"]:
            tell("too-few-samples", f"too few rows for estimates in {plural(count, 'object')}")

    def _all_counts(self) -> Counter[str]:
        return self._counts + (self._short.found if self._short else Counter())

    def _work(self, has_ended: Any, is_urgent: bool) -> Output:
        """Give the rows of the objects that have ended, and those of others that are due."""
        pool, short = self._pool, self._short
        objects = pool.objects
        longest = LONGEST_SHORT_TRACK
        if is_urgent:
            longest = max(_LIVE_SHORT, short.delay) if short else 0
        is_long = (objects["handed"] > 0) | (objects["waiting"] > longest)
        is_wanted = has_ended | (
            is_long & (objects["waiting"] >= (1 if is_urgent else _WORTH_A_CALL))
        )
        if is_urgent and short:
            has_grown = objects["heard"] >= self._looked
            is_wanted |= has_grown & (self._due(objects["waiting"], False) > objects["written"])
            self._looked = time.monotonic()
        if not is_wanted.any():
            return
        has_stage = is_long | (short is None)
        for tracks in pool.take_out(is_wanted, _ROUND):
            tracks = self._in_order(tracks)
            pieces = list(self._of_long(tracks.take(has_stage[tracks.owners])))
            for are_final in True, False:
                is_chosen = ~has_stage & (has_ended == are_final)
                pieces += self._of_short(tracks.take(is_chosen[tracks.owners]), are_final)
            yield from self._tables(pieces)
        pieces = []
        for owner in np.flatnonzero(has_ended & has_stage).tolist():
            pieces += self._ending(owner)
            if sum(len(piece[2]) for piece in pieces[-64:]) > _ROUND or len(pieces) >= 64:
                yield from self._tables(pieces)
                pieces = []
        yield from self._tables(pieces)
        pool.forget(has_ended)

    def _in_order(self, tracks: Tracks) -> Tracks:
        is_early, repeats = disorder(tracks, self._pool.objects)
        if not is_early.any():
            return tracks
        is_unordered = is_early & ~repeats
        if is_unordered.any() and not (self._mixture.drops_unordered or self.source.live):
            row = int(is_unordered.argmax())
            stamp = self.source.timebase.to_arrow(tracks.ticks[row : row + 1]).cast(pa.string())[0]
            raise InputError(
                f"the time of {self._name(tracks.owners[row])} repeats or goes backward, at "
                f"{stamp}; if the rows are in no order, sort them by time first. If only a few "
                "are wrong, --drop-unordered leaves those out"
            )
        self._counts[Reason.DUPLICATE.name] += int(repeats.sum())
        self._counts[Reason.UNORDERED.name] += int(is_unordered.sum())
        return tracks.take(~is_early)

    def _name(self, owner: int) -> str:
        label = self._pool.labels[owner : owner + 1].cast(pa.string())[0]
        return f"{self._mixture.label.name} {label}"

    def _due(self, counts: Any, are_final: bool) -> Any:
        """How many rows of a short track have their estimates."""
        assert self._short is not None
        if are_final:
            return counts
        return np.where(counts >= self._short.window, np.maximum(counts - self._short.delay, 0), 0)

    def _of_short(self, tracks: Tracks, are_final: bool) -> Iterator[Piece]:
        short, edges, objects = self._short, tracks.edges, self._pool.objects
        if short is None or not len(tracks.owners):
            return
        owners, lengths = tracks.owners[edges[:-1]], np.diff(edges)
        columns = short.smooth(tracks, are_final)
        places, due = (
            np.arange(edges[-1]) - np.repeat(edges[:-1], lengths),
            self._due(lengths, are_final),
        )
        first = np.maximum(objects["written"][owners], short.first_row)
        rows = np.flatnonzero(
            (places >= np.repeat(first, lengths)) & (places < np.repeat(due, lengths))
        )
        objects["written"][owners] = due
        if are_final:
            self._counts["too short"] += int((lengths < (short.window or FEWEST)).sum())
        else:
            self._pool.put_back(tracks)
        block = Block(0, columns, tracks.ticks[rows], None if len(rows) == edges[-1] else rows)
        yield tracks.owners[rows], block.stamps, self._model.table_of(block)

    def _of_long(self, tracks: Tracks) -> Iterator[Piece]:
        objects = self._pool.objects
        for rows in map(slice, edges := tracks.edges, edges[1:]):
            track, owner = tracks.take(rows), int(tracks.owners[rows.start])
            entry = objects[owner]
            if not entry["handed"] and self._short:
                entry["written"] = max(0, entry["written"] - self._short.first_row)
            stage, index = self._stages.get(int(entry["serial"])) or (self._new_stage(), 0)
            steps = np.diff(track.ticks, prepend=entry["handed_tick"] if index else track.ticks[0])
            periods = np.clip(np.rint(steps * self.source.timebase.tick / self.source.dt), 1, 2**32)
            self._stages[int(entry["serial"])] = stage, index + int(periods.sum())
            entry["handed"], entry["handed_tick"] = entry["handed"] + len(steps), track.ticks[-1]
            stamped = Stamped(track.ticks, None, list(track.values))
            for block in spread(index, stamped, periods.astype(np.int64) - 1):
                yield from self._given_by(owner, stage, stage.process, block)

    def _ending(self, owner: int) -> list[Piece]:
        stage, _ = self._stages.pop(int(self._pool.objects["serial"][owner]))
        try:
            return self._given_by(owner, stage, stage.finish)
        except InputError:
            self._counts["too short"] += 1
            return []

    def _given_by(
        self, owner: int, stage: Any, work: Callable[..., Any], *arguments: Any
    ) -> list[Piece]:
        """Less the rows that were written while the track was short."""
        with muffled() as notices:
            blocks = [block for block in work(*arguments) if block.row_count]
        for notice in notices:
            self._told[notice.code] += 1
            if self._told[notice.code] <= _TOLD:
                notice.about(self._name(owner)).tell()
        entry, pieces = self._pool.objects[owner], []
        for block in blocks:
            passed = min(int(entry["written"]), block.row_count)
            entry["written"] -= passed
            ticks = block.stamps[passed:]
            pieces.append((np.full(len(ticks), owner), ticks, stage.table_of(block)[passed:]))
        return pieces

    def _tables(self, pieces: list[Piece]) -> Iterator[pa.Table]:
        """One table, in the order of time."""
        if pieces := [piece for piece in pieces if len(piece[2])]:
            owners, ticks, tables = zip(*pieces, strict=True)
            order = np.argsort(np.concatenate(ticks), kind="stable")
            table = pa.concat_tables(tables).combine_chunks().take(to_arrow(order))
            labels = self._pool.labels.take(to_arrow(np.concatenate(owners)[order]))
            yield table.add_column(1, self.schema.field(1), labels)

    def snapshot(self) -> Snapshot:
        stages = [
            [serial, index, stage.snapshot()] for serial, (stage, index) in self._stages.items()
        ]
        counts = self._all_counts()
        return {"pool": self._pool.snapshot(), "stages": stages, "counts": dict(counts)}

    def restore(self, state: Snapshot) -> None:
        self._pool.restore(state["pool"])
        self._counts.update({key: checks.integer(key, n, 0) for key, n in state["counts"].items()})
        for serial, index, snapshot in state["stages"]:
            stage = self._new_stage()
            stage.restore(snapshot)
            self._stages[checks.integer("serial", serial, 0)] = (
                stage,
                checks.integer("index", index),
            )
