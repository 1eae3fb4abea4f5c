"""PSS/E's `.con` files: outages by name, each a few statements between CONTINGENCY and END."""

import re
from collections.abc import Iterator
from pathlib import Path

from pyomo_orpd.errors import CaseError, unknown
from pyomo_orpd.formats.egret.elements import Elements, label
from pyomo_orpd.formats.psse.names import Spellings, element_name
from pyomo_orpd.formats.reading.decoding import read_text
from pyomo_orpd.formats.reading.limits import MAX_CON_BYTES, MAX_LINE

Lost = list[tuple[str, str]]  # each kind and name

_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|(/)|([^\s,/]+)""")
_OPEN = "(?:OPEN|TRIP|DISCONNECT)"
_BUSES = r"BUS (\d+) TO BUS (\d+)(?: TO BUS (\d+))?(?: (?:CIRCUIT|CKT) (\S+))?"
_BRANCH = re.compile(rf"{_OPEN} (?:BRANCH|LINE) FROM {_BUSES}")
_WINDING = re.compile(rf"{_OPEN} THREEWINDING AT {_BUSES}")
_AT_BUS = re.compile(r"REMOVE (MACHINE|UNIT|LOAD|SHUNT|SWSHUNT)(?: (\S+))? FROM BUS (\d+)")
_BUS = re.compile(rf"{_OPEN} BUS (\d+)")
_DC_LINE = re.compile(r"BLOCK (?:TWOTERMDC|DCLINE) (.+)")
_KINDS = {"MACHINE": "generator", "UNIT": "generator", "LOAD": "load"}
_KNOWN = (
    "it may open a branch, a winding or a bus; remove a unit, load or shunt; or block a DC line"
)


def read_contingencies(path: Path, case: Elements) -> dict[str, Lost]:
    try:
        return _Statements(case).read(read_text(path.expanduser(), MAX_CON_BYTES))
    except CaseError as error:
        raise CaseError(f"{path}: {error}") from None


class _Statements:
    def __init__(self, case: Elements) -> None:
        self._case = case
        self._names = {
            kind: Spellings(case[kind]) for kind in ("branch", "generator", "load", "shunt")
        }

    def read(self, text: str) -> dict[str, Lost]:
        outages: dict[str, Lost] = {}
        current: Lost | None = None
        for number, words in _statements(text):
            first, name = words[0].upper(), " ".join(words[1:])
            try:
                if first == "END":
                    current = None
                elif first == "CONTINGENCY" and current is not None:
                    raise CaseError("the contingency before this one has no END")
                elif first == "CONTINGENCY" and (not name or name in outages):
                    raise CaseError("each contingency needs a name of its own")
                elif first == "CONTINGENCY":
                    current = outages[name] = []
                elif current is None:
                    raise CaseError("only outages between CONTINGENCY and END are read; list them")
                else:
                    current += self._lost(" ".join(words))
            except CaseError as error:
                raise CaseError(f"line {number}: {error}") from None
        if current is not None:
            raise CaseError("the last contingency has no END; is the file truncated?")
        return outages

    def _lost(self, statement: str) -> Lost:
        text = statement.upper()
        if found := _BRANCH.fullmatch(text) or _WINDING.fullmatch(text):
            *buses, circuit = found.groups()
            names = self._find("branch", element_name(filter(None, buses), circuit or "1"))
            if found.re is _WINDING:
                names = [n for n in names if label(self._case["branch"][n]["from_bus"]) == buses[0]]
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
        if found := _BUS.fullmatch(text) or _DC_LINE.fullmatch(text):
            kind, name = "bus" if found.re is _BUS else "dc_branch", statement[found.start(1) :]
            if name not in self._case[kind]:
                raise CaseError(unknown(kind, name, self._case[kind]))
            return [(kind, name)]
        raise CaseError(f"this statement is not understood: {_KNOWN}")

    def _find(self, kind: str, name: str) -> list[str]:
        if not (found := self._names[kind].find(name)):
            raise CaseError(f"{self._case.name} has no {kind} {name!r}")
        return found


def _statements(text: str) -> Iterator[tuple[int, list[str]]]:
    """The words of each line. COM, or a slash, begins a comment."""
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LINE:
            raise CaseError(
                f"line {number}: it is longer than the limit of {MAX_LINE:,} characters"
            )
        words = []
        for word in _WORD.finditer(line):
            if word[3]:
                break
            words.append((word[1] or word[2] or word[4] or "").strip())
        if words and words[0].upper() != "COM":
            yield number, words
