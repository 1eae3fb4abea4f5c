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
    |v|² of a bus, and its p and q      1

Where users have the setting of a continuous device in a model, that must also equal z, or 1/z for a
ratio. With no defect left and every discrete quantity at an allowed value, the relaxation is exact.
Each kind of element adds its own quantities. The cuts of SDR3 follow their ranges too.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks.cuts import Cuts, Key, Ranged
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


class Dependent(NamedTuple):
    """Cuts of SDR3 that narrower ranges make stronger."""

    cuts: Cuts
    quantities: tuple[int | None, ...]  # one for each of their ranges, if that can be narrowed
    constraints: Sequence[ConstraintData]  # what they are in the model


class Strengthening:
    """The quantities of a solved relaxation, and what depends on their ranges."""

    def __init__(
        self,
        model: pyo.Block,
        is_in_use: Callable[[pyo.Var], bool],
        prices: Mapping[ConstraintData, float],
    ) -> None:
        self.model, self.is_in_use, self.prices = model, is_in_use, prices
        self.quantities: list[Quantity] = []
        self.kinds: list[str] = []  # of each quantity: the first word of its key
        self.squares: list[Square] = []
        self.settings: list[Setting] = []
        self.reductions: dict[int, FacialReduction] = {}  # by quantity
        self.cuts: list[Dependent] = []
        self.grid = ""  # the name of the one whose elements are adding theirs
        self._indices: dict[tuple[str, Key | None], int] = {}  # by grid and key
        self._drivers: list[tuple[int, tuple[str, Key]]] = []

    def add(self, quantity: Quantity, key: Key | None = None) -> int:
        """Returns its index. `key` is that of the same quantity in `Cuts`."""
        self.quantities.append(quantity)
        self.kinds.append("" if key is None else str(key[0]))
        if key is not None:
            self._indices[self.grid, key] = len(self.quantities) - 1
        return len(self.quantities) - 1

    def add_driver(self, index: int, flow: Key) -> None:
        """Say that a quantity's defect does harm only by the idle current that it gives a flow."""
        self._drivers.append((index, (self.grid, flow)))

    def drives(self) -> list[tuple[int, int]]:
        """Each of those quantities, and its flow."""
        return [(index, self._indices[flow]) for index, flow in self._drivers]

    def add_linear(self, expr: Expr, ranged: Ranged) -> None:
        if ranged.limits[0] < ranged.limits[1]:
            self.add(Quantity(expr, 1.0, (1, 1), ranged.limits), ranged.key)

    def add_integer(self, var: pyo.Var) -> None:
        if self.is_in_use(var):
            self.add(Quantity(var, 1.0, (1, 1), bounds(var), whole=True))

    def add_cuts(self, cuts: Cuts, constraints: Sequence[ConstraintData]) -> None:
        """After the quantities of their grid."""
        quantities = tuple(self._indices.get((self.grid, each.key)) for each in cuts.ranges)
        if any(index is not None for index in quantities):
            self.cuts.append(Dependent(cuts, quantities, constraints))
