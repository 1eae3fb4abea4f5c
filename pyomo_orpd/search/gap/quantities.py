"""What a relaxation leaves loose, as quantities whose ranges can be narrowed.

Each quantity is a ratio `z = N/D` of two linear forms of the lifted variables, with D > 0. A
range on it is linear: `low·D ≤ N ≤ high·D`. A further form S equals `D·Σ z²` over one or two
quantities at every true point, while a relaxation only has `S ≥ D·Σ z²`. The excess is a *defect*,
and narrow ranges limit it by the secant `S ≤ Σ (low + high)·N − low·high·D`.

    z                                   D        S
    1/t of a tap changer                |v|²     |w|²
    p/|w|² and q/|w|² of a branch       |w|²     |i|², through its series admittance
    vm, where authors use it            1        |v|²
    the steps of a shunt                |v|²
    an integer variable                 1

Where authors use the setting of a continuous device, that must also equal z, or 1/z for a ratio.
With no defect left and every discrete quantity at an allowed value, the relaxation is exact.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo_orpd.blocks.grid import GridBlockData, branch_flows
from pyomo_orpd.modeling import Expr, Range, bounds
from pyomo_orpd.network.equipment import Branch
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.solvers.conic.cones import Complex


class Quantity(NamedTuple):
    numerator: Expr
    denominator: Expr
    denominator_range: Range
    limits: Range
    values: Sequence[float] = ()  # the allowed ones, rising, if it is discrete
    whole: bool = False  # the allowed ones are the integers


class Square(NamedTuple):
    expr: Expr
    members: tuple[int, ...]  # quantities, with one denominator
    weight: float  # roughly what a unit of its defect is worth in the objective


class Setting(NamedTuple):
    """A continuous setting that authors use: `setting·D = N` of a quantity, or `setting·N = D`."""

    expr: Expr
    quantity: int
    is_inverse: bool


class Collapse(NamedTuple):
    """Once a tap's ratio is known, its cone has no interior, and `products = z·factors` instead."""

    cone: Any
    products: Sequence[Expr]
    factors: Sequence[Expr]


class Inventory:
    """The quantities of a relaxed model, and `cuts ≥ 0` that hold on all of their ranges."""

    def __init__(self, relaxed: Relaxed) -> None:
        self.quantities: list[Quantity] = []
        self.squares: list[Square] = []
        self.settings: list[Setting] = []
        self.collapses: dict[int, Collapse] = {}
        self.cuts: list[Expr] = []
        self._in_use = relaxed.compiled.uses
        self._prices = dict(relaxed.compiled.duals(relaxed.solution.y))
        integers = list(relaxed.integers)
        for grid in relaxed.grids:
            self._add_voltages(grid)
            self._add_shunts(grid)
            for name in grid.branches:
                self._add_branch(grid, name)
            integers += [
                weight
                for device in grid.devices()
                if device.is_tied and device.span.states
                for weight in device.mixture.weight.values()
            ]
        for var in filter(self._in_use, integers):
            self._add(Quantity(var, 1.0, (1, 1), bounds(var), whole=True))

    def _add(self, quantity: Quantity) -> int:
        self.quantities.append(quantity)
        return len(self.quantities) - 1

    def _price(self, grid: GridBlockData, branch: Branch, power: complex) -> float:
        """What some power at the ends of a branch is worth, at the size of the nodal prices."""
        return sum(
            abs(self._prices.get(grid.member(balance, bus), 0.0) * part)
            for bus in (branch.from_bus, branch.to_bus)
            for balance, part in (("p_balance", power.real), ("q_balance", power.imag))
        )

    def _add_voltages(self, grid: GridBlockData) -> None:
        for bus, vm in grid.vm.items():
            square = grid.relaxation.products.square[bus]
            if self._in_use(vm) and square.lb < square.ub:
                index = self._add(Quantity(vm, 1.0, (1, 1), (square.lb**0.5, square.ub**0.5)))
                self.squares.append(Square(square, (index,), 1.0))

    def _add_shunts(self, grid: GridBlockData) -> None:
        for name, shunt in grid.shunt.items():
            square = grid.relaxation.products.square[grid.case.banks[name].bus]
            span = shunt.span
            if span.low < span.high and (span.states or shunt.is_tied):
                index = self._add(Quantity(shunt.xi, square, square.bounds, span[:2], span.values))
                if not span.states:
                    self.settings.append(Setting(shunt.setting(), index, is_inverse=False))

    def _add_branch(self, grid: GridBlockData, name: str) -> None:
        branch, squares = grid.case.network.branches[name], grid.relaxation.products.square
        near, far = squares[branch.from_bus], squares[branch.to_bus]
        cross = Complex(grid.cross_real[name], grid.cross_imag[name])
        if name in grid.tap:
            inner, (lowest, highest) = grid.w_squared[name], grid.tap[name].span[:2]
            if lowest < highest:
                self._add_tap(grid, name, cross)
        else:
            lowest = highest = ratio = branch.ratio
            inner, cross = near / ratio**2, Complex(cross.real / ratio, cross.imag / ratio)
        inner_range = near.lb / highest**2, near.ub / lowest**2

        # With the charging left out, the flows give the series current: sf + st = |i|²/y.
        y, half = branch.admittance, branch.charging / 2
        pf, qf, pt, qt = branch_flows(branch._replace(charging=0.0), 1.0, inner, cross, far)
        current = y.real * (pf + pt) - y.imag * (qf + qt)

        # At each end |s|² = |v|²·|i|², with the charging's current added, and |s| ≤ rating.
        reach = math.inf
        for end, square, (low, high), q in (
            ("f", inner, inner_range, qf),
            ("t", far, far.bounds, qt),
        ):
            if low > 0 and _is_rated(grid, name, end):
                secant = (low + high - square) / (low * high)  # of 1/|v|²
                self.cuts.append(
                    branch.rating**2 * secant - (current - 2 * half * q + half**2 * square)
                )
                reach = branch.rating / low + abs(half) if end == "f" else reach

        flows = (Quantity(flow, inner, inner_range, (-reach, reach)) for flow in (pf, qf))
        self.squares.append(
            Square(current, tuple(map(self._add, flows)), self._price(grid, branch, 1 / y))
        )

    def _add_tap(self, grid: GridBlockData, name: str, cross: Complex) -> None:
        tap, products = grid.tap[name], grid.relaxation.products
        branch = grid.case.network.branches[name]
        square = products.square[branch.from_bus]
        values = sorted(1 / ratio for ratio in tap.span.values)
        limits = 1 / tap.span.high, 1 / tap.span.low
        index = self._add(Quantity(tap.w_kl, square, square.bounds, limits, values))
        if tap.is_tied and not values:
            self.settings.append(Setting(tap.ratio, index, is_inverse=True))
        price = self._price(grid, branch, 1j * branch.admittance.imag)
        self.squares.append(Square(tap.w_ll, (index,), price))
        factors = [tap.w_kl, *products.product(branch.from_bus, branch.to_bus)]
        cone = grid.relaxation.tap_cones[name]
        self.collapses[index] = Collapse(cone, [tap.w_ll, *cross], factors)


def _is_rated(grid: GridBlockData, name: str, end: str) -> bool:
    """Whether the case's rating is in force at one end of a branch, on the true flow."""
    return grid.as_built(f"s{end}_limit", name) and grid.obeys_ohm(name, end)
