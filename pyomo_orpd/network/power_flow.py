"""The AC power flow: the state of a grid on its present set-points, with nothing optimised.

Generators keep their active power, but for those that share the slack. They hold their voltage
set-points until the generators of a bus together reach a reactive limit, and then stay at that. A
reference bus holds its voltage whatever that takes. Devices and DC lines stay as they are.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_orpd.network.dc_links import as_link
from pyomo_orpd.network.equipment import Branch, Network
from pyomo_orpd.network.newton import Equations, Phasors, Voltages, newton
from pyomo_orpd.network.solution import BusState, Flows, Solution
from pyomo_orpd.network.voltage_control import VoltageControl

MOST_SWITCHES = 100  # rounds of plants reaching and leaving limits: real grids take a few dozen


class NoPowerFlow(Exception):
    """Its message says why."""


def solve_power_flow(
    network: Network, shares: Mapping[str, float], reactive_limits: bool = True
) -> Solution:
    """`shares` are those of generators in the slack of their islands. Devices are left out."""
    supplied = {network.reference_of[network.generators[name].bus] for name in shares}
    for reference in network.references:
        if reference not in supplied:
            raise NoPowerFlow(f"the island of bus {reference} has no generator")
    flow = _Flow(network, shares)
    for start in flow.starts():
        if (state := flow.solve(start)) is not None:
            break
    else:
        raise NoPowerFlow("Newton's method finds no solution, so the load may be beyond the grid")
    for _ in range(MOST_SWITCHES):
        if not (reactive_limits and flow.switch_at_limits(state)):
            return flow.solution(state)
        if (state := flow.solve(state)) is None:
            break
    raise NoPowerFlow("there is a solution only if generators pass their reactive limits")


def stored_mismatches(network: Network) -> dict[str, float]:
    """How far each bus is from balance, at the voltages and outputs that the case holds."""
    with np.errstate(all="ignore"):
        sizes = np.abs(_Flow(network, {}).stored_mismatches())
    return dict(zip(network.buses, np.where(np.isnan(sizes), np.inf, sizes).tolist(), strict=True))


class _Flow:
    """Arrays have an entry for each bus."""

    def __init__(self, network: Network, shares: Mapping[str, float]) -> None:
        self._network, self._shares = network, shares
        self._index = {bus: index for index, bus in enumerate(network.buses)}
        self._island = {bus: index for index, bus in enumerate(network.references)}
        ends = [[self._index[bus] for bus in branch[:2]] for branch in network.branches.values()]
        self._from, self._to = np.array(ends, int).reshape(-1, 2).T
        self._ports = (
            np.array(list(map(Branch.two_port, network.branches.values()))).reshape(-1, 4).T
        )
        is_reference = np.isin(list(network.buses), list(self._island))
        currents = np.array([bus.current_load for bus in network.buses.values()], complex)
        self._equations = Equations(self._admittance(), self._bus_shares(), is_reference, currents)
        self._control = VoltageControl(network, self._index)
        self._scheduled = self._scheduled_power(self._control.generators)

    def starts(self) -> Iterator[Voltages]:
        """The voltages that the case holds; then flat ones, at the angles of a DC power flow."""
        network, slack = self._network, np.zeros(len(self._island))
        size = np.array([bus.vm if bus.vm > 0 else 1.0 for bus in network.buses.values()])
        angle = np.array([network.references.get(k, bus.va) for k, bus in network.buses.items()])
        yield Voltages(size * np.exp(1j * angle), angle, slack)
        angle = self._dc_angles(angle)
        yield Voltages(np.exp(1j * angle), angle, slack)

    def solve(self, start: Voltages) -> Voltages | None:
        scheduled = self._scheduled + 1j * self._control.limited_power()
        with np.errstate(all="ignore"):
            return newton(self._equations, scheduled, self._control.held(), start)

    def switch_at_limits(self, state: Voltages) -> bool:
        return self._control.switch(np.abs(state.v), self._needed(state), self._power(state))

    def stored_mismatches(self) -> Phasors:
        stored = next(self.starts())
        return self._equations.power(stored.v) - self._scheduled_power(())

    def solution(self, state: Voltages) -> Solution:
        network, v, power = self._network, state.v, self._power(state)
        power |= self._control.outputs(np.abs(v), self._needed(state), power)

        near, far, (ff, ft, tf, tt) = v[self._from], v[self._to], self._ports
        sf, st = near * np.conj(ff * near + ft * far), far * np.conj(tf * near + tt * far)
        flows = np.column_stack([sf.real, sf.imag, st.real, st.imag]).tolist()
        states = zip(network.buses.items(), abs(v).tolist(), state.angle.tolist(), strict=True)
        buses = {k: BusState(vm, va, bus.load_at(vm)) for (k, bus), vm, va in states}
        return Solution(
            losses=sum(power.values()).real - sum(bus.load.real for bus in buses.values()),
            buses=buses,
            generators=power,
            branches={name: Flows(*row) for name, row in zip(network.branches, flows, strict=True)},
            dc_lines=self._dc_flows(),
            taps={},
            shunts={},
        )

    def _admittance(self) -> sparse.csr_array:
        shunts, k, m = self._network.shunts.values(), self._from, self._to
        at = np.array([*(self._index[shunt.bus] for shunt in shunts), *self._index.values()])
        of_buses = [b.shunt + b.impedance_load.conjugate() for b in self._network.buses.values()]
        values = np.concatenate([*self._ports, [shunt.admittance for shunt in shunts], of_buses])
        places = np.concatenate([k, k, m, m, at]), np.concatenate([k, m, k, m, at])
        return sparse.csr_array((values.astype(complex), places), shape=(len(self._index),) * 2)

    def _island_of(self, generator: str) -> int:
        return self._island[self._network.reference_of[self._network.generators[generator].bus]]

    def _bus_shares(self) -> sparse.csr_array:
        buses = [self._index[self._network.generators[name].bus] for name in self._shares]
        islands = list(map(self._island_of, self._shares))
        shape = len(self._index), len(self._island)
        return sparse.csr_array((list(self._shares.values()), (buses, islands)), shape=shape)

    def _dc_flows(self) -> dict[str, Flows]:
        flows = {}
        for name, (pf, qf, qt) in self._network.schedule.dc_flows.items():
            link = as_link(self._network.dc_lines[name])
            flows[name] = Flows(pf, qf, link.power_into_to_end(pf), qt)
        return flows

    def _scheduled_power(self, holding: Collection[str]) -> Phasors:
        """Without the slack, the loads that depend on the voltage, or some generators' reactive."""
        network, index, buses = self._network, self._index, self._network.buses.values()
        power = np.array([b.current_load + b.impedance_load - complex(b.pd, b.qd) for b in buses])
        for name, output in network.schedule.power.items():
            power[index[network.generators[name].bus]] += output.real if name in holding else output
        for name, flows in self._dc_flows().items():
            power[index[network.dc_lines[name].from_bus]] -= complex(flows.pf, flows.qf)
            power[index[network.dc_lines[name].to_bus]] -= complex(flows.pt, flows.qt)
        return power

    def _power(self, state: Voltages) -> dict[str, complex]:
        """The generators' schedule, with the slack."""
        power = dict(self._network.schedule.power)
        for name, share in self._shares.items():
            power[name] += share * float(state.slack[self._island_of(name)])
        return power

    def _needed(self, state: Voltages) -> np.ndarray:
        """The reactive power that each bus's plant must give."""
        return (self._equations.power(state.v) - self._scheduled).imag

    def _dc_angles(self, angle: np.ndarray) -> np.ndarray:
        """With each flow taken as `|y|·(va[k] − va[m] − shift)`. References keep their angles."""
        branches, count = self._network.branches.values(), len(self._from)
        rows, signs = np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count)
        columns = np.concatenate([self._from, self._to])
        incidence = sparse.csr_array((signs, (rows, columns)), shape=(count, len(angle)))
        stiffness = np.array([abs(branch.admittance) for branch in branches])
        laplacian = sparse.csr_array(incidence.T @ sparse.diags_array(stiffness) @ incidence)

        shares = self._equations.shares
        dependent = [bus.current_load + bus.impedance_load for bus in self._network.buses.values()]
        power = (self._scheduled - np.array(dependent)).real
        islands = [self._island[self._network.reference_of[bus]] for bus in self._index]
        power = power - shares @ np.bincount(islands, power)
        power += incidence.T @ (stiffness * [branch.shift for branch in branches])
        free = np.flatnonzero(~self._equations.is_reference)
        angle = np.where(self._equations.is_reference, angle, 0)
        if len(free):
            factors = splu(sparse.csc_array(laplacian[free][:, free]))
            angle[free] = factors.solve((power - laplacian @ angle)[free])
        return angle


def with_active_power(network: Network, power: Mapping[str, float]) -> Network:
    """The same grid on another schedule of active power."""
    outputs = {g: complex(power[g], now.imag) for g, now in network.schedule.power.items()}
    return replace(network, schedule=network.schedule._replace(power=outputs))
