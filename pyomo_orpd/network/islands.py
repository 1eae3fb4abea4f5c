"""The AC islands of a grid."""

from collections.abc import Iterable

from pyomo_orpd.network.equipment import Branch, Switch


def find_islands(buses: Iterable[str], branches: Iterable[Branch | Switch]) -> list[list[str]]:
    """The buses of each island, breadth first. Islands are in the order of their first buses.

    networkx's components are sets, whose order changes between runs, and take twice as long.
    """
    neighbours: dict[str, list[str]] = {bus: [] for bus in buses}
    for branch in branches:
        neighbours[branch.from_bus].append(branch.to_bus)
        neighbours[branch.to_bus].append(branch.from_bus)
    islands, seen = [], set()
    for start in neighbours:
        if start in seen:
            continue
        seen.add(start)
        island = [start]
        for bus in island:  # grows as the search goes
            for neighbour in neighbours[bus]:
                if neighbour not in seen:
                    seen.add(neighbour)
                    island.append(neighbour)
        islands.append(island)
    return islands
