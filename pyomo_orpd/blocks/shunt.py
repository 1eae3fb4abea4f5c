"""A shunt with u equal steps switched on, and the hull of (|v|², u·|v|²)."""

from typing import Any

import pyomo.environ as pyo

from pyomo_orpd.blocks.device import DeviceData
from pyomo_orpd.blocks.kinds import block_kind
from pyomo_orpd.modeling import Expr, Range
from pyomo_orpd.network.controls import Device, control_for


class ShuntBlockData(DeviceData):
    """`steps_on`, from 0 to `steps`."""

    def build(self, *index: Any, steps: int = 1, dial: Device | None = None) -> None:
        self.steps_on = self._new_handle(
            dial or Device(r := tuple(range(steps + 1)), steps, control_for("shunt", r, steps))
        )
        self._add_moves()

    @property
    def handle(self) -> pyo.Var:
        return self.steps_on

    def add_hull(self, v_squared: Expr) -> None:
        """Add `xi = u·|v|²`, within its convex hull."""
        low, high, *_ = self.fit_span()
        if low == high:
            self.xi = pyo.Expression(expr=low * v_squared)
            return
        self.xi = pyo.Var()
        self.hull_above = pyo.Constraint(expr=self.xi >= low * v_squared)
        self.hull_below = pyo.Constraint(expr=self.xi <= high * v_squared)

    def tie(self, v_squared: Expr, v_range: Range) -> None:
        """Bind `steps_on` to `xi`, without cutting any value of that off."""
        low, high, states, is_empty = self.span
        settings = [state.setting for state in states] if states or is_empty else [low, high]
        mixture = self._mix(len(settings), v_squared, v_range)
        if not states:
            mixture.tie((self.setting() - mixture.mean(settings), 0))
        if low < high:
            mixture.tie(self.xi == mixture.lifted(settings))


ShuntBlock = block_kind(ShuntBlockData)
