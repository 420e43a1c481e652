"""The objects that are alive, and their rows that wait to be smoothed."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamproc import archive, checks
from streamproc.arrays import (
    Floats,
    Integers,
    arrow_values,
    table_from_bytes,
    table_to_bytes,
    to_arrow,
)
from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal, grid_time
from streamproc.operators.base import Snapshot

_COUNTS = (
    "serial",  # which no other object has had
    "last_row",  # the number in the input of its newest row
    "seen",  # its rows so far
    "waiting",  # of those, the ones in the pool
    "written",  # the rows of output that it has had while it was short
    "handed",  # the rows that its own stage has taken
)
_TICKS = "first_tick", "last_tick", "handed_tick"


class Tracks(NamedTuple):
    """Rows, each of the object at a place in the pool."""

    owners: Integers
    ticks: Any
    values: Floats  # a row of this for each channel

    def take(self, rows: Any) -> "Tracks":
        return Tracks(self.owners[rows], self.ticks[rows], self.values[:, rows])

    @property
    def edges(self) -> Integers:
        """Where each object's rows start, and then their number, if they are sorted by object."""
        return np.append(np.flatnonzero(np.diff(self.owners, prepend=-1)), len(self.owners))


def _joined(parts: list[Tracks]) -> Tracks:
    return Tracks(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


class Pool:
    """`labels` and `objects` have an entry for each object, in the order in which they came."""

    def __init__(self, source: Signal) -> None:
        assert source.mixture is not None
        self._source, self._serial = source, 0
        tick = np.int64 if source.timebase.exact else np.float64
        self.labels = pa.nulls(0, source.mixture.label.type)
        fields: list[Any] = [(name, np.int64) for name in _COUNTS] + [(n, tick) for n in _TICKS]
        self.objects = np.zeros(0, [*fields, ("heard", np.float64)])
        self._parts = [
            Tracks(np.zeros(0, int), np.zeros(0, tick), np.zeros((len(source.names), 0)))
        ]

    def add(self, block: Block) -> None:
        encoded = block.labels.dictionary_encode()
        codes = arrow_values(encoded.indices, np.int32)
        found = pc.index_in(encoded.dictionary, self.labels)
        places, is_new = arrow_values(found, np.int32).astype(np.int64), found.is_null()
        new = np.flatnonzero(arrow_values(is_new.cast(pa.int8()), np.int8))
        places[new] = len(self.objects) + np.arange(len(new))
        self._admit(encoded.dictionary.filter(is_new))
        owners, objects, counts = places[codes], self.objects, np.bincount(codes)
        ticks = block.stamps
        if ticks is None:
            ticks = grid_time(objects["seen"][owners] + _ranks(codes, counts), self._source.dt)
        rows = np.arange(len(codes))
        first, last = np.full(len(places), len(rows)), np.zeros(len(places), int)
        np.minimum.at(first, codes, rows)
        np.maximum.at(last, codes, rows)
        objects["first_tick"][places[new]] = ticks[first[new]]
        objects["last_tick"][places], objects["last_row"][places] = ticks[last], block.start + last
        objects["heard"][places] = time.monotonic()
        for name in "seen", "waiting":
            objects[name][places] += counts
        self._parts.append(Tracks(owners, ticks, np.array(block.values)))

    def _admit(self, labels: pa.Array) -> None:
        if len(labels):
            new = np.zeros(len(labels), self.objects.dtype)
            new["serial"], self._serial = (
                self._serial + np.arange(len(new)),
                self._serial + len(new),
            )
            self.labels = pa.concat_arrays([self.labels, labels])
            self.objects = np.append(self.objects, new)

    def take_out(self, is_wanted: Any, most: int) -> Iterator[Tracks]:
        """Remove the rows of these objects. They come by object, about `most` at a time."""
        taken, kept = list[Tracks](), list[Tracks]()
        while self._parts:
            part = self._parts.pop(0)
            chosen = is_wanted[part.owners]
            taken.append(part.take(chosen))
            if not (kept and chosen.all()):
                kept.append(part.take(~chosen) if chosen.any() else part)
        self._parts = [_joined(kept)] if len(kept) > 64 else kept
        self.objects["waiting"][is_wanted] = 0
        tracks, taken = _joined(taken), []
        order = np.argsort(tracks.owners, kind="stable")
        ends = np.cumsum(np.bincount(tracks.owners))
        cuts = np.unique(ends[np.searchsorted(ends, np.arange(most, len(order), most))])
        return (tracks.take(rows) for rows in np.split(order, cuts) if len(rows))

    def put_back(self, tracks: Tracks) -> None:
        self._parts.append(tracks)
        self.objects["waiting"] += np.bincount(tracks.owners, minlength=len(self.objects))

    def forget(self, has_ended: Any) -> None:
        """These objects must have no rows waiting."""
        if has_ended.any():
            places = np.cumsum(~has_ended) - 1
            self._parts = [part._replace(owners=places[part.owners]) for part in self._parts]
            self.objects = self.objects[~has_ended]
            self.labels = self.labels.filter(to_arrow(~has_ended))

    def snapshot(self) -> Snapshot:
        rows = {name: each.flatten() for name, each in _joined(self._parts)._asdict().items()}
        objects = {name: self.objects[name].copy() for name in _COUNTS + _TICKS}
        labels = table_to_bytes(pa.Table.from_arrays([self.labels], ["label"]))
        return rows | objects | {"labels": labels, "next_serial": self._serial}

    def restore(self, state: Snapshot) -> None:
        self._admit(table_from_bytes(state["labels"])[0].combine_chunks().cast(self.labels.type))
        for name in _COUNTS + _TICKS:
            self.objects[name] = archive.exact(state, name, self.objects[name])
        self._serial = checks.integer("next_serial", state["next_serial"], 0)
        owners = archive.array(state, "owners", np.int64, checks.MAX_SAMPLES)
        counts = np.bincount(owners, minlength=len(self.objects))
        if not np.array_equal(counts, self.objects["waiting"]):
            raise InputError("the rows that wait do not fit their objects")
        ticks = archive.exact(state, "ticks", np.empty(len(owners), self._parts[0].ticks.dtype))
        values = np.empty((len(self._source.names), len(owners)))
        values.flat[:] = archive.exact(state, "values", values)
        self._parts = [Tracks(owners, ticks, values)]


def _ranks(codes: Any, counts: Integers) -> Integers:
    """How many earlier rows have the same code."""
    ranks, starts = np.empty(len(codes), np.int64), np.repeat(np.cumsum(counts) - counts, counts)
    ranks[np.argsort(codes, kind="stable")] = np.arange(len(codes)) - starts
    return ranks


def disorder(tracks: Tracks, objects: Any) -> tuple[Any, Any]:
    """Which rows are no later than an earlier one of their object, and which merely repeat one."""
    owners, ticks = tracks.owners, tracks.ticks
    follows = np.append(False, owners[1:] == owners[:-1])
    is_early = (objects["handed"][owners] > 0) & (ticks <= objects["handed_tick"][owners])
    is_early[1:] |= follows[1:] & (ticks[1:] <= ticks[:-1])
    if not is_early.any():
        return is_early, is_early
    order = owners * len(ticks) + np.unique(ticks, return_inverse=True)[1]
    is_early[1:] |= order[1:] <= np.maximum.accumulate(order)[:-1]
    before = np.roll(tracks.values, 1, axis=1)
    is_same = ((tracks.values == before) | (np.isnan(tracks.values) & np.isnan(before))).all(axis=0)
    repeats = follows & is_same & (ticks == np.roll(ticks, 1))
    return is_early, repeats | (is_early & ~follows & (ticks == objects["handed_tick"][owners]))
