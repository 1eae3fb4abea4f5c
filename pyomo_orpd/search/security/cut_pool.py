"""The cuts that the screenings of one operating point have given, and what was learnt with them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pyomo_orpd.network.outages.screening import ContingencyResult
from pyomo_orpd.network.rules import Limit
from pyomo_orpd.search.security.cuts import Cut, Grids, Key, unit_of
from pyomo_orpd.search.security.settings import SecuritySettings
from pyomo_orpd.solvers.nlp.point import Point
from pyomo_orpd.solvers.nlp.program import Program

Results = Mapping[str, ContingencyResult]  # by contingency


@dataclass
class CutPool:
    """It holds no part of a model, so it can go to another process and serve a model there."""

    settings: SecuritySettings
    penalty: float  # for each unit by which a contingency's cuts give way
    careful_rounds: int
    cuts: list[Cut] = field(default_factory=list)
    given_up: set[str] = field(default_factory=set)
    broken: dict[str, dict[Limit, float]] = field(default_factory=dict)  # when last screened
    margins: dict[Limit, float] = field(default_factory=dict)
    largest: dict[Key, float] = field(default_factory=dict)  # excess that has led to a cut
    have_bound: set[Key] = field(default_factory=set)  # at some solution

    @classmethod
    def empty(
        cls, settings: SecuritySettings, program: Program, at: Point, buses: int
    ) -> "CutPool":
        """Return a pool for a model of so many buses, with a penalty that suits its solution."""
        careful_rounds = min(settings.most_careful_rounds, settings.careful_work // buses)
        return cls(settings, settings.penalty * program.steepest(at.x), careful_rounds)

    @property
    def is_large(self) -> bool:
        return not self.careful_rounds

    def limits_with_cuts(self) -> dict[str, list[Limit]]:
        limits = defaultdict(list)
        for contingency, limit in dict.fromkeys(cut.key for cut in self.cuts):
            limits[contingency].append(limit)
        return dict(limits)

    def suspects(self, grids: Grids) -> dict[str, list[Limit]]:
        """Return the contingencies that have cuts, and those that were the worst for some limit."""
        worst = self._worst(grids, self.broken)
        return {contingency: [] for contingency, _ in worst} | self.limits_with_cuts()

    def give_up(self, contingencies: Iterable[str]) -> None:
        self.given_up.update(contingencies)
        self.cuts = [cut for cut in self.cuts if cut.contingency not in self.given_up]

    def add_cuts(self, grids: Grids, results: Results, widen: bool) -> None:
        """Add cuts for the limits that are broken at the grids' values.

        With `widen`, the margin of each such limit grows by as much as the limit is broken.
        """
        known = {cut.key for cut in self.cuts}
        broken = {
            name: {k: excess for k, excess in result.broken.items() if k in result.estimates}
            for name, result in results.items()
        }
        again = [(k, limit) for k in broken for limit in broken[k] if (k, limit) in known]
        for name, limit in dict.fromkeys([*again, *self._worst(grids, broken)]):
            grid, excess = grids[name], broken[name][limit]
            if widen:
                wider = self._margin(limit) + excess / unit_of(grid, limit)
                self.margins[limit] = min(wider, self.settings.widest_margin)
            self.largest[name, limit] = max(self.largest.get((name, limit), 0), excess)
            self.cuts.append(Cut.from_estimate(grid, name, limit, results[name].estimates[limit]))
        self._prune(grids)

    def ease(self, grids: Grids, results: Results) -> float:
        """Raise the ceilings of cuts that the power flows show to be too strict.

        Returns the largest error of a binding cut. Such a cut may have wrong slopes too, so a new
        estimate takes its place if there is one.
        """
        largest = 0.0
        for place, cut in enumerate(self.cuts):
            grid, result = grids[cut.contingency], results.get(cut.contingency)
            if result is None or cut.limit not in result.excesses:
                continue
            if (error := cut.excess(grid) - result.excesses[cut.limit]) <= 0:
                continue
            self.cuts[place] = cut._replace(ceiling=cut.ceiling + error)
            size = error / unit_of(grid, cut.limit)
            if cut.binds(grid) and size > self.settings.least_margin:
                largest = max(largest, size)
                if estimate := result.estimates.get(cut.limit):
                    self.cuts[place] = Cut.from_estimate(grid, *cut.key, estimate)
        return largest

    def renew(self, grids: Grids, results: Results) -> None:
        """Replace all cuts by those that these results give for the same limits."""
        self.cuts = [
            Cut.from_estimate(grids[name], name, limit, estimate)
            for name, result in results.items()
            for limit, estimate in result.estimates.items()
            if (name, limit) in self.largest
        ]
        self._prune(grids)

    def _margin(self, limit: Limit) -> float:
        settings = self.settings
        is_voltage = limit.quantity == "voltage"
        if_large = settings.large_grid_voltage_margin if is_voltage else settings.large_grid_margin
        return self.margins.get(limit, if_large if self.is_large else settings.least_margin)

    def _prune(self, grids: Grids) -> None:
        """Drop the cuts that are old or far from binding, and give the others their margins."""
        settings, newer, kept = self.settings, Counter[Key](), []
        for cut in reversed(self.cuts):
            grid, age = grids[cut.contingency], newer[cut.key]
            unit = unit_of(grid, cut.limit)
            is_near = cut.excess(grid) > -unit * (settings.far_if_old if age else settings.far)
            is_needed = not age and cut.key in self.have_bound  # or else solves go in circles
            if is_needed or (is_near and age < settings.most_cuts_per_limit):
                kept.append(cut._replace(margin=self._margin(cut.limit) * unit))
            newer[cut.key] += 1
        self.cuts = kept[::-1]

    def _worst(self, grids: Grids, broken: Mapping[str, Mapping[Limit, float]]) -> list[Key]:
        """For each broken limit of each grid, list the contingencies that break it most."""
        by_limit = defaultdict(list)
        for name in broken.keys() - self.given_up:
            for limit, excess in broken[name].items():
                by_limit[id(grids[name]), limit].append((-excess, name, limit))
        worst = (sorted(each)[: self.settings.worst_per_limit] for each in by_limit.values())
        return sorted((name, limit) for each in worst for _, name, limit in each)
