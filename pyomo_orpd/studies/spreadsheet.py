"""A CSV file as spreadsheets save it: any usual encoding, separator and decimal mark."""

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pyomo_orpd.errors import CaseError, ORPDError, unknown
from pyomo_orpd.formats.cases import FilePath
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.reading.decoding import read_text
from pyomo_orpd.formats.reading.limits import MAX_FILE_BYTES

NAME_HEADINGS = {"scenario", "name", "time", "timestamp", "date", "day", "hour", "period"}
NOTE_HEADINGS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
# The first wins a tie, so that a single column may have decimal commas.
_SEPARATORS = ";", ",", "\t", "|"
_MOST_TITLE_ROWS = 50  # above the header: more than a page, yet quick to try with each separator
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(\D|$))")


class Line(NamedTuple):
    number: int
    cells: list[str]


class Sheet:
    """The rows under the header, which is the row with the most headings that are known."""

    def __init__(self, path: FilePath, is_known: Callable[[str], bool], expected: str) -> None:
        self.name = os.fsdecode(path)
        self._text = self._read(Path(path).expanduser())
        self._separator, header = self._find_header(is_known, expected)
        self.header_line, self.headings = header.number, header.cells
        while not self.headings[-1]:
            self.headings.pop()
        self._name_columns = self._find_name_columns(is_known, expected)
        self._decimal_mark: str | None = None
        self._spellings: dict[str, str] = {}

    def rows(self) -> Iterator[Line]:
        """Each has a cell for every heading. There is at least one."""
        width, found = len(self.headings), False
        for line in self._lines(self._separator):
            if line.number <= self.header_line or line.cells[:width] == self.headings:
                continue
            if any(line.cells[width:]):
                hint = "; with decimal commas, separate the cells by semicolons"
                cause = f"there are more cells than the {width} of the header"
                raise self.error(line.number, cause + hint * (self._separator == ","))
            found = True
            yield Line(line.number, (line.cells + [""] * width)[:width])
        if not found:
            raise self.error(self.header_line, "there is no row under this header")

    def scenario(self, line: Line) -> str:
        """What a row calls its scenario, which may be nothing. The first spelling prevails."""
        name = " ".join(filter(None, (line.cells[column] for column in self._name_columns)))
        key = unicodedata.normalize("NFKC", name).casefold()
        if key in ("total", "sum"):
            raise self.error(line.number, f"{name!r} looks like a sum; delete or rename the row")
        return self._spellings.setdefault(key, name)

    def find_decimal_mark(self, columns: Collection[int]) -> None:
        """One mark holds for all the numbers, so a single 0,95 settles what 1,050 means."""
        seen: dict[str, str] = {}
        for line in self.rows():
            for cell in (line.cells[column] for column in columns):
                if (mark := _evident_mark(_digits(cell))) and mark not in seen:
                    seen[mark] = f"{cell!r} on line {line.number}"
        if len(seen) > 1:
            raise ORPDError(
                f"{self.name}: {seen['.']} has a decimal point, "
                f"but {seen[',']} has a decimal comma; use one of them throughout"
            )
        self._decimal_mark = next(iter(seen), None)

    def number(self, line: Line, column: int, may_be_percent: bool = False) -> float:
        cell, where = line.cells[column], f"column {self.headings[column]!r}"
        if not cell:
            raise self.error(line.number, f"{where} is empty")
        digits, mark = _digits(cell), self._decimal_mark
        if mark is None and _GROUPED.fullmatch(digits) and not self._is_plain(digits):
            whole, fraction = re.sub("[.,]", "", digits), f"{digits}0"
            cause = f"{cell!r} may be a fraction or thousands; write {fraction} or {whole}"
            raise self.error(line.number, f"{where}: {cause}")
        value = _value(digits, mark or ".")
        if not math.isfinite(value) or (cell.endswith("%") and not may_be_percent):
            raise self.error(line.number, f"{where}: {cell!r} is not a number")
        percent = may_be_percent and "%" in cell + self.headings[column]
        return float(f"{value / 100:.15g}") if percent else value  # 95.1 % is exactly 0.951

    def element(self, line: int, case: Elements, kind: str, cell: str) -> str:
        """The element that a cell names, though a spreadsheet may have made 9 into 9.0."""
        if cell in case[kind]:
            return cell
        if not cell:
            raise self.error(line, f"the {kind} is empty")
        spellings = cell.casefold(), re.sub(r"^0*(\d+)([.,]0{1,2})?$", r"\1", cell)
        matches = [name for name in case[kind] if name.casefold() in spellings]
        if len(matches) != 1:
            raise self.error(line, unknown(kind, cell, case[kind]))
        return matches[0]

    def error(self, line: int, cause: str) -> ORPDError:
        return ORPDError(f"{self.name}: line {line}: {cause}")

    def _is_plain(self, digits: str) -> bool:
        """Where points group thousands, cells are separated by semicolons or tabs."""
        return "." in digits and (self._separator == "," or len(self.headings) == 1)

    def _read(self, path: Path) -> str:
        if path.suffix.lower() in (".xls", ".xlsx", ".ods"):
            raise ORPDError(f"{self.name}: this is a workbook; save the sheet as CSV")
        try:
            return read_text(path, MAX_FILE_BYTES)
        except CaseError as error:
            raise ORPDError(f"{self.name}: {error}") from None

    def _lines(self, separator: str) -> Iterator[Line]:
        reader = csv.reader(io.StringIO(self._text), delimiter=separator, skipinitialspace=True)
        odd_quote = self._text.count('"') % 2
        try:
            for row in reader:
                if odd_quote and any("\n" in cell for cell in row):
                    start = reader.line_num - "".join(row).rstrip("\n").count("\n")
                    raise self.error(start, "a quotation mark is never closed")
                cells = [" ".join(cell.replace("\u200b", "").split()) for cell in row]
                if any(cells):
                    yield Line(reader.line_num, cells)
        except csv.Error as error:
            raise self.error(reader.line_num, f"not CSV: {error}") from None

    def _find_header(self, is_known: Callable[[str], bool], expected: str) -> tuple[str, Line]:
        def merit(candidate: tuple[str, Line]) -> tuple[int, int, int]:
            cells = candidate[1].cells
            known = sum(is_known(cell) or cell.casefold() in NAME_HEADINGS for cell in cells)
            return known, sum(map(bool, cells)), -candidate[1].number

        candidates = []
        for separator in _SEPARATORS:
            with suppress(ORPDError):  # under a wrong separator, a wide row is one huge cell
                for line in islice(self._lines(separator), _MOST_TITLE_ROWS):
                    candidates += [(separator, line)] * any(map(is_known, line.cells))
        if not candidates:
            raise ORPDError(f"{self.name}: found no header row; {expected}")
        return max(candidates, key=merit)

    def _find_name_columns(self, is_known: Callable[[str], bool], expected: str) -> list[int]:
        columns = []
        first = next(column for column, heading in enumerate(self.headings) if heading)
        for column, heading in enumerate(self.headings):
            if is_known(heading) or heading.casefold() in NOTE_HEADINGS:
                continue
            if heading.casefold() in NAME_HEADINGS or column <= first:
                columns.append(column)
            elif heading or any(line.cells[column] for line in self.rows()):
                what = f"unknown column {heading!r}" if heading else "a column has no heading"
                raise self.error(self.header_line, f"{what}; {expected}")
        return columns


def _digits(cell: str) -> str:
    return _SPACED.sub("", cell.replace("−", "-").removesuffix("%").strip())


def _evident_mark(digits: str) -> str | None:
    """The decimal mark, if only one makes this a number."""
    marks = [mark for mark in ".," if math.isfinite(_value(digits, mark))]
    return marks[0] if len(marks) == 1 else None


def _value(digits: str, decimal_mark: str) -> float:
    """NaN if it is not a number."""
    whole, mark, fraction = digits.partition(decimal_mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub("[.,]", "", whole)
    plain = f"{whole}.{fraction}" if mark else whole
    is_number = _NUMBER.fullmatch(plain) and "." not in whole
    return float(plain) if is_number else math.nan
