"""Buses that closed switches join are one bus to the equations."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from pyomo_orpd.errors import CaseError
from pyomo_orpd.network.equipment import Branch, Bus, DCLine, Network
from pyomo_orpd.network.islands import find_islands

TwoEnded = TypeVar("TwoEnded", Branch, DCLine)


def merged(network: Network) -> Network:
    """Each group of buses goes by the name of its reference bus, or else of its first.

    A branch that has both ends in one group only draws power, so it joins that bus's `shunt`.
    """
    if not network.switches:
        return network
    groups = _groups(network)
    leader = {bus: name for name, group in groups.items() for bus in group}

    def reconnected(element: TwoEnded) -> TwoEnded:
        return element._replace(from_bus=leader[element.from_bus], to_bus=leader[element.to_bus])

    branches = {name: reconnected(branch) for name, branch in network.branches.items()}
    buses = {name: _joined(network, group) for name, group in groups.items()}
    closed = [(leader[s.from_bus], s.shunt) for s in network.switches.values()]
    closed += [(b.from_bus, sum(b.two_port())) for b in branches.values() if b.from_bus == b.to_bus]
    for bus, admittance in closed:
        buses[bus] = buses[bus]._replace(shunt=buses[bus].shunt + admittance)

    regulation = network.schedule.regulation
    return replace(
        network,
        buses=buses,
        branches={name: b for name, b in branches.items() if b.from_bus != b.to_bus},
        generators={
            g: unit._replace(bus=leader[unit.bus]) for g, unit in network.generators.items()
        },
        shunts={s: shunt._replace(bus=leader[shunt.bus]) for s, shunt in network.shunts.items()},
        injectors={k: replace(each, bus=leader[each.bus]) for k, each in network.injectors.items()},
        dc_lines={name: reconnected(line) for name, line in network.dc_lines.items()},
        reference_of={bus: network.reference_of[bus] for bus in buses},
        schedule=network.schedule._replace(
            regulation={g: each._replace(bus=leader[each.bus]) for g, each in regulation.items()}
        ),
        switches={},
        merged_into={bus: name for bus, name in leader.items() if bus != name},
        unmerged=network,
    )


def _groups(network: Network) -> dict[str, list[str]]:
    groups = find_islands(network.buses, network.switches.values())
    return {
        next((k for k in group if k in network.references), group[0]): group for group in groups
    }


def _joined(network: Network, names: list[str]) -> Bus:
    buses = {name: network.buses[name] for name in names}
    if len(buses) == 1:
        return buses[names[0]]
    low, high = max(names, key=lambda k: buses[k].v_min), min(names, key=lambda k: buses[k].v_max)
    if buses[low].v_min > buses[high].v_max:
        raise CaseError(
            f"{network.name}: a closed switch joins buses {low} and {high}, but v_min of one is "
            "above v_max of the other; change either in the case or the controls"
        )
    bands = [bus.emergency_band() for bus in buses.values()]
    return buses[names[0]]._replace(
        v_min=buses[low].v_min,
        v_max=buses[high].v_max,
        emergency_v_min=max(band[0] for band in bands),
        emergency_v_max=min(band[1] for band in bands),
        is_star_point=all(bus.is_star_point for bus in buses.values()),
        **_totals(buses.values(), "pd", "qd", "current_load", "impedance_load", "shunt"),
    )


def _totals(buses: Iterable[Bus], *fields: str) -> Mapping:
    return {field: sum(getattr(bus, field) for bus in buses) for field in fields}
