"""Cost curves as Pyomo expressions, and what a model can take of them."""

import math
from itertools import pairwise

from pyomo_orpd.modeling import Expr, Range
from pyomo_orpd.network.equipment import Cost, Piecewise, Polynomial

ROUNDED = 1e-6  # a curve may bend the wrong way by this part of its cost: its points are rounded


def polynomial(cost: Polynomial, power: Expr) -> Expr:
    return sum(c * power**degree for degree, c in enumerate(cost.coefficients) if c)


def is_convex_quadratic(cost: Polynomial) -> bool:
    return len(cost.coefficients) < 3 or (len(cost.coefficients) == 3 and cost.coefficients[2] >= 0)


def check_bounded_below(cost: Polynomial, limits: Range) -> None:
    """Raise `ValueError` if a cost falls without end on a side where its power has no limit."""
    degree, leading = len(cost.coefficients) - 1, cost.coefficients[-1]
    for side, sign, limit in zip(("lower", "upper"), (-1, 1), limits, strict=True):
        if math.isinf(limit) and leading * sign**degree < 0:
            raise ValueError(
                "it is not a convex quadratic, and the limits of its power are not finite: "
                f"it falls without end, so give a finite {side} limit"
            )


def usable_part(cost: Cost, limits: Range) -> Cost:
    """A piecewise curve that is not convex, without its segments outside the limits."""
    if isinstance(cost, Polynomial) or _is_convex(cost):
        return cost
    low, high = limits
    inner = [power for power, _ in cost.points[1:-1]]  # the outer segments go on for ever
    first = sum(power <= low or math.isclose(power, low) for power in inner)
    last = sum(power < high and not math.isclose(power, high) for power in inner)
    return Piecewise(cost.points[first : max(first, last) + 2])


def segments(cost: Piecewise) -> list[tuple[float, float]]:
    """The (intercept, slope) of each line. A convex curve is the highest of them, everywhere."""
    if not _is_convex(cost):
        raise ValueError(
            "it is piecewise linear but not convex between its limits. "
            "Make its slopes rise, or use the objective 'loss'"
        )
    return _lines(cost)


def _lines(cost: Piecewise) -> list[tuple[float, float]]:
    lines = []
    for (x0, y0), (x1, y1) in pairwise(cost.points):
        slope = (y1 - y0) / (x1 - x0)
        lines.append((y0 - slope * x0, slope))
    return lines


def _is_convex(cost: Piecewise) -> bool:
    tolerance = ROUNDED * max(abs(y) for _, y in cost.points)
    return all(a + b * x <= y + tolerance for a, b in _lines(cost) for x, y in cost.points)
