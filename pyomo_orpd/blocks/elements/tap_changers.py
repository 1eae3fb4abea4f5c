"""Tap changers: transformers whose ratio t is chosen. Behind one, the voltage is w = v_k/t.

selection                   ratio = the setting at `position`
w_squared                   |w|², lifted to W_ll. Likewise W_kl = V_kk/t, and W_lm = w v_m*
cone                        M_l ⪰ 0, the products of (v_k, w, v_m)
ratio_below, ratio_above    tap model 1:  tu·W_kl ≥ V_kk  and  tl²·W_ll ≤ V_kk
hull                        tap model 2:  V_kk + tl·tu·W_ll ≤ (tl + tu)·W_kl
cut                         SDR3's chords: V_kk + a·b·W_ll ≥ (a + b)·W_kl, for neighbouring ratios
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks.control import ControlVariables
from pyomo_orpd.blocks.cuts import Cuts, Ranged, secant
from pyomo_orpd.blocks.declaration import Declaration
from pyomo_orpd.blocks.device import DeviceData, Span
from pyomo_orpd.blocks.elements.buses import worth
from pyomo_orpd.blocks.elements.devices import Devices, build_device
from pyomo_orpd.blocks.elements.kind import Grid, Prices, indexed
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.strengthening import (
    FacialReduction,
    Quantity,
    Setting,
    Square,
    Strengthening,
)
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import WHOLE_LINE, Expr, ImpliedBound, IndexSet, Range, bounds
from pyomo_orpd.network.controls import Device, control_for
from pyomo_orpd.network.solution import State
from pyomo_orpd.network.taps import DEFAULT_RATIOS
from pyomo_orpd.solvers.conic.cones import Complex

TAP_SCALE = 3.0  # of w − v_k for the solvers: about the root of ten, as that is a tenth at most
# A continuous range is covered piece by piece. On a piece as wide as a usual step, the corners are
# within 1e-4 of the curve; more pieces would only make the problem larger.
PIECE, MOST_PIECES = 0.0125, 16
SAMPLES = 20  # for each step of uneven ratios: the band about them is too wide by this part of one


class Corner(NamedTuple):
    """A corner of a polytope that holds `(t, 1/t, 1/t²)` for every allowed ratio t."""

    ratio: float
    inverse: float
    inverse_square: float


def corner(a: float, b: float, c: float) -> Corner:
    """The point of the curve if a = b = c, and otherwise one of its Bézier control points.

    The curve is the rational cubic `(t³, t, 1)/t²`. Between ratios r and s it lies in the hull of
    its control points, which are its polar form at (r, r, r), (r, r, s), (r, s, s) and (s, s, s).
    """
    weight = (a * b + b * c + c * a) / 3
    return Corner(a * b * c / weight, (a + b + c) / 3 / weight, 1 / weight)


def corners(span: Span) -> list[Corner]:
    """One for each state or, for a continuous range, enough to hold all of its curve."""
    if span.states or span.is_empty:
        return [Corner(t, 1 / t, 1 / t**2) for _, t, _ in span.states]
    pieces = min(math.ceil((span.high - span.low) / PIECE), MOST_PIECES)
    found = [corner(span.low, span.low, span.low)]
    for r, s in pairwise(np.linspace(span.low, span.high, pieces + 1).tolist()):
        found += [corner(r, r, s), corner(r, s, s), corner(s, s, s)]
    return found


class TapChangerBlockData(DeviceData):
    position_name = "position"
    hull_names = "w_kl", "w_ll", "hull", "finite", "ratio_below", "ratio_above"

    def build(
        self,
        *index: Any,
        ratios: Sequence[float] = DEFAULT_RATIOS,
        equipment: Device | None = None,
        control: ControlVariables | None = None,
    ) -> None:
        if equipment is None:
            settings = tuple(sorted(ratios))
            equipment = Device(settings, 1.0, control_for("tap", settings, 1.0))
        self.obey(equipment, control)
        self.ratio = pyo.Var(initialize=pyo.value(self.setting()))
        self.selection = pyo.Constraint(expr=self.ratio == self.setting())
        self.require("ratio")
        self.remember("selection")
        self.ratio.bounds = ImpliedBound.pair(self.implied_ratios)

    def behind(self, vm: Expr) -> Expr:
        """|w|, for a voltage `vm` before the transformer."""
        return vm / self.ratio

    @property
    def follows_position(self) -> bool:
        """False once a user has edited or dropped `selection`. The ratio is then continuous."""
        return self.as_built("selection")

    @property
    def is_discrete(self) -> bool:
        return super().is_discrete and self.follows_position

    def variables(self) -> list[pyo.Var]:
        return [*self.control.variables(), self.ratio]

    def implied_ratios(self) -> Range:
        return self.setting_range() if self.follows_position and not self.lost() else WHOLE_LINE

    def lowest_ratio(self) -> float:
        return -math.inf if self.lost() else max(bounds(self.ratio)[0], self.implied_ratios()[0])

    def as_it_is(self) -> list[tuple[pyo.Var, float]]:
        return (
            super().as_it_is() if self.follows_position else [(self.ratio, self.equipment.present)]
        )

    def settle(self) -> None:
        super().settle()
        if self.follows_position and not self.ratio.fixed:
            self.ratio.set_value(self.chosen().setting, skip_validation=True)

    def chosen(self) -> State:
        if self.follows_position:
            return super().chosen()
        return State(self.equipment.position(self.ratio.value), self.ratio.value, 1)

    def current(self) -> State:
        return super().current() if self.follows_position else self.chosen()

    def allowed(self, limits: Range = WHOLE_LINE) -> Span:
        low, high = bounds(self.ratio)
        low, high = max(low, limits[0]), min(high, limits[1])
        if self.follows_position:
            span = super().allowed((low, high))
            if span.low <= 0:
                raise ModelError(f"the bounds of {self.position.name!r} allow a ratio of 0 or less")
            return span
        if not 0 < low <= high < math.inf:
            raise ModelError(
                f"'{self.name}.selection' was edited or dropped, so {self.ratio.name!r} is free "
                "of its position: give it bounds above 0, or leave that constraint as it was"
            )
        return Span(low, high)

    def add_hull(self, v_squared: Expr, convex_hull: bool = True) -> None:
        """Add `w_kl` and `w_ll`, which stand for `|v|²/t` and `|v|²/t²`, and their hull.

        The hull is fitted to the ratios that are allowed now, but does not use `ratio`. It also
        needs `w_kl² ≤ |v|²·w_ll`, which a semidefinite cone on the branch implies.

        Parameters
        ----------
        v_squared
            The square of the voltage before the transformer: a variable, or a linear expression.
        convex_hull
            Tap model 2, the convex hull. If false, the plain bounds of tap model 1.

        Examples
        --------
        >>> m = pyo.ConcreteModel()
        >>> m.tap, m.square = orpd.TapChangerBlock(ratios=[0.5, 1, 2]), pyo.Var()
        >>> m.tap.add_hull(m.square)
        >>> print(m.tap.hull.expr)
        square + tap.w_ll  <=  2.5*tap.w_kl
        """
        low, high, *_ = self.fit_span()
        self.w_kl, self.w_ll = pyo.Var(), pyo.Var()
        if convex_hull:
            self.hull = pyo.Constraint(
                expr=v_squared + low * high * self.w_ll <= (low + high) * self.w_kl
            )
            # Never active. A certificate needs a bound on w_ll that interval arithmetic can find.
            self.finite = pyo.Constraint(expr=low**2 * self.w_ll <= 2 * v_squared)
        else:
            self.ratio_below = pyo.Constraint(expr=high * self.w_kl >= v_squared)
            self.ratio_above = pyo.Constraint(expr=low**2 * self.w_ll <= v_squared)

    def add_mixture(self, v_squared: Expr, v_range: Range) -> None:
        points = corners(self.span)
        mixture = self._mix(len(points), v_squared, v_range)
        mixture.add(self.ratio == mixture.mean([point.ratio for point in points]))
        if self.span.can_move:
            mixture.add(self.w_ll == mixture.lifted([point.inverse_square for point in points]))
            if self.component("hull") is not None:
                mixture.add(self.w_kl >= mixture.lifted([point.inverse for point in points]))
        if self.follows_position and not self.span.states and not self.curve.is_linear:
            mixture.add(self._band())

    def _band(self) -> Expr:
        """A band about the line through the end ratios, which holds the curve of uneven ones."""
        ratios, last = self.equipment.settings, len(self.equipment.settings) - 1
        slope = (ratios[-1] - ratios[0]) / last
        positions = np.linspace(0, last, SAMPLES * last + 1)
        curve, line = np.array([self.curve(p) for p in positions.tolist()]), slope * positions
        low, high = (curve[:-1] - line[1:]).min(), (curve[1:] - line[:-1]).max()  # both rise
        excess = self.ratio - self.offset(self.control.moved) - slope * self.position
        return float(low), excess, float(high)

    def replaced_constraints(self) -> list[ConstraintData]:
        """With a mixture, `selection` stays only where it is linear and no state does its work."""
        is_needed = self.curve.is_linear and not self.span.states
        if self.has_mixture and self.follows_position and not is_needed:
            return [self.selection]
        return super().replaced_constraints()


class TapChangerBlock(Declaration, member=TapChangerBlockData):
    """A tap changer, for a model of your own. A grid builds its own.

    Parameters
    ----------
    *index_sets
        As for any Pyomo block.
    ratios
        Those that it can take. By default 17, from 0.9 to 1.1.
    **options
        Those of any Pyomo block, such as `doc`.

    Attributes
    ----------
    position : pyo.Var
        An integer, from 0 at the lowest ratio.
    ratio : pyo.Var
        The ratio at that position, by the constraint `selection`.

    Examples
    --------
    >>> m = pyo.ConcreteModel()
    >>> m.tap = orpd.TapChangerBlock(ratios=[0.95, 1.0, 1.05])
    >>> m.tap.position.bounds, m.tap.ratio.bounds
    ((0, 2), (0.95, 1.05))
    """

    def __new__(
        cls, *index_sets: IndexSet, ratios: Sequence[float] = DEFAULT_RATIOS, **options: object
    ) -> pyo.Block:
        return cls.container(*index_sets, ratios=ratios, **options)


class TapChangers(Devices):
    name, products = "taps", ("w_squared",)

    def devices(self, grid: Grid) -> Iterator[tuple[TapChangerBlockData, str]]:
        branches = grid.case.network.branches
        return ((tap, branches[name].from_bus) for name, tap in grid.tap.items())

    def add_variables(self, grid: Grid) -> None:
        grid.tap = TapChangerBlock.container(list(grid.case.taps), rule=_build)
        grid.require("tap")

    def add_equations(self, grid: Grid) -> None:
        squares = {tap.index(): tap.behind(grid.vm[bus]) ** 2 for tap, bus in self.devices(grid)}
        grid.w_squared = indexed(pyo.Expression, squares)

    def lift(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        moving = [name for name, tap in grid.tap.items() if tap.span.can_move]
        relaxation.w_lm_real, relaxation.w_lm_imag = pyo.Var(moving), pyo.Var(moving)
        relaxation.tap_cones = {}
        super().lift(grid, relaxation, demands)

    def lift_device(self, grid: Grid, relaxation: LiftingData, name: str, demands: Demands) -> Expr:
        """With one ratio left, M_l would have no interior, so the products are written out."""
        tap, (k, m) = grid.tap[name], grid.case.network.branches[name][:2]
        v_kk, v_km = relaxation.products.square[k], relaxation.products.product(k, m)
        if tap.span.can_move:
            tap.add_hull(v_kk, demands.convex_hull)
            w_ll, w_lm = tap.w_ll, Complex(relaxation.w_lm_real[name], relaxation.w_lm_imag[name])
            cone = relaxation.products.add_inner_node(k, m, tap.w_kl, w_ll, w_lm, TAP_SCALE)
            relaxation.tap_cones[name] = cone
            relaxation.note(tap, cone, *w_lm)
            ratio = pyo.sqrt(v_kk / w_ll)
        else:
            ratio = tap.span.low
            w_ll, w_lm = v_kk / ratio**2, Complex(v_km.real / ratio, v_km.imag / ratio)
        grid.w_squared[name].expr = w_ll
        grid.cross_real[name].expr, grid.cross_imag[name].expr = w_lm
        relaxation.derived[tap.ratio] = ratio
        return tap.ratio

    def cuts(self, grid: Grid, relaxation: LiftingData, model: pyo.Block) -> Iterator[Cuts]:
        for name in relaxation.tap_cones:
            if name in relaxation.placement.chords:
                tap, bus = grid.tap[name], grid.case.network.branches[name].from_bus
                values = sorted(1 / ratio for ratio in tap.span.values)
                chords = [[-weight for weight in secant(a, b)] for a, b in pairwise(values)]
                terms = relaxation.products.square[bus], tap.w_kl, tap.w_ll
                yield Cuts(tap, terms, (), chords.copy)

    def strengthen(self, grid: Grid, strengthening: Strengthening) -> None:
        """The quantity is 1/t."""
        products = grid.relaxation.products
        for name, cone in grid.relaxation.tap_cones.items():
            tap, branch = grid.tap[name], grid.case.network.branches[name]
            square, span = products.square[branch.from_bus], tap.span
            (key, limits), values = inverse_ratio(tap), sorted(1 / t for t in span.values)
            index = strengthening.add(
                Quantity(tap.w_kl, square, square.bounds, limits, values), key
            )
            if tap.has_mixture and not values:
                strengthening.settings.append(Setting(tap.ratio, index, is_inverse=True))
            weight = worth(grid, strengthening.prices, branch[:2], 1j * branch.admittance.imag)
            strengthening.squares.append(Square(tap.w_ll, (index,), weight))
            strengthening.add_driver(index, ("pf", name))
            if name in grid.relaxation.piece_limits:  # their cones cannot be replaced
                continue
            strengthening.reductions[index] = FacialReduction(
                cone,
                products=[tap.w_ll, grid.cross_real[name], grid.cross_imag[name]],
                factors=[tap.w_kl, *products.product(*branch[:2])],
            )
        super().strengthen(grid, strengthening)

    def solution(self, grid: Grid, prices: Prices) -> dict[str, State]:
        return {n: tap.chosen()._replace(setting=tap.ratio.value) for n, tap in grid.tap.items()}


def inverse_ratio(tap: TapChangerBlockData) -> Ranged:
    return Ranged(("tap", tap.index()), (1 / tap.span.high, 1 / tap.span.low))


def _build(tap: TapChangerBlockData, name: str) -> None:
    build_device(tap, tap.parent_block().case.taps[name])
