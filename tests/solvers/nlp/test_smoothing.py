"""Absolute values and Euclidean norms in small models, against algebra and linear programs."""

import io
import math

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from pyomo_orpd.solvers.nlp.program import Program
from tests.helpers import local_optimum

ROOT_2 = math.sqrt(2)


def plane(start=0.0):
    """Two variables, and things that stand for the number 2."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=start), pyo.Var(initialize=start)
    m.positive = pyo.Var(bounds=(2, 3), initialize=2.5)
    m.mutable, m.fixed = pyo.Param(initialize=2.0, mutable=True), pyo.Var()
    m.fixed.fix(2)
    m.limits = pyo.ConstraintList()
    return m


def named(m, expr):
    m.named = pyo.Expression(expr=expr)
    return m.named


def length(m):
    return pyo.sqrt(m.x**2 + m.y**2)


def distance(m):
    """Squared, from (1, 1). Its slope at the origin is 2 along an axis, and 2√2 at most."""
    return (m.x - 1) ** 2 + (m.y - 1) ** 2


def worst_violation(m):
    constraints = m.component_data_objects(pyo.Constraint, active=True)
    return max((-min(each.lslack(), each.uslack()) for each in constraints), default=0)


# Each rises faster than `distance` falls, so the sum of the two is least at the kink.
STEEP = {
    "abs": lambda m: 3 * abs(m.x) + abs(m.y) * 3,
    "sqrt": lambda m: 3 * length(m),
    "power": lambda m: 3 * (m.x**2 + m.y**2) ** 0.5,
    "mutable power": lambda m: 3 * (m.x**2 + m.y**2) ** (1 / m.mutable),
    "products": lambda m: pyo.sqrt(9 * m.x * m.x + m.y * m.y * 9),
    "cross terms": lambda m: 3 * pyo.sqrt(m.x**2 + m.x * m.y + m.y**2),
    "named": lambda m: 3 * named(m, abs(m.x) + abs(m.y)),
    "named squares": lambda m: pyo.sqrt(9 * named(m, m.x**2 + m.y**2)),
    "weights": lambda m: 2 * m.mutable * abs(m.x) + abs(m.y) * m.fixed**2,
    "signs": lambda m: -(abs(m.x) / -0.25 - 4 * abs(-m.y)),
    "curved entries": lambda m: 3 * pyo.sqrt(pyo.sin(m.x) ** 2 + (pyo.exp(m.y) - 1) ** 2),
    "nested": lambda m: 3 * pyo.sqrt(abs(m.x) ** 2 + (abs(m.x) + abs(m.y)) ** 2),
    "exp": lambda m: pyo.exp(3 * length(m)) - 1,
    "square of a sum": lambda m: (2 + abs(m.x) + abs(m.y)) ** 2 - 4,
    "positive factor": lambda m: 2 * m.positive * length(m),
    "positive divisor": lambda m: 10 * length(m) / m.positive,
}


@pytest.mark.parametrize("form", STEEP)
@pytest.mark.parametrize(("start", "sense"), [(0.0, pyo.minimize), (0.7, pyo.maximize)])
def test_an_optimum_at_the_kink_is_found(form, start, sense):
    m = plane(start)
    m.objective = pyo.Objective(expr=int(sense) * (distance(m) + STEEP[form](m)), sense=sense)
    assert local_optimum(m) == pytest.approx(2 * int(sense), abs=1e-7)
    assert (m.x.value, m.y.value) == pytest.approx((0, 0), abs=1e-7)


@pytest.mark.parametrize(
    ("term", "x"),
    [
        (lambda m: abs(m.x) + abs(m.y), 0.5),
        (length, 1 - ROOT_2 / 4),
        (lambda m: length(m) ** 2, 0.5),
        (lambda m: abs(m.x) ** 2 + abs(m.y) ** 2, 0.5),
        (lambda m: (m.mutable - 2) * length(m), 1),
        (lambda m: 3 * pyo.sqrt(m.x**2 - 4 * m.x + 4 + (m.y - 2) ** 2), 2),
    ],
)
def test_a_start_at_the_kink_is_left(term, x):
    m = plane()
    m.objective = pyo.Objective(expr=distance(m) + term(m))
    local_optimum(m)
    assert (m.x.value, m.y.value) == pytest.approx((x, x), abs=1e-6)


@pytest.mark.parametrize("radius", [0.5, 2e-3, 1e-5, 0.0])
@pytest.mark.parametrize(
    "limit",
    [
        lambda m, r: length(m) <= r,
        lambda m, r: 1 - 2 * length(m) >= 1 - 2 * r,
        lambda m, r: (0, length(m), r),
        lambda m, r: length(m) + m.positive <= 2 + r,
        lambda m, r: abs(m.x) + abs(m.y) <= ROOT_2 * r,
    ],
)
def test_a_limit_on_a_norm_holds_in_its_own_unit(limit, radius):
    m = plane()
    m.limits.add(limit(m, radius))
    m.objective = pyo.Objective(expr=distance(m))
    assert local_optimum(m) == pytest.approx((ROOT_2 - radius) ** 2, abs=1e-6)
    assert worst_violation(m) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("size", [lambda x, y: abs(x), lambda x, y: pyo.sqrt(x**2 + y**2)])
def test_a_limit_on_thousands_of_heavy_terms_holds(size):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(2000), initialize=0), pyo.Var(range(2000), initialize=0)
    m.budget = pyo.Constraint(expr=sum(100 * size(m.x[k], m.y[k]) for k in m.x) <= 50)
    m.objective = pyo.Objective(expr=sum(m.x.values()) + m.x[7], sense=pyo.maximize)
    assert local_optimum(m) == pytest.approx(1, abs=1e-4)
    assert worst_violation(m) < 1e-6


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_least_absolute_deviations_agree_with_a_linear_program(seed):
    random = np.random.default_rng(seed)
    a, b, weights = random.normal(size=(8, 3)), random.normal(size=8), random.uniform(0.1, 9, 8)
    budget = random.uniform(0, 1)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=0)
    errors = [
        abs(sum(row[k] * m.x[k] for k in m.x) - level) for row, level in zip(a, b, strict=True)
    ]
    m.objective = pyo.Objective(expr=sum(w * e for w, e in zip(weights, errors, strict=True)))
    m.budget = pyo.Constraint(expr=sum(map(abs, m.x.values())) <= budget)

    parts = np.hstack([a, -a, -np.eye(8), np.eye(8)])
    spent = [[1] * 6 + [0] * 16]
    known = linprog(np.r_[np.zeros(6), weights, weights], spent, [budget], parts, b)
    assert local_optimum(m) == pytest.approx(known.fun, abs=1e-6)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.NonNegativeReals])
@pytest.mark.parametrize(
    "equations",
    [
        lambda m: [m.t == length(m), m.total == 3 * m.t],
        lambda m: [m.total == 3 * m.t, length(m) == m.t],
        lambda m: [abs(m.x) - 2 * m.t == 0, m.total - 6 * m.t == 3 * abs(m.y)],
        lambda m: [m.t == length(m), 2 * m.total == 8 * m.t + m.x],
        lambda m: [m.t == abs(m.x), m.total == 3 * abs(m.x) + 3 * abs(m.y)],
    ],
)
def test_a_variable_that_is_defined_from_norms_reaches_the_kink(equations, domain):
    m = plane(0.4)
    m.t, m.total = pyo.Var(domain=domain), pyo.Var(domain=domain, bounds=(None, 10))
    for equation in equations(m):
        m.limits.add(equation)
    m.objective = pyo.Objective(expr=distance(m) + m.total)
    assert local_optimum(m) == pytest.approx(2, abs=1e-7)
    assert worst_violation(m) < 1e-12


def test_a_definition_holds_exactly_where_nothing_presses_on_it():
    m = plane()
    m.t = pyo.Var(bounds=(0, 5))
    m.limits.add(m.t == abs(m.x) + abs(m.y))
    m.objective = pyo.Objective(expr=distance(m))
    assert (local_optimum(m), m.t.value) == pytest.approx((0, 2), abs=1e-6)


@pytest.mark.slow
def test_a_long_chain_of_definitions_keeps_its_bounds():
    m, steps = pyo.ConcreteModel(), range(1, 1200)
    m.x, m.wear = pyo.Var(steps, initialize=0), pyo.Var([0, *steps], bounds=(0, 1))
    m.wear[0].fix(0)
    m.adds = pyo.Constraint(steps, rule=lambda _, k: m.wear[k] == m.wear[k - 1] + abs(m.x[k]))
    m.objective = pyo.Objective(expr=sum(m.x.values()) - 3 * m.x[5])
    assert local_optimum(m) == pytest.approx(-2, abs=1e-4)
    assert worst_violation(m) < 1e-9 and m.wear[steps[-1]].value < 1 + 1e-6


@pytest.mark.parametrize(
    ("limits", "gain", "x"),
    [
        (lambda m: [abs(m.x) >= 2], lambda m: 0, 2),
        (lambda m: [(2, abs(m.x), 3)], lambda m: 0, 2),
        (lambda m: [abs(m.x) == 2], lambda m: 0, 2),
        (lambda m: [], lambda m: abs(m.x), 1.5),
        (lambda m: [], lambda m: (m.positive - 2) * abs(m.x), 1.5),
        (lambda m: [], lambda m: -4 * abs(abs(m.x) - 0.5) ** 2, 0.6),
        (lambda m: [m.t == abs(m.x)], lambda m: m.t, 1.5),
        (lambda m: [m.t == abs(m.x), m.t >= 2], lambda m: -m.t, 2),
        (lambda m: [m.t == abs(m.x), m.floored == m.t], lambda m: -m.floored, 2),
        (lambda m: [m.t == abs(m.x)], lambda m: -((m.t - 3) ** 2), 2),
        (lambda m: [m.t == abs(m.x), m.t == abs(m.y - 2)], lambda m: -4 * m.x + 6 * m.t, 1.5),
        (lambda m: [m.t == abs(m.x) + m.u / 2, m.u == m.t], lambda m: m.u / 2, 1.5),
    ],
)
def test_a_norm_that_would_gain_from_being_larger_is_not_loosened(limits, gain, x):
    m = plane(0.8)
    m.t, m.u, m.floored = pyo.Var(), pyo.Var(), pyo.Var(bounds=(2, None))
    for limit in limits(m):
        m.limits.add(limit)
    m.objective = pyo.Objective(expr=distance(m) - gain(m))
    local_optimum(m)
    assert m.x.value == pytest.approx(x, abs=1e-5) and worst_violation(m) < 1e-7


def test_a_norm_that_must_be_large_may_start_at_its_kink():
    m = plane()
    m.limits.add(length(m) >= 2)
    m.objective = pyo.Objective(expr=distance(m))
    assert local_optimum(m) == pytest.approx((2 - ROOT_2) ** 2, abs=1e-6)


@pytest.mark.parametrize(
    "term",
    [
        lambda m: pyo.sqrt(m.positive),
        lambda m: pyo.sqrt(m.positive**2 - m.x**2),
        lambda m: pyo.sqrt(m.x**2 + m.y**2 - 0.1),
        lambda m: (m.positive * m.x) ** 0.5,
        lambda m: abs(m.fixed - 3) * m.x,
    ],
)
def test_what_is_no_norm_is_left_as_it_is(term):
    m = plane(0.6)
    m.objective = pyo.Objective(expr=term(m))
    program = Program(m)
    assert (len(program.variables), len(program.g_low)) == (len(program.all_variables), 0)
    value = casadi.Function("f", [program.x], [program.objective.value])(program.start())
    assert float(value) == pytest.approx(m.objective())


def test_the_model_is_not_changed_and_the_start_follows_its_values():
    def printed():
        m.pprint(text := io.StringIO())
        return text.getvalue()

    m = plane()
    m.t = pyo.Var()
    m.limits.add(m.t == abs(m.x))
    m.objective = pyo.Objective(expr=m.t + length(m))
    before, program = printed(), Program(m)
    assert printed() == before
    assert sorted(var.name for var in program.all_variables) == ["t", "x", "y"]

    m.x.value, m.y.value = -3, 4
    f, g = casadi.Function("both", [program.x], [program.objective.value, program.rows().value])(
        program.start()
    )
    assert len(program.variables) == len(program.start())
    assert (float(f), *g.nonzeros()) == pytest.approx((8, *program.g_low), abs=1e-6)
