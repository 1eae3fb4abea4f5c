"""The values that the steps of a job return, and the one function that makes a result of them.

All objectives and bounds here are those of the problem as a minimisation.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pyomo.environ as pyo

from pyomo_orpd.blocks import objectives
from pyomo_orpd.formats.egret.writer import solved_case
from pyomo_orpd.network.solution import Finding, Solution
from pyomo_orpd.problems.monitor import finite
from pyomo_orpd.problems.operable import operability_warning
from pyomo_orpd.problems.problem import Problem
from pyomo_orpd.results.grid_result import GridResult, with_dispatch
from pyomo_orpd.results.regulation import regulation_warnings
from pyomo_orpd.results.result import Result
from pyomo_orpd.results.schedule_figures import ScheduleFigures
from pyomo_orpd.search.bounding import Bound
from pyomo_orpd.search.gap.measure import gap_percent
from pyomo_orpd.solvers.conic.problem import ACCURATE

SECOND_ORDER = 10  # times what violations gain to first order, as multipliers are only estimates
ROUNDING = 1e-9  # relative: what rounding the problem's coefficients can do to its optimum
CONTRADICTED = "The relaxation is above a verified dispatch, so it gives no bound."
HURRIED = "Clarabel stood in for a solver that could not be compiled in the time limit."


class Dispatch(NamedTuple):
    """A point of a model that has passed the recheck."""

    value: float
    solutions: Mapping[str, Solution]  # by the name of each grid's block
    violation: float  # the worst on recheck
    gain_from_tolerances: float  # by how much such violations may have lowered the value
    broken: list[Finding]  # the soft limits that have given way
    saving: float | None = None  # on the optimum with every device at its present setting
    unchanged: float | None = None  # that optimum
    model: pyo.Block | None = None


class Answer(NamedTuple):
    """All that is known of one operating point."""

    grids: Mapping[str, GridResult]  # each with its case, and with its state before if wanted
    bound: Bound
    dispatch: Dispatch | None = None
    sign: int = 1  # −1 if the model is maximised
    remarks: tuple[str, ...] = ()
    diagnosis: tuple[Finding, ...] = ()
    security: dict[str, Any] | None = None
    shortfall: str = "the solvers' tolerances allow no smaller one"  # why a gap may not be met

    @property
    def value(self) -> float:
        return math.inf if self.dispatch is None else self.dispatch.value

    @property
    def valid_bound(self) -> Bound:
        """The bound, unless it is above the dispatch by more than the tolerances explain."""
        bound, dispatch = self.bound, self.dispatch
        if dispatch is None:
            return bound
        error = ROUNDING if bound.certified else ACCURATE  # the solver's word is rougher
        excess = bound.value - dispatch.value - error * (abs(dispatch.value) + bound.resolution)
        if excess > SECOND_ORDER * dispatch.gain_from_tolerances:
            return bound._replace(value=-math.inf, certified=False, remark=CONTRADICTED)
        return bound

    def saying(self, *sentences: str) -> "Answer":
        return self._replace(remarks=(*self.remarks, *sentences))


def result_of(problem: Problem, answer: Answer, has_searched: bool = True) -> Result:
    """Make the result. `has_searched` says whether a dispatch was sought for this problem alone."""
    bound, dispatch, sign = answer.valid_bound, answer.dispatch, answer.sign
    # A dispatch is feasible to a tolerance, so it can be a hair below an exact relaxation.
    lowest = min(bound.value, answer.value)
    lower, upper = (finite(sign * end) for end in (lowest, answer.value)[::sign])
    status, verdict = _status(answer, has_searched)
    sentences = (
        verdict,
        *_inoperable(problem, answer),
        *answer.remarks,
        bound.remark,
        HURRIED * bound.hurried,
    )
    result = Result(
        status=status,
        message=" ".join(filter(None, sentences)),
        objective_name=objectives.label(problem.weights) if problem.weights else None,
        relaxation=bound.relaxation,
        solver=bound.solver,
        lower_bound=lower,
        upper_bound=upper,
        certified=bound.certified,
        rank=bound.rank,
        exact=bound.exact,
        diagnosis=list(answer.diagnosis),
        assumptions=problem.assumptions,
        warnings=list(problem.warnings),
        security=answer.security,
    )
    grids = dict(answer.grids)
    if dispatch is not None:
        result.objective = finite(sign * dispatch.value)
        result.gap_percent = gap_percent(dispatch.value, lowest, bound.resolution)
        result.gap_mw = finite(dispatch.value - lowest) if problem.is_loss else None
        result.max_violation, result.violations = dispatch.violation, dispatch.broken
        result.model, result.saving = dispatch.model, dispatch.saving
        if dispatch.unchanged is not None:
            result.unchanged_objective = sign * dispatch.unchanged
        for name, solution in dispatch.solutions.items():
            data = solved_case(grids[name]._known_case(), solution, result.objective)
            grids[name] = grid = with_dispatch(grids[name], solution, data)
            result.warnings += regulation_warnings(grid.case, grid.set_points, grid.regulators)
    result._set_grids(grids)
    return result


def note_unmet_gap(result: Result | ScheduleFigures, gap: float | None, shortfall: str) -> None:
    """Add to the message why a result lacks the gap that was asked for, if it does."""
    proven = result.gap_percent if result.certified else None
    if gap is None or result.status == "infeasible" or (proven is not None and proven <= gap):
        return
    ending = "is out of reach" if proven is None else f"is out of reach: {shortfall}"
    ending = f"was not proven before the {result.stopped}" if result.stopped else ending
    result.message = f"{result.message} A gap of {gap:g}% {ending}.".strip()


def _inoperable(problem: Problem, answer: Answer) -> list[str]:
    """Return a warning if no grid can run at the dispatch. An edited model is not tested."""
    if answer.dispatch is None or problem.is_edited:
        return []
    solutions = answer.dispatch.solutions.items()
    return [operability_warning(answer.grids[k]._known_case(), each) for k, each in solutions]


def _status(answer: Answer, has_searched: bool) -> tuple[str, str]:
    """Return the status, and any sentence that it needs."""
    if answer.dispatch is not None:
        return "least_violation" if answer.dispatch.broken else "feasible", ""
    if answer.bound.is_infeasible:
        return "infeasible", "A checked certificate shows that no dispatch exists."
    unsolved = "No feasible dispatch was found, which does not prove that there is none."
    return "unsolved", unsolved * has_searched
