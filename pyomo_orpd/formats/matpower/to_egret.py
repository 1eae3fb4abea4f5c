"""From MATPOWER's tables to the elements that Egret's own parser would make of them."""

import math
from collections.abc import Mapping
from typing import Any

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import COST_FAULT, TERMINALS
from pyomo_orpd.formats.matpower import columns
from pyomo_orpd.formats.matpower.extras import keep_other_fields
from pyomo_orpd.formats.matpower.gencost import cost_attributes
from pyomo_orpd.formats.matpower.tables import TableRows, by_row, scalar_of, spelled, table_of

Attributes = dict[str, Any]
Tables = dict[str, dict[str, Attributes]]


def to_egret(fields: Mapping[str, Any], name: str) -> dict[str, Any]:
    """An Egret dictionary from the fields of a MATPOWER struct. Values are checked later."""
    for field in ("baseMVA", "bus", "gen", "branch"):
        if field not in fields:
            raise CaseError(f"there is no {field}; is the case complete, and in MATPOWER's format?")
    system = {"model_name": name, "mpc_version": "'2'", "baseMVA": scalar_of(fields, "baseMVA")}
    gen, branch = _in_format_2(
        fields, table_of(fields, "gen", columns.GEN), table_of(fields, "branch", columns.BRANCH)
    )
    elements = _bus_elements(table_of(fields, "bus", columns.BUS), system)
    elements["generator"] = by_row("gen", gen, _generator)
    look_at_clock()
    elements["branch"] = by_row("branch", branch, _branch)
    elements["dc_branch"] = by_row("dcline", table_of(fields, "dcline", columns.DCLINE), _dc_line)
    _add_costs(fields, elements, system)
    _switch_off_at_isolated_buses(elements)
    keep_other_fields(fields, elements, system)
    always = ("bus", "generator", "branch")
    kept = {kind: table for kind, table in elements.items() if table or kind in always}
    return {"elements": kept, "system": system}


def _add_costs(fields: Mapping[str, Any], elements: Tables, system: Attributes) -> None:
    """All or none. Power-flow cases often have a placeholder, which only `cost` must refuse."""
    units, lines = elements["generator"], elements["dc_branch"]
    try:
        costs = cost_attributes(fields, "gencost", len(units), ("p_cost", "q_cost"))
        costs += cost_attributes(fields, "dclinecost", len(lines), ("p_cost",))
    except CaseError as error:
        system[COST_FAULT] = str(error)
        return
    for owner, attributes in zip([*units.values(), *lines.values()], costs, strict=True):
        owner.update(attributes)


def _in_format_2(
    fields: Mapping[str, Any], gen: TableRows, branch: TableRows
) -> tuple[TableRows, TableRows]:
    """Format 1 has results where format 2 has capability curves and angle limits."""
    if "version" not in fields:
        is_old = all(len(row) < 21 for row in gen)
    else:
        version = fields["version"]
        version = version if isinstance(version, str) else f"{scalar_of(fields, 'version'):g}"
        if version not in ("1", "2"):
            raise CaseError(f"version {version!r} of the case format is unknown; it must be 1 or 2")
        is_old = version == "1"
    if not is_old or any(len(row) in (13, 21) for row in branch):  # widths that 1 never has
        return gen, branch
    return [row[:10] for row in gen], [[*row[:11], -360.0, 360.0, *row[11:15]] for row in branch]


def _bus_name(number: float) -> str:
    if not number.is_integer():
        raise CaseError(f"a bus number must be a whole number, not {spelled(number)}")
    return str(int(number))


def _is_on(status: float) -> bool:
    if math.isnan(status):
        raise CaseError("the status is NaN")
    return status > 0


def _bus_elements(rows: TableRows, system: Attributes) -> Tables:
    buses: dict[str, Attributes] = {}
    loads, shunts = {}, {}

    def add(row: list[float]) -> None:
        name, (pd, qd, gs, bs) = _bus_name(row[0]), row[2:6]
        if name in buses:
            raise CaseError(f"bus {name} is repeated from row {list(buses).index(name) + 1}")
        buses[name] = bus = _bus(row)
        if pd or qd:
            loads[f"load_{name}"] = {"in_service": True, "p_load": pd, "q_load": qd, "bus": name}
        if gs or bs:
            shunts[f"shunt_{name}"] = {"shunt_type": "fixed", "bs": bs, "gs": gs, "bus": name}
        if bus["matpower_bustype"] == "ref" and "reference_bus" not in system:
            system.update(reference_bus=name, reference_bus_angle=bus["va"])

    if not rows:
        raise CaseError("the bus table is empty")
    by_row("bus", rows, add)
    return {"bus": buses, "load": loads, "shunt": shunts}


def _bus(row: list[float]) -> Attributes:
    if row[1] not in columns.BUS_TYPES:
        raise CaseError(f"the bus type must be 1, 2, 3 or 4, not {spelled(row[1])}")
    area, vm, va, base_kv, zone, v_max, v_min = row[6:13]
    bus = {
        "matpower_bustype": columns.BUS_TYPES[int(row[1])],
        "area": area,
        "vm": vm,
        "va": va,
        "zone": zone,
        "v_min": v_min,
        "v_max": v_max,
    }
    if base_kv > 0 or math.isnan(base_kv):
        bus["base_kv"] = base_kv
    if len(row) >= 15:
        bus["lmp"], bus["qlmp"] = row[13:15]
    return bus


def _generator(row: list[float]) -> Attributes:
    bus, pg, qg, q_max, q_min, vg, mbase, status, p_max, p_min = row[:10]
    unit = {
        "bus": _bus_name(bus),
        "pg": pg,
        "qg": qg,
        "vg": vg,
        "mbase": mbase,
        "in_service": _is_on(status),
        "p_min": p_min,
        "p_max": p_max,
        "q_min": q_min,
        "q_max": q_max,
        "generator_type": "thermal",
    }
    if len(row) > 10:
        unit.update(zip(columns.GEN_EXTRAS, row[10:] + [0.0] * 10, strict=False))
    return unit


def _branch(row: list[float]) -> Attributes:
    from_bus, to_bus, r, x, b, rate_a, rate_b, rate_c, ratio, shift, status = row[:11]
    if status not in (0, 1):  # MATPOWER would scale the admittance by it
        raise CaseError(f"the status must be 0 or 1, not {spelled(status)}")
    if len(row) == 12:
        raise CaseError("there is an ANGMIN but no ANGMAX")
    angle_min, angle_max = row[11:13] if any(row[11:13]) else (-360.0, 360.0)
    branch = {
        "from_bus": _bus_name(from_bus),
        "to_bus": _bus_name(to_bus),
        "resistance": r,
        "reactance": x,
        "charging_susceptance": b,
        "branch_type": "transformer" if ratio or shift else "line",
        "rating_long_term": rate_a or None,
        "rating_short_term": rate_b or None,
        "rating_emergency": rate_c or None,
        "in_service": status == 1,
        "angle_diff_min": angle_min,
        "angle_diff_max": angle_max,
    }
    branch.update(zip(columns.FLOWS, row[13:17] if len(row) >= 17 else [None] * 4, strict=True))
    if ratio or shift:
        branch.update(transformer_tap_ratio=ratio or 1.0, transformer_phase_shift=shift)
    if shift and not ratio:  # Egret would divide by a ratio of 0
        branch["matpower_ratio_omitted"] = True
    return branch


def _dc_line(row: list[float]) -> Attributes:
    from_bus, to_bus, status, pf, pt, qf, qt, vf, vt, p_min, p_max = row[:11]
    return {
        "from_bus": _bus_name(from_bus),
        "to_bus": _bus_name(to_bus),
        "in_service": _is_on(status),
        # Egret counts every flow into the line; MATPOWER counts these three out of it.
        **{"pf": pf, "pt": 0.0 - pt, "qf": 0.0 - qf, "qt": 0.0 - qt},
        **{"vf": vf, "vt": vt, "p_min": p_min, "p_max": p_max},
        "rating_long_term": max(abs(p_min), abs(p_max)),  # all that Egret's own models read
        **dict(zip(columns.CONVERTERS, row[11:17], strict=True)),
    }


def _switch_off_at_isolated_buses(elements: Tables) -> None:
    """Egret knows only `in_service`. The mark lets a written file keep the status it had."""
    buses = elements["bus"]
    isolated = {name for name, bus in buses.items() if bus["matpower_bustype"] == "isolated"}
    if not isolated:
        return
    for name in isolated:
        buses[name]["in_service"] = False
    for kind, terminals in TERMINALS.items():
        for element in elements[kind].values():
            if element.get("in_service", True) and any(element[t] in isolated for t in terminals):
                element.update(in_service=False, at_isolated_bus=True)
