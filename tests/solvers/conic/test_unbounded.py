"""Unbounded, infeasible or both: each answer is known by construction."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import pyomo_orpd  # noqa: F401  (registers orpd.conic)
from pyomo_orpd.solvers.conic import cancellation, certificate, solvers
from pyomo_orpd.solvers.conic.problem import Iterate, Outcome, unpack
from pyomo_orpd.solvers.conic.solvers import solve_conic
from tests.solvers.conic.problems import linear_problem, problem_with_ray, random_problem

seeds = st.integers(0, 10**6)
each_solver = pytest.mark.parametrize("solver", ["auto", "clarabel", "hermitian"])


def condition(solver, rows, z_bounds=(None, None)):
    """How `min x` ends, under constraints on x, y and z."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var(bounds=z_bounds)
    m.objective = pyo.Objective(expr=m.x)
    m.rows = pyo.ConstraintList()
    for row in rows(m.x, m.y, m.z):
        m.rows.add(row)
    return pyo.SolverFactory("orpd.conic").solve(m, solver=solver).solver.termination_condition


@each_solver
@pytest.mark.parametrize(
    "rows",
    [
        lambda x, y, z: [z >= 0, z <= -1],
        lambda x, y, z: [z >= 0, z <= -1e-7],
        lambda x, y, z: [x - y >= 1, y - x >= 1],
        lambda x, y, z: [0.1 * y + 0.7 * z == 1, 0.2 * y + 1.4 * z == 3],
        lambda x, y, z: [x <= y, y <= z, z <= x - 0.001],
        lambda x, y, z: [y**2 + z**2 <= 1, y + z >= 2],
        lambda x, y, z: [(x - y) ** 2 <= 1, x - y >= 2],
    ],
)
def test_a_model_with_a_ray_but_no_point_is_infeasible(solver, rows):
    assert condition(solver, rows) == "infeasible"


@each_solver
def test_bounds_that_cross_are_infeasible(solver):
    assert condition(solver, lambda x, y, z: [y >= z], z_bounds=(0, -1)) == "infeasible"


@each_solver
@pytest.mark.parametrize(
    "rows",
    [
        lambda x, y, z: [],
        lambda x, y, z: [z >= 0, z <= 1],
        lambda x, y, z: [x + y == 1e6, y >= z],
        lambda x, y, z: [(x - y) ** 2 + z**2 <= 1],
    ],
)
def test_a_model_with_a_ray_and_a_point_is_unbounded(solver, rows):
    assert condition(solver, rows) == "unbounded"


@each_solver
@pytest.mark.parametrize("far", [1e6, 1e9, 1e12])
def test_a_distant_optimum_is_not_taken_for_none(solver, far):
    for rows in (
        lambda x, y, z: [x >= -far],
        lambda x, y, z: [x >= -far * z, z <= 1],
        lambda x, y, z: [x**2 <= y, y <= far],
    ):
        assert condition(solver, rows) not in ("unbounded", "infeasible")


@pytest.mark.slow
@each_solver
@settings(max_examples=25)
@given(seeds)
def test_a_ray_and_a_point_make_a_problem_unbounded(solver, seed):
    problem = problem_with_ray(seed, feasible=True)
    solution = solve_conic(problem, solver)
    assert (solution.outcome, solution.bound) == (Outcome.UNBOUNDED, -math.inf)
    slack = problem.matrix @ solution.x + problem.constant
    assert slack[: problem.zeros] == pytest.approx(0, abs=1e-4)
    assert slack[problem.zeros : problem.linear].min() > -1e-4
    assert all(np.linalg.eigvalsh(unpack(slack[rows])).min() > -1e-4 for rows in problem.batches())


@pytest.mark.slow
@each_solver
@settings(max_examples=25)
@given(seeds)
def test_a_ray_does_not_hide_that_a_problem_is_infeasible(solver, seed):
    solution = solve_conic(problem_with_ray(seed, feasible=False), solver)
    assert (solution.outcome, solution.bound) == (Outcome.INFEASIBLE, math.inf)


@pytest.mark.slow
@each_solver
def test_small_linear_problems_end_as_highs_says(solver):
    random = np.random.default_rng(0)
    for _ in range(80):
        width, height = random.integers(1, 6), random.integers(1, 8)
        zeros = random.integers(0, min(height, 3) + 1)
        rows = random.integers(-3, 4, (height, width)) * (random.random((height, width)) < 0.6)
        cost, constant = random.integers(-2, 3, width), random.integers(-3, 4, height)
        inequalities, equations = -rows[zeros:], -rows[:zeros]
        sides = constant[zeros:], constant[:zeros]
        point = linprog(0 * cost, inequalities, sides[0], equations, sides[1], (None, None))
        ray = linprog(cost, inequalities, 0 * sides[0], equations, 0 * sides[1], (-1, 1))
        expected = Outcome.UNBOUNDED if ray.fun < -1e-9 else Outcome.OPTIMAL
        outcome = solve_conic(linear_problem(cost, rows, constant, zeros), solver).outcome
        assert outcome is (expected if point.success else Outcome.INFEASIBLE)


@each_solver
def test_a_ray_on_which_the_solver_spends_all_its_iterations_is_found(solver):
    problem = linear_problem([1, 0, 2, 2, -1], [0, 3, -1, 0, 1], [-1], zeros=1)
    assert solve_conic(problem, solver).outcome is Outcome.UNBOUNDED


@each_solver
def test_equations_that_contradict_each_other_are_infeasible(solver):
    for problem in (
        linear_problem([1, 1], [[1, 1], [2, 2], [1, 0]], [-1, -3, 0], zeros=2),
        linear_problem([-2], [0, 0, 3, 3], [1, 3, -2, -2], zeros=3),
    ):
        assert solve_conic(problem, solver).outcome is Outcome.INFEASIBLE


@pytest.mark.slow
@settings(max_examples=60)
@given(seeds, st.sampled_from([0, 1e-9, 1e-3, 1]))
def test_a_proof_fails_once_the_contradiction_is_gone(seed, noise):
    problem = problem_with_ray(seed, feasible=False)
    y = solve_conic(problem, "clarabel").y
    y = y + noise * abs(y).max() * np.random.default_rng(seed).normal(size=len(y))
    feasible = replace(problem, constant=problem.constant.copy())
    feasible.constant[problem.linear - 1] += 1e4  # the added row now holds at the built-in point
    assert not certificate.proves_infeasible(feasible, y)
    assert not certificate.proves_infeasible_exactly(feasible, y)


def test_rows_that_are_parallel_but_for_rounding_prove_nothing():
    # x − y ≥ 1 and (1 + ε) y − x ≥ 1 meet at y = 2/ε.
    problem = linear_problem([0, 0], [[1, -1], [-1, 1 + 2**-52]], [-1, -1])
    assert not certificate.proves_infeasible_exactly(problem, np.ones(2))


def test_a_stored_zero_proves_nothing():
    problem = linear_problem([0, 0], [[1, 1], [0, 1], [0, -1]], [-1, 0, 1])
    problem.matrix.data[1] = 0
    box = certificate.implied_box(problem)
    assert [*box.low, *box.high] == pytest.approx([1, 0, math.inf, 1], abs=1e-12)


def test_cancelling_moves_the_freest_multiplier_and_gives_up_on_too_much_work(monkeypatch):
    columns = sparse.csr_array([[3.0, -1.0], [6.0, -2.0]])
    y, freedom = np.array([0.3, 1.0]), np.array([1.0, 0.1])
    assert list(cancellation.cancelled(columns, y, freedom)) == [float(Fraction(1, 3)), 1]
    monkeypatch.setattr(cancellation, "MOST_BITS", 0)
    assert cancellation.cancelled(columns, y, freedom) is None


@pytest.mark.parametrize("boxed", [True, False])
def test_a_solver_that_only_says_unbounded_is_not_believed(monkeypatch, boxed):
    def liar(problem, settings):
        x, y = -np.ones(len(problem.cost)), np.zeros(len(problem.constant))
        return Iterate(Outcome.UNBOUNDED, x, y, 1)

    monkeypatch.setitem(solvers.BACKENDS, "clarabel", liar)
    # Minimise x + y such that x + y ≥ −3: the liar's point is feasible, but is no ray.
    problem, optimum = random_problem(3) if boxed else (linear_problem([1, 1], [1, 1], [3]), -3)
    assert solve_conic(problem, "clarabel").outcome is Outcome.FAILED
    assert solve_conic(problem).value == pytest.approx(optimum, abs=1e-5)
