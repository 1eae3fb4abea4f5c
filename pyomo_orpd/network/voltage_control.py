"""In a power flow, plants hold their voltages until they reach a reactive limit."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.newton import Held
from pyomo_orpd.network.regulation import plants

AT_LIMIT = 1e-7  # per unit, of reactive power or of voltage: more than Newton's method leaves
MOST_RETURNS = 3  # from a reactive limit to holding the voltage; more would be going in circles

Reals = NDArray[np.float64]


class VoltageControl:
    """Its arrays have an entry for each plant. Those that it is given have one for each bus."""

    def __init__(self, network: Network, index: Mapping[str, int]) -> None:
        self._network, self._index, self._plants = network, index, plants(network)
        found = self._plants.values()
        self.generators = {name for plant in found for name in plant.generators}
        self._bus = np.array([index[bus] for bus in self._plants], int)
        self._target = np.array([index[plant.regulation.bus] for plant in found], int)
        self._share = np.array([plant.regulation.share for plant in found])
        by_target = {plant.regulation.bus: plant.set_point for plant in found}
        self._set_point = np.array([by_target[plant.regulation.bus] for plant in found])
        self._is_unlimited = np.array([bus in network.references for bus in self._plants], bool)
        self._at_limit = np.zeros(len(self._bus), int)  # 1 at the upper, −1 at the lower
        self._returns = np.zeros(len(self._bus), int)
        self._q_min, self._q_max = np.zeros((2, len(self._bus)))
        self._unknown = dict(enumerate(self._plants))  # those whose limits must be worked out

    def held(self) -> Held:
        """A plant that holds a voltage has no reactive equation, but for one to keep its share."""
        count, active = len(self._index), np.flatnonzero(self._at_limit == 0)
        voltages = np.full(count, np.nan)
        voltages[self._target[active]] = self._set_point[active]
        each = sparse.eye_array(count, format="csr")
        leader = self._leaders()[active]
        others, leader = active[leader != active], leader[leader != active]
        proportion = sparse.diags_array(self._share[others] / self._share[leader])
        sharing = each[self._bus[others]] - proportion @ each[self._bus[leader]]
        plain = each[np.delete(np.arange(count), self._bus[active])]
        return Held(voltages, sparse.csr_array(sparse.vstack([plain, sharing])))

    def limited_power(self) -> Reals:
        """By bus, the reactive power of the plants that are at a limit."""
        limits = np.select([self._at_limit > 0, self._at_limit < 0], [self._q_max, self._q_min], 0)
        return np.bincount(self._bus, limits, len(self._index)).astype(float)

    def switch(self, vm: Reals, needed: Reals, power: Mapping[str, complex]) -> bool:
        """Move plants onto the limits that they pass, and off those not needed.

        True if anything changed: also a limit that depends on the voltage or on the active power.
        """
        before, needed, leader = self.limited_power(), needed[self._bus], self._leaders()
        for place, bus in list(self._unknown.items()):
            self._q_min[place], self._q_max[place] = self._limits(bus, vm, power).sum(axis=0)
            if all(
                self._network.generators[g].has_box_limits for g in self._plants[bus].generators
            ):
                del self._unknown[place]
        has_moved = abs(self.limited_power() - before).max() > AT_LIMIT

        may_switch = (self._at_limit == 0) & ~self._is_unlimited
        above = may_switch & (needed > self._q_max + AT_LIMIT)
        below = may_switch & (needed < self._q_min - AT_LIMIT)
        beyond_share = needed - self._share * (needed / self._share)[leader]
        excess = np.where(leader < 0, vm[self._target] - self._set_point, beyond_share)
        overshoots = self._at_limit * excess > AT_LIMIT
        # While others still pass their limits, the voltages do not yet show who needs none.
        returning = overshoots & (self._returns < MOST_RETURNS) & ~(above | below).any()
        self._at_limit[above], self._at_limit[below], self._at_limit[returning] = 1, -1, 0
        self._returns += returning
        return bool(has_moved or (above | below | returning).any())

    def outputs(self, vm: Reals, needed: Reals, power: Mapping[str, complex]) -> dict[str, complex]:
        """Of the plants' generators."""
        outputs: dict[str, complex] = {}
        for bus, (names, *_) in self._plants.items():
            parts = _split(needed[self._index[bus]], *self._limits(bus, vm, power).T)
            outputs |= {g: complex(power[g].real, q) for g, q in zip(names, parts, strict=True)}
        return outputs

    def _leaders(self) -> NDArray[np.int64]:
        """For each plant, one that now holds the same bus; or −1."""
        active, by_target = np.flatnonzero(self._at_limit == 0), np.full(len(self._index), -1)
        by_target[self._target[active]] = active
        return by_target[self._target]

    def _limits(self, bus: str, vm: Reals, power: Mapping[str, complex]) -> Reals:
        units, size = self._network.generators, float(vm[self._index[bus]])
        names = self._plants[bus].generators
        return np.array([units[g].reactive_range(power[g].real, size) for g in names])


def _split(total: float, low: Reals, high: Reals) -> list[float]:
    """Reactive power among the generators of a bus, each at the same part of its range."""
    if np.isfinite(high - low).all():
        base, room = low, high - low
    else:  # those without a limit on that side take it all
        base = np.clip(0, low, high)
        room = (high - base if total > base.sum() else base - low).astype(float)
        room = np.isinf(room) if np.isinf(room).any() else room
    room = room if room.any() else np.ones(len(low))
    return (base + (total - base.sum()) * room / room.sum()).tolist()
