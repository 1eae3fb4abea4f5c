"""The rounds of the search for a secure dispatch: solve, screen, revise the cuts, and repeat.

Each round screens only the *suspects*: the contingencies that have cuts, or were the worst for some
limit. All the others are screened when the suspects pass.

A cut may *give way*, at a penalty, so that every solve has a solution. A contingency whose cuts
keep giving way is *given up*. *Damping* is a price on leaving the last solution, where the cuts are
exact, and *easing* raises a cut that the power flow shows to be too strict.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import pyomo.environ as pyo

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.outages.screening import ContingencyResult, Depth
from pyomo_orpd.network.rules import Limit
from pyomo_orpd.results.recheck import TOLERANCE, worst_violation
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.security.cut_pool import CutPool, Results
from pyomo_orpd.search.security.cuts import Grids, Key, unit_of, with_cuts
from pyomo_orpd.search.security.settings import SecuritySettings
from pyomo_orpd.search.settings import DispatchSettings
from pyomo_orpd.solvers.nlp.point import Point

# By contingency, the limits to read. With None, no estimates are wanted either.
Questions: TypeAlias = Mapping[str, Collection[Limit] | None]
Screen: TypeAlias = Callable[[Questions, Depth], dict[str, ContingencyResult]]
Solve: TypeAlias = Callable[[Dispatcher], Point | None]


class Candidate(NamedTuple):
    """A point of a model, and the contingencies that were screened at that point."""

    dispatcher: Dispatcher
    point: Point
    value: float  # of the model's own objective, as a minimisation
    results: dict[str, ContingencyResult]
    prices: dict[Key, float]  # of the limits that bind, for each per unit
    giving_way: dict[str, float]  # how far the cuts of each contingency gave way

    @property
    def secured(self) -> set[str]:
        return {name for name, result in self.results.items() if result.is_secure}

    @property
    def merit(self) -> tuple[int, int, float]:
        """Securing more is better, then breaking no new limit after more, then costing less."""
        passed = sum(result.breaks_no_new_limit for result in self.results.values())
        return len(self.secured), passed, -self.value


class Round(NamedTuple):
    """How one round screens, and how it revises the cuts."""

    depth: Depth
    eases: bool = True  # if False, cuts are eased only while some of them give way
    awaits_easing: bool = False  # whether another round must follow if a binding cut was eased
    widens: bool = False  # whether each broken limit gets a wider margin


CAREFUL = Round(Depth.THOROUGH, awaits_easing=True)  # seeks the best secure dispatch
FINISHING = Round(Depth.EXACT, eases=False, widens=True)  # only seeks a secure one


class Strategy(NamedTuple):
    """How a series of rounds goes on after its careful rounds, and when it ends."""

    later_round: Round
    damping: float  # at the start
    tolerance: float = 0.0  # the excess with which a contingency passes
    # All contingencies are screened when the suspects come within each of these excesses. Without
    # any, that is done whenever the suspects pass.
    screen_all_within: tuple[float, ...] = ()
    may_give_up: bool = True


class Securer:
    """Searches in a model, in place. The cuts are in the model only during a solve.

    Attributes
    ----------
    last
        The latest solution whose devices were at their positions.
    """

    def __init__(
        self, model: pyo.Block, grids: Grids, screen: Screen, pool: CutPool, dives: DispatchSettings
    ) -> None:
        self._model, self._grids, self._screen, self._dives = model, grids, screen, dives
        self.pool, self._settings = pool, pool.settings
        self._damping = 0.0
        self.last: Candidate | None = None

    def start(self, depth: Depth) -> dict[str, ContingencyResult]:
        """Screen all contingencies at the model's values, and add cuts for the worst."""
        results = self._ask(dict.fromkeys(self._grids), depth)
        suspects = self._ask(self.pool.suspects(self._grids), depth)
        self.pool.add_cuts(self._grids, suspects, widen=False)
        return results

    def learn(self, deadline: Deadline) -> Candidate | None:
        """Find cuts with the devices free between their positions, until the excesses are small."""
        settings, is_large = self._settings, self.pool.is_large
        guiding = Round(Depth.ROUGH if is_large else Depth.EXACT)
        damping = settings.least_damping if is_large else 0.0
        strategy = Strategy(guiding, damping, settings.rough_excess, settings.screen_all_within)
        return self._rounds(Dispatcher.solve_continuous, strategy, deadline)

    def settle(
        self, solve: Solve, deadline: Deadline, may_give_up: bool = True, damping: float = 0.0
    ) -> Candidate | None:
        """Solve at fixed settings until every contingency passes or is given up.

        If none may be given up, this ends early with a candidate whose cuts give way.
        """
        damping = self._settings.most_damping if self.pool.is_large else damping
        return self._rounds(solve, Strategy(FINISHING, damping, may_give_up=may_give_up), deadline)

    def adopt(self, deadline: Deadline) -> Candidate | None:
        """Settle very near the model's values, which are thought to be secure and hard to beat."""
        self.pool.renew(self._grids, self._ask(self.pool.limits_with_cuts(), Depth.THOROUGH))
        return self.settle(Dispatcher.solve_fixed, deadline, damping=self._settings.holding_damping)

    def complete(self, candidate: Candidate) -> None:
        """Screen the remaining contingencies too, and leave the model at the candidate's point."""
        candidate.dispatcher.program.load(candidate.point.x)
        self._screen_others(candidate.results, Depth.EXACT)

    def better(self, known: Candidate, other: Candidate) -> Candidate:
        """Recheck the other candidate, screen it fully, and return the better of the two."""
        other.dispatcher.program.load(other.point.x)
        if worst_violation(self._model, other.dispatcher.program.all_variables) > TOLERANCE:
            return known
        self.complete(other)
        return max(known, other, key=lambda each: each.merit)

    def solve(self, solve: Solve, deadline: Deadline, tolerance: float = 0.0) -> Candidate | None:
        """Solve once under the cuts, and leave the model at the solution."""
        pool, settings = self.pool, self._settings
        noticeable = settings.noticeable * max(tolerance, settings.least_margin / 2)
        with with_cuts(self._model, self._grids, pool.cuts, pool.penalty, self._damping) as block:
            dispatcher = Dispatcher(self._model, deadline, settings=self._dives)
            if (point := solve(dispatcher)) is None or not point.solved:
                return None
            dispatcher.program.load(point.x)
            duals, value = dispatcher.program.duals(point.on_g), pyo.value(block.own_value)
            prices, giving_way = dict[Key, float](), dict[str, float]()
            for cut, row in zip(pool.cuts, block.keeps.values(), strict=True):
                name, grid = cut.contingency, self._grids[cut.contingency]
                if (excess := cut.excess(grid) / unit_of(grid, cut.limit)) > noticeable:
                    giving_way[name] = max(giving_way.get(name, 0), excess)
                if cut.binds(grid):
                    prices[cut.key] = prices.get(cut.key, 0.0) + abs(duals.get(row, 0.0))
        pool.have_bound.update(prices)
        return Candidate(dispatcher, point, value, {}, prices, giving_way)

    def _rounds(self, solve: Solve, strategy: Strategy, deadline: Deadline) -> Candidate | None:
        """Make rounds, and return the last candidate, or None if a solve fails or time is up."""
        pool, tolerance, self._damping = self.pool, strategy.tolerance, strategy.damping
        screenings = _FullScreenings(strategy.screen_all_within, self._settings)
        strikes = Counter[str]()  # for each contingency, the rounds in a row that its cuts gave way
        error = math.inf  # of the estimates in the last round
        for number in range(self._settings.most_rounds):
            this_round = CAREFUL if number < pool.careful_rounds else strategy.later_round

            # 1. Solve under the cuts, and screen the suspects at the solution.
            if deadline.passed or (found := self.solve(solve, deadline, tolerance)) is None:
                return None
            if strategy.later_round is FINISHING:  # the devices are at their positions
                self.last = found
            results = found.results
            results |= self._ask(pool.suspects(self._grids), this_round.depth)

            # 2. Find the contingencies whose cuts keep giving way.
            strikes = Counter({name: strikes[name] + 1 for name in found.giving_way})
            hopeless = self._hopeless(found.giving_way, strikes)
            if hopeless and not strategy.may_give_up:
                break

            # 3. Correct the cuts by what the power flows found.
            error = self._damp(found, error, tolerance)
            eased = pool.ease(self._grids, results) if this_round.eases or strikes else 0.0
            pool.give_up(hopeless)
            was_eased = eased > max(tolerance, self._settings.least_margin)
            is_steady = not hopeless and not (was_eased and this_round.awaits_easing)

            # 4. Once the cuts are steady, look for new suspects. Add cuts for all that is broken.
            if is_steady and screenings.take_if_due(number, self._worst(results)):
                self._find_new_suspects(results, this_round.depth)
            pool.add_cuts(self._grids, results, this_round.widens)
            if number >= screenings.last_round or (is_steady and self._worst(results) <= tolerance):
                break
        return found

    def _ask(self, questions: Questions, depth: Depth) -> dict[str, ContingencyResult]:
        """Screen some contingencies, and tell the pool which limits each of them breaks."""
        results = self._screen(questions, depth) if questions else {}
        self.pool.broken |= {name: result.broken for name, result in results.items()}
        return results

    def _screen_others(
        self, results: dict[str, ContingencyResult], depth: Depth, but: Collection[str] = ()
    ) -> None:
        """Add to `results` the contingencies that it lacks."""
        others = (name for name in self._grids if name not in results and name not in but)
        results |= self._ask(dict.fromkeys(others), depth)

    def _find_new_suspects(self, results: dict[str, ContingencyResult], depth: Depth) -> None:
        """Screen the other contingencies, and get estimates for the worst of them."""
        self._screen_others(results, depth, but=self.pool.given_up)
        suspects = self.pool.suspects(self._grids)
        results |= self._ask({name: [] for name, limits in suspects.items() if not limits}, depth)

    def _worst(self, results: Results) -> float:
        """Return the largest excess after the contingencies that are not given up."""
        given_up = self.pool.given_up
        return self._largest((k, each.broken) for k, each in results.items() if k not in given_up)

    def _largest(self, excesses: Iterable[tuple[str, Mapping[Limit, float]]]) -> float:
        sizes = (
            excess / unit_of(self._grids[name], limit)
            for name, by_limit in excesses
            for limit, excess in by_limit.items()
        )
        return max(sizes, default=0.0)

    def _damp(self, found: Candidate, last_error: float, tolerance: float) -> float:
        """Raise the damping if the estimates do not get better, and return their error."""
        settings, results = self._settings, found.results.items()
        error = self._largest(
            (k, each.excesses) for k, each in results if k not in found.giving_way
        )
        is_stuck = error > max(tolerance, settings.least_margin, settings.slow_fall * last_error)
        if is_stuck and not found.giving_way:
            more = min(settings.damping_growth * self._damping, settings.most_damping)
            self._damping = max(settings.least_damping, self._damping, more)
        return error

    def _hopeless(self, giving_way: Mapping[str, float], strikes: Mapping[str, int]) -> list[str]:
        """Choose the contingencies to give up, among those whose cuts give way a second time.

        A small grid gives up only the worse half, as the rest may have been held back by those.
        """
        if self.pool.is_large:
            far = self._settings.plainly_hopeless
            return [name for name, size in giving_way.items() if strikes[name] > 1 or size > far]
        again = sorted((k for k in giving_way if strikes[k] > 1), key=giving_way.__getitem__)
        return again[len(again) // 2 :]


class _FullScreenings:
    """Decides which rounds screen all contingencies, as `Strategy.screen_all_within` asks."""

    def __init__(self, within: tuple[float, ...], settings: SecuritySettings) -> None:
        self._is_limited, self._within, self._settings = bool(within), list(within), settings
        self.last_round = settings.most_rounds  # brought forward by the last of limited screenings

    def take_if_due(self, number: int, worst: float) -> bool:
        """Tell whether a round with this worst excess screens all, and if so count it as done."""
        if not self._is_limited:
            return worst <= 0
        if not self._within or (worst > self._within[0] and number < self._settings.patience):
            return False
        del self._within[0]
        if not self._within:
            self.last_round = number + self._settings.spare_rounds
        return True
