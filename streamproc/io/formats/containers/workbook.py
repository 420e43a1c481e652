"""Excel and OpenDocument workbooks. A sheet is turned into text, and read by the rules of text."""

import csv
import datetime
import io
import re
import tempfile
import zipfile
from contextlib import closing
from dataclasses import replace
from typing import Any

from streamproc.errors import InputError
from streamproc.io.formats.containers.base import Container, Topic, check_size, find_topic, library
from streamproc.io.formats.reader import Reader
from streamproc.io.formats.text.delimited import DelimitedReader
from streamproc.io.formats.text.lines import Lines
from streamproc.io.sources.streams import FileStream
from streamproc.options.reading import FileOptions

_MOST_BYTES = 2**29  # of its content, unpacked
_MOST_CELLS = 2**25  # in the rectangle that a sheet uses, all of which the library holds
_WITH_COMMA = re.compile(r"\s*[-+]?[\d.]*\d,\d+([eE][-+]?\d+)?\s*")
_DAY_ZERO = {1900: datetime.date(1899, 12, 31), 1904: datetime.date(1904, 1, 1)}
_RESULT = re.compile(rb"(</f>|<f [^<>]*/>)<v>([^<]+)</v>")  # of a formula
_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]+)(\d+)"')


def check_archive(file: FileStream) -> None:
    with closing(zipfile.ZipFile(file.file)) as archive:
        check_size(file.name, sum(each.file_size for each in archive.infolist()), _MOST_BYTES)
        for member in (name for name in archive.namelist() if "worksheets/" in name):
            with archive.open(member) as sheet:
                extent = _EXTENT.search(sheet.read(4096))
            if extent and _column_number(extent[1]) * int(extent[2]) > _MOST_CELLS:
                raise InputError(
                    f"{file.name} has a sheet that reaches to {(extent[1] + extent[2]).decode()}; "
                    f"the limit is {_MOST_CELLS:,} cells"
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _without_placeholders(content: io.BytesIO) -> io.BytesIO:
    """The workbook, less the zeros that some writers store for formulas that they never ran.

    Such a workbook asks to be calculated when it is opened, and all a sheet's formulas give zero.
    """
    if not zipfile.is_zipfile(content):
        return io.BytesIO(content.getvalue())
    with zipfile.ZipFile(content) as archive:
        names, changed = archive.namelist(), {}
        if "xl/workbook.xml" in names and b"fullCalcOnLoad" in archive.read("xl/workbook.xml"):
            for name in (name for name in names if "worksheets/" in name):
                sheet = archive.read(name)
                if {match[2] for match in _RESULT.finditer(sheet)} == {b"0"}:
                    changed[name] = _RESULT.sub(rb"\1", sheet)
        if not changed:
            return io.BytesIO(content.getvalue())
        mended = io.BytesIO()
        with zipfile.ZipFile(mended, "w") as copy:
            for name in names:
                copy.writestr(name, changed.get(name) or archive.read(name))
    return io.BytesIO(mended.getvalue())


class Workbook(Container):
    """Formulas give the values that were last saved, and macros are never run."""

    format = "workbook"

    def __init__(self, file: FileStream, path: str | None, options: FileOptions) -> None:
        super().__init__(file.name)
        calamine = library("python_calamine", file.name, "a spreadsheet")
        check_size(file.name, file.size, _MOST_BYTES)
        file.file.seek(0)
        self._book = calamine.CalamineWorkbook.from_filelike(
            _without_placeholders(io.BytesIO(file.file.read(file.size)))
        )
        is_table = calamine.SheetTypeEnum.WorkSheet
        self._sheets = [each.name for each in self._book.sheets_metadata if each.typ == is_table]
        self._options = replace(options, delimiter="\t", encoding=None)
        self._has_commas = options.decimal == ","  # which can only be so in cells of text
        if self._has_commas:
            self._options = replace(self._options, decimal=".")
        self._texts: list[FileStream] = []

    def topics(self) -> list[Topic]:
        return [self._topic(sheet) for sheet in self._sheets]

    def _topic(self, sheet: str) -> Topic:
        try:
            reader, height = self._read(sheet)
        except InputError:
            return Topic(sheet, 0, problem="it holds no table of numbers")
        rows, dt = height - reader.lines_above, reader.hints.dt
        return Topic(sheet, rows, 1 / dt if dt else None, reader.schema.names)

    def reader(self, wanted: str | None) -> Reader:
        if wanted is not None:
            sheet = find_topic(wanted, self._sheets)
            if sheet is None:
                raise self.no_such_topic(wanted, self._sheets)
        else:
            sheet = self._sheets[0] if len(self._sheets) == 1 else self.only_topic(self.topics())
        reader, _ = self._read(sheet)
        reader.topic, reader.options_used = sheet, reader.options_used - {"delimiter", "encoding"}
        return reader

    def _read(self, name: str) -> tuple[DelimitedReader, int]:
        """A reader whose lines have the numbers of the sheet's rows, and the last of those."""
        sheet = self._book.get_sheet_by_name(name)
        file = tempfile.TemporaryFile()  # noqa: SIM115
        text = io.TextIOWrapper(file, "utf-8", "replace", newline="")
        writer, above = csv.writer(text, delimiter="\t", lineterminator="\n"), 0
        if sheet.start is not None:
            above = sheet.start[0]
            text.write("\n" * above)
            timed = set[int]()  # the columns that have had a time of day
            for row in sheet.to_python():
                for place in timed:
                    row[place] = _past_midnight(row[place])
                timed |= {n for n, cell in enumerate(row) if isinstance(cell, datetime.time)}
                writer.writerow([_as_text(cell, self._has_commas) for cell in row])
        text.detach().seek(0)
        self._texts.append(FileStream(self.name, file))
        lines = Lines(self._texts[-1], self._options)
        return DelimitedReader(lines, self._options), above + sheet.height

    def close(self) -> None:
        for text in self._texts:
            text.close()


def _past_midnight(cell: Any) -> Any:
    """A time of 24 hours or more comes as a date at the start of the calendar. It becomes hours."""
    if not isinstance(cell, datetime.date) or cell.year not in _DAY_ZERO:
        return cell
    clock = cell.time() if isinstance(cell, datetime.datetime) else datetime.time()
    hours = 24 * (cell.toordinal() - _DAY_ZERO[cell.year].toordinal()) + clock.hour
    return f"{hours}:{clock:%M:%S.%f}"


def _as_text(cell: Any, has_commas: bool) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat(timespec="microseconds")
    if isinstance(cell, datetime.date):  # which is also how midnight comes
        return f"{cell.isoformat()}T00:00:00.000000"
    if has_commas and _WITH_COMMA.fullmatch(str(cell)):
        return str(cell).replace(".", "").replace(",", ".")
    return " ".join(str(cell).split())
