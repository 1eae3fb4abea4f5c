"""The steps that make a schedule. Each is one task for each period, so time and memory are linear.

1. Survey each period, with its devices free between their positions.
2. Plan the settings, and solve the periods at those. A *timetable* is a plan with its dispatches.
3. Bound each period on its own.
4. If there are contingencies, survey and plan again with their cuts.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from pyomo_orpd import garbage
from pyomo_orpd.deadline import Deadline, OutOfTime
from pyomo_orpd.network.outages.screening import ContingencyResult
from pyomo_orpd.problems import reuse
from pyomo_orpd.problems.answer import Answer
from pyomo_orpd.problems.monitor import Monitor, finite
from pyomo_orpd.problems.options import Options
from pyomo_orpd.problems.scheduling import tasks
from pyomo_orpd.problems.scheduling.period import Period
from pyomo_orpd.problems.scheduling.tasks import PeriodDispatch, Survey
from pyomo_orpd.results.grid_result import GridResult
from pyomo_orpd.search.gap.measure import target
from pyomo_orpd.search.scheduling.controls import Levels, ScheduledControl
from pyomo_orpd.search.scheduling.searching import Plan, PlanSearch, Setting
from pyomo_orpd.workers.pools import Pool
from pyomo_orpd.workers.tasks import answers

T = TypeVar("T")

MOST_EXPLAINED = 4  # of the periods that fail: one proof settles the day, and causes repeat
OWN_GAP = 0.5  # of a gap that was asked for, for each period alone. The rest is for the moves


class DayProgress(NamedTuple):
    """A `Progress`, and how many of the periods of this step are done."""

    stage: str
    objective: float | None
    bound: float | None
    seconds: float
    done: int
    periods: int


class Timetable(NamedTuple):
    plan: Plan
    periods: list[PeriodDispatch]


class Day:
    """Takes those steps. Its attributes hold the best so far, even if the time runs out.

    Attributes
    ----------
    periods
        By number. A period that cannot keep its limits gets soft ones, if the options allow that.
    plain, best
        The best timetable that ignores contingencies, and the best that is as secure as it can be.
    bounds, before
        Each period's bound, and its power flow at the present settings.
    failed
        The periods for which no dispatch was found, though no limit on moves was in the way.
    proven
        The contingencies that no dispatch of some period can secure.
    """

    def __init__(
        self,
        periods: Sequence[Period],
        controls: Sequence[ScheduledControl],
        options: Options,
        pool: Pool,
        deadline: Deadline,
        monitor: Monitor,
        progress: Callable[[DayProgress], None],
    ) -> None:
        self.periods, self._controls, self._options = dict(enumerate(periods)), controls, options
        self._pool, self._deadline, self._monitor = pool, deadline, monitor
        self._progress, self._settings = progress, options.settings.planning
        self._surveys: dict[int, Survey | None] = {}
        self.plain: Timetable | None = None
        self.best: Timetable | None = None
        self.bounds: dict[int, Answer] = {}
        self.before: dict[int, GridResult] = {}
        self.failed: list[int] = []
        self.proven: set[str] = set()

    @property
    def bound(self) -> float:
        """The sum of the periods' bounds, which holds because no move has a price below 0."""
        found = [each.bound.value for each in self.bounds.values()]
        if math.inf in found:
            return math.inf
        return math.fsum(found) if len(found) == len(self.periods) else -math.inf

    def solve(self) -> None:
        """Take all steps. The bounds follow the first timetable, so that a stopped run has both."""
        timetables = self._plain_timetables()
        self.plain = self.best = next(timetables, None)
        self._each("power flow", tasks.present_state, dict.fromkeys(self.periods, ()), self.before)
        self._bound()
        for timetable in timetables:
            self.plain = self.best = timetable
        if self.plain is not None and self.periods[0].problem.contingencies is not None:
            self._secure(self.plain)
            self._prove()
        if self.best is not None and self._options.gap is not None:
            self._close_gap(self.best.plan.value, self._options.gap)

    def _plain_timetables(self) -> Iterator[Timetable]:
        """Yield ever better timetables. Limits give way only where no plan was found otherwise."""
        is_soft, passes = self._options.soft_limits, self._settings.most_passes
        self.failed = self._survey(self.periods)
        if self.failed and is_soft:
            self.failed = self._soften(dict.fromkeys(self.failed))
        if self.failed:
            return
        yield from self._timetables(search := self._new_search(), passes)

        # If every plan has failed somewhere, soften the failed periods of the plan with the fewest.
        nearest = search.best
        settings = {number: nearest.settings[number] for number in nearest.failed}
        if is_soft and settings and not self._soften(settings):
            yield from self._timetables(self._new_search(), passes, first=nearest.levels)
        elif not self._has_limits_on_moves:
            self.failed = list(nearest.failed)

    @property
    def _has_limits_on_moves(self) -> bool:
        limited = (c.max_moves < math.inf or c.max_steps < c.last for c in self._controls)
        return self.periods[0].move_budget is not None or any(limited)

    def _survey(self, numbers: Iterable[int], is_secure: bool = False) -> list[int]:
        """Survey some periods, and return those that have no solution."""
        self._each("surveying", tasks.survey, dict.fromkeys(numbers, (is_secure,)), self._surveys)
        return sorted(number for number, survey in self._surveys.items() if survey is None)

    def _soften(self, settings: Mapping[int, Setting | None]) -> list[int]:
        """Give some periods soft limits, and return those that still have no solution."""
        self._each("soft limits", tasks.soften, {k: (settings[k],) for k in settings}, self.periods)
        return self._survey(settings)

    def _new_search(self) -> PlanSearch:
        models = [survey.model for k in self.periods if (survey := self._surveys[k])]
        budget = self.periods[0].move_budget
        return PlanSearch(self._controls, models, budget, self._solve, self._settings)

    def _timetables(
        self, search: PlanSearch, passes: int, first: Levels | None = None
    ) -> Iterator[Timetable]:
        """Yield a search's plans with their dispatches. Only the search counts as planning time."""
        plans = search.plans(passes, first)
        while True:
            with self._monitor.timed("planning"):
                plan = next(plans, None)
            if plan is None:
                return
            yield Timetable(plan, search.dispatches(plan))

    def _solve(self, settings: Mapping[int, Setting], may_give_up: bool = False) -> dict[int, Any]:
        """Solve some periods at their settings, as a `PlanSearch` asks."""
        asked = {k: (self._surveys[k], setting, may_give_up) for k, setting in settings.items()}
        return self._each("planning", tasks.solve, asked, {})

    def _bound(self) -> None:
        """Bound the periods. Each gets rounds of SDR3 while its bound is well below its aim.

        A few periods, the *probes*, aim at their planned values. If their bounds do not rise above
        the optima of their surveys, the other periods aim only at those optima, which saves rounds.
        """
        if self.best is None:
            # An aim of +∞ asks why a period has failed, and one of −∞ only for a first relaxation.
            failed = dict.fromkeys(self.failed[:MOST_EXPLAINED], math.inf)
            self._bound_towards(failed or dict.fromkeys(self.periods, -math.inf))
            return
        planned = {k: each.dispatch.value for k, each in enumerate(self.best.periods)}
        surveyed = {k: each.model.optimum.value for k, each in self._surveys.items() if each}
        probes = list(planned)[:: self._settings.periods_per_probe]
        self._bound_towards({k: planned[k] for k in probes})
        gain = sum(max(self.bounds[k].bound.value - surveyed[k], 0) for k in probes)
        room = sum(planned[k] - surveyed[k] for k in probes)
        aims = planned if gain > self._settings.least_probe_gain * room else surveyed
        self._bound_towards({k: aims[k] for k in planned if k not in probes})

    def _bound_towards(self, aims: Mapping[int, float]) -> None:
        self._each("bounding", tasks.bound, {k: (aims[k],) for k in aims}, self.bounds)

    def _close_gap(self, value: float, gap: float) -> None:
        """Branch and bound in each period, unless the gap is proven already."""
        bounds = [each.bound for each in self.bounds.values()]
        is_certified = all(each.certified for each in bounds)
        if is_certified and self.bound >= target(value, gap, sum(b.resolution for b in bounds)):
            return
        options, found = replace(self._options, gap=OWN_GAP * gap), dict[int, Answer]()
        try:
            self._each("gap", tasks.close_gap, dict.fromkeys(self.periods, ()), found, options)
        finally:
            for number, answer in found.items():
                if answer.bound.merit > self.bounds[number].bound.merit:
                    self.bounds[number] = answer

    def _secure(self, plain: Timetable) -> None:
        """Plan again, for the contingencies that each period can secure with its devices free.

        If no plan secures them all, keep the plain settings, and secure as many as those allow.
        """
        if self._survey(self.periods, is_secure=True):
            return
        for timetable in self._timetables(self._new_search(), self._settings.most_secure_passes):
            self.best = timetable
        if self.best is plain:
            found = self._solve(dict(enumerate(plain.plan.settings)), may_give_up=True)
            periods = [found[k][1] or each for k, each in enumerate(plain.periods)]
            pairs = zip(periods, plain.periods, strict=True)
            more = sum(new.dispatch.value - old.dispatch.value for new, old in pairs)
            self.best = Timetable(plain.plan._replace(value=plain.plan.value + more), periods)

    def _prove(self) -> None:
        """Try for a proof of each unsecured contingency, in the period where it does most harm."""
        assert self.best is not None
        failed: dict[int, dict[str, ContingencyResult]] = defaultdict(dict)
        for name, (number, result) in worst_results(self.best.periods).items():
            if not result.is_secure:
                failed[number][name] = result
        found: dict[int, list[str]] = {}
        try:
            self._each("proofs", tasks.prove, {k: (each,) for k, each in failed.items()}, found)
        finally:
            self.proven.update(*found.values())

    def _each(
        self,
        stage: str,
        step: Callable[..., T],
        arguments: Mapping[int, tuple[Any, ...]],
        found: dict[int, T],
        options: Options | None = None,
    ) -> dict[int, T]:
        """Take a step in some periods, each with its further arguments, and fill in `found`.

        Raises `OutOfTime` if the time is up. `found` then has the answers that came before.
        """
        asked = [
            (number, partial(step, self.periods[number], options or self._options, *more))
            for number, more in arguments.items()
        ]
        with self._monitor.timed(stage):
            self._report(stage, 0, len(asked))
            done = answers(self._pool, _take_step, asked, self._deadline)
            for count, ((number, _), answer) in enumerate(done, start=1):
                found[number] = answer
                self._report(stage, count, len(asked))
        if self._deadline.passed:
            raise OutOfTime
        return found

    def _report(self, stage: str, done: int, count: int) -> None:
        value, seconds = self.best and self.best.plan.value, self._monitor.elapsed
        self._progress(DayProgress(stage, value, finite(self.bound), seconds, done, count))


def _take_step(task: tuple[int, partial], deadline: Deadline) -> Any:
    """Take one period's step, on a worker. The task has the period's number, and the step."""
    _, step = task
    garbage.collect_if_owed()
    is_long = step.func is tasks.close_gap  # a tree makes too much garbage to keep
    with reuse.allowed(), nullcontext() if is_long else garbage.paused():
        return step(deadline)


def worst_results(periods: Sequence[PeriodDispatch]) -> dict[str, tuple[int, ContingencyResult]]:
    """Return each contingency's worst period. One that some period did not screen is left out."""

    def harm(found: tuple[int, ContingencyResult]) -> tuple[bool, float, float]:
        _, result = found
        new, old = (max(each.values(), default=0) for each in (result.broken, result.still_broken))
        return not result.has_power_flow, new, old

    names = [k for k in periods[0].results if all(k in each.results for each in periods)]
    return {k: max(enumerate(each.results[k] for each in periods), key=harm) for k in names}
