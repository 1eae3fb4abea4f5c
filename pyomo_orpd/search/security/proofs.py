"""Prove that no dispatch survives an outage, by a relaxation that has no solution.

Most such outages leave a line that must carry more than it may, or a bus that nothing can hold.
That shows in a small part of the grid, at whose edge any power may come and go.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from pyomo_orpd.blocks.elements.buses import BALANCES
from pyomo_orpd.blocks.grid import GridData
from pyomo_orpd.network.active_power import slack_shares
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.islands import find_islands, nearest_buses
from pyomo_orpd.network.outages.remains import Contingency, case_after, case_on
from pyomo_orpd.network.rules import Limit, elements_of

SIZES = 30, 150  # buses of the parts that are tried: a tenth of a second, and half of one
MOST_CENTRES = 3  # of the limits that are broken


class Suspicion(NamedTuple):
    case: Case
    contingency: Contingency
    broken: list[Limit]  # worst first
    solver: str


def neighbourhoods(suspicion: Suspicion) -> Iterable[tuple[Case, set[str]]]:
    """Ever larger parts of the grid after the outage, each with the buses at its edge."""
    before, contingency, broken, _ = suspicion
    case = case_after(before, contingency)
    network, shares = case.network, slack_shares(case.network, case.controls)
    units = before.network.generators  # but for the slacks, they keep a power that was allowed
    generators = {
        g: unit if g in shares else unit._replace(p_min=units[g].p_min, p_max=units[g].p_max)
        for g, unit in network.generators.items()
    }
    centres = [bus for limit in broken[:MOST_CENTRES] for bus in _buses_of(network, limit)]
    named = before.network.as_named.branches
    centres += [
        network.bus_of(bus)
        for b in sorted(contingency.branch & named.keys())
        for bus in named[b][:2]
    ]
    return parts_around(replace(case, network=replace(network, generators=generators)), centres)


def parts_around(case: Case, centres: list[str]) -> Iterator[tuple[Case, set[str]]]:
    """Yield ever larger parts of a grid around some buses, each with the buses at its edge."""
    network = case.network
    for size in SIZES:
        known = [bus for bus in centres if bus in network.buses]
        if buses := nearest_buses(known, network.branches.values(), size):
            part, edge = _part(network, buses)
            yield case_on(part, case), edge
        if size >= len(network.buses):
            return


def open_edge(grid: GridData, edge: Iterable[str]) -> None:
    for bus in edge:
        for name in BALANCES:
            grid.member(name, bus).deactivate()


def _buses_of(network: Network, limit: Limit) -> list[str]:
    if limit.kind == "bus":
        return [limit.name]
    if limit.kind == "interface":
        return []
    element = elements_of(network, limit.kind)[limit.name]
    return [element.from_bus, element.to_bus] if limit.kind == "branch" else [element.bus]


def _part(network: Network, names: list[str]) -> tuple[Network, set[str]]:
    buses = {name: network.buses[name] for name in names}
    branches = {b: each for b, each in network.branches.items() if {*each[:2]} <= buses.keys()}
    cut = [each for b, each in network.branches.items() if b not in branches]
    edge = {bus for link in (*cut, *network.dc_lines.values()) for bus in link[:2] if bus in buses}
    islands = find_islands(buses, branches.values())
    return replace(
        network,
        buses=buses,
        branches=branches,
        generators={g: unit for g, unit in network.generators.items() if unit.bus in buses},
        shunts={s: shunt for s, shunt in network.shunts.items() if shunt.bus in buses},
        injectors={k: each for k, each in network.injectors.items() if each.bus in buses},
        dc_lines={},
        bands=(),  # a sum over elements beyond the edge is not known
        references={island[0]: 0.0 for island in islands},
        reference_of={bus: island[0] for island in islands for bus in island},
    ), edge
