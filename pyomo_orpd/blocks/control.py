"""A control in a model: one position, which any number of devices in any grids may obey."""

import math
from collections.abc import Iterator

import pyomo.environ as pyo

from pyomo_orpd.blocks.originals import RememberingBlockData
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr, Range, bounds
from pyomo_orpd.network.control_tables import MOST_STEPS
from pyomo_orpd.network.controls import SAME, Control

Choice = tuple[float, float]  # a position, and whether the control has moved


class ControlVariables:
    """`position`, and `moved` if moves are counted.

    They are components of `host`, the first device that obeys the control, and so have its name.
    """

    def __init__(self, rules: Control, host: RememberingBlockData, name: str) -> None:
        self.rules, self.host, self.is_shared = rules, host, False
        self.weights: dict[Choice, pyo.Var] = {}  # in a relaxation, the weight of each choice
        domain = pyo.Reals if rules.continuous else pyo.Integers
        self.position = pyo.Var(domain=domain, bounds=rules.reach, initialize=rules.home)
        host.add_component(name, self.position)
        host.require(name)
        self.moved: Expr = 1  # where moves are not counted, nothing can stay off its positions
        if rules.counts_moves:
            host.moved = self.moved = pyo.Var(domain=pyo.Binary, initialize=0)
            lowest, highest = self._reach(self.moved)
            host.move_down = pyo.Constraint(expr=self.position >= lowest)
            host.move_up = pyo.Constraint(expr=self.position <= highest)
            host.require("moved")
            host.remember("move_down", "move_up")

    def variables(self) -> list[pyo.Var]:
        return [self.position, self.moved] if self.rules.counts_moves else [self.position]

    def constraints(self) -> list[pyo.Constraint]:
        """`move_down` and `move_up`, as far as they are as built."""
        return [self.host.component(n) for n in ("move_down", "move_up") if self.host.as_built(n)]

    @property
    def is_discrete(self) -> bool:
        return all(v.is_integer() and not (v.fixed and v.value % 1) for v in self.variables())

    def ranges(self) -> tuple[Range, Range]:
        """Of `position`, and of `moved`."""
        return bounds(self.position), bounds(self.moved) if self.rules.counts_moves else (1, 1)

    def choices(self) -> Iterator[Choice]:
        """All whole values that the bounds and the control's own constraints allow."""
        positions, moves = map(_whole, self.ranges())
        for moved in reversed(moves):
            low, high = self._positions(moved)
            yield from ((position, moved) for position in positions if low <= position <= high)

    def chosen(self) -> Choice:
        """The allowed choice that is nearest to the variables' values."""
        position, moved = self.position.value, pyo.value(self.moved)
        if not self.is_discrete:
            return position, moved
        low, high = self._positions(round(moved))
        return round(min(max(position, low), high)), round(moved)

    def hold(self) -> None:
        """Keep every device at its present setting."""
        self.moved.fix(0)
        self.position.fix(self.rules.home)

    def check(self) -> None:
        """Raise `ModelError` unless the choices can be listed."""
        for var in self.variables():
            low, high = bounds(var)
            if not high - low <= MOST_STEPS:
                raise ModelError(
                    f"{var.name!r} needs bounds, at most {MOST_STEPS} apart, to be relaxed"
                )

    def _reach(self, moved: Expr) -> tuple[Expr, Expr]:
        """The lowest and highest position: both are at home, unless the control has moved."""
        home, (low, high) = self.rules.home, self.rules.reach
        return home + (low - home) * moved, home + (high - home) * moved

    def _positions(self, moved: float) -> Range:
        low, high = self._reach(moved)
        return (
            low if self.host.as_built("move_down") else -math.inf,
            high if self.host.as_built("move_up") else math.inf,
        )


def _whole(limits: Range) -> range:
    return range(math.ceil(limits[0] - SAME), math.floor(limits[1] + SAME) + 1)
