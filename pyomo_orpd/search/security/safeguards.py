"""The limits after outages, as constraints on the intact grid: estimates that power flows correct.

A copy of the grid for each outage would be exact, and on a large grid far too slow. A *safeguard*
is one limit after one outage, in a few dozen terms. Older ones stay, as they know of plants that
reach their limits at other dispatches; but none may claim more than the last power flow found.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from pyomo_orpd.blocks.elements.kind import Grid, within_circle
from pyomo_orpd.blocks.power_unit import mark_as_powers, power_unit
from pyomo_orpd.modeling import Expr, active_objective, linear_sum
from pyomo_orpd.network.limits import Limit
from pyomo_orpd.network.outages.estimates import Estimate, Term

BINDS = 2e-5  # with no more room than this: solvers stop a little short of a limit
OF_VOLTAGES = 4  # of the price of drift: voltages move together, and 0.05 p.u. is like 10 MW


class Linear(NamedTuple):
    constant: float
    slopes: Mapping[Term, float]

    def expression(self, grid: Grid) -> Expr:
        terms = (grid.member(*term) for term in self.slopes)
        return linear_sum(self.slopes.values(), terms) + self.constant

    def value(self, grid: Grid) -> float:
        return self.constant + sum(
            slope * grid.member(*term).value for term, slope in self.slopes.items()
        )


class Safeguard(NamedTuple):
    outage: str
    limit: Limit
    parts: tuple[Linear, ...]  # as in an `Estimate`
    ceiling: float
    margin: float = 0.0  # which it keeps from that

    @classmethod
    def from_estimate(
        cls, grid: Grid, outage: str, limit: Limit, estimate: Estimate
    ) -> "Safeguard":
        """One that is exact at the grid's values."""
        parts = (
            Linear(part.value - Linear(0, part.slopes).value(grid), part.slopes)
            for part in estimate.parts
        )
        return cls(outage, limit, tuple(parts), estimate.ceiling)

    def excess(self, grid: Grid) -> float:
        """Over the ceiling, at the grid's values."""
        values = [part.value(grid) for part in self.parts]
        return (math.hypot(*values) if len(values) > 1 else values[0]) - self.ceiling

    def binds(self, grid: Grid) -> bool:
        return self.excess(grid) > -self.margin - BINDS * unit_of(grid, self.limit)


def unit_of(grid: Grid, limit: Limit) -> float:
    """Per unit: an excess of this size counts as much as one of any other limit."""
    return 1.0 if limit.quantity in ("voltage", "angle") else _power_unit(grid.case.network)


_power_unit = lru_cache(maxsize=1)(power_unit)  # it reads every bus, and each safeguard asks


@contextmanager
def guarded(
    model: pyo.Block, grid: Grid, safeguards: Sequence[Safeguard], penalty: float, damping: float
) -> Iterator[pyo.Block]:
    """Add safeguards for a while. Gives their block, whose `keeps` are in their order.

    Those of an outage may all give way, at a `penalty` for each unit. `damping` is a part of that.
    """
    goal, block = active_objective(model), pyo.Block(concrete=True)
    assert goal is not None
    model.add_component(unique_component_name(model, "safeguards"), block)
    outages = list(dict.fromkeys(each.outage for each in safeguards))
    block.gives = pyo.Var(outages, bounds=(0, None), initialize=0.0)
    block.flow, block.is_flow = pyo.VarList(), pyo.ConstraintList()
    block.keeps = pyo.ConstraintList()
    mark_as_powers(grid.case.network, block.flow)
    for each in safeguards:
        gives, unit = block.gives[each.outage], unit_of(grid, each.limit)
        gives.value = max(gives.value, (each.excess(grid) + each.margin) / unit)
        block.keeps.add(_excess(block, grid, each) - unit * gives <= 0)
    charge = int(goal.sense) * penalty * (sum(block.gives.values()) + _drift(grid, damping))
    block.own_value = pyo.Expression(expr=int(goal.sense) * goal.expr)
    block.objective = pyo.Objective(expr=goal.expr + charge, sense=goal.sense)
    goal.deactivate()
    try:
        yield block
    finally:
        model.del_component(block)
        goal.activate()


def _drift(grid: Grid, damping: float) -> Expr:
    """A price on leaving the present values, near which alone estimates are good."""
    if not damping:
        return 0
    unit, through_taps = _power_unit(grid.case.network), map(grid.qf.__getitem__, grid.case.taps)
    powers = (
        ((each - each.value) / unit) ** 2
        for each in (*grid.pg.values(), *grid.qg.values(), *through_taps)
    )
    voltages = ((vm - vm.value) ** 2 for vm in grid.vm.values())
    return damping * (sum(powers) + OF_VOLTAGES * sum(voltages))


def _excess(block: pyo.Block, grid: Grid, safeguard: Safeguard) -> Expr:
    ceiling = safeguard.ceiling - safeguard.margin
    if len(safeguard.parts) == 1:
        return safeguard.parts[0].expression(grid) - ceiling
    flows = [block.flow.add() for _ in safeguard.parts]
    for flow, part in zip(flows, safeguard.parts, strict=True):
        flow.value = part.value(grid)
        block.is_flow.add(part.expression(grid) - flow == 0)
    square, most = within_circle(flows[0], flows[1], max(ceiling, safeguard.margin)).args
    return square - most
