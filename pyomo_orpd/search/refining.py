"""Place SDR3's dear cuts where they pay, in rounds: solve, see what is loose, and add cuts there.

A relaxation gains by *idle* currents, which carry no power. Each round gives stars to the buses
where those are worth the most, and pieces to the tap changers that they pass through.
"""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TypeAlias

import pyomo.environ as pyo

from pyomo_orpd.blocks.chordal import cliques_holding, work
from pyomo_orpd.blocks.elements.angles import angle_ranges
from pyomo_orpd.blocks.elements.branches import idle_current
from pyomo_orpd.blocks.elements.buses import worth
from pyomo_orpd.blocks.elements.kind import Prices
from pyomo_orpd.blocks.grid import GridData, grid_blocks
from pyomo_orpd.blocks.placement import Placement
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.search.settings import RefiningSettings
from pyomo_orpd.solvers.conic.problem import Outcome
from pyomo_orpd.solvers.conic.solvers import WORTH_COMPILED_KERNELS
from pyomo_orpd.transformations.sdr3 import allowed_work, with_stars

Relaxer: TypeAlias = Callable[[Mapping[str, Placement]], Relaxed]
Timer: TypeAlias = Callable[[str], AbstractContextManager[None]]


class Refiner:
    """Relaxes copies of an exact model, each more tightly than the last.

    Attributes
    ----------
    best
        The last relaxation that converged to a better bound, or else the first.
    bound
        The highest that any round certified.
    count, gain
        Of the rounds so far, and what the last one added to the bound.
    is_out_of_time
        Whether a round was stopped, or left out as it could not have ended in time.
    """

    best: Relaxed

    def __init__(
        self,
        model: pyo.Block,
        relax: Relaxer,
        solver: str,
        timed: Timer,
        settings: RefiningSettings,
    ) -> None:
        """`relax` gives a like model's SDR3, by each grid's cuts. `timed` is told each stage."""
        self._model, self._relax = model, relax
        self._solver, self._timed, self._settings = solver, timed, settings
        self._placements = {grid.name: _cheap_cuts(grid) for grid in grid_blocks(model)}
        self._seconds = 0.0  # of the last round
        self._work = self._spent = 0  # of the last round's cliques, and of all rounds'
        self._is_finished = False
        self.bound, self.count, self.gain = -math.inf, 0, math.inf
        self.is_out_of_time = self.hurried = False

    @property
    def is_done(self) -> bool:
        """Whether the rounds of `sdr3` are over. Closing the gap may ask for more."""
        has_gained = self.count < 2 or self.gain > self._settings.noticeable * abs(self.best.bound)
        return self.count >= self._settings.rounds or not has_gained

    def solve_next(self, deadline: Deadline, budget: float = math.inf) -> bool:
        """One more round. False if there is nothing to add, or no time for it.

        `budget` limits the `work` of the cliques, over all rounds.
        """
        if self._is_finished or (budget < math.inf and self._spent + self._least_work() > budget):
            return False
        if self.count and deadline.remaining <= self._seconds:
            self.is_out_of_time = True
            return False
        started = time.perf_counter()
        with self._timed("relax"):
            if self.count and not self._refine(budget - self._spent):
                self._is_finished = True
                return False
            relaxed = self._relax(self._placements)
        self._work = relaxed.work
        with self._timed("conic"):
            tolerance = self._settings.tolerance
            relaxed.solve(self._solver, deadline, tolerance=tolerance, repeated=self._is_spare())
        self._take(relaxed)
        self._seconds, self._spent = time.perf_counter() - started, self._spent + self._work
        return True

    def _least_work(self) -> int:
        if self.count:
            return self._work
        networks = (grid.case.network for grid in grid_blocks(self._model))
        return sum(
            work(cliques_holding((), [b[:2] for b in n.branches.values()])) for n in networks
        )

    def _is_spare(self) -> bool:
        """A large round that fails is not worth Clarabel's minutes, if there is a bound already."""
        is_large = self._work > WORTH_COMPILED_KERNELS
        return is_large and self.count > 0 and self.best.solution.solver != "mosek"

    def _take(self, relaxed: Relaxed) -> None:
        is_better = not self.count or (relaxed.converged and relaxed.merit > self.best.merit)
        if self.count:
            self.gain = relaxed.bound - self.best.bound
        if is_better:
            self.best = relaxed
        self.bound, self.count = max(self.bound, relaxed.solution.bound), self.count + 1
        self.hurried |= relaxed.hurried
        self.is_out_of_time |= relaxed.solution.outcome is Outcome.STOPPED
        self._is_finished = not (is_better and relaxed.converged)

    def _refine(self, most_work: float) -> bool:
        """Add cuts where the best solution is loose. False if there is no such place, or room."""
        solved, settings, has_grown = self.best, self._settings, False
        prices = solved.prices()
        effort = settings.later_growth ** max(0, self.count + 1 - settings.rounds)
        least = settings.negligible * max(abs(solved.solution.value), solved.resolution)
        for grid in solved.grids:
            allowed = min(effort * allowed_work(grid), most_work / len(solved.grids))
            old = self._placements[grid.name]
            new = _refined(grid, old, prices, least, allowed, settings)
            self._placements[grid.name] = new
            has_grown |= (new.injections, new.pieces) != (old.injections, old.pieces)
        return has_grown


def _cheap_cuts(grid: GridData) -> Placement:
    branches = set(grid.case.network.branches)
    return Placement(chords=set(grid.case.taps), current_limits=branches, angle_cuts=branches)


def _refined(
    grid: GridData,
    placement: Placement,
    prices: Prices,
    least: float,
    most_work: float,
    settings: RefiningSettings,
) -> Placement:
    network = grid.case.network
    at_bus, at_tap = dict.fromkeys(network.buses, 0.0), {}
    for name, branch in network.branches.items():
        if name in grid.case.tap_tables:  # its steps have currents of their own
            continue
        lost = idle_current(grid, name) / abs(branch.admittance)
        defect = worth(grid, prices, branch[:2], lost * (1 + 1j))
        for bus in branch[:2]:
            at_bus[bus] += defect
        if name in grid.relaxation.tap_cones:
            at_tap[name] = defect

    pieces = _more_pieces(grid, placement.pieces, _largest(at_tap, least), settings)
    placement = replace(
        placement, pieces=pieces, angle_cuts=_near_angle_limits(grid, settings.far_within)
    )
    buses = [bus for bus in _largest(at_bus, least) if bus not in placement.injections]
    return with_stars(grid, placement, buses[: settings.most_stars], most_work)


def _more_pieces(
    grid: GridData, pieces: Mapping[str, int], loosest: list[str], settings: RefiningSettings
) -> dict[str, int]:
    new = [name for name in loosest if name not in pieces]
    pieces = {**pieces, **dict.fromkeys(new[: settings.most_coarse], settings.coarse)}
    ratios = {name: len(grid.tap[name].span.values) for name in loosest if name in pieces}
    coarse = [
        name for name, count in ratios.items() if pieces[name] < count <= settings.most_ratios
    ]
    return pieces | {name: ratios[name] for name in coarse[: settings.most_exact]}


def _near_angle_limits(grid: GridData, far_within: float) -> set[str]:
    """The branches whose ratings let their angles come near their limits."""
    limits, near = angle_ranges(grid.relaxation), set()
    for name, branch in grid.case.network.branches.items():
        if branch[:2] in limits:
            low, high = (end - branch.shift for end in limits[branch[:2]])
            reach = min(branch.rating, branch.current_rating) / abs(branch.admittance)
            if reach > far_within * min(-low, high):
                near.add(name)
    return near


def _largest(defects: Mapping[str, float], least: float) -> list[str]:
    return sorted((name for name in defects if defects[name] > least), key=lambda n: -defects[n])
