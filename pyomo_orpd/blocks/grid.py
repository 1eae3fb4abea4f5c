"""The exact model of one grid.

The network's equations are linear in a few named products of voltages. Here those are written in
polar form; a relaxation points the same names at lifted variables, and keeps the equations.
"""

import cmath
import math
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from pyomo_orpd.blocks import objectives
from pyomo_orpd.blocks.device import DeviceData
from pyomo_orpd.blocks.kinds import block_kind
from pyomo_orpd.blocks.shunt import ShuntBlock
from pyomo_orpd.blocks.tap_changer import TapChangerBlock
from pyomo_orpd.conic.cones import Complex
from pyomo_orpd.data.case import Case, load_case
from pyomo_orpd.data.controls import ControlsSource
from pyomo_orpd.data.network import Branch
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr, Range, active_blocks, linear_sum


def branch_flows(branch: Branch, ratio: float, near: Expr, cross: Any, far: Expr) -> list[Expr]:
    """`pf, qf, pt, qt` from `|v|²`, `v·v_m*` and `|v_m|²`, for a voltage v before a fixed `ratio`.

    sf = (y + jb/2)* |w|² − y* w v_m*        st = (y + jb/2)* |v_m|² − y* (w v_m*)*
    """
    own = (branch.admittance + 0.5j * branch.charging).conjugate()
    turns = cmath.rect(ratio, branch.shift)
    sent = -branch.admittance.conjugate() / turns
    received = -(branch.admittance / turns).conjugate()
    ends = (near, own / ratio**2, sent, 1), (far, own, received, -1)
    flows = []
    for square, a, b, sign in ends:
        terms = square, cross.real, cross.imag
        flows.append(linear_sum((a.real, b.real, -sign * b.imag), terms))
        flows.append(linear_sum((a.imag, b.imag, sign * b.real), terms))
    return flows


class GridBlockData(BlockData):
    """An AC network with its tap changers and switched shunts, in per unit and radians."""

    case: Case

    def build(self, *index: Any, data: Any, controls: ControlsSource = None) -> None:
        if callable(data):
            data = data(*index)
        self.case = data if isinstance(data, Case) else load_case(data, controls)
        with PauseGC():
            self._add_buses()
            self._add_generators()
            self._add_dc_lines()
            self._add_devices()
            self._add_products()
            self._add_flows()
            self._add_balance()
            self._add_branch_limits()

    def objective(self, objective: objectives.Objective = "cost") -> Expr:
        """An expression for a named objective or a weighted sum, with the price of moves."""
        return objectives.expression(self, objective)

    def devices(self) -> list[DeviceData]:
        return [*self.tap.values(), *self.shunt.values()]

    def _add_buses(self) -> None:
        network, buses = self.case.network, self.case.network.buses
        self.buses = pyo.Set(initialize=list(buses))
        self.vm = _variable(
            self.buses, {k: (bus.vm, (bus.v_min, bus.v_max)) for k, bus in buses.items()}
        )
        self.va = pyo.Var(self.buses, initialize={k: bus.va for k, bus in buses.items()})
        for bus, angle in network.references.items():
            self.va[bus].fix(angle)
        self.pl = pyo.Param(
            self.buses, initialize={k: b.pd for k, b in buses.items()}, mutable=True
        )
        self.ql = pyo.Param(
            self.buses, initialize={k: b.qd for k, b in buses.items()}, mutable=True
        )

    def _add_generators(self) -> None:
        network, units = self.case.network, self.case.network.generators
        self.generators = pyo.Set(initialize=list(units))
        self.pg = _variable(
            self.generators, {g: (u.pg, (u.p_min, u.p_max)) for g, u in units.items()}
        )
        self.qg = _variable(
            self.generators, {g: (u.qg, (u.q_min, u.q_max)) for g, u in units.items()}
        )

        @self.Constraint([g for g, unit in units.items() if unit.q_per_p is not None])
        def power_factor(_: Any, g: str) -> Expr:
            return self.qg[g] == units[g].q_per_p * self.pg[g]

        shares = self.case.slack_shares
        island = {g: network.reference_of[units[g].bus] for g in shares}
        self.slack = pyo.Var(list(dict.fromkeys(island.values())), initialize=0.0)

        @self.Constraint(list(shares))
        def slack_share(_: Any, g: str) -> Expr:
            return self.pg[g] == units[g].pg + shares[g] * self.slack[island[g]]

    def _add_dc_lines(self) -> None:
        lines = self.case.network.dc_lines
        self.dc_lines = names = pyo.Set(initialize=list(lines))
        self.dc_pf = _variable(
            names, {d: (0, (line.p_min, line.p_max)) for d, line in lines.items()}
        )
        self.dc_qf = _variable(
            names, {d: (0, (-line.qf_max, -line.qf_min)) for d, line in lines.items()}
        )
        self.dc_qt = _variable(
            names, {d: (0, (-line.qt_max, -line.qt_min)) for d, line in lines.items()}
        )

        @self.Expression(names)
        def dc_pt(_: Any, d: str) -> Expr:
            return lines[d].loss_constant + (lines[d].loss_factor - 1) * self.dc_pf[d]

    def _add_devices(self) -> None:
        case = self.case
        self.tap = TapChangerBlock(
            list(case.taps), rule=lambda b, name: b.build(dial=case.taps[name])
        )
        self.shunt = ShuntBlock(
            list(case.banks), rule=lambda b, name: b.build(dial=case.banks[name].dial)
        )
        moves = [device.moved for device in self.devices() if device.dial.counts_moves]
        if case.move_budget == 0:
            for device in self.devices():
                if device.dial.counts_moves:
                    device.moved.fix(0)
                    device.handle.fix()
        elif moves and case.move_budget is not None:
            self.move_budget = pyo.Constraint(expr=sum(moves) <= case.move_budget)

    def _add_products(self) -> None:
        """With `w = v_k/t` on a tap changer and `w = v_k` on any other branch (k, m)."""
        branches, vm, va = self.case.network.branches, self.vm, self.va
        self.branches = pyo.Set(initialize=list(branches))
        w = {name: vm[branch.from_bus] for name, branch in branches.items()}
        w.update({name: w[name] / tap.ratio for name, tap in self.tap.items()})
        size = {name: w[name] * vm[branch.to_bus] for name, branch in branches.items()}
        angle = {name: va[branch.from_bus] - va[branch.to_bus] for name, branch in branches.items()}

        self.vm_squared = pyo.Expression(self.buses, rule=lambda _, k: vm[k] ** 2)
        self.w_squared = pyo.Expression(self.tap.index_set(), rule=lambda _, b: w[b] ** 2)
        self.cross_real = pyo.Expression(
            self.branches, rule=lambda _, b: size[b] * pyo.cos(angle[b])
        )
        self.cross_imag = pyo.Expression(
            self.branches, rule=lambda _, b: size[b] * pyo.sin(angle[b])
        )

        @self.Expression(self.shunt.index_set())
        def xi(_: Any, name: str) -> Expr:
            return self.shunt[name].setting() * self.vm_squared[self.case.banks[name].bus]

    def _add_flows(self) -> None:
        flows = {}
        for name, branch in self.case.network.branches.items():
            is_tap = name in self.case.taps
            near = self.w_squared[name] if is_tap else self.vm_squared[branch.from_bus]
            cross = Complex(self.cross_real[name], self.cross_imag[name])
            far = self.vm_squared[branch.to_bus]
            flows[name] = branch_flows(branch, 1.0 if is_tap else branch.ratio, near, cross, far)
        for part, symbol in enumerate(["pf", "qf", "pt", "qt"]):
            flow = pyo.Var(self.branches, initialize=0.0)
            self.add_component(symbol, flow)
            equations = {name: flow[name] == flows[name][part] for name in flows}
            self.add_component(f"{symbol}_flow", pyo.Constraint(self.branches, rule=equations))

    def _add_balance(self) -> None:
        """At each bus, what is supplied less what leaves equals the load."""
        network = self.case.network
        terms: dict[str, list[tuple[float, Expr, float, Expr]]] = {k: [] for k in network.buses}

        def draw(bus: str, admittance: complex, square: Expr) -> None:
            terms[bus].append((-admittance.real, square, admittance.imag, square))

        for g, unit in network.generators.items():
            terms[unit.bus].append((1, self.pg[g], 1, self.qg[g]))
        for name, branch in network.branches.items():
            terms[branch.from_bus].append((-1, self.pf[name], -1, self.qf[name]))
            terms[branch.to_bus].append((-1, self.pt[name], -1, self.qt[name]))
        for name, line in network.dc_lines.items():
            terms[line.from_bus].append((-1, self.dc_pf[name], -1, self.dc_qf[name]))
            terms[line.to_bus].append((-1, self.dc_pt[name], -1, self.dc_qt[name]))
        for name, shunt in network.shunts.items():
            if name not in self.case.banks:
                draw(shunt.bus, shunt.admittance, self.vm_squared[shunt.bus])
        for name, bank in self.case.banks.items():
            draw(bank.bus, bank.base, self.vm_squared[bank.bus])
            draw(bank.bus, bank.step, self.xi[name])

        def net(bus: str, part: int) -> Expr:
            return linear_sum([t[part] for t in terms[bus]], [t[part + 1] for t in terms[bus]])

        self.p_balance = pyo.Constraint(self.buses, rule=lambda _, k: (net(k, 0), self.pl[k]))
        self.q_balance = pyo.Constraint(self.buses, rule=lambda _, k: (net(k, 2), self.ql[k]))

    def _add_branch_limits(self) -> None:
        branches = self.case.network.branches
        rated = [name for name, branch in branches.items() if branch.rating < math.inf]

        def within_rating(p: Expr, q: Expr, rating: float) -> Expr:
            return (p**2 + q**2) / (2 * rating) <= rating / 2  # so a violation is in per unit

        @self.Constraint(rated)
        def sf_limit(_: Any, name: str) -> Expr:
            return within_rating(self.pf[name], self.qf[name], branches[name].rating)

        @self.Constraint(rated)
        def st_limit(_: Any, name: str) -> Expr:
            return within_rating(self.pt[name], self.qt[name], branches[name].rating)

        @self.Constraint(
            [n for n, b in branches.items() if min(-b.angle_min, b.angle_max) < math.inf]
        )
        def angle_limit(_: Any, name: str) -> Expr:
            branch = branches[name]
            low, high = _open_ended((branch.angle_min, branch.angle_max))
            return low, self.va[branch.from_bus] - self.va[branch.to_bus], high


GridBlock = block_kind(GridBlockData)


def grid_blocks(model: pyo.Block) -> list[GridBlockData]:
    """The active grids in a model, of which there must be one at least."""
    found = [block for block in active_blocks(model) if isinstance(block, GridBlockData)]
    if not found:
        raise ModelError(f"{model.name!r} holds no active GridBlock")
    return found


def create_model(
    data: Any, objective: objectives.Objective = "cost", controls: ControlsSource = None
) -> pyo.ConcreteModel:
    """The exact MINLP for anything that `read_case` takes: the `grid`, and the `objective`."""
    counts_moves = "moves" in objectives.weights(objective)
    model = pyo.ConcreteModel()
    model.grid = GridBlock(data=load_case(data, controls, counts_moves))
    model.name = model.grid.case.network.name
    model.objective = pyo.Objective(expr=model.grid.objective(objective))
    return model


def _open_ended(limits: Range) -> tuple[float | None, ...]:
    return tuple(limit if math.isfinite(limit) else None for limit in limits)


def _variable(index: pyo.Set, entries: dict[str, tuple[float, Range]]) -> pyo.Var:
    """A variable from each index's start value and limits."""
    return pyo.Var(
        index,
        initialize={
            name: min(max(start, low), high) for name, (start, (low, high)) in entries.items()
        },
        bounds={name: _open_ended(limits) for name, (_, limits) in entries.items()},
    )
