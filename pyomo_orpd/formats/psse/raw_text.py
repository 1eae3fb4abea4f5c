"""RAW: records on lines, in sections that each end in a 0."""

import re
from collections.abc import Iterator, Mapping

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.psse.layout import (
    FIRST_VERSION,
    LAST_VERSION,
    TITLES,
    fields_of,
    sections,
)
from pyomo_orpd.formats.psse.records import Document, Edit, Record, Row, as_float
from pyomo_orpd.formats.reading.limits import MAX_LINE, MAX_NUMBERS, MAX_PLAIN_ROWS

_LINE = re.compile(r"([^\r\n]*)(?:\r\r\n|\r\n|\r|\n|\Z)")
# A comma or blanks part the fields, and a slash begins a comment. A name may hold a quotation mark,
# alone or doubled; but of two at the end of a field, the second closes the name.
_DOUBLED = r"\2\2(?!\s*(?:[,/]|$))"
_QUOTED = rf"""(['"])(?P<quoted>(?:{_DOUBLED}|(?!{_DOUBLED}).)*?)\2(?![^\s,/])"""
_FIELD = re.compile(rf"\s*(?P<cell>{_QUOTED}|[^\s,/]*)\s*(?P<comma>,?)")
_VERSION_IN_COMMENT = re.compile(r"PSS\D{0,9}(\d\d)")
_THRESHOLD = re.compile(r"THRSHZ\s*=\s*([^\s,]+)", re.I)
_BUS_FIELDS_OF_30 = 11  # later versions have 9 or 13
_USUAL_VERSION = 33
_PER_LINE_OF_GNE = 10
_FAR_BUSES = {"B": ["jbus"], "2": ["jbus"], "3": ["jbus", "kbus"]}  # of a terminal, by its type
_OPTIONAL = "gne", "indmach", "sub"  # many programs end a file before these, without a Q


class RawDocument(Document):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._lines, self._cells = _lines(text), 0
        self._ahead: Row | None = None
        self._read_header()
        if self.version >= 34:
            self._read_system_wide_data()
        for section in sections(self.version):
            if not self._read_section(section):
                break
        del self._lines

    def edits(self, changes: Mapping[Record, Mapping[str, str]]) -> Iterator[Edit]:
        """A value takes at least the old one's room. Fields that were left off are put back."""
        for record, values in changes.items():
            for row, names in zip(record.rows, record.fields.lines, strict=False):
                if not (places := [place for place, name in enumerate(names) if name in values]):
                    continue
                line = _LINE.match(self.text, row.start)
                assert line is not None
                spans = [field.span("cell") for field in _fields(line[1])]
                for place in places:
                    if place < len(spans):
                        start, end = (row.start + at for at in spans[place])
                        yield Edit(start, end, values[names[place]].rjust(end - start))
                missing = names[len(spans) : max(places) + 1]
                added = "".join("," + values.get(name, record.text(name)) for name in missing)
                yield Edit(row.start + spans[-1][1], row.start + spans[-1][1], added)

    # Lines

    def _peek(self) -> Row | None:
        """The next line that has a field."""
        while self._ahead is None and (found := next(self._lines, None)):
            number, start, text = found
            if cells := [] if text.lstrip().startswith("@!") else _cells(number, text):
                self._ahead, self._cells = Row(number, start, cells), self._cells + len(cells)
            if self._cells > MAX_NUMBERS:
                raise CaseError(
                    f"line {number}: the file is over the limit of {MAX_NUMBERS:,} values"
                )
        return self._ahead

    def _take(self, section: str) -> Row:
        row, self._ahead = self._peek(), None
        if row is None:
            last = sum(1 for _ in _lines(self.text.rstrip()))
            where = TITLES.get(section, section)
            raise CaseError(f"line {last}: the file ends in the {where} data; is it truncated?")
        return row

    def _record(self, section: str, first: Row, more: int = 0, **given: str) -> Record:
        rows = [first, *(self._take(section) for _ in range(more))]
        return Record(section, fields_of(section, self.version), rows, **given)

    def _until_zero(self, section: str) -> Iterator[Row]:
        """The first line of each record. A Q, which ends all data, is left to be seen."""
        while not _is_quit(self._peek()) and as_float((row := self._take(section)).cells[0]) != 0:
            yield row

    # Parts of the file

    def _read_header(self) -> None:
        self.version, row = FIRST_VERSION, self._take("caseid")
        self.header = self._record("caseid", row)
        if as_float(self.header.text("ic")) not in (0, 1):
            raise CaseError(
                f"line {row.line}: a RAW file begins with 0, the base MVA and a version"
            )
        for _ in range(2):  # the title
            next(self._lines, None)
        self.version = self.header.whole("rev", 0) or self._guessed_version(row)
        if not FIRST_VERSION <= self.version <= LAST_VERSION:
            known = (
                f"versions {FIRST_VERSION} to {LAST_VERSION} can be read: save it as one of those"
            )
            raise CaseError(f"line {row.line}: this is version {self.version}, and {known}")

    def _guessed_version(self, header: Row) -> int:
        line = _LINE.match(self.text, header.start)
        if line and (stated := _VERSION_IN_COMMENT.search(line[1])):
            return int(stated[1])
        bus = self._peek()
        return FIRST_VERSION if bus and len(bus.cells) == _BUS_FIELDS_OF_30 else _USUAL_VERSION

    def _read_system_wide_data(self) -> None:
        """Its lines begin with a word. Some programs leave it out, with its 0."""
        row = self._peek()
        if row is not None and not as_float(row.cells[0]) > 0:
            for each in self._until_zero("system-wide"):
                found = _THRESHOLD.search(" ".join(each.cells))
                if found and as_float(found[1]) >= 0:
                    self.zero_impedance = as_float(found[1])

    def _read_section(self, section: str) -> bool:
        """False if the data have ended."""
        row = self._peek()
        if _is_quit(row) or (row is None and section in (*_OPTIONAL, "bus")):
            return False
        special = {
            "transformer": self._read_transformer,
            "impcor": self._read_correction,
            "ntermdc": self._read_multi_terminal,
            "gne": self._read_gne,
            "sub": self._read_substation,
        }.get(section)
        more = len(fields_of(section, self.version).lines) - 1
        for first in self._until_zero(section):
            if special is None:
                self.add(self._record(section, first, more))
            else:
                special(first)
        return True

    def _read_transformer(self, first: Row) -> None:
        has_third = self._record("transformer", first).bus("kbus") != "0"
        self.add(self._record("transformer", first, 4 if has_third else 3))

    def _read_correction(self, row: Row) -> None:
        """From version 34, factors are complex, and lines go on until a point is all zeros."""
        table, cells, width = row.cells[0], row.cells[1:], 3 if self.version >= 34 else 2
        while True:
            for at in range(0, len(cells), width):
                point = cells[at : at + width]
                if all(not cell or as_float(cell) == 0 for cell in point):
                    return
                self.add(self._record("impcor", row._replace(cells=[table, *point])))
            if width == 2:
                return
            cells = (row := self._take("impcor")).cells

    def _read_multi_terminal(self, first: Row) -> None:
        self.add(line := self._record("ntermdc", first))
        for _ in range(line.whole("nconv")):
            self.add(self._record("ntermdcconv", self._take("ntermdc"), name=line.text("name")))
        for _ in range(line.whole("ndcbs") + line.whole("ndcln")):
            self._take("ntermdc")

    def _read_gne(self, first: Row) -> None:
        """Three counts of values follow its buses, and the values come ten to a line.

        Some programs write two buses always, and the status on the same line, as RAWX does.
        """
        is_one_line = len(first.cells) != 6 + self._record("gne", first).whole("nterm")
        record = self._record("gne", first, 0 if is_one_line else 1)
        self.add(record)
        if is_one_line and len(first.cells) > 8:
            record.given["stat"] = first.cells[8]
        counts = [
            as_float(cell) for cell in (first.cells[5:8] if is_one_line else first.cells[-3:])
        ]
        if not all(0 <= count <= MAX_NUMBERS for count in counts):
            raise CaseError(f"line {first.line}: GNE data: NREAL, NINTG and NCHAR must be counts")
        for _ in range(sum(-(-int(count) // _PER_LINE_OF_GNE) for count in counts)):
            self._take("gne")

    def _read_substation(self, first: Row) -> None:
        self.add(station := self._record("sub", first))
        for section in "subnode", "subswd", "subterm":
            for row in self._until_zero(section):
                record = self._record(section, row, isub=station.text("isub"))
                if section == "subterm":
                    names = [*_FAR_BUSES.get(record.text("type"), []), "eqid"]
                    record.given |= dict(zip(names, row.cells[3:], strict=False))
                self.add(record)


def is_raw(text: str) -> bool:
    """By its start: no other format begins with a digit or a heading."""
    return re.match(r"\s*(?:@!|[01][\s,])", text.lstrip("\ufeff")) is not None


def _lines(text: str) -> Iterator[tuple[int, int, str]]:
    """The number, start and text of each."""
    start, end = len(text) - len(text.lstrip("\ufeff")), len(text.rstrip("\x1a"))
    for number, line in enumerate(_LINE.finditer(text, start, end), 1):
        if number > MAX_PLAIN_ROWS:
            raise CaseError(f"the file is over the limit of {MAX_PLAIN_ROWS:,} lines")
        if line[0]:
            yield number, line.start(), line[1]


def _fields(line: str) -> Iterator[re.Match[str]]:
    for field in _FIELD.finditer(line):
        if not (field["cell"] or field["comma"]):
            return
        yield field


def _cells(number: int, line: str) -> list[str]:
    if len(line) > MAX_LINE:
        raise CaseError(f"line {number}: it is longer than the limit of {MAX_LINE:,} characters")
    cells = []
    for field in _fields(line):
        if field["quoted"] is None and field["cell"].startswith(("'", '"')):
            raise CaseError(f"line {number}: a quotation mark is never closed")
        quoted, mark = field["quoted"], field[2]
        cells.append(field["cell"] if quoted is None else quoted.replace(2 * mark, mark).strip())
    return cells if any(cells) or "'" in line else []  # a spreadsheet leaves commas on empty lines


def _is_quit(row: Row | None) -> bool:
    return row is not None and row.cells[0] in ("Q", "q") and not any(row.cells[1:])
