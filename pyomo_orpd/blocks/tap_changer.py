"""A transformer whose ratio t is chosen, and the hull of (|v|², |v|²/t, |v|²/t²)."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks.device import DeviceData, Span, State
from pyomo_orpd.blocks.kinds import block_kind
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import WHOLE_LINE, Expr, ImpliedBound, Range, bounds
from pyomo_orpd.network.controls import Device, control_for
from pyomo_orpd.network.devices import DEFAULT_RATIOS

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
    """`position`, from 0 at the lowest ratio, and the `ratio` that it selects."""

    def build(
        self, *index: Any, ratios: Sequence[float] = DEFAULT_RATIOS, dial: Device | None = None
    ) -> None:
        self.position = self._new_handle(
            dial or Device(r := tuple(sorted(ratios)), 1.0, control_for("tap", r, 1.0))
        )
        self._add_moves()
        self.ratio = pyo.Var(initialize=pyo.value(self.setting()))
        self.selection = pyo.Constraint(expr=self.ratio == self.setting())
        self.require("ratio")
        self.remember("selection")
        self.ratio.bounds = ImpliedBound.pair(self.implied_ratios)

    @property
    def handle(self) -> pyo.Var:
        return self.position

    @property
    def follows_position(self) -> bool:
        """False once a user has edited or dropped `selection`. The ratio is then continuous."""
        return self.as_built("selection")

    @property
    def is_discrete(self) -> bool:
        return super().is_discrete and self.follows_position

    def variables(self) -> list[pyo.Var]:
        return [*self.choices(), self.ratio]

    def implied_ratios(self) -> Range:
        return self.setting_range() if self.follows_position and not self.lost() else WHOLE_LINE

    def lowest_ratio(self) -> float:
        return -math.inf if self.lost() else max(bounds(self.ratio)[0], self.implied_ratios()[0])

    def as_it_is(self) -> list[tuple[pyo.Var, float]]:
        return super().as_it_is() if self.follows_position else [(self.ratio, self.dial.present)]

    def settle(self) -> None:
        super().settle()
        if self.follows_position and not self.ratio.fixed:
            self.ratio.set_value(self.chosen().setting, skip_validation=True)

    def chosen(self) -> State:
        if self.follows_position:
            return super().chosen()
        return State(self.dial.position(self.ratio.value), self.ratio.value, 1)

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
        """Add `w_kl = |v|²/t` and `w_ll = |v|²/t²`, within the hull or within plain bounds.

        Both need `w_kl² ≤ |v|²·w_ll` too, which the branch's semidefinite cone implies.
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

    def tie(self, v_squared: Expr, v_range: Range) -> None:
        """Bind `position` and `ratio` to the lifted variables, without cutting any of those off."""
        points = corners(self.span)
        mixture = self._mix(len(points), v_squared, v_range)
        mixture.tie(self.ratio == mixture.mean([point.ratio for point in points]))
        if self.span.low < self.span.high:
            mixture.tie(self.w_ll == mixture.lifted([point.inverse_square for point in points]))
            if self.component("hull") is not None:
                mixture.tie(self.w_kl >= mixture.lifted([point.inverse for point in points]))
        if self.follows_position and not self.span.states and not self.curve.is_linear:
            mixture.tie(self._band())

    def _band(self) -> Expr:
        """A band about the line through the end ratios, which holds the curve of uneven ones."""
        ratios, last = self.dial.settings, len(self.dial.settings) - 1
        slope = (ratios[-1] - ratios[0]) / last
        positions = np.linspace(0, last, SAMPLES * last + 1)
        curve, line = np.array([self.curve(p) for p in positions.tolist()]), slope * positions
        low, high = (curve[:-1] - line[1:]).min(), (curve[1:] - line[:-1]).max()  # both rise
        excess = self.ratio - self._offset(self.component("moved")) - slope * self.position
        return float(low), excess, float(high)

    def replaced_constraints(self) -> list[ConstraintData]:
        """Once tied, `selection` stays only where it is linear and no state does its work."""
        is_needed = self.curve.is_linear and not self.span.states
        if self.is_tied and self.follows_position and not is_needed:
            return [self.selection]
        return super().replaced_constraints()


TapChangerBlock = block_kind(TapChangerBlockData)
