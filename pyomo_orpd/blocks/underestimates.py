"""Polynomial costs other than convex quadratics, and their convex envelopes in a relaxation.

cost_moment    stands for each power of t, which is the priced power, shifted and scaled
cost_hull      keeps those in the convex hull of (t, t², ...) between the power's limits
cost_excess    lets the cost be anything above its envelope
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import pyomo.environ as pyo
from numpy.polynomial import Polynomial as Curve

from pyomo_orpd.blocks import costs, moments, objectives
from pyomo_orpd.blocks.elements.kind import Grid, open_ended
from pyomo_orpd.blocks.lifting import LiftingData
from pyomo_orpd.blocks.power_unit import demands, power_unit
from pyomo_orpd.blocks.strengthening import Quantity, Square, Strengthening
from pyomo_orpd.modeling import Expr, Range, bounds, linear_sum
from pyomo_orpd.network.equipment import Polynomial

# A highest term that takes over only beyond this many times the grid's demand is next to nothing,
# so it has no say in the unit of `t`. A unit so large would hide the cost at any likely output.
MOST_DEMANDS = 1e3


class Underestimate(NamedTuple):
    """A named cost term, which is a polynomial of its power."""

    term: Expr
    power: pyo.Var
    cost: Polynomial


class _Spread(NamedTuple):
    """An envelope is its cost where the moment `square` is `t²`."""

    t: Expr
    square: pyo.Var
    limits: Range
    weight: float


def underestimates(grid: Grid) -> Iterator[Underestimate]:
    for key, cost in objectives.cost_curves(grid):
        if not isinstance(cost.curve, Polynomial) or costs.is_convex_quadratic(cost.curve):
            continue
        if grid.as_built("cost_term", key):
            try:
                costs.check_bounded_below(cost.curve, bounds(cost.power))
            except ValueError as cause:
                raise objectives.cost_error(grid, cost, cause) from None
            yield Underestimate(grid.cost_term[key], cost.power, cost.curve)


def relax_costs(relaxation: LiftingData, found: list[Underestimate]) -> None:
    """Each term may be anything above its envelope, which is valid wherever it stands."""
    relaxation.cost_excess = pyo.VarList(bounds=(0, None))
    relaxation.cost_moment, relaxation.cost_hull = pyo.VarList(), pyo.ConstraintList()
    relaxation.cost_spreads = []
    if found:
        network = relaxation.parent_block().case.network
        demand = sum(demands(network)) or power_unit(network)
        for each in found:
            _relax_cost(relaxation, each, demand)


def strengthen_costs(relaxation: LiftingData, strengthening: Strengthening) -> None:
    """Branching on a power closes the gap between a cost that is not convex and its envelope."""
    for t, square, limits, weight in relaxation.cost_spreads:
        if strengthening.is_in_use(square):
            index = strengthening.add(Quantity(t, 1.0, (1, 1), limits))
            strengthening.squares.append(Square(square, (index,), weight))


def _reach(cost: Curve, demand: float) -> float:
    """Return the power at which `t` is 1, unless a limit is nearer. A limit may be a placeholder.

    A certificate charges the solver's error times the largest value that each moment can take, so
    `t` must not go far beyond 1. The demand alone does not ensure that, as an envelope mixes
    outputs that may be far above the demand. The cost itself holds the moments down only from the
    power at which its highest term outweighs each of the others.
    """
    sizes = [abs(each) for each in cost.coef[1:].tolist()]
    while sizes:
        highest = sizes.pop()
        crossings = (
            (size / highest) ** (1 / (len(sizes) - k)) if highest else math.inf
            for k, size in enumerate(sizes)
        )
        if (reach := max([demand, *crossings])) <= MOST_DEMANDS * demand:
            return reach
    return demand


def _relax_cost(relaxation: LiftingData, found: Underestimate, demand: float) -> None:
    """Replace one cost by its envelope, in the moments of `t`, which is 0 at the least output."""
    term, power, cost = found
    low, high = relaxation.fit(power)
    origin = min(max(0.0, low), high)
    reach = _reach(Curve(cost.coefficients)(Curve([origin, 1.0])), demand)
    scale = min(max(high - origin, origin - low), reach) if low < high else 0.0
    coefficients = list(map(float, Curve(cost.coefficients)(Curve([origin, scale])).coef))
    unit = max(map(abs, coefficients[1:]), default=1.0)  # makes the excess as big as a moment

    excess = relaxation.cost_excess.add()
    relaxation.note(term, excess)
    means: list[Expr] = [1.0]
    if len(coefficients) > 1:
        limits = (low - origin) / scale, (high - origin) / scale
        means.append((power - origin) / scale)
        for degree in range(2, len(coefficients)):
            means.append(moment := relaxation.cost_moment.add())
            moment.bounds = open_ended(moments.power_range(degree, limits))
        rows = [relaxation.cost_hull.add(relation) for relation in moments.hull(means, limits)]
        relaxation.note(term, *means[2:], *rows)
        if len(means) > 2 and math.isfinite(high - low):
            relaxation.cost_spreads.append(_Spread(means[1], means[2], limits, unit))
    term.expr = linear_sum(coefficients, means) + unit * excess
