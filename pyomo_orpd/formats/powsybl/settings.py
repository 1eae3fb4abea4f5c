"""The tap positions and section counts of a solved case, as changes to a network."""

from collections.abc import Iterator
from typing import Any

from pyomo_orpd.formats.egret.elements import Elements, finite
from pyomo_orpd.formats.other_tools.positions import whole_position
from pyomo_orpd.formats.powsybl.changes import Change, change
from pyomo_orpd.formats.powsybl.conversion import Attributes
from pyomo_orpd.formats.powsybl.frames import Row, rows
from pyomo_orpd.formats.powsybl.labels import own_flow
from pyomo_orpd.formats.powsybl.tap_changers import tap_changers
from pyomo_orpd.formats.powsybl.transformers import branch_name
from pyomo_orpd.formats.powsybl.versions import RATIO_TAPS, SHUNTS, Regulator, regulators

_FLOW_MODES = {"ACTIVE_POWER_CONTROL": "p", "REACTIVE_POWER": "q"}


class Dispatch:
    """A solved case, beside the network as it now is, and that network's own elements."""

    def __init__(self, case: Elements, now: dict[str, dict[str, Attributes]], network: Any) -> None:
        self.case, self.now, self.network = case, now, network
        self.has_flows = any("pf" in branch for branch in case["branch"].values())
        buses = rows(network, "bus_breaker_view_buses")
        self.merged = {row["id"]: row["bus_id"] for row in buses}
        self.member = {merged: bus for bus, merged in self.merged.items() if merged}

    def number(self, kind: str, name: str, key: str) -> float:
        return self.case.convert(kind, lambda element: finite(element, key), [name])[name]

    def kv(self, bus: str) -> float:
        return self.number("bus", bus, "vm") * float(self.now["bus"][bus]["base_kv"])

    def target(self, regulator: Regulator, merged_bus: str) -> Iterator[Change]:
        """Give a device that holds a bus of the bus view the target that keeps it from moving."""
        bus = self.member.get(merged_bus)
        if regulator.voltage and self.has_flows and bus and self.now["bus"][bus]["in_service"]:
            yield regulator.voltage.set_to(self.kv(bus))


def positions(dispatch: Dispatch) -> Iterator[Change]:
    for (transformer, side), changers in tap_changers(dispatch.network).items():
        name, (table, row, _) = branch_name(transformer, side), changers[0]
        if dispatch.now["branch"][name]["in_service"]:
            yield change(table, row, "tap", _position(dispatch, "branch", name))
            for changer in changers:
                if changer.is_phase_shifter:
                    yield from _flow_target(dispatch, changer.table, changer.row)

    for regulator in regulators(dispatch.network, RATIO_TAPS):
        row = regulator.row
        if dispatch.now["branch"][branch_name(row["id"], row["side"])]["in_service"]:
            yield from dispatch.target(regulator, row["regulating_bus_id"])
            yield from _flow_target(dispatch, RATIO_TAPS, row)

    for regulator in regulators(dispatch.network, SHUNTS):
        row = regulator.row
        if dispatch.now["shunt"][row["id"]]["in_service"]:
            yield change(SHUNTS, row, "section_count", _position(dispatch, "shunt", row["id"]))
            yield from dispatch.target(regulator, row["regulating_bus_id"])


def _position(dispatch: Dispatch, kind: str, name: str) -> int:
    return whole_position(dispatch.case[kind][name], f"{kind} {name!r}")


def _flow_target(dispatch: Dispatch, table: str, row: Row) -> Iterator[Change]:
    """A tap changer that follows a flow keeps its mode, and gets that flow as its target."""
    letter = _FLOW_MODES.get(row.get("regulation_mode", ""))
    if letter and row["regulating"] and dispatch.has_flows and (flow := own_flow(row, letter)):
        yield change(table, row, "regulation_value", dispatch.number("branch", *flow))
