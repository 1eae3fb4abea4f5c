"""Bands on the power that is exchanged over an interface, or with an upstream grid.

The exchange is positive from the sending side, and is measured there:

    branches        what enters each branch at its from end; or at its to end, after a minus sign
    areas, zones    what leaves the first region over its ties: to the second, or else to all others
    generators      what they feed in
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator

from pyomo_orpd.errors import unknown
from pyomo_orpd.network.control_tables import MEMBERS, ControlTables, Path, Table
from pyomo_orpd.network.devices import Names
from pyomo_orpd.network.equipment import Assumption, Band, Network
from pyomo_orpd.network.regions import Regions
from pyomo_orpd.network.rules import EXCHANGES

Meter = tuple[str, str]  # the last letter of a power's symbol, as in "pf" or "qg", and an element


def interface_bands(
    names: Names, network: Network, regions: Regions, controls: ControlTables
) -> tuple[list[Band], list[Assumption]]:
    """Return the bands of all interfaces, and what those take as given.

    Their terms include the elements that are out of service, which a contingency may close.
    """
    bands, assumptions = list[Band](), list[Assumption]()
    for name in controls.names("interface"):
        table = controls.get(path := ("interface", name))
        if not (keys := [key for key in MEMBERS if key in table]):
            cure = f"give {', '.join(MEMBERS[:-1])} or {MEMBERS[-1]}"
            raise controls.error(path, f"it does not say where the power is exchanged: {cure}")
        key, members = keys[0], [str(member) for member in table[keys[0]]]
        if key == "generators":
            meters = [("g", _known("generator", g, names, controls, path)) for g in members]
        elif key == "branches":
            meters = [_branch_meter(member, names, controls, path) for member in members]
        else:
            sides = _sides(key.removesuffix("s"), members, names, regions, controls, path)
            meters = _ties(regions, *sides)
            assumptions += _dc_assumptions(name, network, *sides)
        _check(network, meters, controls, path)
        meters = [_as_modelled(network, meter) for meter in meters]
        bands += _bands(name, table, meters, network.base_mva, controls)
    return bands, assumptions


def _bands(
    name: str, table: Table, meters: list[Meter], base_mva: float, controls: ControlTables
) -> Iterator[Band]:
    if table.keys().isdisjoint({"p_min", "p_max", "q_min", "q_max"}):
        raise controls.error(
            ["interface", name], "it has no band: give p_min, p_max, q_min or q_max"
        )
    for power, quantity in EXCHANGES.items():
        low, high = table.get(f"{power}_min", -math.inf), table.get(f"{power}_max", math.inf)
        if low > high:
            cause = f"{power}_min {low:g} is above {power}_max {high:g}: swap them, or correct one"
            raise controls.error(["interface", name], cause)
        if (low, high) != (-math.inf, math.inf):
            terms = tuple(((power + letter, element), 1.0) for letter, element in meters)
            lasts = table.get("after_outages", False)
            yield Band(
                "interface", name, quantity, terms, low / base_mva, high / base_mva, 0, lasts
            )


def _known(kind: str, name: str, names: Names, controls: ControlTables, path: Path) -> str:
    if name not in names[kind]:
        raise controls.error(path, unknown(kind, name, names[kind]))
    return name


def _branch_meter(member: str, names: Names, controls: ControlTables, path: Path) -> Meter:
    if member.startswith("-") and member not in names["branch"]:
        return "t", _known("branch", member[1:], names, controls, path)
    return "f", _known("branch", member, names, controls, path)


def _sides(
    kind: str,
    members: list[str],
    names: Names,
    regions: Regions,
    controls: ControlTables,
    path: Path,
) -> tuple[Collection[str], Collection[str]]:
    """Return the buses of the sending side, and those of the receiving side."""
    sending, *others = (regions.named(kind, name, controls, path) for name in members)
    receiving = (others[0] if others else frozenset(names["bus"])) - sending
    if not _ties(regions, sending, receiving):
        other = f"{kind} {members[1]}" if others else f"another {kind}"
        cure = f"name {kind}s that are neighbours, or list the branches"
        raise controls.error(path, f"no branch joins {kind} {members[0]} to {other}: {cure}")
    return sending, receiving


def _ties(regions: Regions, sending: Collection[str], receiving: Collection[str]) -> list[Meter]:
    return [
        (letter, name)
        for name, ends in regions.ends.items()
        for letter, (near, far) in (("f", ends), ("t", ends[::-1]))
        if near in sending and far in receiving
    ]


def _dc_assumptions(
    name: str, network: Network, sending: Collection[str], receiving: Collection[str]
) -> Iterator[Assumption]:
    for line, (k, m, *_) in network.as_named.dc_lines.items():
        if (k in sending and m in receiving) or (m in sending and k in receiving):
            yield Assumption(
                f"the exchange over interface {name} leaves out DC line {line}",
                "shift its band in the controls by that line's power",
            )


def _check(network: Network, meters: list[Meter], controls: ControlTables, path: Path) -> None:
    for (letter, name), count in Counter(meters).items():
        if count > 1:
            kind = "generator" if letter == "g" else "branch"
            raise controls.error(path, f"{kind} {name} is listed twice: list it once")
        if letter != "g" and name in network.as_named.switches:
            raise controls.error(
                path,
                f"branch {name} is a closed switch or has no impedance, so its flow is not known: "
                "list the branches beyond it, or give it a small reactance",
            )


def _as_modelled(network: Network, meter: Meter) -> Meter:
    """Swap the ends of a branch that was turned round to have its tap changer in front."""
    letter, name = meter
    branch = None if letter == "g" else network.as_named.branches.get(name)
    return ("t" if letter == "f" else "f", name) if branch and branch.is_reversed else meter
