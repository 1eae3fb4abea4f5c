"""The limits of a network, and how far a state passes each of them.

This one check gives the violations that `power_flow` reports, and decides whether an outage is
secured. It works on arrays, because screening reads every limit after thousands of outages.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.newton import Phasors
from pyomo_orpd.network.solution import Finding, Solution
from pyomo_orpd.network.voltage_control import Reals

QUANTITIES = {  # the kind of element that has each, and the unit that users see
    "voltage": ("bus", "p.u."),
    "reactive": ("generator", "MVAr"),
    "active": ("generator", "MW"),
    "capability curve": ("generator", "MVAr"),
    "current limit": ("generator", "MVA"),
    "rating": ("branch", "MVA"),
    "current rating": ("branch", "MVA"),
    "angle": ("branch", "degrees"),
}
RATINGS = "rating", "current rating"
REACTIVE_LIMITS = "reactive", "capability curve", "current limit"  # a plant stops at all of these


class Limit(NamedTuple):
    quantity: str  # one of the QUANTITIES
    name: str  # of the element
    sign: int  # 1 for an upper limit or a from end, and −1 for a lower limit or a to end

    @property
    def kind(self) -> str:
        """The kind of element that has the limit."""
        return QUANTITIES[self.quantity][0]

    @property
    def element(self) -> str:
        return f"{self.kind} {self.name}"

    @property
    def description(self) -> str:
        if self.quantity in RATINGS:
            return f"{self.quantity} at the {'from' if self.sign > 0 else 'to'} end"
        if self.quantity in ("capability curve", "current limit"):
            return self.quantity
        return f"{'upper' if self.sign > 0 else 'lower'} {self.quantity} limit"

    def finding(self, excess: float, base_mva: float) -> Finding:
        """Describe an excess over this limit, which is given in per unit or radians."""
        unit = QUANTITIES[self.quantity][1]
        scale = {"p.u.": 1.0, "degrees": math.degrees(1)}.get(unit, base_mva)
        return Finding("limit", self.element, self.description, scale, unit).times(excess)


class GridState(NamedTuple):
    """A state of a network, in arrays that have the order of the network's elements."""

    vm: Reals
    va: Reals
    outputs: Phasors  # of the generators
    flows: tuple[Phasors, Phasors]  # into the from ends, and into the to ends
    is_open: NDArray[np.bool_] | bool = False  # the angle across an open branch has no limit

    @classmethod
    def of(cls, network: Network, solution: Solution) -> "GridState":
        vm, va = _columns([solution.buses[name][:2] for name in network.buses])
        outputs = np.array([solution.generators[name] for name in network.generators], complex)
        pf, qf, pt, qt = _columns([solution.branches[name] for name in network.branches], 4)
        return cls(vm, va, outputs, (pf + 1j * qf, pt + 1j * qt))


class Reading(NamedTuple):
    """A limited quantity and the most that it may be: for one element, or for all of a kind."""

    value: NDArray[Any]  # complex for a rating; otherwise times the limit's sign, as is the ceiling
    ceiling: Reals
    voltage: Reals | float = 1.0  # for a current rating, whose value and ceiling are powers

    @property
    def excess(self) -> Reals:
        return (abs(self.value) if np.iscomplexobj(self.value) else self.value) - self.ceiling


class Limits:
    """All limits of one network.

    Attributes
    ----------
    names
        By kind of element, the names in the order of the arrays.
    places
        By kind of element and by name, the place in the arrays.
    """

    def __init__(self, network: Network) -> None:
        buses, units, branches = network.buses, network.generators, network.branches
        self.names = {"bus": list(buses), "generator": list(units), "branch": list(branches)}
        self.places = {
            kind: {name: place for place, name in enumerate(names)}
            for kind, names in self.names.items()
        }
        self._bus_of_unit = self._buses([unit.bus for unit in units.values()])
        self._ends = [
            self._buses([each.from_bus for each in branches.values()]),
            self._buses([each.to_bus for each in branches.values()]),
        ]

        self._voltage = _columns([(bus.v_min, bus.v_max) for bus in buses.values()])
        self._active = _columns([(unit.p_min, unit.p_max) for unit in units.values()])
        self._reactive = _columns([(unit.q_min, unit.q_max) for unit in units.values()])
        self._max_current = np.array([unit.max_current for unit in units.values()])
        sides = [(k, *side) for k, unit in enumerate(units.values()) for side in unit.sides()]
        self._sides = _columns(sides, 4)
        self._angle = _columns([(each.angle_min, each.angle_max) for each in branches.values()])
        self._ratings = [_columns([b.ratings_at(end) for b in branches.values()]) for end in "ft"]

    def read(self, state: GridState) -> "Readings":
        return Readings(self, dict(self._readings(state)))

    def place(self, limit: Limit) -> int:
        return self.places[limit.kind][limit.name]

    def _buses(self, names: list[str]) -> NDArray[np.int64]:
        return np.array([self.places["bus"][name] for name in names], int)

    def _readings(self, state: GridState) -> Iterator[tuple[tuple[str, int], Reading]]:
        vm, va, outputs, flows, is_open = state
        angle = va[self._ends[0]] - va[self._ends[1]]
        for quantity, value, (low, high) in (
            ("voltage", vm, self._voltage),
            ("reactive", outputs.imag, self._reactive),
            ("active", outputs.real, self._active),
            ("capability curve", outputs.imag, self._capability(outputs.real)),
            ("angle", angle, np.where(is_open, [[-np.inf], [np.inf]], self._angle)),
        ):
            yield (quantity, 1), Reading(value, high)
            yield (quantity, -1), Reading(-value, -low)
        yield ("current limit", 1), Reading(abs(outputs) / vm[self._bus_of_unit], self._max_current)
        ends = (1, -1), flows, self._ends, self._ratings
        for sign, carried, bus, (rating, current_rating) in zip(*ends, strict=True):
            yield ("rating", sign), Reading(carried, rating)
            yield ("current rating", sign), Reading(carried, current_rating * vm[bus], vm[bus])

    def _capability(self, active: Reals) -> tuple[Reals, Reals]:
        """Return the least and the most reactive power that each generator's curve allows."""
        unit, sign, intercept, slope = self._sides
        unit, is_upper = unit.astype(int), sign > 0
        allowed = intercept + slope * active[unit]
        low, high = np.full(len(active), -np.inf), np.full(len(active), np.inf)
        np.maximum.at(low, unit[~is_upper], allowed[~is_upper])
        np.minimum.at(high, unit[is_upper], allowed[is_upper])
        return low, high


class Readings:
    """All limits of a network, in one state."""

    def __init__(self, limits: Limits, by_quantity: dict[tuple[str, int], Reading]) -> None:
        self.limits, self._by_quantity = limits, by_quantity

    def of(self, limit: Limit) -> Reading:
        place = self.limits.place(limit)
        value, ceiling, _ = self._by_quantity[limit.quantity, limit.sign]
        return Reading(value[place], ceiling[place])

    def clip(self, quantities: Sequence[str]) -> None:
        """Take these quantities to stop at their limits."""
        for key, (value, ceiling, _) in self._by_quantity.items():
            if key[0] in quantities:
                self._by_quantity[key] = Reading(np.minimum(value, ceiling), ceiling)

    def broken(self, beyond: float) -> dict[Limit, float]:
        """Return the limits that are passed by more than `beyond`, with their excesses.

        The largest excess comes first. A quantity that is not a number counts as broken.
        """
        found = {}
        for (quantity, sign), reading in self._by_quantity.items():
            excess = reading.excess / reading.voltage
            names = self.limits.names[QUANTITIES[quantity][0]]
            for place in np.flatnonzero(~(excess <= beyond)).tolist():
                found[Limit(quantity, names[place], sign)] = float(excess[place])
        return dict(sorted(found.items(), key=lambda each: -each[1]))


def _columns(rows: Sequence[Sequence[Any]], count: int = 2) -> Reals:
    return np.array(rows, float).reshape(-1, count).T
