"""The lines of a CSV file as spreadsheets save it, in any usual encoding."""

import csv
import io
from collections.abc import Iterator

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.reading.decoding import text_of
from pyomo_orpd.formats.sheets.cells import Line, tidy
from pyomo_orpd.formats.sheets.limits import MAX_SHEET_ROWS, exceeds

# The first wins a tie, so that a single column may have decimal commas.
SEPARATORS = ";", ",", "\t", "|"


def decoded(content: bytes) -> str:
    text = text_of(content)
    if text.count("\n") > MAX_SHEET_ROWS:
        raise CaseError(exceeds(MAX_SHEET_ROWS, "rows"))
    return text


def csv_lines(text: str, separator: str) -> Iterator[Line]:
    """Those that are not blank."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    odd_quote = text.count('"') % 2
    try:
        for row in reader:
            if odd_quote and any("\n" in cell for cell in row):
                start = reader.line_num - "".join(row).rstrip("\n").count("\n")
                raise CaseError(f"line {start}: a quotation mark is never closed")
            if any(row) and any(cells := list(map(tidy, row))):
                yield Line(reader.line_num, cells)
    except csv.Error as error:
        raise CaseError(f"line {reader.line_num}: not CSV: {error}") from None
