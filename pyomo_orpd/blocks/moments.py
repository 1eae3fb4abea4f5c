"""The convex hull of the curve (t, t², ..., tᵈ) over a range, as cones.

A point of that hull is a list of *moments*: the means of 1, t, t², ... under some distribution of
t. If a weight w is not negative on the range, the matrix of the means of `w·tⁱ·tʲ` is positive
semidefinite. A few weights describe the hull exactly. So the least mean that a polynomial can have,
for a given mean of t, is its convex envelope.
"""

import math
from collections.abc import Iterator, Sequence

from numpy.polynomial import Polynomial as Curve

from pyomo_orpd.modeling import Expr, Range, linear_sum
from pyomo_orpd.solvers.conic.cones import psd


def hull(moments: Sequence[Expr], limits: Range) -> Iterator[Expr]:
    """The relations that hold between the moments, from degree 0 on, of any t within limits."""
    degree = len(moments) - 1
    for weight in _weights(degree, limits):
        terms = list(map(float, weight.coef))
        count = degree - weight.degree() + 1
        means = [linear_sum(terms, moments[k : k + len(terms)]) for k in range(count)]
        order = (count + 1) // 2
        yield means[0] >= 0 if order == 1 else psd([means[i : i + order] for i in range(order)])


def power_range(degree: int, limits: Range) -> Range:
    """That of `t**degree`, for limits that hold 0."""
    ends = [0.0, *(math.prod([end] * degree) for end in limits)]  # `**` may raise on overflow
    return min(ends), max(ends)


def _weights(degree: int, limits: Range) -> list[Curve]:
    """The distance from a far limit is scaled down, to keep its cone as big as the others."""
    distances = [
        Curve([-end, 1.0]) * sign / max(1.0, abs(end))
        for sign, end in zip((1, -1), limits, strict=True)
        if math.isfinite(end)
    ]
    if len(distances) < 2:
        return [Curve([1.0]), *distances]
    return distances if degree % 2 else [Curve([1.0]), distances[0] * distances[1]]
