"""Equipment that MATPOWER's tables lack, as the plain elements that act like it at one state."""

from math import inf, sqrt
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.formats.egret import records
from pyomo_orpd.formats.egret.elements import (
    CaseFile,
    Elements,
    bus_of,
    copied,
    finite,
    is_on,
    limit,
)

_Element = dict[str, Any]


def as_plain(data: ModelData) -> Elements:
    """A copy, in which a power flow finds the same state. Warns of each kind of change."""
    name = Elements(data).name
    case = Elements(copy := CaseFile(copied(data.data), name))
    shunts: dict[str, _Element] = {}

    def voltage(element: _Element) -> float:
        return finite(case["bus"][bus_of(element, "bus", case["bus"])], "vm", 1.0)

    def move_end_shunts(branch: Any) -> bool:
        ends = zip(("from_bus", "to_bus"), records.end_shunts(branch), strict=True)
        found = [(end, y) for end, y in ends if y and is_on(branch)]
        for end, y in found:
            shunts[f"branch end {len(shunts)}"] = {"bus": branch[end], "gs": y.real, "bs": y.imag}
        return bool(found)

    def limit_power(branch: Any) -> bool:
        power, current = (
            (limit(branch, f"{kind}_long_term", 0.0) or inf)
            * min(records.rating_factors(branch, f"{kind}_factors"))
            for kind in ("rating", "current_rating")
        )
        if is_changed := current < inf or (power < inf and "rating_factors" in branch):
            branch["rating_long_term"] = min(power, current)
        return is_changed

    def hold_load(load: Any) -> bool:
        if not any(load.get(f"{x}_{part}_share") for x in "pq" for part in records.LOAD_PARTS):
            return False
        (power, current, impedance), vm = records.load(load, 1.0), voltage(load)
        power += current * (vm - 1) + impedance * (vm**2 - 1)
        load.update(p_load=power.real, q_load=power.imag)
        return True

    def hold_own_bus(unit: Any) -> bool:
        if unit.get("holds_voltage") and is_on(unit):
            bus: Any = case["bus"][bus_of(unit, "bus", case["bus"])]
            bus.update({"matpower_bustype": "PV"} if bus.get("matpower_bustype") == "PQ" else {})
        if is_remote := unit.get("regulated_bus") is not None:
            unit["vg"] = voltage(unit)
        return is_remote

    def limit_reactive(unit: Any) -> bool:
        if most := limit(unit, "max_current", 0.0):
            reach = sqrt(max(0.0, (most * voltage(unit)) ** 2 - finite(unit, "pg", 0.0) ** 2))
            unit["q_min"] = max(limit(unit, "q_min", -inf), -reach)
            unit["q_max"] = min(limit(unit, "q_max", inf), reach)
        return bool(most or unit.get("capability_curve"))

    for kind, change, what in (
        ("branch", move_end_shunts, "has the shunts at the ends of branches at their buses"),
        ("branch", limit_power, "has ratings of current as ratings in MVA"),
        ("load", hold_load, "has each load at what it takes at the case's voltage"),
        ("generator", hold_own_bus, "has each generator hold its own bus"),
        ("generator", limit_reactive, "has only a box for capability curves and current limits"),
    ):
        if changed := [name for name, was in case.convert(kind, change).items() if was]:
            case.warn(f"a .m file {what}; JSON would keep", changed)
    if shunts:
        copy.data["elements"].setdefault("shunt", {}).update(shunts)
    return Elements(copy)
