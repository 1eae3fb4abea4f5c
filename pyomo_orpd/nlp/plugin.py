"""`SolverFactory('orpd.ipopt')`."""

import warnings
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import SolverResults, TerminationCondition

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import ORPDWarning
from pyomo_orpd.modeling import EmbeddedSolver, dual_suffix, solver_results


@pyo.SolverFactory.register("orpd.ipopt", doc="The IPOPT that comes with CasADi")
class IpoptSolver(EmbeddedSolver):
    def solve(
        self,
        model: pyo.Block,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: dict[str, Any] | None = None,
    ) -> SolverResults:
        from pyomo_orpd.nlp.ipopt import Ipopt, Status  # CasADi is imported at first use
        from pyomo_orpd.nlp.program import Program

        deadline, suffix = Deadline(timelimit), dual_suffix(model)
        program = Program(model, substitute=suffix is None)  # substituted rows have no multiplier
        if len(program.integers):
            first = program.variables[program.integers[0]].name
            message = f"IPOPT treats {len(program.integers)} integer variables as continuous"
            warnings.warn(f"{message} (first: {first})", ORPDWarning, stacklevel=2)
        chosen = {"print_level": 5 if tee else 0, **self.options, **(options or {})}
        point = Ipopt(program, deadline, chosen).solve(program.low, program.high, program.start())

        limit = (
            TerminationCondition.maxTimeLimit
            if deadline.passed
            else TerminationCondition.maxIterations
        )
        condition = {
            Status.SOLVED: TerminationCondition.optimal,
            Status.INFEASIBLE: TerminationCondition.infeasible,
            Status.STOPPED: limit,
        }.get(point.status, TerminationCondition.error)
        message = (
            f"{program.violated[0].name} is violated" if program.violated else point.status.value
        )
        results = solver_results("ipopt", condition, message)
        results.solver.iterations = point.iterations
        if point.status is Status.SOLVED:
            side = "upper_bound" if program.sign > 0 else "lower_bound"
            setattr(results.problem, side, program.sign * point.value)
            if load_solutions:
                program.load(point.x)
            if load_solutions and suffix is not None:
                suffix.clear_all_values()
                suffix.update(program.duals(point.on_g))
        return results
