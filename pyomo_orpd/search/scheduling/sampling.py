"""Solves of one period's model: with its devices free, or at the settings of a plan."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_orpd.blocks.elements.kind import Grid
from pyomo_orpd.modeling import bounds
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.diving import dive
from pyomo_orpd.search.scheduling.dials import AS_IT_IS, ControlInPeriod
from pyomo_orpd.search.scheduling.landscape import Array, Sample, Terrain
from pyomo_orpd.solvers.nlp.curvature import FLATTEST, curvature
from pyomo_orpd.solvers.nlp.point import Point

# For each step away from a plan, in the steepest slopes of the objective. A step is seldom worth
# a hundredth of that, so a device that stays away cannot come.
PULL = 1.0
ARRIVED = 1e-5  # steps
FURTHEST = 20  # steps: a wall that seems further off only shows that the devices hardly matter


class Sampler:
    """For one setting. Vectors have an entry for each dial, though a period may lack it."""

    def __init__(
        self, grid: Grid, dials: Sequence[ControlInPeriod], dispatcher: Dispatcher
    ) -> None:
        self._grid, self._dials, self._dispatcher = grid, dials, dispatcher
        program = dispatcher.program
        self._place = {id(program.variables[k]): place for place, k in enumerate(program.integers)}
        self._controls = [grid.controls.get(dial.name) for dial in dials]
        places = [self._place.get(id(each.position), -1) if each else -1 for each in self._controls]
        self._free = np.flatnonzero(np.array(places) >= 0)  # among the dials,
        self._among = np.array(places, int)[self._free]  # and among the integer variables
        self._pulled: tuple[Point, Array] | None = None

    def survey(self, point: Point) -> Terrain:
        """From the solution without integrality, which the model must hold."""
        count, program = len(self._dials), self._dispatcher.program
        places, low, high = np.zeros((3, count))
        for k, (dial, control) in enumerate(zip(self._dials, self._controls, strict=True)):
            places[k], low[k], high[k] = dial.home + dial.offset, -math.inf, math.inf
            if control is not None:
                stays = 1 - control.moved.value if dial.offset else 0
                places[k] = control.position.value + dial.offset * stays
                low[k], high[k] = bounds(control.position)
                if dial.offset and low[k] <= dial.home <= high[k] and not bounds(control.moved)[0]:
                    ends = low[k], high[k], dial.home + dial.offset
                    low[k], high[k] = min(ends), max(ends)
        own = curvature(program, point, program.integers[self._among])
        bending = np.eye(count) * FLATTEST * (own.max(initial=0) or 1.0)
        bending[np.ix_(self._free, self._free)] = own
        return Terrain(Sample(places, point.value, self._slopes(point)), bending, low, high)

    def solve(self, setting: Sequence[int]) -> Point | None:
        """With the controls at these levels. A user's own integer variables get a dive."""
        search, start = self._dispatcher.search, self._dispatcher.program.start()
        if (limits := self._limits(setting)) is None:
            return None
        point = search.within(*limits, start, trial=True)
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

    def wall(self, setting: Sequence[int]) -> Sample:
        """Where `solve` has failed. Its normal is 0 if no settings nearby show one."""
        normal, beyond = np.zeros(len(self._dials)), 0.0
        if (limits := self._limits(setting)) is not None:
            near, force = self._nearest(*limits)
            if near.solved:
                normal[self._free] = force[self._among]
                normal += self._slopes(near)
                normal /= np.linalg.norm(normal) or 1.0
                apart = (limits[0] - self._dispatcher.search.values(near))[self._among]
                beyond = float(normal[self._free] @ apart)
        return self._sample(setting, beyond, normal * (beyond > 0), is_wall=True)

    def wall_of_charge(self, setting: Sequence[int], point: Point, charge: float) -> Sample:
        """Where a penalty, which outweighs the objective, came to this."""
        size = float(np.linalg.norm(slopes := self._slopes(point)))
        if not size > charge / FURTHEST:
            return self._sample(setting, 0.0, 0 * slopes, is_wall=True)
        return self._sample(setting, charge / size, slopes / size, is_wall=True)

    def _nearest(self, low: Array, high: Array) -> tuple[Point, Array]:
        """The feasible point on the way from the model's values to some, and the pull on it."""
        if self._pulled is None:
            search, program = self._dispatcher.search, self._dispatcher.program
            way, start = np.zeros(len(low)), program.start()
            way[self._among] = np.where(low >= start[search.integers], 1, -1)[self._among]
            force = way * PULL * program.steepest(start)
            low, high = np.where(way > 0, search.low, low), np.where(way < 0, search.high, high)
            self._pulled = search.within(low, high, start, tilt=-force), force
        return self._pulled

    def _limits(self, setting: Sequence[int]) -> tuple[Array, Array] | None:
        """Of the integer variables. None if the model does not allow these levels."""
        search = self._dispatcher.search
        low, high = search.low.copy(), search.high.copy()
        for dial, control, level in zip(self._dials, self._controls, setting, strict=True):
            choice = (dial.home, 0) if level == AS_IT_IS else (level, 1)
            for var, value in zip(control.variables() if control else (), choice, strict=False):
                if not bounds(var)[0] <= value <= bounds(var)[1]:
                    return None
                if id(var) in self._place:
                    low[self._place[id(var)]] = high[self._place[id(var)]] = value
                else:
                    var.set_value(value)
        return low, high

    def _sample(
        self, setting: Sequence[int], value: float, slopes: Array, is_wall: bool = False
    ) -> Sample:
        pairs = list(zip(self._dials, setting, strict=True))
        places = np.array([dial.place(level) for dial, level in pairs], float)
        out_of_step = tuple(
            k for k, (dial, level) in enumerate(pairs) if dial.is_out_of_step and level == AS_IT_IS
        )
        return Sample(places, value, slopes, is_wall, out_of_step)

    def _slopes(self, point: Point) -> Array:
        slopes = np.zeros(len(self._dials))
        slopes[self._free] = -self._dispatcher.search.multipliers(point)[self._among]
        return slopes
