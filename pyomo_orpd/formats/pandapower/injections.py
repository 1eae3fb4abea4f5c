"""What the rows of generators, external grids, loads and equivalents mean."""

import math

from pyomo_orpd.formats.pandapower.conversion import Attributes, NetConversion
from pyomo_orpd.formats.pandapower.lines import add_series, voltage_limits
from pyomo_orpd.formats.pandapower.tables import TableRow

# Their sign, as generators. These give or take a set power, unless they are `controllable`.
SIGNS = {"sgen": 1, "storage": -1, "load": -1}


def add_power(case: NetConversion, row: TableRow) -> None:
    """A load, a static generator or a storage."""
    sign = SIGNS[row.table]
    power = sign * complex(row.number("p_mw"), row.number("q_mvar", 0)) * row.number("scaling", 1)
    if row.flag("controllable") and row.number("scaling", 1):
        unit = _add_generator(case, row.name, row, case.bus(row), power)
        unit |= _power_limits(case, row, sign)
    else:
        _add_load(case, row.name, row, -power)


def add_gen(case: NetConversion, row: TableRow) -> None:
    name, power = case.bus(row), row.number("p_mw") * row.number("scaling", 1)
    unit = _add_generator(case, row.name, row, name, power, row.positive("vm_pu"))
    unit |= _power_limits(case, row)
    if not (row.flag("controllable", True) and row.number("scaling", 1)) and not row.flag("slack"):
        unit |= {"p_min": power, "p_max": power}
    if row.is_on and not row.flag("controllable", True):
        case.hold_voltage(name, unit["vg"])
    elif row.is_on:
        bus = case.elements["bus"][name]
        for key, value in voltage_limits(row).items():
            tighter = max if key == "v_min" else min
            bus[key] = tighter(float(value), float(bus.get(key) or value))


def add_external_grid(case: NetConversion, row: TableRow) -> None:
    unit = _add_generator(case, row.name, row, case.bus(row), 0, row.positive("vm_pu"))
    unit |= _power_limits(case, row)
    if row.is_on and not row.flag("controllable"):
        case.hold_voltage(unit["bus"], unit["vg"])


def add_dc_line(case: NetConversion, row: TableRow) -> None:
    """As in pandapower, two generators that hold voltages."""
    sent = row.number("p_mw")
    received = abs(sent) * (1 - row.number("loss_percent", 0) / 100) - row.number("loss_mw", 0)
    powers = (-sent, received) if sent > 0 else (received, sent)
    for end, power in zip(("from", "to"), powers, strict=True):
        bus, voltage = case.bus(row, f"{end}_bus"), row.positive(f"vm_{end}_pu")
        unit = _add_generator(case, f"{row.name} {end}", row, bus, power, voltage)
        unit |= {"p_min": power, "p_max": power}
        limits = {f"q_{side}": row.limit(f"{side}_q_{end}_mvar") for side in ("min", "max")}
        unit |= {key: value for key, value in limits.items() if value is not None}
    if row.is_on:
        case.notes["DC lines keep their active power"].append(row.name)


def add_ward(case: NetConversion, row: TableRow) -> None:
    """An extended one has a voltage source too, behind an impedance."""
    _add_load(case, row.name, row, complex(row.number("ps_mw"), row.number("qs_mvar")))
    power = complex(row.number("pz_mw"), row.number("qz_mvar"))
    load = _add_load(case, f"{row.name} impedance", row, power)
    load |= {"p_impedance_share": 1.0, "q_impedance_share": 1.0}
    if row.table == "xward":
        bus, voltage = case.bus(row), row.positive("vm_pu")
        source = case.add_inner_bus(f"{row.name} source", row, bus)
        case.hold_voltage(source, voltage)
        ohms = complex(row.number("r_ohm"), row.number("x_ohm"))
        add_series(
            case, row.name, row.is_on, (bus, source), ohms * case.base_mva / case.kv(bus) ** 2
        )
        _add_generator(case, row.name, row, source, 0, voltage).update(p_min=0.0, p_max=0.0)


def add_motor(case: NetConversion, row: TableRow) -> None:
    share = row.number("loading_percent", 100) / row.positive("efficiency_percent", 100)
    power = row.number("pn_mech_mw") * share * row.number("scaling", 1)
    if (factor := row.positive("cos_phi")) > 1:
        raise row.error(f"cos_phi must be at most 1, not {factor:g}")
    _add_load(case, row.name, row, complex(power, abs(power) * math.tan(math.acos(factor))))


def add_asymmetric(case: NetConversion, row: TableRow) -> None:
    """A balanced power flow takes the sum of the phases."""
    phases = (complex(row.number(f"p_{x}_mw", 0), row.number(f"q_{x}_mvar", 0)) for x in "abc")
    sign = -1 if row.table.endswith("sgen") else 1
    _add_load(case, row.name, row, sign * sum(phases) * row.number("scaling", 1))


def _add_load(case: NetConversion, name: str, row: TableRow, power: complex) -> Attributes:
    load = {"bus": case.bus(row), "in_service": row.is_on}
    case.elements["load"][name] = load | {"p_load": power.real, "q_load": power.imag}
    return case.elements["load"][name]


def _add_generator(
    case: NetConversion, name: str, row: TableRow, bus: str, power: complex, vg: float | None = None
) -> Attributes:
    unit: Attributes = {"bus": bus, "in_service": row.is_on, "generator_type": "thermal"}
    unit |= {"pg": float(power.real), "qg": float(power.imag), "is_load": False}
    case.elements["generator"][name] = unit | ({"vg": vg, "holds_voltage": True} if vg else {})
    return case.elements["generator"][name]


def _power_limits(case: NetConversion, row: TableRow, sign: int = 1) -> Attributes:
    """A capability curve takes the place of the reactive limits."""
    limits: Attributes = {}
    for part, unit in ("p", "mw"), ("q", "mvar"):
        for ours, theirs in zip(("min", "max"), ("min", "max")[::sign], strict=True):
            if (value := row.limit(f"{theirs}_{part}_{unit}")) is not None:
                limits[f"{part}_{ours}"] = sign * value + 0.0
    if row.is_on and row.table in SIGNS and len(limits) < 4:
        note = "a limit of power that is missing is no limit, on these controllable elements"
        case.notes[note].append(row.name)
    if not row.flag("reactive_capability_curve"):
        return limits
    if row.text("curve_style") == "constantYValue":
        case.notes["a capability curve in steps is left out, on"].append(row.name)
        return limits
    table, key = "q_capability_curve_table", "id_q_capability_characteristic"
    points = case.characteristic(table, "id_q_capability_curve", row, key)
    curve = sorted(
        [each.number(k) for k in ("p_mw", "q_min_mvar", "q_max_mvar")] for each in points
    )
    return {k: value for k, value in limits.items() if k[0] == "p"} | {"capability_curve": curve}
