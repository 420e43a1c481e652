"""The layout of delimited text: what its lines hold, and where."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from streamproc.io.formats.columns import unique_names
from streamproc.io.formats.hints import Hints
from streamproc.io.formats.text import cells
from streamproc.notice import Notices


@dataclass
class Column:
    place: int  # that of its cell in a row
    numeric: bool
    name: str = ""
    unit: str = ""
    prefix: str = ""  # what stands before the number in its cell, such as "x:"
    suffix: str = ""  # and the unit that stands after it there
    unit_follows: bool = False  # whether the next cell holds the unit
    literal: str = ""  # the text that it must always hold, if it names or measures a neighbour
    joins_next: bool = False  # whether it is a date whose time of day is in the next cell

    def bare(self, cell: str) -> str:
        """A cell without its prefix and its usual suffix."""
        if self.prefix:
            cell = cell.removeprefix(self.prefix).lstrip()
        return cell.removesuffix(self.suffix).rstrip() if self.suffix else cell


@dataclass
class Layout:
    delimiter: str
    columns: list[Column]
    width: int  # the cells of a full row
    least: int  # and the fewest that a row may have
    start: int = 0  # the lines above the data
    titles: int = 0  # those of them that were of no use
    decimal: str | None = None
    grouped: bool = False  # whether commas group the digits on both sides of the point
    named: bool = False  # by a header row, which says more than a comment that happens to fit
    double_spaced: bool = False
    sample: list[list[str]] = field(default_factory=list)  # the cells of its first rows
    hints: Hints = field(default_factory=Hints)
    aliases: dict[str, str] = field(default_factory=dict)
    notices: Notices = field(default_factory=Notices)

    # What only a dialect sets.
    dialect: str = ""
    rewrite: Callable[[bytes], bytes] | None = None  # lines into as many plainer ones
    not_rows: re.Pattern[str] | None = None  # lines among the rows that are no fault
    end: re.Pattern[str] | None = None  # a line that ends the rows
    scaling: tuple[float, float] = 1.0, 0.0  # the last column's factor and addend
    blanks_are_rows: bool = True  # whether an empty row can be a missing sample
    zeros_are_gaps: bool = False

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def filled_columns(self) -> list[Column]:
        """Less the last, if only a delimiter at the end of each line has made it."""
        last = self.columns[-1]
        return self.columns if last.numeric or self.stated(last) else self.columns[:-1]

    def cut(self, line: str) -> list[str]:
        """The cells of a line. A logger may have changed from tabs to spaces."""
        row = cells.split(line.replace(",", "") if self.grouped else line, self.delimiter)
        if self.delimiter == "\t" and len(row) < self.least and len(line.split()) == self.width:
            return line.split()
        return row

    def stated(self, column: Column) -> list[str]:
        """A column's cells in the sample, less the missing ones."""
        own = (column.bare(row[column.place]) for row in self.sample if column.place < len(row))
        return [cell for cell in own if not cells.is_missing(cell)]

    def rename(self, names: list[str], units: list[str] | None = None) -> None:
        """Give the first columns better names. Those that they had still select them."""
        old = self.names
        padded = [new or former for new, former in zip(names, old, strict=False)]
        new = unique_names([*padded, *old[len(padded) :]])
        renamed = dict(zip(old, new, strict=True))
        self.aliases = {alias: renamed[name] for alias, name in self.aliases.items()}
        self.aliases |= {former: name for former, name in renamed.items() if former != name}
        for column, name in zip(self.columns, new, strict=True):
            column.name = name
        for column, unit in zip(self.columns, units or [], strict=False):
            column.unit = unit or column.unit
