"""Choose a conic solver, run it on the scaled problem, and check what it returns."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_orpd.conic import certificate, clarabel_backend, mosek_backend
from pyomo_orpd.conic.problem import ConicProblem, Iterate, Outcome, Settings, Vector, unpack
from pyomo_orpd.conic.scaling import Scaling
from pyomo_orpd.errors import SolverError, unknown

ACCURATE = 5e-6  # a certified bound this near the value, relatively, is converged
WORTH_COMPILED_KERNELS = 3e4  # Σ order⁴ of the blocks: below, Clarabel ends before Numba has loaded


def _hermitian(problem: ConicProblem, settings: Settings) -> Iterate:
    if not len(problem.cost) or problem.zeros == len(problem.constant):
        return clarabel_backend.solve(problem, settings)  # there is no interior to walk through
    from pyomo_orpd.conic.hermitian.method import solve  # imports Numba, which takes a second

    return solve(problem, settings)


BACKENDS: dict[str, Callable[[ConicProblem, Settings], Iterate]] = {
    "clarabel": clarabel_backend.solve,
    "mosek": mosek_backend.solve,
    "hermitian": _hermitian,
}
SOLVERS = ("auto", *BACKENDS)


@dataclass(frozen=True)
class Solution:
    outcome: Outcome  # INFEASIBLE only with a checked proof
    x: Vector
    y: Vector
    value: float  # the objective at x
    bound: float  # certified: −∞ if nothing is, +∞ if the problem is infeasible
    solver: str
    iterations: int
    seconds: float


def check_solver(name: str) -> None:
    if name not in SOLVERS:
        raise SolverError(unknown("conic solver", name, SOLVERS))
    if name == "mosek" and (reason := mosek_backend.why_unavailable()):
        raise SolverError(reason)


def solve_conic(
    problem: ConicProblem, solver: str = "auto", settings: Settings | None = None
) -> Solution:
    """Solve a problem. `auto` tries further solvers until one reaches a certified answer."""
    check_solver(solver)
    settings = settings or Settings()
    started = time.perf_counter()
    scaling = Scaling(problem)
    scaled_settings = replace(settings, cutoff=settings.cutoff / scaling.cost_unit)
    attempts = []
    for name in _in_order_of_promise(problem) if solver == "auto" else [solver]:
        iterate = BACKENDS[name](scaling.scaled, scaled_settings)
        with np.errstate(over="ignore", invalid="ignore"):  # a diverged iterate proves nothing
            attempts.append(_checked(problem, scaling, iterate, name))
        if _is_final(attempts[-1], scaling) or attempts[-1].bound >= settings.cutoff:
            break
    best = max(attempts, key=lambda each: (each.outcome is Outcome.OPTIMAL, each.bound))
    bound = max(attempt.bound for attempt in attempts)
    return replace(best, bound=bound, seconds=time.perf_counter() - started)


def _in_order_of_promise(problem: ConicProblem) -> list[str]:
    names = ["clarabel", "hermitian"]
    if (problem.orders**4).sum() > WORTH_COMPILED_KERNELS:
        names.reverse()
    return names if mosek_backend.why_unavailable() else ["mosek", *names]


def _checked(problem: ConicProblem, scaling: Scaling, scaled: Iterate, solver: str) -> Solution:
    outcome, x, y, iterations = scaling.undo(scaled)
    value = float(problem.cost @ x) + problem.offset
    claim = problem.offset - float(problem.constant @ y)
    ceiling = claim + 1e-3 * (abs(claim) + scaling.cost_unit)
    bound = certificate.lower_bound(problem, y, ceiling) if math.isfinite(ceiling) else -math.inf

    if _is_near(value, claim, scaling) and _residual(scaling.scaled, scaled) <= ACCURATE:
        outcome = Outcome.OPTIMAL if _is_near(value, bound, scaling) else outcome
    elif outcome is Outcome.OPTIMAL:
        outcome = Outcome.FAILED
    if outcome is not Outcome.OPTIMAL and certificate.proves_infeasible(problem, y):
        outcome, bound = Outcome.INFEASIBLE, math.inf
    elif outcome is Outcome.INFEASIBLE:
        outcome = Outcome.FAILED
    return Solution(outcome, x, y, value, bound, solver, iterations, 0.0)


def _is_near(value: float, other: float, scaling: Scaling) -> bool:
    return abs(value - other) <= ACCURATE * max(abs(value), 0.1 * scaling.cost_unit)


def _is_final(solution: Solution, scaling: Scaling) -> bool:
    """Whether another solver has nothing to add. No bound at all is the problem's doing."""
    if solution.outcome is Outcome.OPTIMAL:
        return solution.bound == -math.inf or _is_near(solution.value, solution.bound, scaling)
    return solution.outcome is not Outcome.FAILED


def _residual(problem: ConicProblem, iterate: Iterate) -> float:
    """The worst violation of the primal constraints, and of the dual's equations."""
    slack = problem.matrix @ iterate.x + problem.constant
    parts = [abs(slack[: problem.zeros]), -slack[problem.zeros : problem.linear]]
    parts.append(abs(problem.cost - iterate.y @ problem.matrix))
    for rows in problem.batches():
        eigenvalues = np.linalg.eigvalsh(unpack(slack[rows]))
        parts.append(-eigenvalues[:, 0] / np.maximum(1, eigenvalues[:, -1]))
    return float(np.concatenate(parts).max(initial=0))
