"""The statements of PSS/E's `.con` and `.sub` files, and the subsystems that the latter define."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from pyomo_orpd.errors import CaseError, unknown
from pyomo_orpd.formats.egret.elements import Element, Elements, label
from pyomo_orpd.formats.egret.labels import owner
from pyomo_orpd.formats.reading.decoding import read_text
from pyomo_orpd.formats.reading.limits import MAX_CON_BYTES, MAX_LINE

# A slash or an exclamation mark begins a comment, except inside the name of a contingency. A
# quotation mark closes a word only at the word's end, as names may hold an apostrophe.
_QUOTED_OR_COMMENT = r"""'(.*?)'(?![^\s,/!@])|"(.*?)"(?![^\s,/!@])|(/|@?!)"""
_PLAIN = r"(?:(?!@!)[^\s,/!])+"
_WORD = re.compile(rf"{_QUOTED_OR_COMMENT}|({_PLAIN})")
_WORD_OF_A_NAME = re.compile(rf"{_QUOTED_OR_COMMENT}|({_PLAIN}(?:[/!]{_PLAIN})*)")
_NAMED = re.compile(r"\s*CONTINGENCY\s", re.I)

SORTS = "BUS", "AREA", "ZONE", "OWNER", "KV"
_RANGES = dict(zip(("BUSES", "AREAS", "ZONES", "OWNERS", "KVRANGE"), SORTS, strict=True))
_ATTRIBUTES = {"AREA": "area", "ZONE": "zone", "KV": "base_kv"}
_OPENINGS = "SUBSYSTEM", "SYSTEM"
_KEYWORDS = {*SORTS, *_RANGES, *_OPENINGS, "JOIN", "SKIP", "END"}
_KNOWN = "within a SUBSYSTEM, choose by BUS, AREA, ZONE, OWNER or KV, or by ranges of those"


def statements(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the words of each line that is more than a comment."""
    for number, line in enumerate(read_text(path, MAX_CON_BYTES).split("\n"), 1):
        if len(line) > MAX_LINE:
            cause = f"it is longer than the limit of {MAX_LINE:,} characters"
            raise CaseError(f"line {number}: {cause}")
        words: list[str] = []
        for word in (_WORD_OF_A_NAME if _NAMED.match(line) else _WORD).finditer(line):
            if word[3]:
                break
            words.append((word[1] or word[2] or word[4] or "").strip())
        if words and words[0].upper() != "COM" and not words[0].startswith("#"):
            yield number, words


class Subsystems:
    """The subsystems of the `.sub` file that has a `.con` file's name, or is alone in its folder.

    Selections add up. Between JOIN and END, a bus must meet one selection of each sort. One file
    often serves several programs, so a fault counts only in a subsystem that is asked for.
    """

    def __init__(self, beside: Path, case: Elements) -> None:
        self._path, self._case = _file_beside(beside), case
        self._buses: dict[str, set[str]] = {}
        self._skipped: dict[str, set[str]] = defaultdict(set)
        self._faults: dict[str, str] = {}
        self._name, self._is_open, self._has_shares = "", False, False
        self._joined: dict[str, set[str]] | None = None
        try:
            for number, words in statements(self._path):
                self._take_line(number, [word.upper() for word in words])
        except CaseError as error:
            raise CaseError(f"{self._path.name}: {error}") from None
        if self._is_open:
            self._faults.setdefault(self._name, "the subsystem has no END; is the file truncated?")

    def buses(self, name: str) -> set[str]:
        """Return the buses of the subsystem whose name, in capitals, is `name`."""
        if name not in self._buses:
            raise CaseError(f"{self._path.name}: {unknown('subsystem', name, self._buses)}")
        if name in self._faults:
            raise CaseError(f"{self._path.name}: {self._faults[name]}")
        return self._buses[name] - self._skipped[name]

    def _take_line(self, number: int, words: list[str]) -> None:
        if self._has_shares or words[0] == "PARTICIPATE":  # shares of a transfer choose no bus
            self._has_shares = words[-1] != "END"
            return
        try:
            while words:
                self._take(words)
        except CaseError as error:
            if not self._buses:
                raise CaseError(f"line {number}: {error}") from None
            self._faults.setdefault(self._name, f"line {number}: {error}")

    def _take(self, words: list[str]) -> None:
        """Take one statement off the front of a line's words."""
        word = words.pop(0)
        if word in _OPENINGS:
            self._open(" ".join([*_taken(words, 1), *_label(words)]))
        elif word == "END":
            self._close()
        elif word == "JOIN" and self._is_open and self._joined is None:
            self._joined = {}
            _label(words)
        elif word == "SKIP" and self._is_open and words[:1] in (["BUS"], ["BUSES"]):
            self._skipped[self._name] |= selected(self._case, words.pop(0), words)
        elif word in (*SORTS, *_RANGES) and self._is_open:
            buses = selected(self._case, word, words)
            if self._joined is None:
                self._buses[self._name] |= buses
            else:
                self._joined.setdefault(_RANGES.get(word, word), set()).update(buses)
        elif word != "BUSNUMBERS":
            raise CaseError(f"{word} is not understood here: {_KNOWN}")

    def _open(self, name: str) -> None:
        """Begin a subsystem. Within another one, the name of an earlier one adds its buses."""
        if self._is_open and self._joined is None and name in self._buses:
            self._buses[self._name] |= self.buses(name)
            return
        if self._is_open:
            self._faults.setdefault(self._name, f"subsystem {self._name!r} has no END")
        self._name, self._is_open, self._joined = name, True, None
        self._buses.setdefault(name, set())

    def _close(self) -> None:
        if self._joined:
            self._buses[self._name] |= set.intersection(*self._joined.values())
        self._is_open, self._joined = self._joined is not None, None


def selected(case: Elements, keyword: str, words: list[str]) -> set[str]:
    """Return the buses that a keyword chooses, and take its one or two numbers off `words`."""
    sort, count = _RANGES.get(keyword, keyword), 1 + (keyword in _RANGES)
    numbers = [_number(word) for word in _taken(words, count)]
    if len(numbers) < count or any(map(math.isnan, numbers)):
        raise CaseError(f"{keyword} takes {'two numbers' if count > 1 else 'a number'}, not a name")
    buses = ((name, bus) for name, bus in case["bus"].items() if not bus.get("is_star_point"))
    return {name for name, bus in buses if min(numbers) <= _value(sort, name, bus) <= max(numbers)}


def _value(sort: str, name: str, bus: Element) -> float:
    if sort == "BUS":
        return _number(name.partition(".")[0])
    return _number(owner(bus) if sort == "OWNER" else bus.get(_ATTRIBUTES[sort]))


def _number(text: object) -> float:
    try:
        return float(label(text))
    except ValueError:
        return math.nan


def _taken(words: list[str], count: int) -> list[str]:
    taken, words[:count] = words[:count], []
    return taken


def _label(words: list[str]) -> list[str]:
    """Take off the words before the next keyword."""
    return _taken(words, next((n for n, word in enumerate(words) if word in _KEYWORDS), len(words)))


def _file_beside(path: Path) -> Path:
    try:
        found = sorted(each for each in path.parent.iterdir() if each.suffix.lower() == ".sub")
    except OSError:
        found = []
    found = [each for each in found if each.stem.lower() == path.stem.lower()] or found
    if len(found) != 1:
        raise CaseError(f"a subsystem needs its file: put {path.stem}.sub beside this one")
    return found[0]
