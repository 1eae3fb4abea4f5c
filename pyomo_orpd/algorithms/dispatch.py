"""Find settings and set-points for an exact model, with the paper's rounding or with a dive."""

import math
from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

from pyomo_orpd.algorithms.search import Search
from pyomo_orpd.algorithms.verification import TOLERANCE, worst_violation
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.conic.problem import Vector
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.nlp.ipopt import Ipopt, Point
from pyomo_orpd.nlp.program import Program
from pyomo_orpd.transformations.fix_discretes import start_from

# Improving a dispatch stops at this many times the iterations of one plain solve. A small model
# may go on to SMALL_WORK iterations × variables, about a second. Neither depends on the clock.
PLAIN_SOLVES = 7
SMALL_WORK = 5e5
MOST_ITERATIONS = 3000


class Dispatcher:
    def __init__(
        self, model: pyo.Block, deadline: Deadline, on_better: Callable[[float], None]
    ) -> None:
        self._model = model
        self.program = program = Program(model)
        self._devices = [device for grid in grid_blocks(model) for device in grid.devices()]
        handles = {id(device.handle) for device in self._devices}
        # Whether a device moves at all, and authors' own choices, come before positions.
        first = np.array([id(program.variables[i]) not in handles for i in program.integers], bool)
        self.search = Search(
            Ipopt(program, deadline),
            (program.low, program.high),
            first,
            lambda point: on_better(point.value),
        )
        self._from_file = program.start()
        self.unchanged = math.inf  # the objective with the devices left as they are, if feasible

    def nearest(self, relaxed: pyo.Block | None) -> None:
        start = self._start(relaxed)
        self.search.fix(start[self.search.integers], start)
        self._leave_as_it_is(start)

    def dive(self, relaxed: pyo.Block | None) -> None:
        search, start = self.search, self._start(relaxed)
        root = search.within(search.low, search.high, start)
        if not root.solved and relaxed is not None:
            root = search.within(search.low, search.high, self._from_file)
        small = min(SMALL_WORK / max(1, len(start)), MOST_ITERATIONS)
        search.budget = search.ipopt.iterations + max(PLAIN_SOLVES * root.iterations, small)

        settings, warm = start[search.integers], root if root.solved else start
        search.fix(settings, warm, trial=root.solved)
        if root.solved and root.value < search.cutoff:
            search.record(search.dive(root, search.low, search.high))
        if unchanged := self._leave_as_it_is(warm):
            self._record_if_allowed(unchanged)
        if search.best is None or (
            root.value < search.cutoff and small > PLAIN_SOLVES * root.iterations
        ):
            self.dive_near(settings, warm)
        if root.value < search.cutoff or not root.solved:
            search.improve()
        if root.solved:
            if search.best is None:
                search.budget += PLAIN_SOLVES * root.iterations
            search.branch(root)

    def dive_near(self, settings: Vector, start: Vector | Point) -> None:
        """Dive with each integer variable between the two whole values next to its setting."""
        search = self.search
        low, high = (
            np.clip(side(settings), search.low, search.high) for side in (np.floor, np.ceil)
        )
        point = search.within(low, high, start, trial=search.best is not None, cutoff=search.cutoff)
        if point.value < search.cutoff:
            search.record(search.dive(point, search.low, search.high))

    def load_best(self) -> tuple[Point, float] | None:
        """Put into the model the best point that passes the recheck. Returns it, and its violation."""
        for point in sorted(self.search.found, key=lambda point: point.value):
            self.program.load(point.x)
            violation = worst_violation(self._model, self.program.all_variables)
            if violation <= TOLERANCE:
                return point, violation
        return None

    def _start(self, relaxed: pyo.Block | None) -> Vector:
        if relaxed is None:
            return self._from_file
        start_from(self._model, relaxed)
        return self.program.start()

    def _leave_as_it_is(self, start: Vector | Point) -> Point | None:
        program, search = self.program, self.search
        column = {id(var): index for index, var in enumerate(program.variables)}
        low, high = program.low.copy(), program.high.copy()
        for var, value in (pair for device in self._devices for pair in device.as_it_is()):
            if math.isnan(value) or (var.fixed and abs(var.value - value) > TOLERANCE):
                return None
            if id(var) in column:
                low[column[id(var)]] = high[column[id(var)]] = value
        held = Search(search.ipopt, (low, high), search.first)
        point = held.within(held.low, held.high, start, trial=True)
        if point.solved and (held.low < held.high).any():  # authors' own integer variables
            point = held.dive(point, held.low, held.high)
        self.unchanged = point.value
        return point if point.solved else None

    def _record_if_allowed(self, point: Point) -> None:
        x, program = point.x, self.program
        within_bounds = (x >= program.low - TOLERANCE).all() and (
            x <= program.high + TOLERANCE
        ).all()
        if within_bounds and (x[program.integers] % 1 == 0).all():
            self.search.record(point)
