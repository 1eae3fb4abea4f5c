"""The work on a schedule: every step is a task for each period, so time and memory are linear."""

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
    """Fills in its attributes as it goes, so that they hold the best so far when time is up.

    Attributes
    ----------
    periods
        Those that cannot keep their limits get soft limits, if the options allow that.
    plain, best
        The best timetable that ignores contingencies, and the best that is as secure as it can be.
    failed
        The periods for which no dispatch was found, though no limit on moves was in the way.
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
        """No period can do better than if it were alone, and no move has a price below 0."""
        found = [each.bound.value for each in self.bounds.values()]
        if math.inf in found:
            return math.inf
        return math.fsum(found) if len(found) == len(self.periods) else -math.inf

    def solve(self) -> None:
        """The bounds follow the first plan that holds, so that a run which is stopped has both."""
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
        nearest = search.best  # if some of its periods failed, the limits on moves are in the way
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
        plans = search.plans(passes, first)
        while True:
            with self._monitor.timed("planning"):
                plan = next(plans, None)
            if plan is None:
                return
            yield Timetable(plan, search.dispatches(plan))

    def _solve(self, settings: Mapping[int, Setting], may_give_up: bool = False) -> dict[int, Any]:
        asked = {k: (self._surveys[k], setting, may_give_up) for k, setting in settings.items()}
        return self._each("planning", tasks.solve, asked, {})

    def _bound(self) -> None:
        """Without a timetable, the periods that failed may prove that there is none."""
        if self.best is None:
            failed = dict.fromkeys(self.failed[:MOST_EXPLAINED], math.inf)
            return self._bound_towards(failed or dict.fromkeys(self.periods, -math.inf))
        planned = {k: each.dispatch.value for k, each in enumerate(self.best.periods)}
        continuous = {k: each.model.optimum.value for k, each in self._surveys.items() if each}
        probes = list(planned)[:: self._settings.periods_per_probe]
        self._bound_towards({k: planned[k] for k in probes})
        # Unless the probes' bounds rise well above their continuous optima, nor will the others'.
        gain = sum(max(self.bounds[k].bound.value - continuous[k], 0) for k in probes)
        room = sum(planned[k] - continuous[k] for k in probes)
        aims = planned if gain > self._settings.least_probe_gain * room else continuous
        self._bound_towards({k: aims[k] for k in planned if k not in probes})

    def _bound_towards(self, values: Mapping[int, float]) -> None:
        self._each("bounding", tasks.bound, {k: (values[k],) for k in values}, self.bounds)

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
            for number, (_, bound, *_) in found.items():
                known = self.bounds[number].bound
                if (bound.certified, bound.value) > (known.certified, known.value):
                    self.bounds[number] = found[number]

    def _secure(self, plain: Timetable) -> None:
        """If no plan secures what each period could alone, the plain one secures what it can."""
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

        Raises `OutOfTime` unless all the answers come.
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
    garbage.collect_if_owed()
    is_long = task[1].func is tasks.close_gap  # a tree makes too much garbage to keep
    with reuse.allowed(), nullcontext() if is_long else garbage.paused():
        return task[1](deadline)


def worst_results(periods: Sequence[PeriodDispatch]) -> dict[str, tuple[int, ContingencyResult]]:
    """Return each contingency's worst period. One that some period did not screen is left out."""

    def harm(found: tuple[int, ContingencyResult]) -> tuple[bool, float, float]:
        result = found[1]
        worst = (max(each.values(), default=0.0) for each in (result.broken, result.still_broken))
        return not result.has_power_flow, next(worst), next(worst)

    names = [k for k in periods[0].results if all(k in each.results for each in periods)]
    return {k: max(enumerate(each.results[k] for each in periods), key=harm) for k in names}
