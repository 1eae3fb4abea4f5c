"""The cuts of SDR3 as algebra: each holds on its whole box, and touches at the corners."""

import cmath
import itertools
import math
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_orpd.blocks import cuts
from pyomo_orpd.blocks.cuts import Ranged, Voltage
from pyomo_orpd.blocks.device import Span
from pyomo_orpd.blocks.elements.tap_pieces import split
from pyomo_orpd.solvers.conic.cones import Complex

shares = st.floats(0, 1)


def ranges(low, high):
    ends = st.floats(low, high).map(lambda end: round(end, 3))
    return st.tuples(ends, ends).map(sorted).map(tuple)


def within(limits, share):
    return limits[0] + share * (limits[1] - limits[0])


def least_slack(each):
    return min(sum(w * t for w, t in zip(row, each.terms, strict=True)) for row in each.rows())


@given(ranges(-5, 5), ranges(0.7, 1.3), shares, shares)
def test_the_planes_of_a_current_are_above_it_and_touch_it_at_each_corner(power, square, a, b):
    def excess(p, v_squared):
        planes = cuts.planes_above_current(power, square)
        return min(x * p + y * v_squared + c for x, y, c in planes) - p * p / v_squared

    assert excess(within(power, a), within(square, b)) > -1e-9
    assert max(abs(excess(*corner)) for corner in itertools.product(power, square)) < 1e-9


@pytest.mark.parametrize(("power", "square"), [((0, math.inf), (0.8, 1.2)), ((0, 1), (0, 1.2))])
def test_a_current_without_a_limit_has_no_planes(power, square):
    assert cuts.planes_above_current(power, square) == []


@given(ranges(-1.5, 1.5), ranges(0.7, 1.3), ranges(0.7, 1.3), shares, shares, shares)
def test_the_angle_cuts_hold_and_touch_at_each_corner(angles, of_near, of_far, a, b, c):
    def slack(angle, near, far):
        cross = cmath.rect(math.sqrt(near * far), angle)
        ends = Voltage(near, Ranged(None, of_near)), Voltage(far, Ranged(None, of_far))
        product = Complex(cross.real, cross.imag)
        return least_slack(cuts.angle_cuts(None, angles, ends[0], product, ends[1]))

    assert slack(within(angles, a), within(of_near, b), within(of_far, c)) > -1e-9
    assert max(abs(slack(*at)) for at in itertools.product(angles, of_near, of_far)) < 1e-9


@given(ranges(0.7, 1.3), ranges(0.9, 1.1), shares, shares)
def test_a_current_at_its_rating_keeps_its_limit_behind_any_ratio(of_bus, inverse, a, b):
    def slack(square):
        voltage = Voltage(square, Ranged(None, of_bus), Ranged(None, inverse))
        return least_slack(cuts.current_limit(None, 2.0, 2.0**2 / square, voltage))

    assert slack(within(of_bus, a) * within(inverse, b) ** 2) > -1e-9
    assert max(abs(slack(v * tau**2)) for v, tau in zip(of_bus, inverse, strict=True)) < 1e-9


@given(ranges(0.9, 1.1), shares)
def test_a_rating_of_current_holds_behind_any_ratio_and_is_met_behind_the_highest(inverse, share):
    def slack(tau):
        return least_slack(cuts.current_rating(None, 2.0, (2.0 / tau) ** 2, Ranged(None, inverse)))

    assert slack(within(inverse, share)) > -1e-9 and abs(slack(inverse[0])) < 1e-9


@given(st.sets(st.integers(80, 120), min_size=2, max_size=33), st.integers(1, 40))
def test_each_allowed_ratio_is_on_exactly_one_piece(percents, count):
    ratios = sorted(percent / 100 for percent in percents)
    states = tuple(SimpleNamespace(setting=ratio) for ratio in ratios)
    pieces = split(Span(ratios[0], ratios[-1], states), count)
    assert {sum(low <= 1 / ratio <= high for low, high in pieces) for ratio in ratios} == {1}
    assert count < len(ratios) or all(low == high for low, high in pieces)
