"""Run one solver on the scaled problem, and report only what can be checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_orpd.solvers.conic import certificate, unboundedness
from pyomo_orpd.solvers.conic.problem import (
    ACCURATE,
    ConicProblem,
    Family,
    Iterate,
    Outcome,
    Settings,
    Vector,
    unpack,
)
from pyomo_orpd.solvers.conic.scaling import Scaling

SMALLEST_VALUE = 0.1  # of the largest cost: nearness is relative to no less, as a value may be 0
# How far above a solver's dual value the certificate's ceiling is, relatively. The bound cannot
# pass the ceiling, but a higher one makes a wider box.
HEADROOM = 1e-3
REPAIR_SHARE = 0.05  # of a rough accuracy: a certificate that costs more is tried in a second way
RAY_ACCURACY = 1e-10  # asked of a solver that looks for a ray, well within what the check allows

Backend = Callable[[ConicProblem, Settings], Iterate]


@dataclass(frozen=True)
class ConicSolution:
    """What is known of a conic problem after a solve.

    Attributes
    ----------
    outcome
        `INFEASIBLE` only with a checked proof, and `UNBOUNDED` only with a checked ray and a
        feasible `x`.
    x, y
        The variables, and the multipliers of the rows.
    value
        The objective at `x`.
    bound
        A certified lower bound: −∞ if there is none, +∞ if the problem is infeasible.
    solver, iterations, seconds
        The solver that gave `x`, its iterations, and the time of all that were tried.
    hurried
        Whether the time limit made `auto` do without the Hermitian method, whose kernels were
        still being compiled. Another run may then give slightly different figures.
    """

    outcome: Outcome
    x: Vector
    y: Vector
    value: float
    bound: float
    solver: str
    iterations: int
    seconds: float
    hurried: bool = False


class _CheckedClaim(NamedTuple):
    claim: Outcome  # what the solver said
    solution: ConicSolution
    is_feasible: bool  # its x, within the problem's `accuracy`


class Checker:
    """One problem, scaled once for all the solvers that try it."""

    def __init__(self, problem: ConicProblem, family: Family | None = None) -> None:
        self.problem, self._scaling = problem, Scaling(problem, family)

    def solve(self, name: str, backend: Backend, settings: Settings) -> ConicSolution:
        """The checked result of one solver."""
        claim, solution, _ = self._run(name, backend, settings)
        # With no certified bound, a ray may be what the solver failed on, whatever it claims.
        in_doubt = claim in (Outcome.INFEASIBLE, Outcome.UNBOUNDED) or solution.bound == -math.inf
        is_open = solution.outcome is Outcome.FAILED or (
            solution.outcome is Outcome.STOPPED and not settings.deadline.passed
        )
        if is_open and in_doubt and self.problem.cost.any():
            return self._infeasible_or_unbounded(solution, backend, settings)
        return solution

    def is_final(self, solution: ConicSolution) -> bool:
        """Whether another solver has nothing to add. No bound at all is the problem's doing."""
        if solution.outcome is Outcome.OPTIMAL:
            return solution.bound == -math.inf or self._is_near(solution.value, solution.bound)
        return solution.outcome is not Outcome.FAILED

    def _run(self, name: str, backend: Backend, settings: Settings) -> _CheckedClaim:
        scaling = self._scaling
        iterate = backend(scaling.scaled, scaling.apply(settings))
        with np.errstate(over="ignore", invalid="ignore"):  # a diverged iterate proves nothing
            is_feasible = _violation(scaling.scaled, iterate.x) <= self.problem.accuracy
            return _CheckedClaim(
                iterate.outcome, self._checked(iterate, is_feasible, name), is_feasible
            )

    def _checked(self, scaled: Iterate, is_feasible: bool, name: str) -> ConicSolution:
        problem, scaling = self.problem, self._scaling
        outcome, x, y, iterations = scaling.undo(scaled)
        value = float(problem.cost @ x) + problem.offset
        claim = problem.offset - float(problem.constant @ y)
        ceiling = claim + HEADROOM * (abs(claim) + scaling.cost_unit)
        bound = -math.inf
        if math.isfinite(ceiling):
            bound = certificate.lower_bound(problem, y, ceiling)
            worthwhile = max(ACCURATE, REPAIR_SHARE * problem.accuracy)
            if len(problem.differences) and not self._is_near(claim, bound, worthwhile):
                other = certificate.rebalanced(problem, y)
                bound = max(bound, certificate.lower_bound(problem, other, ceiling))

        drift = abs(scaling.scaled.cost - scaled.y @ scaling.scaled.matrix).max(initial=0)
        is_converged = is_feasible and drift <= problem.accuracy and self._is_near(value, claim)
        if is_converged and (outcome is Outcome.OPTIMAL or self._is_near(value, bound)):
            outcome = Outcome.OPTIMAL
        elif certificate.proves_infeasible(problem, y) or (
            outcome in (Outcome.INFEASIBLE, Outcome.FAILED)
            and not is_feasible
            and certificate.proves_infeasible_exactly(problem, y)
        ):
            outcome, bound = Outcome.INFEASIBLE, math.inf
        elif outcome in (Outcome.OPTIMAL, Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            outcome = Outcome.FAILED
        return ConicSolution(outcome, x, y, value, bound, name, iterations, 0.0)

    def _is_near(self, value: float, other: float, accuracy: float | None = None) -> bool:
        size = max(abs(value), SMALLEST_VALUE * self._scaling.cost_unit)
        return abs(value - other) <= (accuracy or self.problem.accuracy) * size

    def _infeasible_or_unbounded(
        self, failed: ConicSolution, backend: Backend, settings: Settings
    ) -> ConicSolution:
        """Solve again without the objective, for a feasible point or a proof that there is none."""
        problem, name = self.problem, failed.solver
        settings = replace(settings, cutoff=math.inf, start=None, family=None)
        feasibility = Checker(unboundedness.feasibility_problem(problem))
        _, point, is_feasible = feasibility._run(name, backend, settings)
        # Bounds can contradict each other by less than a feasible point is allowed to miss them.
        if point.outcome is Outcome.INFEASIBLE or (
            is_feasible and certificate.proves_infeasible(problem, point.y)
        ):
            return replace(failed, outcome=Outcome.INFEASIBLE, y=point.y, bound=math.inf)

        if is_feasible and failed.bound == -math.inf and self._has_ray(failed, backend, settings):
            value = float(problem.cost @ point.x) + problem.offset
            return replace(failed, outcome=Outcome.UNBOUNDED, x=point.x, value=value)
        return replace(failed, outcome=Outcome.STOPPED) if settings.deadline.passed else failed

    def _has_ray(self, failed: ConicSolution, backend: Backend, settings: Settings) -> bool:
        if unboundedness.is_improving_ray(self.problem, failed.x):
            return True
        rays = Checker(unboundedness.ray_problem(self.problem))
        found = rays._run(failed.solver, backend, replace(settings, tolerance=RAY_ACCURACY))
        return unboundedness.is_improving_ray(self.problem, found.solution.x)


def _violation(problem: ConicProblem, x: Vector) -> float:
    """The worst violation of the constraints."""
    slack = problem.matrix @ x + problem.constant
    if not np.isfinite(slack).all():
        return math.inf
    parts = [abs(slack[: problem.zeros]), -slack[problem.zeros : problem.linear]]
    for rows in problem.batches():
        eigenvalues = np.linalg.eigvalsh(unpack(slack[rows]))
        parts.append(-eigenvalues[:, 0] / np.maximum(1, eigenvalues[:, -1]))
    return float(np.concatenate(parts).max(initial=0))
