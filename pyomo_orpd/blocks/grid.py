"""The exact model of one grid.

The network's equations are linear in a few named products of voltages. Here those are written in
polar form; a relaxation points the same names at lifted variables, and keeps the equations.
"""

import cmath
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks import objectives
from pyomo_orpd.blocks.device import DeviceData
from pyomo_orpd.blocks.kinds import block_kind
from pyomo_orpd.blocks.originals import RememberingBlockData
from pyomo_orpd.blocks.shunt import ShuntBlock
from pyomo_orpd.blocks.tap_changer import TapChangerBlock
from pyomo_orpd.errors import ModelError, unknown
from pyomo_orpd.formats.controls_file import ControlsSource
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.modeling import (
    WHOLE_LINE,
    Expr,
    ImpliedBound,
    Range,
    active_blocks,
    bounds,
    linear_sum,
)
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.equipment import Branch
from pyomo_orpd.solvers.conic.cones import Complex

PRODUCTS = "vm_squared", "w_squared", "cross_real", "cross_imag", "xi"
FLOWS = "pf", "qf", "pt", "qt"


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


class GridBlockData(RememberingBlockData):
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
        self.require("vm", "va", "pg", "qg", "pl", "ql", "tap", "shunt", "injected_power", *FLOWS)
        self.require("dc_pf", "dc_qf", "dc_pt", "dc_qt")

    def objective(self, objective: objectives.Objective = "cost") -> Expr:
        """An expression for a named objective or a weighted sum, with the price of moves."""
        return objectives.expression(self, objective)

    def devices(self) -> list[DeviceData]:
        return [*self.tap.values(), *self.shunt.values()]

    def inject(self, bus: str, p: Expr = 0.0, q: Expr = 0.0) -> None:
        """Feed power into a bus, as a battery, an inverter or a voltage-dependent load does.

        The bound, the recheck, `losses_mw` and the solved case all see it, and the objective
        `loss` counts it as generation. Injections at one bus add up.

        Parameters
        ----------
        bus : str
            The name of a bus that is in service.
        p, q : float or Pyomo expression
            Active and reactive power, per unit. A load is negative. To be relaxed, they must be
            linear: in your variables, in `vm`, or in `vm_squared`.

        Examples
        --------
        >>> m = orpd.create_model("case14")
        >>> m.inverter = pyo.Var(bounds=(-0.1, 0.1))
        >>> m.grid.inject("14", p=0.05, q=m.inverter)
        >>> m.grid.inject("9", p=-0.1 * m.grid.vm_squared["9"])
        """
        bus = str(bus)
        if bus not in self.buses:
            raise ModelError(f"cannot inject into {self.name!r}: {unknown('bus', bus, self.buses)}")
        powers = {"p_balance": p, "q_balance": q}
        for name in powers:
            expected = self._with_injections.get((name, bus), self.original(name, bus))
            if getattr(self.member(name, bus), "expr", None) is not expected:
                raise ModelError(
                    f"'{self.name}.{name}[{bus}]' was edited or deleted, so it is not known how "
                    "power enters it: inject first, and edit afterwards"
                )
        for name, power in powers.items():
            balance = self.member(name, bus)
            supplied, load = balance.expr.args
            balance.set_value((supplied + power, load))
            self._with_injections[name, bus] = balance.expr
        self.injected_power.expr = self.injected_power.expr + p

    def added_power(self, bus: str) -> complex:
        """What a bus gets at the present values, from `inject` or from edits of its balances."""

        def added(name: str) -> float:
            supplied, load = self.original(name, bus).args
            return 0.0 if self.as_built(name, bus) else pyo.value(load - supplied)

        return complex(added("p_balance"), added("q_balance"))

    def obeys_ohm(self, name: str, end: str) -> bool:
        """Whether the flows into one end of a branch, "f" or "t", are the built-in ones."""
        return self.as_built(f"p{end}_flow", name) and self.as_built(f"q{end}_flow", name)

    def implied_flows(self, name: str) -> Range:
        """A range for all four flows of a branch, from its rating or else from its voltages."""
        if self.lost():
            return WHOLE_LINE
        branch = self.case.network.branches[name]
        near, far = (max(map(abs, bounds(self.vm[k]))) for k in (branch.from_bus, branch.to_bus))
        ratio = self.tap[name].lowest_ratio() if name in self.tap else branch.ratio
        near = near / ratio if ratio > 0 else math.inf
        own, mutual = abs(branch.admittance + 0.5j * branch.charging), abs(branch.admittance)

        def largest(end: str, voltage: float) -> float:
            if self.as_built(f"s{end}_limit", name):
                return branch.rating
            is_known = self.obeys_ohm(name, end) and max(near, far) < math.inf
            return own * voltage**2 + mutual * near * far if is_known else math.inf

        reach = max(largest("f", near), largest("t", far))
        return -reach, reach

    def own_constraints(self) -> Iterator[ConstraintData]:
        """Those of the grid and its devices that are as they were built."""
        yield from super().own_constraints()
        for device in self.devices():
            yield from device.own_constraints()

    def check_whole(self) -> None:
        super().check_whole()
        for device in self.devices():
            device.check_whole()
            if not device.active:
                raise ModelError(
                    f"{device.name!r} is deactivated, but the grid still uses its variables: "
                    f"fix {device.handle.name!r}, or lock the device in the controls"
                )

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

        self.power_factor = _indexed(
            pyo.Constraint,
            {
                g: self.qg[g] == unit.q_per_p * self.pg[g]
                for g, unit in units.items()
                if unit.q_per_p is not None
            },
        )

        shares = self.case.slack_shares
        island = {g: network.reference_of[units[g].bus] for g in shares}
        self.slack = pyo.Var(list(dict.fromkeys(island.values())), initialize=0.0)
        self.slack_share = _indexed(
            pyo.Constraint,
            {g: self.pg[g] == units[g].pg + shares[g] * self.slack[island[g]] for g in shares},
        )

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
        self.dc_pt = _indexed(
            pyo.Expression,
            {
                d: line.loss_constant + (line.loss_factor - 1) * self.dc_pf[d]
                for d, line in lines.items()
            },
        )

    def _add_devices(self) -> None:
        case = self.case
        self.tap = TapChangerBlock(list(case.taps), rule=_build_tap)
        self.shunt = ShuntBlock(list(case.banks), rule=_build_shunt)
        moves = [device.moved for device in self.devices() if device.dial.control.counts_moves]
        if case.move_budget == 0:
            for device in self.devices():
                if device.dial.control.counts_moves:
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

        self.vm_squared = _indexed(pyo.Expression, {k: vm[k] ** 2 for k in self.buses})
        self.w_squared = _indexed(pyo.Expression, {b: w[b] ** 2 for b in self.tap})
        self.cross_real = _indexed(pyo.Expression, {b: size[b] * pyo.cos(angle[b]) for b in size})
        self.cross_imag = _indexed(pyo.Expression, {b: size[b] * pyo.sin(angle[b]) for b in size})
        self.xi = _indexed(
            pyo.Expression,
            {
                name: self.shunt[name].setting() * self.vm_squared[bank.bus]
                for name, bank in self.case.banks.items()
            },
        )
        self.remember(*PRODUCTS)

    def _add_flows(self) -> None:
        flows = {}
        for name, branch in self.case.network.branches.items():
            is_tap = name in self.case.taps
            near = self.w_squared[name] if is_tap else self.vm_squared[branch.from_bus]
            cross = Complex(self.cross_real[name], self.cross_imag[name])
            far = self.vm_squared[branch.to_bus]
            flows[name] = branch_flows(branch, 1.0 if is_tap else branch.ratio, near, cross, far)
        implied = {name: ImpliedBound.pair(self.implied_flows, name) for name in flows}
        for part, symbol in enumerate(FLOWS):
            flow = pyo.Var(self.branches, initialize=0.0)
            self.add_component(symbol, flow)
            for name, var in flow.items():
                var.bounds = implied[name]
            equations = {name: flow[name] == flows[name][part] for name in flows}
            self.add_component(f"{symbol}_flow", _indexed(pyo.Constraint, equations))
            self.remember(f"{symbol}_flow")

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

        self.p_balance = _indexed(pyo.Constraint, {k: (net(k, 0), self.pl[k]) for k in terms})
        self.q_balance = _indexed(pyo.Constraint, {k: (net(k, 2), self.ql[k]) for k in terms})
        self.injected_power = pyo.Expression(expr=0.0)
        self._with_injections: dict[tuple[str, str], Expr] = {}  # each balance as `inject` left it
        self.remember("p_balance", "q_balance")

    def _add_branch_limits(self) -> None:
        branches = self.case.network.branches
        ratings = {name: b.rating for name, b in branches.items() if b.rating < math.inf}

        def within_ratings(p: pyo.Var, q: pyo.Var) -> pyo.Constraint:
            """Scaled so that a violation is in per unit."""
            limits = {b: (p[b] ** 2 + q[b] ** 2) / (2 * s) <= s / 2 for b, s in ratings.items()}
            return _indexed(pyo.Constraint, limits)

        def within_angles(branch: Branch) -> Expr:
            low, high = _open_ended((branch.angle_min, branch.angle_max))
            return low, self.va[branch.from_bus] - self.va[branch.to_bus], high

        self.sf_limit = within_ratings(self.pf, self.qf)
        self.st_limit = within_ratings(self.pt, self.qt)
        self.angle_limit = _indexed(
            pyo.Constraint,
            {
                name: within_angles(branch)
                for name, branch in branches.items()
                if min(-branch.angle_min, branch.angle_max) < math.inf
            },
        )
        self.remember("sf_limit", "st_limit", "angle_limit")


GridBlock = block_kind(GridBlockData)


def grid_blocks(model: pyo.Block) -> list[GridBlockData]:
    """The active grids in a model, of which there must be one at least."""
    found = [block for block in active_blocks(model) if isinstance(block, GridBlockData)]
    if not found:
        raise ModelError(
            f"{model.name!r} holds no active GridBlock. A model that Egret or another tool has "
            "built cannot be used: give its data to orpd.create_model, and add to that"
        )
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


def _build_tap(tap: DeviceData, name: str) -> None:
    tap.build(dial=tap.parent_block().case.taps[name])


def _build_shunt(shunt: DeviceData, name: str) -> None:
    shunt.build(dial=shunt.parent_block().case.banks[name])


def _indexed(kind: type, members: Mapping[str, Expr]) -> Any:
    """A constraint or named expression from its members. A local rule would not pickle."""
    return kind(list(members), rule=members)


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
