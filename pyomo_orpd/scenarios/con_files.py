"""PSS/E's `.con` files: outages by name, each a few statements between CONTINGENCY and END."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from pyomo_orpd.errors import CaseError, unknown
from pyomo_orpd.formats.egret.elements import Elements, finite, is_on, label, some
from pyomo_orpd.formats.psse.files import SOURCE
from pyomo_orpd.formats.psse.names import Spellings, element_name
from pyomo_orpd.messages import warn
from pyomo_orpd.scenarios.subsystems import SORTS, Subsystems, selected, statements

_OPEN, _REMOVE = "(?:OPEN|TRIP|DISCONNECT)", "(?:REMOVE|OPEN|TRIP|DISCONNECT)"
_NUMBER = r"(?:BUS )?(\d+)"
_BUSES = rf"{_NUMBER} TO {_NUMBER}(?: TO {_NUMBER})?(?: (?:CIRCUITS?|CKT) (\S+))?"
_ANY_BRANCH = rf"(?:(?:BRANCH|LINE|TRANSFORMER) )?(?:FROM )?{_BUSES}"
_BRANCH = re.compile(rf"(?:{_REMOVE}|CLOSE) {_ANY_BRANCH}")
_WINDING = re.compile(rf"{_OPEN} THREEWINDING AT {_BUSES}")
_SKIPPED = re.compile(_ANY_BRANCH)
_AT_BUS = re.compile(
    rf"{_REMOVE} (MACHINE|UNIT|LOAD|SHUNT|SWSHUNT)(?: (\S+))? (?:FROM|AT) BUS (\d+)"
)
_BUS = re.compile(rf"{_OPEN} BUS (\d+)")
_DC_LINE = re.compile(r"BLOCK (?:TWOTERMDC|DCLINE|VSCDC) (.+)")
_LOAD = re.compile(
    r"((?:SET|CHANGE|ALTER|MODIFY)(?=.* TO )|(?:CHANGE|INCREASE|RAISE|DECREASE|REDUCE)(?=.* BY )) "
    r"BUS (\d+) LOAD (TO|BY) ([-+]?(?:\d{1,9}(?:\.\d*)?|\.\d+)) ?(MW|PERCENT|%)"
)
_EACH = re.compile(
    r"SINGLE (BRANCH|LINE|TIE|UNIT|MACHINE|BUS) (?:IN|FROM) "
    rf"(SUBSYSTEM|SYSTEM|(?:{'|'.join(SORTS)})(?= \S+$)) (.+)"
)
_DISPATCH = re.compile(r"(.*?) ?\bDISPATCH(?: (?:UP|DOWN|FIRSTLEVEL))?")
_KINDS = {"MACHINE": "generator", "UNIT": "generator", "LOAD": "load"}
_KNOWN = (
    "it may open a branch, a winding or a bus; close a branch; remove a unit, load or shunt; set a "
    "bus's load; or block a DC line"
)


CLOSED, SCALED = "closed branch", "scaled load"
_OPPOSITE = {"branch": CLOSED, CLOSED: "branch"}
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
        self._empty_lines: list[int] = []  # of SINGLE statements that find nothing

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
        if self._empty_lines:
            warn(
                f"{self._path.name}: SINGLE finds nothing in service in {self._case.name}, so "
                f"check its subsystem. It is at lines {some(self._empty_lines)}"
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
            self._take_outside(number, statement.upper())

    def _take_outside(self, number: int, text: str) -> None:
        """Take a statement that is not part of a contingency."""
        if found := _EACH.fullmatch(text):
            outages = dict(self._each(found[1], self._buses_in(found[2], found[3])))
            self._automatic |= outages
            self._empty_lines += [number] * (not outages)
        elif text == "SKIP":
            for line in self._block("SKIP"):
                if not (found := _SKIPPED.fullmatch(line)):
                    raise CaseError(f"SKIP takes branches, such as '1 TO 2 CKT 1', not {line!r}")
                self._skipped.update(("branch", name) for name in self._branches(found))
        elif text == "BUSNAMES":
            raise CaseError("buses must be given by their numbers; save the list with BUSNUMBERS")
        elif text != "BUSNUMBERS":
            raise CaseError(
                "only outages between CONTINGENCY and END are read, and SINGLE BRANCH, TIE, UNIT "
                "or BUS in a SUBSYSTEM; list the others"
            )

    def _block(self, name: str) -> Iterator[str]:
        """Yield the statements up to the next END."""
        for _, words in self._lines:
            if words[0].upper() == "END":
                return
            yield " ".join(words).upper()
        raise CaseError(f"{name} has no END; is the file truncated?")

    def _add(self, statement: str, changes: Changes) -> None:
        """Add a statement's changes. They act on what the earlier statements have left."""
        text = statement.upper()
        if found := _LOAD.fullmatch(text):
            factors = self._load_factors(found, changes)
            changes[:] = [c for c in changes if not (c[0] == SCALED and c[1][0] in factors)]
            changes += [(SCALED, each) for each in factors.items()]
            return
        if text.startswith("CLOSE") and (found := _BRANCH.fullmatch(text)):
            new = [(CLOSED, name) for name in self._branches(found)]
        else:
            new = self._lost(statement)
        undone = [(_OPPOSITE.get(kind), name) for kind, name in new]
        changes[:] = [each for each in changes if each not in undone] + new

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

    def _load_factors(self, found: re.Match[str], earlier: Changes) -> dict[str, float]:
        """Return the factors of a bus's loads, which change in proportion to each other."""
        verb, bus, preposition, size, unit = found.groups()
        scaled = dict(each for kind, each in earlier if kind == SCALED)
        now = {k: scaled.get(k, 1.0) for k in self._find("load", bus) if ("load", k) not in earlier}
        loads = ((self._case["load"][name], factor) for name, factor in now.items())
        total = sum(factor * finite(each, "p_load", 0.0) for each, factor in loads if is_on(each))
        if unit == "MW" and not total and float(size):
            raise CaseError(f"bus {bus} has no load in service to scale")
        part = float(size) / ((total or 1) if unit == "MW" else 100)
        if preposition == "BY":
            part = 1 - part if verb in ("DECREASE", "REDUCE") else 1 + part
        return {name: part * factor for name, factor in now.items()}

    def _buses_in(self, sort: str, name: str) -> set[str]:
        return selected(self._case, sort, [name]) if sort in SORTS else self._subsystems.buses(name)

    def _each(self, word: str, buses: set[str]) -> Iterator[tuple[str, list[tuple[str, str]]]]:
        """Yield an outage for each element among some buses, or for each tie across their edge."""
        if word == "BUS":
            for name, bus in self._case["bus"].items():
                if is_on(bus) and name in buses:
                    yield f"bus {name}", [("bus", name)]
            return
        if word in _KINDS:
            for name, unit in self._case["generator"].items():
                is_machine = "#" in name or SOURCE not in self._case.system  # and no converter
                if is_on(unit) and label(unit["bus"]) in buses and is_machine:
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
    def _subsystems(self) -> Subsystems:
        return Subsystems(self._path, self._case)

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
