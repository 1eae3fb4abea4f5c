"""`SolverFactory('orpd.conic')`."""

import math
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import SolverResults, TerminationCondition

from pyomo_orpd.conic.compiler import CompiledModel
from pyomo_orpd.conic.problem import Outcome, Settings
from pyomo_orpd.conic.solvers import solve_conic
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.embedded import EmbeddedSolver, Loader
from pyomo_orpd.errors import SolverError, unknown

_OPTIONS = ("solver", "max_iterations", "tolerance")
_CONDITIONS = {
    Outcome.OPTIMAL: TerminationCondition.optimal,
    Outcome.INFEASIBLE: TerminationCondition.infeasible,
    Outcome.UNBOUNDED: TerminationCondition.unbounded,
    Outcome.STOPPED: TerminationCondition.maxIterations,
}


@pyo.SolverFactory.register("orpd.conic", doc="Conic solvers, with a certified bound")
class ConicSolver(EmbeddedSolver):
    name = "orpd.conic"

    def _solve(
        self,
        model: pyo.Block,
        results: SolverResults,
        deadline: Deadline,
        tee: bool,
        options: dict[str, Any],
    ) -> Loader:
        for name in options.keys() - set(_OPTIONS):
            raise SolverError(unknown("option of orpd.conic", name, _OPTIONS))
        compiled, backend = CompiledModel(model), options.pop("solver", "auto")
        solution = solve_conic(
            compiled.problem, backend, Settings(deadline, verbose=tee, **options)
        )

        solver, problem, sign = results.solver, results.problem, compiled.sign
        solver.name, solver.message = solution.solver, solution.outcome.value
        solver.termination_condition = _CONDITIONS.get(solution.outcome, TerminationCondition.error)
        solver.iterations, solver.wallclock_time = solution.iterations, solution.seconds
        solver.certified = solution.bound > -math.inf
        value = solution.value if solution.outcome is Outcome.OPTIMAL else math.inf
        problem.sense = pyo.minimize if sign > 0 else pyo.maximize
        problem.lower_bound, problem.upper_bound = [sign * solution.bound, sign * value][::sign]

        def load() -> Iterable[Any]:
            compiled.load_values(solution.x)
            return compiled.duals(solution.y)

        return load
