"""Tables as files for a spreadsheet, which must never run a name as a formula."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.atomic import reason, write_atomically
from pyomo_orpd.formats.cases import FilePath

if TYPE_CHECKING:
    from pandas import DataFrame

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
ROWS_PER_SHEET = 2**20 - 1  # all that Excel has under a header; a longer table goes on in another
_LEAST_WIDTH = 12  # of a column, in characters: a number with its decimals
_MOST_WIDTH = 50  # of a column of sentences, which are wrapped


def csv_text(table: DataFrame) -> str:
    """Without its index."""
    whole = table.copy()
    for place, kind in enumerate(table.dtypes):
        if kind.kind not in "biuf":
            whole.isetitem(place, table.iloc[:, place].map(_as_text))
    header = [_as_text(heading) for heading in whole.columns]
    # Excel takes a file for UTF-8 only if it has the byte-order mark.
    return "\ufeff" + whole.to_csv(index=False, header=header, lineterminator="\r\n")


def write_workbook(path: FilePath, tables: Mapping[str, DataFrame], printed: int = 0) -> None:
    """Write a sheet for each table, by its title.

    The first `printed` columns are laid out to be read, and are fitted to the width of a page.
    """
    from openpyxl import Workbook

    book, content = Workbook(write_only=True), io.BytesIO()
    try:
        for title, table in tables.items():
            for part, start in enumerate(range(0, len(table) or 1, ROWS_PER_SHEET), 1):
                sheet = book.create_sheet(title if part == 1 else f"{title} {part}")
                _fill(sheet, table.iloc[start : start + ROWS_PER_SHEET], printed)
        book.save(content)
    except OSError as error:  # openpyxl keeps its sheets in temporary files
        raise ORPDError(f"cannot write {path}: {reason(error)}") from None
    write_atomically(path, content.getvalue())


def _as_text(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text, even if it splits at semicolons."""
    if not isinstance(cell, str):
        return cell
    return ";".join("'" * bool(_FORMULA.match(part)) + part for part in cell.split(";"))


def _fill(sheet: Any, table: DataFrame, printed: int) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment
    from openpyxl.utils import get_column_letter

    wrapped = Alignment(vertical="center", wrap_text=True)

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
        text.data_type = "s"  # openpyxl takes "=A1" for a formula, and "#N/A" for an error
        text.quotePrefix = bool(_FORMULA.match(value))  # and so would Excel, after an edit
        if printed:
            text.alignment = wrapped
        return text

    sheet.freeze_panes = "B2"
    for number, heading in enumerate(table.columns, 1):
        sheet.column_dimensions[get_column_letter(number)].width = max(len(heading), _LEAST_WIDTH)
    if printed:
        _lay_out(sheet, table.iloc[:, :printed])
    sheet.append(list(table.columns))
    for row in table.astype(object).where(table.notna(), None).itertuples(index=False, name=None):
        sheet.append([cell(value) for value in row])


def _lay_out(sheet: Any, table: DataFrame) -> None:
    """Widen these columns for their text, and print only them, across a page."""
    from openpyxl.utils import get_column_letter

    for number, (heading, cells) in enumerate(table.items(), 1):
        longest = max(len(str(each)) for each in (heading, *cells))
        sheet.column_dimensions[get_column_letter(number)].width = min(longest + 2, _MOST_WIDTH)
    sheet.print_area = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
    sheet.print_title_rows = "1:1"
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
