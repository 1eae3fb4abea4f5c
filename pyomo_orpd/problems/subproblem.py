"""The exact model of one operating point, and the steps that every job takes on it."""

from collections.abc import Callable
from dataclasses import replace

import pyomo.environ as pyo

from pyomo_orpd.blocks.elastic import Elastic
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import active_constraints, active_objective
from pyomo_orpd.network.solution import Finding, Solution
from pyomo_orpd.problems import reuse
from pyomo_orpd.problems.answer import Answer, Dispatch
from pyomo_orpd.problems.bounding import Bounder
from pyomo_orpd.problems.monitor import Monitor, finite
from pyomo_orpd.problems.optimising import Attempt, States
from pyomo_orpd.problems.options import Options
from pyomo_orpd.problems.problem import Problem
from pyomo_orpd.results.grid_result import GridResult, as_it_stands, without_power_flow
from pyomo_orpd.results.recheck import TOLERANCE
from pyomo_orpd.results.violations import violations
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.solvers.interface import dual_suffix
from pyomo_orpd.solvers.nlp.point import Point


class Subproblem:
    """Builds a problem's model, and owns it.

    Attributes
    ----------
    incumbent
        The search and the point of the dispatch that was last rechecked.
    """

    def __init__(self, problem: Problem, options: Options, monitor: Monitor | None = None) -> None:
        self.problem, self.options, self.monitor = problem, options, monitor or Monitor()
        with self.monitor.timed("model"):
            self.model, self._slacks = _model_and_slacks(problem)
        if (goal := active_objective(self.model)) is None:
            raise ModelError(f"model {self.model.name!r} has no active objective")
        self.sign, self.grids = int(goal.sense), grid_blocks(self.model)
        self.is_large = sum(len(grid.buses) for grid in self.grids) >= options.settings.large_grid
        self.monitor.start_model(self.sign)
        self.bounder = Bounder(problem, self.model, options, self.monitor)
        self.incumbent: tuple[Dispatcher, Point] | None = None

    def bound(self, deadline: Deadline) -> Answer:
        """Solve the first relaxation alone. The model may be relaxed in place, so it is spent."""
        grids = {g.name: GridResult(g.case.network.name, _case=g.case) for g in self.grids}
        with deadline.enforced():
            self.bounder.relax(deadline, share=1.0, in_place=not reuse.is_possible(self.problem))
        return Answer(grids, self.bounder.best, sign=self.sign)

    def solve(
        self,
        deadline: Deadline,
        is_last: bool = True,
        near: pyo.Block | None = None,
        find_states: Callable[[], States] | None = None,
        is_hopeless: Callable[[], bool] = lambda: False,
    ) -> Answer:
        """Find the states before, a bound and a dispatch, and narrow the gap as the options ask.

        `find_states` replaces the power flows before. The other arguments are an `Attempt`'s.
        """
        bounder, gap = self.bounder, self.bounder.gap
        find_states = find_states or self.present_states
        attempt = Attempt(self.model, bounder, find_states, is_last, near, is_hopeless)
        attempt.run(self.options.rounding, self.is_large, deadline)
        states = attempt.before or {g.name: without_power_flow(g.case) for g in self.grids}
        grids = {g.name: replace(states[g.name], _case=g.case) for g in self.grids}
        if (dispatcher := attempt.dispatcher) is None or bounder.best.is_infeasible:
            return Answer(grids, bounder.best, sign=self.sign)

        dispatcher.search.solver.deadline = deadline
        if (is_last and not attempt.has_given_up) or dispatcher.search.best is not None:
            with deadline.enforced():
                bounder.tighten(dispatcher, deadline)
        answer = Answer(grids, bounder.best, self.recheck(dispatcher), self.sign)
        if self.incumbent is not None and self.incumbent[1] is not dispatcher.search.best:
            return answer._replace(shortfall="the best dispatch that was found failed the recheck")
        if gap is not None and not bounder.proves(dispatcher.search.value, gap):
            return answer._replace(shortfall="nothing is left to branch on")
        return answer

    def recheck(self, dispatcher: Dispatcher, point: Point | None = None) -> Dispatch | None:
        """Return the dispatch at a point, or else a search's best, if that passes the recheck.

        The model is left at that point.
        """
        with self.monitor.timed("verify"):
            if (passed := dispatcher.load_best(point)) is None:
                return None
            point, violation = passed
            self.incumbent, program = (dispatcher, point), dispatcher.program
            if (suffix := dual_suffix(self.model)) is not None:
                suffix.clear_all_values()
                duals = program.all_duals(point.x, point.on_g)  # with those of any cuts
                suffix.update({k: duals[k] for k in active_constraints(self.model) if k in duals})
            prices = program.duals(point.on_g)
            solutions = {grid.name: grid.solution(prices) for grid in self.grids}
            return Dispatch(
                value=self.sign * float(pyo.value(active_objective(self.model))),
                solutions=solutions,
                violation=violation,
                gain_from_tolerances=dispatcher.gain_from_tolerances(point),
                broken=self._broken_limits(solutions[self.grids[0].name]),
                saving=finite(dispatcher.unchanged - point.value),
                unchanged=finite(dispatcher.unchanged),
                model=self.model,
            )

    def present_states(self) -> States:
        """Return each grid's state before. It lacks its case, which a fork need not send back."""
        with self.monitor.timed("power flow"):
            states = {g.name: as_it_stands(g.case, self.problem.weights) for g in self.grids}
        return {name: replace(state, _case=None) for name, state in states.items()}

    def _broken_limits(self, first: Solution) -> list[Finding]:
        """List the soft limits that gave way. An edited model's are read off its slacks."""
        if self._slacks is None:
            return []
        if not self.problem.is_edited:
            return violations(self.grids[0].case, first, beyond=TOLERANCE)
        found = (slack.finding(slack.var.value) for slack in self._slacks.slacks)
        return sorted((f for f in found if f.per_unit > TOLERANCE), key=lambda f: -f.per_unit)


def _model_and_slacks(problem: Problem) -> tuple[pyo.Block, Elastic | None]:
    if reuse.is_possible(problem):
        return reuse.made_of_model(problem, "exact", lambda model: model, lambda model: model), None
    return problem.model_and_slacks()
