"""The areas and zones of a case, by every name that the controls may use for them."""

from collections import defaultdict

from pyomo_orpd.formats.egret.elements import Elements, label
from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.network.labels import Labels
from pyomo_orpd.network.regions import KINDS, Regions


def read_regions(case: Elements, labels: Labels, controls: ControlTables) -> Regions:
    """Read the regions of a checked case, unless the controls have no use for them."""
    if not any(map(controls.names, (*KINDS, "interface"))):
        return Regions({kind: {} for kind in KINDS}, {})
    ends = {name: (label(b["from_bus"]), label(b["to_bus"])) for name, b in case["branch"].items()}
    hosts = _hosts(case, ends)
    buses = {}
    for kind in KINDS:
        numbers = {
            k: label(bus[kind]) for k, bus in case["bus"].items() if bus.get(kind) is not None
        }
        names = {bus: getattr(place, kind) for bus, place in labels.places.items()}
        buses[kind] = _grouped(numbers, hosts) | _grouped(names, hosts)
    return Regions(buses, ends)


def _hosts(case: Elements, ends: dict[str, tuple[str, str]]) -> dict[str, str]:
    """Return, for each point inside a piece of equipment, the first real bus that it is tied to."""
    inner = {name for name, bus in case["bus"].items() if bus.get("is_star_point")}
    hosts: dict[str, str] = {}
    for pair in ends.values():
        for own, other in pair, pair[::-1]:
            if own in inner and (other not in inner or other in hosts):
                hosts.setdefault(own, hosts.get(other, other))
    return hosts


def _grouped(region_of: dict[str, str], hosts: dict[str, str]) -> dict[str, frozenset[str]]:
    """Return the buses of each region. An inner point is in the region of its host."""
    groups = defaultdict(set)
    for bus in *region_of, *hosts:
        if region := region_of.get(hosts.get(bus, bus)):
            groups[region].add(bus)
    return {region: frozenset(buses) for region, buses in groups.items()}
