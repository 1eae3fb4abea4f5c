"""Shunts: fixed ones, and banks with u steps switched on. Unequal ones count in mean steps.

xi                        u·|v|², lifted to ξ. The bank draws step* ξ
hull_above, hull_below    ul·V_kk ≤ ξ ≤ uu·V_kk
"""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pyomo_orpd.blocks.control import ControlVariables
from pyomo_orpd.blocks.declaration import Declaration
from pyomo_orpd.blocks.device import DeviceData
from pyomo_orpd.blocks.elements.devices import Devices, build_device
from pyomo_orpd.blocks.elements.kind import Grid, Injection, Prices, indexed
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.strengthening import Quantity, Setting, Strengthening
from pyomo_orpd.modeling import Expr, IndexSet, Range
from pyomo_orpd.network.controls import Device, control_for
from pyomo_orpd.network.solution import State


class ShuntBlockData(DeviceData):
    position_name, hull_names = "steps_on", ("xi", "hull_above", "hull_below")

    def build(
        self,
        *index: Any,
        steps: int = 1,
        equipment: Device | None = None,
        control: ControlVariables | None = None,
    ) -> None:
        if equipment is None:
            settings = tuple(range(steps + 1))
            equipment = Device(settings, steps, control_for("shunt", settings, steps))
        self.obey(equipment, control)

    def add_hull(self, v_squared: Expr) -> None:
        """Add `xi`, which stands for `steps_on·|v|²`, within the convex hull of that product.

        The hull is fitted to the bounds that `steps_on` has now, but does not use the variable.

        Parameters
        ----------
        v_squared
            The square of the voltage at the shunt: a variable, or a linear expression.

        Examples
        --------
        >>> m = pyo.ConcreteModel()
        >>> m.bank, m.square = orpd.ShuntBlock(steps=3), pyo.Var()
        >>> m.bank.add_hull(m.square)
        >>> print(m.bank.hull_below.expr)
        bank.xi  <=  3*square
        """
        low, high, *_ = self.fit_span()
        if low == high:
            self.xi = pyo.Expression(expr=low * v_squared)
            return
        self.xi = pyo.Var()
        self.hull_above = pyo.Constraint(expr=self.xi >= low * v_squared)
        self.hull_below = pyo.Constraint(expr=self.xi <= high * v_squared)

    def add_mixture(self, v_squared: Expr, v_range: Range) -> None:
        low, high, states, is_empty = self.span
        settings = [state.setting for state in states] if states or is_empty else [low, high]
        mixture = self._mix(len(settings), v_squared, v_range)
        if not states:
            mixture.add((self.setting() - mixture.mean(settings), 0))
        if low < high:
            mixture.add(self.xi == mixture.lifted(settings))


class ShuntBlock(Declaration, member=ShuntBlockData):
    """A switched shunt of equal steps, for a model of your own. A grid builds its own.

    Parameters
    ----------
    *index_sets
        As for any Pyomo block.
    steps
        How many steps it has.
    **options
        Those of any Pyomo block, such as `doc`.

    Attributes
    ----------
    steps_on : pyo.Var
        An integer, from 0 to `steps`.

    Examples
    --------
    >>> m = pyo.ConcreteModel()
    >>> m.bank = orpd.ShuntBlock(steps=3)
    >>> m.bank.steps_on.bounds
    (0, 3)
    """

    def __new__(cls, *index_sets: IndexSet, steps: int = 1, **options: object) -> pyo.Block:
        return cls.container(*index_sets, steps=steps, **options)


class Shunts(Devices):
    name, products = "shunts", ("xi",)

    def devices(self, grid: Grid) -> Iterator[tuple[ShuntBlockData, str]]:
        return ((grid.shunt[name], bank.bus) for name, bank in grid.case.banks.items())

    def add_variables(self, grid: Grid) -> None:
        grid.shunt = ShuntBlock.container(list(grid.case.banks), rule=_build)
        grid.require("shunt")

    def add_equations(self, grid: Grid) -> None:
        products = {s.index(): s.setting() * grid.vm_squared[bus] for s, bus in self.devices(grid)}
        grid.xi = indexed(pyo.Expression, products)

    def injections(self, grid: Grid) -> Iterator[Injection]:
        for name, shunt in grid.case.network.shunts.items():
            if name not in grid.case.banks:
                yield _drawn(shunt.bus, shunt.admittance, grid.vm_squared[shunt.bus])
        for name, bus in grid.case.network.buses.items():
            if bus.shunt:
                yield _drawn(name, bus.shunt, grid.vm_squared[name])
        for name, bank in grid.case.banks.items():
            yield _drawn(bank.bus, bank.base, grid.vm_squared[bank.bus])
            yield _drawn(bank.bus, bank.step, grid.xi[name])

    def lift_device(self, grid: Grid, relaxation: LiftingData, name: str, demands: Demands) -> Expr:
        shunt, square = grid.shunt[name], relaxation.products.square[grid.case.banks[name].bus]
        shunt.add_hull(square)
        grid.xi[name].expr = shunt.xi
        if shunt.span.can_move:
            at_bus = relaxation.banks.setdefault(grid.case.banks[name].bus, ComponentMap())
            at_bus[shunt.xi] = shunt.span[:2]
        return shunt.xi / square

    def strengthen(self, grid: Grid, strengthening: Strengthening) -> None:
        """The hull of a continuous shunt is exact, unless users have its setting in the model."""
        for shunt, bus in self.devices(grid):
            span, square = shunt.span, grid.relaxation.products.square[bus]
            if span.can_move and (span.states or shunt.has_mixture):
                steps = Quantity(shunt.xi, square, square.bounds, span[:2], span.values)
                index = strengthening.add(steps, ("shunt", shunt.index()))
                if not span.states:
                    strengthening.settings.append(Setting(shunt.setting(), index, is_inverse=False))
        super().strengthen(grid, strengthening)

    def solution(self, grid: Grid, prices: Prices) -> dict[str, State]:
        return {name: shunt.chosen() for name, shunt in grid.shunt.items()}


def _build(shunt: ShuntBlockData, name: str) -> None:
    build_device(shunt, shunt.parent_block().case.banks[name])


def _drawn(bus: str, admittance: complex, square: Expr) -> Injection:
    """An admittance draws `admittance*·|v|²`."""
    gs, bs = admittance.real, admittance.imag
    return Injection(bus, -gs * square if gs else 0, bs * square if bs else 0)
