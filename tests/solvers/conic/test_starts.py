"""Solves that start from the solution of a like problem, and share its analysis."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_orpd.solvers.conic.hermitian.starting import beginning
from pyomo_orpd.solvers.conic.problem import Family, Settings, Start, pack, unpack
from pyomo_orpd.solvers.conic.solvers import solve_conic
from tests.solvers.conic import problems

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(1, 6))
def test_packing_keeps_a_hermitian_matrix(seed, order):
    real, imag = np.random.default_rng(seed).normal(size=(2, order, order))
    matrix = real + real.T + 1j * (imag - imag.T)
    assert pack(matrix).ravel() == pytest.approx(problems.pack(matrix))
    assert unpack(pack(matrix)) == pytest.approx(matrix)


@settings(max_examples=20)
@given(seeds, st.sampled_from([1e-4, 1.0]))
def test_a_warm_start_is_central_and_has_the_gap_that_was_asked(seed, gap):
    problem, _ = problems.random_problem(seed)
    solved = solve_conic(problem, "clarabel")
    first = beginning(problem, Start(solved.x, solved.y, gap))
    assert first.s @ first.z == pytest.approx(gap, rel=1e-6)
    mu = gap / (problem.nonnegatives + problem.orders.sum())
    for rows in problem.batches():
        s, z = (unpack(each[rows - problem.zeros]) for each in (first.s, first.z))
        assert abs(s @ z / mu - np.eye(rows.shape[1])).max() < 1e-6


@pytest.mark.slow
@settings(max_examples=30)
@given(seeds, st.sampled_from([0, 1e-3, 10, np.nan]))
def test_no_start_makes_a_bound_false_and_a_rough_one_still_leads_to_the_optimum(seed, noise):
    problem, optimum = problems.random_problem(seed)
    solved, random = solve_conic(problem, "clarabel"), np.random.default_rng(seed)
    x, y = (each + noise * random.normal(size=len(each)) for each in (solved.x, solved.y))
    bound = solve_conic(problem, "hermitian", Settings(start=Start(x, y, 0.01 + noise**2))).bound
    assert optimum - 1e-4 * max(1, abs(optimum)) < bound <= optimum + 1e-12


@pytest.mark.slow
@settings(max_examples=20)
@given(seeds)
def test_a_family_serves_problems_with_other_inequalities_and_costs(seed):
    (problem, optimum), family = problems.random_problem(seed), Family()
    solve_conic(problem, "hermitian", Settings(family=family))
    other = replace(problem.costing_at_most(optimum + 1), cost=-problem.cost, offset=-1.5)
    shared = solve_conic(other, "hermitian", Settings(family=family))
    assert shared.bound == pytest.approx(solve_conic(other, "clarabel").bound, abs=1e-4, rel=1e-4)
