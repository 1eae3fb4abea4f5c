"""What a relaxation leaves loose, as quantities whose ranges can be narrowed.

Each quantity is a ratio `z = N/D` of two linear forms of the lifted variables, with D > 0. A
range on it is linear: `low·D ≤ N ≤ high·D`. A further form S equals `D·Σ z²` over one or two
quantities at every true point, while a relaxation only has `S ≥ D·Σ z²`. The excess is a *defect*,
and narrow ranges limit it by the secant `S ≤ Σ (low + high)·N − low·high·D`.

    z                                   D        S
    1/t of a tap changer                |v|²     |w|²
    p/|w|² and q/|w|² of a branch       |w|²     |i|², through its series admittance
    vm, where users have it in a model  1        |v|²
    the steps of a shunt                |v|²
    an integer variable                 1

Where users have the setting of a continuous device in a model, that must also equal z, or 1/z for a
ratio. With no defect left and every discrete quantity at an allowed value, the relaxation is exact.
Each kind of element adds its own quantities and cuts.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.modeling import Expr, Range, bounds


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
    """A continuous setting, with `setting·D = N` of a quantity, or `setting·N = D`."""

    expr: Expr
    quantity: int
    is_inverse: bool


class FacialReduction(NamedTuple):
    """Once its quantity z is known, a cone has no interior, and `products = z·factors` instead."""

    cone: ConstraintData
    products: Sequence[Expr]
    factors: Sequence[Expr]


class Strengthening:
    """The quantities of a solved relaxation, and `cuts ≥ 0` that hold on all of their ranges."""

    def __init__(
        self, is_in_use: Callable[[pyo.Var], bool], prices: Mapping[ConstraintData, float]
    ) -> None:
        self.is_in_use, self.prices = is_in_use, prices
        self.quantities: list[Quantity] = []
        self.squares: list[Square] = []
        self.settings: list[Setting] = []
        self.reductions: dict[int, FacialReduction] = {}  # by quantity
        self.cuts: list[Expr] = []

    def add(self, quantity: Quantity) -> int:
        """Returns its index."""
        self.quantities.append(quantity)
        return len(self.quantities) - 1

    def add_integer(self, var: pyo.Var) -> None:
        if self.is_in_use(var):
            self.add(Quantity(var, 1.0, (1, 1), bounds(var), whole=True))
