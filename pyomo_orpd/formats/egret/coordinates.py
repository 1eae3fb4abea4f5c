"""Where the buses of a case are, if it says. Only drawings need this, so nothing is an error."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Element, finite

# Attributes of a bus, in lower case: the one that runs to the east, and the one to the north.
_ON_THE_GLOBE = ("longitude", "latitude"), ("lon", "lat"), ("lng", "lat")
_ON_A_PLANE = "x", "y"
BUS_COORDINATES = "bus_coords"
_POLE, _TURN = 90, 360  # degrees
_FARTHEST = 1e15  # no map reaches this, and distances within it can be squared


def bus_coordinates(data: ModelData) -> dict[str, complex]:
    """The place `x + jy` of each bus that has one, with both parts to the same scale."""
    buses = {
        str(name): {str(key).lower(): value for key, value in bus.items()}
        for name, bus in data.elements("bus")
    }
    for keys in _ON_THE_GLOBE:
        # Databases write 0° N, 0° E, which is at sea, for a place that they do not know.
        places = {bus: at for bus, at in _places(buses, *keys).items() if at != 0}
        if places := {bus: at for bus, at in places.items() if abs(at.imag) <= _POLE}:
            return _projected(places)
    return _places(buses, *_ON_A_PLANE) or _places(_matpower_rows(data, list(buses)), *_ON_A_PLANE)


def _places(buses: Mapping[str, Element], east: str, north: str) -> dict[str, complex]:
    places = {}
    for name, bus in buses.items():
        if east not in bus:
            continue
        try:
            place = complex(finite(bus, east), finite(bus, north))
        except CaseError:
            continue
        if max(abs(place.real), abs(place.imag)) < _FARTHEST:
            places[name] = place
    return places


def _matpower_rows(data: ModelData, names: list[str]) -> dict[str, Element]:
    """The matrix has x and y for each row of the bus table, or rows of a bus number, x and y."""
    fields = data.data["system"].get("matpower_fields")
    rows: Any = fields.get(BUS_COORDINATES) if isinstance(fields, Mapping) else None
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        return {}
    widths = set(map(len, rows))
    if widths == {3}:
        return {str(bus).removesuffix(".0"): {"x": x, "y": y} for bus, x, y in rows}
    if widths == {2} and len(rows) == len(names):
        return {bus: {"x": x, "y": y} for bus, (x, y) in zip(names, rows, strict=True)}
    return {}


def _projected(places: Mapping[str, complex]) -> dict[str, complex]:
    """True to scale at the middle of the grid, which may lie across the date line."""
    directions = (cmath.rect(1, math.radians(at.real)) for at in places.values())
    meridian = math.degrees(cmath.phase(sum(directions)))
    shrinking = math.cos(math.radians(sum(at.imag for at in places.values()) / len(places)))
    return {
        bus: complex(shrinking * math.remainder(at.real - meridian, _TURN), at.imag)
        for bus, at in places.items()
    }
