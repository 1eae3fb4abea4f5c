"""The statements of PSS/E's `.con` and `.sub` files, and the subsystems that the latter define."""

import re
from collections.abc import Iterator
from pathlib import Path

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Element, Elements, label
from pyomo_orpd.formats.reading.decoding import read_text
from pyomo_orpd.formats.reading.limits import MAX_CON_BYTES, MAX_LINE

# A slash or an exclamation mark begins a comment, except inside the name of a contingency.
_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|(/|@?!)|([^\s,/!]+)""")
_NAMED = re.compile(r"""\s*(CONTINGENCY)\s+([^\s,/!'"]+(?:[/!][^\s,/!]+)+)""", re.I)
_SELECTION = re.compile(r"(BUS|AREA|ZONE|KV)(?:(?:ES|S|RANGE) (\S+))? (\S+)")
_ATTRIBUTES = {"AREA": "area", "ZONE": "zone", "KV": "base_kv"}


def statements(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the words of each line that is more than a comment."""
    for number, line in enumerate(read_text(path, MAX_CON_BYTES).split("\n"), 1):
        if len(line) > MAX_LINE:
            cause = f"it is longer than the limit of {MAX_LINE:,} characters"
            raise CaseError(f"line {number}: {cause}")
        named = _NAMED.match(line)
        words = list(named.groups()) if named else []
        for word in _WORD.finditer(line, named.end() if named else 0):
            if word[3]:
                break
            words.append((word[1] or word[2] or word[4] or "").strip())
        if words and words[0].upper() != "COM":
            yield number, words


def subsystems_beside(path: Path, case: Elements) -> dict[str, set[str]]:
    """Read the `.sub` file that has a `.con` file's name, or else the only one in its folder."""
    try:
        found = sorted(each for each in path.parent.iterdir() if each.suffix.lower() == ".sub")
    except OSError:
        found = []
    found = [each for each in found if each.stem.lower() == path.stem.lower()] or found
    if len(found) != 1:
        raise CaseError(f"a subsystem needs its file: put {path.stem}.sub beside this one")
    try:
        return _subsystems(found[0], case)
    except CaseError as error:
        raise CaseError(f"{found[0].name}: {error}") from None


def _subsystems(path: Path, case: Elements) -> dict[str, set[str]]:
    """Return the buses of each subsystem, by its name in capitals.

    Selections add up. Between JOIN and END, a bus must meet one selection of each sort.
    """
    found: dict[str, set[str]] = {}
    current: set[str] | None = None
    joined: dict[str, set[str]] | None = None
    for number, words in statements(path):
        first, text = words[0].upper(), " ".join(words).upper()
        if first in ("SUBSYSTEM", "SYSTEM"):
            current = found.setdefault(text.partition(" ")[2], set())
        elif first == "END" and joined is not None and current is not None:
            current |= set.intersection(*joined.values()) if joined else set()
            joined = None
        elif first == "END":
            current = None
        elif first == "JOIN" and current is not None:
            joined = {}
        elif current is not None and (selection := _SELECTION.fullmatch(text)):
            buses = _selected(case, number, *selection.groups())
            (current if joined is None else joined.setdefault(selection[1], set())).update(buses)
        elif text != "BUSNUMBERS":
            known = "within a SUBSYSTEM, choose by BUS, AREA, ZONE or KV, or by ranges of those"
            raise CaseError(f"line {number}: this statement is not understood: {known}")
    return found


def _selected(case: Elements, line: int, sort: str, first: str | None, last: str) -> set[str]:
    def value(name: str, bus: Element) -> float:
        try:
            return float(name.partition(".")[0] if sort == "BUS" else label(bus[_ATTRIBUTES[sort]]))
        except (KeyError, ValueError):  # a star point has no number, area or zone
            return float("nan")

    try:
        low, high = sorted((float(first or last), float(last)))
    except ValueError:
        raise CaseError(f"line {line}: {sort} takes numbers, and no names") from None
    buses = ((name, bus) for name, bus in case["bus"].items() if not bus.get("is_star_point"))
    return {name for name, bus in buses if low <= value(name, bus) <= high}
