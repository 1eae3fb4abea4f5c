"""The AC islands of a grid."""

from collections import defaultdict
from collections.abc import Iterable

from pyomo_orpd.network.equipment import Branch, Switch


def find_islands(buses: Iterable[str], branches: Iterable[Branch | Switch]) -> list[list[str]]:
    """The buses of each island, breadth first. Islands are in the order of their first buses.

    networkx's components are sets, whose order changes between runs, and take twice as long.
    """
    neighbours = _neighbours(branches)
    islands, seen = [], set()
    for start in buses:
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


def nearest_buses(centres: Iterable[str], branches: Iterable[Branch], count: int) -> list[str]:
    """About this many: those that the fewest branches part from some centres."""
    neighbours, found = _neighbours(branches), dict.fromkeys(centres)
    queue = list(found)
    for bus in queue:  # grows as the search goes
        if len(found) < count:
            queue += [each for each in dict.fromkeys(neighbours[bus]) if each not in found]
            found.update(dict.fromkeys(neighbours[bus]))
    return list(found)


def _neighbours(branches: Iterable[Branch | Switch]) -> dict[str, list[str]]:
    neighbours = defaultdict(list)
    for branch in branches:
        neighbours[branch.from_bus].append(branch.to_bus)
        neighbours[branch.to_bus].append(branch.from_bus)
    return neighbours
