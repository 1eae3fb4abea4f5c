"""The description of devices and controls, as checked tables. Any format may supply them.

A schema library would not shorten the checks. Numbers may be NumPy's but never true, NaN or
infinite, and a message names the table, the key and the nearest known key. With msgspec or
voluptuous, all of that would still have to be written here.
"""

import math
import numbers
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from pyomo_orpd.errors import ControlsError, unknown

Table: TypeAlias = dict[str, Any]

MOST_STEPS = 1000  # real devices have a few dozen; beyond this, `continuous` is what is meant


def _is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and abs(value) <= sys.float_info.max


def _is_list_of_ratios(value: Any) -> bool:
    is_list = hasattr(value, "__len__") and not isinstance(value, str | Mapping)
    return is_list and 0 < len(value) <= MOST_STEPS and all(map(_POSITIVE[1], value))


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

_DEVICE = {"locked": _FLAG, "continuous": _FLAG, "max_steps": _COUNT, "move_price": _NONNEGATIVE}
_FOLLOWS = {"follows": _NAME}
_TAP = _DEVICE | dict.fromkeys(["min_ratio", "max_ratio", "step"], _POSITIVE)
_TAP["ratios"] = f"a list of 1 to {MOST_STEPS} positive numbers", _is_list_of_ratios
_SHUNT = _DEVICE | dict.fromkeys(["bs_min", "bs_max", "gs_min", "gs_max"], _NUMBER)
_SHUNT["steps"] = (
    f"a whole number from 1 to {MOST_STEPS}",
    lambda n: _COUNT[1](n) and 1 <= n <= MOST_STEPS,
)
_VOLTAGE = dict.fromkeys(["v_min", "v_max", "target"], _POSITIVE)

SECTIONS: dict[str, dict[str, Rule]] = {
    "taps": _TAP,
    "shunts": _SHUNT,
    "buses": _VOLTAGE,
    "moves": {"budget": _COUNT, "price": _NONNEGATIVE},
    "active_power": {"fixed": _FLAG, "slack": ("a name, or a table of shares", _is_slack)},
}
NAMED_SECTIONS = {
    "tap": _TAP | _FOLLOWS,
    "shunt": _SHUNT | _FOLLOWS | {"bus": _NAME},
    "bus": _VOLTAGE,
    "level": _VOLTAGE,
}
_RANGE_KEYS = {"min_ratio", "max_ratio", "step"}


class ControlTables:
    """Descriptions laid over one another, key by key. Later ones prevail."""

    def __init__(self) -> None:
        self.origin = "controls"  # of the latest description, for messages
        self.tables: dict[tuple[str, ...], Table] = {}

    def get(self, *paths: tuple[str, ...]) -> Table:
        """The tables at some paths, such as ("taps",) and ("tap", "8"); later ones prevail."""
        merged: Table = {}
        for path in paths:
            _overlay(merged, self.tables.get(path, {}))
        return merged

    def names(self, section: str) -> list[str]:
        return [path[1] for path in self.tables if path[0] == section]

    def error(self, path: Iterable[str], cause: str) -> ControlsError:
        where = ".".join(path)
        return ControlsError(f"{self.origin}: {f'[{where}]: ' if where else ''}{cause}")

    def add(self, description: Any, origin: str) -> None:
        """Check nested tables in the shape of a controls file, and lay them over what is here."""
        self.origin = origin
        for section, content in self._items(description, ()):
            if section in SECTIONS:
                self._add_table((section,), content, SECTIONS[section])
            elif section in NAMED_SECTIONS:
                for name, table in self._items(content, (section,)):
                    if name in NAMED_SECTIONS[section] and not isinstance(table, Mapping):
                        defaults = "buses" if section in ("bus", "level") else f"{section}s"
                        raise self.error([section], f"a default for {name} belongs in [{defaults}]")
                    self._add_table((section, name), table, NAMED_SECTIONS[section])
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
        if "ratios" in table and (both := _RANGE_KEYS & table.keys()):
            raise self.error(path, f"give ratios or {min(both)}, not both")
        _overlay(self.tables.setdefault(path, {}), table)

    def _items(self, table: Any, path: tuple[str, ...]) -> list[tuple[str, Any]]:
        if not isinstance(table, Mapping):
            raise self.error(path, f"expected a table, not {table!r}")
        return [(str(key), value) for key, value in table.items()]


def _overlay(table: Table, newer: Table) -> None:
    if _RANGE_KEYS & newer.keys():
        table.pop("ratios", None)
    if "ratios" in newer:
        for key in _RANGE_KEYS:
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
