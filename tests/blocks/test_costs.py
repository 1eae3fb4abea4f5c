import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.polynomial import Polynomial
from scipy.spatial import ConvexHull

import pyomo_orpd as orpd
from tests.blocks.copper_plates import case, generator, piecewise, polynomial
from tests.helpers import conic_bound, relax

PRICE = 30.0  # $/MWh, of the generator that supplies the rest


def against_a_price(cost, low, high, load=100.0):
    units = [generator("a", cost, low, high), generator("a", polynomial(0, PRICE), -500, 500)]
    return case({"a": load}, units)


def least_against_a_price(curve, low, high, load=100.0):
    power = np.linspace(max(low, load - 500), min(high, load + 500), 400_001)
    return (curve(power) + PRICE * (load - power)).min()


def wavy(seed):
    """A polynomial of degree 2 to 7 through random points, and its limits."""
    random = np.random.default_rng(seed)
    degree, low = 2 + seed % 6, random.uniform(-40, 40)
    power = np.linspace(low, low + random.uniform(40, 120), degree + 1)
    values = 2000 + PRICE * power + random.uniform(-400, 400, degree + 1)
    return Polynomial.fit(power, values, degree).convert(), power[0], power[-1]


def envelope_at(load, curve, low, high):
    power = np.linspace(low, high, 4001)
    facets = ConvexHull(np.column_stack([power, curve(power)])).equations
    return max(-(a * load + c) / b for a, b, c in facets if b < 0)


@pytest.mark.parametrize("seed", range(24))
def test_a_polynomial_is_relaxed_to_its_convex_envelope(seed):
    curve, low, high = wavy(seed)
    load = low + (high - low) * np.random.default_rng(seed).uniform(0.1, 0.9)
    result = orpd.bound(case({"a": load}, [generator("a", polynomial(*curve.coef), low, high)]))
    assert result.certified and result.lower_bound <= curve(load)
    assert result.lower_bound == pytest.approx(envelope_at(load, curve, low, high), rel=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["clarabel", "hermitian"])
@pytest.mark.parametrize("seed", [2, 3, 11])
def test_an_envelope_is_as_accurate_where_the_load_is_far_below_the_limits(seed, solver):
    curve, low, high = wavy(seed)
    data = case({"a": 0.1}, [generator("a", polynomial(*curve.coef), low, high)])
    expected = envelope_at(0.1, curve, low, high)
    assert orpd.bound(data, solver=solver).lower_bound == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("high", [90, np.inf])
@pytest.mark.parametrize("coefficients", [(5, 20, 0, 0, 2e-5), (5, 20, 0.1, 1e-12)])
def test_a_convex_polynomial_is_exact_at_a_small_load(coefficients, high):
    expected = least_against_a_price(Polynomial(coefficients), 0, high, load=1)
    result = orpd.bound(against_a_price(polynomial(*coefficients), 0, high, load=1))
    assert result.lower_bound == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("solver", ["clarabel", "hermitian"])
@pytest.mark.parametrize("high", [90, 9999, 1e9, np.inf])
@pytest.mark.parametrize(
    "coefficients",
    [(5, 20, 0.1, 2e-3), (5, 20, 0, 0, 2e-5), (0, 20, 0.2, -1e-3, 1e-5), (0, 20, *[0] * 6, 1e-12)],
)
def test_a_convex_polynomial_leaves_no_gap_however_far_its_limit(coefficients, high, solver):
    expected = least_against_a_price(Polynomial(coefficients), 0, high)
    result = orpd.solve(against_a_price(polynomial(*coefficients), 0, high), solver=solver)
    assert result.objective == pytest.approx(expected, rel=1e-6)
    assert result.certified and result.gap_percent < 0.01


def test_branching_closes_the_gap_of_a_concave_cost():
    cost = 0, 40, -0.1
    data = case({"a": 150}, [generator("a", polynomial(*cost), 0, 100) for _ in range(2)])
    expected = Polynomial(cost)(100) + Polynomial(cost)(50)
    assert orpd.bound(data).lower_bound == pytest.approx(1.5 * Polynomial(cost)(100))
    result = orpd.solve(data, gap=0.01)
    assert result.certified and result.lower_bound <= expected
    assert result.lower_bound == pytest.approx(expected, rel=1e-4)


def test_a_unit_with_one_output_has_a_constant_cost():
    bound = orpd.bound(against_a_price(polynomial(5, 20, 0.1, 2e-3), 10, 10)).lower_bound
    assert bound == pytest.approx(5 + 200 + 10 + 2 + 90 * PRICE)


def test_an_envelope_follows_narrower_limits_and_refuses_wider_ones():
    coefficients = 5, 20, 0.1, 2e-3
    relaxed = relax(orpd.create_model(against_a_price(polynomial(*coefficients), 0, 90)))
    relaxed.grid.pg["1"].setub(0.1)
    expected = least_against_a_price(Polynomial(coefficients), 0, 10)
    assert conic_bound(relaxed) == pytest.approx(expected)
    relaxed.grid.pg["1"].setlb(-1)
    with pytest.raises(orpd.ORPDError, match=r"holds only from 0 to 0\.9"):
        conic_bound(relaxed)


def test_a_cost_that_falls_without_end_is_not_relaxed():
    data = against_a_price(polynomial(0, 20, 0, 1e-3), -np.inf, 90)
    with pytest.raises(orpd.ORPDError, match=r"generator 1.*finite lower limit"):
        orpd.bound(data)


def test_a_generator_without_a_cost_is_free_and_that_is_said():
    data = case({"a": 70}, [generator("a", polynomial(0, 10)), generator("a", None, 0, 25)])
    with pytest.warns(orpd.ORPDWarning, match="generator 2 has no cost.*free"):
        assert orpd.solve(data).objective == pytest.approx(450)


BENT = (0, 0), (20, 900), (50, 1200), (80, 2400), (100, 2450)  # convex from 20 to 80


@pytest.mark.parametrize("limits", [(20, 80), (25, 70), (20, 20), (80, 80), (0, 15), (85, 120)])
def test_a_piecewise_cost_need_only_be_convex_between_its_limits(limits):
    points = np.array([*BENT, (120, 2500)]).T
    expected = least_against_a_price(lambda power: np.interp(power, *points), *limits)
    result = orpd.solve(against_a_price(piecewise(*BENT), *limits))
    assert [result.objective, result.lower_bound] == pytest.approx([expected] * 2, rel=1e-5)


@pytest.mark.parametrize("limits", [(19, 80), (20, 81)])
def test_a_piecewise_cost_that_bends_between_its_limits_is_refused(limits):
    with pytest.raises(orpd.ORPDError, match=r"generator 1.*not convex between its limits"):
        orpd.create_model(against_a_price(piecewise(*BENT), *limits))


def test_what_an_envelope_adds_is_traced_to_its_cost():
    transformation = pyo.TransformationFactory("orpd.tcr2")
    model = orpd.create_model(against_a_price(polynomial(5, 20, 0.1, 2e-3), 0, 90))
    grid = transformation.create_using(model).grid
    assert transformation.get_source(grid.relaxation.cost_hull[1]) is grid.cost_term["pg", "1"]


@pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cubic_cost.m", 448.345),
        ("renewable_no_cost.json", 451.852),
        ("dc_link_reverse.json", 736.842),
        ("one_bus_base1.json", 15616.58),
    ],
)
def test_ordinary_files_get_their_cost_with_no_gap(shared, name, expected):
    result = orpd.solve(shared / "cases/ordinary" / name)
    assert result.objective == pytest.approx(expected, rel=1e-6)
    assert result.certified and result.gap_percent < 0.01
