"""The AC islands of a grid, and the one reference bus of each."""

from collections.abc import Iterable, Mapping
from math import inf, radians

from pyomo_orpd.data.elements import Elements, label
from pyomo_orpd.data.network import Branch, Bus, Generator


def find_islands(buses: Iterable[str], branches: Iterable[Branch]) -> list[list[str]]:
    """The buses of each island. Islands are in the order of their first buses."""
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


def choose_references(
    case: Elements,
    islands: list[list[str]],
    buses: Mapping[str, Bus],
    generators: Iterable[Generator],
) -> tuple[dict[str, float], dict[str, str]]:
    """The angle of each reference bus, and the reference bus of every bus."""
    named, named_angle = _system_reference(case)
    rank = {bus: position for position, bus in enumerate(_declared_references(case, named))}
    largest: dict[str, float] = {}
    for unit in generators:
        largest[unit.bus] = max(unit.p_max, largest.get(unit.bus, -inf))

    angles, reference_of, extra, chosen = {}, {}, [], []
    for island in islands:
        if declared := sorted((bus for bus in island if bus in rank), key=rank.__getitem__):
            reference = declared[0]
            extra += declared[1:]
        else:
            reference = max(island, key=lambda bus: largest.get(bus, -inf))
            chosen.append(reference)
        angles[reference] = buses[reference].va
        reference_of.update(dict.fromkeys(island, reference))
    if named in angles and named_angle is not None:
        angles[named] = named_angle
    if extra:
        case.warn("an island keeps only its first reference bus; the angle is left free at", extra)
    if chosen:
        case.warn("an island has no reference bus, so its largest generator's is taken", chosen)
    return angles, {bus: reference_of[bus] for bus in buses}


def _system_reference(case: Elements) -> tuple[str | None, float | None]:
    if case.system.get("reference_bus") is None:
        return None, None
    name = label(case.system["reference_bus"])
    if name not in case["bus"]:
        raise case.error(f"reference_bus names an unknown bus, {name!r}")
    if case.system.get("reference_bus_angle") is None:
        return name, None
    return name, radians(case.system_number("reference_bus_angle"))


def _declared_references(case: Elements, named: str | None) -> list[str]:
    typed = [name for name, bus in case["bus"].items() if bus.get("matpower_bustype") == "ref"]
    return typed if named is None or named in typed else [named, *typed]
