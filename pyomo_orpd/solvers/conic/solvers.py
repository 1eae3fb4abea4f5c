"""Choose a conic solver, and try another if it cannot be used or reaches no certified answer."""

import math
import time
from dataclasses import replace

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import SolverError, unknown
from pyomo_orpd.solvers.conic import clarabel_backend, mosek_backend, mosek_licence
from pyomo_orpd.solvers.conic.checking import Backend, Checker, ConicSolution
from pyomo_orpd.solvers.conic.hermitian import kernels
from pyomo_orpd.solvers.conic.notices import notify
from pyomo_orpd.solvers.conic.problem import ConicProblem, Iterate, Outcome, Settings

WORTH_COMPILED_KERNELS = 3e4  # Σ order⁴ of the blocks: below, Clarabel ends before Numba has loaded
# The parts of a time limit that `auto` may spend on what could come to nothing.
LICENCE_SHARE = 0.2  # a silent server gives nothing back
MOSEK_SHARE = 0.5  # the other solvers get as much as MOSEK
KERNELS_SHARE = 0.75  # Clarabel has already had its turn
KERNELS_SHARE_IF_REPEATED = 0.5  # Clarabel has the other problems still to solve
HURRIED = "the time limit is too short to wait for that compilation, so Clarabel stands in"


def _has_interior(problem: ConicProblem) -> bool:
    return len(problem.cost) > 0 and problem.zeros < len(problem.constant)


def _hermitian(problem: ConicProblem, settings: Settings) -> Iterate:
    if not _has_interior(problem):
        return clarabel_backend.solve(problem, settings)
    if not kernels.shared().wait(settings.deadline):
        return Iterate.not_begun(problem)
    from pyomo_orpd.solvers.conic.hermitian.method import solve

    return solve(problem, settings)


BACKENDS: dict[str, Backend] = {
    "clarabel": clarabel_backend.solve,
    "mosek": mosek_backend.solve,
    "hermitian": _hermitian,
}
SOLVERS = ("auto", *BACKENDS)


def check_solver(name: str) -> None:
    """Raise `SolverError` for a solver that does not exist, or is known not to work here."""
    if name not in SOLVERS:
        raise SolverError(unknown("conic solver", name, SOLVERS))
    if name == "mosek":
        mosek_licence.environment(Deadline(0))  # a slow server is waited for in the solve


def solve_conic(
    problem: ConicProblem, solver: str = "auto", settings: Settings | None = None
) -> ConicSolution:
    """Solve a conic problem, and check the result.

    Parameters
    ----------
    problem
        The problem, as it was compiled. It is scaled here.
    solver
        One of `SOLVERS`. `auto` tries further solvers until one reaches a certified answer.
    settings
        Limits and tolerances.

    Returns
    -------
    ConicSolution
        The best of all attempts, with the highest bound that any of them certified.

    Raises
    ------
    SolverError
        If a solver that was asked for by name cannot be used.
    """
    check_solver(solver)
    settings = settings or Settings()
    started = time.perf_counter()
    checker = Checker(problem, settings.family)
    if solver == "auto":
        solution = _Auto(checker, settings).solve()
    else:
        solution = checker.solve(solver, BACKENDS[solver], settings)
    return replace(solution, seconds=time.perf_counter() - started)


def _in_order_of_promise(problem: ConicProblem, settings: Settings) -> list[str]:
    if settings.repeated:
        return ["hermitian"]
    if settings.in_series or (problem.orders**4).sum() > WORTH_COMPILED_KERNELS:
        return ["mosek", "hermitian", "clarabel"]
    return ["mosek", "clarabel", "hermitian"]


class _Auto:
    """One solve by `auto`. Unless time runs short, the cache's state does not change its result."""

    def __init__(self, checker: Checker, settings: Settings) -> None:
        self._checker, self._settings, self._deadline = checker, settings, settings.deadline
        self._attempts: list[ConicSolution] = []
        self._hurried = False

    def solve(self) -> ConicSolution:
        for name in _in_order_of_promise(self._checker.problem, self._settings):
            if name == "mosek":
                self._try_mosek()
            elif name == "hermitian":
                self._try_hermitian()
            else:
                self._try_clarabel()
            if any(map(self._is_enough, self._attempts)):
                break
        if not self._attempts:
            self._try_clarabel()
        bound = max(attempt.bound for attempt in self._attempts)
        # A ray is checked to a tolerance, so a certified bound overrules it.
        settled = [Outcome.OPTIMAL] if bound > -math.inf else [Outcome.OPTIMAL, Outcome.UNBOUNDED]
        best = max(self._attempts, key=lambda each: (each.outcome in settled, each.bound))
        return replace(best, bound=bound, hurried=self._hurried)

    def _is_enough(self, attempt: ConicSolution) -> bool:
        if attempt.bound >= self._settings.cutoff:
            return True
        if attempt.outcome is Outcome.STOPPED and attempt.solver == "mosek":
            return self._deadline.passed
        return self._checker.is_final(attempt)

    def _run(self, name: str, deadline: Deadline) -> ConicSolution:
        settings = replace(self._settings, deadline=deadline)
        return self._checker.solve(name, BACKENDS[name], settings)

    def _has_tried_clarabel(self) -> bool:
        return any(attempt.solver == "clarabel" for attempt in self._attempts)

    def _try_clarabel(self) -> None:
        if not self._has_tried_clarabel():
            self._attempts.append(self._run("clarabel", self._deadline))

    def _try_mosek(self) -> None:
        deadline = self._deadline
        try:
            if mosek_licence.environment(deadline.share(LICENCE_SHARE), mosek_licence.PROMPT):
                self._attempts.append(self._run("mosek", deadline.share(MOSEK_SHARE)))
            else:
                notify(f"going on without MOSEK. {mosek_licence.SILENT}")
        except mosek_licence.NotSetUp:
            pass
        except Exception as error:  # also from a version whose interface has changed
            notify(f"going on without MOSEK. {error}")

    def _try_hermitian(self) -> None:
        try:
            if _has_interior(self._checker.problem) and kernels.shared().pending:
                self._try_hermitian_once_compiled()
            else:
                self._attempts.append(self._run("hermitian", self._deadline))
        except SolverError as error:
            notify(f"going on with Clarabel. {error}")

    def _try_hermitian_once_compiled(self) -> None:
        """Under a time limit, Clarabel works meanwhile. Its result counts only if time runs out."""
        deadline = self._deadline
        reserve: list[ConicSolution] = []
        if deadline.remaining < math.inf and not self._has_tried_clarabel():
            reserve.append(self._run("clarabel", _UntilCompiled(deadline)))
        share = KERNELS_SHARE_IF_REPEATED if self._settings.repeated else KERNELS_SHARE
        if kernels.shared().wait(deadline, share):
            self._attempts.append(self._run("hermitian", deadline))
            if not deadline.passed:
                return
        elif not deadline.interrupted:
            self._hurried = True
            notify(HURRIED)
        self._attempts += reserve


class _UntilCompiled(Deadline):
    """A deadline that also passes when the kernels are there."""

    def __init__(self, deadline: Deadline) -> None:
        super().__init__()
        self._limit = deadline

    @property
    def passed(self) -> bool:
        return self._limit.passed or not kernels.shared().pending
