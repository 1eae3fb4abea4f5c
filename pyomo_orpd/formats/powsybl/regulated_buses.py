"""Which bus a battery regulates. pypowsybl tells only the element that has the terminal."""

from typing import Any
from xml.etree import ElementTree

from pyomo_orpd.formats.powsybl.conversion import IidmConversion
from pyomo_orpd.formats.powsybl.frames import Row, grouped


def regulated_buses(case: IidmConversion, batteries: list[Row]) -> dict[str, str]:
    """Return a bus for each battery, or "" if the regulated terminal is not connected."""
    found = {row["id"]: row["bus_breaker_bus_id"] for row in batteries}
    remote = {
        row["id"]: row["regulated_element_id"]
        for row in batteries
        if row["regulated_element_id"] not in ("", row["id"])
    }
    if not remote:
        return found
    terminals = grouped(case.rows("terminals"), "element_id")
    is_ambiguous = any(len(terminals[element,]) > 1 for element in remote.values())
    sides = _regulated_sides(case.network) if is_ambiguous else {}
    member = {merged: bus for bus, merged in case.merged.items()}
    for name, element in remote.items():
        side = sides.get(name, "")
        terminal = next(each for each in terminals[element,] if side in ("", each["element_side"]))
        found[name] = member.get(terminal["bus_id"], "")
    return found


def _regulated_sides(network: Any) -> dict[str, str]:
    """Read the side of each regulated terminal from an export, as no table has that side."""
    owners = ElementTree.fromstring(network.save_to_string("XIIDM")).iterfind(".//*[@id]")
    return {
        owner.attrib["id"]: terminal.get("side", "")
        for owner in owners
        for terminal in owner.iterfind("{*}voltageRegulation/{*}terminalRef")
    }
