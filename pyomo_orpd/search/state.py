"""The state of a search for integer points of a nonlinear program, and its basic solves."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from pyomo_orpd.search.settings import DispatchSettings
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.local import LocalSolver
from pyomo_orpd.solvers.nlp.point import Point
from pyomo_orpd.solvers.nlp.watch import Patience

Mask = NDArray[np.bool_]

# A value this near an integer counts as whole. That can be loose, as a last solve fixes it exactly.
WHOLE = 1e-3
# Iterations after which a warm start or a trial is given up. More would save a few slow solves, and
# prolong every infeasible one.
HOPELESS = 50
WORTHWHILE = 1e-7  # the least relative gain that is searched for: ten times IPOPT's tolerance
BOUND_ROUNDING = 1e-9  # a computed bound such as 2.9999999999 must still allow 3


class Search:
    """Solves of one program under changing bounds, and the integer points that they have found.

    Vectors here have one entry for each integer variable.

    Attributes
    ----------
    low, high
        The range of each integer variable.
    has_priority
        Those that are rounded, and branched on, before the others.
    found
        Every integer point seen. Those of the scout are not final: see `finish`.
    best
        The incumbent: the lowest of those.
    hardness
        How much more than at first each variable was allowed to cost, before a dive rounded it.
    budget
        The count of iterations, over all solves, at which improving the incumbent stops.
    """

    def __init__(
        self,
        solver: LocalSolver,
        limits: tuple[Vector, Vector],
        has_priority: Mask,
        settings: DispatchSettings,
        on_better: Callable[[float], None] = lambda value: None,
    ) -> None:
        """`limits` bound all variables. `on_better` is told the value of each final incumbent."""
        self.solver, self.has_priority, self.settings = solver, has_priority, settings
        self._limits, self._on_better = limits, on_better
        self.integers = solver.integers
        low, high = (limit[self.integers] for limit in limits)
        self.low = np.where(low == high, low, np.ceil(low - BOUND_ROUNDING))
        self.high = np.where(low == high, high, np.floor(high + BOUND_ROUNDING))
        self.found: list[Point] = []
        self.best: Point | None = None
        self.budget = math.inf
        self.hardness = np.ones(len(self.integers))

    @property
    def value(self) -> float:
        """The incumbent's objective."""
        return math.inf if self.best is None else self.best.value

    @property
    def cutoff(self) -> float:
        """Only a value below this is a gain."""
        return self.value * (1 - math.copysign(WORTHWHILE, self.value))

    def can_afford(self, iterations: float = 1) -> bool:
        return (
            self.solver.iterations + iterations <= self.budget and not self.solver.deadline.passed
        )

    def record(self, point: Point) -> None:
        """Keep an integer point, if its solve succeeded."""
        if point.solved:
            self.found.append(point)
            if point.value < self.value:
                self.best = point
                if point.is_final:
                    self._on_better(point.value)

    def finish(self) -> None:
        """Have IPOPT make the incumbent final. Should it fail, the next best point is tried."""
        while self.best is not None and not self.best.is_final:
            rough, whole = self.best, np.round(self.values(self.best))
            self.found = [point for point in self.found if point is not rough]
            final = self.solver.finish(*self.limits(whole, whole), rough)
            if final.solved:  # the points that it beat are not worth finishing
                self.found = [point for point in self.found if point.is_final]
            self.best = min(self.found, key=lambda point: point.value, default=None)
            self.record(final)

    @contextmanager
    def narrowed(self, low: Vector, high: Vector) -> Iterator[None]:
        """Search within narrower ranges for a while."""
        before, self.low, self.high = (self.low, self.high), low, high
        try:
            yield
        finally:
            self.low, self.high = before

    def limits(self, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        """Those of all variables, with these for the integer ones."""
        all_low, all_high = (limit.copy() for limit in self._limits)
        all_low[self.integers], all_high[self.integers] = low, high
        return all_low, all_high

    def within(
        self,
        low: Vector,
        high: Vector,
        start: Vector | Point,
        *,
        trial: bool = False,
        cutoff: float = math.inf,
        tilt: Vector | None = None,
        exact: bool = False,
    ) -> Point:
        """Solve with the integer variables continuous between `low` and `high`.

        Parameters
        ----------
        start
            Values of all variables for a cold start, or an earlier solution for a warm one.
        trial
            Give up early, as the search can do without this solve. Otherwise a warm start that
            fails is followed by a cold one.
        cutoff
            A warm start or a trial ends once it is heading for a value above this.
        tilt
            Costs on the integer variables, added to the objective for this solve.
        exact
            Solve to full accuracy, even if some integer variables are not fixed.
        """
        all_low, all_high = self.limits(low, high)
        rough = not exact and bool((low < high).any())  # such a solution is only a guide
        if trial or isinstance(start, Point):
            patience = Patience(HOPELESS, cutoff, rough)
            point = self.solver.solve(all_low, all_high, start, patience, tilt)
            if trial or point.solved:
                return point
        cold = start.x if isinstance(start, Point) else start
        return self.solver.solve(all_low, all_high, cold, Patience(rough=rough), tilt)

    def insist(self, low: Vector, high: Vector, start: Vector) -> Point:
        """After a cold start has failed: once more by IPOPT, if that was the scout's."""
        patience = Patience(rough=bool((low < high).any()))
        return self.solver.insist(*self.limits(low, high), start, patience)

    def nearest(self, values: Vector) -> Vector:
        """The allowed whole values."""
        return np.clip(np.round(values), self.low, self.high)

    def fix(self, values: Vector, start: Vector | Point, *, trial: bool = False) -> Point:
        """Solve at the allowed values that are nearest to these, and record the result."""
        whole = self.nearest(values)
        cutoff = self.cutoff if trial else math.inf
        point = self.within(whole, whole, start, trial=trial, cutoff=cutoff)
        self.record(point)
        return point

    def pull(
        self, point: Point, low: Vector, high: Vector, target: Vector, force: Vector, trial: bool
    ) -> Point:
        """Pull variables up or down to their targets, as the signs of `force` say.

        A *pull* is an exact penalty, `|force|·|x − target|`. The variable is bounded at its target,
        so it stays on one side, where the penalty is linear. Unlike fixing it at the target, that
        leaves the program feasible.
        """
        low, high = np.where(force < 0, target, low), np.where(force > 0, target, high)
        return self.within(low, high, point, trial=trial, tilt=-force)

    def values(self, point: Point) -> Vector:
        """Those of the integer variables."""
        return point.x[self.integers]

    def multipliers(self, point: Point) -> Vector:
        """Of the bounds: how fast the objective falls as each fixed variable rises."""
        return point.on_x[self.integers]

    def gains(self, point: Point) -> Vector:
        """To first order, what each fixed variable would gain by a step in its better direction."""
        x, multipliers = np.round(self.values(point)), self.multipliers(point)
        return abs(multipliers) * np.where(multipliers > 0, x < self.high, x > self.low)
