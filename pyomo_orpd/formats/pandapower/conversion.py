"""An Egret case in the making, from a pandapower network."""

import copy
from collections import defaultdict
from typing import Any

from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.egret.elements import label
from pyomo_orpd.formats.other_tools.inner_buses import inner_bus
from pyomo_orpd.formats.pandapower.tables import TableRow, rows

Attributes = dict[str, Any]

_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


class NetConversion:
    def __init__(self, net: Any) -> None:
        self.net = net
        self.whole = TableRow("the", "network", {key: net.get(key) for key in ("sn_mva", "f_hz")})
        self.base_mva = self.whole.positive("sn_mva")
        kinds = "bus", "load", "shunt", "generator", "branch"
        self.elements: dict[str, dict[str, Attributes]] = {kind: {} for kind in kinds}
        self.notes: dict[str, list[str]] = defaultdict(list)  # warnings, each with its elements
        self.further_notes: dict[str, list[str]] = defaultdict(list)  # see `FURTHER_NOTES`
        self.conductances: dict[str, float] = {}  # by branch: what goes with its charging
        self._characteristics: dict[str, dict[str, list[TableRow]]] = {}
        self._opened = {
            (f"{table} {label(switch.number('element'))}", label(switch.number("bus")))
            for switch in rows(net, "switch")
            if (table := _SWITCHED.get(switch.text("et"))) and not switch.flag("closed", True)
        }

    def continued_with(self, net: Any) -> "NetConversion":
        """Return a copy, to which the remaining tables are added from another period's network."""
        other = copy.copy(self)
        other.net, other.conductances = net, dict(self.conductances)
        other.notes, other.further_notes = copy.deepcopy((self.notes, self.further_notes))
        other.elements = {kind: dict(table) for kind, table in self.elements.items()}
        other.elements["bus"] = {name: dict(bus) for name, bus in self.elements["bus"].items()}
        return other

    def bus(self, row: TableRow, column: str = "bus") -> str:
        if (name := label(row.number(column))) not in self.elements["bus"]:
            raise row.error(f"{column} is {name}, which is not in the table of buses")
        return name

    def kv(self, bus: str) -> float:
        return self.elements["bus"][bus]["base_kv"]

    def terminal(self, row: TableRow, side: str) -> str:
        """Where a switch is open, or a line's bus is out, the branch hangs from its other end."""
        bus = self.bus(row, f"{side}_bus")
        is_out = row.table == "line" and not self.elements["bus"][bus]["in_service"]
        is_open = is_out or (row.name, bus) in self._opened
        return self.add_inner_bus(f"{row.name} {side} end", row, bus) if is_open else bus

    def add_inner_bus(self, name: str, row: TableRow, like: str) -> str:
        self.elements["bus"][name] = inner_bus(self.kv(like), row.is_on)
        return name

    def hold_voltage(self, bus: str, vm: float) -> None:
        """As the bus's own control, so that limits for all buses do not free it."""
        limits, own = {"v_min": vm, "v_max": vm}, self.elements["bus"][bus]
        if not own.get("v_min", vm) <= vm <= own.get("v_max", vm):
            note = (
                "a fixed voltage set-point overrules a voltage limit or another set-point at buses"
            )
            self.further_notes[note].append(bus)
        self.elements["bus"][bus] |= limits | {ATTRIBUTE: limits}

    def characteristic(self, table: str, column: str, row: TableRow, key: str) -> list[TableRow]:
        """The rows of a table whose `column` has what the element has under `key`."""
        if table not in self._characteristics:
            groups = self._characteristics[table] = {}
            for each in rows(self.net, table):
                groups.setdefault(label(each.number(column)), []).append(each)
        if not (found := self._characteristics[table].get(name := label(row.number(key)))):
            raise row.error(f"{key} is {name}, for which {table} has no rows")
        return found

    def current_rating(self, row: TableRow, mva: float) -> Attributes:
        """`mva` is the current of a full load, at a voltage of 1."""
        if (percent := row.limit("max_loading_percent")) is None:
            if row.is_on:
                self.notes["without max_loading_percent, there is no limit on"].append(row.name)
            return {}
        return {"current_rating_long_term": mva * percent / 100}
