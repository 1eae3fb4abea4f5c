"""The cuts of SDR3: linear inequalities whose weights follow from the ranges of a few quantities.

Each is written once, as a function of those ranges. A relaxation takes it at the ranges that the
model has before each solve, and closing the gap takes it again whenever it has narrowed them.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

from pyomo.core.base.component import ComponentData

from pyomo_orpd.modeling import Expr, Range
from pyomo_orpd.solvers.conic.cones import Complex

Weights: TypeAlias = Sequence[float]
Key: TypeAlias = tuple[Hashable, ...]  # a kind of quantity, and which: ("voltage", bus), say


class Ranged(NamedTuple):
    """A quantity, and its range as the model stands."""

    key: Key | None  # None if nothing can narrow it
    limits: Range


ONE = Ranged(None, (1.0, 1.0))


class Cuts(NamedTuple):
    """`Σ weight·term ≥ 0`, for each row of `weights(*ranges)`."""

    source: ComponentData  # what they stand for
    terms: Sequence[Expr]
    ranges: Sequence[Ranged]
    weights: Callable[..., Iterable[Weights]]

    def rows(self) -> Iterable[Weights]:
        return self.weights(*(each.limits for each in self.ranges))


class Voltage(NamedTuple):
    """The square of `τ·v`, for the voltage v of a bus, and the inverse τ of a ratio."""

    square: Expr
    of_bus: Ranged  # |v|²
    inverse_ratio: Ranged = ONE


class Plane(NamedTuple):
    """`by_x·x + by_y·y + constant`."""

    by_x: float
    by_y: float
    constant: float


def planes_above(f: Callable[[float, float], float], xs: Range, ys: Range) -> list[Plane]:
    """The concave envelope of a convex function over a box: planes through three corners each.

    They meet on the diagonal whose ends are the higher together.
    """
    value = {(i, j): f(xs[i], ys[j]) for i, j in product((0, 1), repeat=2)}

    def slope(rise: float, limits: Range) -> float:
        return rise / (limits[1] - limits[0]) if rise else 0.0

    def plane_at(i: int, j: int) -> Plane:
        by_x, by_y = slope(value[1, j] - value[0, j], xs), slope(value[i, 1] - value[i, 0], ys)
        return Plane(by_x, by_y, value[i, j] - by_x * xs[i] - by_y * ys[j])

    twist = value[0, 0] + value[1, 1] - value[0, 1] - value[1, 0]
    corners = [(0, 1), (1, 0)] if twist > 0 else [(0, 0), (1, 1)]
    is_flat = xs[0] == xs[1] or ys[0] == ys[1] or twist == 0
    return [plane_at(*corner) for corner in corners[: 1 if is_flat else 2]]


def planes_above_current(power: Range, square: Range) -> list[Plane]:
    """Those of `p²/|v|²`: a part of the square of a current. None if that has no limit."""
    if square[0] <= 0 or not math.isfinite(power[1] - power[0]):
        return []
    return planes_above(lambda p, v_squared: p * p / v_squared, power, square)


def voltage_limits(source: ComponentData, voltage: Voltage, share: Expr) -> Cuts:
    def weights(limits: Range) -> list[Weights]:
        return [(1.0, -limits[0]), (-1.0, limits[1])]

    return Cuts(source, (voltage.square, share), [voltage.of_bus], weights)


def current_limit(
    source: ComponentData, rating: float, current: Expr, voltage: Voltage, share: Expr = 1.0
) -> Cuts:
    """`|i|² ≤ rating²/|v|²`, which is below its secant. `share` scales all constants."""

    def weights(of_bus: Range, inverse_ratio: Range) -> Iterator[Weights]:
        for plane in planes_above_current((rating, rating), _scaled(of_bus, inverse_ratio)):
            yield -1.0, plane.by_y, plane.constant

    return Cuts(source, (current, voltage.square, share), voltage[1:], weights)


def current_rating(
    source: ComponentData, most: float, current: Expr, inverse_ratio: Ranged, share: Expr = 1.0
) -> Cuts:
    """`|τ·i|² ≤ most²`, for the current i behind a ratio whose inverse is τ."""

    def weights(limits: Range) -> list[Weights]:
        return [(-1.0, (most / limits[0]) ** 2)]

    return Cuts(source, (current, share), [inverse_ratio], weights)


def wedge(ceiling: float) -> Weights:
    """On the two parts of a product: `|product|·sin(ceiling − angle)`."""
    return math.sin(ceiling), -math.cos(ceiling)


def wedges(source: ComponentData, angles: Range, cross: Complex) -> Cuts:
    """The angle of a product is within a range, which is no wider than π."""
    rows = [wedge(angles[1]), [-weight for weight in wedge(angles[0])]]
    return Cuts(source, cross, (), rows.copy)


def angle_cuts(
    source: ComponentData,
    angles: Range,
    near: Voltage,
    cross: Complex,
    far: Voltage,
    share: Expr = 1.0,
) -> Cuts:
    """The lifted nonlinear cuts, for `cross = near·far*` at an angle within `middle ± half`.

    Then `Re(cross·e^(−j·middle)) ≥ cos(half)·|near|·|far|`, and `|near|·|far|` is concave in the
    two squares, so it is above the planes through the corners of their box.
    """
    middle, cosine = sum(angles) / 2, math.cos((angles[1] - angles[0]) / 2)

    def weights(of_near: Range, inverse_ratio: Range, of_far: Range) -> Iterator[Weights]:
        box = _scaled(of_near, inverse_ratio), of_far
        for plane in planes_above(lambda x, y: -cosine * math.sqrt(x * y), *box):
            yield math.cos(middle), math.sin(middle), *plane

    terms = *cross, near.square, far.square, share
    return Cuts(source, terms, (near.of_bus, near.inverse_ratio, far.of_bus), weights)


def secant(low: float, high: float) -> Weights:
    """`(z − low)(high − z)`, as weights on 1, z and z²."""
    return -low * high, low + high, -1.0


def _scaled(square: Range, factor: Range) -> Range:
    return square[0] * factor[0] ** 2, square[1] * factor[1] ** 2
