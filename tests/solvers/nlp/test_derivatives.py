"""Derivatives by shape are those that differences of Pyomo's own values give."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_orpd.solvers import units
from pyomo_orpd.solvers.nlp.mapping import MANY
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.reading import DEEPEST
from pyomo_orpd.solvers.nlp.rescaling import Rescaling

SHAPES = [
    lambda a, b, c: a * b,
    lambda a, b, c: c * a**2 - b / c,
    lambda a, b, c: a * pyo.cos(a - c * b),
    lambda a, b, c: -(pyo.tanh(a) + 2) * c + b,
    lambda a, b, c: (2 + a**2) ** c / (2 + b**2),
    lambda a, b, c: a**1 * b**0 + c,
    lambda a, b, c: pyo.Expr_if(a <= 50, a * a * c, b),
]
STEP = 1e-4


def random_model(seed, rows, unit):
    """Rows of a few shapes, on variables, chains of definitions, and shared named expressions."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=lambda m, i: random.uniform(-1, 1))
    m.z, m.fixed, m.y = pyo.Var(initialize=0.0), pyo.Var(initialize=0.7), pyo.Var(range(4))
    m.fixed.fix()
    units.set_unit(m.x, unit)
    leaves, shapes = [*m.x.values(), m.z, m.fixed], random.choice(SHAPES, 3)

    def expression():
        a, b = (leaves[i] for i in random.integers(len(leaves), size=2))
        return random.choice(shapes)(a, b, random.uniform(0.5, 1.5)) + 0.5 * m.x[0]

    m.defined = pyo.ConstraintList()
    for y in m.y.values():
        m.defined.add(y == expression())
        leaves.append(y)
    m.named = pyo.Expression(expr=expression())
    leaves.append(m.named)
    m.rows = pyo.Constraint(range(rows), rule=lambda m, i: expression() + expression() <= 1e3)
    m.objective = pyo.Objective(expr=expression() + expression())
    return m


@pytest.mark.slow
@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([2, 3 * MANY]), st.sampled_from([1, 0.25]))
def test_values_slopes_and_curvatures(seed, rows, unit):
    m = random_model(seed, rows, unit)
    program = Program(m)
    chosen = np.arange(len(program.constraints))[seed % 2 :: 2]
    functions, x = Rescaling(program, chosen).functions, program.start() / program.x_units
    weights = np.random.default_rng(seed).normal(size=1 + len(chosen))

    def values(shift):
        for var, value in zip(program.variables, (x + shift) * program.x_units, strict=True):
            var.value = value
        for y, definition in zip(m.y.values(), m.defined.values(), strict=True):
            y.value = pyo.value(definition.expr.args[1])
        bodies = [program.constraints[i].body for i in chosen]
        return np.array(list(map(pyo.value, [m.objective, *bodies]))) / [
            1,
            *program.g_units[chosen],
        ]

    def slope(function, step):
        return (function(step) - function(-step)) / (2 * STEP)

    steps = STEP * np.eye(len(x))
    jacobian = np.array([slope(values, step) for step in steps]).T
    hessian = [
        [slope(lambda a, b=b: slope(lambda b: values(a + b), b), a) @ weights for a in steps]
        for b in steps
    ]
    (f, gradient), (g, slopes) = functions.gradient(x), functions.jacobian(x)
    assert [float(f), *g.nonzeros()] == pytest.approx(values(0))
    assert np.vstack([gradient.T.full(), slopes.full()]) == pytest.approx(jacobian, 1e-5, 1e-5)
    ours = functions.hessian(x, weights[0], weights[1:]).full()
    assert ours == pytest.approx(np.triu(hessian), 1e-4, 1e-4)


def test_a_term_without_weight_may_be_undefined():
    m = pyo.ConcreteModel()
    m.x, m.weight = pyo.Var(initialize=-1), pyo.Param(initialize=0, mutable=True)
    m.objective = pyo.Objective(expr=(m.x + 2) ** 2 + m.weight * pyo.log(m.x))
    pyo.assert_optimal_termination(pyo.SolverFactory("orpd.ipopt").solve(m))
    assert m.x.value == pytest.approx(-2)


def test_a_long_chain_of_definitions_is_cut_into_short_ones():
    m, length = pyo.ConcreteModel(), 10 * (DEEPEST + 1)
    m.level, m.inflow = pyo.Var(range(length + 1)), pyo.Var(range(length))
    m.level[0].fix(0)
    m.step = pyo.Constraint(
        range(length), rule=lambda m, t: m.level[t + 1] == m.level[t] + m.inflow[t]
    )
    m.full = pyo.Constraint(expr=m.level[length] >= length)
    m.objective = pyo.Objective(expr=sum(inflow**2 for inflow in m.inflow.values()))
    assert len(Program(m).variables) == length + 10
    pyo.SolverFactory("orpd.ipopt").solve(m)
    assert [level.value for level in m.level.values()] == pytest.approx(range(length + 1), abs=1e-6)
