"""The lines of the sheets of an Excel workbook."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.sheets.cells import Line, Numeral, Uncalculated, tidy
from pyomo_orpd.formats.sheets.limits import (
    CURE,
    MAX_SHEET_BYTES,
    MAX_SHEET_CELLS,
    MAX_SHEET_ROWS,
    MAX_WORKBOOK_PARTS,
    exceeds,
)
from pyomo_orpd.messages import hidden_warnings

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how .xlsx and .ods begin; and .xls
_RESAVE = "save it as .xlsx without a password, or as CSV"
_FORMULA = re.compile(rb"<(\w+:)?f[\s>/]")
_MERGED = re.compile(rb"mergeCell ref=.([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})")
_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format, where a % sign does not scale


def is_workbook(content: bytes) -> bool:
    """By its content, as a pipe has no suffix."""
    return content.startswith((_ZIP, _OLE))


class Workbook:
    """Its visible sheets, by title. A formula counts as the value that was saved with it."""

    def __init__(self, content: bytes) -> None:
        with _explained():
            self._unpacked = _unpacked(content)
            self._book = self._open(data_only=True)
            self.titles = [s.title for s in self._book.worksheets if s.sheet_state == "visible"]

    def top(self, title: str, rows: int) -> list[Line]:
        """The lines among the first rows of a sheet, in which to look for a header."""
        with _explained():
            found = enumerate(islice(_rows(self._book[title]), rows), 1)
            lines = (Line(number, list(map(_text, row))) for number, row in found)
            return [line for line in lines if any(line.cells)]

    def lines(self, title: str) -> list[Line]:
        """Those that are not blank. A cell that is merged downwards is in each of its rows."""
        with _explained():
            sheet = self._book[title]
            source = zipfile.ZipFile(self._unpacked).read(sheet._worksheet_path)
            rows = [list(map(_text, row)) for row in _rows(sheet)]
            if _FORMULA.search(source):
                self._mark_uncalculated(title, rows)
            lines = [Line(number, cells) for number, cells in enumerate(rows, 1) if any(cells)]
            _fill_merged(rows, source)
            return lines

    def _open(self, data_only: bool) -> Any:
        from openpyxl import load_workbook

        return load_workbook(self._unpacked, read_only=True, data_only=data_only, keep_links=False)

    def _mark_uncalculated(self, title: str, rows: list[list[str]]) -> None:
        """Or they would pass for empty cells, and an outage for the intact grid."""
        values, formulas = _rows(self._book[title]), _rows(self._open(data_only=False)[title])
        for cells, *both in zip(rows, values, formulas, strict=True):
            for place, (saved, written) in enumerate(zip(*both, strict=True)):
                # The type "str" is that of a formula whose value is empty text.
                if written.data_type == "f" and saved.value is None and saved.data_type != "str":
                    cells[place] = Uncalculated("=")


@contextmanager
def _explained() -> Iterator[None]:
    """openpyxl warns of the styles that it drops, and raises whatever a damaged part leads to."""
    try:
        with hidden_warnings():
            yield
    except CaseError:
        raise
    except ImportError as error:
        raise CaseError(f"a workbook needs a library: pip install {error.name}") from None
    except Exception:
        raise CaseError(f"the workbook is damaged, or of another kind; {_RESAVE}") from None


def _unpacked(content: bytes) -> io.BytesIO:
    """The same archive without compression, so that no size that it misstates can do harm."""
    if content.startswith(_OLE):
        raise CaseError(f"this is an old or encrypted workbook; {_RESAVE}")
    plain = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as packed, zipfile.ZipFile(plain, "w") as copy:
        parts = packed.infolist()
        if len(parts) > MAX_WORKBOOK_PARTS:
            raise CaseError(exceeds(MAX_WORKBOOK_PARTS, "parts"))
        if sum(part.file_size for part in parts) > MAX_SHEET_BYTES:
            raise CaseError(
                f"unpacked, the workbook is larger than the limit of {MAX_SHEET_BYTES // 2**20} "
                f"MiB; save the sheet as CSV, or {CURE}"
            )
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile  # Excel has no others, and they unpack without a limit
            with packed.open(part) as stream:
                unpacked = stream.read(part.file_size)
            if part.filename.endswith(".xml") and b"<!ENTITY" in unpacked:
                raise zipfile.BadZipFile  # defusedxml refuses these, but openpyxl may prefer lxml
            copy.writestr(part.filename, unpacked)
    return plain


def _rows(sheet: Any) -> Iterator[Any]:
    """Every row from the first. Gaps are filled with empty cells, which count towards the limit."""
    sheet.reset_dimensions()  # some programs state them wrongly
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        if number > MAX_SHEET_ROWS:
            raise CaseError(exceeds(MAX_SHEET_ROWS, "rows"))
        if cells > MAX_SHEET_CELLS:
            raise CaseError(exceeds(MAX_SHEET_CELLS, "cells"))
        yield row


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        is_percent = "%" in _LITERAL.sub("", cell.number_format)
        return Numeral(f"{100 * value:.15g}%" if is_percent else repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        is_day = value.time() == datetime.time() and "h" not in cell.number_format.lower()
        return str(value.date()) if is_day else f"{value.date()} {_clock(value.time())}"
    if isinstance(value, datetime.time):
        return _clock(value)
    if isinstance(value, datetime.timedelta):  # such as 24:00
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}".removesuffix(":00")
    return tidy(str(value))


def _clock(time: datetime.time) -> str:
    return time.isoformat("seconds").removesuffix(":00")


def _fill_merged(rows: list[list[str]], source: bytes) -> None:
    """openpyxl gives the merged ranges only if it makes every cell of them, without a limit."""
    from openpyxl.utils import column_index_from_string

    filled = 0
    for column, first, last in _MERGED.findall(source):
        place, merged = column_index_from_string(column.decode()), rows[int(first) - 1 : int(last)]
        filled += len(merged) * place
        if filled > MAX_SHEET_CELLS:
            raise CaseError(exceeds(MAX_SHEET_CELLS, "merged cells"))
        if merged and len(merged[0]) >= place:
            for cells in merged[1:]:
                cells += [""] * (place - len(cells))
                cells[place - 1] = merged[0][place - 1]
