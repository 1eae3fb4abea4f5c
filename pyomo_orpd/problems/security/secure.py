"""Turn the answer for the intact grid into one that survives contingencies, with its bound."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.problems.answer import Answer
from pyomo_orpd.problems.options import FIRST
from pyomo_orpd.problems.problem import Problem
from pyomo_orpd.problems.security.contingencies import securer_for
from pyomo_orpd.problems.security.proving import model_with_copies, proven_hopeless
from pyomo_orpd.problems.subproblem import Subproblem
from pyomo_orpd.results.security import UNSCREENED, Verdicts
from pyomo_orpd.search.bounding import Bound
from pyomo_orpd.search.security.cut_pool import CutPool
from pyomo_orpd.search.security.dispatch import secure
from pyomo_orpd.search.security.securing import Candidate, Securer
from pyomo_orpd.search.state import WORTHWHILE
from pyomo_orpd.transformations.fix_discretes import start_from
from pyomo_orpd.workers.pools import Pool, Workers

WORTH_WORKERS = 1e5  # contingencies times buses: less is screened before a process has started

REFERENCE_BINDS = (
    "The reference bus holds its voltage after an outage, so its reactive limits count: correct "
    "them if they are not real, or set reference_yields = true under [outages] in the controls."
)


class Security:
    """Works on a subproblem that has been solved without its contingencies."""

    def __init__(self, subproblem: Subproblem, workers: Workers, deadline: Deadline) -> None:
        assert subproblem.problem.contingencies is not None
        self._subproblem, self._workers, self._deadline = subproblem, workers, deadline
        self._problem, self._contingencies = subproblem.problem, subproblem.problem.contingencies
        self._options, self._monitor = subproblem.options, subproblem.monitor
        self._settings = subproblem.options.settings.security

    def establish(self, intact: Answer) -> Answer:
        """Return the answer with the most secure dispatch, and the verdict on each contingency."""
        problem, possible = self._problem, self._contingencies.possible
        verdicts = Verdicts(problem.cases, self._contingencies, {}, (), {})
        if intact.dispatch is None or self._subproblem.incumbent is None:
            verdicts = verdicts._replace(proven=possible if intact.bound.is_infeasible else ())
            security = verdicts.as_dict("the intact grid has no dispatch", None, None)
            return intact._replace(security=security)

        plain, proven = Candidate(*self._subproblem.incumbent, intact.value, {}, {}, {}), set[str]()
        with self._workers.open(len(possible) * problem.buses < WORTH_WORKERS) as pool:
            best, bound = self._search(plain, intact.bound, pool)
            dispatch = self._subproblem.recheck(best.dispatcher, best.point)
            failed = {name: each for name, each in best.results.items() if not each.is_secure}
            with self._deadline.enforced(), self._monitor.timed("proofs"):
                proven.update(proven_hopeless(problem, failed, self._options, pool, self._deadline))

        verdicts = verdicts._replace(results=best.results, proven=proven, prices=best.prices)
        price = max(0.0, best.value - plain.value)
        security = verdicts.as_dict(UNSCREENED, intact.sign * intact.value, price)
        bound = bound if best is plain else bound._replace(rank=None, exact=None)
        answer = intact._replace(bound=bound, dispatch=dispatch, security=security)
        return answer.saying(REFERENCE_BINDS) if self._is_held_by_reference(best) else answer

    def _search(self, plain: Candidate, bound: Bound, pool: Pool) -> tuple[Candidate, Bound]:
        """Return the best candidate, and a bound for the contingencies that it secures."""
        deadline, settings, size = self._deadline, self._settings, self._problem.buses
        cuts = CutPool.empty(settings, plain.dispatcher.program, plain.point, size)
        securer = securer_for(self._subproblem, cuts, pool, deadline)
        self._monitor.report(math.inf)
        with self._monitor.timed("securing"):
            best = secure(securer, plain, part := deadline.share(settings.search_share))
        self._monitor.report(best.value)
        bound = bound._replace(is_cut_short=bound.is_cut_short or part.passed)

        gap = self._options.gap
        # A model with an exact copy of the grid for each binding contingency may be quick to solve.
        is_tiny = 0 < len(_binding(best, cuts)) < settings.tiny_buses // size
        with deadline.enforced(), self._monitor.timed("secure bound" if gap is None else "gap"):
            if gap is None and not is_tiny:
                bound = _with_stronger(bound, self._bound_from_copies(best, cuts))
            else:
                for best, stronger in self._solve_exactly(best, securer):  # noqa: B020
                    bound = _with_stronger(bound, stronger)
                    self._monitor.report(best.value, bound.value)
        return best, bound

    def _bound_from_copies(self, best: Candidate, cuts: CutPool) -> Bound | None:
        """Relax the model with copies of the grid where limits of active power or of flows bind.

        Other limits are not worth a copy: a relaxation evades them with plants partly at a limit.
        """
        count = min(
            self._settings.most_copies, self._settings.most_buses // self._problem.buses - 1
        )
        names = _binding(best, cuts, but=("voltage", "reactive"))[: max(0, count)]
        if not names or not self._subproblem.bounder.is_wide(best.value):
            return None
        relaxation = self._options.relaxation or FIRST
        return self._with_copies(names, relaxation=relaxation).bound(self._deadline).bound

    def _solve_exactly(
        self, best: Candidate, securer: Securer
    ) -> Iterator[tuple[Candidate, Bound | None]]:
        """Solve with exact copies for the binding contingencies, and again if others then bind.

        Yields the best candidate so far, each time with a new bound or None. A bound holds for
        dispatches that secure the copied contingencies, so a new candidate must secure those too.
        """
        settings, gap = self._settings, self._options.gap
        gap = gap and settings.exact_gap_share * gap
        names = _binding(best, securer.pool)[: settings.most_exact_copies]
        for _ in range(settings.most_exact_solves):
            exact = self._with_copies(names, rounding="dive", gap=gap)
            answer = exact.solve(self._deadline, find_states=dict)
            yield best, answer.valid_bound
            if not answer.value < best.value - WORTHWHILE * abs(best.value):
                return
            # The exact optimum is cheaper, so seek a point near it that secures all the others.
            start_from(self._subproblem.model, exact.model)
            other = securer.adopt(self._deadline) or best
            if securer.better(best, other) is not best and best.secured <= other.secured:
                yield (best := other), None
            more = [k for k in _binding(other, securer.pool) if k in best.secured - set(names)]
            if not more or len(names := names + more) > settings.most_exact_copies:
                return

    def _with_copies(self, names: list[str], **options: Any) -> Subproblem:
        build = partial(model_with_copies, self._problem, names)
        problem = Problem(self._problem.cases, build, is_edited=True)
        return Subproblem(problem, replace(self._options, **options))

    def _is_held_by_reference(self, best: Candidate) -> bool:
        """Tell whether a reactive limit at a reference bus binds, or is some outage's worst."""
        worst = [
            (name, next(iter(each.broken))) for name, each in best.results.items() if each.broken
        ]
        for name, limit in (*worst, *best.prices):
            network = self._problem.cases[self._contingencies.grid_of[name]].network
            if limit.stops_a_plant and network.generators[limit.name].bus in network.references:
                return True
        return False


def _with_stronger(bound: Bound, other: Bound | None) -> Bound:
    """Take in the bound of a model that has some of the secured contingencies as exact copies."""
    if other is None or not other.certified or other.is_infeasible:
        return bound
    relaxation = other.relaxation if other.value > bound.value else bound.relaxation
    return bound.raised_to(other.value)._replace(relaxation=relaxation)


def _binding(best: Candidate, cuts: CutPool, but: Collection[str] = ()) -> list[str]:
    """List the secured contingencies that bind, dearest first. `but` has quantities to ignore."""
    costs: dict[str, float] = defaultdict(float)
    secured = best.secured
    for (name, limit), price in best.prices.items():
        if limit.quantity not in but and name in secured:
            costs[name] += price * cuts.largest[name, limit]
    return sorted(costs, key=costs.__getitem__, reverse=True)
