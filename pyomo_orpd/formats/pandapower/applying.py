"""The cells of a pandapower network that a solved case changes."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from pyomo_orpd.formats.egret.elements import Element, Elements, finite
from pyomo_orpd.formats.other_tools.positions import whole_position
from pyomo_orpd.formats.other_tools.sameness import check_same_grid
from pyomo_orpd.formats.pandapower.controllers import ControllerEdit, controller_edits
from pyomo_orpd.formats.pandapower.injections import SIGNS
from pyomo_orpd.formats.pandapower.tables import TableRow, rows
from pyomo_orpd.formats.pandapower.to_egret import convert
from pyomo_orpd.formats.pandapower.transformers import lacks_type

CHARACTERISTIC, _STEPS = "id_characteristic", "trafo_characteristic_table"
_SAME = 1e-12  # a cell that would change by less is left as the user wrote it


class CellEdit(NamedTuple):
    row: TableRow
    column: str
    value: float | str


class RowCopy(NamedTuple):
    """A row of a characteristic, to be added again under another index and characteristic."""

    row: TableRow
    number: int
    characteristic: int


class Edits(NamedTuple):
    cells: list[CellEdit]
    copies: list[RowCopy]
    controllers: list[ControllerEdit]


def apply(case: Elements, net: Any) -> None:
    """Each column and table is made whole before any is put in, so a failure changes nothing."""
    import pandas as pd

    found, columns = edits(case, net), dict[tuple[str, str], Any]()
    for row, column, value in found.cells:
        if (key := (row.table, column)) not in columns:
            columns[key] = net[row.table].reindex(columns=[column])[column].copy()
        columns[key] = _able_to_hold(columns[key], value)
        columns[key].at[row.index] = value
    if found.copies:
        sources, numbers, characteristics = zip(*found.copies, strict=True)
        copies = net[_STEPS].loc[[row.index for row in sources]].set_axis(list(numbers))
        copies[CHARACTERISTIC] = pd.array(characteristics, copies[CHARACTERISTIC].dtype)
        net[_STEPS] = pd.concat([net[_STEPS], copies])
    for (table, column), values in columns.items():
        net[table][column] = values
    for row, attribute, setting in found.controllers:
        vars(row.cells["object"])[attribute] = np.array(setting) if np.ndim(setting) else setting


def edits(case: Elements, net: Any) -> Edits:
    check_same_grid(case, convert(net))
    cells = list(filter(_is_a_change, (*_positions(case, net), *_set_points(case, net))))
    _warn_if_clipped(case, cells)
    renumbered, copies = _own_characteristics(case, net, cells)
    return Edits(cells + renumbered, copies, list(controller_edits(case, net)))


def _own_characteristics(
    case: Elements, net: Any, cells: list[CellEdit]
) -> tuple[list[CellEdit], list[RowCopy]]:
    """pandapower gives one position to all the transformers that share a characteristic.

    So where their positions come to differ, each further position gets a copy of it.
    """
    moved = {edit.row.name: edit.value for edit in cells if edit.column == "tap_pos"}
    steps, renumbered, copies = list(rows(net, _STEPS)), [], list[RowCopy]()
    unused = count(1 + int(max((each.number(CHARACTERISTIC, 0) for each in steps), default=0)))
    by_position: dict[tuple[str, float], dict[Any, int]] = defaultdict(dict)
    for row in *rows(net, "trafo"), *rows(net, "trafo3w"):
        if not row.flag("tap_dependency_table"):
            continue
        shared = int(row.number("id_characteristic_table"))
        known, position = by_position[row.table, shared], moved.get(row.name, row.number("tap_pos"))
        if position not in known:
            known[position] = next(unused) if known else shared
            own = [each for each in steps if each.number(CHARACTERISTIC, -1) == shared]
            for each in own if known[position] != shared else ():
                number = int(max(net[_STEPS].index)) + len(copies) + 1
                copies.append(RowCopy(each, number, known[position]))
        if known[position] != shared:
            renumbered.append(CellEdit(row, "id_characteristic_table", known[position]))
    if renumbered:
        case.warn(
            "pandapower gives one position to transformers that share a characteristic, so these "
            "get a copy of theirs",
            [edit.row.name for edit in renumbered],
        )
    return renumbered, copies


def _warn_if_clipped(case: Elements, cells: list[CellEdit]) -> None:
    """Our limits hold for a cell times its scaling, and pandapower's for the cell itself."""
    clipped = (
        row.name
        for row, column, value in cells
        if row.table in ("gen", "sgen") and column in ("p_mw", "q_mvar")
        if row.number("scaling", 1) != 1 and not row.allows(column, float(value))
    )
    if names := list(dict.fromkeys(clipped)):
        case.warn(
            "enforce_p_lims and enforce_q_lims clip a power before its scaling, so run pandapower "
            "without them, or it will not find this dispatch for",
            names,
        )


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
