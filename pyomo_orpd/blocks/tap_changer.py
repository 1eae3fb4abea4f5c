"""A transformer whose ratio t is chosen, and the hull of (|v|², |v|²/t, |v|²/t²)."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from pyomo_orpd.blocks.device import DeviceData, State
from pyomo_orpd.blocks.kinds import block_kind
from pyomo_orpd.blocks.mixture import Mixture
from pyomo_orpd.data.devices import DEFAULT_RATIOS, Dial
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr, Range, bounds


class TapChangerBlockData(DeviceData):
    """`position`, from 0 at the lowest ratio, and the `ratio` that it selects."""

    def build(
        self, *index: Any, ratios: Sequence[float] = DEFAULT_RATIOS, dial: Dial | None = None
    ) -> None:
        self.position = self._new_handle(dial or Dial(tuple(sorted(ratios)), present=1.0))
        self._add_moves()
        self.ratio = pyo.Var(initialize=pyo.value(self.setting()))
        self.selection = pyo.Constraint(expr=self.ratio == self.setting())

    @property
    def handle(self) -> pyo.Var:
        return self.position

    @property
    def is_discrete(self) -> bool:
        return super().is_discrete and self.selection.active

    def settle(self) -> None:
        super().settle()
        if self.selection.active and not self.ratio.fixed:
            self.ratio.set_value(self.chosen().setting, skip_validation=True)

    def allowed(self) -> list[State]:
        low, high = limits = bounds(self.ratio)
        if self.selection.active:
            return self.states(limits)
        if not 0 < low <= high < math.inf:
            raise ModelError(f"{self.ratio.name!r} is free of its position, and needs bounds")
        return [State(self.dial.position(ratio), ratio, 1) for ratio in sorted({low, high})]

    def add_hull(self, v_squared: Expr, convex_hull: bool = True) -> None:
        """Add `w_kl = |v|²/t` and `w_ll = |v|²/t²`, within the hull or within plain bounds.

        Both need `w_kl² ≤ |v|²·w_ll` too, which the branch's semidefinite cone implies.
        """
        low, high, _ = self.fit_span()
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

    def tie(self, v_squared: Expr, v_range: Range, convex_hull: bool) -> None:
        """Bind `position` and `ratio` to the lifted variables, without cutting any of those off."""
        states = self.allowed()
        inverse_squares = [state.setting**-2 for state in states]
        if not self.is_discrete:  # the curve lies between its chord and its tangents
            for a, b in pairwise(states.copy()):
                s, t = a.setting, b.setting
                meeting = 1.5 * s * t * (s + t) / (s * s + s * t + t * t)
                states.append(State(self.dial.position(meeting), meeting, 1))
                inverse_squares.append((3 - 2 * meeting / s) / s**2)
        self.selection.deactivate()
        mixture = Mixture(self, states, v_squared, v_range)
        mixture.tie(self.ratio == mixture.mean([state.setting for state in states]))
        if self.span.low < self.span.high:
            mixture.tie(self.w_ll == mixture.lifted(inverse_squares))
            if convex_hull:
                mixture.tie(self.w_kl >= mixture.lifted([1 / state.setting for state in states]))


TapChangerBlock = block_kind(TapChangerBlockData)
