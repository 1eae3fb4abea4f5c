"""From any Egret case to MATPOWER's tables, with a row for each element, in order."""

import re
from collections.abc import Mapping
from math import inf, isnan
from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret import records
from pyomo_orpd.formats.egret.elements import (
    CELL_ARRAY,
    COST_FAULT,
    TERMINALS,
    Element,
    Elements,
    TimeSeriesError,
    bus_of,
    is_on,
    label,
    limit,
)
from pyomo_orpd.formats.egret.unmodelled import other_kinds, refuse_time_series
from pyomo_orpd.formats.matpower import columns
from pyomo_orpd.formats.matpower.extras import TABLES
from pyomo_orpd.formats.matpower.gencost import cost_rows
from pyomo_orpd.formats.matpower.tables import TableRows
from pyomo_orpd.network.conventions import DEFAULT_V_MAX, DEFAULT_V_MIN

_BUS_TYPE_NUMBERS = {name: number for number, name in columns.BUS_TYPES.items()}
_PQ, _PV, _REFERENCE, _ISOLATED = columns.BUS_TYPES
_BUS_NUMBER = re.compile("0|[1-9][0-9]{0,14}")


def from_egret(case: Elements) -> dict[str, Any]:
    """The fields of a MATPOWER struct, in the form that `extras` describes."""
    for kind in TERMINALS:
        case.convert(kind, refuse_time_series)
    maker = _RowMaker(case)
    fields = {
        "version": "2",
        "baseMVA": case.base_mva(),
        "bus": maker.buses(),
        "gen": list(case.convert("generator", maker.generator).values()),
        "branch": list(case.convert("branch", maker.branch).values()),
    }
    gencost, dclinecost = _cost_tables(case)
    optional = {
        "gencost": gencost,
        "dcline": list(case.convert("dc_branch", maker.dc_line).values()),
        "dclinecost": dclinecost,
    }
    fields.update({name: rows for name, rows in optional.items() if rows})
    fields.update(_labels(case, maker.renumbered))
    if isinstance(others := case.system.get("matpower_fields"), dict):
        fields.update({k: v for k, v in others.items() if k not in fields and k not in TABLES})
    _warn_of_losses(case)
    return fields


def _cost_tables(case: Elements) -> tuple[TableRows, TableRows]:
    """Faulty costs do not stop a solve for losses, so they must not stop its result either."""
    try:
        gencost = cost_rows(case, "generator", ("p_cost", "q_cost"))
        tables = gencost, cost_rows(case, "dc_branch", ("p_cost",))
        fault = None if gencost else case.system.get(COST_FAULT)
    except TimeSeriesError:
        raise
    except CaseError as error:
        tables, fault = ([], []), str(error).removeprefix(f"{case.name}: ")
    if fault:
        case.warn(f"the costs cannot be used, and are not written: {fault}")
    return tables


class _RowMaker:
    def __init__(self, case: Elements) -> None:
        self._case = case
        buses = case["bus"]
        self.renumbered = not all(map(_BUS_NUMBER.fullmatch, buses))
        self._numbers = {
            name: row if self.renumbered else int(name) for row, name in enumerate(buses, start=1)
        }
        self._bus_is_on = case.convert("bus", is_on)
        self._base_mva = case.base_mva()
        self._is_solved = "total_cost" in case.system
        self._has_flows = _any_has(case["branch"], "pf")
        self._has_prices = _any_has(buses, "lmp")
        self._has_extras = any(_any_has(case["generator"], key) for key in columns.GEN_EXTRAS)

    def buses(self) -> TableRows:
        loads = self._totals("load", "p_load", "q_load")
        shunts = self._totals("shunt", "gs", "bs")
        types, (areas, zones) = self._bus_types(), map(self._group_numbers, ("area", "zone"))
        rows, angles = [], self._reference_angle()
        for name, (vm, va, kv, *rest) in self._case.convert("bus", self._bus_values).items():
            start = [self._numbers[name], types[name], *loads[name], *shunts[name]]
            rows.append([*start, areas[name], vm, angles.get(name, va), kv, zones[name], *rest])
        return rows

    def _reference_angle(self) -> dict[str, float]:
        """Egret holds it in `system`, and MATPOWER in the row of the bus."""
        system = self._case.system
        if self._is_solved or system.get("reference_bus_angle") is None:
            return {}
        return {label(system.get("reference_bus")): self._case.system_number("reference_bus_angle")}

    def _bus_values(self, bus: Element) -> list[float]:
        values = _values(bus, vm=1.0, va=0.0, base_kv=0.0)
        values += _values(bus, v_max=DEFAULT_V_MAX, v_min=DEFAULT_V_MIN)
        if self._has_prices:  # other readers expect the two multipliers after the prices
            values += [*_values(bus, lmp=0.0, qlmp=0.0), 0.0, 0.0]
        return values

    def _totals(self, kind: str, real: str, imaginary: str) -> dict[str, list[float]]:
        def share(element: Element) -> tuple[str, list[float]]:
            parts = [_value(element, real, 0.0), _value(element, imaginary, 0.0)]
            on = self._status(element, kind)
            return bus_of(element, "bus", self._numbers), parts if on else [0.0, 0.0]

        totals = {name: [0.0, 0.0] for name in self._numbers}
        for bus, parts in self._case.convert(kind, share).values():
            totals[bus] = [totals[bus][0] + parts[0], totals[bus][1] + parts[1]]
        return totals

    def _bus_types(self) -> dict[str, int]:
        units = self._case.convert("generator", lambda unit: (is_on(unit), label(unit.get("bus"))))
        generating = {bus for on, bus in units.values() if on}
        types = {
            name: _BUS_TYPE_NUMBERS.get(str(bus.get("matpower_bustype")))
            or (_PV if name in generating else _PQ)
            for name, bus in self._case["bus"].items()
        }
        if (reference := label(self._case.system.get("reference_bus"))) in types:
            types[reference] = _REFERENCE
        return {name: types[name] if on else _ISOLATED for name, on in self._bus_is_on.items()}

    def _group_numbers(self, key: str) -> dict[str, float]:
        """Areas and zones keep their numbers. If any has a name instead, all are numbered anew."""
        groups = {name: bus.get(key, 1) for name, bus in self._case["bus"].items()}
        try:
            return {name: float(group) for name, group in groups.items()}
        except (TypeError, ValueError, OverflowError):
            numbers: dict[str, float] = {}
            return {n: numbers.setdefault(str(g), len(numbers) + 1) for n, g in groups.items()}

    def generator(self, unit: Element) -> list[float]:
        return [
            *self._ends(unit, "generator"),
            *_values(unit, pg=0.0, qg=0.0, q_max=inf, q_min=-inf, vg=1.0, mbase=self._base_mva),
            self._status(unit, "generator"),
            *_values(unit, p_max=inf, p_min=-inf),
            *(_value(unit, key, 0.0) for key in columns.GEN_EXTRAS if self._has_extras),
        ]

    def branch(self, branch: Element) -> list[float]:
        return [
            *self._ends(branch, "branch"),
            *_values(branch, resistance=0.0, reactance=None, charging_susceptance=0.0),
            *(_value(branch, key, 0.0) for key in columns.RATINGS),
            *records.ratio_and_shift(branch),
            self._status(branch, "branch"),
            *_values(branch, angle_diff_min=-360.0, angle_diff_max=360.0),
            *(_value(branch, key, 0.0) for key in columns.FLOWS if self._has_flows),
        ]

    def dc_line(self, line: Element) -> list[float]:
        pf, pt, qf, qt, most = _values(line, pf=0.0, pt=0.0, qf=0.0, qt=0.0, rating_long_term=inf)
        return [
            *self._ends(line, "dc_branch"),
            self._status(line, "dc_branch"),
            *(pf, -pt, -qf, -qt),  # Egret counts into the line what MATPOWER counts out of it
            self._set_point(line, "vf", "from_bus"),
            self._set_point(line, "vt", "to_bus"),
            *_values(line, p_min=-most, p_max=most),
            *(_value(line, key, 0.0) for key in columns.CONVERTERS),
        ]

    def _set_point(self, line: Element, key: str, end: str) -> float:
        """A power flow on a solved case must hold the solved voltage at a converter."""
        at_bus = _value(self._case["bus"][label(line[end])], "vm", 1.0)
        return at_bus if self._is_solved and is_on(line) else _value(line, key, at_bus)

    def _ends(self, element: Element, kind: str) -> list[int]:
        return [self._numbers[bus_of(element, key, self._numbers)] for key in TERMINALS[kind]]

    def _status(self, element: Element, kind: str) -> bool:
        """An element that was off only because its bus is isolated has its own status again."""
        ends = (bus_of(element, key, self._numbers) for key in TERMINALS[kind])
        return is_on(element) or (
            "at_isolated_bus" in element and not all(self._bus_is_on[bus] for bus in ends)
        )


def _value(element: Element, key: str, default: float | None) -> float:
    """NaN passes: a case may be solved with one in a row or column that plays no part."""
    value = element.get(key)
    return value if isinstance(value, float) and isnan(value) else limit(element, key, default)


def _values(element: Element, **defaults: float | None) -> list[float]:
    return [_value(element, key, default) for key, default in defaults.items()]


def _any_has(table: Mapping[str, Element], key: str) -> bool:
    return any(element.get(key) is not None for element in table.values())


def _labels(case: Elements, renumbered: bool) -> dict[str, Any]:
    fields = {}
    for field, (kind, key) in columns.LABELS.items():
        if kind == "bus" and renumbered:
            fields[field] = {CELL_ARRAY: [[name] for name in case["bus"]]}
        elif _any_has(case[kind], key):
            texts = [[str(element.get(key) or "")] for element in case[kind].values()]
            fields[field] = {CELL_ARRAY: texts}
    return fields


def _warn_of_losses(case: Elements) -> None:
    for kind, names in other_kinds(case).items():
        case.warn(f"a .m file cannot hold {kind} elements; JSON would keep", names)
    holders = [case.system, *(element for kind in TERMINALS for element in case[kind].values())]
    if any(holder.get("orpd") for holder in holders):
        case.warn("a .m file cannot hold the device controls under 'orpd'; JSON would keep them")
    shunts = case["shunt"]
    if variable := [name for name in shunts if shunts[name].get("shunt_type") == "variable"]:
        case.warn("a .m file holds only the present value of variable shunts", variable)
