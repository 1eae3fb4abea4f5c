"""The multipliers of every constraint, and the variables that a program takes."""

import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from pyomo_orpd.solvers.nlp.ipopt import Ipopt
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.rescaling import Rescaling
from tests import oracle

STEP = 1e-4


def solved(model, substitute=True):
    program = Program(model, substitute)
    point = Ipopt(Rescaling(program)).solve(program.low, program.high, program.start())
    assert point.solved
    program.load(point.x)
    return program, point


def slope(model, constraint):
    """Of the optimum, as all of a constraint's right-hand sides rise together."""
    original, values = constraint.expr, []
    lower, body, upper = constraint.to_bounded_expression()
    for step in STEP, -STEP:
        constraint.set_value((lower, body - step, upper))
        solved(model)
        values.append(model.objective())
    constraint.set_value(original)
    return (values[0] - values[1]) / (2 * STEP)


def with_definitions():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(3), initialize=1)
    m.y, m.z, m.unused = pyo.Var(), pyo.Var(bounds=(None, 1.5)), pyo.Var()
    m.fixed = pyo.Var(initialize=1)
    m.fixed.fix()
    m.limits = pyo.ConstraintList()
    m.limits.add(m.y == x[0] * x[1])
    m.limits.add(m.z == m.y + pyo.exp(x[2]))
    m.limits.add(m.unused == 2 * m.z)
    m.limits.add(m.y + x[2] >= 0.49)
    m.limits.add(m.fixed <= 2)
    return m, sum((each - 2) ** 2 for each in x.values()) + m.y**2 - m.z


def with_norms():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(10), initialize=0.5)
    m.t, m.u, m.both, m.unused = pyo.Var(), pyo.Var(), pyo.Var(), pyo.Var()
    m.capped, m.floored = pyo.Var(bounds=(0, 0.4)), pyo.Var(bounds=(3, None))
    m.limits = pyo.ConstraintList()
    m.limits.add(pyo.sqrt(x[0] ** 2 + x[1] ** 2) <= 1)
    m.limits.add(-2 * pyo.sqrt(x[2] ** 2 + x[3] ** 2) - 9 * abs(x[4]) >= -1)
    m.limits.add((0.1, abs(x[5]), 0.3))
    m.limits.add(m.t == abs(x[6]))
    m.limits.add(6 * m.t - 2 * m.u == 1)
    m.limits.add(abs(x[7]) == 2 * m.capped)
    m.limits.add(m.floored == abs(x[8]))
    m.limits.add(m.both == abs(x[9]))
    m.limits.add(m.unused == abs(x[0]))
    m.limits.add(abs(x[1]) >= 0)
    return m, sum((each - 2) ** 2 for each in x.values()) + 3 * m.u + m.both + (m.both - 3) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("build", [with_definitions, with_norms])
def test_the_dual_of_every_constraint_matches_finite_differences(build, sense):
    m, cost = build()
    m.objective = pyo.Objective(expr=int(sense) * cost, sense=sense)
    slopes = {constraint: slope(m, constraint) for constraint in m.limits.values()}
    for substitute in True, False:
        program, point = solved(m, substitute)
        assert program.all_duals(point.x, point.on_g) == pytest.approx(slopes, abs=1e-3)
        of_rows = program.duals(point.on_g)
        assert of_rows == pytest.approx({each: slopes[each] for each in of_rows}, abs=1e-3)


@pytest.mark.slow
def test_the_duals_of_a_grids_flows_and_ratio_match_finite_differences():
    m = orpd.create_model(oracle.small_grid(2, awkward=True))
    grid = m.grid
    grid.tap["2"].position.fix(6)
    grid.shunt["shunt_3"].steps_on.fix(1)
    program, point = solved(m)
    duals = program.all_duals(point.x, point.on_g)
    assert duals.keys() == set(m.component_data_objects(pyo.Constraint, active=True))
    for each in grid.pf_flow["1"], grid.qt_flow["2"], grid.tap["2"].selection, grid.p_balance["3"]:
        assert duals[each] == pytest.approx(slope(m, each), rel=1e-3, abs=0.01)


def with_domain(domain):
    m = pyo.ConcreteModel()
    m.allowed = domain
    m.step, m.x = pyo.Var(domain=m.allowed), pyo.Var()
    m.define = pyo.Constraint(expr=m.step == 2 * m.x)
    return m


@pytest.mark.parametrize(
    "domain",
    [
        pyo.RangeSet(0, 16, 2),
        pyo.RangeSet(0.5, 3.5, 1),
        pyo.Set(initialize=[0, 2, 5]),
        pyo.RangeSet(0, 1, 0) | pyo.RangeSet(2, 3, 0),
    ],
    ids=["even", "halves", "listed", "two intervals"],
)
def test_a_domain_with_holes_is_refused_by_name_unless_the_variable_is_fixed(domain):
    m = with_domain(domain)
    with pytest.raises(orpd.ORPDError, match=r"'step'.*domain"):
        Program(m)
    m.step.fix(m.step.lb)
    assert [var.name for var in Program(m).variables] == ["x"]


def test_a_set_of_consecutive_integers_is_an_integer_range():
    program = Program(with_domain(pyo.Set(initialize=[3, 1, 2])))
    (index,) = program.integers
    assert (program.low[index], program.high[index]) == (1, 3)
