"""A sheet as people keep it, in CSV or a workbook: its header, its names and its numbers."""

import math
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pyomo_orpd.errors import CaseError, ORPDError, nearest, unknown
from pyomo_orpd.formats.cases import FilePath
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.reading.decoding import read_bytes, too_large
from pyomo_orpd.formats.sheets.cells import Line, Numeral, Uncalculated
from pyomo_orpd.formats.sheets.csv_text import SEPARATORS, csv_lines, decoded
from pyomo_orpd.formats.sheets.limits import (
    CURE,
    MAX_SHEET_BYTES,
    MAX_SHEET_CELLS,
    MAX_SHEET_SCENARIOS,
    exceeds,
)
from pyomo_orpd.formats.sheets.workbook import Workbook, is_workbook
from pyomo_orpd.messages import warn

NAME_HEADINGS = {"scenario", "name", "time", "timestamp", "date", "day", "hour", "period"}
NOTE_HEADINGS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
_MOST_TITLE_ROWS = 50  # above the header: more than a page, yet quick to try with each separator
_LONGEST_HEADING = 200  # characters: no longer cell is worth matching against the known ones
_MISSPELT = 0.75  # of likeness: 'facter' has 0.83 to 'factor', and the real word 'sector' 0.67
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(\D|$))")


class Layout(NamedTuple):
    """What a kind of sheet holds."""

    title: str  # of the sheet to prefer in a workbook
    is_known: Callable[[str], bool]  # of a heading
    words: Collection[str]  # the headings that a misspelling is compared with
    expected: str  # the columns, in words for a message


class Sheet:
    """The rows under the header, which is the row with the most headings that are known."""

    def __init__(self, path: FilePath, layout: Layout) -> None:
        self.name, self._layout = os.fsdecode(path), layout
        self._separator, self._row_word = "", "line"
        try:
            content = read_bytes(Path(path).expanduser(), MAX_SHEET_BYTES)
            header, lines = (self._of_workbook if is_workbook(content) else self._of_csv)(content)
            self.header_line, self.headings = header.number, header.cells
            while not self.headings[-1]:
                self.headings.pop()
            self.rows = list(self._under_header(lines))  # each has a cell for every heading
        except CaseError as error:
            cure = f"; {CURE}" * (error.args == too_large(MAX_SHEET_BYTES).args)
            raise ORPDError(f"{self.name}: {error}{cure}") from None
        if not self.rows:
            raise self.error(self.header_line, "there is no row under this header")
        self._name_columns = self._find_name_columns()
        self._decimal_mark: str | None = None
        self._spellings: dict[str, str] = {}
        self._elements: dict[str, dict[str, list[str]]] = {}  # by kind, and name in lower case

    def check_scenarios(self, count: int) -> None:
        if count > MAX_SHEET_SCENARIOS:
            raise ORPDError(f"{self.name}: {exceeds(MAX_SHEET_SCENARIOS, 'scenarios')}")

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
        for line in self.rows:
            for cell in (line.cells[column] for column in columns):
                if isinstance(cell, Numeral) or _settles_nothing(cell, "." in seen):
                    continue
                if (mark := _evident_mark(_digits(cell))) and mark not in seen:
                    seen[mark] = f"{cell!r} on {self._row_word} {line.number}"
        if len(seen) > 1:
            raise ORPDError(
                f"{self.name}: {seen['.']} has a decimal point, "
                f"but {seen[',']} has a decimal comma; use one of them throughout"
            )
        self._decimal_mark = next(iter(seen), None)

    def number(self, line: Line, column: int, may_be_percent: bool = False) -> float:
        cell = line.cells[column]
        mark = "." if isinstance(cell, Numeral) else self._decimal_mark
        has_point = mark == "." or (mark is None and self._separator == ",")
        is_usual = (has_point or "." not in cell) and not may_be_percent and _NUMBER.fullmatch(cell)
        if is_usual and math.isfinite(value := float(cell)):  # a year has millions of these
            return value
        digits, where = _digits(cell), f"column {self.headings[column]!r}"
        if not cell:
            raise self.error(line.number, f"{where} is empty")
        if mark is None and _GROUPED.fullmatch(digits) and not self._is_plain(digits):
            whole, fraction = re.sub("[.,]", "", digits), f"{digits}0"
            cause = f"{cell!r} may be a fraction or thousands; write {fraction} or {whole}"
            raise self.error(line.number, f"{where}: {cause}")
        value = _value(digits, mark or ".")
        if not math.isfinite(value) or (cell.endswith("%") and not may_be_percent):
            raise self.error(line.number, f"{where}: {cell!r} is not a number")
        percent = may_be_percent and "%" in cell + self.headings[column]
        return float(f"{value / 100:.15g}") if percent else value  # 95.1 % is exactly 0.951

    def known_element(self, case: Elements, kind: str, cell: str) -> str | None:
        """The element that a cell names, though a spreadsheet may have made 9 into 9.0."""
        if cell in case[kind]:
            return str(cell)
        if kind not in self._elements:
            self._elements[kind] = {}
            for name in case[kind]:
                self._elements[kind].setdefault(name.casefold(), []).append(name)
        spellings = {cell.casefold(), re.sub(r"^0*(\d+)([.,]0{1,2})?$", r"\1", cell)}
        matches = [name for each in spellings for name in self._elements[kind].get(each, [])]
        return matches[0] if len(matches) == 1 else None

    def element(self, line: int, case: Elements, kind: str, cell: str) -> str:
        if not cell:
            raise self.error(line, f"the {kind} is empty")
        if (name := self.known_element(case, kind, cell)) is None:
            raise self.error(line, unknown(kind, cell, case[kind]))
        return name

    def place(self, line: int) -> str:
        return f"{self.name}: {self._row_word} {line}"

    def error(self, line: int, cause: str) -> ORPDError:
        return ORPDError(f"{self.place(line)}: {cause}")

    def _is_plain(self, digits: str) -> bool:
        """Where points group thousands, cells are separated by semicolons or tabs."""
        return "." in digits and (self._separator == "," or len(self.headings) == 1)

    def _is_known(self, heading: str) -> bool:
        return len(heading) <= _LONGEST_HEADING and self._layout.is_known(heading)

    def _of_csv(self, content: bytes) -> tuple[Line, Iterable[Line]]:
        text = decoded(content)
        if max(map(text.count, SEPARATORS)) > MAX_SHEET_CELLS:
            raise CaseError(exceeds(MAX_SHEET_CELLS, "cells"))
        headers = self._headers({each: csv_lines(text, each) for each in SEPARATORS})
        self._separator = max(headers, key=lambda separator: self._merit(headers[separator]))
        return headers[self._separator], csv_lines(text, self._separator)

    def _of_workbook(self, content: bytes) -> tuple[Line, Iterable[Line]]:
        book = Workbook(content)
        named = [title for title in book.titles if title.strip().casefold() == self._layout.title]
        tops = {title: book.top(title, _MOST_TITLE_ROWS) for title in named or book.titles}
        headers = self._headers(tops)
        title, *others = headers
        if others:
            warn(
                f"{self.name}: sheet {title!r} is read, and not {', '.join(map(repr, others))}; "
                f"to choose one, call it {self._layout.title!r}",
                stacklevel=2,
            )
        self.name, self._row_word = f"{self.name}: sheet {title!r}", "row"
        return headers[title], book.lines(title)

    def _headers(self, readings: Mapping[str, Iterable[Line]]) -> dict[str, Line]:
        """The best header of each way to read the file that gives one."""
        headers = {}
        for key, lines in readings.items():
            candidates = []
            with suppress(CaseError):  # under a wrong separator, a wide row is one huge cell
                for line in islice(lines, _MOST_TITLE_ROWS):
                    candidates += [line] * any(map(self._is_known, line.cells))
            if candidates:
                headers[key] = max(candidates, key=self._merit)
        if not headers:
            raise CaseError(f"found no header row; {self._layout.expected}")
        return headers

    def _merit(self, header: Line) -> tuple[int, int, int]:
        known = sum(self._is_known(c) or c.casefold() in NAME_HEADINGS for c in header.cells)
        return known, sum(map(bool, header.cells)), -header.number

    def _under_header(self, lines: Iterable[Line]) -> Iterator[Line]:
        width = len(self.headings)
        rows = (line for line in lines if line.number > self.header_line)
        for count, (number, cells) in enumerate(rows, 1):
            if count * width > MAX_SHEET_CELLS:
                raise CaseError(exceeds(MAX_SHEET_CELLS, "cells"))
            if Uncalculated in map(type, cells):
                cure = "open the workbook in a spreadsheet, and save it again"
                raise self.error(number, f"a formula was saved without its value; {cure}")
            if cells[:width] == self.headings:
                continue
            if any(cells[width:]):
                hint = "; with decimal commas, separate the cells by semicolons"
                cause = f"there are more cells than the {width} of the header"
                raise self.error(number, cause + hint * (self._separator == ","))
            yield Line(number, (cells + [""] * width)[:width])

    def _find_name_columns(self) -> list[int]:
        columns = []
        first = next(column for column, heading in enumerate(self.headings) if heading)
        for column, heading in enumerate(self.headings):
            if self._is_known(heading) or heading.casefold() in NOTE_HEADINGS:
                continue
            if heading.casefold() in NAME_HEADINGS:
                columns.append(column)
            elif column <= first:
                columns.append(column)
                self._warn_if_misspelt(heading)
            elif heading or any(line.cells[column] for line in self.rows):
                what = f"unknown column {heading!r}" if heading else "a column has no heading"
                raise self.error(self.header_line, f"{what}; {self._layout.expected}")
        return columns

    def _warn_if_misspelt(self, heading: str) -> None:
        word = heading.partition("(")[0].strip()  # without a unit
        if meant := nearest(word, self._layout.words, _MISSPELT):
            warn(
                f"{self.place(self.header_line)}: column {heading!r} is taken for the names of "
                f"the scenarios; did you mean {meant!r}?",
                stacklevel=2,
            )


def _digits(cell: str) -> str:
    return _SPACED.sub("", cell.replace("−", "-").removesuffix("%").strip())


def _settles_nothing(cell: str, has_seen_point: bool) -> bool:
    """A quick look that spares most cells the slow one of `_evident_mark`."""
    if "," in cell or (points := cell.count(".")) > 1:
        return False
    return not points or has_seen_point or bool(_GROUPED.fullmatch(cell))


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
