"""What Pyomo users expect of a solver, for ones that run inside this process."""

from collections.abc import Callable, Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.base.constraint import ConstraintData
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_orpd.deadline import Deadline

Loader = Callable[[], Iterable[tuple[ConstraintData, float]]]

_ABOUT_FILES = "symbolic_solver_labels", "keepfiles"  # there are none, so these are passed over
_STATUSES = {
    TerminationCondition.optimal: SolverStatus.ok,
    TerminationCondition.error: SolverStatus.error,
}


class EmbeddedSolver:
    name: str

    def __init__(self, options: dict[str, Any] | None = None, **more: Any) -> None:
        self.options = Bunch(**{**(options or {}), **more})

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def __enter__(self) -> "EmbeddedSolver":
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def solve(
        self,
        model: pyo.Block,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: dict[str, Any] | None = None,
        **more: Any,
    ) -> SolverResults:
        """Without `load_solutions`, `model.solutions.load_from(results)` loads them later."""
        chosen = {**self.options, **(options or {}), **more}
        chosen = {name: value for name, value in chosen.items() if name not in _ABOUT_FILES}
        deadline, results = Deadline(timelimit), SolverResults()
        load = self._solve(model, results, deadline, tee, chosen)

        solver = results.solver
        if solver.termination_condition == TerminationCondition.maxIterations and deadline.passed:
            solver.termination_condition = TerminationCondition.maxTimeLimit
        solver.status = _STATUSES.get(solver.termination_condition, SolverStatus.warning)
        if solver.status == SolverStatus.ok and load_solutions:
            duals = load()
            if (suffix := dual_suffix(model)) is not None:
                suffix.clear_all_values()
                suffix.update(duals)
        elif solver.status == SolverStatus.ok:
            results.solution.insert(_set_aside(model, load))
        return results

    def _solve(
        self,
        model: pyo.Block,
        results: SolverResults,
        deadline: Deadline,
        tee: bool,
        options: dict[str, Any],
    ) -> Loader:
        """Fill in `results`. Returns a function that loads the values, and gives the duals."""
        raise NotImplementedError


def dual_suffix(model: pyo.Block) -> pyo.Suffix | None:
    """The suffix in which the author asks for multipliers, if there is one."""
    suffix = model.component("dual")
    return suffix if isinstance(suffix, pyo.Suffix) and suffix.import_enabled() else None


def _set_aside(model: pyo.Block, load: Loader) -> Solution:
    """The solution by names, with the model's values as they were."""
    before = [(var, var.value) for var in model.component_data_objects(pyo.Var) if not var.fixed]
    solution = Solution()
    solution.status, solution._cuid = SolutionStatus.optimal, False
    solution.constraint = {constraint.name: {"Dual": dual} for constraint, dual in load()}
    for var, value in before:
        if var.value is not None:
            solution.variable[var.name] = {"Value": var.value}
        var.set_value(value, skip_validation=True)
    return solution
