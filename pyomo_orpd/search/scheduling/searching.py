"""Make a plan, solve the periods at its settings, add what they gave, and plan again."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from pyomo_orpd.search.scheduling.controls import Levels, ScheduledControl
from pyomo_orpd.search.scheduling.planning import Planner
from pyomo_orpd.search.scheduling.settings import PlanningSettings
from pyomo_orpd.search.scheduling.surrogate import QuadraticModel, Sample, Surrogate

Found = TypeVar("Found")
Setting: TypeAlias = tuple[int, ...]  # a level for each control
# From the settings of some periods, a sample of each; and its dispatch, unless the solve failed.
Solver: TypeAlias = Callable[[Mapping[int, Setting]], Mapping[int, tuple[Sample, Found | None]]]

BOLD = -1.0  # the caution at which the surrogate favours settings that have not been solved


class Plan(NamedTuple):
    levels: Levels
    value: float  # of all periods, with the price of the moves; infinite if any period failed
    failed: tuple[int, ...] = ()  # the periods without a dispatch

    @property
    def settings(self) -> list[Setting]:
        return [tuple(row) for row in self.levels.tolist()]


class PlanSearch(Generic[Found]):
    """Searches for the cheapest plan in which at most `budget` controls move in any one period.

    Attributes
    ----------
    best
        Of the plans that were tried, the cheapest of those in which the fewest periods failed.
    """

    def __init__(
        self,
        controls: Sequence[ScheduledControl],
        models: Sequence[QuadraticModel],
        budget: int | None,
        solve: Solver,
        settings: PlanningSettings,
    ) -> None:
        self._controls, self._solve, self._settings = controls, solve, settings
        self._surrogate = Surrogate(models)
        size = float(np.mean([abs(each.optimum.value) for each in models])) or 1.0
        self._planner = Planner(controls, self._surrogate, budget, size, settings)
        self._known: list[dict[Setting, tuple[Sample, Found | None]]] = [{} for _ in models]
        self._solves = 0
        self.best = Plan(self._planner.unmoved, math.inf, tuple(range(len(models))))

    def plans(self, passes: int, first: Levels | None = None) -> Iterator[Plan]:
        """Yield ever better plans, each with a dispatch in every period. `first` is tried first.

        Each plan that is no better raises the *caution*, which keeps the next plan nearer to what
        has been solved. A small job that only repeats itself turns `BOLD`, and looks further away.
        """
        settings, caution, levels = self._settings, 0.0, self._planner.unmoved
        passes_left = settings.feasible_passes
        for number in range(passes):
            # 1. Make a plan from the surrogate.
            if number == 0 and first is not None:
                levels = first
            else:
                levels = self._next_plan(levels, caution, seed=number)
            if self._has_solved_enough and not self._promises_enough(levels):
                return

            # 2. Solve the periods at its settings. Go on at least until a plan is feasible.
            solves, value = self._solves, self.best.value
            self._try_out(levels)
            if number == 0:
                self._sample_irregular_controls(levels)
            if self.best.value < value:
                yield self.best
            elif caution != BOLD:
                caution = max(settings.first_caution, settings.caution_growth * caution)
            if self.best.failed:
                continue

            # 3. Stop, or spend what a small job has left on bolder plans once it stalls.
            has_stalled, passes_left = self._solves == solves, passes_left - 1
            if self._has_solved_enough and (caution == BOLD or passes_left <= 0):
                return
            if has_stalled and caution == BOLD:
                return
            caution = BOLD if has_stalled else caution

    def dispatches(self, plan: Plan) -> list[Found]:
        rows = zip(self._known, plan.settings, strict=True)
        return [each for known, setting in rows if (each := known[setting][1]) is not None]

    @property
    def _has_solved_enough(self) -> bool:
        return self._solves >= self._settings.few_solves

    def _next_plan(self, last: Levels, caution: float, seed: int) -> Levels:
        """Improve a new rounding and the last plan. If neither beats the best, improve that."""
        planner, best = self._planner, self.best
        found = (planner.improved(start, caution) for start in (planner.rounded(seed), last))
        levels = min(found, key=lambda plan: planner.cost(plan, caution))
        if best.failed or planner.cost(levels, caution) < planner.cost(best.levels):
            return levels
        return planner.improved(best.levels, caution)

    def _promises_enough(self, levels: Levels) -> bool:
        if self.best.failed:
            return True
        gain = self._planner.cost(self.best.levels) - self._planner.cost(levels)
        return gain > self._settings.worth_a_pass * abs(self.best.value)

    def _try_out(self, levels: Levels) -> None:
        """Solve the periods at a plan's settings, and keep the plan if it is the best."""
        samples = self._samples_at(levels)
        failed = tuple(period for period, sample in enumerate(samples) if sample.is_cut)
        prices = self._planner.moves(levels).sum(axis=0) @ [each.price for each in self._controls]
        value = math.inf if failed else sum(each.value for each in samples) + float(prices)
        fails_no_more = 0 < len(failed) <= len(self.best.failed)
        if fails_no_more or value < self.best.value:
            self.best = Plan(levels, value, failed)

    def _samples_at(self, levels: Levels) -> list[Sample]:
        """Return each period's sample at some levels. A period is solved if its setting is new."""
        settings = [tuple(row) for row in levels.tolist()]
        new = {t: each for t, each in enumerate(settings) if each not in self._known[t]}
        found = self._solve(new)
        self._solves += len(new)
        self._surrogate.add({period: found[period][0] for period in new})
        for period, setting in new.items():
            self._known[period][setting] = found[period]
        return [known[each][0] for known, each in zip(self._known, settings, strict=True)]

    def _sample_irregular_controls(self, levels: Levels) -> None:
        """Solve at each position of each irregular control, as far as a small job can afford.

        The slopes at one position of such a control say little of its other positions.
        """
        for column, control in enumerate(self._controls):
            for level in control.levels() if control.is_irregular else ():
                if self._solves + len(levels) > self._settings.few_solves:
                    return
                other = levels.copy()
                other[:, column] = np.where(control.in_service.any(axis=1), level, control.unmoved)
                self._samples_at(other)
