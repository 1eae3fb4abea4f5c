"""Shunts: fixed ones, and banks with u steps switched on. Unequal ones count in mean steps.

xi                        u·|v|², lifted to ξ. The bank draws step* ξ
hull_above, hull_below    ul·V_kk ≤ ξ ≤ uu·V_kk

An *irregular* bank has admittances that do not lie on a line, so ξ cannot say what it draws:

shunt_product             g·|v|² and b·|v|², where g and b are smooth in the position. Lifted, they
                          are Σ g_i·μ_i and Σ b_i·μ_i, over the shares μ of the bank's mixture
level                     those two sums, each scaled so that it lies between 0 and V_kk
"""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pyomo_orpd.blocks.control import ControlVariables
from pyomo_orpd.blocks.declaration import Declaration
from pyomo_orpd.blocks.device import DeviceData, Span
from pyomo_orpd.blocks.elements.devices import Devices, build_device
from pyomo_orpd.blocks.elements.kind import Grid, Injection, Prices, indexed
from pyomo_orpd.blocks.interpolation import curve_through
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.strengthening import Quantity, Setting, Strengthening
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import WHOLE_LINE, Expr, IndexSet, Range
from pyomo_orpd.network.controls import Bank, Device, control_for
from pyomo_orpd.network.solution import State

PARTS = "g", "b"  # of an admittance


class ShuntBlockData(DeviceData):
    position_name, hull_names = "steps_on", ("xi", "hull_above", "hull_below", "level")
    equipment: Any  # a `Bank` in a grid, and a plain `Device` in a user's own model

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

    @property
    def is_irregular(self) -> bool:
        """Whether some state that the bank can take has an admittance off the line of its steps."""
        bank = self.equipment
        may_stay = self.control.rules.counts_moves
        return isinstance(bank, Bank) and bool(bank.levels or (bank.unlisted and may_stay))

    def admittance(self) -> Iterator[Expr]:
        """Yield g and b as smooth functions of the variables, exact at each whole position."""
        bank, control = self.equipment, self.control
        levels = [bank.admittance(setting) for setting in bank.settings]
        for column in _by_part([*levels, bank.admittance(bank.present)]).values():
            *listed, present = column
            offset = present - listed[int(control.rules.home)] if control.rules.counts_moves else 0
            stays = offset * (1 - control.moved) if offset else 0
            yield curve_through(tuple(listed))(control.position) + stays

    def as_it_is(self) -> list[tuple[pyo.Var, float]]:
        is_unlisted = isinstance(self.equipment, Bank) and self.equipment.unlisted is not None
        if is_unlisted and not self.control.rules.counts_moves:
            return [(self.control.position, math.nan)]  # no position gives the present admittance
        return super().as_it_is()

    def allowed(self, limits: Range = WHOLE_LINE) -> Span:
        (low, high), last = self.control.ranges()[0], self.control.rules.last
        if self.is_irregular and not (self.is_discrete and low >= 0 and high <= last):
            raise ModelError(
                f"the admittance of {self.name!r} is known only at the positions from 0 to {last}: "
                f"keep {self.control.position.name!r} an integer in that range"
            )
        return super().allowed(limits)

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

    def add_levels(self, v_squared: Expr) -> dict[str, Expr]:
        """Add `level` to an irregular bank, and return g·|v|² and b·|v|² in terms of it."""
        self.level, products = pyo.Var(PARTS, dense=False), {}
        for part, column in self._admittances_in_span().items():
            least, most = min(column, default=0.0), max(column, default=0.0)
            products[part] = least * v_squared
            if least < most:
                products[part] += (most - least) * self.level[part]
        return products

    def _admittances_in_span(self) -> dict[str, list[float]]:
        return _by_part([self.equipment.admittance(state.setting) for state in self.span.states])

    @property
    def needs_mixture(self) -> bool:
        return super().needs_mixture or (self.is_irregular and self.span.can_move)

    def add_mixture(self, v_squared: Expr, v_range: Range) -> None:
        low, high, states, is_empty = self.span
        settings = [state.setting for state in states] if states or is_empty else [low, high]
        mixture = self._mix(len(settings), v_squared, v_range)
        if not states:
            mixture.add((self.setting() - mixture.mean(settings), 0))
        if low < high:
            mixture.add(self.xi == mixture.lifted(settings))
        for part, level in self.level.items() if self.is_irregular else ():
            column = self._admittances_in_span()[part]
            least, most = min(column), max(column)
            mixture.add(level == mixture.lifted([(y - least) / (most - least) for y in column]))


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
    name, products = "shunts", ("xi", "shunt_product")

    def devices(self, grid: Grid) -> Iterator[tuple[ShuntBlockData, str]]:
        return ((grid.shunt[name], bank.bus) for name, bank in grid.case.banks.items())

    def add_variables(self, grid: Grid) -> None:
        grid.shunt = ShuntBlock.container(list(grid.case.banks), rule=_build)
        grid.require("shunt")

    def add_equations(self, grid: Grid) -> None:
        products = {s.index(): s.setting() * grid.vm_squared[bus] for s, bus in self.devices(grid)}
        grid.xi = indexed(pyo.Expression, products)
        irregular = {
            (shunt.index(), part): value * grid.vm_squared[bus]
            for shunt, bus in self.devices(grid)
            if shunt.is_irregular
            for part, value in zip(PARTS, shunt.admittance(), strict=True)
        }
        grid.shunt_product = indexed(pyo.Expression, irregular)

    def injections(self, grid: Grid) -> Iterator[Injection]:
        for name, shunt in grid.case.network.shunts.items():
            if name not in grid.case.banks:
                yield _drawn(shunt.bus, shunt.admittance, grid.vm_squared[shunt.bus])
        for name, bus in grid.case.network.buses.items():
            if bus.shunt:
                yield _drawn(name, bus.shunt, grid.vm_squared[name])
        for name, bank in grid.case.banks.items():
            if grid.shunt[name].is_irregular:
                of_g, of_b = (grid.shunt_product[name, part] for part in PARTS)
                yield Injection(bank.bus, -of_g, of_b)
            else:
                yield _drawn(bank.bus, bank.base, grid.vm_squared[bank.bus])
                yield _drawn(bank.bus, bank.step, grid.xi[name])

    def lift_device(self, grid: Grid, relaxation: LiftingData, name: str, demands: Demands) -> Expr:
        shunt, square = grid.shunt[name], relaxation.products.square[grid.case.banks[name].bus]
        shunt.add_hull(square)
        grid.xi[name].expr = shunt.xi
        if shunt.is_irregular:
            for part, product in shunt.add_levels(square).items():
                grid.shunt_product[name, part].expr = product
        if shunt.span.can_move:
            at_bus = relaxation.banks.setdefault(grid.case.banks[name].bus, ComponentMap())
            at_bus[shunt.xi] = shunt.span[:2]
            if shunt.is_irregular:
                at_bus.update((level, (0, 1)) for level in shunt.level.values())
        return shunt.xi / square

    def strengthen(self, grid: Grid, strengthening: Strengthening) -> None:
        """The hull of a continuous shunt is exact, unless users have its setting in the model."""
        for shunt, bus in self.devices(grid):
            span, square = shunt.span, grid.relaxation.products.square[bus]
            if span.can_move and shunt.is_irregular:
                _add_partial_sums(shunt, strengthening)
            elif span.can_move and (span.states or shunt.has_mixture):
                steps = Quantity(shunt.xi, square, square.bounds, span[:2], span.values)
                index = strengthening.add(steps, ("shunt", shunt.index()))
                if not span.states:
                    strengthening.settings.append(Setting(shunt.setting(), index, is_inverse=False))
        super().strengthen(grid, strengthening)

    def solution(self, grid: Grid, prices: Prices) -> dict[str, State]:
        return {name: shunt.chosen() for name, shunt in grid.shunt.items()}


def _build(shunt: ShuntBlockData, name: str) -> None:
    build_device(shunt, shunt.parent_block().case.banks[name])


def _add_partial_sums(shunt: ShuntBlockData, strengthening: Strengthening) -> None:
    """Let a split part an irregular bank's states in two, by the weight of all states up to each.

    A range of ξ would not do that, as a mixture of the outer states can have any ξ between them.
    """
    pairs = zip(shunt.span.states, shunt.mixture.weight.values(), strict=True)
    weights = [weight for _, weight in sorted(pairs, key=lambda pair: pair[0].setting)]
    for count, total in enumerate(accumulate(weights[:-1])):
        quantity = Quantity(total, 1.0, (1, 1), (0, 1), whole=True)
        strengthening.add(quantity, ("levels", shunt.index(), count))


def _by_part(admittances: list[complex]) -> dict[str, list[float]]:
    return {"g": [y.real for y in admittances], "b": [y.imag for y in admittances]}


def _drawn(bus: str, admittance: complex, square: Expr) -> Injection:
    """An admittance draws `admittance*·|v|²`."""
    gs, bs = admittance.real, admittance.imag
    return Injection(bus, -gs * square if gs else 0, bs * square if bs else 0)
