"""The targets of generators, batteries, converters and SVCs that give a solved case's dispatch."""

from collections.abc import Iterator
from typing import NamedTuple

from pyomo_orpd.formats.powsybl.frames import Row, extensions, rows
from pyomo_orpd.formats.powsybl.settings import Change, Dispatch, change
from pyomo_orpd.network.regulation import LEAST_SHARE

_SHARES, _BATTERY_REGULATION = "coordinatedReactiveControl", "voltageRegulation"
_COMPENSATORS = "static_var_compensators"


class Regulator(NamedTuple):
    table: str
    row: Row
    bus: str  # of the bus view, as is `held`
    held: str
    mvar: float


def set_points(dispatch: Dispatch, keeps_shares: bool) -> Iterator[Change]:
    regulators: list[Regulator] = []
    yield from _units(dispatch, regulators)
    if dispatch.has_flows:
        yield from _compensators(dispatch, regulators)
        groups: dict[str, list[Regulator]] = {}
        for regulator in regulators:
            groups.setdefault(regulator.held, []).append(regulator)
        shares = {row["generator_id"]: row for row in extensions(dispatch.network, _SHARES)}
        for group in groups.values():
            yield from _sharing(dispatch, group, shares if keeps_shares else None)


def _units(dispatch: Dispatch, regulators: list[Regulator]) -> Iterator[Change]:
    batteries = {row["id"]: row for row in extensions(dispatch.network, _BATTERY_REGULATION)}
    for table in "generators", "batteries", "vsc_converter_stations":
        for row in rows(dispatch.network, table):
            if not (now := dispatch.now["generator"][name := row["id"]])["in_service"]:
                continue
            if table != "vsc_converter_stations":
                yield change(table, row, "target_p", dispatch.number("generator", name, "pg"))
            yield change(table, row, "target_q", mvar := dispatch.number("generator", name, "qg"))
            if now.get("holds_voltage"):
                held = now.get("regulated_bus") or now["bus"]
                place = (
                    (_BATTERY_REGULATION, batteries[name]) if name in batteries else (table, row)
                )
                yield change(*place, "target_v", _target_kv(dispatch, name, held))
                buses = dispatch.merged[now["bus"]], dispatch.merged[held]
                regulators.append(Regulator(*place, *buses, mvar))


def _target_kv(dispatch: Dispatch, name: str, held: str) -> float:
    """The network's unit goes on holding its bus, even if the solved case gives it another."""
    if dispatch.has_flows:
        return dispatch.kv(held)
    return dispatch.number("generator", name, "vg") * float(dispatch.now["bus"][held]["base_kv"])


def _compensators(dispatch: Dispatch, regulators: list[Regulator]) -> Iterator[Change]:
    for row in rows(dispatch.network, _COMPENSATORS):
        now = dispatch.now["shunt"][name := row["id"]]
        if not (now["in_service"] and row["regulating"]):
            continue
        mvar = dispatch.number("shunt", name, "bs") * dispatch.number("bus", now["bus"], "vm") ** 2
        yield change(_COMPENSATORS, row, "target_q", -mvar)
        if row["regulation_mode"] == "VOLTAGE":
            held = row["regulated_bus_id"] or row["bus_id"]
            yield from dispatch.target(_COMPENSATORS, row, held)
            regulators.append(Regulator(_COMPENSATORS, row, row["bus_id"], held, mvar))


def _sharing(
    dispatch: Dispatch, group: list[Regulator], shares: dict[str, Row] | None
) -> Iterator[Change]:
    """Several plants that hold one bus get their shares, if PowSyBl can be told those."""
    plants: dict[str, list[Regulator]] = {}
    for regulator in group:
        plants.setdefault(regulator.bus, []).append(regulator)
    if len(plants) < 2:
        return
    output = {bus: sum(unit.mvar for unit in plant) for bus, plant in plants.items()}
    total = sum(output.values())
    pull_together = total and all(mvar / total >= LEAST_SHARE for mvar in output.values())
    if shares is not None and pull_together and all(unit.table == "generators" for unit in group):
        for unit in group:
            name, percent = unit.row["id"], 100 * output[unit.bus] / total / len(plants[unit.bus])
            before = shares[name]["q_percent"] if name in shares else None
            yield Change(_SHARES, {"generator_id": name}, "q_percent", before, percent)
        return

    leader = max(output, key=lambda bus: (bus == group[0].held, abs(output[bus])))
    others = [unit for unit in group if unit.bus != leader]
    dispatch.case.warn(
        "PowSyBl cannot be given shares with which the plants that hold one bus arrive at this "
        "dispatch, so these hold their reactive power instead",
        [unit.row["id"] for unit in others],
    )
    for table, row, *_ in others:
        if table == _COMPENSATORS:
            yield change(table, row, "regulation_mode", "REACTIVE_POWER")
        else:
            yield change(table, row, "voltage_regulator_on", False)
