"""Raise the bound of one model: by a first relaxation, by rounds of SDR3, and by a tree."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pyomo.environ as pyo

from pyomo_orpd import garbage
from pyomo_orpd.blocks.placement import Placement
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.problems import reuse
from pyomo_orpd.problems.monitor import Monitor
from pyomo_orpd.problems.options import FIRST, Options
from pyomo_orpd.problems.problem import Problem
from pyomo_orpd.search.bounding import Bound, Relaxed
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.gap.closing import Closer
from pyomo_orpd.search.gap.measure import gap_percent, target
from pyomo_orpd.search.refining import Refiner
from pyomo_orpd.transformations.relax import Relaxation
from pyomo_orpd.transformations.sdr3 import SDR3


class Bounder:
    """Keeps the bound so far as `best`, which holds even if a step runs out of time."""

    def __init__(
        self, problem: Problem, model: pyo.Block, options: Options, monitor: Monitor
    ) -> None:
        self._problem, self._model, self.options, self.monitor = problem, model, options, monitor
        self._settings, self._load = options.settings.bounding, problem.uncounted_load
        self._refiner = Refiner(
            model, self._relaxed_by_sdr3, options.solver, monitor.timed, options.settings.refining
        )
        self.in_series = reuse.is_allowed() and problem.buses >= options.settings.series_grid
        self.may_scout = self.in_series and problem.buses >= options.settings.scouted_series
        self.first = options.relaxation or FIRST
        # With contingencies, only the gap of the secure dispatch matters, and that comes later.
        self.gap = options.gap if problem.contingencies is None else None
        self.best = Bound(self.first)

    def relax(self, deadline: Deadline, share: float, in_place: bool = False) -> Relaxed:
        """Solve the first relaxation, in a share of the time that is left once it is built."""
        if self.first == "sdr3":
            return self._relax_in_rounds(deadline.share(share))
        with self.monitor.timed("relax"):
            relaxed = self._relaxed(self.first, self.first, in_place)
        with self.monitor.timed("conic"):
            relaxed.solve(self.options.solver, deadline.share(share))
        self.adopt(relaxed.summary(self.first))
        return relaxed

    def adopt(self, bound: Bound) -> None:
        """Make a relaxation the one that the result describes."""
        self._update(bound._replace(hurried=bound.hurried or self.best.hurried))

    def tighten(self, dispatcher: Dispatcher, deadline: Deadline) -> None:
        """Go on after a first bound and a dispatch, as far as the options ask."""
        if self.gap is not None:
            self._close_gap(dispatcher, self.gap, deadline)
        elif self.options.relaxation is None and not deadline.passed:
            self._narrow_a_wide_gap(dispatcher, deadline)

    def refine(self, value: float, deadline: Deadline) -> None:
        """Solve the rounds of SDR3 that are worth their time unasked, for a dispatch's value."""
        settings, refiner = self._settings, self._refiner
        if not self.is_wide(value):
            return
        is_slow = self.options.solver == "clarabel"
        budget = settings.most_work / (settings.clarabel_cost if is_slow else 1)
        while not refiner.is_done and self._users_gap(value) > settings.wide_gap / 2:
            if not refiner.solve_next(deadline, budget):
                break
            self._follow_refiner()
        self.best = self.best._replace(is_cut_short=refiner.is_out_of_time)

    def is_wide(self, value: float) -> bool:
        """Tell whether the gap to a dispatch's value is worth more work that nobody asked for."""
        return self._users_gap(value) > self._settings.wide_gap

    def proves(self, value: float, gap: float) -> bool:
        """Tell whether the bound proves a gap for a dispatch's value, as nearly as it can."""
        return self.best.certified and self.best.value >= target(value, gap, self.best.resolution)

    def _relaxed(self, how: str | Relaxation, key: object, in_place: bool = False) -> Relaxed:
        """Relax a model of the problem, or renew the relaxed model that is kept under a key."""
        problem, drop_nonconvex = self._problem, self.options.drop_nonconvex
        relax = partial(Relaxed, relaxation=how, drop_nonconvex=drop_nonconvex)
        if in_place or not reuse.is_possible(problem):
            relaxed = relax(self._model if in_place else problem.model())
        else:
            relaxed = reuse.made_of_model(problem, key, relax, Relaxed.renewed)
        relaxed.in_series = self.in_series
        return relaxed

    def _relaxed_by_sdr3(self, placements: Mapping[str, Placement]) -> Relaxed:
        if self.in_series:  # scenarios often choose the same buses, but each in its own order
            placements = {
                grid: replace(each, injections=sorted(each.injections))
                for grid, each in placements.items()
            }
        key = [(grid, each, list(each.injections)) for grid, each in placements.items()]
        return self._relaxed(SDR3(placements), key)

    def _relax_in_rounds(self, deadline: Deadline) -> Relaxed:
        refiner = self._refiner
        while not refiner.is_done and refiner.solve_next(deadline):
            self.adopt(refiner.best.summary("sdr3"))
            self._follow_refiner()
        self.best = self.best._replace(is_cut_short=refiner.is_out_of_time)
        return refiner.best

    def _narrow_a_wide_gap(self, dispatcher: Dispatcher, deadline: Deadline) -> None:
        """Try rounds of SDR3, then a dispatch near their solution, and then a short tree."""
        search, refiner, settings = dispatcher.search, self._refiner, self._settings
        if not self.is_wide(search.value):
            return
        with self.monitor.timed("sdr3"):
            self.refine(search.value, deadline)
            if refiner.count and self.is_wide(search.value):
                dispatcher.look_near_solved(refiner.best)
            if refiner.count and self._users_gap(search.value) > settings.doubtful_gap:
                # The tree's gap is of the whole objective, and the user's only of this part of it.
                counted = 1 - self._load / search.value if self._load < search.value else 1
                closer = self._closer(dispatcher, settings.wide_gap * counted, deadline)
                for value in closer.bounds_if_quick():
                    self._update(self.best.raised_to(value, closer.hurried))

    def _close_gap(self, dispatcher: Dispatcher, gap: float, deadline: Deadline) -> None:
        if self.proves(dispatcher.search.value, gap) or deadline.passed:
            return
        closer = self._closer(dispatcher, gap, deadline)
        garbage.collect_if_owed()
        with self.monitor.timed("gap"):
            for value in closer.bounds():
                self._follow_refiner()
                self._update(self.best.raised_to(value, closer.hurried))

    def _closer(self, dispatcher: Dispatcher, gap: float, deadline: Deadline) -> Closer:
        solver, settings = self.options.solver, self.options.settings.gap
        return Closer(self._refiner, dispatcher, gap, solver, deadline, settings)

    def _follow_refiner(self) -> None:
        """Take the bound of a round of SDR3. The result still describes a named relaxation."""
        refiner = self._refiner
        if self.options.relaxation is None and refiner.best.merit > self.best.merit:
            self.adopt(refiner.best.summary("sdr3"))
        self._update(self.best.raised_to(refiner.bound, refiner.hurried))

    def _update(self, bound: Bound) -> None:
        self.best = bound
        self.monitor.report(bound=bound.value)

    def _users_gap(self, value: float) -> float:
        """Return the gap in percent. Under the objective `loss`, it is of the real losses."""
        if self.best.is_infeasible:
            return 0.0
        gap = gap_percent(value - self._load, self.best.value - self._load, self.best.resolution)
        return math.inf if gap is None or value == math.inf else gap
