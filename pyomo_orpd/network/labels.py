"""What a case's file says of its elements that no equation needs."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from pyomo_orpd.network.devices import Names

Key: TypeAlias = tuple[str, str]  # the kind of an element, and its name


class Regulator(NamedTuple):
    """What moves a tap or a bank in the field: it acts when a quantity leaves its band."""

    quantity: str  # "vm", in per unit; or a branch's "pf", "qf", "pt" or "qt", in MW or MVAr
    at: str  # the bus or the branch that has the quantity
    low: float
    high: float
    why_lock: str = ""  # if this is given, no band can hold the device, and the rest is unknown


class Place(NamedTuple):
    """Where a bus is, by the names that its owner uses. What the file does not say is empty."""

    station: str = ""
    area: str = ""
    zone: str = ""


class Labels(NamedTuple):
    names: Names  # in the order of the file
    titles: Mapping[Key, str]  # where the owner has another name for an element
    places: Mapping[str, Place]
    coordinates: Mapping[str, complex]  # of the buses, for a map
    position_tables: Mapping[Key, Any]  # see `own_positions`
    regulators: Mapping[Key, Regulator]  # of the branches and shunts on automatic control
    stored_outputs: Mapping[str, complex]  # in MVA, where they differ from the generators' targets

    def called(self, kind: str, name: str) -> str:
        """Name an element for a message, with its owner's name for it if there is one."""
        title = self.titles.get((kind, name))
        return f"{kind} {name}" + (f" ({title})" if title else "")
