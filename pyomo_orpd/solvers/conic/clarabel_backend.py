"""Clarabel, given the dual problem: on the primal it stalls short of full accuracy."""

import multiprocessing

import clarabel
import numpy as np
from scipy import sparse

from pyomo_orpd.solvers.conic.problem import ConicProblem, Iterate, Outcome, Settings
from pyomo_orpd.solvers.conic.real_form import real_form

# A certificate pays for every violation of the cones, so feasibility gets a tolerance this many
# times finer than the gap's. With less regularisation the iteration breaks down before it is met.
FEASIBILITY_MARGIN = 1000
REGULARISATION = 1e-7

_CONES = {"quadratic": clarabel.SecondOrderConeT, "semidefinite": clarabel.PSDTriangleConeT}
_OUTCOMES = {  # Clarabel's primal is our dual
    "Solved": Outcome.OPTIMAL,
    "DualInfeasible": Outcome.INFEASIBLE,
    "PrimalInfeasible": Outcome.UNBOUNDED,
}


def solve(problem: ConicProblem, settings: Settings) -> Iterate:
    to_real, real_cones = real_form(problem, "upper")
    matrix, constant = to_real @ problem.matrix, to_real @ problem.constant
    height, width = matrix.shape

    # Minimise constant·y such that matrixᵀ y = cost, with y in the cone after the zero rows.
    in_cone = -sparse.eye_array(height, format="csr")[problem.zeros :]
    cones = [clarabel.ZeroConeT(width), clarabel.NonnegativeConeT(problem.nonnegatives)]
    cones += [_CONES[kind](size) for kind, size in real_cones]
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((height, height)),
        constant,
        sparse.csc_matrix(sparse.vstack([matrix.T, in_cone])),
        np.concatenate([problem.cost, np.zeros(in_cone.shape[0])]),
        cones,
        _options(settings),
    )
    solver.set_termination_callback(lambda info: settings.deadline.passed)
    with settings.deadline.raising_interrupts(defer=True):
        solution = solver.solve()
    stopped = settings.is_exhausted(solution.iterations)
    outcome = _OUTCOMES.get(str(solution.status), Outcome.STOPPED if stopped else Outcome.FAILED)
    x, y = np.array(solution.z[:width]), np.array(solution.x) @ to_real
    return Iterate(outcome, x, y, solution.iterations)


def _options(settings: Settings) -> clarabel.DefaultSettings:
    options = clarabel.DefaultSettings()
    options.verbose = settings.verbose
    options.max_iter = settings.max_iterations
    options.tol_gap_abs = options.tol_gap_rel = settings.tolerance
    options.tol_feas = settings.tolerance / FEASIBILITY_MARGIN
    options.static_regularization_constant = REGULARISATION
    options.chordal_decomposition_enable = False  # the blocks are already cliques
    if multiprocessing.parent_process():  # a fork has none of the threads that it would wait for
        options.max_threads = 1
    return options
