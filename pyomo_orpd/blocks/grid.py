"""The exact model of one grid: the kinds of element, joined by the balances of the buses.

The network's equations are linear in a few named products of voltages. The exact model has those in
polar form; a relaxation points the same names at lifted variables, and keeps the equations.
"""

from collections.abc import Iterator
from dataclasses import fields, replace

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks import objectives
from pyomo_orpd.blocks.device import DeviceData
from pyomo_orpd.blocks.elements import buses
from pyomo_orpd.blocks.elements.angles import Angles
from pyomo_orpd.blocks.elements.branches import Branches
from pyomo_orpd.blocks.elements.dc_lines import DCLines
from pyomo_orpd.blocks.elements.generators import Generators
from pyomo_orpd.blocks.elements.injection_currents import InjectionCurrents
from pyomo_orpd.blocks.elements.injectors import Injectors
from pyomo_orpd.blocks.elements.kind import Grid, Injection, Kind, Prices
from pyomo_orpd.blocks.elements.limits import DeclaredLimits
from pyomo_orpd.blocks.elements.loads import Loads
from pyomo_orpd.blocks.elements.set_points import SetPoints, changes
from pyomo_orpd.blocks.elements.shunts import Shunts
from pyomo_orpd.blocks.elements.tap_changers import TapChangers
from pyomo_orpd.blocks.elements.tap_pieces import TapPieces
from pyomo_orpd.blocks.elements.tap_tables import TapTables
from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr, active_blocks
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.set_points import counts_actions
from pyomo_orpd.network.solution import Solution

KINDS = (
    buses.Buses(),
    Generators(),
    Injectors(),
    Loads(),
    TapChangers(),
    TapTables(),
    Branches(),
    DeclaredLimits(),
    Angles(),
    DCLines(),
    Shunts(),
    TapPieces(),
    InjectionCurrents(),
    SetPoints(),
)


class GridData(Grid):
    """An AC network with its tap changers and switched shunts, in per unit and radians."""

    def assemble(self, case: Case, shares: "GridData | None" = None) -> None:
        """Build the model. Devices take the controls of the same names in `shares`."""
        self.case, self.controls, self.surveyed = case, {}, set()
        self._outages: list[GridData] = []  # the states of this grid after outages
        self.kinds = [*KINDS, *(Kind.by_record[record] for record in case.network.others)]
        if shares is not None:
            names = (device.control.name for device in case.devices)
            self.controls = {n: shares.controls[n] for n in names if n in shares.controls}
        with PauseGC():
            for kind in self.kinds:
                look_at_clock()
                kind.add_variables(self)
            self._add_move_budget()
            self._add_action_budget()
            for kind in self.kinds:
                kind.add_equations(self)
            buses.add_balances(self, self._injections())
            for kind in self.kinds:
                kind.add_limits(self)
                self.remember(*kind.products)

    def objective(self, objective: objectives.Objective = "cost") -> Expr:
        """The expression of a named objective, with the price of any moves and actions.

        Parameters
        ----------
        objective
            `"cost"`, `"loss"`, `"voltage"`, `"deviation"`, `"moves"`, `"actions"` or `"reactive"`;
            or a weighted sum, as `"loss + 50*voltage"` or `{"loss": 1, "voltage": 50}`.

        Returns
        -------
        Pyomo expression
            To minimise, alone or in a sum of your own.

        Examples
        --------
        >>> m = pyo.ConcreteModel()
        >>> m.grid = orpd.GridBlock(data="case9")
        >>> m.objective = pyo.Objective(expr=m.grid.objective("loss + 50*voltage"))
        """
        return objectives.expression(self, objective)

    def inject(self, bus: str, p: Expr = 0.0, q: Expr = 0.0) -> None:
        """Feed power into a bus, as a battery, an inverter or a voltage-dependent load does.

        The bound, the recheck, `losses_mw` and the solved case all see it, and the objective
        `loss` counts it as generation. Injections at one bus add up, and every `OutageBlock` of
        this grid gets them too.

        Parameters
        ----------
        bus
            The name of a bus that is in service.
        p, q
            Active and reactive power, per unit. A load is negative. To be relaxed, they must be
            linear: in your variables, in `vm`, or in `vm_squared`.

        Raises
        ------
        ModelError
            If there is no such bus, or its balances have been edited.

        Examples
        --------
        >>> m = orpd.create_model("case14")
        >>> m.inverter = pyo.Var(bounds=(-0.1, 0.1))
        >>> m.grid.inject("14", p=0.05, q=m.inverter)
        >>> m.grid.inject("9", p=-0.1 * m.grid.vm_squared["9"])
        """
        own = self.case.network.bus_of(str(bus))
        places = [(self, own)]
        for after in self._outages:
            if after.model() is self.model() and (same := after.bus_for(own)) is not None:
                places.append((after, same))
        for grid, name in places:
            buses.check_injection(grid, name)
        for grid, name in places:
            buses.inject(grid, Injection(name, p, q))

    def bus_for(self, name: str) -> str | None:
        """Return the bus of the model that stands for one of the case's, if it is in service."""
        bus = self.case.network.bus_of(name)
        return bus if bus in self.buses else None

    def devices(self) -> list[DeviceData]:
        return [*self.tap.values(), *self.tap_table.values(), *self.shunt.values()]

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
                    f"fix {device.control.position.name!r}, or lock the device in the controls"
                )

    def solution(self, prices: Prices) -> Solution:
        """The variables' values. `prices` are the multipliers of the constraints."""
        tables = {kind.name: kind.solution(self, prices) for kind in self.kinds}
        states = {**tables["taps"], **tables.pop("tap_tables")}
        tables["taps"] = {name: states[name] for name in self.case.tap_changers}
        load = sum(bus.load.real for bus in tables["buses"].values())
        known = {
            each.name: tables.pop(each.name) for each in fields(Solution) if each.name in tables
        }
        others = {name: table for name, table in tables.items() if table}
        return Solution(pyo.value(objectives.generation(self)) - load, **known, others=others)

    def state(self) -> Solution:
        """As `solution`, but devices may be between their positions."""
        solution = self.solution({})
        taps = {name: each.current() for name, each in self.tap.items()}
        taps |= {name: each.current() for name, each in self.tap_table.items()}
        shunts = {name: each.current() for name, each in self.shunt.items()}
        return replace(solution, taps=taps, shunts=shunts)

    def _update(self, case: Case) -> None:
        """Become the model of a case that differs only in its loads and generation."""
        self.case = case
        for kind in self.kinds:
            kind.set_parameters(self)

    def _injections(self) -> Iterator[Injection]:
        for kind in self.kinds:
            for injection in kind.injections(self):
                if not kind.is_plain:
                    self.surveyed.update((name, injection.bus) for name in buses.BALANCES)
                yield injection

    def _add_move_budget(self) -> None:
        discrete = (control for control in self.controls.values() if not control.rules.continuous)
        counted = [control for control in discrete if control.rules.counts_moves]
        if self.case.move_budget == 0:
            for control in counted:
                control.hold()
        elif counted and self.case.move_budget is not None:
            moves = sum(control.moved for control in counted)
            self.move_budget = pyo.Constraint(expr=moves <= self.case.move_budget)

    def _add_action_budget(self) -> None:
        budget = self.case.controls.get(("actions",)).get("budget")
        if budget is None or not counts_actions(self.case):
            return
        if budget == 0:
            for control in self.controls.values():
                control.hold()
            for changed in changes(self):
                changed.fix(0)
        elif actions := [*(control.moved for control in self.controls.values()), *changes(self)]:
            self.action_budget = pyo.Constraint(expr=sum(actions) <= budget)


def grid_blocks(model: pyo.Block) -> list[GridData]:
    """The active grids in a model, of which there must be one at least."""
    found = [block for block in active_blocks(model) if isinstance(block, GridData)]
    if not found:
        raise ModelError(
            f"{model.name!r} holds no active GridBlock. A model that Egret or another tool has "
            "built cannot be used: give its data to orpd.create_model, and add to that"
        )
    return found
