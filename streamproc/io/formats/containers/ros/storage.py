"""What the three kinds of bag have in common: channels, and batches of undecoded messages."""

import bz2
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamproc.errors import InputError
from streamproc.io.formats.containers.base import library

Places = NDArray[np.int64]

LARGEST_RECORD = 2**30
BATCH_BYTES = 2**22
_ZSTD = b"\x28\xb5\x2f\xfd"


@dataclass(frozen=True)
class Channel:
    topic: str
    type: str
    encoding: str  # of its messages: ros1, cdr, or one that is not read
    definition: str = ""  # empty if the bag has none
    syntax: str = "msg"  # of the definition; or idl


@dataclass(frozen=True)
class Messages:
    """Message i is data[starts[i]:ends[i]]. `times` are those of logging, in nanoseconds."""

    data: bytes
    starts: Places
    ends: Places
    channels: Places
    times: Places

    def __len__(self) -> int:
        return len(self.starts)

    @staticmethod
    def of(payloads: list[bytes], channels: Any, times: Any) -> "Messages":
        sizes = np.fromiter(map(len, payloads), np.int64, len(payloads))
        ends = np.cumsum(sizes)
        channels, times = np.asarray(channels, np.int64), np.asarray(times, np.int64)
        return Messages(b"".join(payloads), ends - sizes, ends, channels, times)

    def payloads(self) -> list[bytes]:
        spans = zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return [self.data[start:end] for start, end in spans]

    def only(self, chosen: Any) -> "Messages":
        """Those at an index. Their bytes are copied out if the rest are much more."""
        kept = [each[chosen] for each in (self.starts, self.ends, self.channels, self.times)]
        part = Messages(self.data, *kept)
        if 4 * np.sum(part.ends - part.starts) < len(self.data):
            return Messages.of(part.payloads(), part.channels, part.times)
        return part

    def in_order(self) -> "Messages":
        is_sorted = (np.diff(self.times) >= 0).all()
        return self if is_sorted else self.only(np.argsort(self.times, kind="stable"))

    def last(self, first: int) -> "Messages":
        """Those from a place on, without the bytes before them."""
        start = int(self.starts[first:].min())
        rest = Messages(
            self.data[start:], self.starts - start, self.ends - start, self.channels, self.times
        )
        return rest.only(slice(first, None))


def joined(parts: list[Messages]) -> Messages:
    shifts = np.cumsum([0, *(len(part.data) for part in parts[:-1])])
    return Messages(
        b"".join(part.data for part in parts),
        np.concatenate([part.starts + shift for part, shift in zip(parts, shifts, strict=True)]),
        np.concatenate([part.ends + shift for part, shift in zip(parts, shifts, strict=True)]),
        np.concatenate([part.channels for part in parts]),
        np.concatenate([part.times for part in parts]),
    )


def numbers_at(data: bytes, places: Places, dtype: Any) -> NDArray[Any]:
    """The number that starts at each of these bytes."""
    count = max(0, len(data) - np.dtype(dtype).itemsize + 1)
    return np.ndarray((count,), dtype, data, strides=(1,))[places]


class Storage:
    """`channels` grows as the file is read, unless it `is_listed` from the start."""

    format: str

    def __init__(self, name: str) -> None:
        self.name, self.channels = name, dict[int, Channel]()
        self.is_listed = False
        self.is_cut = False  # known at the latest when all the messages have been read

    def messages(self, topic: str | None) -> Iterator[Messages]:
        """In the order of the file. They include those of the topic, if one is given."""
        raise NotImplementedError

    def topic_of(self, channel: int) -> str:
        if channel not in self.channels:
            raise self.damaged("it has messages on a channel that it never declares")
        return self.channels[channel].topic

    def batches_of(self, topic: str) -> Iterator[Messages]:
        """A topic's messages by their time of logging, in batches large enough to decode fast.

        The last part of each batch waits for the next, in case earlier messages are written later.
        """
        parts, size = [], 0
        for messages in self.messages(topic):
            numbers = [n for n in np.unique(messages.channels) if self.topic_of(n) == topic]
            if numbers:
                parts.append(self.inflated(messages.only(np.isin(messages.channels, numbers))))
                size += len(parts[-1].data) + 32 * len(parts[-1])
            if size >= 2 * BATCH_BYTES:
                batch = joined(parts).in_order()
                ready = max(1, len(batch) * 3 // 4)
                yield batch.only(slice(ready))
                parts = [batch.last(ready)] if ready < len(batch) else []
                size = sum(len(part.data) + 32 * len(part) for part in parts)
        if parts:
            yield joined(parts).in_order()

    def inflated(self, messages: Messages) -> Messages:
        """ROS 2 can compress each message by itself. No CDR starts as zstd does."""
        is_cdr = self.channels[messages.channels[0]].encoding == "cdr"
        if not (is_cdr and messages.data.startswith(_ZSTD, messages.starts[0])):
            return messages
        streams = (
            pa.CompressedInputStream(pa.BufferReader(p), "zstd") for p in messages.payloads()
        )
        return Messages.of([each.read() for each in streams], messages.channels, messages.times)

    def close(self) -> None:
        """Let go of all but the file itself."""

    def damaged(self, reason: str) -> InputError:
        return InputError(f"{self.name} is damaged: {reason}")

    def check_record(self, size: int) -> None:
        if size > LARGEST_RECORD:
            raise InputError(f"{self.name} is damaged, or has a chunk of over 1 GiB, the limit")

    def unpacked(self, data: bytes, codec: str, size: int | None) -> bytes:
        """A chunk's content of this `size`; with None, all that its remains give."""
        self.check_record(size or 0)
        if codec in ("", "none"):
            return data
        if codec not in ("bz2", "lz4", "zstd"):
            raise InputError(f"{self.name} has chunks in a compression that is not known")
        if codec == "zstd" and size is not None:
            return bytes(pa.decompress(data, size, "zstd", asbytes=True))
        if size is not None:
            content: bytes = self._decompressor(codec).decompress(data, max_length=size + 1)
            if len(content) != size:
                raise self.damaged("a chunk does not have the size that it states")
            return content
        return b"".join(self._remains(data, codec))

    def _decompressor(self, codec: str) -> Any:
        if codec == "bz2":
            return bz2.BZ2Decompressor()
        return library("lz4.frame", self.name, "compressed by LZ4").LZ4FrameDecompressor()

    def _remains(self, data: bytes, codec: str) -> Iterator[bytes]:
        step = 2**14
        with suppress(OSError, EOFError, RuntimeError):
            stream = pa.CompressedInputStream(pa.BufferReader(data), "zstd")
            decompressor = None if codec == "zstd" else self._decompressor(codec)
            for _ in range(LARGEST_RECORD // step):
                part = decompressor.decompress(data, step) if decompressor else stream.read(step)
                if not part:
                    return
                yield part
                data = b""
