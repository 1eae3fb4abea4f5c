"""Solve, screen the outages, add safeguards against the worst, and repeat."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import pyomo.environ as pyo

from pyomo_orpd.blocks.grid import GridData
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.limits import Limit
from pyomo_orpd.network.outages.screening import Aftermath, Depth
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.results.recheck import TOLERANCE, worst_violation
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.security.lessons import LEAST_MARGIN, Lessons
from pyomo_orpd.search.security.safeguards import guarded, unit_of
from pyomo_orpd.solvers.nlp.point import Point

# By outage, the limits to read. With None, no estimates are wanted either.
Questions: TypeAlias = Mapping[str, Collection[Limit] | None]
Screen: TypeAlias = Callable[[Solution, Questions, Depth], dict[str, Aftermath]]
Solve: TypeAlias = Callable[[Dispatcher], Point | None]

# Excesses, in `unit_of` their limits
ROUGHLY = 5e-3  # matters little while devices are between their positions
# While they are, all outages are screened when the suspects come within each of these. That finds
# new suspects while the devices can still make room for them.
SCREEN_WITHIN = 0.05, ROUGHLY
NOTICEABLE = 0.2  # of a round's tolerance: a solver may leave safeguards broken by less
PLAINLY_HOPELESS = 0.1  # where rounds are dear, safeguards that give way so far get no second one

# The first rounds seek the best dispatch. Later ones only seek a secure one: margins widen, and no
# safeguard is eased. A large grid has no time for the first kind.
MOST_CAREFUL, CAREFUL_WORK = 8, 1000  # rounds, and rounds times buses
PATIENCE = 16  # rough rounds, after which those screenings are made all the same
SPARE_ROUNDS = 3  # rough ones, after their last screening of all outages: the dive upsets more
MOST_ROUNDS = 40  # most searches take under twenty
# Of the penalty. It grows while the errors of estimates fall slowly; more than the most would make
# safeguards give way that need not.
LEAST_DAMPING, MOST_DAMPING, DAMPING_GROWTH = 1e-5, 3e-3, 4
HOLDING = 0.03  # next to a point that is known to be secure
SLOWLY = 1 / 3  # of the last round's error


class Screened(NamedTuple):
    """A point of a model, and the outages that were screened at it."""

    dispatcher: Dispatcher
    point: Point
    value: float  # of the model's own objective, as a minimisation
    outcomes: dict[str, Aftermath]
    prices: dict[tuple[str, Limit], float]  # of the limits that bind, for each per unit
    giving: dict[str, float]  # how far the safeguards of an outage gave way

    @property
    def secured(self) -> set[str]:
        return {name for name, outcome in self.outcomes.items() if outcome.is_secure}

    @property
    def merit(self) -> tuple[int, float]:
        return len(self.secured), -self.value


class Securer:
    """Works on a model in place. Safeguards are in it only during a solve.

    Attributes
    ----------
    careful_rounds
        0 on a large grid, whose guiding power flows are rough too.
    last
        The latest solution that was not rough.
    """

    def __init__(
        self,
        model: pyo.Block,
        grid: GridData,
        outages: list[str],
        screen: Screen,
        lessons: Lessons,
        deadline: Deadline,
    ) -> None:
        self._model, self._grid, self._outages, self._screen = model, grid, outages, screen
        self.lessons, self.deadline = lessons, deadline
        self.careful_rounds = min(MOST_CAREFUL, CAREFUL_WORK // len(grid.buses))
        self.last: Screened | None = None
        lessons.is_hasty = not self.careful_rounds
        self._damping, self._depth = 0.0, Depth.EXACT

    def start(self, is_rough: bool) -> dict[str, Aftermath]:
        """Screen all outages at the model's values, and guard against the worst."""
        self._depth = Depth.ROUGH if is_rough else Depth.EXACT
        outcomes = self._ask(dict.fromkeys(self._outages))
        self.lessons.guard(self._grid, self._ask(self.lessons.suspects()), widen=False)
        return outcomes

    def adopt(self) -> Screened | None:
        """Settle very near the model's values, which are thought to be secure and hard to beat."""
        self._depth, lessons = Depth.THOROUGH, self.lessons
        outcomes = self._ask(lessons.guarded())
        lessons.renew(self._grid, outcomes)
        return self.settle(Dispatcher.solve_fixed, is_rough=False, damping=HOLDING)

    def settle(
        self, solve: Solve, is_rough: bool, may_give_up: bool = True, damping: float = 0.0
    ) -> Screened | None:
        """Go on until a solution survives all outages that are not given up.

        It ends early if safeguards keep giving way and may not be given up; with None if a solve
        fails, or time is up.
        """
        lessons, tolerance, error = self.lessons, ROUGHLY if is_rough else 0.0, math.inf
        depth = Depth.ROUGH if is_rough and lessons.is_hasty else Depth.EXACT
        if lessons.is_hasty:
            damping = LEAST_DAMPING if is_rough else MOST_DAMPING
        self._damping, screenings = damping, _Screenings(is_rough)
        strikes: Counter[str] = Counter()
        for count in range(MOST_ROUNDS):
            if self.deadline.passed or (found := self.solve(solve, tolerance)) is None:
                return None
            self.last = self.last if is_rough else found
            outcomes, is_careful = found.outcomes, count < self.careful_rounds
            self._depth = Depth.THOROUGH if is_careful else depth
            outcomes |= self._ask(lessons.suspects())

            strikes = Counter({name: strikes[name] + 1 for name in found.giving})
            if (hopeless := self._hopeless(found.giving, strikes)) and not may_give_up:
                break
            error = self._damp(found, error, tolerance)
            eased = lessons.ease(self._grid, outcomes) if is_careful or is_rough or strikes else 0
            lessons.give_up(hopeless)

            is_still = not (hopeless or (is_careful and eased > max(tolerance, LEAST_MARGIN)))
            if is_still and screenings.take_if_due(count, self._worst(outcomes)):
                self._screen_rest(outcomes, but=lessons.given_up)
                outcomes |= self._ask({k: m for k, m in lessons.suspects().items() if not m})
            lessons.guard(self._grid, outcomes, widen=not (is_careful or is_rough))
            if count >= screenings.last_round or (is_still and self._worst(outcomes) <= tolerance):
                break
        return found

    def complete(self, screened: Screened) -> None:
        """Screen the remaining outages too. The model is left at the point."""
        screened.dispatcher.program.load(screened.point.x)
        self._depth = Depth.EXACT
        self._screen_rest(screened.outcomes)

    def better(self, known: Screened, other: Screened) -> Screened:
        """Once the other has been rechecked, and screened for all outages."""
        other.dispatcher.program.load(other.point.x)
        if worst_violation(self._model, other.dispatcher.program.all_variables) > TOLERANCE:
            return known
        self.complete(other)
        return max(known, other, key=lambda each: each.merit)

    def solve(self, solve: Solve, tolerance: float = 0.0) -> Screened | None:
        """Once, under the safeguards. The model is left at the solution."""
        safeguards, grid = self.lessons.safeguards, self._grid
        with guarded(self._model, grid, safeguards, self.lessons.penalty, self._damping) as block:
            dispatcher = Dispatcher(self._model, self.deadline, lambda value: None)
            if (point := solve(dispatcher)) is None or not point.solved:
                return None
            dispatcher.program.load(point.x)
            duals, value = dispatcher.program.duals(point.on_g), pyo.value(block.own_value)
            found = Screened(dispatcher, point, value, {}, {}, {})
            for each, row in zip(safeguards, block.keeps.values(), strict=True):
                key, excess = each[:2], each.excess(grid) / unit_of(grid, each.limit)
                if excess > NOTICEABLE * max(tolerance, LEAST_MARGIN / 2):
                    found.giving[each.outage] = max(found.giving.get(each.outage, 0), excess)
                if each.binds(grid):
                    found.prices[key] = found.prices.get(key, 0.0) + abs(duals.get(row, 0.0))
        self.lessons.has_bound.update(found.prices)
        return found

    def _ask(self, questions: Questions) -> dict[str, Aftermath]:
        outcomes = self._screen(self._grid.state(), questions, self._depth) if questions else {}
        self.lessons.broken |= {name: outcome.broken for name, outcome in outcomes.items()}
        return outcomes

    def _screen_rest(self, outcomes: dict[str, Aftermath], but: Collection[str] = ()) -> None:
        outcomes |= self._ask({k: None for k in self._outages if not (k in outcomes or k in but)})

    def _worst(self, outcomes: Mapping[str, Aftermath]) -> float:
        """The largest excess after the outages that are not given up."""
        kept = (each for name, each in outcomes.items() if name not in self.lessons.given_up)
        return self._largest(each.broken for each in kept)

    def _largest(self, excesses: Iterable[Mapping[Limit, float]]) -> float:
        pairs = (pair for each in excesses for pair in each.items())
        return max((excess / unit_of(self._grid, limit) for limit, excess in pairs), default=0.0)

    def _damp(self, found: Screened, before: float, tolerance: float) -> float:
        """Shorten the steps if estimates do not get better. Returns their error."""
        error = self._largest(
            o.excesses for k, o in found.outcomes.items() if k not in found.giving
        )
        if error > max(tolerance, LEAST_MARGIN, SLOWLY * before) and not found.giving:
            more = min(DAMPING_GROWTH * self._damping, MOST_DAMPING)
            self._damping = max(LEAST_DAMPING, self._damping, more)
        return error

    def _hopeless(self, giving: Mapping[str, float], strikes: Mapping[str, int]) -> list[str]:
        """The worse half of those whose safeguards give way again: they may hold back the rest."""
        again = sorted((name for name in giving if strikes[name] > 1), key=giving.__getitem__)
        if not self.lessons.is_hasty:
            return again[len(again) // 2 :]
        return [name for name in giving if strikes[name] > 1 or giving[name] > PLAINLY_HOPELESS]


class _Screenings:
    """When the rounds screen all outages, and not only the suspects.

    Exact rounds do whenever the suspects pass. Rough ones do twice, and soon end after that.
    """

    def __init__(self, is_rough: bool) -> None:
        self._within = list(SCREEN_WITHIN) if is_rough else None
        self.last_round = MOST_ROUNDS

    def take_if_due(self, count: int, worst: float) -> bool:
        if self._within is None:
            return worst <= 0
        if not (self._within and (worst <= self._within[0] or count >= PATIENCE)):
            return False
        del self._within[0]
        self.last_round = MOST_ROUNDS if self._within else count + SPARE_ROUNDS
        return True
