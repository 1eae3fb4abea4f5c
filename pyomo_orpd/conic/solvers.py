"""Choose a conic solver, run it on the scaled problem, and check what it returns."""

import time
from dataclasses import replace

from pyomo_orpd.conic import clarabel_backend, mosek_backend
from pyomo_orpd.conic.checking import Backend, Checker, Solution
from pyomo_orpd.conic.problem import ConicProblem, Iterate, Outcome, Settings
from pyomo_orpd.errors import SolverError, unknown

WORTH_COMPILED_KERNELS = 3e4  # Σ order⁴ of the blocks: below, Clarabel ends before Numba has loaded


def _hermitian(problem: ConicProblem, settings: Settings) -> Iterate:
    if not len(problem.cost) or problem.zeros == len(problem.constant):
        return clarabel_backend.solve(problem, settings)  # there is no interior to walk through
    from pyomo_orpd.conic.hermitian.method import solve  # imports Numba, which takes a second

    return solve(problem, settings)


BACKENDS: dict[str, Backend] = {
    "clarabel": clarabel_backend.solve,
    "mosek": mosek_backend.solve,
    "hermitian": _hermitian,
}
SOLVERS = ("auto", *BACKENDS)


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
    checker, attempts = Checker(problem), []
    for name in _in_order_of_promise(problem) if solver == "auto" else [solver]:
        attempts.append(checker.solve(name, BACKENDS[name], settings))
        if checker.is_final(attempts[-1]) or attempts[-1].bound >= settings.cutoff:
            break
    settled = Outcome.OPTIMAL, Outcome.UNBOUNDED
    best = max(attempts, key=lambda each: (each.outcome in settled, each.bound))
    bound = max(attempt.bound for attempt in attempts)
    return replace(best, bound=bound, seconds=time.perf_counter() - started)


def _in_order_of_promise(problem: ConicProblem) -> list[str]:
    names = ["clarabel", "hermitian"]
    if (problem.orders**4).sum() > WORTH_COMPILED_KERNELS:
        names.reverse()
    return names if mosek_backend.why_unavailable() else ["mosek", *names]
