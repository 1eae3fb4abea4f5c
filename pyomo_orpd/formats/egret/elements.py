"""Checked access to the elements of any Egret `ModelData`, however it was made."""

import math
import reprlib
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any, TypeVar

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError
from pyomo_orpd.messages import warn

Element = Mapping[str, Any]
T = TypeVar("T")

CELL_ARRAY = "cell array"  # the key under which a case keeps a MATLAB one: no field has this name
COST_FAULT = "cost_fault"  # in `system`: why a file's table of costs was not read
READING_NOTES = "reading_notes"  # in `system`: what a reader could not keep, each with its elements
FURTHER_NOTES = "further_notes"  # the same, for notes that a saved study does not compare
UNWRITTEN = "unwritten_kinds"  # in `system`: the kinds of element whose solution is not in the case
SOURCE_LINE = "source_line"  # of an element, in the file that it came from
_LEAST_BASE, _GREATEST_BASE = 1e-9, 1e12  # MVA: far enough inside the floats to divide by
_NAMES_SHOWN = 5  # in a warning, which should stay one line

# The kinds of element that are modelled, and the attributes that tie each to its buses.
TERMINALS = {
    "bus": (),
    "load": ("bus",),
    "shunt": ("bus",),
    "generator": ("bus",),
    "branch": ("from_bus", "to_bus"),
    "dc_branch": ("from_bus", "to_bus"),
}


class TimeSeriesError(CaseError):
    """A case has several periods where one is needed."""


class CaseFile(ModelData):
    """A `ModelData` that remembers its file for messages, without that being part of its data."""

    def __init__(self, source: Any = None, file_name: str | None = None) -> None:
        super().__init__(source)
        self.file_name = file_name

    def clone(self) -> "CaseFile":
        return CaseFile(super().clone().data, self.file_name)

    def clone_at_time_index(self, time_index: int) -> "CaseFile":
        return CaseFile(super().clone_at_time_index(time_index).data, self.file_name)


class Elements:
    """The tables of a case by string name, and messages that say where in the case a fault is."""

    def __init__(self, data: ModelData) -> None:
        self.name = getattr(data, "file_name", None) or "case"
        try:
            check_layout(data.data)
        except CaseError as error:
            raise self.error(str(error)) from None
        self.system: Element = data.data["system"]
        self.name = getattr(data, "file_name", None) or str(self.system.get("model_name", "case"))
        self.tables = {
            kind: self._by_string_name(kind, table) for kind, table in data.data["elements"].items()
        }

    def __getitem__(self, kind: str) -> Mapping[str, Element]:
        return self.tables.get(kind, {})

    def base_mva(self) -> float:
        base = self.system_number("baseMVA")
        if not _LEAST_BASE <= base <= _GREATEST_BASE:
            raise self.error(f"baseMVA must be positive, from 1e-9 to 1e12, not {base:g}")
        return base

    def system_number(self, key: str) -> float:
        try:
            return finite(self.system, key)
        except CaseError as error:
            raise self.error(str(error)) from None

    def convert(
        self, kind: str, make: Callable[[Element], T], names: Collection[str] | None = None
    ) -> dict[str, T]:
        """Apply `make` to the elements of a kind, and name the one that it finds at fault."""
        table, made = self[kind], {}
        for name in table if names is None else names:
            try:
                made[name] = make(table[name])
            except CaseError as error:
                raise type(error)(f"{self.name}: {self.describe(kind, name)}: {error}") from None
        return made

    def describe(self, kind: str, name: str) -> str:
        """An element's name, and its line or, in MATPOWER's tables, its row."""
        if isinstance(line := self[kind][name].get(SOURCE_LINE), int):
            return f"line {line}: {kind} {name!r}"
        table, key = kind, name
        if kind in ("load", "shunt"):
            table, key = "bus", label(self[kind][name].get("bus"))
        if "mpc_version" not in self.system or key not in self[table]:
            return f"{kind} {name!r}"
        return f"{kind} {name!r} ({table} row {list(self[table]).index(key) + 1})"

    def error(self, message: str) -> CaseError:
        return CaseError(f"{self.name}: {message}")

    def warn(self, message: str, names: Collection[object] = ()) -> None:
        listing = f": {some(names)}" if names else ""
        warn(f"{self.name}: {message}{listing}", stacklevel=2)

    def _by_string_name(self, kind: str, table: Mapping[Any, Element]) -> Mapping[str, Element]:
        renamed = {label(name): element for name, element in table.items()}
        if len(renamed) < len(table):
            twin, _ = Counter(map(label, table)).most_common(1)[0]
            raise self.error(f"{kind} {twin!r} is repeated")
        return renamed


def check_layout(data: Any) -> None:
    """Refuse anything that is not nested as Egret nests a case."""
    for part in ("elements", "system"):
        if not isinstance(data, dict) or not isinstance(data.get(part), dict):
            raise CaseError(f"not an Egret case: it has no {part!r} dictionary")
    for kind, table in data["elements"].items():
        if not isinstance(table, dict):
            raise CaseError(f"the {kind!r} elements must be a dictionary, by name")
        for name, element in table.items():
            if not isinstance(element, dict):
                raise CaseError(f"{kind} {name!r} must be a dictionary of attributes")


def copied(tree: Any) -> Any:
    """Nested dictionaries and lists, copied several times faster than by `deepcopy`."""
    if isinstance(tree, dict):
        return {
            key: copied(item) if isinstance(item, dict | list) else item
            for key, item in tree.items()
        }
    return [copied(item) for item in tree] if isinstance(tree, list) else tree


def label(name: object) -> str:
    """The string that an element goes by: 7, 7.0 and "7" are one bus."""
    if type(name) is str:
        return name
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)


def some(names: Collection[object], shown: int = _NAMES_SHOWN) -> str:
    listed = ", ".join(repr(name) for name, _ in zip(names, range(shown), strict=False))
    return listed + (f" and {len(names) - shown} more" if len(names) > shown else "")


def as_number(value: Any, what: str) -> float:
    """A real number, which may be infinite."""
    if isinstance(value, bool) or not isinstance(value, Real):
        if is_time_series(value):
            raise time_series_error(what)
        raise CaseError(f"{what} must be a number, not {reprlib.repr(value)}")
    try:
        number = float(value)
    except OverflowError:
        raise CaseError(f"{what} is too large") from None
    if math.isnan(number):
        raise CaseError(f"{what} is NaN")
    return number


def limit(element: Element, key: str, default: float | None = None) -> float:
    """A numeric attribute that may be infinite. It is required unless there is a default."""
    value = element.get(key)
    if type(value) is float and value == value:
        return value
    if value is not None:
        return as_number(value, key)
    if default is None:
        raise CaseError(f"{key} is missing")
    return default


def finite(element: Element, key: str, default: float | None = None) -> float:
    value = element.get(key)
    if type(value) is float and math.isfinite(value):  # nearly always, so it is kept quick
        return value
    value = limit(element, key, default)
    if math.isinf(value):
        raise CaseError(f"{key} must be finite, not {value}")
    return value


def flag(element: Element, key: str, default: bool) -> bool:
    value = element.get(key, default)
    if type(value) is bool:
        return value
    if value is None:
        return default
    if is_time_series(value):
        raise time_series_error(key)
    if isinstance(value, str | list | dict) or value not in (0, 1):
        raise CaseError(f"{key} must be true or false, not {reprlib.repr(value)}")
    return bool(value)


def is_on(element: Element) -> bool:
    """Whether an element is in service by its own account; its bus may still be isolated."""
    return (
        flag(element, "in_service", "in_service" not in element)  # Egret takes None for false
        and not flag(element, "planned_outage", False)
        and element.get("matpower_bustype") != "isolated"
    )


def bus_of(element: Element, key: str, buses: Collection[str]) -> str:
    if element.get(key) is None:
        raise CaseError(f"{key} is missing")
    name = label(element[key])
    if name not in buses:
        raise CaseError(f"{key} names an unknown bus, {name!r}")
    return name


def is_time_series(value: Any) -> bool:
    return isinstance(value, dict) and value.get("data_type") == "time_series"


def time_series_error(what: str) -> CaseError:
    return TimeSeriesError(
        f"{what} is a time series, and this takes one period; "
        "run `pyomo-orpd study`, or choose a period with ModelData.clone_at_time"
    )
