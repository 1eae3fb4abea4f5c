import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.solvers.conic import certificate, solvers
from pyomo_orpd.solvers.conic.hermitian import kernels
from pyomo_orpd.solvers.conic.hermitian.blocks import congruence
from pyomo_orpd.solvers.conic.hermitian.newton import SchurSystem
from pyomo_orpd.solvers.conic.problem import Iterate, Outcome, Settings
from pyomo_orpd.solvers.conic.solvers import solve_conic
from tests.solvers.conic.problems import infeasible_problem, random_problem

seeds = st.integers(0, 10**6)
both = pytest.mark.parametrize("solver", ["clarabel", "hermitian"])


@pytest.mark.slow
@both
@settings(max_examples=40)
@given(seeds, st.booleans())
def test_each_solver_reaches_the_constructed_optimum(solver, seed, degenerate):
    problem, optimum = random_problem(seed, degenerate)
    solution = solve_conic(problem, solver)
    assert solution.value == pytest.approx(optimum, abs=2e-5, rel=1e-5)
    assert optimum - 2e-5 * max(1, abs(optimum)) <= solution.bound <= optimum + 1e-12


@both
@settings(max_examples=20)
@given(seeds)
def test_infeasibility_comes_with_a_proof(solver, seed):
    solution = solve_conic(infeasible_problem(seed), solver)
    assert (solution.outcome, solution.bound) == (Outcome.INFEASIBLE, math.inf)


@both
@settings(max_examples=20)
@given(seeds, st.integers(0, 6))
def test_a_solver_stopped_early_still_gives_a_valid_bound(solver, seed, iterations):
    problem, optimum = random_problem(seed)
    assert (
        -math.inf
        < solve_conic(problem, solver, Settings(max_iterations=iterations)).bound
        <= optimum + 1e-12
    )


@pytest.mark.slow
@settings(max_examples=40)
@given(seeds, st.sampled_from([1e-9, 1e-6, 1e-3, 1, 100]))
def test_no_multipliers_prove_too_much(seed, noise):
    problem, optimum = random_problem(seed)
    y = solve_conic(problem, "clarabel").y
    y = y + noise * np.random.default_rng(seed).normal(size=len(y))
    assert certificate.lower_bound(problem, y, optimum + 10) <= optimum + 1e-12
    assert not certificate.proves_infeasible(problem, y)


@pytest.mark.parametrize("claim", [Outcome.OPTIMAL, Outcome.INFEASIBLE])
def test_auto_does_not_believe_a_wrong_solver_and_tries_the_next(monkeypatch, claim):
    def liar(problem, settings):
        return Iterate(claim, np.zeros(len(problem.cost)), np.ones(len(problem.constant)), 1)

    monkeypatch.setattr(solvers, "_in_order_of_promise", lambda *_: ["hermitian", "clarabel"])
    monkeypatch.setitem(solvers.BACKENDS, "hermitian", liar)
    problem, optimum = random_problem(1)
    assert solve_conic(problem, "hermitian").outcome is Outcome.FAILED
    solution = solve_conic(problem)
    assert (solution.solver, solution.bound) == ("clarabel", pytest.approx(optimum, abs=1e-5))


def test_a_cut_off_ends_the_solve_with_a_bound_above_it():
    problem, optimum = random_problem(2)
    solution = solve_conic(problem, "hermitian", Settings(cutoff=optimum - 1))
    assert solution.outcome is Outcome.CUT_OFF
    assert optimum - 1 <= solution.bound <= optimum


@pytest.mark.parametrize("orders", [[1, 2, 3, 3, 2], [14, 12, 3, 1]])
def test_the_schur_system_agrees_with_dense_algebra(orders):
    kernels.shared().wait(Deadline())
    random, orders = np.random.default_rng(0), np.array(orders)
    height = sum(orders**2)
    width = height // 2
    cone = sparse.csr_array(
        sparse.random(height, width, 0.03, random_state=1) + sparse.eye(height, width)
    )
    equations = sparse.csr_array(random.normal(size=(3, width)))
    scaling = np.concatenate(
        [(np.eye(n) + 0.1j * (n > 1) * random.normal(size=(n, n))).ravel() for n in orders]
    )
    scaled = np.array(
        [congruence(orders, scaling, column.copy(), False) for column in cone.toarray().T]
    )
    dense = np.block(
        [[scaled @ scaled.T, equations.T.toarray()], [equations.toarray(), np.zeros((3, 3))]]
    )
    right = random.normal(size=width + 3)

    system = SchurSystem(cone, orders, equations)
    system.factor(scaling)
    assert system.solve(right) == pytest.approx(np.linalg.solve(dense, right), abs=1e-8)
