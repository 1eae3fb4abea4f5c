"""Which bus's voltage each generator holds. Those of one bus act together, as a *plant*."""

from collections.abc import Mapping
from typing import NamedTuple

from pyomo_orpd.network.equipment import Network, Regulation
from pyomo_orpd.network.solution import Solution

LEAST_SHARE = 1e-4  # of a group's reactive power: files cannot give a smaller one with many digits


class Plant(NamedTuple):
    """Where its generators disagree, the last one prevails."""

    generators: list[str]
    regulation: Regulation
    set_point: float


def plants(network: Network) -> dict[str, Plant]:
    """By bus, those that hold a voltage. One at a reference bus always does, and holds its own."""
    units: dict[str, list[str]] = {}
    for name, unit in network.generators.items():
        if name in network.schedule.voltage or unit.bus in network.references:
            units.setdefault(unit.bus, []).append(name)

    def plant(bus: str, names: list[str]) -> Plant:
        last = next((g for g in reversed(names) if g in network.schedule.voltage), names[-1])
        regulation = network.schedule.regulation.get(last, Regulation(bus))
        is_in_reach = network.reference_of[regulation.bus] == network.reference_of[bus]
        if not (is_in_reach and network.references.keys().isdisjoint((bus, regulation.bus))):
            regulation = regulation._replace(bus=bus)
        held = network.schedule.voltage.get(last, network.buses[bus].vm)
        return Plant(names, regulation, held)

    return {bus: plant(bus, names) for bus, names in units.items()}


def regulation_for(network: Network, dispatch: Solution) -> dict[str, Regulation]:
    """By generator, what makes a power flow arrive at a dispatch.

    Plants that hold one bus get shares in the proportion of their reactive power. No shares can
    make them pull against each other; where the dispatch has that, each holds its own bus.
    Plants whose set-points the dispatch states keep their buses and their shares.
    """
    found = plants(network)
    output = {k: sum(dispatch.generators[g].imag for g in p.generators) for k, p in found.items()}
    kept = {k for k, plant in found.items() if plant.generators[0] in dispatch.voltage_set_points}
    output |= {bus: found[bus].regulation.share for bus in kept}
    held = {bus: plant.regulation.bus for bus, plant in found.items()}
    while True:
        shares = _shares(held, output)
        opposed = {held[bus] for bus in shares.keys() - kept if shares[bus] < LEAST_SHARE}
        if not opposed:
            break
        held = {bus: bus if target in opposed else target for bus, target in held.items()}
    own = {name: Regulation(unit.bus) for name, unit in network.generators.items()}
    return own | {
        name: Regulation(held[bus], shares[bus])
        for bus, plant in found.items()
        for name in plant.generators
    }


def named_regulation(network: Network, dispatch: Solution) -> dict[str, Regulation]:
    """The same, with each bus under the name that the generator's own data has for it."""
    named, found = network.as_named, regulation_for(network, dispatch)
    for name, (bus, share) in found.items():
        own = named.generators[name].bus
        stated = named.schedule.regulation.get(name, Regulation(own)).bus
        found[name] = Regulation(
            next((k for k in (stated, own) if network.bus_of(k) == bus), bus), share
        )
    return found


def present_regulation(network: Network) -> dict[str, Regulation]:
    """By generator, the bus that the case has it hold, and its plant's part in holding that."""
    found, named = plants(network), network.as_named
    held = {bus: plant.regulation.bus for bus, plant in found.items()}
    shares = _shares(held, {bus: plant.regulation.share for bus, plant in found.items()})
    return {
        name: Regulation(
            named.schedule.regulation.get(name, Regulation(named.generators[name].bus)).bus,
            shares.get(unit.bus, 1.0) if name in network.schedule.voltage else 1.0,
        )
        for name, unit in network.generators.items()
    }


def _shares(held: Mapping[str, str], output: Mapping[str, float]) -> dict[str, float]:
    groups: dict[str, list[str]] = {}
    for bus, target in held.items():
        groups.setdefault(target, []).append(bus)
    shares = {}
    for group in groups.values():
        total = sum(output[bus] for bus in group)
        for bus in group:
            shares[bus] = 1.0 if len(group) == 1 else output[bus] / total if total else 0.0
    return shares
