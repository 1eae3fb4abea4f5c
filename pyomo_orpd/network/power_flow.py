"""The AC power flow: the state of a grid on its present set-points, with nothing optimised.

Generators keep their active power, but for those that share the slack. They hold their voltage
set-points until the generators of a bus together reach a reactive limit, and then stay at that. A
reference bus holds its voltage whatever that takes. Devices and DC lines stay as they are.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_orpd.network.dc_links import as_link
from pyomo_orpd.network.equipment import Branch, Network
from pyomo_orpd.network.newton import Equations, Phasors, Voltages, newton
from pyomo_orpd.network.solution import BusState, Flows, Solution

AT_LIMIT = 1e-7  # per unit, of reactive power or of voltage: more than Newton's method leaves
MOST_RETURNS = 3  # from a reactive limit to holding the voltage; more would be going in circles
MOST_SWITCHES = 100  # rounds of that: real grids take up to a few dozen


class NoPowerFlow(Exception):
    """Its message says why."""


def solve_power_flow(
    network: Network, shares: Mapping[str, float], reactive_limits: bool = True
) -> Solution:
    """`shares` are those of generators in the slack of their islands. Devices are left out."""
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
        self._equations = Equations(
            self._admittance(), self._bus_shares(), np.isin(list(network.buses), list(self._island))
        )

        self._holders = self._voltage_holders()
        self._set_point = np.full(len(self._index), np.nan)
        self._q_min, self._q_max = np.zeros((2, len(self._index)))
        for bus, names in self._holders.items():
            units, index = [network.generators[name] for name in names], self._index[bus]
            self._set_point[index] = network.schedule.voltage.get(names[-1], network.buses[bus].vm)
            self._q_min[index] = sum(unit.q_min for unit in units)
            self._q_max[index] = sum(unit.q_max for unit in units)
        self._scheduled = self._scheduled_power()
        self._at_limit = np.zeros(len(self._index), int)  # 1 at the upper, −1 at the lower
        self._returns = np.zeros(len(self._index), int)

    def starts(self) -> Iterator[Voltages]:
        """The voltages that the case holds; then flat ones, at the angles of a DC power flow."""
        network, slack = self._network, np.zeros(len(self._island))
        size = np.array([bus.vm if bus.vm > 0 else 1.0 for bus in network.buses.values()])
        angle = np.array([network.references.get(k, bus.va) for k, bus in network.buses.items()])
        yield Voltages(size * np.exp(1j * angle), angle, slack)
        angle = self._dc_angles(angle)
        yield Voltages(np.exp(1j * angle), angle, slack)

    def solve(self, start: Voltages) -> Voltages | None:
        is_held = self._is_held()
        v = np.where(is_held, self._set_point * np.exp(1j * start.angle), start.v)
        limit = np.select([self._at_limit > 0, self._at_limit < 0], [self._q_max, self._q_min], 0)
        with np.errstate(all="ignore"):
            return newton(
                self._equations, self._scheduled + 1j * limit, is_held, start._replace(v=v)
            )

    def switch_at_limits(self, state: Voltages) -> bool:
        """Move buses onto the reactive limits that they pass, and off those not needed."""
        needed = self._unscheduled(state).imag
        may_switch = self._is_held() & ~self._equations.is_reference
        above = may_switch & (needed > self._q_max + AT_LIMIT)
        below = may_switch & (needed < self._q_min - AT_LIMIT)
        overshoots = self._at_limit * (abs(state.v) - self._set_point) > AT_LIMIT
        # While others still pass their limits, the voltages do not yet show who needs none.
        returning = overshoots & (self._returns < MOST_RETURNS) & ~(above | below).any()
        self._at_limit[above], self._at_limit[below], self._at_limit[returning] = 1, -1, 0
        self._returns += returning
        return bool((above | below | returning).any())

    def solution(self, state: Voltages) -> Solution:
        network, v = self._network, state.v
        power = dict(network.schedule.power)
        for name, share in self._shares.items():
            power[name] += share * float(state.slack[self._island_of(name)])
        needed = self._unscheduled(state).imag
        for bus, names in self._holders.items():
            for name, q in zip(names, self._split(needed[self._index[bus]], names), strict=True):
                power[name] = complex(power[name].real, q)

        near, far, (ff, ft, tf, tt) = v[self._from], v[self._to], self._ports
        sf, st = near * np.conj(ff * near + ft * far), far * np.conj(tf * near + tt * far)
        flows = np.column_stack([sf.real, sf.imag, st.real, st.imag]).tolist()
        states = zip(network.buses.items(), abs(v).tolist(), state.angle.tolist(), strict=True)
        return Solution(
            losses=sum(power.values()).real - sum(bus.pd for bus in network.buses.values()),
            buses={k: BusState(vm, va, complex(bus.pd, bus.qd)) for (k, bus), vm, va in states},
            generators=power,
            branches={name: Flows(*row) for name, row in zip(network.branches, flows, strict=True)},
            dc_lines=self._dc_flows(),
            taps={},
            shunts={},
        )

    def _admittance(self) -> sparse.csr_array:
        shunts, k, m = self._network.shunts.values(), self._from, self._to
        at = np.array([self._index[shunt.bus] for shunt in shunts], int)
        values = np.concatenate([*self._ports, [shunt.admittance for shunt in shunts]])
        places = np.concatenate([k, k, m, m, at]), np.concatenate([k, m, k, m, at])
        return sparse.csr_array((values.astype(complex), places), shape=(len(self._index),) * 2)

    def _island_of(self, generator: str) -> int:
        return self._island[self._network.reference_of[self._network.generators[generator].bus]]

    def _bus_shares(self) -> sparse.csr_array:
        buses = [self._index[self._network.generators[name].bus] for name in self._shares]
        islands = list(map(self._island_of, self._shares))
        for reference, island in self._island.items():
            if island not in islands:
                raise NoPowerFlow(f"the island of bus {reference} has no generator")
        shape = len(self._index), len(self._island)
        return sparse.csr_array((list(self._shares.values()), (buses, islands)), shape=shape)

    def _voltage_holders(self) -> dict[str, list[str]]:
        """The generators that hold the voltage of each bus. Any at a reference bus does."""
        holders: dict[str, list[str]] = {}
        for name, unit in self._network.generators.items():
            if name in self._network.schedule.voltage or unit.bus in self._island:
                holders.setdefault(unit.bus, []).append(name)
        return holders

    def _dc_flows(self) -> dict[str, Flows]:
        flows = {}
        for name, (pf, qf, qt) in self._network.schedule.dc_flows.items():
            link = as_link(self._network.dc_lines[name])
            flows[name] = Flows(pf, qf, link.power_into_to_end(pf), qt)
        return flows

    def _scheduled_power(self) -> Phasors:
        """Without the slack, and the reactive power of the generators that hold a voltage."""
        network, index = self._network, self._index
        power = np.array([-complex(bus.pd, bus.qd) for bus in network.buses.values()])
        for name, output in network.schedule.power.items():
            bus = network.generators[name].bus
            power[index[bus]] += output.real if name in self._holders.get(bus, ()) else output
        for name, flows in self._dc_flows().items():
            power[index[network.dc_lines[name].from_bus]] -= complex(flows.pf, flows.qf)
            power[index[network.dc_lines[name].to_bus]] -= complex(flows.pt, flows.qt)
        return power

    def _is_held(self) -> np.ndarray:
        return np.isfinite(self._set_point) & (self._at_limit == 0)

    def _unscheduled(self, state: Voltages) -> Phasors:
        return state.v * np.conj(self._equations.admittance @ state.v) - self._scheduled

    def _split(self, total: float, names: list[str]) -> list[float]:
        """Reactive power among the generators of a bus, each at the same part of its range."""
        units = [self._network.generators[name] for name in names]
        low, high = np.array([(unit.q_min, unit.q_max) for unit in units]).T
        if np.isfinite(high - low).all():
            base, room = low, high - low
        else:  # those without a limit on that side take it all
            base = np.clip(0, low, high)
            room = (high - base if total > base.sum() else base - low).astype(float)
            room = np.isinf(room) if np.isinf(room).any() else room
        room = room if room.any() else np.ones(len(units))
        return (base + (total - base.sum()) * room / room.sum()).tolist()

    def _dc_angles(self, angle: np.ndarray) -> np.ndarray:
        """With each flow taken as `|y|·(va[k] − va[m] − shift)`. References keep their angles."""
        branches, count = self._network.branches.values(), len(self._from)
        rows, signs = np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count)
        columns = np.concatenate([self._from, self._to])
        incidence = sparse.csr_array((signs, (rows, columns)), shape=(count, len(angle)))
        stiffness = np.array([abs(branch.admittance) for branch in branches])
        laplacian = sparse.csr_array(incidence.T @ sparse.diags_array(stiffness) @ incidence)

        shares, power = self._equations.shares, self._scheduled.real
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
