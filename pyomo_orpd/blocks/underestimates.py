"""Cost terms that no cone can hold, and what a relaxation keeps of them."""

from collections.abc import Iterator
from typing import NamedTuple

import pyomo.environ as pyo

from pyomo_orpd.blocks import costs, objectives
from pyomo_orpd.blocks.elements.kind import Grid
from pyomo_orpd.blocks.lifting import LiftingData
from pyomo_orpd.modeling import Expr, bounds
from pyomo_orpd.network.equipment import Polynomial


class Underestimate(NamedTuple):
    """A named cost term, and a convex quadratic that is below it within the bounds of its power."""

    term: Expr
    power: pyo.Var
    below: Polynomial


def underestimates(grid: Grid) -> Iterator[Underestimate]:
    for key, cost in objectives.cost_curves(grid):
        if not isinstance(cost.curve, Polynomial) or costs.is_convex_quadratic(cost.curve):
            continue
        if grid.as_built("cost_term", key):
            try:
                below = costs.convex_below(cost.curve, bounds(cost.power))
            except ValueError as cause:
                raise objectives.cost_error(grid, cost, cause) from None
            yield Underestimate(grid.cost_term[key], cost.power, below)


def relax_costs(relaxation: LiftingData, found: list[Underestimate]) -> None:
    """Each term may be anything above its underestimate, which is valid wherever it stands."""
    relaxation.cost_excess = pyo.VarList(bounds=(0, None))
    for term, power, below in found:
        unit = max((1.0, *map(abs, below.coefficients[1:])))  # makes the excess as big as a power
        excess = relaxation.cost_excess.add()
        term.expr = costs.polynomial(below, power) + unit * excess
        relaxation.fit(power)
        relaxation.note(term, excess)
