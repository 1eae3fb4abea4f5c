"""`SolverFactory('orpd.ipopt')`."""

import warnings
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import SolverResults, TerminationCondition

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.embedded import EmbeddedSolver, Loader, dual_suffix
from pyomo_orpd.errors import ORPDWarning
from pyomo_orpd.nlp.ipopt import Ipopt, Status
from pyomo_orpd.nlp.program import Program

_CONDITIONS = {
    Status.SOLVED: TerminationCondition.optimal,
    Status.INFEASIBLE: TerminationCondition.infeasible,
    Status.STOPPED: TerminationCondition.maxIterations,
    Status.FAILED: TerminationCondition.error,
}


@pyo.SolverFactory.register("orpd.ipopt", doc="The IPOPT that comes with CasADi")
class IpoptSolver(EmbeddedSolver):
    name = "orpd.ipopt"

    def _solve(
        self,
        model: pyo.Block,
        results: SolverResults,
        deadline: Deadline,
        tee: bool,
        options: dict[str, Any],
    ) -> Loader:
        # A substituted constraint has no multiplier.
        program = Program(model, substitute=dual_suffix(model) is None)
        if len(program.integers):
            first = program.variables[program.integers[0]].name
            message = f"IPOPT treats {len(program.integers)} integer variables as continuous"
            warnings.warn(f"{message} (first: {first})", ORPDWarning, stacklevel=3)
        ipopt = Ipopt(program, deadline, {"print_level": 5 if tee else 0, **options})
        point = ipopt.solve(program.low, program.high, program.start())

        solver, violated = results.solver, program.violated
        solver.name, solver.iterations = "ipopt", point.iterations
        solver.termination_condition = _CONDITIONS[point.status]
        solver.message = f"{violated[0].name} is violated" if violated else point.status.value
        side = "upper_bound" if program.sign > 0 else "lower_bound"
        setattr(results.problem, side, program.sign * point.value)

        def load() -> Iterable[Any]:
            program.load(point.x)
            return program.duals(point.on_g).items()

        return load
