"""What controls say of equipment, written into a case. A solved case then holds it too."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

from pyomo_orpd.errors import unknown
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.egret.labels import MOST_Q_PER_P, Q_PER_P
from pyomo_orpd.formats.egret.records import LOAD_PARTS
from pyomo_orpd.network.control_tables import ControlTables, Table

_ATTRIBUTES = {  # for the keys that have other names in a case
    "rating": ["rating_long_term"],
    "current_rating": ["current_rating_long_term"],
    "emergency_rating": ["rating_emergency"],
    "emergency_current_rating": ["current_rating_emergency"],
    "capability": ["capability_curve"],
    **{f"{part}_share": [f"p_{part}_share", f"q_{part}_share"] for part in LOAD_PARTS},
}
_SHORT_TERM = {  # these stand in for a missing emergency rating, so removing it removes them too
    "emergency_rating": "rating_short_term",
    "emergency_current_rating": "current_rating_short_term",
}
_OF_OPERATION = {"locked", "max_change", "q_reserve"}  # these say nothing of the equipment
_REACTIVE_LIMITS = {"q_min", "q_max"}


def amend(data: dict[str, Any], case: Elements, controls: ControlTables) -> None:
    """Changes `data`, of which `case` has the tables."""
    statcoms = {name: _statcom(case, controls, name) for name in controls.names("statcom")}
    if statcoms:
        data["elements"].setdefault("generator", {}).update(statcoms)
    for kind in "branch", "load", "generator":
        elements: dict[str, Any] = {**case[kind], **(statcoms if kind == "generator" else {})}
        for name in sorted(set(controls.names(kind)) - elements.keys()):
            raise controls.error([kind], unknown(kind, name, elements))
        for name in elements if controls.get((f"{kind}s",)) else controls.names(kind):
            defaults = [] if _is_dispatchable_load(elements[name]) else [(f"{kind}s",)]
            table = controls.get(*defaults, (kind, name))
            _check(case, controls, (kind, name), table)
            elements[name].update(_attributes(table))
            if not _REACTIVE_LIMITS.isdisjoint(table):
                _settle_reactive_limits(elements[name], name, controls)


def _is_dispatchable_load(element: dict[str, Any]) -> bool:
    """Tell whether a generator only consumes. Its reactive limits then give its power factor."""
    p_min = element.get("p_min")
    only_consumes = isinstance(p_min, Real) and p_min < 0 and element.get("p_max") == 0
    return only_consumes and bool(element.get("is_load", True))


def _settle_reactive_limits(unit: dict[str, Any], name: str, controls: ControlTables) -> None:
    """Check the limits that the controls gave a generator, and drop any from its power factor."""
    for key in Q_PER_P, MOST_Q_PER_P:
        unit.pop(key, None)
    low, high = unit.get("q_min"), unit.get("q_max")
    if isinstance(low, Real) and isinstance(high, Real) and high < low:
        is_own = not _REACTIVE_LIMITS.isdisjoint(controls.get(("generator", name)))
        raise controls.error(
            ["generator", name] if is_own else ["generators"],
            f"generator {name} would have q_min {low:g} above q_max {high:g}: give it both "
            "limits, in MVAr, with q_min the lower",
        )


def _attributes(table: Table) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if key in _OF_OPERATION:
            continue
        if key.endswith("_shunt"):
            yield from zip(
                (key.replace("shunt", part) for part in ("gs", "bs")), value, strict=True
            )
        else:
            yield from ((attribute, value) for attribute in _ATTRIBUTES.get(key, [key]))
        if key in _SHORT_TERM and not value:
            yield _SHORT_TERM[key], value


def _statcom(case: Elements, controls: ControlTables, name: str) -> dict[str, Any]:
    """A generator without active power. A solved case has it already, with its set-point."""
    table, present = controls.get(("statcom", name)), case["generator"].get(name)
    if missing := sorted({"bus", "max_current"} - table.keys()):
        raise controls.error(["statcom", name], f"it needs {' and '.join(missing)}")
    if present is not None and present.get("unit_type") != "STATCOM":
        raise controls.error(["statcom", name], "a generator has this name; choose another")
    _check(case, controls, ("statcom", name), table)
    idle = {"unit_type": "STATCOM", "p_min": 0.0, "p_max": 0.0, "holds_voltage": True}
    return {**idle, **(present or {}), **table, "bus": str(table["bus"])}


def _check(case: Elements, controls: ControlTables, path: tuple[str, str], table: Table) -> None:
    for bus in (str(table[key]) for key in ("bus", "regulated_bus") if key in table):
        if bus not in case["bus"]:
            raise controls.error(path, unknown("bus", bus, case["bus"]))
    if sum(table.get(f"{part}_share", 0) for part in LOAD_PARTS) > 1:
        raise controls.error(path, "current_share and impedance_share add up to more than 1")
