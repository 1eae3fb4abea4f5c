"""`SolverFactory('orpd.conic')`."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import SolverResults, TerminationCondition

from pyomo_orpd.conic.compiler import CompiledModel
from pyomo_orpd.conic.problem import Outcome, Settings
from pyomo_orpd.conic.solvers import solve_conic
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import SolverError, unknown
from pyomo_orpd.modeling import EmbeddedSolver, dual_suffix, solver_results

_OPTIONS = ("solver", "max_iterations", "tolerance")
_CONDITIONS = {
    Outcome.OPTIMAL: TerminationCondition.optimal,
    Outcome.INFEASIBLE: TerminationCondition.infeasible,
    Outcome.UNBOUNDED: TerminationCondition.unbounded,
    Outcome.STOPPED: TerminationCondition.maxIterations,
}


@pyo.SolverFactory.register("orpd.conic", doc="Conic solvers, with a certified bound")
class ConicSolver(EmbeddedSolver):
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
        chosen = {**self.options, **(options or {}), **more}
        for name in chosen.keys() - set(_OPTIONS):
            raise SolverError(unknown("option of orpd.conic", name, _OPTIONS))
        deadline = Deadline(timelimit)
        compiled = CompiledModel(model)
        solver = chosen.pop("solver", "auto")
        solution = solve_conic(compiled.problem, solver, Settings(deadline, verbose=tee, **chosen))

        condition = _CONDITIONS.get(solution.outcome, TerminationCondition.error)
        if solution.outcome is Outcome.STOPPED and deadline.passed:
            condition = TerminationCondition.maxTimeLimit
        results = solver_results(solution.solver, condition, solution.outcome.value)
        results.solver.iterations = solution.iterations
        results.solver.wallclock_time = solution.seconds
        results.solver.certified = solution.bound > -math.inf

        optimal = solution.outcome is Outcome.OPTIMAL
        ends = compiled.sign * np.array([solution.bound, solution.value if optimal else math.inf])
        results.problem.sense = pyo.minimize if compiled.sign > 0 else pyo.maximize
        results.problem.lower_bound, results.problem.upper_bound = ends[:: compiled.sign].tolist()
        if optimal and load_solutions:
            compiled.load_values(solution.x)
            if (suffix := dual_suffix(model)) is not None:
                suffix.clear_all_values()
                suffix.update(compiled.duals(solution.y))
        return results
