"""Column names: their units, their uniqueness, and finding the ones that a user means."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from streamproc import checks, units
from streamproc.errors import InputError
from streamproc.messages import listing, plural
from streamproc.notice import tell

MAX_COLUMNS = 4096
_BRACKETED = re.compile(r"(.*?\S)\s*[\[(]([^\[\]]*)[\])]")
_AFTER_BRACKETS = re.compile(r"([^/]*[\])])\s*/\s*(.+)")
_INDEXED = re.compile(r"(.*\S)\s*[\[(]\d+[\])]")
_LAST_WORD = re.compile(r".*[^\W_][_ ](ps|ns|us|µs|ms|ppm|ppb|[kMG]?Hz|hz|deg|rad|dps|mm)")


def before_brackets(label: str) -> str:
    """A label without whatever it has in brackets at its end."""
    match = _BRACKETED.fullmatch(label.strip()) if len(label) < 500 else None
    return match[1] if match else label.strip()


def cuts_brackets(text: str) -> bool:
    """Whether a piece of a label opens brackets that it does not close, or the reverse."""
    return text.count("[") != text.count("]") or text.count("(") != text.count(")")


def split_unit(label: str) -> tuple[str, str]:
    """("x", "m") from "x [m]", "x (m)" or "x/m". Brackets that hold no unit stay in the name."""
    label = label.strip()
    if len(label) >= 500 or _INDEXED.fullmatch(label):
        return label, ""
    if (match := _AFTER_BRACKETS.fullmatch(label)) and units.parse(match[2]):
        return match[1], match[2].strip("() ")
    name, _, unit = label.partition("/")
    is_rate = units.parse(re.split(r"[\s_\[(]", name)[-1]) or re.search(r"(?i)counts?$", name)
    if name and units.parse(unit) and not cuts_brackets(name) and not (is_rate and len(name) > 1):
        return name.rstrip(), unit.strip("() ")
    match = _BRACKETED.fullmatch(label)
    if match and units.could_be_unit(match[2]):
        return match[1], match[2].strip()
    return label, ""


def unit_in_name(name: str) -> str:
    """The unit that a name such as `offset_ns` ends in."""
    match = _LAST_WORD.fullmatch(name[-100:])
    return match[1] if match and not re.search(r"(?i)gyro|rate|per[_ ]", name) else ""


def unique_names(names: Iterable[str]) -> list[str]:
    """The names, with `col3` for a third that is empty and `x_2` for a second `x`."""
    taken: dict[str, None] = {}
    for place, name in enumerate(names, 1):
        stem = name = name or f"col{place}"
        repeat = 1
        while name in taken:
            repeat += 1
            name = f"{stem}_{repeat}"
        taken[name] = None
    return list(taken)


def check_width(source: str, count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"{source} has {count:,} columns, and the limit is {MAX_COLUMNS:,}; "
            "samples must run down the rows, with one column for each channel"
        )


@dataclass(frozen=True)
class Names:
    """The columns of `owner`. `aliases` leads from a plainer name, such as `col2`, to a better."""

    owner: str
    names: Sequence[str]
    units: Mapping[str, str] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)

    def find(self, wanted: Any) -> str:
        """The column with this name, or else this number, counted from 1."""
        text, names = str(wanted), self.names
        if not isinstance(wanted, Integral) and text in names:
            return text
        if self.aliases.get(text) in names:
            return self._by_alias(text)
        if text.isascii() and text.isdigit() and 1 <= int(text) <= len(names):
            return names[int(text) - 1]
        alike = [] if isinstance(wanted, Integral) else self._alike(text)
        if len(alike) == 1:
            return alike[0]
        if alike:
            raise InputError(f"{text!r} fits several columns of {self.owner}: {listing(alike)}")
        raise InputError(
            f"{self.owner} has no column {text!r}{checks.suggestion(text, names)}; "
            f"its columns, numbered from 1, are {listing(list(names))}"
        )

    def find_if(self, wanted: Any) -> str | None:
        """The same for an option that need not be given."""
        return None if wanted is None else self.find(wanted)

    def _by_alias(self, text: str) -> str:
        if f"{text}_2" in self.aliases:
            tell(
                "columns-doubtful",
                f"{text!r} stands over several columns; {self.aliases[text]!r} is the first",
            )
        return self.aliases[text]

    def _alike(self, text: str) -> list[str]:
        """The columns that a name fits if case and units are let go, but not an index."""
        stem, unit = split_unit(text)

        def fits(name: str, label: str) -> bool:
            own, stated = split_unit(label)
            stated = stated or self.units.get(name, "")
            if unit and stated and unit != stated and units.ratio(unit, stated) != 1:
                return False
            if unit and stated:  # "x [mm]" is x_2 if "x [m]" came first
                own = re.sub(r"_\d+$", "", own) if own.casefold() != stem.casefold() else own
            return stem.casefold() in (own.casefold(), before_brackets(own).casefold())

        labels = [(name, name) for name in self.names]
        labels += [(name, alias) for alias, name in self.aliases.items() if name in self.names]
        return list(dict.fromkeys(name for name, label in labels if fits(name, label)))

    def find_all(self, wanted: Any) -> list[str]:
        """The same for one column or several."""
        wanted = list(wanted) if isinstance(wanted, list | tuple | range) else [wanted]
        checks.integer("the number of columns", len(wanted))
        return list(dict.fromkeys(map(self.find, wanted)))


def check_names(source: str, names: Sequence[str], count: int) -> None:
    """That `--names` gives one name for each column."""
    if len(names) != count:
        raise InputError(
            f"{source} has {plural(count, 'column')}, and --names gives {len(names)}: "
            f"{listing(list(names))}"
        )
