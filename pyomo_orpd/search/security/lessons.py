"""What screenings have taught of the outages at one load: which to guard against, and how."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pyomo_orpd.blocks.elements.kind import Grid
from pyomo_orpd.network.limits import Limit
from pyomo_orpd.network.outages.screening import Aftermath
from pyomo_orpd.search.security.safeguards import Safeguard, unit_of
from pyomo_orpd.solvers.nlp.point import Point
from pyomo_orpd.solvers.nlp.program import Program

# In `unit_of` a limit. Safeguards keep a margin, so that their estimates need not be perfect. The
# least is just above what solvers leave; the widest is 0.003 p.u., or 0.3 MVA.
LEAST_MARGIN, WIDEST_MARGIN = 5e-6, 3e-3
HASTY_MARGIN, HASTY_VOLTAGE_MARGIN = 1e-3, 3e-4  # about the errors of estimates after a short step
FAR, FAR_IF_OLD = 0.05, 0.01  # a safeguard with this much room is dropped, to keep solves quick
WORST = 2  # outages that get a safeguard for each limit: keeping those keeps most others
MOST_KEPT = 3  # safeguards for one limit after one outage
# For each unit by which an outage's safeguards give way, in the steepest slopes of the objective.
# Security is bought up to this price; a higher one would cost the solvers their last digits.
PENALTY = 300


@dataclass
class Lessons:
    """It can go to another process, and serve another model of the same case."""

    penalty: float  # for each unit by which an outage's safeguards give way
    is_hasty: bool = False  # then there is no time to find out which margins are needed
    safeguards: list[Safeguard] = field(default_factory=list)
    given_up: set[str] = field(default_factory=set)
    broken: dict[str, dict[Limit, float]] = field(default_factory=dict)  # when last screened
    margins: dict[Limit, float] = field(default_factory=dict)
    largest: dict[tuple[str, Limit], float] = field(default_factory=dict)  # excess that was guarded
    has_bound: set[tuple[str, Limit]] = field(default_factory=set)  # at some solution

    @classmethod
    def none_yet(cls, program: Program, solution: Point) -> "Lessons":
        return cls(PENALTY * program.steepest(solution.x))

    def guarded(self) -> dict[str, list[Limit]]:
        limits = defaultdict(list)
        for outage, limit in dict.fromkeys(each[:2] for each in self.safeguards):
            limits[outage].append(limit)
        return dict(limits)

    def suspects(self) -> dict[str, list[Limit]]:
        """The outages that were the worst for some limit, and those with safeguards."""
        return {outage: [] for outage, _ in self._worst(self.broken)} | self.guarded()

    def give_up(self, outages: Iterable[str]) -> None:
        self.given_up.update(outages)
        self.safeguards = [each for each in self.safeguards if each.outage not in self.given_up]

    def ease(self, grid: Grid, outcomes: Mapping[str, Aftermath]) -> float:
        """Raise the ceilings that are too strict here. Returns the most, of one that binds.

        Such a one may have wrong slopes too, so a new estimate takes its place if there is any.
        """
        most = 0.0
        for place, each in enumerate(self.safeguards):
            outcome, excess = outcomes.get(each.outage), each.excess(grid)
            if outcome is None or (error := excess - outcome.excesses.get(each.limit, excess)) <= 0:
                continue
            self.safeguards[place] = each._replace(ceiling=each.ceiling + error)
            if each.binds(grid) and (size := error / unit_of(grid, each.limit)) > LEAST_MARGIN:
                most = max(most, size)
                if estimate := outcome.estimates.get(each.limit):
                    self.safeguards[place] = Safeguard.from_estimate(
                        grid, each.outage, each.limit, estimate
                    )
        return most

    def renew(self, grid: Grid, outcomes: Mapping[str, Aftermath]) -> None:
        """Keep only what these estimates say."""
        self.safeguards = [
            Safeguard.from_estimate(grid, outage, limit, estimate)
            for outage, each in outcomes.items()
            for limit, estimate in each.estimates.items()
            if (outage, limit) in self.largest
        ]
        self._prune(grid)

    def guard(self, grid: Grid, outcomes: Mapping[str, Aftermath], widen: bool) -> None:
        """Add safeguards for what is broken at the grid's values.

        With `widen`, each such limit gets a margin of as much more as it is broken by.
        """
        known = {each[:2] for each in self.safeguards}
        broken = {
            k: {m: excess for m, excess in each.broken.items() if m in each.estimates}
            for k, each in outcomes.items()
        }
        again = [(k, limit) for k in broken for limit in broken[k] if (k, limit) in known]
        for outage, limit in dict.fromkeys([*again, *self._worst(broken)]):
            unit, estimate = unit_of(grid, limit), outcomes[outage].estimates[limit]
            if widen:
                more = self._margin(limit) + broken[outage][limit] / unit
                self.margins[limit] = min(more, WIDEST_MARGIN)
            self.largest[outage, limit] = max(
                self.largest.get((outage, limit), 0), broken[outage][limit]
            )
            self.safeguards.append(Safeguard.from_estimate(grid, outage, limit, estimate))
        self._prune(grid)

    def _margin(self, limit: Limit) -> float:
        hasty = HASTY_VOLTAGE_MARGIN if limit.quantity == "voltage" else HASTY_MARGIN
        return self.margins.get(limit, hasty if self.is_hasty else LEAST_MARGIN)

    def _prune(self, grid: Grid) -> None:
        newer: Counter[tuple[str, Limit]] = Counter()
        kept = []
        for each in reversed(self.safeguards):
            age = newer[each.outage, each.limit]
            far = (FAR_IF_OLD if age else FAR) * unit_of(grid, each.limit)
            is_needed = not age and each[:2] in self.has_bound  # or else solves go in circles
            if is_needed or (age < MOST_KEPT and each.excess(grid) > -far):
                kept.append(
                    each._replace(margin=self._margin(each.limit) * unit_of(grid, each.limit))
                )
            newer[each.outage, each.limit] += 1
        self.safeguards = kept[::-1]

    def _worst(self, broken: Mapping[str, Mapping[Limit, float]]) -> list[tuple[str, Limit]]:
        by_limit = defaultdict(list)
        for outage in broken.keys() - self.given_up:
            for limit, excess in broken[outage].items():
                by_limit[limit].append((-excess, outage))
        return sorted((k, limit) for limit in by_limit for _, k in sorted(by_limit[limit])[:WORST])
