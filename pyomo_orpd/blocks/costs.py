"""Cost curves as Pyomo expressions, and convex ones that stay below them."""

import math
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial as Curve

from pyomo_orpd.modeling import Expr, Range
from pyomo_orpd.network.equipment import Piecewise, Polynomial

ROUNDED = 1e-6  # a curve may bend the wrong way by this part of its cost: its points are rounded


def polynomial(cost: Polynomial, power: Expr) -> Expr:
    return sum(c * power**degree for degree, c in enumerate(cost.coefficients) if c)


def is_convex_quadratic(cost: Polynomial) -> bool:
    return len(cost.coefficients) < 3 or (len(cost.coefficients) == 3 and cost.coefficients[2] >= 0)


def convex_below(cost: Polynomial, limits: Range) -> Polynomial:
    """A convex quadratic that touches a polynomial from below on a finite range."""
    low, high = limits
    if not math.isfinite(high - low):
        raise ValueError("it is not a convex quadratic, and the limits of its power are not finite")
    curve = Curve(cost.coefficients)
    if low == high:
        return Polynomial((float(curve(low)),))
    bend = max(0.0, _least(curve.deriv(2), limits) / 2)
    rest = curve - Curve([0, 0, bend])
    slope = float(rest(high) - rest(low)) / (high - low)
    return Polynomial((_least(rest - Curve([0, slope]), limits), slope, bend))


def segments(cost: Piecewise) -> list[tuple[float, float]]:
    """The (intercept, slope) of each line. A convex curve is the highest of them, everywhere."""
    lines = []
    for (x0, y0), (x1, y1) in pairwise(cost.points):
        slope = (y1 - y0) / (x1 - x0)
        lines.append((y0 - slope * x0, slope))
    tolerance = ROUNDED * max(abs(y) for _, y in cost.points)
    if any(a + b * x > y + tolerance for a, b in lines for x, y in cost.points):
        raise ValueError("it is piecewise linear but not convex")
    return lines


def _least(curve: Curve, limits: Range) -> float:
    candidates = np.clip([*limits, *curve.deriv().roots().real], *limits)
    return float(curve(candidates).min())
