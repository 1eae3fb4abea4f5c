"""The one reference bus of each AC island."""

from collections.abc import Iterable, Mapping
from math import inf, radians

from pyomo_orpd.formats.egret.elements import Elements, label
from pyomo_orpd.network.equipment import Bus, Generator


def choose_references(
    case: Elements,
    islands: list[list[str]],
    buses: Mapping[str, Bus],
    generators: Iterable[Generator],
    converters: set[str],
) -> tuple[dict[str, float], dict[str, str]]:
    """The angle of each reference bus, and the reference bus of every bus.

    `converters` are the buses of DC lines. An island with no supply at all has a warning already.
    """
    named, named_angle = _system_reference(case)
    rank = {bus: position for position, bus in enumerate(_declared_references(case, named))}
    largest: dict[str, float] = {}
    for unit in generators:
        largest[unit.bus] = max(unit.p_max, largest.get(unit.bus, -inf))

    angles, reference_of, extra, chosen, fed_by_dc = {}, {}, [], [], []
    for island in islands:
        if declared := sorted((bus for bus in island if bus in rank), key=rank.__getitem__):
            reference = declared[0]
            extra += declared[1:]
        else:
            reference = max(island, key=lambda bus: largest.get(bus, -inf))
            if reference in largest:
                chosen.append(reference)
            elif not converters.isdisjoint(island):
                fed_by_dc.append(reference)
        angles[reference] = buses[reference].va
        reference_of.update(dict.fromkeys(island, reference))
    if named in angles and named_angle is not None:
        angles[named] = named_angle
    if extra:
        case.warn("an island keeps only its first reference bus; the angle is left free at", extra)
    if chosen:
        case.warn("an island has no reference bus, so its largest generator's is taken", chosen)
    if fed_by_dc:
        case.warn(
            "an island has no reference bus and no generator, so its first bus is taken", fed_by_dc
        )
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
