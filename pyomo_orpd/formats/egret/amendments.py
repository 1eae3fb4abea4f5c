"""What controls say of equipment, written into a case. A solved case then holds it too."""

from collections.abc import Iterator
from typing import Any

from pyomo_orpd.errors import unknown
from pyomo_orpd.formats.egret.elements import Elements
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


def amend(data: dict[str, Any], case: Elements, controls: ControlTables) -> None:
    """Changes `data`, of which `case` has the tables."""
    for kind in "branch", "load", "generator":
        for name in sorted(set(controls.names(kind)) - case[kind].keys()):
            raise controls.error([kind], unknown(kind, name, case[kind]))
        for name in case[kind] if controls.get((f"{kind}s",)) else controls.names(kind):
            table = controls.get((f"{kind}s",), (kind, name))
            _check(case, controls, (kind, name), table)
            case[kind][name].update(_attributes(table))  # type: ignore[attr-defined]
    for name in controls.names("statcom"):
        data["elements"].setdefault("generator", {})[name] = _statcom(case, controls, name)


def _attributes(table: Table) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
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
