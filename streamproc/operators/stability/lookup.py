"""Finding the row that a call of `deviation` means."""

from typing import Any, NamedTuple

from streamproc import checks
from streamproc.errors import InputError
from streamproc.messages import listing
from streamproc.operators.stability.engine.readout import readout_of
from streamproc.operators.stability.plan import Plan


class Found(NamedTuple):
    stat: str
    place: int  # of the statistic in `stats`
    m: int
    is_compiled: bool  # whether compiled code can read its deviation


class Lookup:
    """It checks a pair of arguments once, since a loop may ask at every sample."""

    def __init__(self, plan: Plan, corrects_bias: bool) -> None:
        self._plan, self._corrects_bias = plan, corrects_bias
        self._found: dict[tuple[Any, Any], Found] = {}

    def find(self, m: Any, stat: Any) -> Found:
        try:
            return self._found[m, stat]
        except (KeyError, TypeError):
            found = self._checked(checks.integer("m", m), stat)
        self._found[found.m, stat if isinstance(stat, str) else found.place] = found
        return found

    def _checked(self, m: int, stat: Any) -> Found:
        plan, stats = self._plan, self._plan.request.stats
        if isinstance(stat, str):
            stat = stats.index(checks.choice("stat", stat, stats))
        place = checks.integer("stat, a place in stats,", stat, 0, len(stats) - 1)
        if plan.hybrid and stats[place] == "theoh":
            compiled = {cell.m: False for cell in plan.hybrid.short + plan.hybrid.long}
        else:
            cells = readout_of(plan).cells
            cells = cells[cells["stat"] == place]
            needs_python = cells["needs_python"] | (cells["has_parent"] & self._corrects_bias)
            compiled = dict(zip(cells["m"].tolist(), (needs_python == 0).tolist(), strict=True))
        if m not in compiled:
            nearest = sorted(sorted(compiled, key=lambda each: abs(each - m))[:2])
            raise InputError(
                f"{stats[place]} is not computed at m = {m:,}, and the nearest that it has are "
                f"{listing(list(map(str, nearest)))}; list the taus that you need in taus="
            )
        return Found(stats[place], place, m, compiled[m])
