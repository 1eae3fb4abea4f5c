"""The part of a run that makes its dispatch secure."""

import math
import os
from collections import defaultdict
from collections.abc import Collection, Iterator

from pyomo_orpd.blocks.outage import check_equations
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.network.limits import REACTIVE_LIMITS
from pyomo_orpd.problems.optimising import optimise
from pyomo_orpd.problems.run import FIRST, GO_ON, Run
from pyomo_orpd.problems.security.proving import intact_grid, proven_hopeless, with_outages
from pyomo_orpd.problems.security.screener import Losses, Screener
from pyomo_orpd.results.security import UNSCREENED, Verdicts
from pyomo_orpd.scenarios.outages import OutagesSource, outage_list
from pyomo_orpd.search.security.dispatch import secure
from pyomo_orpd.search.security.lessons import Lessons
from pyomo_orpd.search.security.securing import Screened, Securer
from pyomo_orpd.search.state import WORTHWHILE
from pyomo_orpd.transformations.fix_discretes import start_from
from pyomo_orpd.workers.pools import ExecutorSource, Pool, open_pool

PLAIN_SHARE = 0.3  # of a time limit, for the dispatch that is not yet secure
SEARCH_SHARE = 0.7  # of the rest; what is left is for a last screening, the bound and the proofs
WORTH_WORKERS = 1e5  # outages times buses: less is screened before a process has started
# The bound's model has the grid after a few of the outages that bind, and no more buses than this
# in all. On a larger grid it takes longer than the search, and gains next to nothing.
MOST_COPIES, MOST_BUSES = 2, 3000
# The exact model with all that bind is solved if a gap is asked for, or if it has no more buses
# than this. Each time that other outages turn out to bind, it is solved again.
TINY, MOST_EXACT_COPIES, MOST_EXACT_SOLVES = 60, 12, 3
AIM = 0.8  # of a gap that was asked for: the margins of the dispatch take some of it

REFERENCE_BINDS = (
    "The reference bus holds its voltage after an outage, so its reactive limits count: correct "
    "them if they are not real, or set reference_yields = true under [outages] in the controls."
)


class Security:
    """Reads the outages at once, so that a fault in them shows before any solve."""

    def __init__(self, run: Run, outages: OutagesSource) -> None:
        self._run, self._case = run, intact_grid(run.model).case
        check_equations(intact_grid(run.model))
        is_named = isinstance(outages, str | os.PathLike)
        run.result.options["secure"] = os.path.basename(str(outages)) if is_named else "a list"
        self._losses = Losses.of(outage_list(outages, Elements(self._case.source)), self._case)

    def establish(self, gap: float | None, workers: int | None, executor: ExecutorSource) -> None:
        """Go on from the dispatch that the run has verified, if it has one."""
        run, losses, result = self._run, self._losses, self._run.result
        verdicts = Verdicts(losses.names, losses.hopeless, {}, (), {}, self._case.network.base_mva)
        if run.verified is None or result.objective is None:
            verdicts = verdicts._replace(proven=losses.whole if run.bound == math.inf else ())
            result.security = verdicts.as_dict("the intact grid has no dispatch", None, None)
            return
        plain, without = Screened(*run.verified, run.value, {}, {}, {}), result.objective
        if workers is executor is None and len(losses.whole) * self._size < WORTH_WORKERS:
            workers = 0
        with open_pool(workers, executor) as pool:
            best = self._dispatch(plain, pool, gap)
            failed = {name: each for name, each in best.outcomes.items() if not each.is_secure}
            proven: set[str] = set()
            with run.deadline.enforced(), run.timed("proofs"):
                proven.update(proven_hopeless(run, losses.whole, failed, pool))
        verdicts = verdicts._replace(outcomes=best.outcomes, proven=proven, prices=best.prices)
        if self._is_held_by_reference(best):
            run.say(REFERENCE_BINDS)
        result.security = verdicts.as_dict(UNSCREENED, without, max(0.0, best.value - plain.value))

    @property
    def _size(self) -> int:
        return len(self._case.network.buses)

    def _is_held_by_reference(self, best: Screened) -> bool:
        worst = (next(iter(each.broken), None) for each in best.outcomes.values())
        limits, network = (*worst, *(limit for _, limit in best.prices)), self._case.network
        units = (network.generators[k.name] for k in limits if k and k.quantity in REACTIVE_LIMITS)
        return any(unit.bus in network.references for unit in units)

    def _dispatch(self, plain: Screened, pool: Pool, gap: float | None) -> Screened:
        """Put the best one into the result, with a bound for the outages that it secures."""
        run = self._run
        screen = Screener(self._case, self._losses, pool, run.deadline, run.report)
        lessons = Lessons.none_yet(plain.dispatcher.program, plain.point)
        deadline = run.deadline.share(SEARCH_SHARE)
        outages = list(self._losses.whole)
        securer = Securer(run.model, intact_grid(run.model), outages, screen, lessons, deadline)
        if run.result.violations:  # no outage mends those
            with run.timed("securing"):
                securer.complete(plain)
            return plain
        run.value = math.inf
        with run.timed("securing"):
            best = secure(securer, plain)
        run.report(best.value)
        run.is_cut_short |= deadline.passed
        securer.deadline = run.deadline
        is_tiny = 0 < len(_binding(best, securer)) < TINY // self._size
        with run.deadline.enforced(), run.timed("secure bound" if gap is None else "gap"):
            if gap is None and not is_tiny:
                self._bound(best, securer)
            else:
                for better in self._solve_exactly(best, securer, gap):
                    best = better
        run.verify_again(best.dispatcher, best.point, is_another=best is not plain)
        return best

    def _bound(self, best: Screened, securer: Securer) -> None:
        """Only limits of active power and of flows are worth a copy of the grid. A relaxation gets
        round those of voltages, by plants that are partly at a reactive limit."""
        run, count = self._run, min(MOST_COPIES, MOST_BUSES // self._size - 1)
        names = _binding(best, securer, but=("voltage", "reactive"))[: max(0, count)]
        if names and run.gap_for_users() > GO_ON:
            inner = self._with_outages(names, run.result.options["relaxation"] or FIRST)
            inner.relax(share=1.0, in_place=True)
            run.take_bound_of(inner)

    def _solve_exactly(
        self, best: Screened, securer: Securer, gap: float | None
    ) -> Iterator[Screened]:
        """For a bound, and for better dispatches, which secure all that the bound relies on."""
        run, names = self._run, _binding(best, securer)[:MOST_EXACT_COPIES]
        for _ in range(MOST_EXACT_SOLVES):
            inner = self._with_outages(names, run.result.options["relaxation"])
            inner.begin_dispatch()
            optimise(inner, "dive", None if gap is None else AIM * gap)
            run.take_bound_of(inner)
            if not inner.value < best.value - WORTHWHILE * abs(best.value):
                return
            start_from(run.model, inner.model)
            other = securer.adopt() or best
            if securer.better(best, other) is not best and best.secured <= other.secured:
                yield (best := other)
            more = [k for k in _binding(other, securer) if k in best.secured and k not in names]
            if not more or len(names := names + more) > MOST_EXACT_COPIES:
                return

    def _with_outages(self, names: list[str], relaxation: str | None) -> Run:
        losses = [self._losses.whole[name] for name in names]
        return self._run.inner(with_outages(self._run.copy(), losses), relaxation)


def _binding(best: Screened, securer: Securer, but: Collection[str] = ()) -> list[str]:
    """The secured outages that bind, but for some quantities. The dearest, as it seems, first."""
    costs: dict[str, float] = defaultdict(float)
    secured = best.secured
    for (name, limit), price in best.prices.items():
        if limit.quantity not in but and name in secured:
            costs[name] += price * securer.lessons.largest[name, limit]
    return sorted(costs, key=costs.__getitem__, reverse=True)
