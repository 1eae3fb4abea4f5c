"""The limits that a power flow may break after an outage, in arrays: there are many outages."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_orpd.network.newton import Voltages
from pyomo_orpd.network.power_flow import Flow
from pyomo_orpd.network.solution import Finding
from pyomo_orpd.network.voltage_control import Reals

RATINGS = "rating", "current rating"
_ELEMENTS = {"voltage": "bus", "active": "generator", "reactive": "generator"}


class Limit(NamedTuple):
    quantity: str  # "voltage", "active", "reactive", "angle", or one of the RATINGS
    name: str  # of a plant, that of its first generator
    sign: int  # 1 for an upper limit or a from end, and −1 for a lower limit or a to end

    @property
    def element(self) -> str:
        return f"{_ELEMENTS.get(self.quantity, 'branch')} {self.name}"

    @property
    def description(self) -> str:
        if self.quantity in RATINGS:
            return f"{self.quantity} at the {'from' if self.sign > 0 else 'to'} end"
        return f"{'upper' if self.sign > 0 else 'lower'} {self.quantity} limit"

    def finding(self, excess: float, base_mva: float) -> Finding:
        units = {"voltage": (1.0, "p.u."), "angle": (math.degrees(1), "degrees")}
        units |= {"active": (base_mva, "MW"), "reactive": (base_mva, "MVAr")}
        scale, unit = units.get(self.quantity, (base_mva, "MVA"))
        return Finding("limit", self.element, self.description, scale, unit).times(excess)


class Reading(NamedTuple):
    """Of one limit, or of all of a kind."""

    value: NDArray[Any]  # complex for a rating; otherwise times the sign, as is the ceiling
    ceiling: Reals
    voltage: Reals | float = 1.0  # for a current rating, whose value and ceiling are powers

    @property
    def excess(self) -> Reals:
        return (abs(self.value) if np.iscomplexobj(self.value) else self.value) - self.ceiling


class Limits:
    """Those of one network. Active power changes only at the slacks, so only theirs is read.

    Attributes
    ----------
    reactive
        By its first, each group of generators whose reactive power may pass a limit: the plants,
        and then any other whose limits move with its state.
    places
        By quantity and name, the place of each element in the arrays of a power flow.
    """

    def __init__(self, flow: Flow) -> None:
        network, control = flow.network, flow.control
        self._others = [
            name
            for name, unit in network.generators.items()
            if name not in control.generators and not unit.has_box_limits
        ]
        self.reactive = {plant.generators[0]: plant.generators for plant in control.plants.values()}
        self.reactive |= {name: [name] for name in self._others}
        self._names = {"voltage": list(network.buses), "active": list(flow.shares)}
        self._names |= {"reactive": list(self.reactive)}
        self._names |= {quantity: list(network.branches) for quantity in ("angle", *RATINGS)}
        self.places = {
            quantity: {name: place for place, name in enumerate(names)}
            for quantity, names in self._names.items()
        }
        branches, slacks = network.branches.values(), map(network.generators.get, flow.shares)
        self._voltage = _columns([(bus.v_min, bus.v_max) for bus in network.buses.values()])
        self._angle = _columns([(branch.angle_min, branch.angle_max) for branch in branches])
        self._active = _columns([(unit.p_min, unit.p_max) for unit in slacks if unit])
        self._ratings = [_columns([branch.ratings_at(end) for branch in branches]) for end in "ft"]

    def read(self, flow: Flow, state: Voltages) -> "Readings":
        """`flow` is that of the network, perhaps with branches open."""
        return Readings(self, dict(self._readings(flow, state)))

    def name(self, quantity: str, place: int) -> str:
        return self._names[quantity][place]

    def _readings(self, flow: Flow, state: Voltages) -> Iterator[tuple[tuple[str, int], Reading]]:
        vm, power, control = abs(state.v), flow.outputs(state), flow.control
        units = flow.network.generators
        ranges = [
            units[g].reactive_range(power[g].real, vm[flow.index[units[g].bus]])
            for g in self._others
        ]
        reactive = np.append(flow.needed(state)[control.bus], [power[g].imag for g in self._others])
        angle = state.angle[flow.from_bus] - state.angle[flow.to_bus]
        for quantity, value, (low, high) in (
            ("voltage", vm, self._voltage),
            ("angle", angle, np.where(flow.ports[1] == 0, [[-np.inf], [np.inf]], self._angle)),
            ("active", np.array([power[name].real for name in flow.shares]), self._active),
            ("reactive", reactive, np.hstack([[control.q_min, control.q_max], _columns(ranges)])),
        ):
            yield (quantity, 1), Reading(value, high)
            yield (quantity, -1), Reading(-value, -low)
        ends = (1, -1), flow.branch_powers(state.v), (flow.from_bus, flow.to_bus), self._ratings
        for sign, carried, bus, (rating, current_rating) in zip(*ends, strict=True):
            yield ("rating", sign), Reading(carried, rating)
            yield ("current rating", sign), Reading(carried, current_rating * vm[bus], vm[bus])


class Readings:
    """All limits of a network, in one state."""

    def __init__(self, limits: Limits, by_kind: dict[tuple[str, int], Reading]) -> None:
        self.limits, self._by_kind = limits, by_kind

    def of(self, limit: Limit) -> Reading:
        place = self.limits.places[limit.quantity][limit.name]
        value, ceiling, _ = self._by_kind[limit.quantity, limit.sign]
        return Reading(value[place], ceiling[place])

    def clip(self, quantity: str) -> None:
        """Take it to stop at its limits."""
        for sign in 1, -1:
            value, ceiling, _ = self._by_kind[quantity, sign]
            self._by_kind[quantity, sign] = Reading(np.minimum(value, ceiling), ceiling)

    def broken(self, beyond: float) -> dict[Limit, float]:
        """With their excesses, largest first."""
        found = {}
        for (quantity, sign), reading in self._by_kind.items():
            excess = reading.excess / reading.voltage
            for place in np.flatnonzero(excess > beyond).tolist():
                found[Limit(quantity, self.limits.name(quantity, place), sign)] = float(
                    excess[place]
                )
        return dict(sorted(found.items(), key=lambda each: -each[1]))


def _columns(pairs: list[tuple[float, float]]) -> Reals:
    return np.array(pairs, float).reshape(-1, 2).T
