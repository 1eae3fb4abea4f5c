"""The steps of `advise`: find a state with a power flow, list the actions, and bound the rest."""

import math
from contextlib import nullcontext
from dataclasses import replace

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.active_power import slack_shares
from pyomo_orpd.network.rules import Limit
from pyomo_orpd.network.sensitivities import with_prices
from pyomo_orpd.problems.advice import describing
from pyomo_orpd.problems.advice.bounding import LossBound
from pyomo_orpd.problems.advice.confirming import Checked, Checker
from pyomo_orpd.problems.advice.listing import Action, ActionList, Lister, Wishes
from pyomo_orpd.problems.answer import Answer, Dispatch, result_of
from pyomo_orpd.problems.monitor import Monitor, finite
from pyomo_orpd.problems.options import FIRST, Options
from pyomo_orpd.problems.problem import Problem
from pyomo_orpd.problems.security.contingencies import Screener
from pyomo_orpd.problems.security.secure import WORTH_WORKERS
from pyomo_orpd.problems.solving import solve_subproblem
from pyomo_orpd.problems.subproblem import Subproblem
from pyomo_orpd.results.grid_result import as_it_stands
from pyomo_orpd.results.result import Result
from pyomo_orpd.results.security import UNSCREENED, Verdicts
from pyomo_orpd.results.violations import objective_value, violations
from pyomo_orpd.search.advice.controls import controls_of, network_at
from pyomo_orpd.search.advice.restoring import restoring_settings
from pyomo_orpd.search.advice.states import Budget
from pyomo_orpd.search.bounding import Bound
from pyomo_orpd.workers.pools import Workers

RESTORING_SHARE = 0.6  # of a time limit, for a dispatch whose settings may give a power flow
NOT_RESTORED = "No settings were found that restore a power flow."


class Adviser:
    def __init__(
        self, problem: Problem, options: Options, monitor: Monitor, deadline: Deadline
    ) -> None:
        self._problem, self._options, self._tuning = problem, options, options.settings.advice
        self._intact = replace(problem, contingencies=None)
        self._monitor, self._deadline, [self._case] = monitor, deadline, problem.cases
        with monitor.timed("power flow"):
            self._before = as_it_stands(self._case, problem.weights)
        before = self._before.before or {}
        self._controls, self._checker = controls_of(self._case), Checker(self._case)
        self._snapshot = self._checker.adopt({}, self._before._present, before["message"])

    def advise(
        self, max_actions: int | None, worth: float | None, margin: float, workers: Workers
    ) -> Result:
        """The arguments are those of `orpd.advise`."""
        case, contingencies, deadline = self._case, self._problem.contingencies, self._deadline
        actions = case.controls.get(("actions",)).get("budget", math.inf)
        moves = math.inf if case.move_budget is None else case.move_budget
        budget = Budget(actions if max_actions is None else max_actions, moves)
        first = [] if self._snapshot.solution else self._restoring(budget)
        if isinstance(first, Answer):
            return self._without_a_list(first)
        start = first[-1].state if first else self._snapshot
        assert start.solution is not None
        most_savings = None
        if worth is None:
            losses = abs(start.solution.losses) * case.network.base_mva
            worth = max(self._tuning.worth_share * losses, self._tuning.least_worth_mw)
            most_savings = self._tuning.most_savings if budget.actions == math.inf else None
        wishes = Wishes(budget, worth, margin, most_savings)
        outages = contingencies.possible if contingencies else {}

        lasting = self._broken(start, is_mendable=False)
        is_short = len(outages) * self._problem.buses < WORTH_WORKERS
        with LossBound(self._intact, lasting, deadline) as bound:
            with workers.open(is_short) if contingencies else nullcontext() as pool:
                if pool is not None:
                    screener = Screener(self._problem, pool, deadline, self._monitor.report)
                    with self._monitor.timed("screening"):
                        start = self._checker.screen_from_now(screener, list(outages), start)
                lister = Lister(
                    self._checker, self._controls, start, wishes, self._tuning, self._monitor
                )
                found = lister.best(outages, deadline)
            left = lasting | self._broken(found.end, is_mendable=True)
            lowest = bound.allowing(left, self._monitor)
        found = found._replace(actions=[*first, *found.actions])
        return self._result(start, found, lowest, wishes)

    def _broken(self, state: Checked, is_mendable: bool) -> dict[Limit, float]:
        return {
            limit: excess
            for (outage, limit), excess in state.broken.items()
            if not outage and self._checker.is_mendable(limit) == is_mendable
        }

    def _restoring(self, budget: Budget) -> list[Action] | Answer:
        """Return the actions that restore a power flow, or else an answer that says why not.

        They are taken from the dispatch that `solve` finds with soft limits.
        """
        answer = Answer({"grid": self._before}, Bound(FIRST))
        part = self._deadline.share(RESTORING_SHARE)
        with part.enforced(), self._monitor.timed("restoring"):
            subproblem = Subproblem(self._intact, replace(self._options, soft_limits=True))
            answer = solve_subproblem(subproblem, Workers(1, None), part)
        if answer.dispatch is None:
            return answer.saying(NOT_RESTORED)
        failure = Answer({"grid": self._before}, Bound(FIRST)).saying(NOT_RESTORED)
        with self._monitor.timed("restoring"):
            [dispatch] = answer.dispatch.solutions.values()
            arguments = self._controls, dispatch, self._tuning, self._deadline
            if (settings := restoring_settings(self._case, *arguments)) is None:
                return failure
            if not budget.allows(settings):
                return failure.saying(f"The fewest that were found take {len(settings)} actions.")
            changes = list(settings.items())
            states = (self._checker.at(dict(changes[: k + 1])) for k in range(len(changes)))
            actions = []
            for control, state in zip(settings, states, strict=True):
                actions.append(Action(control, "limit", state))
                if state.solution is not None:
                    return actions
        return failure

    def _without_a_list(self, answer: Answer) -> Result:
        result = result_of(self._intact, answer, has_searched=False)
        result.actions, result.stopped = [], self._deadline.reason(answer.bound.is_cut_short)
        return result

    def _result(self, start: Checked, found: ActionList, bound: Bound, wishes: Wishes) -> Result:
        checker, end = self._checker, found.end
        assert end.solution is not None
        network = network_at(self._case, end.settings)
        solution = with_prices(network, slack_shares(network, self._case.controls), end.solution)
        value = objective_value(self._case, solution, {"loss": 1}) or 0.0
        broken = violations(self._case, solution)
        dispatch = Dispatch(value, {"grid": solution}, 0.0, 0.0, broken)
        case = describing.with_needed_regulators(self._case, self._snapshot.solution, solution)
        answer = Answer({"grid": replace(self._before, _case=case)}, bound, dispatch)
        if (contingencies := self._problem.contingencies) is not None:
            verdicts = Verdicts(self._problem.cases, contingencies, end.outages, (), {})
            answer = answer._replace(security=verdicts.as_dict(UNSCREENED, None, None))
        answer = answer.saying(*describing.sentences(checker, self._snapshot, found, wishes))

        result = result_of(self._problem, answer)
        result.max_violation = None
        result.stopped = self._deadline.reason(found.is_cut_short or bound.is_cut_short)
        first = self._snapshot if self._snapshot.solution is None else start
        result.actions = describing.entries(checker, first, found.actions)
        has_bound = result.certified and result.lower_bound is not None
        result.advice = {
            "fewest_proven": describing.is_proven_fewest(checker, found),
            "further_saving_mw": value - (result.lower_bound or 0.0) if has_bound else None,
            "worth_mw": finite(wishes.worth_mw),
            "margin_pu": wishes.margin,
            "unsafe": found.refusal and describing.refusal_sentence(checker, found.refusal),
        }
        return result
