"""Make a plan, solve the periods at its settings, learn from that, and plan again."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from pyomo_orpd.search.scheduling.dials import Dial, Levels
from pyomo_orpd.search.scheduling.landscape import Landscape, Sample, Terrain
from pyomo_orpd.search.scheduling.planning import Planner

Found = TypeVar("Found")
Setting: TypeAlias = tuple[int, ...]  # a level for each control
# From the settings of some periods, a sample of each; and unless that is a wall, its dispatch.
Solver: TypeAlias = Callable[[Mapping[int, Setting]], Mapping[int, tuple[Sample, Found | None]]]

LEAST_GAIN = 1e-8  # of a period's objective: IPOPT's tolerance
WORTH_A_PASS = 1e-6  # of the objective: the least that a plan must promise, but in a small job
# From the first feasible plan, the search makes this many passes, as later ones gain little. A
# small job goes on for a few solves in all, and if it stalls, spends them on bolder plans.
FEASIBLE_PASSES, FEW_SOLVES, BOLD = 3, 40, -1.0
FIRST_CAUTION, CAUTION_GROWTH = 0.25, 2  # after each plan that is no better than the best


class Plan(NamedTuple):
    levels: Levels
    value: float  # of all periods, with the price of the moves


class PlanSearch(Generic[Found]):
    """`budget` is the most controls that may move in one period."""

    def __init__(
        self, dials: Sequence[Dial], surveys: Sequence[Terrain], budget: int | None, solve: Solver
    ) -> None:
        self._landscape, self._solve, self._dials = Landscape(surveys), solve, dials
        size = float(np.mean([abs(each.optimum.value) for each in surveys]))
        least = LEAST_GAIN * (size or 1.0)
        self._planner = Planner(dials, self._landscape, budget, least)
        self._known: list[dict[Setting, tuple[Sample, Found | None]]] = [{} for _ in surveys]
        self._solves = 0
        self.best: Plan | None = None

    def plans(self, passes: int) -> Iterator[Plan]:
        """Ever better ones, each of which has a dispatch in every period."""
        caution, levels, left = 0.0, self._planner.unmoved, FEASIBLE_PASSES
        for count in range(passes):
            solves, levels = self._solves, self._next_plan(levels, caution, seed=count)
            if self._solves >= FEW_SOLVES and not self._promises_enough(levels):
                return
            value = self._try_out(levels)
            if not count:
                self._sample_irregular_controls(levels)
            if value < (math.inf if self.best is None else self.best.value):
                self.best = Plan(levels, value)
                yield self.best
            elif caution >= 0:
                caution = max(FIRST_CAUTION, CAUTION_GROWTH * caution)
            if self.best is None:
                continue
            has_stalled, is_bold, left = self._solves == solves, caution < 0, left - 1
            if is_bold and (has_stalled or self._solves >= FEW_SOLVES):
                return
            if left <= 0 and self._solves >= FEW_SOLVES:
                return
            caution = BOLD if has_stalled else caution

    def _next_plan(self, last: Levels, caution: float, seed: int) -> Levels:
        """From a new rounding or the last plan; or if neither promises more, from the best."""
        planner = self._planner
        found = (planner.improved(start, caution) for start in (planner.rounded(seed), last))
        levels = min(found, key=lambda plan: planner.cost(plan, caution))
        if self.best is None or planner.cost(levels, caution) < planner.cost(self.best.levels):
            return levels
        return planner.improved(self.best.levels, caution)

    def _sample_irregular_controls(self, levels: Levels) -> None:
        """Solve at each position of each irregular control, as far as a small job can afford.

        The slopes at one position of such a control say little of its other positions.
        """
        for control, dial in enumerate(self._dials):
            for level in dial.levels() if dial.is_irregular else ():
                if self._solves + len(levels) > FEW_SOLVES:
                    return
                other = levels.copy()
                other[:, control] = np.where(dial.in_service.any(axis=1), level, dial.unmoved)
                self._try_out(other)

    def _promises_enough(self, levels: Levels) -> bool:
        if self.best is None:
            return True
        gain = self._planner.cost(self.best.levels) - self._planner.cost(levels)
        return gain > WORTH_A_PASS * abs(self.best.value)

    def _try_out(self, levels: Levels) -> float:
        """Solve the periods whose settings are new. Infinite unless all have a dispatch."""
        settings = [tuple(row) for row in levels.tolist()]
        new = {t: each for t, each in enumerate(settings) if each not in self._known[t]}
        found = self._solve(new)
        self._solves += len(new)
        self._landscape.add({period: found[period][0] for period in new})
        for period, setting in new.items():
            self._known[period][setting] = found[period]
        samples = [known[each][0] for known, each in zip(self._known, settings, strict=True)]
        prices = self._planner.moves(levels).sum(axis=0) @ [dial.price for dial in self._dials]
        return sum(math.inf if each.is_wall else each.value for each in samples) + float(prices)

    def dispatches(self, plan: Plan) -> list[Found]:
        rows = zip(self._known, plan.levels.tolist(), strict=True)
        return [each for known, row in rows if (each := known[tuple(row)][1]) is not None]
