"""Contingency cuts: the limits after contingencies, as constraints on the intact grid.

A copy of the grid for each contingency would be exact, and on a large grid far too slow. A cut
estimates one limit after one contingency, in a few dozen terms. Older cuts stay, as they know of
plants that reach their limits at other dispatches. But none may claim more than the last power flow
found.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import pyomo.environ as pyo

from pyomo_orpd.blocks.elements.kind import Grid, within_circle
from pyomo_orpd.blocks.power_unit import mark_as_powers, power_unit
from pyomo_orpd.modeling import Expr, active_objective, add_under_free_name, linear_sum
from pyomo_orpd.network.outages.estimates import Estimate
from pyomo_orpd.network.rules import POWER_UNITS, Limit, Term

Key: TypeAlias = tuple[str, Limit]  # a contingency, and a limit after it
Grids: TypeAlias = Mapping[str, Grid]  # the intact grid of each contingency, by the latter's name

BINDS = 2e-5  # the most room that a binding cut has: solvers stop a little short of a limit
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


class Cut(NamedTuple):
    contingency: str
    limit: Limit
    parts: tuple[Linear, ...]  # as in an `Estimate`
    ceiling: float
    margin: float = 0.0  # which it keeps from the ceiling

    @property
    def key(self) -> Key:
        return self.contingency, self.limit

    @classmethod
    def from_estimate(cls, grid: Grid, contingency: str, limit: Limit, estimate: Estimate) -> "Cut":
        """Return the cut that is exact at the grid's values."""
        parts = (
            Linear(part.value - Linear(0, part.slopes).value(grid), part.slopes)
            for part in estimate.parts
        )
        return cls(contingency, limit, tuple(parts), estimate.ceiling)

    def excess(self, grid: Grid) -> float:
        """Return the excess over the ceiling, at the grid's values."""
        values = [part.value(grid) for part in self.parts]
        return (math.hypot(*values) if len(values) > 1 else values[0]) - self.ceiling

    def binds(self, grid: Grid) -> bool:
        return self.excess(grid) > -self.margin - BINDS * unit_of(grid, self.limit)


def unit_of(grid: Grid, limit: Limit) -> float:
    """Return the excess, per unit, that counts as much for this limit as 1 p.u. of voltage."""
    return _power_unit(grid.case.network) if limit.unit in POWER_UNITS else 1.0


_power_unit = lru_cache(maxsize=4)(power_unit)  # it reads every bus, and each cut asks


@contextmanager
def with_cuts(
    model: pyo.Block, grids: Grids, cuts: Sequence[Cut], penalty: float, damping: float
) -> Iterator[pyo.Block]:
    """Add cuts for a while. Yields their block, whose constraints `keeps` are in their order.

    The cuts of a contingency may all give way, at a `penalty` for each unit. Leaving the present
    values costs `damping` times that penalty.
    """
    goal, block = active_objective(model), pyo.Block(concrete=True)
    assert goal is not None
    add_under_free_name(model, "cuts", block)
    contingencies = list(dict.fromkeys(cut.contingency for cut in cuts))
    block.gives = pyo.Var(contingencies, bounds=(0, None), initialize=0.0)
    block.flow, block.is_flow = pyo.VarList(), pyo.ConstraintList()
    block.keeps = pyo.ConstraintList()
    distinct = list({id(grid): grid for grid in grids.values()}.values())
    mark_as_powers(distinct[0].case.network, block.flow)
    for cut in cuts:
        grid, gives = grids[cut.contingency], block.gives[cut.contingency]
        unit = unit_of(grid, cut.limit)
        gives.value = max(gives.value, (cut.excess(grid) + cut.margin) / unit)
        block.keeps.add(_excess(block, grid, cut) - unit * gives <= 0)
    drift = sum(_drift(grid, damping) for grid in distinct)
    charge = int(goal.sense) * penalty * (sum(block.gives.values()) + drift)
    block.own_value = pyo.Expression(expr=int(goal.sense) * goal.expr)
    block.objective = pyo.Objective(expr=goal.expr + charge, sense=goal.sense)
    goal.deactivate()
    try:
        yield block
    finally:
        model.del_component(block)
        goal.activate()


def _drift(grid: Grid, damping: float) -> Expr:
    """Return a price on leaving the present values, as estimates are good only near those."""
    if not damping:
        return 0
    unit, through_taps = _power_unit(grid.case.network), map(grid.qf.__getitem__, grid.case.taps)
    powers = (
        ((each - each.value) / unit) ** 2
        for each in (*grid.pg.values(), *grid.qg.values(), *through_taps)
    )
    voltages = ((vm - vm.value) ** 2 for vm in grid.vm.values())
    return damping * (sum(powers) + OF_VOLTAGES * sum(voltages))


def _excess(block: pyo.Block, grid: Grid, cut: Cut) -> Expr:
    ceiling = cut.ceiling - cut.margin
    if len(cut.parts) == 1:
        return cut.parts[0].expression(grid) - ceiling
    flows = [block.flow.add() for _ in cut.parts]
    for flow, part in zip(flows, cut.parts, strict=True):
        flow.value = part.value(grid)
        block.is_flow.add(part.expression(grid) - flow == 0)
    square, most = within_circle(flows[0], flows[1], max(ceiling, cut.margin)).args
    return square - most
