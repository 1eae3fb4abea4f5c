"""RAWX: JSON with a table for each section, whose `fields` name the columns of its `data`."""

import json
import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.json_text import parse_json
from pyomo_orpd.formats.psse.layout import LAST_VERSION, TITLES, fields_of
from pyomo_orpd.formats.psse.records import Document, Edit, Record, Row

_STRING = r'"(?:[^"\\]|\\.)*"'
_OPENING = re.compile(rf"{_STRING}|\[|\r\n?|\n")
_VALUE = re.compile(rf"{_STRING}|[^\s,\[\]]+")
_SECTIONS = {*TITLES, "general", "bus", "load", "generator", "transformer"}


class RawxDocument(Document):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.version, self._headings = LAST_VERSION, dict[str, Row]()
        tree = parse_json(text.lstrip("\ufeff").rstrip("\x1a"))
        if not isinstance(tree, dict) or not isinstance(tree.get("network"), dict):
            raise CaseError('not a RAWX case: it has no "network"')
        self._places = dict(zip(map(id, _arrays(tree)), _openings(text), strict=True))
        for section, table in tree["network"].items():
            if section in _SECTIONS:
                self._read_table(section, table)
        nothing = Record("caseid", fields_of("caseid", self.version), [Row(1, 0, [])])
        self.header = next(iter(self["caseid"]), nothing)
        for general in self["general"]:
            self.zero_impedance = general.number("thrshz", self.zero_impedance)

    def edits(self, changes: Mapping[Record, Mapping[str, str]]) -> Iterator[Edit]:
        """A field that a table lacks becomes a new column, with its default in the other rows."""
        for section in dict.fromkeys(record.section for record in changes):
            records, heading = self[section], self._headings[section]
            wanted = dict.fromkeys(field for each in records for field in changes.get(each, ()))
            new = [field for field in wanted if field not in records[0].fields.places]
            yield self._appended(heading, list(map(json.dumps, new)))
            for record in records:
                values, [row] = changes.get(record, {}), record.rows
                if values or new:
                    names = [*record.fields.lines[0], *new]
                    for name, (start, end) in zip(names, self._spans(row), strict=False):
                        if name in values:
                            yield Edit(start, end, values[name])
                    rest = names[len(row.cells) :]
                    defaults = {name: record.text(name) or "null" for name in new}
                    yield self._appended(row, [{**defaults, **values}.get(n, "null") for n in rest])

    def _spans(self, row: Row) -> Iterator[tuple[int, int]]:
        values = _VALUE.finditer(self.text, row.start)
        return (value.span() for value in islice(values, len(row.cells)))

    def _appended(self, row: Row, values: list[str]) -> Edit:
        *_, (_, end) = self._spans(row)
        return Edit(end, end, "".join(f", {value}" for value in values))

    def _read_table(self, section: str, table: Any) -> None:
        names, data = (
            table.get(key) if isinstance(table, dict) else None for key in ("fields", "data")
        )
        if not (isinstance(names, list) and isinstance(data, list)):
            raise CaseError(f'"{section}" must have the lists "fields" and "data"')
        if data and not names:
            raise CaseError(f'"{section}" has "data", but no "fields"')
        self._headings[section] = heading = self._row(section, names)
        columns = [name.lower() for name in heading.cells]
        places = {name: (0, place) for place, name in enumerate(columns)}
        fields = fields_of(section, self.version)._replace(lines=[columns], places=places)
        for cells in data if all(isinstance(each, list) for each in data) else [data]:
            row = self._row(section, cells)
            if cells:  # PSS/E itself writes some rows with more values than fields
                self.add(Record(section, fields, [row._replace(cells=row.cells[: len(columns)])]))

    def _row(self, section: str, cells: list[Any]) -> Row:
        line, start = self._places[id(cells)]
        if any(isinstance(cell, list | dict) for cell in cells):
            raise CaseError(f'line {line}: a row of "{section}" may hold only numbers and text')
        return Row(line, start, ["" if cell is None else str(cell).strip() for cell in cells])


def is_rawx(text: str) -> bool:
    return re.search(r'"network"\s*:\s*\{\s*"[^"]*"\s*:\s*\{\s*"(?:fields|data)"', text) is not None


def _arrays(tree: Any) -> Iterator[Any]:
    """In the order in which they open in the text."""
    if isinstance(tree, list):
        yield tree
    for member in tree.values() if isinstance(tree, dict) else tree:
        if isinstance(member, list | dict):
            yield from _arrays(member)


def _openings(text: str) -> Iterator[tuple[int, int]]:
    """The line and the place of each."""
    line = 1
    for token in _OPENING.finditer(text):
        line += token[0][0] in "\r\n"
        if token[0] == "[":
            yield line, token.start()
