"""The values of a TDMS channel, a block at a time.

npTDMS loads a whole chunk for any part of it, and in a defragmented file a channel is one chunk.
So long chunks of plain numbers are read here, at the places that the library has found. Those are
private to it; if a later version keeps them otherwise, it does all the reading.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

_BLOCK = 2**17
_INTERLEAVED, _BIG_ENDIAN, _DAQMX = 32, 64, 128  # bits of a segment's table of contents


class _Chunk(NamedTuple):
    first: int  # row
    rows: int
    position: int | None  # in the file, unless the library has to read it
    dtype: Any


def values_of(opened: Any, channel: Any, file: Any, start: int) -> Iterator[Any]:
    try:
        chunks, scale = list(_long_chunks(opened, channel)), channel._scale_data
    except AttributeError:
        chunks = []
    for chunk in [*chunks, _Chunk(len(channel), 0, None, None)]:
        for first in range(start, chunk.first, _BLOCK):
            yield channel.read_data(first, min(_BLOCK, chunk.first - first))
        start, stop = max(start, chunk.first), chunk.first + chunk.rows
        if chunk.position is not None:
            for first in range(start, stop, _BLOCK):
                file.seek(chunk.position + (first - chunk.first) * chunk.dtype.itemsize)
                data = file.read(min(_BLOCK, stop - first) * chunk.dtype.itemsize)
                yield scale(SimpleNamespace(data=np.frombuffer(data, chunk.dtype), scaler_data={}))
        elif start < stop:
            yield channel.read_data(start, stop - start)
        start = max(start, stop)


def _long_chunks(opened: Any, channel: Any) -> Iterator[_Chunk]:
    first = 0
    for segment in opened._reader._segments:
        objects = [each for each in segment.ordered_objects if each.has_data]
        place = next((n for n, each in enumerate(objects) if each.path == channel.path), None)
        if place is None or not segment.num_chunks:
            continue
        own, cut = objects[place], segment.final_chunk_lengths_override
        last = own.number_values if cut is None else cut.get(own.path, 0)
        is_plain = not segment.toc_mask & (_INTERLEAVED | _DAQMX) and own.data_type.nptype
        for index in range(segment.num_chunks if own.number_values > _BLOCK else 0):
            is_short = cut is not None and index == segment.num_chunks - 1
            rows = last if is_short else own.number_values
            position, dtype = None, None
            if is_plain and not (is_short and any(each.data_type.size is None for each in objects)):
                position = segment.data_position + index * sum(each.data_size for each in objects)
                for each in objects[:place]:
                    position += (
                        cut.get(each.path, 0) * each.data_type.size if is_short else each.data_size
                    )
                order = ">" if segment.toc_mask & _BIG_ENDIAN else "<"
                dtype = own.data_type.nptype.newbyteorder(order)
            yield _Chunk(first + index * own.number_values, rows, position, dtype)
        first += (segment.num_chunks - 1) * own.number_values + last
