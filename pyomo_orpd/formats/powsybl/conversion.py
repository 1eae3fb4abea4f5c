"""An Egret case in the making, and the buses that PowSyBl's terminals are at."""

from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import READING_NOTES
from pyomo_orpd.formats.other_tools.inner_buses import inner_bus
from pyomo_orpd.formats.powsybl.frames import Row, given, grouped, is_given, rows

Attributes = dict[str, Any]

BASE_MVA = 100.0  # that of PowSyBl's load flow


class IidmConversion:
    def __init__(self, network: Any) -> None:
        self.network = network
        self.system: Attributes = {"baseMVA": BASE_MVA, "model_name": network.id, READING_NOTES: {}}
        kinds = "bus", "load", "shunt", "generator", "branch"
        self.elements: dict[str, dict[str, Attributes]] = {kind: {} for kind in kinds}
        self.buses = self.elements["bus"]
        self.levels = {row["id"]: row for row in rows(network, "voltage_levels")}
        self.limits = grouped(rows(network, "loading_limits"), "element_id", "side")
        self.merged: dict[str, str] = {}  # for each bus, that of the bus view
        self.island: dict[str, int] = {}  # for each bus in service, its synchronous component
        self.iron_losses: dict[str, float] = {}  # by branch, as `formats.egret.iron_losses` has it

    def rows(self, table: str) -> list[Row]:
        return rows(self.network, table)

    def add(self, kind: str, name: str, attributes: Attributes) -> Attributes:
        if name in self.elements[kind]:
            raise CaseError(f"the {kind} {name!r} has the name that a part of another gets")
        for key, value in attributes.items():
            if isinstance(value, float) and not is_given(value):
                raise CaseError(
                    f"{kind} {name!r} has no value for {key}; give the network all that a load "
                    "flow needs, which for CGMES includes the SSH profile"
                )
        self.elements[kind][name] = attributes
        return attributes

    def note(self, message: str, name: str) -> None:
        """It becomes a warning whenever a model is built."""
        names = self.system[READING_NOTES].setdefault(message, [])
        if name not in names[-1:]:  # both ends of a branch may give the same cause
            names.append(name)

    def nominal_kv(self, row: Row, side: str = "") -> float:
        return float(self.levels[row[f"voltage_level{side}_id"]]["nominal_v"])

    def is_live(self, row: Row, side: str = "") -> bool:
        return bool(row[f"connected{side}"]) and row[f"bus_breaker_bus{side}_id"] in self.island

    def injection(self, row: Row) -> Attributes:
        """Where something with one terminal is, and whether it is on."""
        if (bus := row["bus_breaker_bus_id"]) not in self.buses:
            bus = self.add_inner_bus(f"{row['id']} open end", self.nominal_kv(row), None)
        return {"bus": bus, "in_service": self.is_live(row)}

    def end(self, row: Row, side: str, fed_from: str | None) -> str:
        """The bus at an end of a branch. An open one has its own, as the branch is still charged.

        `fed_from` is a bus that keeps the branch live, if any does.
        """
        bus = str(row[f"bus_breaker_bus{side}_id"])
        if self.is_live(row, side) or (fed_from is None and bus in self.buses):
            return bus
        name = f"{row['id']} open end {side}".rstrip()
        return self.add_inner_bus(name, self.nominal_kv(row, side), fed_from)

    def feeding_bus(self, *terminals: tuple[Row, str]) -> str | None:
        live = (row[f"bus_breaker_bus{n}_id"] for row, n in terminals if self.is_live(row, n))
        return next(live, None)

    def add_inner_bus(self, name: str, base_kv: float, fed_from: str | None) -> str:
        start = {"vm": 1.0, "va": 0.0 if fed_from is None else self.buses[fed_from]["va"]}
        self.add("bus", name, inner_bus(base_kv, fed_from is not None) | start)
        self.merged[name] = name
        if fed_from is not None:
            self.island[name] = self.island[fed_from]
        return name


def add_buses(case: IidmConversion) -> None:
    """As in PowSyBl's load flow, only the main connected component is in service."""
    for row in case.rows("bus_breaker_view_buses"):
        name, level = row["id"], case.levels[row["voltage_level_id"]]
        kv, is_on = level["nominal_v"], bool(row["bus_id"]) and row["connected_component"] == 0
        bus: Attributes = {"name": row["name"], "base_kv": kv, "matpower_bustype": "PQ"}
        bus |= {"in_service": is_on, "vm": 1.0, "va": 0.0}
        bus |= given(vm=row["v_mag"] / kv, va=row["v_angle"]) if row["v_mag"] > 0 else {}
        bus |= given(v_min=level["low_voltage_limit"] / kv, v_max=level["high_voltage_limit"] / kv)
        case.add("bus", name, bus)
        case.merged[name] = row["bus_id"] or name
        if is_on:
            case.island[name] = row["synchronous_component"]
        elif row["bus_id"]:
            case.note("buses outside the main connected component are left out", name)
        if row["fictitious_p0"] or row["fictitious_q0"]:
            load = {"p_load": row["fictitious_p0"], "q_load": row["fictitious_q0"]}
            case.add("load", f"{name} fictitious", {"bus": name, "in_service": is_on} | load)
