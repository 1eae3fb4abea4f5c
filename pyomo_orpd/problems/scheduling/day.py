"""The work on a schedule: every step is a task for each period, so time and memory are linear."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from pyomo_orpd.deadline import Deadline, OutOfTime
from pyomo_orpd.network.outages.screening import Aftermath
from pyomo_orpd.problems.scheduling import tasks
from pyomo_orpd.problems.scheduling.period import Period
from pyomo_orpd.problems.scheduling.tasks import PeriodBound, PeriodDispatch, PeriodStart
from pyomo_orpd.problems.stages import Stages
from pyomo_orpd.results.grid_result import GridResult
from pyomo_orpd.search.scheduling.dials import Dial
from pyomo_orpd.search.scheduling.searching import Plan, PlanSearch, Setting
from pyomo_orpd.workers.pools import Pool
from pyomo_orpd.workers.tasks import answers

Answer = TypeVar("Answer")

MOST_PASSES = 25  # over the periods, of which most are only needed while no plan is feasible
MOST_SECURE_PASSES = 5  # each of which screens every period several times
MOST_EXPLAINED = 4  # of the periods that fail: one proof settles the day, and causes repeat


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
    dispatches: list[PeriodDispatch]


class Day:
    """Fills in its attributes as it goes, so that they hold the best so far when time is up.

    Attributes
    ----------
    plain, best
        The best timetable that ignores outages; and the answer, which is that if there are none.
    failed
        The periods that have no solution, even with their devices between positions.
    """

    def __init__(
        self,
        periods: Sequence[Period],
        dials: Sequence[Dial],
        pool: Pool,
        deadline: Deadline,
        stages: Stages,
        progress: Callable[[DayProgress], None],
    ) -> None:
        self.periods, self._dials, self._pool = periods, dials, pool
        self._deadline, self._stages, self._progress = deadline, stages, progress
        self._starts: Sequence[PeriodStart] = ()
        self.plain: Timetable | None = None
        self.best: Timetable | None = None
        self.bounds: dict[int, PeriodBound] = {}
        self.before: dict[int, GridResult] = {}
        self.failed: list[int] = []
        self.proven: set[str] = set()

    @property
    def bound(self) -> float:
        """No period can do better than if it were alone, and no move has a price below 0."""
        found = [each.bound for each in self.bounds.values()]
        if math.inf in found:
            return math.inf
        return math.fsum(found) if len(found) == len(self.periods) else -math.inf

    def solve(self, relaxation: str | None, solver: str) -> None:
        """The bounds follow the first plan that holds, so that a run which is stopped has both."""
        search = self._surveyed(is_secure=False)
        plans = iter(()) if search is None else self._timetables(search, MOST_PASSES)
        self.plain = self.best = next(plans, None)
        self._each("power flow", tasks.present_state, self.periods, self.before)
        self._bound(relaxation, solver)
        for timetable in plans:
            self.plain = self.best = timetable
        if self.plain is not None and self.periods[0].losses is not None:
            self._secure(self.plain)
            self._prove(solver)

    def _surveyed(self, is_secure: bool) -> PlanSearch | None:
        found: dict[int, Any] = {}
        asked = (tasks.Surveying(period, is_secure) for period in self.periods)
        self._each("surveying", tasks.survey, asked, found)
        if failed := sorted(number for number, each in found.items() if each is None):
            self.failed = [] if is_secure else failed
            return None
        surveys, self._starts = zip(*(found[k] for k in range(len(found))), strict=True)
        return PlanSearch(self._dials, surveys, self.periods[0].case.move_budget, self._solve)

    def _timetables(self, search: PlanSearch, passes: int) -> Iterator[Timetable]:
        plans = search.plans(passes)
        while True:
            with self._stages.timed("planning"):
                plan = next(plans, None)
            if plan is None:
                return
            yield Timetable(plan, search.dispatches(plan))

    def _solve(self, settings: Mapping[int, Setting], may_give_up: bool = False) -> dict[int, Any]:
        asked = (
            tasks.Solving(self.periods[k], self._starts[k], setting, may_give_up)
            for k, setting in settings.items()
        )
        found: dict[int, Any] = {}
        self._each("planning", tasks.solve, asked, found)
        return found

    def _bound(self, relaxation: str | None, solver: str) -> None:
        """Without a timetable, the periods that failed may prove that there is none."""
        values = dict.fromkeys(self.failed[:MOST_EXPLAINED], math.inf)
        if not values:
            known = [each.value for each in self.best.dispatches] if self.best else []
            values = dict(enumerate(known or [-math.inf] * len(self.periods)))
        asked = (tasks.Bounding(self.periods[k], values[k], relaxation, solver) for k in values)
        self._each("bounding", tasks.bound, asked, self.bounds)

    def _secure(self, plain: Timetable) -> None:
        """If no plan secures what each period could alone, the plain one secures what it can."""
        if (search := self._surveyed(is_secure=True)) is None:
            return
        for timetable in self._timetables(search, MOST_SECURE_PASSES):
            self.best = timetable
        if self.best is plain:
            found = self._solve(dict(enumerate(map(tuple, plain.plan.levels.tolist()))), True)
            dispatches = [found[k][1] or each for k, each in enumerate(plain.dispatches)]
            more = sum(
                new.value - old.value for new, old in zip(dispatches, plain.dispatches, strict=True)
            )
            self.best = Timetable(plain.plan._replace(value=plain.plan.value + more), dispatches)

    def _prove(self, solver: str) -> None:
        """Each outage that is not secured, in the period in which it does the most harm."""
        assert self.best is not None
        by_period: dict[int, dict[str, Aftermath]] = defaultdict(dict)
        for name, (number, outcome) in worst_outcomes(self.best.dispatches).items():
            if not outcome.is_secure:
                by_period[number][name] = outcome
        found: dict[int, list[str]] = {}
        asked = (tasks.Proving(self.periods[k], each, solver) for k, each in by_period.items())
        try:
            self._each("proofs", tasks.prove, asked, found)
        finally:
            self.proven.update(*found.values())

    def _each(
        self,
        stage: str,
        function: Callable[[Any, Deadline], Answer],
        asked: Iterable[Any],
        found: dict[int, Answer],
    ) -> None:
        """Put the answers into `found`, by period. Raises `OutOfTime` unless all come."""
        asked = list(asked)
        with self._stages.timed(stage):
            self._report(0, len(asked))
            for task, answer in answers(self._pool, function, asked, self._deadline):
                found[task.number if isinstance(task, Period) else task.period.number] = answer
                self._report(len(found), len(asked))
        if self._deadline.passed:
            raise OutOfTime

    def _report(self, done: int, count: int) -> None:
        value, bound, stages = self.best and self.best.plan.value, self.bound, self._stages
        known = bound if math.isfinite(bound) else None
        self._progress(DayProgress(stages.name, value, known, stages.elapsed, done, count))


def worst_outcomes(dispatches: Sequence[PeriodDispatch]) -> dict[str, tuple[int, Aftermath]]:
    """For each outage, its worst period. One that some period did not screen is left out."""

    def harm(found: tuple[int, Aftermath]) -> tuple[bool, float]:
        return not found[1].has_power_flow, max(found[1].broken.values(), default=0.0)

    names = [k for k in dispatches[0].outcomes if all(k in each.outcomes for each in dispatches)]
    return {k: max(enumerate(each.outcomes[k] for each in dispatches), key=harm) for k in names}
