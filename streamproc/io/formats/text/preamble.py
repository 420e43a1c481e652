"""What the lines above the data say of its period."""

import re

from streamproc import units
from streamproc.io.formats.hints import Hints
from streamproc.io.formats.text import cells

HINT_COMMENT = "# streamproc "

_OF_SAMPLES = (
    r"(?:sampl(?:e|es|ing)|update|data|output(?: data)?|acquisition|frame|capture|log(?:ging)?)"
)
_RATE = rf"{_OF_SAMPLES}[\s_-]?(?:rate|freq(?:uency)?)|odr|fs|rate"
_PERIOD = rf"{_OF_SAMPLES}[\s_-]?(?:period|interval)|sampl(?:e|ing)[ _]time"
_PERIOD += r"|dt|tau_?0|time[ _]?step|interval"
_SETTING = re.compile(
    rf"(?i)(?:^[\s#%/!\"]*|[,;|\t]\s*\"?|(?<![\w ])\s+|(?={_OF_SAMPLES})\b)(?:({_RATE})|{_PERIOD})"
    r"\s*(?:[\[(]([^\])]{1,12})[\])])?\"?\s*(?:[:=]\s*\"?\s*[,;]|[:=,;\t ])[\s\"]*"
    r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)(?![\d.:])[ \t]?([^\W\d][\w/]*)?"
)
_THINNED = re.compile(r"(?i)(decimat|down-?sampl)[a-z ]*[:=,;\t ]+([2-9]|1\d)\d*")
_PER_SECOND = ("sps", "fps", "sa/s", "s/s", "samples/s", "frames/s")


def read_hints(lines: list[str], decimal: str | None = None) -> tuple[Hints, str | None]:
    """What our own comment says, or else a stated rate or period; and why none is used.

    The data's `decimal` mark settles a rate such as 1,000.
    """
    hints, periods = Hints(), dict[float, str]()
    for line in lines:
        if line.startswith(HINT_COMMENT):
            hints.read_text(line)
        for match in _SETTING.finditer(line[:500]):
            if period := _period(match, decimal):
                periods.setdefault(float(f"{period:.12g}"), match[0].strip(' \t#%/!,;|"'))
    if hints.dt or not periods:
        return hints, None
    if thinned := next(filter(None, (_THINNED.search(line[:500]) for line in lines)), None):
        return (
            hints,
            f"its header states a rate but also {thinned[0]!r}, so it is not used; see --dt",
        )
    if len(periods) > 1:
        stated = " and ".join(map(repr, list(periods.values())[:3]))
        return hints, f"its header states several periods, {stated}, so none is used; see --dt"
    [(hints.dt, hints.dt_line)] = periods.items()
    return hints, None


def _period(match: re.Match[str], decimal: str | None) -> float | None:
    is_rate, unit = bool(match[1]), match[2] or match[4]
    number = cells.spelled(match[3], None) or cells.spelled(match[3], decimal, bool(decimal))
    if number is None or not 1e-30 < float(number) < 1e30:
        return None
    factor = 1.0
    if unit and not (is_rate and unit.lower() in _PER_SECOND):
        known = units.parse(unit)
        if known is None or known.si not in ("Hz", "s"):
            return None
        is_rate, factor = known.si == "Hz", float(known.factor)  # as in "Sample rate: 10 ms"
    return 1 / (float(number) * factor) if is_rate else float(number) * factor
