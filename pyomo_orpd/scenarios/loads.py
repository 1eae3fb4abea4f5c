"""Load levels: a factor on every load, the loads of single buses, or both."""

import math
import os
import re
from array import array
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.cases import FilePath
from pyomo_orpd.formats.egret.elements import Elements, is_on, label
from pyomo_orpd.formats.sheets.cells import Line
from pyomo_orpd.formats.sheets.limits import MAX_SHEET_CELLS, exceeds
from pyomo_orpd.formats.sheets.spreadsheet import Layout, Sheet
from pyomo_orpd.messages import warn

LoadsSource: TypeAlias = FilePath | Iterable[float] | Mapping[Any, float]
Column: TypeAlias = tuple[str, str]  # "factor", "bus", "p" or "q"; and the bus that it names

_EXPECTED = "the columns are 'factor'; or 'p 9' and 'q 9' for bus 9; or 'bus', 'p' and 'q'"
_WORDS = "factor", "load factor", "scale", "multiplier", "bus"
_LIKELY_PERCENT = 10  # no grid carries this many times its load, but it does carry 10% of it
_FACTOR = re.compile(r"(load[ _-]?)?(factor|scale|multiplier)( ?[(\[]?(%|p\.?u\.?)[)\]]?)?", re.I)
_POWER = re.compile(r"([pq])(?:d|_load)?(?:[ _:]+(?:bus[ _])?([^(\[]+?)|(\d+))?", re.I)
_UNIT = re.compile(r"[ _]*[(\[]?(?<![a-z])(mw|mvar)[)\]]?$", re.I)


class LoadLevels(NamedTuple):
    """A row of numbers for each name, packed because a year has many. NaN is "as in the case"."""

    names: list[str]
    columns: list[Column]
    rows: list[array]

    def apply(self, index: int, elements: dict[str, Any]) -> None:
        """Change the elements of a case to one level."""
        pairs = zip(self.columns, self.rows[index], strict=False)
        given = {column: value for column, value in pairs if not math.isnan(value)}
        factor = given.pop(("factor", ""), 1.0)
        loads = elements.setdefault("load", {})
        at_bus: dict[str, list[dict[str, Any]]] = {bus: [] for _, bus in given}
        for load in filter(is_on, loads.values()):
            load.update({key: (load.get(key) or 0.0) * factor for key in ("p_load", "q_load")})
            at_bus.get(label(load["bus"]), []).append(load)
        for bus, present in at_bus.items():
            if not present:
                present.append({"bus": bus, "in_service": True, "p_load": 0.0, "q_load": 0.0})
                loads[f"study_load_{bus}"] = present[0]
            _set_load(present, given.get(("p", bus)), given.get(("q", bus)))


def load_levels(source: LoadsSource, case: Elements) -> LoadLevels:
    if isinstance(source, str | os.PathLike):
        layout = Layout("loads", lambda cell: bool(_column(cell)), _WORDS, _EXPECTED)
        return _from_sheet(Sheet(source, layout), case)
    if not isinstance(source, Iterable):
        raise ORPDError(
            f"loads must be a CSV file, a workbook or a list of factors, not {source!r}"
        )
    named: list[tuple[Any, Any]]
    named = list(source.items() if hasattr(source, "items") else enumerate(source, 1))
    for name, factor in named:
        is_number = isinstance(factor, Real) and not isinstance(factor, bool)
        if not (is_number and 0 <= factor < math.inf):
            raise ORPDError(f"loads: factor {name} must be a number, 0 or more, not {factor!r}")
    _warn_of_percentages([factor for _, factor in named], lambda index: "loads")
    rows = [array("d", [factor]) for _, factor in named]
    return LoadLevels([str(name) for name, _ in named], [("factor", "")], rows)


def _warn_of_percentages(factors: list[float], place: Callable[[int], str]) -> None:
    if large := [index for index, factor in enumerate(factors) if factor >= _LIKELY_PERCENT]:
        factor, more = float(factors[large[0]]), len(large) - 1
        warn(
            f"{place(large[0])}: the factor {factor:g} means {factor:g} times the load"
            f"{f', and {more:,} more are as large' * bool(more)}; "
            f"for {factor:g}%, write {factor / 100:g}",
            stacklevel=2,
        )


def _set_load(loads: list[dict[str, Any]], p: float | None, q: float | None) -> None:
    """The first load of a bus takes all. Without `q`, the power factor stays."""
    old_p, old_q = (sum(load[key] for load in loads) for key in ("p_load", "q_load"))
    p = old_p if p is None else p
    if q is None:
        q = old_q * p / old_p if old_p else old_q
    for load in loads:
        load.update(p_load=0.0, q_load=0.0)
    loads[0].update(p_load=p, q_load=q)


def _column(heading: str) -> Column | None:
    if _FACTOR.fullmatch(heading):
        return "factor", ""
    if heading.casefold() == "bus":
        return "bus", ""
    power = _POWER.fullmatch(_UNIT.sub("", heading))
    return (power[1].lower(), power[2] or power[3] or "") if power else None


def _from_sheet(sheet: Sheet, case: Elements) -> LoadLevels:
    places = _places(sheet, case)
    bus_place = places.pop(("bus", ""), None)
    if bus_place is None:
        sheet.check_scenarios(len(sheet.rows))
    sheet.find_decimal_mark(places.values())
    if bus_place is not None:
        return _row_per_bus(sheet, case, places, bus_place)
    levels = LoadLevels([], list(places), [])
    for count, line in enumerate(sheet.rows, 1):
        levels.names.append(sheet.scenario(line) or str(count))
        levels.rows.append(array("d", (_cell(sheet, line, *each) for each in places.items())))
    if ("factor", "") in places:
        slot = levels.columns.index(("factor", ""))
        factors = [row[slot] for row in levels.rows]
        _warn_of_percentages(factors, lambda index: sheet.place(sheet.rows[index].number))
    return levels


def _places(sheet: Sheet, case: Elements) -> dict[Column, int]:
    """Where each column is."""
    places: dict[Column, int] = {}
    for place, heading in enumerate(sheet.headings):
        if column := _column(heading):
            quantity, bus = column
            column = quantity, bus and sheet.element(sheet.header_line, case, "bus", bus)
            if places.setdefault(column, place) != place:
                raise sheet.error(sheet.header_line, f"column {heading!r} is repeated")
    by_row = {("bus", ""), ("p", ""), ("q", "")}
    complete = ("bus", "") in places and len(places) > 1 and places.keys() <= by_row
    if places.keys() & by_row and not complete:
        raise sheet.error(sheet.header_line, f"these columns do not go together; {_EXPECTED}")
    return places


def _row_per_bus(
    sheet: Sheet, case: Elements, places: dict[Column, int], bus_place: int
) -> LoadLevels:
    order: dict[Column, int] = {}
    rows: dict[str, array] = {}
    for line in sheet.rows:
        if not (name := sheet.scenario(line)):
            raise sheet.error(line.number, "a row for a bus needs a name in a 'scenario' column")
        bus = sheet.element(line.number, case, "bus", line.cells[bus_place])
        row = rows.setdefault(name, array("d"))
        sheet.check_scenarios(len(rows))
        if len(rows) * len(order) > MAX_SHEET_CELLS:  # each scenario has room for every bus
            raise sheet.error(line.number, exceeds(MAX_SHEET_CELLS, "loads in all scenarios"))
        for column, place in places.items():
            slot = order.setdefault((column[0], bus), len(order))
            row.extend([math.nan] * (slot + 1 - len(row)))
            if not math.isnan(row[slot]):
                raise sheet.error(line.number, f"bus {bus} is repeated in scenario {name!r}")
            row[slot] = _cell(sheet, line, column, place)
    return LoadLevels(list(rows), list(order), list(rows.values()))


def _cell(sheet: Sheet, line: Line, column: Column, place: int) -> float:
    quantity = column[0]
    if quantity == "q" and not line.cells[place]:
        return math.nan
    value = sheet.number(line, place, may_be_percent=quantity == "factor")
    if quantity == "factor" and value < 0:
        raise sheet.error(line.number, f"the factor must be 0 or more, not {line.cells[place]}")
    return value
