"""The AC power flow: the state of a grid on its present set-points, with nothing optimised.

Generators keep their active power, but for those that share the slack. They hold their voltage
set-points until the generators of a bus together reach a reactive limit, and then stay at that. A
reference bus holds its voltage whatever that takes. Devices and DC lines stay as they are.

The equations have many solutions, and only the operable one is returned: see `operability`.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_orpd.network.dc_links import as_link
from pyomo_orpd.network.equipment import Branch, Network
from pyomo_orpd.network.newton import Equations, Phasors, Places, Voltages, newton
from pyomo_orpd.network.operability import (
    SeriesBranches,
    is_collapsed,
    least_shifts,
    winds_round_a_loop,
    without_whole_turns,
)
from pyomo_orpd.network.solution import BusState, Flows, Solution
from pyomo_orpd.network.voltage_control import VoltageControl

MOST_SWITCHES = 100  # rounds of plants reaching and leaving limits: real grids take a few dozen
SAME_SOLUTION = 1e-5  # per unit: two runs of Newton's method to one solution end far closer
AS_STORED = 0.01  # per unit: more than another tool's tolerances and a file's digits leave
GAUSS_STEPS = 20  # for a bus between known voltages: each gains about a digit
ABOVE_THE_NOSE = 1.5  # per unit: a start that is higher than the nose of any real grid's curve


class NoPowerFlow(Exception):
    """Its message says why."""


class NotOperable(NoPowerFlow):
    """The equations were solved, but only by a state in which no grid can run.

    If that state is the one whose voltages the case holds, `solve_power_flow` puts it in `stored`.
    """

    def __init__(self, cause: str, state: Voltages) -> None:
        super().__init__(cause)
        self.state = state
        self.stored: Solution | None = None


def solve_power_flow(
    network: Network, shares: Mapping[str, float], reactive_limits: bool = True
) -> Solution:
    """`shares` are those of generators in the slack of their islands. Devices are left out."""
    supplied = {network.reference_of[network.generators[name].bus] for name in shares}
    for reference in network.references:
        if reference not in supplied:
            raise NoPowerFlow(f"the island of bus {reference} has no generator")
    flow = Flow(network, shares)
    try:
        return flow.solution(flow.operable_state(flow.starts(), reactive_limits))
    except NoPowerFlow as failure:
        if isinstance(failure, NotOperable) and _is_stored(network, failure.state):
            failure.stored = flow.solution(failure.state)
        elif not flow.control.plants:
            raise NoPowerFlow("no generator holds a voltage, so give one a set-point") from None
        raise


def _is_stored(network: Network, state: Voltages) -> bool:
    """Tell whether the case holds these voltages. A bus at exactly 1 p.u. holds none."""
    stored = np.array([bus.vm for bus in network.buses.values()])
    errors = abs(abs(state.v) - stored)[stored != 1]
    return 2 * len(errors) >= len(stored) and bool(errors.max() < AS_STORED)


def stored_mismatches(network: Network) -> dict[str, float]:
    """How far each bus is from balance, at the voltages and outputs that the case holds."""
    with np.errstate(all="ignore"):
        sizes = np.abs(Flow(network, {}).stored_mismatches())
    return dict(zip(network.buses, np.where(np.isnan(sizes), np.inf, sizes).tolist(), strict=True))


class Flow:
    """A network in arrays, with an entry for each bus or for each branch."""

    def __init__(
        self, network: Network, shares: Mapping[str, float], reference_yields: bool = False
    ) -> None:
        if kinds := network.other_kinds:
            raise NoPowerFlow(f"it has no equations for elements of the kind {kinds}")
        self.network, self.shares = network, shares
        self.index = {bus: index for index, bus in enumerate(network.buses)}
        self.island = {bus: index for index, bus in enumerate(network.references)}
        ends = [[self.index[bus] for bus in branch[:2]] for branch in network.branches.values()]
        self.from_bus, self.to_bus = np.array(ends, int).reshape(-1, 2).T
        self.ports = (
            np.array(list(map(Branch.two_port, network.branches.values()))).reshape(-1, 4).T
        )
        self._series = np.array([b.admittance for b in network.branches.values()], complex)
        self._shifts = np.array([b.shift for b in network.branches.values()], float)
        is_reference = np.isin(list(network.buses), list(self.island))
        currents = np.array([bus.current_load for bus in network.buses.values()], complex)
        self.impedance_loads = np.array([b.impedance_load.real for b in network.buses.values()])
        self.equations = Equations(self._admittance(), self._bus_shares(), is_reference, currents)
        self.control = VoltageControl(network, self.index, () if reference_yields else self.island)
        self.scheduled = self._scheduled_power(self.control.generators)

    def starts(self) -> Iterator[Voltages]:
        """The voltages that the case holds; then flat ones, at the angles of a DC power flow."""
        network, slack = self.network, np.zeros(len(self.island))
        size = np.array([bus.vm if bus.vm > 0 else 1.0 for bus in network.buses.values()])
        angle = np.array([network.references.get(k, bus.va) for k, bus in network.buses.items()])
        yield Voltages(size * np.exp(1j * angle), angle, slack)
        angle = self._dc_angles(angle)
        yield Voltages(np.exp(1j * angle), angle, slack)

    def operable_state(self, starts: Iterable[Voltages], reactive_limits: bool = True) -> Voltages:
        """Return the first operable solution that the starts lead to, or raise `NoPowerFlow`.

        `control` is left with the plants that are at their limits in that solution.
        """
        initial = self.control
        failure = NoPowerFlow(
            "Newton's method finds no solution, so the load may be beyond the grid"
        )
        tried: list[Phasors] = []
        for start in starts:
            previous, self.control = self.control, initial.copy()
            state = self.solve(start)
            if state is None or any(abs(state.v - v).max() < SAME_SOLUTION for v in tried):
                self.control = previous
                continue
            tried.append(state.v)
            try:
                return self._finished(state, reactive_limits)
            except NoPowerFlow as cause:
                failure = cause
        if isinstance(failure, NotOperable):
            # A plant that lets its voltage go can leave the grid below the nose of its new curve.
            angle = self._dc_angles(failure.state.angle)
            high = Voltages(ABOVE_THE_NOSE * np.exp(1j * angle), angle, failure.state.slack)
            self.control.forget_returns()
            if (state := self.solve(high)) is not None:
                with suppress(NoPowerFlow):
                    return self._finished(state, reactive_limits)
        raise failure

    def is_operable(self, state: Voltages) -> bool:
        """Tell whether a solution is operable, with the plants at the limits that `control` has.

        It costs about as much as three steps of Newton's method.
        """
        return self._why_not_operable(state) is None

    def is_collapsed(self, state: Voltages) -> bool:
        """Tell whether a solution lies beyond a nose, with the limits that `control` has."""
        return is_collapsed(self.equations, self.control.held(), self._closed_branches(), state.v)

    def is_wound(self, state: Voltages) -> bool:
        """Tell whether the angles of a solution make a whole turn round some loop."""
        return winds_round_a_loop(self._closed_branches(), self.equations.is_reference, state.v)

    def _finished(self, state: Voltages, reactive_limits: bool) -> Voltages:
        """Bring a solution within the reactive limits, and raise unless it is then operable."""
        state = self.within_limits(state) if reactive_limits else state
        if (cause := self._why_not_operable(state)) is not None:
            raise NotOperable(cause, state)
        branches, is_reference = self._closed_branches(), self.equations.is_reference
        return state._replace(angle=without_whole_turns(branches, is_reference, state.angle))

    def _why_not_operable(self, state: Voltages) -> str | None:
        size = abs(state.v)
        if self.is_collapsed(state):
            if (cause := self._lack_of_absorption(size)) is not None:
                return cause
            lowest = f"{size.min():.3f} p.u. at bus {list(self.index)[size.argmin()]}"
            limits = " and the generators' reactive limits" if self.control.is_limited.any() else ""
            return (
                "the only solution found is beyond the point of voltage collapse (its lowest "
                f"voltage is {lowest}), so check the loads{limits}"
            )
        if self.is_wound(state):
            return (
                "in the only solution found, the angles make a whole turn round a loop, so check "
                "the phase shifts of the transformers"
            )
        return None

    def _lack_of_absorption(self, size: np.ndarray) -> str | None:
        """Describe a solution beyond a nose, if lower reactive limits have put the grid there.

        A plant that must absorb less should see its voltage rise. Beyond a nose the voltage falls.
        """
        shortfalls = self.control.shortfalls_at_lower_limits(size)
        if not (count := int(np.count_nonzero(shortfalls))):
            return None
        bus = list(self.control.plants)[shortfalls.argmax()]
        others = f" and at {count - 1} more" * (count > 1)
        return (
            f"the generators at bus {bus}{others} cannot absorb enough reactive power to hold "
            "their set-points, and the only solution found with them at their limits is unstable, "
            "as more reactive power lowers its voltages, so check their lower reactive limits, "
            "the set-points and the shunts"
        )

    def _closed_branches(self) -> SeriesBranches:
        closed = self.ports[1] != 0
        columns = self.from_bus, self.to_bus, self._series, self._shifts
        return SeriesBranches(*(column[closed] for column in columns))

    def solve(self, start: Voltages) -> Voltages | None:
        scheduled = self.scheduled + 1j * self.control.limited_power()
        with np.errstate(all="ignore"):
            return newton(self.equations, scheduled, self.control.held(), start)

    def within_limits(self, solved: Voltages) -> Voltages:
        """From a solution, that in which plants keep their reactive limits."""
        control, state = self.control, solved
        for _ in range(MOST_SWITCHES):
            vm = np.abs(state.v)
            has_moved = control.update_limits(vm, partial(self.outputs, state), is_solved=True)
            if not (
                control.switch(vm[control.target], self.needed(state)[control.bus]) or has_moved
            ):
                return state
            if (following := self.solve(state)) is None:
                break
            state = following
        raise NoPowerFlow("there is a solution only if generators pass their reactive limits")

    def without(self, branches: Places) -> "Flow":
        """With these branches open. Only the arrays change: `network` stays as it is."""
        other, shape = copy(self), self.equations.admittance.shape
        rows, columns, values = self.entries(branches)
        admittance = self.equations.admittance - sparse.csr_array((values, (rows, columns)), shape)
        other.equations = self.equations._replace(admittance=admittance)
        other.ports, other.control = self.ports.copy(), self.control.copy()
        other.ports[:, branches] = 0
        return other

    def entries(self, branches: Places) -> tuple[Places, Places, Phasors]:
        """The rows, columns and values that some branches add to the admittance matrix."""
        k, m, values = self.from_bus[branches], self.to_bus[branches], self.ports[:, branches]
        return np.concatenate([k, k, m, m]), np.concatenate([k, m, k, m]), values.ravel()

    def branch_powers(self, v: Phasors) -> tuple[Phasors, Phasors]:
        """Into the from ends, and into the to ends."""
        near, far, (ff, ft, tf, tt) = v[self.from_bus], v[self.to_bus], self.ports
        return near * np.conj(ff * near + ft * far), far * np.conj(tf * near + tt * far)

    def stored_mismatches(self) -> Phasors:
        """An inner bus that holds no voltage gets the one at which it balances."""
        v, scheduled = next(self.starts()).v, self._scheduled_power(())
        inner = [bus.is_star_point and bus.vm == 1 for bus in self.network.buses.values()]
        own = self.equations.admittance.diagonal()
        for _ in range(GAUSS_STEPS if any(inner) else 0):
            v[inner] -= (np.conj((self.equations.power(v) - scheduled) / v) / own)[inner]
        return self.equations.power(v) - scheduled

    def solution(self, state: Voltages) -> Solution:
        network, v, power = self.network, state.v, self.outputs(state)
        power |= self.control.outputs(np.abs(v), self.needed(state), power)

        sf, st = self.branch_powers(v)
        flows = np.column_stack([sf.real, sf.imag, st.real, st.imag]).tolist()
        states = zip(network.buses.items(), abs(v).tolist(), state.angle.tolist(), strict=True)
        buses = {k: BusState(vm, va, bus.load_at(vm)) for (k, bus), vm, va in states}
        injected = {name: each.power for name, each in network.injectors.items()}
        fed_in = sum(power.values()) + sum(injected.values())
        return Solution(
            losses=fed_in.real - sum(bus.load.real for bus in buses.values()),
            buses=buses,
            generators=power,
            branches={name: Flows(*row) for name, row in zip(network.branches, flows, strict=True)},
            dc_lines=self._dc_flows(),
            taps={},
            shunts={},
            injectors=injected,
        )

    def _admittance(self) -> sparse.csr_array:
        shunts = self.network.shunts.values()
        at = np.array([*(self.index[shunt.bus] for shunt in shunts), *self.index.values()])
        of_buses = [b.shunt + b.impedance_load.conjugate() for b in self.network.buses.values()]
        rows, columns, values = self.entries(np.arange(len(self.from_bus)))
        values = np.concatenate([values, [shunt.admittance for shunt in shunts], of_buses])
        places = np.concatenate([rows, at]), np.concatenate([columns, at])
        return sparse.csr_array((values.astype(complex), places), shape=(len(self.index),) * 2)

    def island_of(self, generator: str) -> int:
        return self.island[self.network.reference_of[self.network.generators[generator].bus]]

    def _bus_shares(self) -> sparse.csr_array:
        buses = [self.index[self.network.generators[name].bus] for name in self.shares]
        islands = list(map(self.island_of, self.shares))
        shape = len(self.index), len(self.island)
        return sparse.csr_array((list(self.shares.values()), (buses, islands)), shape=shape)

    def _dc_flows(self) -> dict[str, Flows]:
        flows = {}
        for name, (pf, qf, qt) in self.network.schedule.dc_flows.items():
            link = as_link(self.network.dc_lines[name])
            flows[name] = Flows(pf, qf, link.power_into_to_end(pf), qt)
        return flows

    def _scheduled_power(self, holding: Collection[str]) -> Phasors:
        """Without the slack, the loads that depend on the voltage, or some generators' reactive."""
        network, index, buses = self.network, self.index, self.network.buses.values()
        power = np.array([b.current_load + b.impedance_load - complex(b.pd, b.qd) for b in buses])
        for name, output in network.schedule.power.items():
            power[index[network.generators[name].bus]] += output.real if name in holding else output
        for injector in network.injectors.values():
            power[index[injector.bus]] += injector.power
        for name, flows in self._dc_flows().items():
            power[index[network.dc_lines[name].from_bus]] -= complex(flows.pf, flows.qf)
            power[index[network.dc_lines[name].to_bus]] -= complex(flows.pt, flows.qt)
        return power

    def outputs(self, state: Voltages) -> dict[str, complex]:
        """The generators' schedule, with the slack."""
        power = dict(self.network.schedule.power)
        for name, share in self.shares.items():
            power[name] += share * float(state.slack[self.island_of(name)])
        return power

    def needed(self, state: Voltages) -> np.ndarray:
        """The reactive power that each bus's plant must give."""
        return (self.equations.power(state.v) - self.scheduled).imag

    def _dc_angles(self, angle: np.ndarray) -> np.ndarray:
        """With each flow taken as `|y|·(va[k] − va[m] − shift)`. References keep their angles."""
        branches = self._closed_branches()
        stiffness = abs(branches.admittance)
        laplacian = branches.laplacian(stiffness, len(angle))

        shares = self.equations.shares
        dependent = [bus.current_load + bus.impedance_load for bus in self.network.buses.values()]
        power = (self.scheduled - np.array(dependent)).real
        islands = [self.island[self.network.reference_of[bus]] for bus in self.index]
        power = power - shares @ np.bincount(islands, power)
        shifted = stiffness * least_shifts(branches, self.equations.is_reference)
        np.add.at(power, branches.from_bus, shifted)
        np.subtract.at(power, branches.to_bus, shifted)
        free = np.flatnonzero(~self.equations.is_reference)
        angle = np.where(self.equations.is_reference, angle, 0)
        if len(free):
            factors = splu(sparse.csc_array(laplacian[free][:, free]))
            angle[free] = factors.solve((power - laplacian @ angle)[free])
        return angle


def with_active_power(network: Network, power: Mapping[str, float]) -> Network:
    """The same grid on another schedule of active power."""
    outputs = {g: complex(power[g], now.imag) for g, now in network.schedule.power.items()}
    return replace(network, schedule=network.schedule._replace(power=outputs))
