"""Outages: which elements each scenario takes out of service."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from pyomo_orpd.errors import ORPDError, unknown
from pyomo_orpd.formats.cases import FilePath
from pyomo_orpd.formats.egret.elements import Elements, label
from pyomo_orpd.studies.spreadsheet import Sheet

Named: TypeAlias = str | Iterable[str]  # "branch 7", or several that go out together
OutagesSource: TypeAlias = FilePath | Iterable[Named] | Mapping[str, Named]

KINDS = "branch", "generator", "shunt", "load", "dc_branch"
EACH = {"branches": "branch", "generators": "generator"}
_SYNONYMS = {"line": "branch", "transformer": "branch", "gen": "generator"}


class Outage(NamedTuple):
    name: str
    elements: list[tuple[str, str]]  # each kind and name

    def apply(self, elements: dict[str, Any]) -> None:
        for kind, lost in self.elements:
            for name, element in elements[kind].items():
                if label(name) == lost:
                    element["in_service"] = False


def outage_list(source: OutagesSource, case: Elements) -> list[Outage]:
    if isinstance(source, str) and source in EACH:
        kind = EACH[source]
        running = (name for name, each in case[kind].items() if each.get("in_service") != 0)
        return [_outage("", [(kind, name)]) for name in running]
    if isinstance(source, str | os.PathLike):
        expected = f"the columns are any of {', '.join(KINDS)}, with names in their cells"
        return _from_sheet(Sheet(source, lambda cell: _kind(cell) in KINDS, expected), case)
    named = source.items() if isinstance(source, Mapping) else [("", s) for s in _listed(source)]
    return [
        _outage(str(name), [_element(each, case) for each in _listed(together)])
        for name, together in named
    ]


def _outage(name: str, elements: list[tuple[str, str]]) -> Outage:
    return Outage(name or " + ".join(map(" ".join, elements)) or "intact", elements)


def _kind(word: str) -> str:
    word = re.sub("[ -]", "_", word.casefold())
    return _SYNONYMS.get(word, word)


def _listed(items: Any) -> Iterable[Any]:
    return items if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _element(text: Any, case: Elements) -> tuple[str, str]:
    word, _, name = str(text).partition(" ")
    if (kind := _kind(word)) not in KINDS or not name:
        raise ORPDError(f"outages: write a kind and a name, such as 'branch 7', not {text!r}")
    if name not in case[kind]:
        raise case.error(f"outages: {unknown(kind, name, case[kind])}")
    return kind, name


def _from_sheet(sheet: Sheet, case: Elements) -> list[Outage]:
    """Rows of one name are one scenario."""
    kinds = [(place, _kind(heading)) for place, heading in enumerate(sheet.headings)]
    outages: dict[str, Outage] = {}
    for line in sheet.rows():
        elements = [
            (kind, sheet.element(line.number, case, kind, line.cells[place]))
            for place, kind in kinds
            if kind in KINDS and line.cells[place]
        ]
        name = _outage(sheet.scenario(line), elements).name
        outages.setdefault(name, Outage(name, [])).elements.extend(elements)
    return list(outages.values())
