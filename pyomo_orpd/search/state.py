"""The state of a search for integer points of a nonlinear program, and its basic solves."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.ipopt import Ipopt, Point
from pyomo_orpd.solvers.nlp.watch import Patience

Mask = NDArray[np.bool_]

WHOLE = 1e-3  # a value this near an integer has arrived
HOPELESS = 50  # iterations, after which a warm start or a trial is given up
WORTHWHILE = 1e-7  # the least relative gain that is searched for


class Search:
    """`found` holds every integer point seen, as IPOPT solved it. `best` is the lowest.

    Vectors here have one entry for each integer variable.
    """

    def __init__(
        self,
        ipopt: Ipopt,
        limits: tuple[Vector, Vector],
        first: Mask,
        on_better: Callable[[float], None] = lambda value: None,
    ) -> None:
        """`limits` bound all variables. The integer ones marked `first` are settled first."""
        self.ipopt, self._limits, self.first, self._on_better = ipopt, limits, first, on_better
        self.integers = ipopt.program.integers
        low, high = (limit[self.integers] for limit in limits)
        self.low = np.where(low == high, low, np.ceil(low - 1e-9))
        self.high = np.where(low == high, high, np.floor(high + 1e-9))
        self.found: list[Point] = []
        self.best: Point | None = None
        self.budget = math.inf  # of IPOPT's iterations in all, for what only improves on `best`

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    @property
    def cutoff(self) -> float:
        """Only a value below this is a gain."""
        return self.value * (1 - math.copysign(WORTHWHILE, self.value))

    def can_afford(self, iterations: float = 1) -> bool:
        return self.ipopt.iterations + iterations <= self.budget and not self.ipopt.deadline.passed

    def record(self, point: Point) -> None:
        if point.solved:
            self.found.append(point)
            if point.value < self.value:
                self.best = point
                self._on_better(point.value)

    def within(
        self,
        low: Vector,
        high: Vector,
        start: Vector | Point,
        *,
        trial: bool = False,
        cutoff: float = math.inf,
        tilt: Vector | None = None,
    ) -> Point:
        """Solve with these bounds. A warm start that fails is followed by a cold one, unless
        this is a mere `trial`."""
        all_low, all_high = (limit.copy() for limit in self._limits)
        all_low[self.integers], all_high[self.integers] = low, high
        rough = bool((low < high).any())  # such a solution is only a guide
        if trial or isinstance(start, Point):
            patience = Patience(HOPELESS, cutoff, rough)
            point = self.ipopt.solve(all_low, all_high, start, patience, tilt)
            if trial or point.solved:
                return point
        cold = start.x if isinstance(start, Point) else start
        return self.ipopt.solve(all_low, all_high, cold, Patience(rough=rough), tilt)

    def fix(self, values: Vector, start: Vector | Point, *, trial: bool = False) -> Point:
        """Solve at the allowed values that are nearest to these, and record the result."""
        whole = np.clip(np.round(values), self.low, self.high)
        cutoff = self.cutoff if trial else math.inf
        point = self.within(whole, whole, start, trial=trial, cutoff=cutoff)
        self.record(point)
        return point

    def pull(
        self, point: Point, low: Vector, high: Vector, target: Vector, force: Vector, trial: bool
    ) -> Point:
        """Pull variables up or down to their targets, as the signs of `force` say.

        Each is bounded at its target, and pays `|force|` for every step that it stays away.
        Unlike fixing it there, that leaves the program feasible.
        """
        low, high = np.where(force < 0, target, low), np.where(force > 0, target, high)
        return self.within(low, high, point, trial=trial, tilt=-force)

    def values(self, point: Point) -> Vector:
        return point.x[self.integers]

    def pressure(self, point: Point) -> Vector:
        """How fast the objective falls as each fixed variable rises."""
        return point.on_x[self.integers]

    def gains(self, point: Point) -> Vector:
        """To first order, what each fixed variable would gain by a step in its better direction."""
        x, pressure = np.round(self.values(point)), self.pressure(point)
        return abs(pressure) * np.where(pressure > 0, x < self.high, x > self.low)
