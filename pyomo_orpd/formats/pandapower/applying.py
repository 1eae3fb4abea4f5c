"""The cells of a pandapower network that a solved case changes."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from pyomo_orpd.formats.egret.elements import Element, Elements, finite
from pyomo_orpd.formats.other_tools.positions import whole_position
from pyomo_orpd.formats.other_tools.sameness import check_same_grid
from pyomo_orpd.formats.pandapower.injections import SIGNS
from pyomo_orpd.formats.pandapower.tables import TableRow, rows
from pyomo_orpd.formats.pandapower.to_egret import convert
from pyomo_orpd.formats.pandapower.transformers import lacks_type

_SAME = 1e-12  # a cell that would change by less is left as the user wrote it


class CellEdit(NamedTuple):
    row: TableRow
    column: str
    value: float | str


def apply(case: Elements, net: Any) -> None:
    """Each column is made whole before any is put in, so a failure changes nothing."""
    columns: dict[tuple[str, str], Any] = {}
    for row, column, value in edits(case, net):
        if (key := (row.table, column)) not in columns:
            columns[key] = net[row.table].reindex(columns=[column])[column].copy()
        columns[key] = _able_to_hold(columns[key], value)
        columns[key].at[row.index] = value
    for (table, column), values in columns.items():
        net[table][column] = values


def edits(case: Elements, net: Any) -> list[CellEdit]:
    check_same_grid(case, convert(net))
    return [
        edit for edit in (*_positions(case, net), *_set_points(case, net)) if _is_a_change(edit)
    ]


def _positions(case: Elements, net: Any) -> Iterator[CellEdit]:
    for row in *rows(net, "trafo"), *rows(net, "trafo3w"):
        name = row.name if row.table == "trafo" else f"{row.name} {row.text('tap_side')}"
        if "position" not in (branch := case["branch"].get(name, {})):
            continue
        if branch["position"] != row.number("tap_neutral" if lacks_type(row) else "tap_pos"):
            yield CellEdit(row, "tap_pos", whole_position(branch, row.name))
            if lacks_type(row):
                yield CellEdit(row, "tap_changer_type", "Ratio")
    for row in rows(net, "shunt"):
        shunt = case["shunt"][row.name]
        if shunt.get("position", row.number("step", 1)) != row.number("step", 1):
            yield CellEdit(row, "step", whole_position(shunt, row.name))


def _set_points(case: Elements, net: Any) -> Iterator[CellEdit]:
    def live(table: str, part: str = "") -> Iterator[tuple[TableRow, Element]]:
        for row in rows(net, table):
            unit = case["generator"].get(row.name + part)
            if unit and unit["in_service"] and case["bus"][unit["bus"]]["in_service"]:
                yield row, unit

    def voltage(unit: Element) -> float:
        """pandapower's generators hold their own buses, whatever the controls have said."""
        is_remote = unit.get("regulated_bus") not in (None, unit["bus"])
        return finite(case["bus"][unit["bus"]], "vm") if is_remote else finite(unit, "vg")

    for row, unit in live("ext_grid"):
        yield CellEdit(row, "vm_pu", voltage(unit))
        yield CellEdit(row, "va_degree", finite(case["bus"][unit["bus"]], "va"))
    for row, unit in live("gen"):
        yield CellEdit(row, "vm_pu", voltage(unit))
        if scaling := row.number("scaling", 1):
            yield CellEdit(row, "p_mw", finite(unit, "pg") / scaling)
    for table, sign in SIGNS.items():
        for row, unit in live(table):
            for column, key in ("p_mw", "pg"), ("q_mvar", "qg"):
                yield CellEdit(row, column, sign * finite(unit, key) / row.number("scaling", 1))
    for end in "from", "to":
        for row, unit in live("dcline", f" {end}"):
            yield CellEdit(row, f"vm_{end}_pu", voltage(unit))


def _is_a_change(edit: CellEdit) -> bool:
    row, column, value = edit
    if isinstance(value, str) or not row.has(column):
        return True
    return not math.isclose(row.number(column), value, rel_tol=_SAME, abs_tol=_SAME)


def _able_to_hold(column: Any, value: float | str) -> Any:
    if isinstance(value, str):
        return column if column.dtype.kind == "O" else column.astype(object)
    return column.astype(float) if isinstance(value, float) and column.dtype != float else column
