"""Telling whether a column's labels mark series of their own, and saying so if they are joined."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from streamproc.arrays import as_samples
from streamproc.errors import InputError
from streamproc.io.formats.reader import Piece, Reader
from streamproc.io.formats.time_names import words_of
from streamproc.io.grid.readings import Readings
from streamproc.io.grid.where import Condition, all_hold, encoded
from streamproc.io.understanding.decision import Basis, Decision, given
from streamproc.messages import listing
from streamproc.notice import Notice, tell
from streamproc.options.reading import ReadOptions

_MOST_LABELS = 512  # in the first rows, for a column to be one of labels
_OBJECTS = "particle|track(er|let)?|traj(ectory)?|obj(ect)?|target|vehicle|agent|animal|fish|marker"
_ID = re.compile(rf"({_OBJECTS}|person|ped(estrian)?) ?(id|no|nr|num(ber)?|index)|particle")
_WEAK_ID = re.compile(
    rf"{_OBJECTS}|id|label|mmsi|icao ?(24)?|(cell|spot|tag|sensor|node|device) ?id"
)


def is_id_name(name: str, plainly: bool = False) -> bool:
    """Whether a column is named like the labels of objects. A mere "id" may count the rows."""
    words = " ".join(words_of(name))
    return bool(_ID.fullmatch(words) or (not plainly and _WEAK_ID.fullmatch(words)))


def first_codes(preview: list[Piece], column: str) -> Any:
    """A number for the label of each of the first rows."""
    numbers: dict[str, int] = {}
    parts = []
    for piece in preview:
        codes, labels = encoded(piece.batch[column][:4096])
        known = [numbers.setdefault(label, len(numbers)) for label in labels]
        parts.append(np.array([*known, -1])[codes])
    return np.concatenate(parts)[:4096]


def take_turns(codes: Any, ticks: Any = None) -> bool:
    """Whether labels plainly interleave: each comes again and again, at much the same distance.

    A flag that marks every tenth row of one series does so too. But then the labels have unequal
    shares, while the `ticks` of all rows together step evenly.
    """
    labels, counts = np.unique(codes[codes >= 0], return_counts=True)
    common = labels[counts >= 2]
    if not 2 <= len(common) <= _MOST_LABELS or counts[counts >= 2].sum() < 0.9 * len(codes):
        return False
    if np.mean(np.diff(codes) != 0) * len(codes) < 1.5 * np.sort(counts)[-2]:
        return False  # they come in runs
    steps = np.diff(ticks).astype(np.float64) if ticks is not None else np.zeros(1)
    if np.mean(steps <= 0) > 0.2 and ticks is not None:
        return True  # so they cannot be one series
    regular = 0
    for label in common:
        distances = np.diff(np.flatnonzero(codes == label))
        usual = np.median(distances)
        regular += np.sum(np.abs(distances - usual) <= max(1, usual / 4))
    equal_shares = counts[counts >= 2].min() >= 0.8 * counts.max() - 1
    even = ticks is not None and np.mean(np.abs(steps / np.median(steps) - 1) < 0.25) > 0.9
    enough = regular >= 0.97 * (counts[counts >= 2].sum() - len(common))
    return bool(enough and (equal_shares or (ticks is not None and not even)))


def decided(
    label: str | None, count: int, reader: Reader, options: ReadOptions
) -> Decision[str | None]:
    """That this column, with so many labels, tells series apart; or that none does."""
    if options.by is not None:
        return given("labels", label)
    if label is None:
        reason = "no column of text has labels that take turns"
        return Decision("labels", None, Basis.INFERRED, reason, ("--by", "none"))
    each = "an object" if options.mixes_labels else "a channel"
    note = Notice("labels", f"{each} for each label in {label!r} (see --by)")
    notices = [note] if count > 1 or options.mixes_labels else []
    if label == reader.hints.label:
        return Decision("labels", label, Basis.STATED, "by its format or folders", (), notices)
    reason = "it is the likeliest column" if options.mixes_labels else "they take turns"
    return Decision("labels", label, Basis.INFERRED, reason, ("--by", label), notices)


def among_numbers(
    reader: Reader, options: ReadOptions, rows: Readings, times: tuple[str, ...]
) -> Notice | None:
    """Numbers are not taken for labels unasked, but a few that take turns are likely to be."""
    if options.by is not None or options.where or reader.hints.channels:
        return None
    candidates = dict(rows.values)
    for name in (name for name in reader.examples if name not in times):
        with suppress(ValueError):
            candidates.setdefault(name, np.array(reader.examples[name], np.float64))
    if len(candidates) < 2:
        return None
    repeats = rows.ticks is not None and np.mean(np.diff(rows.ticks[:256]) == 0) > 0.2
    for name, values in list(candidates.items())[:64]:
        is_named = repeats and is_id_name(name, plainly=True) and np.ptp(values[:256]) > 0
        if is_named or _numbers_take_turns(values[:256], repeats):
            advice = (
                f"the numbers in column {name!r} take turns like labels; "
                f"--by {name} makes a channel of each"
            )
            if repeats:
                raise InputError(f"{reader.name}: its stamps repeat, and {advice}")
            text = f"{advice}, and --by none says that they are one series"
            return Notice("labels-joined", text, f"--by {name}")
    return None


def _numbers_take_turns(values: Any, stamps_repeat: bool) -> bool:
    if len(values) < 8 or not np.all(values % 1 == 0):
        return False
    distinct, codes = np.unique(values, return_inverse=True)
    if not 1 < (count := len(distinct)) <= len(values) / 4:
        return False
    in_turn = np.mean(codes[count:] == codes[:-count]) > 0.9 and np.diff(codes).all()
    return bool(in_turn or (stamps_repeat and np.mean(np.diff(codes) != 0) > 0.8))


class Watch:
    """Warns, once, if a column of labels has several and its rows are one series all the same."""

    def __init__(self, source: str, columns: tuple[str, ...]) -> None:
        self._source, self._seen = source, {name: dict[str, None]() for name in columns}

    def look(self, piece: Piece, conditions: list[Condition]) -> None:
        for name, seen in list(self._seen.items()):
            kept = all_hold(conditions, piece.batch)
            codes, labels = encoded(piece.batch[name])
            present = np.bincount(1 + (codes if kept is None else codes[kept]), minlength=2)[1:]
            seen |= dict.fromkeys(labels[code] for code in np.flatnonzero(present))
            if len(seen) > 1:
                del self._seen[name]
                tell(
                    "labels-joined",
                    f"{self._source}: rows with different labels in column {name!r} "
                    f"({listing(list(seen), 4)}) are taken as one series; --by {name} makes a "
                    "channel of each, and --by none says that this is meant",
                )


def may_tell_apart(name: str, preview: list[Piece], is_numeric: bool) -> bool:
    """Whether a column's cells recur, as labels do and remarks do not, or its name is plain."""
    if is_numeric:
        first = as_samples(preview[0].batch[name][:4096])
        if (first[np.isfinite(first)] % 1).any():
            return False
    codes = first_codes(preview, name)
    recur = len(codes) < 8 or len(np.unique(codes)) <= min(_MOST_LABELS, len(codes) / 2)
    return recur or (is_numeric and is_id_name(name, plainly=True))


def one_object(rows: Readings, most: int) -> Readings:
    """The first rows of the commonest label. If it has too few, those with which time goes on."""
    codes = encoded(rows.labels)[0]
    places = np.flatnonzero(codes == np.bincount(codes).argmax())
    if rows.ticks is not None:
        places = places if len(places) >= 3 else np.arange(len(rows))
        places = places[np.unique(rows.ticks[places], return_index=True)[1]]
    return rows.take(places[:most])
