"""PSS/E's `.con` files: outages by name, each a few statements between CONTINGENCY and END."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from pyomo_orpd.errors import CaseError, unknown
from pyomo_orpd.formats.egret.elements import Elements, finite, is_on, label, some
from pyomo_orpd.formats.psse.names import Spellings, element_name
from pyomo_orpd.messages import warn
from pyomo_orpd.scenarios.subsystems import statements, subsystems_beside

_OPEN, _REMOVE = "(?:OPEN|TRIP|DISCONNECT)", "(?:REMOVE|OPEN|TRIP|DISCONNECT)"
_BUSES = r"BUS (\d+) TO BUS (\d+)(?: TO BUS (\d+))?(?: (?:CIRCUIT|CKT) (\S+))?"
_BRANCH = re.compile(rf"(?:{_OPEN}|CLOSE) (?:BRANCH|LINE) FROM {_BUSES}")
_WINDING = re.compile(rf"{_OPEN} THREEWINDING AT {_BUSES}")
_SKIPPED = re.compile(r"(?:BUS )?(\d+) TO (?:BUS )?(\d+)(?: TO (?:BUS )?(\d+))?(?: \w+ (\S+))?")
_AT_BUS = re.compile(
    rf"{_REMOVE} (MACHINE|UNIT|LOAD|SHUNT|SWSHUNT)(?: (\S+))? (?:FROM|AT) BUS (\d+)"
)
_BUS = re.compile(rf"{_OPEN} BUS (\d+)")
_DC_LINE = re.compile(r"BLOCK (?:TWOTERMDC|DCLINE|VSCDC) (.+)")
_LOAD = re.compile(
    r"(SET|INCREASE|RAISE|DECREASE|REDUCE) BUS (\d+) LOAD (?:TO|BY) (\d{1,9}\.?\d*) (MW|PERCENT)"
)
_EACH = re.compile(r"SINGLE (BRANCH|LINE|TIE|UNIT|MACHINE) (?:IN|FROM) (?:SUB)?SYSTEM (.+)")
_DISPATCH = re.compile(r"(.*?) ?\bDISPATCH(?: (?:UP|DOWN|FIRSTLEVEL))?")
_KINDS = {"MACHINE": "generator", "UNIT": "generator", "LOAD": "load"}
_KNOWN = (
    "it may open a branch, a winding or a bus; close a branch; remove a unit, load or shunt; set a "
    "bus's load; or block a DC line"
)


CLOSED, SCALED = "closed branch", "scaled load"
Changes: TypeAlias = list[tuple[str, Any]]  # as the `elements` of an `Outage`


def read_contingencies(path: Path, case: Elements) -> dict[str, Changes]:
    try:
        return _Reader(path.expanduser(), case).read()
    except CaseError as error:
        raise CaseError(f"{path}: {error}") from None


class _Reader:
    def __init__(self, path: Path, case: Elements) -> None:
        self._path, self._case, self._lines = path, case, statements(path)
        self._names = {
            kind: Spellings(case[kind]) for kind in ("branch", "generator", "load", "shunt")
        }
        self._found: dict[str, Changes] = {}
        self._current: Changes | None = None
        self._automatic: dict[str, Changes] = {}  # from SINGLE statements, which SKIP may thin out
        self._skipped: set[tuple[str, str]] = set()
        self._dispatch_lines: list[int] = []

    def read(self) -> dict[str, Changes]:
        for number, words in self._lines:
            try:
                self._take(number, words)
            except CaseError as error:
                raise CaseError(f"line {number}: {error}") from None
        if self._current is not None:
            raise CaseError("the last contingency has no END; is the file truncated?")
        if self._dispatch_lines:
            warn(
                f"{self._path.name}: DISPATCH is not followed, and the slack takes up the power; "
                f"set the slack under [active_power] in the controls. It is at lines "
                f"{some(self._dispatch_lines)}"
            )
        automatic = self._automatic.items()
        return {k: each for k, each in automatic if self._skipped.isdisjoint(each)} | self._found

    def _take(self, number: int, words: list[str]) -> None:
        first, name, statement = words[0].upper(), " ".join(words[1:]), " ".join(words)
        if first != "CONTINGENCY" and (dispatch := _DISPATCH.fullmatch(statement.upper())):
            self._dispatch_lines.append(number)
            list(self._block("DISPATCH"))
            if dispatch[1] in ("", "DEFAULT"):
                return
            statement = statement[: dispatch.end(1)]
        if first == "END":
            self._current = None
        elif first == "CONTINGENCY" and self._current is not None:
            raise CaseError("the contingency before this one has no END")
        elif first == "CONTINGENCY" and (not name or name in self._found):
            raise CaseError("each contingency needs a name of its own")
        elif first == "CONTINGENCY":
            self._current = self._found[name] = []
        elif self._current is not None:
            self._add(statement, self._current)
        else:
            self._take_outside(statement.upper())

    def _take_outside(self, text: str) -> None:
        """Take a statement that is not part of a contingency."""
        if found := _EACH.fullmatch(text):
            self._automatic |= dict(self._each(*found.groups()))
        elif text == "SKIP":
            for line in self._block("SKIP"):
                if not (found := _SKIPPED.fullmatch(line)):
                    raise CaseError(f"SKIP takes branches, such as '1 TO 2 CKT 1', not {line!r}")
                self._skipped.update(("branch", name) for name in self._branches(found))
        elif text == "BUSNAMES":
            raise CaseError("buses must be given by their numbers; save the list with BUSNUMBERS")
        elif text != "BUSNUMBERS":
            raise CaseError(
                "only outages between CONTINGENCY and END are read, and SINGLE BRANCH, TIE or UNIT "
                "in a SUBSYSTEM; list the others"
            )

    def _block(self, name: str) -> Iterator[str]:
        """Yield the statements up to the next END."""
        for _, words in self._lines:
            if words[0].upper() == "END":
                return
            yield " ".join(words).upper()
        raise CaseError(f"{name} has no END; is the file truncated?")

    def _add(self, statement: str, changes: Changes) -> None:
        text = statement.upper()
        if found := _LOAD.fullmatch(text):
            changes += [(SCALED, each) for each in self._load_factors(*found.groups()).items()]
        elif text.startswith("CLOSE") and (found := _BRANCH.fullmatch(text)):
            changes += [(CLOSED, name) for name in self._branches(found)]
        else:
            changes += self._lost(statement)

    def _lost(self, statement: str) -> list[tuple[str, str]]:
        text = statement.upper()
        if found := _BRANCH.fullmatch(text) or _WINDING.fullmatch(text):
            names = self._branches(found)
            if found.re is _WINDING:
                names = [n for n in names if label(self._case["branch"][n]["from_bus"]) == found[1]]
            return [("branch", name) for name in names]
        if found := _AT_BUS.fullmatch(text):
            word, identifier, bus = found.groups()
            kind = _KINDS.get(word, "shunt")
            called = element_name([bus], identifier) if identifier else bus
            called += " fixed" * (word == "SHUNT" and bool(identifier))
            names = self._find(kind, called)
            if not (names := [name for name in names if ("fixed" in name) == (word == "SHUNT")]):
                raise CaseError(f"bus {bus} has no such {word}")
            return [(kind, name) for name in names]
        if found := _BUS.fullmatch(text):
            return [("bus", self._known("bus", found[1]))]
        if found := _DC_LINE.fullmatch(text):
            name = statement[found.start(1) :]
            converters = [k for k in (f"{name} 1", f"{name} 2") if k in self._case["generator"]]
            lost = [("dc_branch", self._known("dc_branch", name))]
            return lost + [("generator", each) for each in converters]  # which hold AC voltages
        raise CaseError(f"this statement is not understood: {_KNOWN}")

    def _load_factors(self, verb: str, bus: str, size: str, unit: str) -> dict[str, float]:
        """All loads of the bus change in proportion, and keep their power factors."""
        loads = {k: self._case["load"][k] for k in self._find("load", bus)}
        total = sum(finite(each, "p_load", 0.0) for each in loads.values() if is_on(each))
        if unit == "MW" and not total and float(size):
            raise CaseError(f"bus {bus} has no load in service to scale")
        part = float(size) / (100 if unit == "PERCENT" else total or 1)
        factor = {"SET": part, "INCREASE": 1 + part, "RAISE": 1 + part}.get(verb, 1 - part)
        return dict.fromkeys(loads, factor)

    def _each(self, word: str, subsystem: str) -> Iterator[tuple[str, list[tuple[str, str]]]]:
        """Yield an outage for each unit or branch in a subsystem, or each tie across its edge."""
        if (buses := self._subsystems.get(subsystem)) is None:
            raise CaseError(unknown("subsystem", subsystem, self._subsystems))
        if word in _KINDS:
            for name, unit in self._case["generator"].items():
                if is_on(unit) and label(unit["bus"]) in buses and "#" in name:
                    yield f"generator {name}", [("generator", name)]
            return
        wholes = defaultdict(list)  # the three windings of a transformer go out together
        for name, branch in self._case["branch"].items():
            if is_on(branch):
                is_winding = self._case["bus"][label(branch["to_bus"])].get("is_star_point")
                ends = [branch["from_bus"]] + [branch["to_bus"]] * (not is_winding)
                wholes[label(branch["to_bus"]) if is_winding else name].append((name, ends))
        for whole, parts in wholes.items():
            inside = [label(bus) in buses for _, ends in parts for bus in ends]
            if any(inside) and all(inside) != (word == "TIE"):
                yield f"branch {whole}", [("branch", name) for name, _ in parts]

    @cached_property
    def _subsystems(self) -> dict[str, set[str]]:
        return subsystems_beside(self._path, self._case)

    def _branches(self, found: re.Match[str]) -> list[str]:
        *buses, circuit = found.groups()
        return self._find("branch", element_name(filter(None, buses), circuit or "1"))

    def _find(self, kind: str, name: str) -> list[str]:
        if not (found := self._names[kind].find(name)):
            raise CaseError(f"{self._case.name} has no {kind} {name!r}")
        return found

    def _known(self, kind: str, name: str) -> str:
        if name not in self._case[kind]:
            raise CaseError(unknown(kind, name, self._case[kind]))
        return name
