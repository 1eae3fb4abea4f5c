"""Find settings and set-points for an exact model, with the paper's rounding or with a dive."""

import math
from collections.abc import Callable

import casadi
import numpy as np
import pyomo.environ as pyo

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.results.recheck import TOLERANCE, worst_violation
from pyomo_orpd.search import improving
from pyomo_orpd.search.diving import dive
from pyomo_orpd.search.present import is_position, limits_as_it_is
from pyomo_orpd.search.state import HOPELESS, Search
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.ipopt import Ipopt, Point
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.transformations.fix_discretes import start_from

# Improving a dispatch stops at a count of IPOPT's iterations, so it does not depend on the clock.
PLAIN_SOLVES = 6  # times those of one plain solve,
SMALL_WORK = 1e6  # or, if that is more, this over the number of variables: a few seconds,
MOST_ITERATIONS = 4000  # but no more than this
FEW = 12  # integer variables, on which a tree search can end


class Dispatcher:
    def __init__(
        self, model: pyo.Block, deadline: Deadline, on_better: Callable[[float], None]
    ) -> None:
        self._model = model
        self.program = program = Program(model)
        # Whether a device moves at all, and users' own choices, come before positions.
        first = ~is_position(model, program)
        self.search = Search(
            Ipopt(program, deadline), (program.low, program.high), first, on_better
        )
        if not deadline.passed:
            self.search.ipopt.prepare(warm=False)
        self._from_file = program.start()
        self.unchanged = math.inf  # the objective with the devices left as they are, if feasible

    def nearest(self, relaxed: pyo.Block | None) -> None:
        start = self._start(relaxed)
        point = self.search.fix(start[self.search.integers], start)
        self._leave_as_it_is(point if point.solved else start)

    def dive(self, relaxed: pyo.Block | None) -> None:
        search, start = self.search, self._start(relaxed)
        root = search.within(search.low, search.high, start)
        if not root.solved and relaxed is not None:
            root = search.within(search.low, search.high, self._from_file)
        small = min(SMALL_WORK / max(1, len(start)), MOST_ITERATIONS)
        allowance = max(PLAIN_SOLVES * min(root.iterations, HOPELESS), small)
        search.budget = search.ipopt.iterations + allowance

        settings, warm = start[search.integers], root if root.solved else start
        search.fix(settings, warm, trial=root.solved)  # soon something to return, if time runs out
        before = search.ipopt.iterations
        if root.value < search.cutoff:
            search.record(dive(search, root, search.low, search.high))
        effort = search.ipopt.iterations - before
        if unchanged := self._leave_as_it_is(warm):
            self._record_if_allowed(unchanged)
        if search.best is None:
            self._dive_near(settings, warm)
            search.budget = search.ipopt.iterations + allowance
        if root.value < search.cutoff:
            self._improve(root, settings, effort)
        elif not root.solved:
            improving.move(search)

    def look_near(self, relaxed: pyo.Block, thorough: bool) -> None:
        """Try the settings of another solution of a relaxation, starting from its voltages."""
        start = self._start(relaxed)
        self.search.fix(start[self.search.integers], start, trial=thorough)
        if thorough:
            self._dive_near(start[self.search.integers], start)

    def load_best(self) -> tuple[Point, float] | None:
        """Put into the model the best point that passes the recheck. Returns its violation too."""
        for point in sorted(self.search.found, key=lambda point: point.value):
            self.program.load(point.x)
            violation = worst_violation(self._model, self.program.all_variables)
            if violation <= TOLERANCE:
                return point, violation
        return None

    def gain_from_tolerances(self, point: Point) -> float:
        """To first order, how much a point's small violations have lowered its value."""
        program = self.program
        g = np.array(casadi.Function("g", [program.x], [program.g])(point.x)).ravel()
        of_rows = abs(point.on_g) @ abs(g - np.clip(g, program.g_low, program.g_high))
        of_bounds = abs(point.on_x) @ abs(point.x - np.clip(point.x, program.low, program.high))
        return float(of_rows + of_bounds)

    def _start(self, relaxed: pyo.Block | None) -> Vector:
        if relaxed is None:
            return self._from_file
        start_from(self._model, relaxed)
        return self.program.start()

    def _improve(self, root: Point, settings: Vector, effort: int) -> None:
        """`effort` is what one dive takes."""
        search = self.search
        improving.move(search)
        if len(settings) > FEW:
            for held in 6, 2, 0, 12:
                before = search.best
                if search.can_afford(0.75 * effort) and held:
                    improving.dive_again(search, root, held)
                elif search.can_afford(effort):
                    self._dive_near(settings, root)
                if search.best is not before:
                    improving.move(search)
        if len(settings) <= FEW or search.first.any() or search.best is None:
            improving.branch(search, root)

    def _dive_near(self, settings: Vector, start: Vector | Point) -> None:
        """Dive from the best point within a step of some fractional settings."""
        search = self.search
        low = np.clip(np.floor(settings), search.low, search.high)
        high = np.clip(np.ceil(settings), search.low, search.high)
        point = search.within(low, high, start, trial=search.best is not None, cutoff=search.cutoff)
        if point.value < search.cutoff:
            search.record(dive(search, point, search.low, search.high))

    def _leave_as_it_is(self, start: Vector | Point) -> Point | None:
        if (limits := limits_as_it_is(self._model, self.program)) is None:
            return None
        held = Search(self.search.ipopt, limits, self.search.first)
        point = held.within(held.low, held.high, start)
        if point.solved and (held.low < held.high).any():  # authors' own integer variables
            point = dive(held, point, held.low, held.high)
        self.unchanged = point.value
        return point if point.solved else None

    def _record_if_allowed(self, point: Point) -> None:
        x, program = point.x, self.program
        inside = (x >= program.low - TOLERANCE).all() and (x <= program.high + TOLERANCE).all()
        if inside and (x[program.integers] % 1 == 0).all():
            self.search.record(point)
