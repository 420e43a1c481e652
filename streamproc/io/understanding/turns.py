"""Channels that take turns, so that each row fills the columns of only one of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_STRAY = 0.02  # the share of rows that may break a pattern
_MOST_COLUMNS = 512


def groups_in_turn(filled: Mapping[str, Any], ticks: Any = None) -> list[list[str]]:
    """The columns that are read together, from which of the first rows fill each.

    It gives none unless they take turns. Columns that are only missing for stretches, as a hidden
    marker is, share the grid of the rows, and so do sparse ones beside those that are always there.
    """
    partial = {name: rows for name, rows in filled.items() if 0 < rows.mean() < 1 - _STRAY}
    if not 2 <= len(partial) <= _MOST_COLUMNS:
        return []
    groups: list[tuple[list[str], Any]] = []
    for name, rows in partial.items():
        shared = [g for g in groups if (g[1] & rows).sum() > _STRAY * min(g[1].sum(), rows.sum())]
        groups = [group for group in groups if not any(group is each for each in shared)]
        names = [*(each for group in shared for each in group[0]), name]
        groups.append((names, np.any([rows, *(group[1] for group in shared)], axis=0)))
    places = [np.flatnonzero(rows) for _, rows in groups]
    fill_the_rows = np.any([rows for _, rows in groups], axis=0).mean() > 0.5
    if len(groups) < 2 or not (fill_the_rows and _have_own_periods(places, ticks)):
        return []
    always = [name for name, rows in filled.items() if name not in partial and rows.any()]
    unseen = [[name] for name, rows in filled.items() if not rows.any()]
    order = list(filled).index
    found = [sorted(names, key=order) for names in (*(g[0] for g in groups), always, *unseen)]
    return sorted(filter(None, found), key=lambda names: order(names[0]))


def _have_own_periods(places: list[Any], ticks: Any) -> bool:
    """Whether the groups' rows interleave, or else follow each other at different rates."""
    if all(len(each) == 1 for each in places):
        return True  # so far each has come once
    places = [each for each in places if len(each) > 1]
    if any(np.median(np.diff(each)) >= 2 for each in places):
        return True
    steps = [] if ticks is None else [np.median(np.diff(ticks[each])) for each in places]
    return bool(steps and max(steps) > 1.25 * min(steps))
