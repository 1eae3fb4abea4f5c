"""What the rows of buses, lines, impedances and switches mean."""

import json
import math

from pyomo_orpd.formats.egret.elements import label
from pyomo_orpd.formats.egret.labels import placed
from pyomo_orpd.formats.pandapower.conversion import Attributes, NetConversion
from pyomo_orpd.formats.pandapower.tables import TableRow

NO_VOLTAGE_LIMIT = {"min_vm_pu": 0.0, "max_vm_pu": 2.0}  # what pandapower fills an empty cell with
_SWITCH_PHASOR = complex(2, 1) / math.sqrt(5)  # its power flow gives a switch an R/X of 2


def add_bus(case: NetConversion, row: TableRow) -> None:
    bus: Attributes = {"name": row.text("name"), "base_kv": row.positive("vn_kv")}
    bus |= {"in_service": row.is_on, "matpower_bustype": "PQ", "vm": 1.0, "va": 0.0}
    cells = row.cells
    bus |= placed(station=cells.get("substation"), area=cells.get("subnet"), zone=cells.get("zone"))
    case.elements["bus"][label(row.index)] = bus | voltage_limits(row) | _place(row)


def _place(row: TableRow) -> Attributes:
    """From its GeoJSON point, which may be on a schematic. Only drawings need it."""
    try:
        x, y = map(float, json.loads(row.text("geo"))["coordinates"])
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        return {}
    return {"x": x, "y": y} if math.isfinite(x + y) else {}


def voltage_limits(row: TableRow) -> Attributes:
    return {
        f"v_{column[:3]}": value
        for column, none in NO_VOLTAGE_LIMIT.items()
        if (value := row.limit(column)) not in (None, none)
    }


def add_line(case: NetConversion, row: TableRow) -> None:
    ends = case.terminal(row, "from"), case.terminal(row, "to")
    kv, length, count = case.kv(ends[0]), row.number("length_km"), row.positive("parallel", 1)
    ohms = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * length / count
    susceptance = 2 * math.pi * case.whole.positive("f_hz") * row.number("c_nf_per_km", 0) * 1e-9
    siemens = complex(row.number("g_us_per_km", 0) * 1e-6, susceptance) * length * count
    base_ohms = kv**2 / case.base_mva
    line = add_series(case, row.name, row.is_on, ends, ohms / base_ohms)
    line["charging_susceptance"] = siemens.imag * base_ohms
    case.conductances[row.name] = siemens.real * base_ohms
    full_load = (row.limit("max_i_ka") or 0.0) * row.number("df", 1) * count
    line |= case.current_rating(row, math.sqrt(3) * kv * full_load)


def add_impedance(case: NetConversion, row: TableRow) -> None:
    forth, back = (complex(row.number(f"r{w}_pu"), row.number(f"x{w}_pu")) for w in ("ft", "tf"))
    if row.is_on and not math.isclose(abs(forth - back), 0, abs_tol=1e-12):
        raise row.error(
            "its impedance differs by direction, which is not modelled; "
            "give rtf_pu and xtf_pu the values of rft_pu and xft_pu"
        )
    ends, mva = (case.bus(row, "from_bus"), case.bus(row, "to_bus")), row.positive("sn_mva")
    line = add_series(case, row.name, row.is_on, ends, forth * case.base_mva / mva)
    for end in "from", "to":
        line |= {f"{end}_{part}s": mva * row.number(f"{part}{end[0]}_pu", 0) for part in "gb"}


def add_switch(case: NetConversion, row: TableRow) -> None:
    """One between two buses. The others only open the end of their branch."""
    if row.text("et") == "b":
        ends = case.bus(row), case.bus(row, "element")
        size = max(row.number("z_ohm", 0), 0) * case.base_mva / case.kv(ends[0]) ** 2
        is_closed = row.flag("closed", True) and ends[0] != ends[1]
        add_series(case, row.name, is_closed, ends, size * _SWITCH_PHASOR)


def add_series(
    case: NetConversion, name: str, is_on: bool, ends: tuple[str, str], impedance: complex
) -> Attributes:
    line: Attributes = {"from_bus": ends[0], "to_bus": ends[1], "in_service": is_on}
    line |= {"branch_type": "line", "resistance": impedance.real, "reactance": impedance.imag}
    case.elements["branch"][name] = line
    return line
