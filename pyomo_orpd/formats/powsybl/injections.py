"""What loads, generators, batteries and HVDC converters become."""

import math

from pyomo_orpd.formats.powsybl.conversion import Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import Row, given, grouped, is_given
from pyomo_orpd.formats.powsybl.reactive_limits import curve_limits
from pyomo_orpd.formats.powsybl.regulated_buses import regulated_buses
from pyomo_orpd.formats.powsybl.regulation import voltage_holding
from pyomo_orpd.formats.powsybl.versions import (
    BATTERIES,
    GENERATORS,
    STATIONS,
    Regulator,
    regulators,
)

# As in PowSyBl's load flow: a unit holds no voltage with a smaller range, or when it is at rest.
_LEAST_RANGE_MVAR, _AT_REST_MW = 1.0, 1e-4

Curves = dict[tuple[str, ...], list[Row]]


def add_injections(case: IidmConversion) -> None:
    for row in case.rows("loads"):
        case.add(
            "load", row["id"], case.injection(row) | {"p_load": row["p0"], "q_load": row["q0"]}
        )
    curves = grouped(case.rows("reactive_capability_curve_points"), "id")
    for generator in regulators(case.network, GENERATORS):
        _add_generator(case, generator, curves)
    _add_batteries(case, curves)
    _add_converters(case, curves)


def _add_generator(case: IidmConversion, generator: Regulator, curves: Curves) -> None:
    row = generator.row
    is_at_rest = abs(row["target_p"]) < _AT_REST_MW < row["min_p"]
    if is_at_rest and not (row["condenser"] or row["fictitious"]):
        unit = _held(row["target_p"]) | case.injection(row) | {"is_load": False}
        reactive = _reactive_target(generator)
        case.add("generator", row["id"], unit | dict.fromkeys(["qg", "q_min", "q_max"], reactive))
        if unit["in_service"]:
            case.note("generators at 0 MW, below their minimum, are not started", row["id"])
    elif is_at_rest:
        _add_unit(case, generator, _held(row["target_p"]), curves)
    else:
        power = {"pg": row["target_p"]} | given(p_min=row["min_p"], p_max=row["max_p"])
        _add_unit(case, generator, power, curves)


def _add_batteries(case: IidmConversion, curves: Curves) -> None:
    """Their energy is not free, and nothing tells its worth, so they keep their active power."""
    batteries = regulators(case.network, BATTERIES)
    held = regulated_buses(case, [battery.row for battery in batteries if battery.voltage])
    for battery in batteries:
        battery.row["regulated_bus_breaker_bus_id"] = held.get(battery.row["id"], "")
        _add_unit(case, battery, _held(battery.row["target_p"]), curves)


def _add_converters(case: IidmConversion, curves: Curves) -> None:
    vsc = {station.row["id"]: station for station in regulators(case.network, STATIONS)}
    lcc = {row["id"]: row for row in case.rows("lcc_converter_stations")}
    stations, injected = {name: station.row for name, station in vsc.items()} | lcc, {}
    for line in case.rows("hvdc_lines"):
        sides = "12" if line["converters_mode"].startswith("SIDE_1_RECTIFIER") else "21"
        rectifier, inverter = (stations[line[f"converter_station{n}_id"]] for n in sides)
        taken = line["target_p"] if rectifier["connected"] and inverter["connected"] else 0.0
        sent = taken * (1 - rectifier["loss_factor"] / 100)
        arrived = sent - line["r"] * (sent / line["nominal_v"]) ** 2
        injected[rectifier["id"]] = -taken
        injected[inverter["id"]] = arrived * (1 - inverter["loss_factor"] / 100)
        case.note("HVDC lines are held at their set-points of active power", line["id"])
    for name, station in vsc.items():
        _add_unit(case, station, _held(injected.get(name, 0.0)), curves)
    for name, row in lcc.items():
        power = injected.get(name, 0.0)
        reactive = abs(power * math.tan(math.acos(row["power_factor"])))
        case.add("load", name, case.injection(row) | {"p_load": -power, "q_load": reactive})


def _held(power: float) -> Attributes:
    return dict.fromkeys(["pg", "p_min", "p_max"], power)


def _reactive_target(regulator: Regulator) -> float:
    return regulator.reactive.value if is_given(regulator.reactive.value) else 0.0


def _add_unit(
    case: IidmConversion, regulator: Regulator, power: Attributes, curves: Curves
) -> None:
    row, name = regulator.row, regulator.row["id"]
    unit: Attributes = case.injection(row) | power | {"is_load": False}
    unit["qg"] = _reactive_target(regulator)
    if points := curves.get((name,)):
        unit |= curve_limits(case, name, points, unit)
        widest = max(point["max_q"] - point["min_q"] for point in points)
    else:
        unit |= given(q_min=row["min_q"], q_max=row["max_q"])
        widest = row["max_q"] - row["min_q"]

    if regulator.voltage and not widest < _LEAST_RANGE_MVAR:
        unit |= voltage_holding(case, regulator, unit)
    elif not {"q_min", "q_max"} <= unit.keys():
        unit |= dict.fromkeys(["q_min", "q_max"], unit["qg"])
        case.note("units that hold no voltage and have no reactive limits keep their target", name)
    case.add("generator", name, unit)
