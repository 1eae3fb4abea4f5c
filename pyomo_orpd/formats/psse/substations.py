"""Node-breaker data. Open switches may part a bus, and closed ones join two."""

from collections.abc import Iterator

from pyomo_orpd.formats.psse.conversion import Conversion, Origin, is_on
from pyomo_orpd.formats.psse.records import Record
from pyomo_orpd.network.equipment import Switch
from pyomo_orpd.network.islands import find_islands

_Terminal = tuple[str, str, frozenset[str], str]  # its type, its bus, the other buses, and the ID

# By section: the type of its terminals, the field of its ID, and those of its buses.
_TERMINALS = {
    "load": ("L", "loadid", ["ibus"]),
    "fixshunt": ("F", "shntid", ["ibus"]),
    "generator": ("M", "machid", ["ibus"]),
    "swshunt": ("S", "shntid", ["ibus"]),
    "indmach": ("I", "imid", ["ibus"]),
    "acline": ("B", "ckt", ["ibus", "jbus"]),
    "sysswd": ("B", "ckt", ["ibus", "jbus"]),
    "transformer": ("B", "ckt", ["ibus", "jbus", "kbus"]),
    "twotermdc": ("D", "name", ["ipr", "ipi"]),
    "vscdc": ("V", "name", ["ibus1", "ibus2"]),
    "facts": ("A", "name", ["ibus", "jbus"]),
}


def apply_substations(case: Conversion) -> None:
    """After the buses, and before what stands on them."""
    document = case.document
    nodes = {_node(record, "inode"): record for record in document["subnode"]}
    if not nodes:
        return
    _add_coordinates(case, nodes)
    at_node: dict[str, list[_Terminal]] = {}
    for record in document["subterm"]:
        at_node.setdefault(_known(nodes, record, "inode"), []).append(_terminal(record))

    parts: dict[str, list[list[str]]] = {}  # of each bus: groups of its nodes that are joined
    groups = find_islands(nodes, _closed_switches(case, nodes))
    for group in groups:
        by_bus: dict[str, list[str]] = {}
        for node in group:
            by_bus.setdefault(case.bus(nodes[node], "ibus"), []).append(node)
        for bus, part in by_bus.items():
            parts.setdefault(bus, []).append(part)

    bus_of: dict[str, str] = {}
    moved: dict[_Terminal, str] = {}
    for bus, found in parts.items():
        terminals = [[each for node in part for each in at_node.get(node, [])] for part in found]
        ranked = sorted(zip(found, terminals, strict=True), key=lambda part: _rank(part[1]))
        for place, (part, own) in enumerate(ranked):
            if place == 0 or own:
                name = _add_part(case, nodes[part[0]], own) if place else bus
                bus_of |= dict.fromkeys(part, name)
                moved |= dict.fromkeys(own if place else (), name)
    _join_buses(case, nodes, groups, bus_of)
    case.moved = {place: moved[key] for place, key in _equipment(case) if key in moved}


def _node(record: Record, field: str) -> str:
    return f"{record.whole('isub')} {record.whole(field)}"


def _known(nodes: dict[str, Record], record: Record, field: str) -> str:
    if (node := _node(record, field)) not in nodes:
        raise record.error(field, "names a node that its substation lacks")
    return node


def _closed_switches(case: Conversion, nodes: dict[str, Record]) -> Iterator[Switch]:
    for record in case.document["subswd"]:
        ends = _known(nodes, record, "inode"), _known(nodes, record, "jnode")
        if record.whole("stat") != 0 and all(is_on(nodes[end]) for end in ends):
            yield Switch(*ends, 0j)


def _terminal(record: Record) -> _Terminal:
    kind = {"2": "B", "3": "B"}.get(record.text("type"), record.text("type"))
    others = (record.bus(field) for field in ("jbus", "kbus") if kind == "B" and record.text(field))
    return kind, record.bus("ibus"), frozenset(others) - {"0"}, record.text("eqid") or "1"


def _equipment(case: Conversion) -> Iterator[tuple[tuple[Record, str], _Terminal]]:
    for section, (kind, identifier, fields) in _TERMINALS.items():
        for record in case.document[section]:
            buses = {field: record.bus(field) for field in fields}
            for field, bus in buses.items():
                others = frozenset(buses.values() if kind == "B" else ()) - {bus, "0"}
                yield (record, field), (kind, bus, others, record.text(identifier) or "1")


def _rank(terminals: list[_Terminal]) -> tuple[bool, bool, int]:
    """The part that keeps the bus's number has a branch, a machine, and the most terminals."""
    kinds = {kind for kind, *_ in terminals}
    return "B" not in kinds, "M" not in kinds, -len(terminals)


def _add_part(case: Conversion, node: Record, terminals: list[_Terminal]) -> str:
    """One without a branch is dead, and so is what stands on it."""
    whole = case.elements["bus"][node.bus("ibus")]
    bus = whole | {key: node.number(key, whole[key]) for key in ("vm", "va")}
    bus["matpower_bustype"] = (
        "PV" if whole["matpower_bustype"] == "ref" else bus["matpower_bustype"]
    )
    bus["in_service"] = whole["in_service"] and is_on(node) and not _rank(terminals)[0]
    name = f"{node.bus('ibus')}.{node.whole('inode')}"
    case.note("open switches part these nodes from their buses", name)
    return case.add("bus", name, node, bus, vm=Origin(node, "vm"), va=Origin(node, "va"))


def _join_buses(
    case: Conversion, nodes: dict[str, Record], groups: list[list[str]], bus_of: dict[str, str]
) -> None:
    for group in groups:
        buses = {bus_of[node]: nodes[node] for node in group if node in bus_of}
        for bus, node in list(buses.items())[1:]:
            switch = {"from_bus": next(iter(buses)), "to_bus": bus, "is_switch": True}
            switch |= {"branch_type": "line", "resistance": 0.0, "reactance": 0.0}
            case.add("branch", f"{switch['from_bus']}-{bus} substation", node, switch)


def _add_coordinates(case: Conversion, nodes: dict[str, Record]) -> None:
    stations = {station.whole("isub"): station for station in case.document["sub"]}
    for node in nodes.values():
        if (station := stations.get(node.whole("isub"))) is not None:
            place = {"latitude": station.number("lati"), "longitude": station.number("long")}
            case.elements["bus"][case.bus(node, "ibus")] |= place if any(place.values()) else {}
