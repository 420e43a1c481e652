"""The reader of one topic in a bag. Its columns are the fields of its first messages."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import arrow_values, as_samples, is_numeric, to_arrow
from streamproc.errors import InputError
from streamproc.io.formats import invalid
from streamproc.io.formats.containers import px4
from streamproc.io.formats.containers.base import blaming
from streamproc.io.formats.containers.ros import standard
from streamproc.io.formats.containers.ros.decoding import Decoder, Mismatch
from streamproc.io.formats.containers.ros.definitions import Field, Undecodable, possible_layouts
from streamproc.io.formats.containers.ros.storage import Channel, Messages, Storage
from streamproc.io.formats.containers.stamping import choose_stamps
from streamproc.io.formats.reader import Piece, Reader, Within
from streamproc.io.formats.time_names import is_time_name
from streamproc.messages import listing
from streamproc.notice import tell

__all__ = ["TopicReader", "Undecodable", "fields_of"]

_FIRST = 4096  # the messages that settle the columns and the stamps
_OWN_STAMPS = "header.stamp", "stamp", "transforms[0].header.stamp"


def _first_decoded(channel: Channel, first: Messages) -> tuple[Field, Decoder]:
    """The layout that the messages fit to their last byte."""
    for layout in possible_layouts(channel):
        try:
            return layout, Decoder(layout, channel.encoding, first, None)
        except Mismatch:
            continue
    raise Undecodable(f"its messages do not fit the definition of {channel.type}")


def fields_of(storage: Storage, first: Messages) -> list[str]:
    channel = storage.channels[first.channels[0]]
    columns = _first_decoded(channel, storage.inflated(first))[1].columns
    if not any(is_numeric(each.type) for each in columns.values()):
        raise Undecodable("it holds no numbers")
    return list(columns)


class TopicReader(Reader):
    """Its place is a count of messages."""

    def __init__(self, storage: Storage, topic: str, first: Messages) -> None:
        super().__init__(storage.name)
        self._storage, self.topic, first = storage, topic, first.only(slice(_FIRST))
        self._channel = storage.channels[first.channels[0]]
        self._fitting, self._widened = {self._channel}, False
        self._layout, decoded = _first_decoded(self._channel, first)
        self._widest, self._logged = decoded.widest, "log_time"
        while self._logged in decoded.columns:
            self._logged += "_"
        columns = self._with_log_time(decoded, first)
        numeric = [name for name, each in columns.items() if is_numeric(each.type)]
        self.validity = invalid.marks_of(self._layout.type, dict.fromkeys(numeric))
        self.notices += invalid.notices_of(self.validity, lambda name: as_samples(columns[name]))
        self.adopt_schema(pa.schema((name, each.type) for name, each in columns.items()))
        self.hints.not_channels = tuple(
            n for n, c in columns.items() if pa.types.is_temporal(c.type)
        )
        if decoded.omitted:
            self.notices.add(
                "columns-passed", f"no columns for the long arrays {listing(decoded.omitted)}"
            )
        self._describe(columns)

    def _with_log_time(self, decoded: Decoder, messages: Messages) -> dict[str, Any]:
        times = to_arrow(messages.times[decoded.owners], pa.timestamp("ns"))
        return decoded.columns | {self._logged: times}

    def _describe(self, columns: dict[str, Any]) -> None:
        if self._layout.type.startswith("px4_msgs/"):
            stamps = {name: as_samples(columns[name]) for name in px4.STAMPS if name in columns}
            px4.describe(self, self._layout.type.rpartition("/")[2], stamps)
            return
        standard.describe(self, self._layout, columns)
        names = [name for name in _OWN_STAMPS if name in self.hints.not_channels][:1]
        ticks = {name: arrow_values(columns[name], np.int64) for name in [*names, self._logged]}
        choose_stamps(self, {name: each * 1e-9 for name, each in ticks.items()})
        others = [n for n, c in columns.items() if is_numeric(c.type) and is_time_name(n)]
        if others and not names:
            self.hints.not_channels += tuple(others)
            self.hints.time_remark += f"; --time {others[0]} may be the sensor's own"

    def pieces(self, columns: list[str], within: Within | None) -> Iterator[Piece]:
        start, count = within[0] if within else 0, 0
        with blaming(self.name):
            for messages in self._storage.batches_of(self.topic):
                if count + len(messages) > start:
                    rest = messages.only(slice(start - count, None)) if start > count else messages
                    yield self._decoded(rest, columns, max(start, count))
                count += len(messages)

    def _decoded(self, messages: Messages, columns: list[str], before: int) -> Piece:
        self._check_channels(messages)
        wanted = [name for name in columns if name != self._logged]
        try:
            decoded = Decoder(self._layout, self._channel.encoding, messages, wanted)
        except Mismatch as mismatch:
            raise InputError(
                f"{self.name}: message {before + mismatch.row + 1:,} of {self.topic} does not fit "
                f"the definition of {self._channel.type}"
            ) from None
        grown = [name for name, size in decoded.widest.items() if size > self._widest.get(name, 0)]
        if grown and not (self._widened or self.quiet):
            self._widened = True
            tell(
                "columns-doubtful",
                f"{self.name}: {listing(grown)} later gains elements, which have no columns",
            )
        found, owners = self._with_log_time(decoded, messages), decoded.owners
        arrays = [
            found[name] if name in found else pa.nulls(len(owners), self.schema.field(name).type)
            for name in columns
        ]
        batch = pa.RecordBatch.from_arrays(arrays, columns)
        locate = self._locator(before)
        return Piece(batch, (before + len(messages),), lambda row: locate(int(owners[row])))

    def _check_channels(self, messages: Messages) -> None:
        """Several publishers may share a topic."""
        channels = {self._storage.channels[number] for number in np.unique(messages.channels)}
        for channel in channels - self._fitting:
            try:
                fits = self._layout in possible_layouts(channel)
            except Undecodable:
                fits = False
            if not fits or channel.encoding != self._channel.encoding:
                raise InputError(
                    f"{self.name}: the topic {self.topic} has messages of several types"
                )
            self._fitting.add(channel)
