"""The records of a PSS/E file, whichever way it spells them."""

import math
import re
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.psse.layout import TITLES, Fields
from pyomo_orpd.formats.reading.limits import MAX_ROWS

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_LARGEST = 1e30  # beyond any quantity of a grid, and safe to multiply by several like it


class Row(NamedTuple):
    """A line of a RAW file, or a row of a RAWX table."""

    line: int
    start: int  # in the text
    cells: Sequence[str]  # without quotes or the blanks around them


class Edit(NamedTuple):
    start: int
    end: int
    text: str


class Record:
    """Fields are checked when they are asked for, so one that plays no part can hold anything."""

    __slots__ = "fields", "given", "rows", "section"

    def __init__(self, section: str, fields: Fields, rows: list[Row], **given: str) -> None:
        """`given` are values that its own rows do not hold, such as the name of its owner."""
        self.section, self.fields, self.rows, self.given = section, fields, rows, given

    @property
    def line(self) -> int:
        return self.rows[0].line

    def text(self, field: str) -> str:
        """As written, or else the default; empty if it has neither."""
        if field in self.given:
            return self.given[field]
        row, place = self.fields.places.get(field, (len(self.rows), 0))
        cells = self.rows[row].cells if row < len(self.rows) else ()
        return (cells[place] if place < len(cells) else "") or self.fields.defaults.get(field, "")

    def number(self, field: str, default: float | None = None) -> float:
        """`default` is for a field whose own depends on others, or that a version lacks."""
        if not (text := self.text(field)):
            if default is None:
                raise self.error(field, "is missing")
            return default
        value = as_float(text)
        if not abs(value) < _LARGEST:
            cause = "must be a number" if math.isnan(value) else "is too large"
            raise self.error(field, f"{cause}: {reprlib.repr(text)}")
        return value

    def positive(self, field: str, default: float | None = None) -> float:
        if (value := self.number(field, default)) < 1 / _LARGEST:
            raise self.error(field, f"must be positive, not {value:g}")
        return value

    def whole(self, field: str, default: int | None = None) -> int:
        if (value := self.number(field, default)) % 1:
            raise self.error(field, f"must be a whole number, not {value:g}")
        return int(value)

    def code(self, field: str, known: range, default: int | None = None) -> int:
        if (value := self.whole(field, default)) not in known:
            raise self.error(field, f"must be from {known[0]} to {known[-1]}, not {value}")
        return value

    def bus(self, field: str) -> str:
        """Its number. A minus sign only marks a metered end, or the side of a regulated bus."""
        if re.search(r"[^\W\deEdD]", text := self.text(field)):
            cure = "save the case with bus numbers, not names"
            raise self.error(field, f"must be a bus number, not {reprlib.repr(text)}; {cure}")
        return str(abs(self.whole(field)))

    def error(self, field: str, cause: str) -> CaseError:
        row = self.rows[min(self.fields.places.get(field, (0, 0))[0], len(self.rows) - 1)]
        title = TITLES.get(self.section, self.section)
        return CaseError(f"line {row.line}: {title} data: {field.upper()} {cause}")


class Document:
    """A parsed file. Each spelling knows how to change its fields in place."""

    version: int
    header: Record

    def __init__(self, text: str) -> None:
        self.text = text
        self.zero_impedance = 1e-4  # PSS/E's THRSHZ: a line with no more reactance is a switch
        self._records: dict[str, list[Record]] = {}

    def __getitem__(self, section: str) -> list[Record]:
        return self._records.get(section, [])

    def add(self, record: Record) -> None:
        records = self._records.setdefault(record.section, [])
        if len(records) == MAX_ROWS:
            raise CaseError(
                f"line {record.line}: a section is over the limit of {MAX_ROWS:,} records"
            )
        records.append(record)

    def edits(self, changes: Mapping[Record, Mapping[str, str]]) -> Iterator[Edit]:
        """Those that give some fields these texts."""
        raise NotImplementedError


def as_float(text: str) -> float:
    """NaN unless it is a number as Fortran writes one."""
    return float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else math.nan
