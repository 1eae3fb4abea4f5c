"""Areas and zones: whose controls may move, and whose limits count.

Where an area and a zone both have a key for a bus, the zone's prevails.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from pyomo_orpd.errors import unknown
from pyomo_orpd.network.control_tables import ControlTables, Path
from pyomo_orpd.network.equipment import Assumption, Network

KINDS = "area", "zone"
# A relaxation needs bounds on every voltage. No grid runs outside these, and a point inside a
# transformer has the same.
WIDEST_BAND = 0.5, 1.5


class Regions(NamedTuple):
    """Where the elements of a case are, whether or not they are in service."""

    buses: Mapping[str, Mapping[str, frozenset[str]]]  # by kind of region, and by each name for it
    ends: Mapping[str, tuple[str, str]]  # of each branch, in the case's order

    def named(self, kind: str, name: str, controls: ControlTables, path: Path) -> frozenset[str]:
        """Return the buses of a region that the table at `path` names."""
        if name in self.buses[kind]:
            return self.buses[kind][name]
        cause = unknown(kind, name, self.buses[kind])
        if not self.buses[kind]:
            others = [other for other in KINDS if self.buses[other]]
            cure = f"use its {others[0]}s" if others else "give its buses one"
            cause += f": the case has no {kind}s, so {cure}"
        raise controls.error(path, cause)

    def with_key(self, key: str, controls: ControlTables) -> Iterator[tuple[Path, frozenset[str]]]:
        """Yield the tables of areas and then of zones that have a key, each with its buses."""
        for kind in KINDS:
            for name in controls.names(kind):
                buses = self.named(kind, name, controls, (kind,))
                if key in controls.get((kind, name)):
                    yield (kind, name), buses

    def deciding(self, key: str, controls: ControlTables) -> dict[str, Path]:
        """Return, by bus, the table that decides a key there."""
        return {bus: path for path, buses in self.with_key(key, controls) for bus in buses}


def add_locks(network: Network, regions: Regions, controls: ControlTables) -> None:
    """Give each tap, shunt and generator the `locked` of its area or zone, in `controls`.

    A transformer between two regions is locked if either region is.
    """
    if not (deciding := regions.deciding("locked", controls)):
        return
    at: dict[Path, Collection[str]] = {}
    at |= {
        ("shunt", s): [str(controls.get(("shunt", s)).get("bus"))] for s in controls.names("shunt")
    }
    at |= {("shunt", name): [shunt.bus] for name, shunt in network.shunts.items()}
    at |= {("generator", name): [unit.bus] for name, unit in network.generators.items()}
    at |= {("tap", name): branch[:2] for name, branch in network.branches.items()}
    for element, buses in at.items():
        tables = [deciding[bus] for bus in buses if bus in deciding]
        if locking := [path for path in tables if controls.get(path)["locked"]]:
            controls.lock_like(element, locking[0])
        elif len(tables) == len(buses) and "locked" not in controls.get(element):
            controls.lock_like(element, tables[0])


def without_unmonitored_limits(
    network: Network, regions: Regions, controls: ControlTables
) -> Network:
    """Note the buses that are not monitored, and drop the limits of the branches between them.

    A tie line keeps its limits. Generators keep theirs, as those say what they can give. But a
    plant at a reference bus does not stop at its reactive limits, so they are only watched.
    """
    deciding = regions.deciding("monitored", controls)
    buses = {bus for bus, path in deciding.items() if not controls.get(path)["monitored"]}
    if not (buses := buses & network.buses.keys()):
        return network
    ties = [branch[:2] for branch in network.branches.values() if not buses.issuperset(branch[:2])]
    buses -= {bus for ends in ties for bus in ends if network.buses[bus].is_star_point}
    network = replace(network, unmonitored=frozenset(buses))
    branches = {name: network.as_monitored(branch) for name, branch in network.branches.items()}
    rigid = set() if controls.get(("outages",)).get("reference_yields") else network.references
    generators = {
        name: unit.without_reactive_limits() if unit.bus in buses and unit.bus in rigid else unit
        for name, unit in network.generators.items()
    }
    assumptions = *network.assumptions, *_assumptions(network, controls)
    return replace(network, branches=branches, generators=generators, assumptions=assumptions)


def _assumptions(network: Network, controls: ControlTables) -> Iterator[Assumption]:
    count, (low, high) = len(network.unmonitored), WIDEST_BAND
    opening = (
        "bus is not monitored, and stays" if count == 1 else "buses are not monitored, and stay"
    )
    yield Assumption(
        f"{count:,} {opening} between {low} and {high} per unit",
        "set monitored = true for the area or zone in the controls, and give it wider limits",
    )
    holders = (g for g, unit in network.generators.items() if unit.bus in network.unmonitored)
    if any(not controls.get(("generators",), ("generator", g)).get("locked") for g in holders):
        yield Assumption(
            "plants that are not monitored may take any voltage in that band",
            "set locked = true for the area or zone in the controls",
        )
