"""Outages: which elements each scenario takes out of service."""

import os
import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from pyomo_orpd.errors import CaseError, ORPDError, unknown
from pyomo_orpd.formats.cases import FilePath
from pyomo_orpd.formats.egret.elements import Elements, is_on, label
from pyomo_orpd.formats.egret.records import branch, is_switch, load, switch
from pyomo_orpd.formats.sheets.spreadsheet import Layout, Sheet
from pyomo_orpd.network.outages.remains import Contingency, LostLoad
from pyomo_orpd.scenarios.branch_names import BranchNames
from pyomo_orpd.scenarios.con_files import CLOSED, SCALED, read_contingencies

Named: TypeAlias = str | Iterable[str]  # "branch 7", or several that go out together
OutagesSource: TypeAlias = FilePath | Iterable[Named] | Mapping[str, Named]

KINDS = "branch", "generator", "shunt", "load", "dc_branch"
EACH = {"branches": "branch", "generators": "generator"}
_SYNONYMS = {"line": "branch", "transformer": "branch", "gen": "generator"}
_POWERS = "p_load", "q_load"
_WORDS = *KINDS, "line", "transformer"
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[-. ]+[A-Za-z]{3}|[A-Za-z]{3}[-. ]+\d\d?")  # 4-5 in Excel


class Outage(NamedTuple):
    name: str
    # The kind and the name of each element that is lost. A `.con` file may also give CLOSED with a
    # branch, and SCALED with a load and its factor.
    elements: list[tuple[str, Any]]

    def apply(self, elements: dict[str, Any]) -> None:
        for kind, lost in self.elements:
            for name, element in elements[kind].items() if kind not in (CLOSED, SCALED) else ():
                if label(name) == lost:
                    element["in_service"] = False
        for name in self._listed(CLOSED):
            elements["branch"][name]["in_service"] = True
        for name, factor in self._listed(SCALED):
            elements["load"][name] |= {k: factor * elements["load"][name][k] for k in _POWERS}

    def contingency(self, case: Elements) -> Contingency:
        """In the terms of the case's network."""
        lost = {kind: frozenset(self._listed(kind)) for kind in ("bus", *KINDS)}
        factors = dict(self._listed(SCALED)) | dict.fromkeys(lost.pop("load"), 0.0)
        base, loads, closed = case.base_mva(), [], dict[str, Any]()
        for name, factor in sorted(factors.items()):
            if is_on(each := case["load"][name]):
                parts = ((1 - factor) * part for part in load(each, base))
                loads.append(LostLoad(label(each["bus"]), *parts))
        for name in (k for k in self._listed(CLOSED) if not is_on(case["branch"][k])):
            record = switch if is_switch(case["branch"][name]) else branch
            closed |= case.convert("branch", partial(record, base_mva=base), [name])
        return Contingency(self.name, **lost, load=tuple(loads), closed=tuple(closed.items()))

    def _listed(self, kind: str) -> list[Any]:
        return [each for its, each in self.elements if its == kind]


class _Lost(NamedTuple):
    kind: str
    name: str
    called: str  # in the name of a scenario: a branch that was given by its buses stays so


def outage_list(source: OutagesSource, case: Elements) -> list[Outage]:
    if isinstance(source, str) and source in EACH:
        kind = EACH[source]
        running = (name for name, each in case[kind].items() if each.get("in_service") != 0)
        return [_outage("", [_Lost(kind, name, name)]) for name in running]
    if isinstance(source, str | os.PathLike) and os.fsdecode(source).lower().endswith(".con"):
        return [Outage(*each) for each in read_contingencies(Path(source), case).items()]
    if isinstance(source, str | os.PathLike):
        expected = f"the columns are any of {', '.join(KINDS)}, with names in their cells"
        layout = Layout("outages", lambda cell: _kind(cell) in KINDS, _WORDS, expected)
        return _from_sheet(Sheet(source, layout), case)
    named = source.items() if isinstance(source, Mapping) else [("", s) for s in _listed(source)]
    branches = BranchNames(case)
    return [
        _checked(together, case)
        if isinstance(together, Outage)
        else _outage(str(name), [_element(each, case, branches) for each in _listed(together)])
        for name, together in named
    ]


def _checked(outage: Outage, case: Elements) -> Outage:
    """Return an outage that was read for another case, if this case has its elements too."""
    for change, named in outage.elements:
        kind = {CLOSED: "branch", SCALED: "load"}.get(change, change)
        if (name := named[0] if change == SCALED else named) not in case[kind]:
            raise case.error(f"outages: {unknown(kind, name, case[kind])}")
    return outage


def _outage(name: str, lost: list[_Lost]) -> Outage:
    name = name or " + ".join(f"{each.kind} {each.called}" for each in lost) or "intact"
    return Outage(name, [(each.kind, each.name) for each in lost])


def _kind(word: str) -> str:
    word = re.sub("[ -]", "_", word.casefold())
    return _SYNONYMS.get(word, word)


def _listed(items: Any) -> Iterable[Any]:
    return items if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _element(text: Any, case: Elements, branches: BranchNames) -> _Lost:
    word, _, called = str(text).partition(" ")
    if (kind := _kind(word)) not in KINDS or not called:
        raise ORPDError(f"outages: write a kind and a name, such as 'branch 7', not {text!r}")
    if called in case[kind]:
        return _Lost(kind, called, called)
    try:
        name = branches.find(called) if kind == "branch" else None
    except CaseError as error:
        raise case.error(f"outages: {error}") from None
    if name is None:
        raise case.error(f"outages: {unknown(kind, called, case[kind])}")
    return _Lost(kind, name, called)


def _from_sheet(sheet: Sheet, case: Elements) -> list[Outage]:
    """Rows of one name are one scenario."""
    branches = BranchNames(case)

    def lost(line: int, kind: str, cell: str) -> _Lost:
        if name := sheet.known_element(case, kind, cell):
            return _Lost(kind, name, name)
        try:
            name = branches.find(cell) if kind == "branch" else None
        except CaseError as error:
            raise sheet.error(line, str(error)) from None
        if name is None and kind == "branch" and _DATE.fullmatch(cell):
            cure = "if a spreadsheet made a date of two buses, format the column as text"
            raise sheet.error(line, f"unknown branch {cell!r}; {cure}")
        if name is None:
            raise sheet.error(line, unknown(kind, cell, case[kind]))
        return _Lost(kind, name, cell)

    kinds = [(place, _kind(heading)) for place, heading in enumerate(sheet.headings)]
    outages: dict[str, Outage] = {}
    for line in sheet.rows:
        cells = [(kind, line.cells[place]) for place, kind in kinds if kind in KINDS]
        found = [lost(line.number, kind, cell) for kind, cell in cells if cell]
        name, elements = _outage(sheet.scenario(line), found)
        outages.setdefault(name, Outage(name, [])).elements.extend(elements)
        sheet.check_scenarios(len(outages))
    return list(outages.values())
