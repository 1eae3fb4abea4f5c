"""The description of devices and controls, as checked tables. Any format may supply them.

A schema library would not shorten the checks. Numbers may be NumPy's but never true, NaN or
infinite, and a message names the table, the key and the nearest known key. With msgspec or
voluptuous, all of that would still have to be written here.
"""

import math
import numbers
import sys
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any, TypeAlias

from pyomo_orpd.errors import ControlsError, unknown

Table: TypeAlias = dict[str, Any]
Path: TypeAlias = tuple[str, ...]  # of a table, such as ("taps",) or ("tap", "8")

MOST_STEPS = 1000  # real devices have a few dozen; beyond this, `continuous` is what is meant


def _is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and abs(value) <= sys.float_info.max


def _is_list(value: Any, holds: Callable[[Any], bool]) -> bool:
    is_list = hasattr(value, "__len__") and not isinstance(value, str | Mapping)
    return is_list and 0 < len(value) <= MOST_STEPS and all(map(holds, value))


def _is_rows(value: Any, widths: tuple[int, ...], holds: Callable[..., bool]) -> bool:
    return _is_list(
        value, lambda row: _is_list(row, _is_number) and len(row) in widths and holds(*row)
    )


def _is_curve(value: Any, widths: tuple[int, ...], is_positive: bool) -> bool:
    has_rows = _is_rows(value, widths, lambda x, y, *rest: y > 0 or not is_positive)
    return has_rows and all(left[0] < right[0] for left, right in pairwise(value))


def _is_blocks(value: Any) -> bool:
    has_rows = _is_rows(value, (2,), lambda count, size: _COUNT[1](count))
    return has_rows and sum(count for count, _ in value) <= MOST_STEPS


def _is_levels(value: Any) -> bool:
    return _is_list(value, _ADMITTANCE[1]) and len(value) > 1


def _is_slack(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(map(_NONNEGATIVE[1], value.values())) and any(value.values())
    return _NAME[1](value)


Rule: TypeAlias = tuple[str, Callable[[Any], bool]]
_FLAG: Rule = "true or false", lambda value: isinstance(value, bool)
_NUMBER: Rule = "a number", _is_number
_POSITIVE: Rule = "a positive number", lambda value: _is_number(value) and value > 0
_NONNEGATIVE: Rule = "a number, 0 or more", lambda value: _is_number(value) and value >= 0
_COUNT: Rule = "a whole number, 0 or more", lambda value: _NONNEGATIVE[1](value) and value % 1 == 0
_NAME: Rule = "a name", lambda value: isinstance(value, str | int) and not isinstance(value, bool)

_SHARE: Rule = "a number from 0 to 1", lambda value: _NONNEGATIVE[1](value) and value <= 1
_ADMITTANCE: Rule = "[MW, MVAr]", lambda value: _is_list(value, _is_number) and len(value) == 2


def _whole(least: int) -> Rule:
    text = f"a whole number from {least} to {MOST_STEPS}"
    return text, lambda n: _COUNT[1](n) and least <= n <= MOST_STEPS


def _list_of(what: str, rule: Rule) -> Rule:
    return f"a list of 1 to {MOST_STEPS} {what}", lambda value: _is_list(value, rule[1])


def _curve(row: str, *widths: int, is_positive: bool = True) -> Rule:
    return f"a list of {row}, in rising order", lambda v: _is_curve(v, widths, is_positive)


_DEVICE = {"locked": _FLAG, "continuous": _FLAG, "max_steps": _COUNT, "move_price": _NONNEGATIVE}
_DEVICE["max_moves"] = _COUNT
_FOLLOWS = {"follows": _NAME}
_TAP = _DEVICE | dict.fromkeys(["min_ratio", "max_ratio", "step"], _POSITIVE)
_TAP |= {"ratios": _list_of("positive numbers", _POSITIVE), "positions": _whole(2)}
_TAP |= {
    "side": ('"from" or "to"', lambda value: isinstance(value, str) and value in ("from", "to"))
}
_TAP |= {"together": _FLAG, "phase_shifters": _FLAG}
_ONE_TAP = {"min_shift": _NUMBER, "max_shift": _NUMBER, "shifts": _list_of("numbers", _NUMBER)}
_ONE_TAP["impedance_table"] = _curve("[setting, positive factor]", 2, 3)
_ONE_TAP["shunt_table"] = _ONE_TAP["impedance_table"]
_ONE_TAP["shift_table"] = _curve("[ratio, degrees]", 2, is_positive=False)
_ONE_TAP["ratio_table"] = _curve("[degrees, positive ratio]", 2)
_SHUNT = _DEVICE | dict.fromkeys(["bs_min", "bs_max", "gs_min", "gs_max"], _NUMBER)
_SHUNT |= {"steps": _whole(1), "any_order": _FLAG}
_SHUNT["blocks"] = f"a list of [steps, MVAr for each], with at most {MOST_STEPS} steps", _is_blocks
_SHUNT["admittances"] = f"a list of 2 to {MOST_STEPS} rows of [MW, MVAr]", _is_levels
_VOLTAGE = dict.fromkeys(
    ["v_min", "v_max", "target", "emergency_v_min", "emergency_v_max"], _POSITIVE
)
_VOLTAGE["margin"] = _NONNEGATIVE
_RATINGS = ["rating", "current_rating", "emergency_rating", "emergency_current_rating"]
_BRANCH = dict.fromkeys(_RATINGS, _NONNEGATIVE)
_LOAD = {"current_share": _SHARE, "impedance_share": _SHARE}
_GENERATOR = {"capability": _curve("[MW, least MVAr, most MVAr]", 3, is_positive=False)}
_GENERATOR |= {"max_current": _POSITIVE, "regulated_bus": _NAME}
_PLANT = {"locked": _FLAG, "max_change": _NONNEGATIVE, "q_min": _NUMBER, "q_max": _NUMBER}
_PLANT["q_reserve"] = (
    "a share from 0 to 0.5, which is kept free at each end of the reactive range",
    lambda value: _NONNEGATIVE[1](value) and value <= 0.5,
)
_REGION = {"locked": _FLAG, "monitored": _FLAG, "q_reserve": _NONNEGATIVE}
_SIDES: Rule = "a list of one or two names", lambda v: _is_list(v, _NAME[1]) and len(v) <= 2
MEMBERS = "branches", "areas", "zones", "generators"  # the ways to say where an interface is
_INTERFACE = dict.fromkeys(["branches", "generators"], _list_of("names", _NAME))
_INTERFACE |= {"areas": _SIDES, "zones": _SIDES, "after_outages": _FLAG}
_INTERFACE |= dict.fromkeys(["p_min", "p_max", "q_min", "q_max"], _NUMBER)

SECTIONS: dict[str, dict[str, Rule]] = {
    "taps": _TAP,
    "shunts": _SHUNT,
    "buses": _VOLTAGE,
    "moves": {"budget": _COUNT, "price": _NONNEGATIVE, "max_moves": _COUNT, "max_steps": _COUNT},
    "actions": {"budget": _COUNT, "price": _NONNEGATIVE},
    "generators": _PLANT,
    "active_power": {"fixed": _FLAG, "slack": ("a name, or a table of shares", _is_slack)},
    "loads": _LOAD,
    "limits": {"emergency": _FLAG},
    "outages": {"reference_yields": _FLAG},
}
NAMED_SECTIONS = {
    "tap": _TAP | _ONE_TAP | _FOLLOWS,
    "shunt": _SHUNT | _FOLLOWS | {"bus": _NAME},
    "bus": _VOLTAGE,
    "level": _VOLTAGE,
    "branch": _BRANCH | {"from_shunt": _ADMITTANCE, "to_shunt": _ADMITTANCE, "is_switch": _FLAG},
    "load": _LOAD,
    "generator": _GENERATOR | _PLANT,
    "statcom": {"bus": _NAME, "max_current": _POSITIVE, "regulated_bus": _NAME},
    "area": _REGION,
    "zone": _REGION,
    "interface": _INTERFACE,
}
_DEFAULTS = {"tap": "taps", "shunt": "shunts", "bus": "buses", "level": "buses", "load": "loads"}
_DEFAULTS["generator"] = "generators"
SHIFT_KEYS = {"shifts", "min_shift", "max_shift"}  # any of them makes a phase shifter
_KINDS_OF_TAP = SHIFT_KEYS, {"ratios", "min_ratio", "max_ratio", "step"}
# Two ways to say one thing. A table has only one, and a later table's takes the other's place.
_RIVALS = [
    ({"ratios"}, {"min_ratio", "max_ratio", "step", "positions"}),
    ({"shifts"}, {"min_shift", "max_shift", "positions"}),
    _KINDS_OF_TAP,
    ({"positions"}, {"step"}),
    ({"blocks"}, {"bs_min", "bs_max", "steps"}),
    ({"admittances"}, {"blocks", "bs_min", "bs_max", "steps"}),
    *(({key}, set(MEMBERS[place + 1 :])) for place, key in enumerate(MEMBERS[:-1])),
]


class ControlTables:
    """Descriptions laid over one another, key by key. Later ones prevail."""

    def __init__(self, spelling: Callable[[str, str], str] | None = None) -> None:
        """`spelling` gives the case's own name for one that is written in a section or a list."""
        self._spelling = spelling or _as_written
        self.origin = "controls"  # of the latest description, for messages
        self.tables: dict[Path, Table] = {}
        self._region_locks: dict[Path, bool] = {}  # what elements take from their area or zone
        self._descriptions = 0
        self._locked_by: dict[Path, int] = {}  # the number of the description that set `locked`

    def get(self, *paths: tuple[str, ...]) -> Table:
        """The tables at some paths, such as ("taps",) and ("tap", "8"); later ones prevail."""
        merged: Table = {}
        for path in paths:
            if path in self.tables:
                _overlay(merged, self.tables[path])
            if path in self._region_locks:
                merged["locked"] = self._region_locks[path]
        return merged

    def lock_like(self, element: Path, region: Path) -> None:
        """Give an element the `locked` of its area or zone.

        The element's own table prevails, unless an earlier description set the key there. So a
        user can lock an area whose file says that each bank may move.
        """
        if self._locked_by.get(element, 0) < self._locked_by[region]:
            self._region_locks[element] = self.tables[region]["locked"]

    def giving(self, key: str, *paths: Path) -> Path | None:
        """Return the last of some paths whose table has a key."""
        return next((path for path in reversed(paths) if key in self.tables.get(path, ())), None)

    def names(self, section: str) -> list[str]:
        return [path[1] for path in self.tables if path[0] == section]

    def error(self, path: Iterable[str], cause: str) -> ControlsError:
        where = ".".join(path)
        return ControlsError(f"{self.origin}: {f'[{where}]: ' if where else ''}{cause}")

    def add(self, description: Any, origin: str) -> None:
        """Check nested tables in the shape of a controls file, and lay them over what is here."""
        self.origin = origin
        self._descriptions += 1
        for section, content in self._items(description, ()):
            if section in SECTIONS:
                self._add_table((section,), content, SECTIONS[section])
            elif section in NAMED_SECTIONS:
                for name, table in self._items(content, (section,)):
                    defaults = _DEFAULTS.get(section, "")
                    if name in SECTIONS.get(defaults, ()) and not isinstance(table, Mapping):
                        raise self.error([section], f"a default for {name} belongs in [{defaults}]")
                    self._add_table(
                        (section, self._spelling(section, name)), table, NAMED_SECTIONS[section]
                    )
            else:
                raise self.error((), unknown("section", section, [*SECTIONS, *NAMED_SECTIONS]))

    def _add_table(self, path: tuple[str, ...], content: Any, rules: Mapping[str, Rule]) -> None:
        table = {}
        for key, value in self._items(content, path):
            if key not in rules:
                raise self.error(path, unknown("key", key, rules))
            expected, holds = rules[key]
            if not holds(value):
                raise self.error(path, f"{key} must be {expected}, not {value!r}")
            table[key] = _plain(value)
        if "locked" in table:
            self._locked_by[path] = self._descriptions
        if "follows" in table:
            table["follows"] = self._spelling(path[0], str(table["follows"]))
        for key in table.keys() & {"branches", "generators"}:
            table[key] = [self._spelling(key, str(name)) for name in table[key]]
        for rivals in _RIVALS:
            if all(given := [keys & table.keys() for keys in rivals]):
                raise self.error(path, f"give {min(given[0])} or {min(given[1])}, not both")
        _overlay(self.tables.setdefault(path, {}), table)

    def _items(self, table: Any, path: tuple[str, ...]) -> list[tuple[str, Any]]:
        if not isinstance(table, Mapping):
            raise self.error(path, f"expected a table, not {table!r}")
        return [(str(key), value) for key, value in table.items()]


def _as_written(section: str, name: str) -> str:
    return name


def _overlay(table: Table, newer: Table) -> None:
    if any(a & newer.keys() and b & table.keys() for a, b in (_KINDS_OF_TAP, _KINDS_OF_TAP[::-1])):
        for key in "impedance_table", "shunt_table":  # they go by a setting that no longer moves
            table.pop(key, None)
    if "admittances" in newer:  # the rows state the conductances too
        for key in "gs_min", "gs_max":
            table.pop(key, None)
    for first, second in _RIVALS if table else ():
        for given, other in (first, second), (second, first):
            for key in () if given.isdisjoint(newer) else other:
                table.pop(key, None)
    table.update(newer)


def _plain(value: Any) -> Any:
    """Without NumPy's types, which JSON refuses."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Real):
        return math.floor(value) if isinstance(value, numbers.Integral) else float(value)
    return [_plain(item) for item in value]
