"""National Instruments' TDMS. Values come scaled as the file prescribes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from streamproc.errors import InputError
from streamproc.io.formats.containers.base import Container, library
from streamproc.io.formats.containers.datasets import Dataset
from streamproc.io.formats.containers.tables import Tables
from streamproc.io.formats.containers.tdms_timing import timing_faults
from streamproc.io.formats.containers.tdms_values import values_of
from streamproc.io.sources.streams import FileStream
from streamproc.options.reading import FileOptions

_NEARLY = 0.9  # a channel this long, beside the longest of its rate, only lacks its last values


def open_tdms(file: FileStream, path: str | None, options: FileOptions) -> Container:
    nptdms = library("nptdms", file.name, "a TDMS file")
    with _remarks(nptdms) as remarks:
        faults = timing_faults(nptdms, file.file)
        file.file.seek(0)
        opened = nptdms.TdmsFile.open(file.file)
        remarks.clear()  # they are about a cut, which is told below
        datasets, short = [], []
        for group in opened.groups():
            for channel in (each for each in group.channels() if len(each)):
                rows = _rows_beside(channel, group.channels())
                stated = [channel.properties, group.properties, opened.properties]
                dtype = channel.dtype if rows == len(channel) else np.dtype(np.float64)
                blocks = partial(_blocks, opened, channel, file.file, rows)
                datasets.append(Dataset(group.name, channel.name, rows, (), dtype, blocks, stated))
                if rows > len(channel):
                    short.append(f"{channel.name!r} lacks its last {rows - len(channel):,} values")
    if unscaled := [remark for remark in remarks if "scal" in remark.lower()]:
        raise InputError(f"{file.name} cannot be scaled as it prescribes: {unscaled[0]}")
    tables = Tables(file.name, "TDMS", datasets)
    if opened.file_status.incomplete_final_segment:
        tables.notices.add("file-damaged", "it is cut short, and is read as far as it goes")
    for fault in faults + short[:8]:
        tables.notices.add("file-damaged", fault)
    tables.on_close = opened.close
    return tables


def _rows_beside(channel: Any, channels: list[Any]) -> int:
    step = channel.properties.get("wf_increment")
    longest = max(len(each) for each in channels if each.properties.get("wf_increment") == step)
    can_pad = channel.dtype.kind in "fiu" and len(channel) >= _NEARLY * longest
    return longest if can_pad else len(channel)


def _blocks(opened: Any, channel: Any, file: Any, rows: int, start: int) -> Iterator[Any]:
    for block in values_of(opened, channel, file, start):
        yield block if rows == len(channel) else block.astype(np.float64)
    yield np.broadcast_to(np.nan, rows - max(start, len(channel)))


@contextmanager
def _remarks(nptdms: Any) -> Iterator[list[str]]:
    """What the library would print."""
    said: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        said.append(record.getMessage())
        return False

    loggers = list(nptdms.log.log_manager.loggers.values())
    for logger in loggers:
        logger.addFilter(keep)
    try:
        yield said
    finally:
        for logger in loggers:
            logger.removeFilter(keep)
