"""The scout reaches the optima that others know, and IPOPT finishes from there."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower import api as pypower

import pyomo_orpd as orpd
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.solvers.nlp.local import LocalSolver
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.scout import method, starting, stepping
from pyomo_orpd.solvers.nlp.watch import Patience
from tests import oracle
from tests.solvers.nlp.test_ipopt import hs71

LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}

pytestmark = pytest.mark.usefixtures("as_if_large")


def scouted(model, **patience):
    program = Program(model)
    solver = LocalSolver(program, Deadline())
    return solver, solver.solve(program.low, program.high, program.start(), Patience(**patience))


def test_a_textbook_problem_and_its_multipliers():
    """The multipliers are those that IPOPT's manual prints for it."""
    _, point = scouted(hs71())
    assert point.value == pytest.approx(17.0140173, rel=1e-6) and not point.is_final
    assert point.on_g == pytest.approx([-0.55229366, 0.16146856], abs=1e-4)
    assert min(point.on_x) == pytest.approx(-1.08787121, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case30", "case57", "case118"])
def test_an_optimal_power_flow_is_pypowers(name):
    case = getattr(pypower, name)()
    solver, point = scouted(orpd.create_model(case, controls=LOCKED))
    final = solver.finish(solver.program.low, solver.program.high, point)
    known = oracle.pypower_optimum(case)["f"]
    assert [point.value, final.value] == pytest.approx([known, known], rel=1e-6)
    assert final.is_final and final.iterations <= 6


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_a_convex_program_has_its_projection(seed):
    """The nearest point of a ball is found by scaling, whatever the bounds that do not bind."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    target = random.normal(size=5) * 3 + 1
    m.x = pyo.Var(range(5), bounds=lambda m, i: (-2, None) if i % 2 else (None, 2), initialize=0)
    m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) <= 1)
    m.objective = pyo.Objective(expr=sum((m.x[i] - target[i]) ** 2 for i in m.x))
    assert scouted(m)[1].x == pytest.approx(target / max(1, np.linalg.norm(target)), abs=1e-4)


def test_it_leaves_a_maximum_behind():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.1)
    m.objective = pyo.Objective(expr=(m.x**2 - 4) ** 2)
    assert abs(scouted(m)[1].x) == pytest.approx([2], abs=1e-4)


def test_it_gives_up_early_where_nothing_is_feasible_or_good_enough():
    m = hs71()
    assert not scouted(m, cutoff=10)[1].solved
    m.sphere.set_value(m.sphere.body == 2)
    _, point = scouted(m)
    assert not point.solved and point.iterations < method.MOST_ITERATIONS / 4


@pytest.mark.slow
def test_a_cold_start_first_meets_the_equations(monkeypatch):
    """This case has a flat start, and phase shifters on strong branches. PGLib gives its cost."""
    model = orpd.create_model("pglib_opf_case1888_rte", controls=LOCKED)
    near = scouted(model)[1]
    assert near.value == pytest.approx(1.4025e6, abs=50)
    monkeypatch.setattr(starting, "MOST_APPROACHES", 0)
    assert not scouted(model, iterations=near.iterations)[1].solved


@pytest.mark.slow
def test_wide_gaps_keep_a_cold_start_from_jamming(monkeypatch):
    model = orpd.create_model("pglib_opf_case6470_rte")
    assert scouted(model, iterations=70)[1].solved
    monkeypatch.setattr(starting, "OF_WORST", 0)
    assert not scouted(model, iterations=70)[1].solved


def test_correctors_save_iterations(monkeypatch):
    model = orpd.create_model("case118")
    corrected = scouted(model)[1]
    monkeypatch.setattr(stepping, "CORRECTORS", 0)
    assert corrected.iterations < scouted(model)[1].iterations


def test_the_second_order_correction_saves_iterations(monkeypatch):
    model = orpd.create_model("case300")
    corrected = scouted(model)[1]
    monkeypatch.setattr(stepping.Stepper, "_bent", lambda _, way, trial, barrier: (way, trial))
    assert corrected.solved and corrected.iterations < 0.6 * scouted(model)[1].iterations


@pytest.mark.parametrize("is_finish", [False, True])
def test_a_row_that_was_left_out_comes_back_when_it_is_broken(is_finish):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1), initialize=0), pyo.Var(initialize=0)
    m.rating = pyo.Constraint(expr=m.x**2 + m.y**2 <= 25)
    m.tie = pyo.Constraint(expr=4 * m.x - 3 * m.y == 0)
    m.objective = pyo.Objective(expr=-m.x)
    solver, first = scouted(m)
    low, wider = solver.program.low, np.array([10, np.inf])
    point = (
        solver.finish(low, wider, first)
        if is_finish
        else solver.solve(low, wider, first, Patience())
    )
    assert point.x == pytest.approx([3, 4], abs=1e-5) and point.on_g[0] > 0
