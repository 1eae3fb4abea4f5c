"""The part of a run that makes its dispatch secure."""

import math
from collections import defaultdict
from collections.abc import Collection

from pyomo_orpd.blocks.outage import check_equations
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.problems.optimising import optimise
from pyomo_orpd.problems.run import FIRST, GO_ON, Run
from pyomo_orpd.problems.security.proving import intact_grid, proven_hopeless, with_outages
from pyomo_orpd.problems.security.screener import Losses, Screener
from pyomo_orpd.results.security import UNSCREENED, Verdicts
from pyomo_orpd.scenarios.outages import OutagesSource, outage_list
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.security.dispatch import penalty_at, secure
from pyomo_orpd.search.security.lessons import Lessons
from pyomo_orpd.search.security.securing import Screened, Securer
from pyomo_orpd.transformations.fix_discretes import start_from
from pyomo_orpd.workers.pools import ExecutorSource, Pool, open_pool

PLAIN_SHARE = 0.3  # of a time limit, for the dispatch that is not yet secure
SEARCH_SHARE = 0.7  # of the rest; what is left is for a last screening, the bound and the proofs
WORTH_WORKERS = 1e5  # outages times buses: less is screened before a process has started
# The bound's model has the grid after so many of the outages that bind, and no more buses than this.
MOST_COPIES, MOST_BUSES = 3, 10_000
MOST_COPIES_FOR_A_GAP = 12  # that was asked for, and may take its time
AIM = 0.8  # of such a gap: the margins of the dispatch take some of it


class Security:
    """Reads the outages at once, so that a fault in them shows before any solve."""

    def __init__(self, run: Run, outages: OutagesSource) -> None:
        self._run, self._case = run, intact_grid(run.model).case
        check_equations(intact_grid(run.model))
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
        result.security = verdicts.as_dict(UNSCREENED, without, max(0.0, best.value - plain.value))

    @property
    def _size(self) -> int:
        return len(self._case.network.buses)

    def _dispatch(self, plain: Screened, pool: Pool, gap: float | None) -> Screened:
        """Put the best one into the result, with a bound for the outages that it secures."""
        run = self._run
        screen = Screener(self._case, self._losses, pool, run.deadline, run.report)
        lessons, deadline = (
            Lessons(penalty_at(plain.dispatcher.program, plain.point.x)),
            run.deadline.share(SEARCH_SHARE),
        )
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
        with run.deadline.enforced(), run.timed("secure bound"):
            if gap is None:
                self._bound(best, securer)
        if gap is not None:
            with run.deadline.enforced(), run.timed("gap"):
                best = self._close_gap(best, securer, gap)
        run.verify_again(best.dispatcher, best.point, is_another=best is not plain)
        return best

    def _bound(self, best: Screened, securer: Securer) -> None:
        """Only limits of active power and of flows raise a bound. A relaxation gets round those of
        voltages, by plants that are partly at a reactive limit."""
        run, count = self._run, min(MOST_COPIES, MOST_BUSES // self._size - 1)
        names = _binding(best, securer, but=("voltage", "reactive"))[: max(0, count)]
        if names and run.gap_for_users() > GO_ON:
            inner = self._with_outages(names, run.result.options["relaxation"] or FIRST)
            inner.relax(share=1.0, in_place=True)
            run.take_bound_of(inner)

    def _close_gap(self, best: Screened, securer: Securer, gap: float) -> Screened:
        """On the exact model with the outages that bind, whose optimum may also be a better start."""
        run = self._run
        names = _binding(best, securer, but=())[:MOST_COPIES_FOR_A_GAP]
        inner = self._with_outages(names, run.result.options["relaxation"])
        inner.begin_dispatch()
        optimise(inner, "dive", AIM * gap)
        run.take_bound_of(inner)
        if inner.result.objective is None or inner.value >= best.value:
            return best
        start_from(run.model, inner.model)
        other = securer.settle(Dispatcher.solve_fixed, is_rough=False)
        other = securer.better(best, other or best)
        return other if all(other.outcomes[name].is_secure for name in names) else best

    def _with_outages(self, names: list[str], relaxation: str | None) -> Run:
        losses = [self._losses.whole[name] for name in names]
        return self._run.inner(with_outages(self._run.copy(), losses), relaxation)


def _binding(best: Screened, securer: Securer, but: Collection[str]) -> list[str]:
    """The secured outages that bind, but for some quantities: first those that seem to cost most."""
    costs: dict[str, float] = defaultdict(float)
    for (name, limit), price in best.prices.items():
        if limit.quantity not in but and name in best.outcomes and best.outcomes[name].is_secure:
            costs[name] += price * securer.lessons.largest[name, limit]
    return sorted(costs, key=costs.__getitem__, reverse=True)
