"""Taking the first rows of an input, as many as it takes to understand it."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa

from streamproc.arrays import as_samples
from streamproc.errors import InputError
from streamproc.io.formats.reader import Piece
from streamproc.io.rows.stream import Ending, RowStream
from streamproc.io.sources.streams import Stopped
from streamproc.io.timebase import storage
from streamproc.io.understanding.labels import first_codes
from streamproc.io.understanding.period import PREVIEW_ROWS, steps_are_plain
from streamproc.io.understanding.roles import Roles
from streamproc.io.understanding.turns import groups_in_turn
from streamproc.options.reading import ReadOptions

# The seconds and rows that a live stream is given.
_BRIEF = 0.25, 3
_PATIENT = 5.0, 16  # if its stamps jitter and nothing states the period, or it may have labels


@dataclass
class Preview:
    first: list[Piece]  # the first pieces that have rows
    pieces: Iterator[Piece | None]  # all of them, from the start; a fault waits for its turn
    is_everything: bool


def take_preview(
    source: RowStream, pieces: Iterator[Piece | None], roles: Roles, options: ReadOptions
) -> Preview:
    taken, filled, started, rest = list[Piece](), list[Piece](), time.monotonic(), pieces
    rows, ended = 0, False
    try:
        for piece in pieces:
            taken += filter(None, [piece])
            if piece is not None and piece.batch.num_rows:
                filled.append(piece)
                rows += piece.batch.num_rows
            seconds = time.monotonic() - started
            if rows and _is_enough(source, roles, options, filled, rows, seconds):
                break
        else:
            ended = True
    except InputError as fault:
        if not (filled and source.live):
            raise
        rest = _raising(fault)
    if not filled and source.ending is Ending.STOPPED:
        raise Stopped
    if not filled:
        raise InputError(f"{source.name} holds no rows")
    if source.first.is_from_instrument:
        return Preview([filled[0].head(source.first.opening_rows)], chain(taken, rest), False)
    return Preview(filled, chain(taken, rest), ended)


def _is_enough(
    source: RowStream,
    roles: Roles,
    options: ReadOptions,
    pieces: list[Piece],
    rows: int,
    seconds: float,
) -> bool:
    labels = [roles.label] if roles.label else roles.may_label
    needs_several = roles.time.value or labels or options.kind == "events" or pieces[0].residuals
    if (
        rows >= PREVIEW_ROWS
        or source.first.is_from_instrument
        or not (needs_several or roles.quaternions)
    ):
        return True
    if not source.live or seconds < _BRIEF[0] or rows < _BRIEF[1]:
        return False
    if labels:  # each must have come round a few times
        counts = [np.bincount(1 + first_codes(pieces, name))[1:] for name in labels]
        known = all(len(each) and each.min() >= _BRIEF[1] + 1 for each in counts)
        return known or (seconds >= _PATIENT[0] and rows >= 4 * _PATIENT[1])
    if roles.time.value and _await_their_turns(roles.channels.value, pieces):
        return seconds >= _PATIENT[0] and rows >= 4 * _PATIENT[1]
    if not roles.time.value or options.dt or source.first.hints.dt:
        return True
    return (seconds >= _PATIENT[0] and rows >= _PATIENT[1]) or _is_plain(
        roles.time.value.columns, pieces
    )


def _await_their_turns(columns: list[str], pieces: list[Piece]) -> bool:
    """Whether channels seem to take turns, and some have not yet come round a few times."""
    filled = {
        name: np.isfinite(np.concatenate([as_samples(piece.batch[name]) for piece in pieces]))
        for name in columns
    }
    return bool(groups_in_turn(filled)) and any(0 < n.sum() <= _BRIEF[1] for n in filled.values())


def _is_plain(columns: tuple[str, ...], pieces: list[Piece]) -> bool:
    timebase = storage(pieces[0].batch[columns[0]]) if len(columns) == 1 else None
    try:
        return timebase is not None and steps_are_plain(
            np.concatenate([timebase.ticks(piece.batch[columns[0]])[0] for piece in pieces])
        )
    except (pa.ArrowException, InputError):
        return False


def _raising(fault: InputError) -> Iterator[Piece]:
    yield from ()
    raise fault
