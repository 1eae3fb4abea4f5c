"""How a solved power flow responds to small changes, with the plants at the limits that they have.

A *change* disturbs the equations of the power flow, and may also change some quantities directly,
as a tap changes the flows of its own branch. With the Jacobian `J`, the whole response is

    state = by_unknowns · J⁻¹ · disturbance + direct

The state is the vector of `limits.GridState`. The equations are those of `compensation.Jacobian`.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.limits import Limits
from pyomo_orpd.network.newton import Phasors, Places, Voltages, slopes
from pyomo_orpd.network.outages.compensation import Jacobian
from pyomo_orpd.network.power_flow import Flow, NoPowerFlow
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.network.voltage_control import Reals

Entries = list[tuple[int, float]]  # of a sparse vector: each is a place and a value


class Change(NamedTuple):
    disturbance: Entries
    direct: Entries


class Sensitivities:
    """Raises `RuntimeError` at the very edge of voltage collapse, where the Jacobian is singular.

    Attributes
    ----------
    by_unknowns
        The slopes of the state by the unknowns of the Jacobian.
    """

    def __init__(self, flow: Flow, state: Voltages, limits: Limits) -> None:
        self.flow, self.state, self._limits = flow, state, limits
        self.jacobian, self._count = Jacobian(flow, state), len(flow.index)
        self._plant_of = {
            name: place
            for place, plant in enumerate(flow.control.plants.values())
            for name in plant.generators
        }
        rows, columns, values = map(np.concatenate, zip(*self._entries(), strict=True))
        shape = limits.size, self.jacobian.factors.shape[0]
        self.by_unknowns = sparse.csr_array((values, (rows, columns)), shape)

    def of_branch(self, name: str, ports: Phasors) -> Change:
        """Return the change in which a branch's four admittances rise by `ports`."""
        place = self._limits.places["pf"][name]
        ends = self.flow.from_bus[place], self.flow.to_bus[place]
        v = self.state.v[list(ends)]
        drawn, change = v * np.conj(ports.reshape(2, 2) @ v), Change([], [])
        for bus, end, power in zip(ends, "ft", drawn.tolist(), strict=True):
            change.disturbance.extend(self._fed_in(bus, -power))
            change.direct.append((self._limits.starts[f"p{end}"] + place, power.real))
            change.direct.append((self._limits.starts[f"q{end}"] + place, power.imag))
        return change

    def of_shunt(self, bus: str, admittance: complex) -> Change:
        """Return the change in which the admittance to earth at a bus rises."""
        place = self.flow.index[bus]
        drawn = abs(self.state.v[place]) ** 2 * admittance.conjugate()
        return Change(self._fed_in(place, -drawn), [])

    def of_reactive_power(self, symbol: str, name: str, bus: str) -> Change:
        """Return the change in which an element that holds no voltage feeds in one more unit."""
        place = self._limits.starts[symbol] + self._limits.places[symbol][name]
        return Change(self._fed_in(self.flow.index[bus], 1j), [(place, 1.0)])

    def plants_of(self, generators: Collection[str]) -> Places:
        """Return the places of the plants that some generators belong to."""
        places = {self._plant_of[name] for name in generators if name in self._plant_of}
        return np.array(sorted(places), int)

    def of_set_point(self, plants: Places) -> Change:
        """Return the change in which the set-point of some plants that hold one bus rises.

        It is empty if all of them are at a reactive limit.
        """
        leaders = plants[self.jacobian.control_rows.first[plants] == plants]
        return Change([(2 * self._count + place, 1.0) for place in leaders.tolist()], [])

    def of_limits(self, plants: Places) -> Change:
        """Return the change in which some plants at a limit each give one more unit."""
        return Change([(2 * self._count + place, 1.0) for place in plants.tolist()], [])

    def loss_slopes(self) -> Reals:
        """Return the slopes of the losses by the state. They are the generation less the loads."""
        found, starts, network = np.zeros(self._limits.size), self._limits.starts, self.flow.network
        found[starts["pg"] : starts["pg"] + len(network.generators)] = 1
        of_loads = self.flow.equations.currents.real + 2 * self.flow.impedance_loads * abs(
            self.state.v
        )
        found[starts["vm"] : starts["vm"] + self._count] = -of_loads
        return found

    def multipliers(self, by_state: Reals) -> Reals:
        """Return how a sum over the state follows a disturbance of each equation."""
        return self.jacobian.factors.solve(self.by_unknowns.T @ by_state, "T")

    def load_prices(self) -> Phasors:
        """Return by how much the generation rises for a unit of active and of reactive load."""
        prices, count = -self.multipliers(self.loss_slopes()), self._count
        return prices[:count] + 1j * prices[count : 2 * count]

    def _fed_in(self, bus: int, power: complex) -> Entries:
        return [(bus, power.real), (self._count + bus, power.imag)]

    def _entries(self) -> Iterator[tuple[Places, Places, Reals]]:
        """Yield the rows, columns and values of `by_unknowns`, for one symbol after another."""
        flow, count, starts = self.flow, self._count, self._limits.starts
        buses, is_turning = np.arange(count), ~flow.equations.is_reference
        yield starts["vm"] + buses, count + buses, np.ones(count)
        yield starts["va"] + buses, buses, is_turning.astype(float)

        units, references = self._limits.places["pg"], self.jacobian.references
        slacks = np.array([units[name] for name in flow.shares], int)
        islands = references[[flow.island_of(name) for name in flow.shares]]
        yield starts["pg"] + slacks, islands, np.array(list(flow.shares.values()))
        regulating = np.array([units[name] for name in self._plant_of], int)
        plants = np.array(list(self._plant_of.values()), int)
        yield starts["qg"] + regulating, 2 * count + plants, np.array(list(self._fractions()))

        branches = np.arange(len(flow.from_bus))
        rows, columns, admittances = flow.entries(branches)
        for end, part in ("f", slice(2 * len(branches))), ("t", slice(2 * len(branches), None)):
            found = slopes(rows[part], columns[part], admittances[part], self.state.v)
            places = np.concatenate([found.columns, count + found.columns])
            values = np.concatenate([found.by_angle * is_turning[found.columns], found.by_size])
            yield starts[f"p{end}"] + np.tile(branches, 8), places, values.real
            yield starts[f"q{end}"] + np.tile(branches, 8), places, values.imag

    def _fractions(self) -> Iterator[float]:
        """Yield the part that each generator takes of a change of its plant's reactive power."""
        flow, state = self.flow, self.state
        vm, needed, power = np.abs(state.v), flow.needed(state), flow.outputs(state)
        for names, _, _ in flow.control.plants.values():
            for name in names:
                yield 1.0 if len(names) == 1 else flow.control.fraction(name, vm, needed, power)


def with_prices(network: Network, shares: Mapping[str, float], solution: Solution) -> Solution:
    """Add to a network's power flow the MW of generation that one unit of load takes at each bus.

    At the very edge of voltage collapse there are no such prices.
    """
    flow, (vm, va) = Flow(network, shares), np.array([k[:2] for k in solution.buses.values()]).T
    with suppress(RuntimeError, NoPowerFlow):
        start = Voltages(vm * np.exp(1j * va), va, np.zeros(len(flow.island)))
        if (state := flow.solve(start)) is not None:
            found = Sensitivities(flow, flow.within_limits(state), Limits(network)).load_prices()
            prices = zip(solution.buses.items(), (network.base_mva * found).tolist(), strict=True)
            return replace(solution, buses={k: bus._replace(price=p) for (k, bus), p in prices})
    return solution
