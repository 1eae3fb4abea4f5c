"""A branch by its buses: `4-5`, or `4-5 #2` for the second of those that join the same two."""

import re
from functools import cached_property

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Elements, label, some
from pyomo_orpd.formats.psse.files import SOURCE
from pyomo_orpd.formats.psse.names import Spellings

_DASH = re.compile(r"[-‐‑–—−]")  # word processors replace the hyphen
_CIRCUIT = re.compile(r"(.+?) ?(?:#|\(|circuit|ckt) ?(\d{1,9})\)?")
_LONGEST = 200  # characters: two names of buses, and quick to try at each dash


class BranchNames:
    def __init__(self, case: Elements) -> None:
        self._case, self._circuits = case, Spellings(case["branch"])

    def find(self, text: str) -> str | None:
        """The branch's own name, or None if the text is not two buses of the case."""
        if len(text) > _LONGEST:
            return None
        if SOURCE in self._case.system:  # its circuits have names, and are not counted
            if len(found := self._circuits.find(text)) > 1:
                raise CaseError(f"{text!r} fits several branches; write one of {some(found)}")
            return found[0] if found else None
        ends, circuit = self._ends(text), None
        if not ends and (numbered := _CIRCUIT.fullmatch(text.casefold())):
            ends, circuit = self._ends(numbered[1]), int(numbered[2])
        if not ends:
            return None
        if len(ends) > 1:
            raise CaseError(f"{text!r} fits several pairs of buses; give the branch's own name")
        first, second = ends[0]
        found, buses = self._between.get(frozenset(ends[0]), []), f"buses {first} and {second}"
        if not found:
            raise CaseError(f"no branch joins {buses}")
        if circuit is None and len(found) == 1:
            return found[0]
        if circuit is not None and 1 <= circuit <= len(found):
            return found[circuit - 1]
        choices = (f"'{first}-{second} #{n}' for branch {name}" for n, name in enumerate(found, 1))
        cause = f"{len(found)} branches join" if circuit is None else f"no circuit {circuit} joins"
        raise CaseError(f"{cause} {buses}; write {', or '.join(choices)}")

    def _ends(self, text: str) -> list[tuple[str, str]]:
        """Each way to read two buses, whose own names may have dashes."""
        halves = ((text[: dash.start()], text[dash.end() :]) for dash in _DASH.finditer(text))
        return [
            (first, second)
            for left, right in halves
            for first in self._buses.get(left.strip().casefold(), [])
            for second in self._buses.get(right.strip().casefold(), [])
        ]

    @cached_property
    def _buses(self) -> dict[str, list[str]]:
        buses: dict[str, list[str]] = {}
        for name in self._case["bus"]:
            buses.setdefault(name.casefold(), []).append(name)
        return buses

    @cached_property
    def _between(self) -> dict[frozenset[str], list[str]]:
        """In the order of the case, in service or not, so that switching renumbers nothing."""
        between: dict[frozenset[str], list[str]] = {}
        for name, branch in self._case["branch"].items():
            ends = frozenset(label(branch.get(end)) for end in ("from_bus", "to_bus"))
            between.setdefault(ends, []).append(name)
        return between
