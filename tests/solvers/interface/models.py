"""Small models that both solvers take, with answers known from algebra."""

import pyomo.environ as pyo
import pytest

import pyomo_orpd  # noqa: F401

both = pytest.mark.parametrize("name", ["orpd.conic", "orpd.ipopt"])
LIMITS = {"orpd.conic": "max_iterations", "orpd.ipopt": "max_iter"}  # of iterations


def quadratic(sense=pyo.minimize):
    """Minimise z² + y, or maximise its negative. The optimum is 10, at x, y, z = 2, 1, 3.

    With z = x + a, x + y = b and y ≤ c, it is (a + b − c)² + c: the duals are 6, 6 and −5.
    """
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(initialize=0, bounds=(-9, 9)) for _ in range(3))
    m.define = pyo.Constraint(expr=m.z == m.x + 1)
    m.total = pyo.Constraint(expr=m.x + m.y == 3)
    m.cap = pyo.Constraint(expr=m.y <= 1)
    m.objective = pyo.Objective(expr=int(sense) * (m.z**2 + m.y), sense=sense)
    return m


def values(m):
    return [m.x.value, m.y.value, m.z.value]


def near(expected):
    return pytest.approx(expected, abs=2e-3)


def with_a_block():
    """The block's optimum is inside = outside = 2, where the dual of `link` is −2."""
    m = pyo.ConcreteModel()
    m.outside, m.bystander = pyo.Var(initialize=7), pyo.Var(initialize=8)
    m.part = part = pyo.Block()
    part.inside, part.unused = pyo.Var(), pyo.Var(initialize=9)
    part.link = pyo.Constraint(expr=part.inside == m.outside)
    part.objective = pyo.Objective(expr=(part.inside - 3) ** 2 + (m.outside - 1) ** 2)
    for block in m, part:
        block.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        block.dual[part.link] = 123
    return m


def state(m):
    """Everything that loading a solution may change."""
    variables = [(var.name, var.value, var.stale) for var in m.component_data_objects(pyo.Var)]
    suffixes = [list(suffix.values()) for suffix in m.component_objects(pyo.Suffix)]
    return variables, suffixes
