"""How a plant regulates: it holds a voltage until it reaches a reactive limit.

For each side of its reactive range, a plant has a binary `at_limit`, and

    how far the voltage falls short    ≤ the most that it can · at_limit
    the reactive power that is left    ≤ its range · (1 − at_limit)

At the upper limit the voltage falls short by being too low, and at the lower by being too high.
"""

import math
from collections.abc import Iterator, Sequence

import pyomo.environ as pyo

from pyomo_orpd.blocks.elements.kind import Grid
from pyomo_orpd.modeling import Expr, LiveValue, Range, bounds, is_variable
from pyomo_orpd.network.equipment import Generator

SIDES = {"upper": 1, "lower": -1}
ANY_SAG = 1.0  # per unit: how far a voltage without bounds may move when its plant is at a limit


def holds_voltage(
    at_limit: Expr, sign: int, set_point: Expr, voltage: pyo.Var, leeway: Expr = 0
) -> Expr:
    """Keep a voltage from falling short by more than `leeway`, unless the plant is at a limit."""
    higher, lower = (set_point, voltage)[::sign]
    return higher - lower - leeway <= most_above(higher, lower) * at_limit


def reaches_limit(at_limit: pyo.Var, room: Expr, span: float) -> Expr:
    """Leave a plant at a limit no `room` for more reactive power, and otherwise up to `span`."""
    return room <= span * (1 - at_limit)


def most_above(higher: Expr, lower: Expr) -> LiveValue:
    """Return how far one voltage can be above another, by their bounds at the time of a solve."""
    return LiveValue(_most_above, higher, lower)


def constant_range(unit: Generator) -> Range:
    """Return the reactive limits of a generator that depend on none of the model's variables."""
    if unit.p_min < unit.p_max:
        return unit.q_min, unit.q_max
    low, high = unit._replace(max_current=math.inf).reactive_range(unit.p_min, 1.0)
    return (low, high) if low <= high else (unit.q_min, unit.q_max)


def has_constant_range(unit: Generator) -> bool:
    return unit.max_current == math.inf and (not unit.capability or unit.p_min == unit.p_max)


def reactive_room(grid: Grid, name: str, sign: int) -> Expr | None:
    """Return a measure that is 0 at a generator's nearest limit on one side, and positive within.

    The answer is None if the generator has no limit on that side.
    """
    rooms = list(_rooms(grid, name, sign))
    return _least(rooms) if rooms else None


def _rooms(grid: Grid, name: str, sign: int) -> Iterator[Expr]:
    unit = grid.case.network.generators[name]
    p, q = grid.pg[name], grid.qg[name]
    if math.isfinite(limit := constant_range(unit)[sign > 0]):
        yield sign * (limit - q)
    for side in unit.sides() if unit.p_min < unit.p_max else ():
        if side.sign == sign:
            yield sign * (side.intercept + side.slope * p - q)
    if unit.max_current < math.inf:
        # With q·|q| for q², the half of the circle on the other side does not count.
        most, square = unit.max_current * grid.vm[unit.bus], pyo.Expr_if(q >= 0, q**2, -(q**2))
        yield (most**2 - p**2 - sign * square) / (2 * unit.max_current)


def _least(terms: Sequence[Expr]) -> Expr:
    if len(terms) == 1:
        return terms[0]
    first, second = _least(terms[::2]), _least(terms[1::2])
    return pyo.Expr_if(first <= second, first, second)


def _most_above(higher: Expr, lower: Expr) -> float:
    highest = bounds(higher)[1] if is_variable(higher) else higher
    lowest = bounds(lower)[0] if is_variable(lower) else lower
    return max(0.0, highest - lowest) if math.isfinite(highest - lowest) else ANY_SAG
