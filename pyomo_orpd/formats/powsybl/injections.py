"""What loads, generators, batteries and HVDC converters become."""

import math

from pyomo_orpd.formats.powsybl.conversion import Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import Row, extensions, given, grouped, is_given
from pyomo_orpd.formats.powsybl.reactive_limits import curve_limits

# As in PowSyBl's load flow: a unit holds no voltage with a smaller range, or when it is at rest.
_LEAST_RANGE_MVAR, _AT_REST_MW = 1.0, 1e-4

Curves = dict[tuple[str, ...], list[Row]]


def add_injections(case: IidmConversion) -> None:
    for row in case.rows("loads"):
        case.add(
            "load", row["id"], case.injection(row) | {"p_load": row["p0"], "q_load": row["q0"]}
        )
    curves = grouped(case.rows("reactive_capability_curve_points"), "id")
    for row in case.rows("generators"):
        _add_generator(case, row, curves)
    _add_batteries(case, curves)
    _add_converters(case, curves)


def _add_generator(case: IidmConversion, row: Row, curves: Curves) -> None:
    is_at_rest = abs(row["target_p"]) < _AT_REST_MW < row["min_p"]
    if is_at_rest and not (row["condenser"] or row["fictitious"]):
        unit = _held(row["target_p"]) | case.injection(row) | {"is_load": False}
        reactive = row["target_q"] if is_given(row["target_q"]) else 0.0
        case.add("generator", row["id"], unit | dict.fromkeys(["qg", "q_min", "q_max"], reactive))
        if unit["in_service"]:
            case.note("generators at 0 MW, below their minimum, are not started", row["id"])
    elif is_at_rest:
        _add_unit(case, row, _held(row["target_p"]), curves)
    else:
        power = {"pg": row["target_p"]} | given(p_min=row["min_p"], p_max=row["max_p"])
        _add_unit(case, row, power, curves)


def _add_batteries(case: IidmConversion, curves: Curves) -> None:
    """Their energy is not free, and nothing tells its worth, so they keep their active power."""
    regulation = {row["id"]: row for row in extensions(case.network, "voltageRegulation")}
    for row in case.rows("batteries"):
        row |= {"voltage_regulator_on": False} | regulation.get(row["id"], {})
        if row["voltage_regulator_on"] and row["regulated_element_id"] not in ("", row["id"]):
            case.note("a battery holds the voltage of its own bus, not of another", row["id"])
        row["regulated_bus_breaker_bus_id"] = row["bus_breaker_bus_id"]
        _add_unit(case, row, _held(row["target_p"]), curves)


def _add_converters(case: IidmConversion, curves: Curves) -> None:
    vsc, lcc = (
        {row["id"]: row for row in case.rows(f"{kind}_converter_stations")}
        for kind in ("vsc", "lcc")
    )
    stations, injected = vsc | lcc, {}
    for line in case.rows("hvdc_lines"):
        sides = "12" if line["converters_mode"].startswith("SIDE_1_RECTIFIER") else "21"
        rectifier, inverter = (stations[line[f"converter_station{n}_id"]] for n in sides)
        taken = line["target_p"] if rectifier["connected"] and inverter["connected"] else 0.0
        sent = taken * (1 - rectifier["loss_factor"] / 100)
        arrived = sent - line["r"] * (sent / line["nominal_v"]) ** 2
        injected[rectifier["id"]] = -taken
        injected[inverter["id"]] = arrived * (1 - inverter["loss_factor"] / 100)
        case.note("HVDC lines are held at their set-points of active power", line["id"])
    for name, row in vsc.items():
        _add_unit(case, row, _held(injected.get(name, 0.0)), curves)
    for name, row in lcc.items():
        power = injected.get(name, 0.0)
        reactive = abs(power * math.tan(math.acos(row["power_factor"])))
        case.add("load", name, case.injection(row) | {"p_load": -power, "q_load": reactive})


def _held(power: float) -> Attributes:
    return dict.fromkeys(["pg", "p_min", "p_max"], power)


def _add_unit(case: IidmConversion, row: Row, power: Attributes, curves: Curves) -> None:
    name = row["id"]
    unit: Attributes = case.injection(row) | power | {"is_load": False}
    unit["qg"] = row["target_q"] if is_given(row["target_q"]) else 0.0
    if points := curves.get((name,)):
        unit |= curve_limits(case, name, points, unit)
        widest = max(point["max_q"] - point["min_q"] for point in points)
    else:
        unit |= given(q_min=row["min_q"], q_max=row["max_q"])
        widest = row["max_q"] - row["min_q"]

    if row["voltage_regulator_on"] and not widest < _LEAST_RANGE_MVAR:
        held = row["regulated_bus_breaker_bus_id"]
        kv = case.buses[held if held in case.buses else unit["bus"]]["base_kv"]
        unit |= {"holds_voltage": True, "vg": row["target_v"] / kv}
        if held in case.island and case.merged[held] != case.merged[unit["bus"]]:
            unit["regulated_bus"] = held
        elif held not in case.island and unit["in_service"]:
            case.note("the regulated bus is not in service, so these hold their own", name)
    elif not {"q_min", "q_max"} <= unit.keys():
        unit |= dict.fromkeys(["q_min", "q_max"], unit["qg"])
        case.note("units that hold no voltage and have no reactive limits keep their target", name)
    case.add("generator", name, unit)
