"""In a power flow, plants hold their voltages until they reach a reactive limit."""

from collections.abc import Callable, Container, Mapping
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.newton import Held, Places
from pyomo_orpd.network.regulation import plants
from pyomo_orpd.network.wegstein import Wegstein

AT_LIMIT = 1e-7  # per unit, of reactive power or of voltage: more than Newton's method leaves
MOST_RETURNS = 3  # from a reactive limit to holding the voltage; more would be going in circles

Reals = NDArray[np.float64]


class ControlEquations(NamedTuple):
    """An equation for each plant, `x[first] + weight·x[second] = value`.

    `x` has the voltage that each plant is to hold, and then the reactive power of each.
    """

    first: Places
    second: Places
    weight: Reals
    value: Reals


class VoltageControl:
    """Its arrays have an entry for each plant. A `vm` has one for each bus."""

    def __init__(
        self, network: Network, index: Mapping[str, int], unlimited: Container[str]
    ) -> None:
        """The plants at the `unlimited` buses hold their voltages whatever that takes."""
        self._network, self._index, self.plants = network, index, plants(network)
        found = self.plants.values()
        self.generators = {name for plant in found for name in plant.generators}
        self.bus = np.array([index[bus] for bus in self.plants], int)
        self.target = np.array([index[plant.regulation.bus] for plant in found], int)
        self._share = np.array([plant.regulation.share for plant in found])
        by_target = {plant.regulation.bus: plant.set_point for plant in found}
        self._set_point = np.array([by_target[plant.regulation.bus] for plant in found])
        self.is_unlimited = np.array([bus in unlimited for bus in self.plants], bool)
        self._at_limit = np.zeros(len(self.bus), int)  # 1 at the upper, −1 at the lower
        self._returns = np.zeros(len(self.bus), int)
        self.q_min, self.q_max = np.zeros((2, len(self.bus)))
        self._unknown = dict(enumerate(self.plants))  # those whose limits must be worked out
        self._settling = Wegstein(len(self.bus))

    def held(self) -> Held:
        """A plant that holds a voltage has no reactive equation, but for one to keep its share."""
        count, active = len(self._index), np.flatnonzero(self._at_limit == 0)
        voltages = np.full(count, np.nan)
        voltages[self.target[active]] = self._set_point[active]
        leader = self._leaders()[active]
        others, leader = active[leader != active], leader[leader != active]
        own = np.append(np.delete(np.arange(count), self.bus[active]), self.bus[others])
        each = np.arange(len(own))
        rows, columns = (
            np.append(each, each[len(own) - len(others) :]),
            np.append(own, self.bus[leader]),
        )
        values = np.append(np.ones(len(own)), -self._share[others] / self._share[leader])
        return Held(voltages, sparse.csr_array((values, (rows, columns)), (len(own), count)))

    def equations(self) -> ControlEquations:
        """The same as `held`, in equations whose number never changes."""
        each, leader = np.arange(len(self.bus)), self._leaders()
        follows = (self._at_limit == 0) & (leader != each)
        return ControlEquations(
            np.where(leader == each, each, len(each) + each),
            len(each) + leader * follows,
            -self._share / self._share[leader] * follows,
            np.where(leader == each, self._set_point, self._limited()),
        )

    def copy(self) -> "VoltageControl":
        other = copy(self)
        for name in "_at_limit", "_returns", "q_min", "q_max", "_unknown", "_settling":
            setattr(other, name, copy(getattr(self, name)))
        return other

    def start_as(self, other: "VoltageControl") -> None:
        """Put the plants at the limits that they have in a power flow of the same grid."""
        for name in "_at_limit", "q_min", "q_max", "_unknown":
            setattr(self, name, copy(getattr(other, name)))

    @property
    def is_limited(self) -> NDArray[np.bool_]:
        return self._at_limit != 0

    def limited_power(self) -> Reals:
        """By bus, the reactive power of the plants that are at a limit."""
        return np.bincount(self.bus, self._limited(), len(self._index)).astype(float)

    def update_limits(
        self, vm: Reals, outputs: Callable[[], Mapping[str, complex]], is_solved: bool = False
    ) -> bool:
        """Let the limits follow the voltage and the active power. True if one in force has moved.

        An inverter's limit depends steeply on the voltage that its own output sets. So if the
        state `is_solved` for the limits so far, those in force move on to where they will settle.
        """
        if not self._unknown:
            return False
        before, power, units = self._limited(), outputs(), self._network.generators
        for place, bus in list(self._unknown.items()):
            self.q_min[place], self.q_max[place] = self._limits(bus, vm, power).sum(axis=0)
            if all(units[g].has_box_limits for g in self.plants[bus].generators):
                del self._unknown[place]
        if abs(self._limited() - before).max() <= AT_LIMIT:
            return False
        if is_solved:
            ahead = self._settling.advance(before, self._limited())
            self.q_min = np.where(self._at_limit < 0, ahead, self.q_min)
            self.q_max = np.where(self._at_limit > 0, ahead, self.q_max)
        return True

    def switch(self, voltage: Reals, needed: Reals) -> bool:
        """Move plants onto the limits that they pass, and off those not needed. True if any moves.

        For each plant, `voltage` is the one that it is to hold, and `needed` its reactive power.
        """
        leader, may_switch = self._leaders(), (self._at_limit == 0) & ~self.is_unlimited
        above = may_switch & (needed > self.q_max + AT_LIMIT)
        below = may_switch & (needed < self.q_min - AT_LIMIT)
        beyond_share = needed - self._share * (needed / self._share)[leader]
        excess = np.where(leader < 0, voltage - self._set_point, beyond_share)
        overshoots = (self._at_limit * excess > AT_LIMIT) & (self.q_min < self.q_max)
        # While others still pass their limits, the voltages do not yet show who needs none.
        returning = overshoots & (self._returns < MOST_RETURNS) & ~(above | below).any()
        self._at_limit[above], self._at_limit[below], self._at_limit[returning] = 1, -1, 0
        self._returns += returning
        if has_switched := bool((above | below | returning).any()):
            self._settling = Wegstein(len(self.bus))
        return has_switched

    def forget_returns(self) -> None:
        self._returns[:] = 0

    def outputs(self, vm: Reals, needed: Reals, power: Mapping[str, complex]) -> dict[str, complex]:
        """Split the reactive power that each bus needs among the generators of its plant."""
        outputs: dict[str, complex] = {}
        for (bus, plant), total in zip(self.plants.items(), needed[self.bus].tolist(), strict=True):
            parts = [total]
            if len(plant.generators) > 1:
                base, fractions = _split(total, *self._limits(bus, vm, power).T)
                parts = (base + (total - base.sum()) * fractions).tolist()
            for name, part in zip(plant.generators, parts, strict=True):
                outputs[name] = complex(power[name].real, part)
        return outputs

    def fraction(self, name: str, vm: Reals, needed: Reals, power: Mapping[str, complex]) -> float:
        """Return the part of any further reactive power of its plant that a generator gives."""
        bus = self._network.generators[name].bus
        _, fractions = _split(needed[self._index[bus]], *self._limits(bus, vm, power).T)
        return float(fractions[self.plants[bus].generators.index(name)])

    def _limited(self) -> Reals:
        return np.where(self._at_limit > 0, self.q_max, np.where(self._at_limit < 0, self.q_min, 0))

    def _leaders(self) -> NDArray[np.int64]:
        """For each plant, one that now holds the same bus; or −1."""
        active, by_target = np.flatnonzero(self._at_limit == 0), np.full(len(self._index), -1)
        by_target[self.target[active]] = active
        return by_target[self.target]

    def _limits(self, bus: str, vm: Reals, power: Mapping[str, complex]) -> Reals:
        """Return the reactive range of each generator of a plant, as a row.

        A generator whose limits leave no range at its active power stays midway between them.
        """
        units, size = self._network.generators, float(vm[self._index[bus]])
        ranges = (units[g].reactive_range(power[g].real, size) for g in self.plants[bus].generators)
        return np.array([(a, b) if a <= b else ((a + b) / 2,) * 2 for a, b in ranges])


def _split(total: float, low: Reals, high: Reals) -> tuple[Reals, Reals]:
    """Return a base output for each generator of a bus, and its fraction of what remains.

    This puts every generator at the same part of its reactive range. Where some generators have
    no limit on the side that is needed, they take all that remains.
    """
    if np.isfinite(high - low).all():
        base, room = low, high - low
    else:
        base = np.clip(0, low, high)
        room = (high - base if total > base.sum() else base - low).astype(float)
        room = np.isinf(room) if np.isinf(room).any() else room
    room = room if room.any() else np.ones(len(low))
    return base, room / room.sum()
