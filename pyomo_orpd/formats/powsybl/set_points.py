"""The targets of generators, batteries, converters and SVCs that give a solved case's dispatch."""

from collections.abc import Iterator
from typing import NamedTuple

from pyomo_orpd.formats.powsybl.changes import Change, change
from pyomo_orpd.formats.powsybl.frames import Row, extensions, rows
from pyomo_orpd.formats.powsybl.settings import Dispatch
from pyomo_orpd.formats.powsybl.versions import (
    BATTERIES,
    GENERATORS,
    STATIONS,
    SVCS,
    Regulator,
    regulators,
)
from pyomo_orpd.network.regulation import LEAST_SHARE

_SHARES = "coordinatedReactiveControl"


class Holder(NamedTuple):
    """A unit that holds a voltage, and its reactive power in the dispatch."""

    regulator: Regulator
    bus: str  # of the bus view, as is `held`
    held: str
    mvar: float

    @property
    def name(self) -> str:
        return str(self.regulator.row["id"])


def set_points(dispatch: Dispatch, keeps_shares: bool) -> Iterator[Change]:
    holders: list[Holder] = []
    yield from _units(dispatch, holders)
    if dispatch.has_flows:
        yield from _compensators(dispatch, holders)
        yield from _further_holders(dispatch, holders)
        groups: dict[str, list[Holder]] = {}
        for holder in holders:
            groups.setdefault(holder.held, []).append(holder)
        shares = {row["generator_id"]: row for row in extensions(dispatch.network, _SHARES)}
        for group in groups.values():
            yield from _sharing(dispatch, group, shares if keeps_shares else None)


def _units(dispatch: Dispatch, holders: list[Holder]) -> Iterator[Change]:
    for table in GENERATORS, BATTERIES, STATIONS:
        for unit in regulators(dispatch.network, table):
            if not (now := dispatch.now["generator"][name := unit.row["id"]])["in_service"]:
                continue
            if table != STATIONS:
                yield change(table, unit.row, "target_p", dispatch.number("generator", name, "pg"))
            yield unit.reactive.set_to(mvar := dispatch.number("generator", name, "qg"))
            if unit.voltage and now.get("holds_voltage"):
                held = now.get("regulated_bus") or now["bus"]
                yield unit.voltage.set_to(_target_kv(dispatch, name, held))
                buses = dispatch.merged[now["bus"]], dispatch.merged[held]
                holders.append(Holder(unit, *buses, mvar))


def _target_kv(dispatch: Dispatch, name: str, held: str) -> float:
    """The network's unit goes on holding its bus, even if the solved case gives it another."""
    if dispatch.has_flows:
        return dispatch.kv(held)
    return dispatch.number("generator", name, "vg") * float(dispatch.now["bus"][held]["base_kv"])


def _compensators(dispatch: Dispatch, holders: list[Holder]) -> Iterator[Change]:
    for svc in regulators(dispatch.network, SVCS):
        row = svc.row
        now = dispatch.now["shunt"][name := row["id"]]
        if not (now["in_service"] and row["regulating"]):
            continue
        mvar = dispatch.number("shunt", name, "bs") * dispatch.number("bus", now["bus"], "vm") ** 2
        yield svc.reactive.set_to(mvar)
        if svc.voltage:
            held = row["regulated_bus_id"] or row["bus_id"]
            yield from dispatch.target(svc, held)
            holders.append(Holder(svc, row["bus_id"], held, mvar))


def _further_holders(dispatch: Dispatch, holders: list[Holder]) -> Iterator[Change]:
    """A load flow needs a held voltage in each island. If it has none, a generator gets one."""
    island = {row["id"]: row["synchronous_component"] for row in rows(dispatch.network, "buses")}
    held = {island[each.bus] for each in holders}
    units = [
        unit
        for unit in regulators(dispatch.network, GENERATORS)
        if dispatch.now["generator"][unit.row["id"]]["in_service"]
        if not unit.voltage and island[unit.row["bus_id"]] not in held
    ]
    if not units:
        return
    # CGMES has a place for a target only where a generator has a control of its own.
    properties = dispatch.network.get_elements_properties().reset_index()
    controlled = set(properties["id"][properties["key"] == "CGMES.RegulatingControl"])
    units.sort(key=lambda unit: (unit.row["id"] in controlled, unit.row["max_p"]))
    for unit in {island[unit.row["bus_id"]]: unit for unit in units}.values():
        row = unit.row
        dispatch.case.warn(
            "no generator holds a voltage, without which PowSyBl has no load flow, so this one "
            "now does",
            [row["id"]],
        )
        bus = dispatch.member[row["regulated_bus_id"] or row["bus_id"]]
        yield from unit.hold_voltage(dispatch.kv(bus))


def _sharing(
    dispatch: Dispatch, group: list[Holder], shares: dict[str, Row] | None
) -> Iterator[Change]:
    """Several plants that hold one bus get their shares, if PowSyBl can be told those."""
    plants: dict[str, list[Holder]] = {}
    for unit in group:
        plants.setdefault(unit.bus, []).append(unit)
    if len(plants) < 2:
        return
    output = {bus: sum(unit.mvar for unit in plant) for bus, plant in plants.items()}
    total = sum(output.values())
    pull_together = total and all(mvar / total >= LEAST_SHARE for mvar in output.values())
    are_generators = all(unit.regulator.table == GENERATORS for unit in group)
    if shares is not None and pull_together and are_generators:
        if len(dispatch.network.get_variant_ids()) > 1:
            dispatch.case.warn(
                "PowSyBl keeps one q_percent for all variants, so it changes in all of them for",
                [unit.name for unit in group],
            )
        for unit in group:
            name, percent = unit.name, 100 * output[unit.bus] / total / len(plants[unit.bus])
            before = shares[name]["q_percent"] if name in shares else None
            yield Change(_SHARES, {"generator_id": name}, "q_percent", before, percent)
        return

    leader = max(output, key=lambda bus: (bus == group[0].held, abs(output[bus])))
    others = [unit for unit in group if unit.bus != leader]
    dispatch.case.warn(
        "PowSyBl cannot be given shares with which the plants that hold one bus arrive at this "
        "dispatch, so these hold their reactive power instead",
        [unit.name for unit in others],
    )
    for unit in others:
        yield from unit.regulator.hold_reactive_power(unit.mvar)
