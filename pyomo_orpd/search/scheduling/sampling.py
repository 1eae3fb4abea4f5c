"""Solves of one period's model: with its devices free, or at the settings of a plan."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_orpd.blocks.elements.kind import Grid
from pyomo_orpd.modeling import bounds
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.diving import dive
from pyomo_orpd.search.scheduling.controls import AS_IT_IS, ControlInPeriod
from pyomo_orpd.search.scheduling.surrogate import Array, QuadraticModel, Sample
from pyomo_orpd.solvers.nlp.curvature import FLATTEST, curvature
from pyomo_orpd.solvers.nlp.point import Point

# For each step away from a plan, in the steepest slopes of the objective. A step is seldom worth
# a hundredth of that, so a device that stays away cannot come.
PULL = 1.0
ARRIVED = 1e-5  # steps
FURTHEST = 20  # steps: a cut that seems further off only shows that the devices hardly matter


class Sampler:
    """Solves a period at one setting, and turns the outcome into a sample or a feasibility cut.

    Samples have an entry for each control, even if the period lacks that control or has fixed it.
    """

    def __init__(
        self, grid: Grid, controls: Sequence[ControlInPeriod], dispatcher: Dispatcher
    ) -> None:
        self._grid, self._controls, self._dispatcher = grid, controls, dispatcher
        program, integers = dispatcher.program, dispatcher.search.integers
        self._place = {id(program.variables[k]): place for place, k in enumerate(integers)}
        self._variables = [grid.controls.get(control.name) for control in controls]
        places = [
            self._place.get(id(each.position), -1) if each else -1 for each in self._variables
        ]
        # The controls that the program may move: by index, and by place among its integers.
        self._free = np.flatnonzero(np.array(places) >= 0)
        self._among = np.array(places, int)[self._free]
        self._pulled: tuple[Point, Array] | None = None

    def survey(self, point: Point) -> QuadraticModel:
        """Return the quadratic model at the solution without integrality, which the model holds."""
        count, program = len(self._controls), self._dispatcher.program
        places, low, high = np.zeros((3, count))
        for k, (control, variables) in enumerate(zip(self._controls, self._variables, strict=True)):
            places[k], low[k], high[k] = control.home + control.offset, -math.inf, math.inf
            if variables is not None:
                # A present setting between positions counts as far as the device has not moved.
                stays = 1 - variables.moved.value if control.offset else 0
                places[k] = variables.position.value + control.offset * stays
                low[k], high[k] = bounds(variables.position)
                may_stay = control.offset and not bounds(variables.moved)[0]
                if may_stay and low[k] <= control.home <= high[k]:  # even if it is out of range
                    ends = low[k], high[k], control.home + control.offset
                    low[k], high[k] = min(ends), max(ends)
        own = curvature(program, point, self._dispatcher.search.integers[self._among])
        bending = np.eye(count) * FLATTEST * (own.max(initial=0) or 1.0)
        bending[np.ix_(self._free, self._free)] = own
        return QuadraticModel(Sample(places, point.value, self._slopes(point)), bending, low, high)

    def solve(self, setting: Sequence[int]) -> Point | None:
        """Solve with the controls at these levels. A user's own integer variables get a dive."""
        search, start = self._dispatcher.search, self._dispatcher.program.start()
        if (limits := self._limits(setting)) is None:
            return None
        point = search.within(*limits, start, trial=True)
        # A cold start may fail at a feasible setting, which a pull from the start then reaches.
        if not point.solved and (near := self._nearest(*limits)[0]).solved:
            is_there = abs(search.values(near) - limits[0])[self._among].max(initial=0) < ARRIVED
            point = search.within(*limits, near) if is_there else point
        if point.solved and (limits[0] < limits[1]).any():
            point = dive(search, point, *limits)
        search.record(point)
        search.finish()
        return search.best

    def sample(self, setting: Sequence[int], point: Point, value: float) -> Sample:
        return self._sample(setting, value, self._slopes(point))

    def feasibility_cut(self, setting: Sequence[int]) -> Sample:
        """Return a cut for a setting that failed. Its normal is 0 if nothing nearby is feasible."""
        normal, beyond = np.zeros(len(self._controls)), 0.0
        if (limits := self._limits(setting)) is not None:
            near, force = self._nearest(*limits)
            if near.solved:
                normal[self._free] = force[self._among]
                normal += self._slopes(near)
                normal /= np.linalg.norm(normal) or 1.0
                apart = (limits[0] - self._dispatcher.search.values(near))[self._among]
                beyond = float(normal[self._free] @ apart)
        return self._sample(setting, beyond, normal * (beyond > 0), is_cut=True)

    def cut_from_penalty(self, setting: Sequence[int], point: Point, charge: float) -> Sample:
        """Return a cut for a setting at which contingency cuts gave way, at a cost of `charge`.

        That penalty outweighs the objective, so the slopes point the way in which it grows.
        """
        size = float(np.linalg.norm(slopes := self._slopes(point)))
        if not size > charge / FURTHEST:
            return self._sample(setting, 0.0, 0 * slopes, is_cut=True)
        return self._sample(setting, charge / size, slopes / size, is_cut=True)

    def _nearest(self, low: Array, high: Array) -> tuple[Point, Array]:
        """Pull the devices towards some positions. Return the point reached, and the force."""
        if self._pulled is None:
            search, program = self._dispatcher.search, self._dispatcher.program
            way, start = np.zeros(len(low)), program.start()
            way[self._among] = np.where(low >= start[search.integers], 1, -1)[self._among]
            force = way * PULL * program.steepest(start)
            low, high = np.where(way > 0, search.low, low), np.where(way < 0, search.high, high)
            self._pulled = search.within(low, high, start, tilt=-force), force
        return self._pulled

    def _limits(self, setting: Sequence[int]) -> tuple[Array, Array] | None:
        """Return the bounds of the integer variables, or None if the model forbids the levels."""
        search = self._dispatcher.search
        low, high = search.low.copy(), search.high.copy()
        for control, variables, level in zip(self._controls, self._variables, setting, strict=True):
            choice = control.choice(level)
            for var, value in zip(variables.variables() if variables else (), choice, strict=False):
                if not bounds(var)[0] <= value <= bounds(var)[1]:
                    return None
                if id(var) in self._place:
                    low[self._place[id(var)]] = high[self._place[id(var)]] = value
                else:
                    var.set_value(value)
        return low, high

    def _sample(
        self, setting: Sequence[int], value: float, slopes: Array, is_cut: bool = False
    ) -> Sample:
        pairs = list(zip(self._controls, setting, strict=True))
        places = np.array([control.place(level) for control, level in pairs], float)
        out_of_step = tuple(
            k
            for k, (control, level) in enumerate(pairs)
            if control.is_out_of_step and level == AS_IT_IS
        )
        return Sample(places, value, slopes, is_cut, out_of_step)

    def _slopes(self, point: Point) -> Array:
        slopes = np.zeros(len(self._controls))
        slopes[self._free] = -self._dispatcher.search.multipliers(point)[self._among]
        return slopes
