"""Which voltage each unit holds, how plants share one, and which buses are the references."""

import math

from pyomo_orpd.formats.powsybl.conversion import Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import extensions
from pyomo_orpd.formats.powsybl.versions import Regulator

_PLAUSIBLE_RANGE_MVAR = 10_000  # beyond it, PowSyBl's load flow shares equally among the units


def voltage_holding(case: IidmConversion, regulator: Regulator, unit: Attributes) -> Attributes:
    """Return the attributes that make a generator hold the voltage that a regulator holds."""
    assert regulator.voltage is not None
    held = regulator.row["regulated_bus_breaker_bus_id"]
    kv = case.buses[held if held in case.buses else unit["bus"]]["base_kv"]
    found: Attributes = {"holds_voltage": True, "vg": regulator.voltage.value / kv}
    if held in case.island and case.merged[held] != case.merged[unit["bus"]]:
        found["regulated_bus"] = held
    elif held not in case.island and unit["in_service"]:
        case.note(
            "the regulated bus is not in service, so these hold their own", regulator.row["id"]
        )
    return found


def choose_references(case: IidmConversion) -> None:
    """A reference's generators hold their own voltage, so it must be a bus where they do."""
    slacks = {row["bus_id"]: row["element_id"] for row in extensions(case.network, "slackTerminal")}
    units = [unit for unit in case.elements["generator"].values() if unit["in_service"]]
    afar = [unit for unit in units if "regulated_bus" in unit]
    remote = {case.merged[unit[key]] for unit in afar for key in ("bus", "regulated_bus")}
    local = [u for u in units if "vg" in u and case.merged[u["bus"]] not in remote]

    def fitness(unit: Attributes) -> tuple[bool, bool, float, float]:
        p_min, p_max = unit.get("p_min", -math.inf), unit.get("p_max", math.inf)
        return p_min < p_max, case.merged[unit["bus"]] in slacks, p_max, unit["pg"]

    # Failing that, a bus without generators fixes the angle, and leaves every unit its own mode.
    taken = remote | {case.merged[unit["bus"]] for unit in units}
    chosen = {n: bus for bus, n in reversed(case.island.items()) if case.merged[bus] not in taken}
    leaders = {case.island[unit["bus"]]: unit for unit in sorted(local, key=fitness)}
    chosen |= {island: unit["bus"] for island, unit in leaders.items()}
    for bus in chosen.values():
        case.buses[bus]["matpower_bustype"] = "ref"
    set_points = {case.merged[unit["bus"]]: unit["vg"] for unit in leaders.values()}
    for unit in units:
        if case.merged[unit["bus"]] in set_points:
            unit["vg"] = set_points[case.merged[unit["bus"]]]

    live = {case.merged[bus] for bus in case.island}
    for bus in sorted((slacks.keys() & live) - {case.merged[bus] for bus in chosen.values()}):
        cause = "no generator holds its own voltage at the slack terminal"
        case.note(f"{cause}, so the largest that does is the slack", slacks[bus])


def share_regulation(case: IidmConversion) -> None:
    """As in PowSyBl's load flow: by `q_percent`, or by reactive range, or by number of units."""
    found = extensions(case.network, "coordinatedReactiveControl")
    percent = {row["generator_id"]: row["q_percent"] for row in found}
    units = case.elements["generator"]
    ranges = {g: u.get("q_max", math.inf) - u.get("q_min", -math.inf) for g, u in units.items()}
    plausible = {name: size for name, size in ranges.items() if size <= _PLAUSIBLE_RANGE_MVAR}
    groups: dict[str, dict[str, list[str]]] = {}
    for name, unit in units.items():
        if unit["in_service"] and unit.get("holds_voltage"):
            plants = groups.setdefault(case.merged[unit.get("regulated_bus") or unit["bus"]], {})
            plants.setdefault(case.merged[unit["bus"]], []).append(name)

    for plants in (each for each in groups.values() if len(each) > 1):
        names = [name for plant in plants.values() for name in plant]
        choices = percent, plausible, dict.fromkeys(names, 1.0)
        keys = next(each for each in choices if all(each.get(name, 0) > 0 for name in names))
        for plant in plants.values():
            share = sum(keys[name] for name in plant) / sum(keys[name] for name in names)
            for name in plant:
                units[name]["regulation_share"] = share
