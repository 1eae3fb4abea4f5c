"""Elements go by their buses and their circuit or ID: `4-7 #1`, or `4 #G2` at one bus."""

import re
from collections.abc import Collection, Iterable
from functools import cached_property

from pyomo_orpd.formats.egret.elements import Elements

_Key = tuple[tuple[str, ...], tuple[str, ...]]
_SPELLING = re.compile(r"\s*(\d+(?:\s*[-–,]\s*\d+){0,2})(?![\w.])(.*)", re.S)
_WORD = re.compile(r"[^\s#,'\"]+")
_FILLERS = {"CKT", "CIRCUIT", "ID"}


def element_name(buses: Iterable[str], identifier: str) -> str:
    return f"{'-'.join(buses)} #{identifier}"


def winding_name(transformer: str, winding: int) -> str:
    return f"{transformer} w{winding}"


class Spellings:
    """A user's names: with the buses in any order, in any letter case, and `ckt` for `#`.

    The circuit may be left out where there is only one.
    """

    def __init__(self, known: Collection[str]) -> None:
        self._known = known

    def find(self, text: str) -> list[str]:
        """The element; or all that it may mean, such as the three windings of a transformer."""
        if text in self._known:
            return [text]
        buses, words = _key(text)
        found = self._by_buses.get(buses, {})
        exact = [name for name, own in found.items() if own == words]
        return exact or [name for name, own in found.items() if own[: len(words)] == words]

    def one(self, text: str) -> str:
        """The text itself, unless it means exactly one element."""
        return found[0] if len(found := self.find(text)) == 1 else text

    def directed(self, text: str) -> str:
        """Return a branch's name, after a minus sign if the text means it from its to end.

        The text does so by a minus sign of its own, or by having the two buses the other way round.
        """
        written = text.removeprefix("-")
        name = self.one(written)
        buses = _buses(written)
        is_turned = name != written and len(buses) == 2 and buses[::-1] == _buses(name)
        return "-" * (is_turned != (written != text)) + name

    @cached_property
    def _by_buses(self) -> dict[tuple[str, ...], dict[str, tuple[str, ...]]]:
        table: dict[tuple[str, ...], dict[str, tuple[str, ...]]] = {}
        for name in self._known:
            buses, words = _key(name)
            if buses:
                table.setdefault(buses, {})[name] = words
        return table


class ControlSpellings:
    """Gives the case's own name for one that a section of the controls, or a list there, has."""

    def __init__(self, case: Elements) -> None:
        kinds = {kind: kind for kind in ("branch", "shunt", "generator", "load")} | {
            "tap": "branch"
        }
        self._known = {section: Spellings(set(case[kind])) for section, kind in kinds.items()}

    def __call__(self, section: str, name: str) -> str:
        if section == "branches":
            return self._known["branch"].directed(name)
        section = "generator" if section == "generators" else section
        return self._known[section].one(name) if section in self._known else name


def _buses(text: str) -> list[str]:
    parts = _SPELLING.fullmatch(text)
    return re.findall(r"\d+", parts[1]) if parts else []


def _key(text: str) -> _Key:
    if (parts := _SPELLING.fullmatch(text)) is None:
        return (), ()
    words = _WORD.findall(parts[2].upper())
    words = words[1:] if len(words) > 1 and words[0] in _FILLERS else words
    return tuple(sorted(_buses(text))), tuple(words)
