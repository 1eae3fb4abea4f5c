"""The attributes of a case that no equation needs: names, places and regulators.

Readers write them with the functions here. A saved study leaves them out of its case's digest, so
it resumes whether or not the release that began it knew of them.
"""

from collections.abc import Mapping
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.coordinates import bus_coordinates
from pyomo_orpd.formats.egret.elements import FURTHER_NOTES, Element, Elements, finite, label
from pyomo_orpd.network.labels import Key, Labels, Place, Regulator

Attributes = dict[str, Any]

TITLE, PLACE, STORED_OUTPUT = "own_name", "own_place", "stored_output"
LOW, HIGH = "regulator_low", "regulator_high"
REGULATOR_SOURCE = "regulator_source"  # what the file calls a regulator that is an object itself
Q_PER_P, MOST_Q_PER_P = "q_per_p", "most_q_per_p"  # of a unit with a fixed or a least power factor
_QUANTITY, _AT, _WHY_LOCK = "regulator_quantity", "regulator_at", "regulator_why_lock"
_QUANTITIES = "vm", "pf", "qf", "pt", "qt"
NOT_DIGESTED = {TITLE, PLACE, STORED_OUTPUT, FURTHER_NOTES, Q_PER_P, MOST_Q_PER_P}
NOT_DIGESTED |= {LOW, HIGH, REGULATOR_SOURCE, _QUANTITY, _AT, _WHY_LOCK}


def regulator(quantity: str, at: str, low: float, high: float) -> Attributes:
    return {_QUANTITY: quantity, _AT: at, LOW: min(low, high), HIGH: max(low, high)}


def regulator_to_lock(why: str) -> Attributes:
    return {_WHY_LOCK: why}


def titled(title: object, name: str) -> Attributes:
    """Return the attribute for an owner's name of an element, unless it says nothing new."""
    text = title.strip() if isinstance(title, str) else ""
    return {TITLE: text} if text and text != name.strip() else {}


def placed(**names: object) -> Attributes:
    """Return the attribute for a bus's `station`, `area`, `zone` and `owner`, where known."""
    known = {key: label(name).strip() for key, name in names.items() if name is not None}
    known = {key: name for key, name in known.items() if name}
    return {PLACE: known} if known else {}


def owner(bus: Element) -> object:
    """Return the owner of a bus, by which a subsystem may choose it."""
    own = bus[PLACE] if isinstance(bus.get(PLACE), dict) else {}
    return own.get("owner", bus.get("owner"))


def undigested(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return a case's dictionary without these attributes."""

    def kept(attributes: Any) -> Any:
        if not isinstance(attributes, dict) or NOT_DIGESTED.isdisjoint(attributes):
            return attributes
        return {key: value for key, value in attributes.items() if key not in NOT_DIGESTED}

    tables = data["elements"].items()
    elements = {kind: {name: kept(each) for name, each in table.items()} for kind, table in tables}
    return {**data, "elements": elements, "system": kept(data["system"])}


def read_labels(data: ModelData) -> Labels:
    case, kinds = Elements(data), ("bus", "branch", "shunt", "generator")
    every = {(kind, name): each for kind in kinds for name, each in case[kind].items()}
    regulators: dict[Key, Regulator] = {}
    for kind in "branch", "shunt":
        names = [name for name, each in case[kind].items() if LOW in each or _WHY_LOCK in each]
        regulators |= {(kind, k): r for k, r in case.convert(kind, _regulator, names).items()}
    solved = [name for name, unit in case["generator"].items() if STORED_OUTPUT in unit]
    return Labels(
        names={kind: list(case[kind]) for kind in kinds},
        titles={key: title for key, each in every.items() if (title := _title(key[1], each))},
        places={name: _place(bus) for name, bus in case["bus"].items()},
        coordinates=bus_coordinates(data),
        position_tables={k: e["position_table"] for k, e in every.items() if "position_table" in e},
        regulators=regulators,
        stored_outputs=case.convert("generator", _stored_output, solved),
    )


def _title(name: str, element: Element) -> str:
    return str(titled(element.get(TITLE) or element.get("name"), name).get(TITLE, ""))


def _place(bus: Element) -> Place:
    """A format that has only numbers for areas and zones keeps them as Egret does."""
    own = bus[PLACE] if isinstance(bus.get(PLACE), dict) else {}
    found = (own.get(key, bus.get(key)) for key in Place._fields)
    return Place(*("" if name is None else label(name) for name in found))


def _regulator(element: Element) -> Regulator:
    if why := element.get(_WHY_LOCK):
        return Regulator("", "", 0.0, 0.0, str(why))
    if (quantity := element.get(_QUANTITY)) not in _QUANTITIES:
        raise CaseError(f"{_QUANTITY} must be one of {', '.join(_QUANTITIES)}, not {quantity!r}")
    return Regulator(quantity, label(element.get(_AT)), finite(element, LOW), finite(element, HIGH))


def _stored_output(unit: Element) -> complex:
    if not isinstance(output := unit[STORED_OUTPUT], dict):
        raise CaseError(f"{STORED_OUTPUT} must be a table with pg and qg")
    return complex(finite(output, "pg"), finite(output, "qg"))
