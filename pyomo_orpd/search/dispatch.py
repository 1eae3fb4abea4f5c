"""Find a dispatch: whole values for a model's integer variables, and the best set-points for them.

Each method starts from a relaxation's solution or from the case, and ends with local solves.
`nearest` is the paper's rounding. `dive` rounds a few variables at a time (see `diving`), and then
improves on the *incumbent*, the best integer point so far (see `improving`). Binaries that
decide what may change at all are chosen before that dive (see `choosing`).
"""

import math
from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.results.recheck import TOLERANCE, worst_violation
from pyomo_orpd.search import improving
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.search.choosing import Effort
from pyomo_orpd.search.diving import dive
from pyomo_orpd.search.gated import Gated
from pyomo_orpd.search.plants import PlantSolver
from pyomo_orpd.search.present import is_position, limits_as_it_is
from pyomo_orpd.search.settings import DispatchSettings
from pyomo_orpd.search.state import HOPELESS, Search
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.point import Point
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.transformations.fix_discretes import start_from


class Dispatcher:
    """The search for a dispatch of one exact model.

    Attributes
    ----------
    program
        The model, as IPOPT takes it.
    search
        The points found so far. `on_better` is told the value of each new incumbent.
    unchanged
        The objective with the devices left as they are: +∞ unless that is known to be feasible.
    has_root
        Whether the last dive has solved the model without integrality.
    """

    def __init__(
        self,
        model: pyo.Block,
        deadline: Deadline,
        on_better: Callable[[float], None] = lambda value: None,
        settings: DispatchSettings | None = None,
    ) -> None:
        self._model, self._settings = model, settings or DispatchSettings()
        self.program = program = Program(model)
        self._gated = Gated(model, program, self._settings)
        solver, limits = self._gated.solver(deadline), (program.low, program.high)
        # Whether a device moves at all, and users' own choices, come before positions.
        has_priority = ~is_position(model, program, solver.integers)
        self.search = Search(solver, limits, has_priority, self._settings, on_better)
        self._from_file = program.start()
        self.unchanged, self.has_root = math.inf, False
        self._stopgap: Point | None = None  # what `try_present` found
        self._has_chosen = self._has_tried_unchanged = False

    def try_present(self) -> None:
        """Solve with the devices as they are, and then at the allowed settings nearest to those.

        That is the baseline of the saving, and soon gives something to return.
        """
        search, present = self.search, self._solve_unchanged(self._from_file)
        if present is not None and search.best is None:
            search.fix(search.values(present), present, trial=True)
        search.finish()
        self._stopgap = search.best

    def nearest(self, relaxed: pyo.Block | None) -> None:
        """Round a solved relaxation's values, or else the case's, and solve for the rest."""
        search, start = self.search, self._start(relaxed)
        point = search.fix(start[search.integers], start)
        if not point.solved:
            whole = search.nearest(start[search.integers])
            search.record(point := search.insist(whole, whole, start))
        search.finish()
        self._solve_unchanged(point if point.solved else start, is_candidate=False)

    def dive(self, relaxed: pyo.Block | None, persist: bool = True) -> None:
        """Dive from a solved relaxation's values, or else the case's, and improve the result.

        Unless told to `persist`, it gives up if even the model without integrality is not solved.
        """
        gated, start = self._gated, self._start(relaxed)
        if gated.has_gates and not self._has_chosen:
            self._dive_through_gates()
        if not (gated.are_many and self.search.best is not None):
            self._dive(start, relaxed is None, persist)

    def _dive_through_gates(self) -> None:
        """Choose the gates, and then search among the other integer variables."""
        search, gated, self._has_chosen = self.search, self._gated, True
        if (chosen := gated.find(search)) is not None:
            with search.narrowed(chosen.low, chosen.high):
                self._dive(chosen.point.x, is_from_case=True, persist=False)
        self.has_root = search.best is not None and gated.are_many

    def _dive(self, start: Vector, is_from_case: bool, persist: bool) -> None:
        search = self.search
        is_first = search.best is None or search.best is self._stopgap
        if persist and self.has_root:  # the scout has had its turn, and its dives have failed
            search.solver.has_scout = False

        root = self._root(start, persist)
        self.has_root = root.solved
        if not (root.solved or persist):
            return
        self._renew_budget(root)
        warm = root if root.solved else start
        fractional = (root.x if is_from_case and root.solved else start)[search.integers]

        if search.best is None:  # plain rounding soon gives something to return
            search.fix(fractional, warm, trial=root.solved)
            search.finish()

        iterations_before = search.solver.iterations
        self._dive_from(root, None if is_first else self._settings.spare_rounds)
        dive_cost = search.solver.iterations - iterations_before

        # Where the scout found even the root hard, its failure says little of these settings.
        was_hard = root.solved and (root.is_final or root.iterations > HOPELESS)
        self._solve_unchanged(warm, insist=was_hard)

        if search.best is None:
            self._dive_near(fractional, warm)
            self._renew_budget(root)

        if root.value < search.cutoff:
            self._improve(root, fractional, dive_cost)
        elif not root.solved:  # moves are the one improvement that needs no root
            improving.move(search)
        search.finish()

    def solve_continuous(self) -> Point:
        """Roughly, from the model's values, with no variable held to whole values."""
        self.search.solver.has_scout |= len(self._from_file) >= self._settings.worth_a_scout
        return self._root(self._from_file, persist=True)

    def dive_once(self) -> Point:
        """From there, with nothing done to improve the result, or to make it final."""
        if (chosen := self._gated.choose(self.search, Effort.GREEDY)) is not None:
            return dive(self.search, *chosen)
        search, root = self.search, self.solve_continuous()
        return dive(search, root, search.low, search.high) if root.solved else root

    def solve_fixed(self) -> Point | None:
        """With the integer variables at the allowed values that are nearest to the model's."""
        search, start = self.search, self._from_file
        if not search.fix(start[search.integers], start).solved:
            whole = search.nearest(start[search.integers])
            search.record(search.insist(whole, whole, start))
        search.finish()
        return search.best

    def look_near(self, relaxed: pyo.Block, thorough: bool) -> None:
        """Round another solution of a relaxation; if `thorough`, dive from near it too."""
        start = self._start(relaxed)
        fractional = start[self.search.integers]
        self.search.fix(fractional, start, trial=thorough)
        if thorough and not self._gated.are_many:
            self._dive_near(fractional, start)
        self.search.finish()

    def look_near_solved(self, relaxed: Relaxed) -> None:
        """A tighter relaxation may lie nearer to the optimum than the first one did."""
        if relaxed.converged and not self.search.solver.deadline.passed:
            self.look_near(relaxed.model, thorough=True)

    def load_best(self, only: Point | None = None) -> tuple[Point, float] | None:
        """Put into the model the best point that passes the recheck, or else `only` if that passes.

        Returns the point and its violation.
        """
        final = (point for point in ([only] if only else self.search.found) if point.is_final)
        for point in sorted(final, key=lambda point: point.value):
            self.program.load(point.x)
            violation = worst_violation(self._model, self.program.all_variables)
            if violation <= TOLERANCE:
                return point, violation
        return None

    def gain_from_tolerances(self, point: Point) -> float:
        """To first order, how much a point's small violations have lowered its value."""
        program = self.program
        g = program.g(point.x)
        of_rows = abs(point.on_g) @ abs(g - np.clip(g, program.g_low, program.g_high))
        of_bounds = abs(point.on_x) @ abs(point.x - np.clip(point.x, program.low, program.high))
        return float(of_rows + of_bounds)

    def _start(self, relaxed: pyo.Block | None) -> Vector:
        """The program's variables at a relaxation's solution, or as the case has them."""
        if relaxed is None:
            return self._from_file
        start_from(self._model, relaxed)
        return self.program.start()

    def _root(self, start: Vector, persist: bool) -> Point:
        """Solve the exact model without integrality. A dive from there can only cost more."""
        search = self.search
        root = search.within(search.low, search.high, start)
        if persist and not root.solved:
            root = search.insist(search.low, search.high, start)
        if persist and not root.solved and start is not self._from_file:
            again = search.insist if search.solver.has_scout else search.within
            root = again(search.low, search.high, self._from_file)
        return root

    def _renew_budget(self, root: Point) -> None:
        """Allow the search its count of iterations from now on."""
        plain_solve = min(root.iterations, HOPELESS)  # a root that struggled earns no more
        if_small = min(
            self._settings.small_work / max(1, len(root.x)), self._settings.most_iterations
        )
        allowed = max(self._settings.plain_solves * plain_solve, if_small)
        self.search.budget = self.search.solver.iterations + allowed

    def _improve(self, root: Point, fractional: Vector, dive_cost: int) -> None:
        """Spend the rest of the budget on the incumbent, with the cheapest method first.

        `fractional` are the relaxation's values, and `dive_cost` the first dive's iterations.
        """
        search, settings = self.search, self._settings
        are_few = len(fractional) <= settings.few
        if search.solver.has_scout and settings.second_dive:
            search.budget = max(search.budget, search.solver.iterations + dive_cost)
            self._dive_from(root)
        improving.move(search)
        if not are_few:
            for held in settings.further_dives:
                incumbent = search.best
                if held is None:
                    if search.can_afford(dive_cost):
                        self._dive_near(fractional, root)
                elif search.can_afford(settings.held_dive_cost * dive_cost):
                    improving.dive_again(search, root, held)
                if search.best is not incumbent:
                    improving.move(search)
        # A tree search suits a small problem, and choices such as which devices to move, which
        # rounding does badly. With no incumbent it is the last resort.
        if are_few or search.has_priority.any() or search.best is None:
            improving.branch(search, root)

    def _dive_from(self, point: Point, rounds: int | None = None) -> None:
        """Dive from a continuous solution, unless even that is no better than the incumbent."""
        search = self.search
        if point.value < search.cutoff:
            search.record(dive(search, point, search.low, search.high, rounds))
            search.finish()

    def _dive_near(self, fractional: Vector, start: Vector | Point) -> None:
        """Dive from the best point between the floors and the ceilings of some values."""
        search = self.search
        low = np.clip(np.floor(fractional), search.low, search.high)
        high = np.clip(np.ceil(fractional), search.low, search.high)
        is_optional = search.best is not None
        self._dive_from(search.within(low, high, start, trial=is_optional, cutoff=search.cutoff))

    def _solve_unchanged(
        self, start: Vector | Point, is_candidate: bool = True, insist: bool = False
    ) -> Point | None:
        """The best point with every device at its present setting, unless that is known already.

        It is the baseline of the saving, and may itself be the best dispatch. Many gates are only
        chosen quickly here, which would overstate that saving, so they give no baseline.
        """
        gated = self._gated
        is_left_to_choosing = gated.are_many and gated.counts_actions  # that starts from here
        if self.unchanged < math.inf or self._has_tried_unchanged or is_left_to_choosing:
            return None
        if (limits := limits_as_it_is(self._model, self.program)) is None:
            return None
        held = Search(self.search.solver, limits, self.search.has_priority, self._settings)
        start = gated.present if isinstance(held.solver, PlantSolver) else start
        self._has_tried_unchanged = gated.has_gates
        if chosen := gated.choose(held, Effort.QUICK if gated.are_many else Effort.THOROUGH):
            start, held.low, held.high = chosen
        elif gated.are_many:
            return None
        point = held.within(held.low, held.high, start)
        if insist and not point.solved:
            point = held.insist(held.low, held.high, start.x if isinstance(start, Point) else start)
        if point.solved and (held.low < held.high).any():  # users' own integer variables
            point = dive(held, point, held.low, held.high)
        if point.solved:
            point = held.solver.finish(*held.limits(held.values(point), held.values(point)), point)
        self.unchanged = math.inf if gated.are_many else point.value
        if point.solved and is_candidate:
            self._record_if_allowed(point)
        return point if point.solved else None

    def _record_if_allowed(self, point: Point) -> None:
        """A present setting may be out of range, or between two positions."""
        x, program = point.x, self.program
        inside = (x >= program.low - TOLERANCE).all() and (x <= program.high + TOLERANCE).all()
        if inside and (x[program.integers] % 1 == 0).all():
            self.search.record(point)
