"""Good integer points of a nonlinear program: a dive, local moves, and a short tree search.

Fixing rounded values outright often makes the program infeasible, and IPOPT is slow to say so.
Here a variable is *pulled* instead: it is bounded at its target, and pays a price for its distance
from there. Every solve is then feasible, one solve tries a whole batch, and those that do not
arrive are exactly the ones to undo.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from pyomo_orpd.conic.problem import Indices, Vector
from pyomo_orpd.nlp.ipopt import Ipopt, Point
import os

E_ = lambda k, d: float(os.environ.get(k, d))
Mask = NDArray[np.bool_]

WHOLE = 1e-3  # a value this near an integer has arrived
FIRST_ALLOWANCE = E_(
    "A0", 1e-6
)  # what rounding one variable may cost at first, relative to the objective
SMALLEST_BATCH = int(E_("MB", 8))
MOST_ROUNDS = 80
HOPELESS = 60  # iterations, after which a trial is given up
WORTHWHILE = 1e-7  # the least relative gain that is searched for


class Search:
    """`found` holds every integer point seen, as IPOPT solved it. `best` is the lowest."""

    def __init__(
        self,
        ipopt: Ipopt,
        limits: tuple[Vector, Vector],
        first: Mask,
        on_better: Callable[[Point], None] = lambda point: None,
    ) -> None:
        """`limits` bound all variables. A dive settles the integer ones marked `first` first."""
        self.ipopt, self._limits, self.first, self._on_better = ipopt, limits, first, on_better
        self.integers = ipopt.program.integers
        low, high = (limit[self.integers] for limit in limits)
        self.low = np.where(low == high, low, np.ceil(low - 1e-9))
        self.high = np.where(low == high, high, np.floor(high + 1e-9))
        self.found: list[Point] = []
        self.best: Point | None = None
        self.budget = math.inf  # of IPOPT's iterations in all, for what only improves on `best`

    @property
    def cutoff(self) -> float:
        """Only a value below this is a gain."""
        return (
            math.inf if self.best is None else self.best.value - WORTHWHILE * abs(self.best.value)
        )

    @property
    def exhausted(self) -> bool:
        return self.ipopt.iterations >= self.budget or self.ipopt.deadline.passed

    def within(
        self,
        low: Vector,
        high: Vector,
        start: Vector | Point,
        tilt: Vector | None = None,
        *,
        trial: bool = False,
        cutoff: float = math.inf,
    ) -> Point:
        """Solve with these bounds on the integer variables. Unless it is a mere `trial`, a warm
        start that fails is followed by a cold one."""
        all_low, all_high = (limit.copy() for limit in self._limits)
        all_low[self.integers], all_high[self.integers] = low, high
        if trial or isinstance(start, Point):
            point = self.ipopt.solve(all_low, all_high, start, cutoff, HOPELESS * (2 - trial), tilt)
            if trial or point.solved:
                return point
        return self.ipopt.solve(
            all_low, all_high, start.x if isinstance(start, Point) else start, tilt=tilt
        )

    def fix(self, values: Vector, start: Vector | Point, *, trial: bool = False) -> Point:
        """Solve with all integer variables at the allowed values nearest to these."""
        whole = np.clip(np.round(values), self.low, self.high)
        point = self.within(
            whole, whole, start, trial=trial, cutoff=self.cutoff if trial else math.inf
        )
        self.record(point)
        return point

    def record(self, point: Point) -> None:
        if point.solved:
            self.found.append(point)
            if self.best is None or point.value < self.best.value:
                self.best = point
                self._on_better(point)

    def dive(self, point: Point, low: Vector, high: Vector) -> Point:
        """From a solution within `low` and `high`, to one where all that are free are whole."""
        fixed = low == high
        allowance = np.full(len(low), FIRST_ALLOWANCE * max(1, abs(point.value)))
        attempts, side = np.zeros(len(low), int), np.zeros(len(low))
        released = np.zeros(len(low), bool)
        for _ in range(MOST_ROUNDS):
            x = point.x[self.integers]
            nearest = np.where(low == high, low, np.round(x))
            waiting = (
                ~self.first
                if (self.first & (abs(x - nearest) > WHOLE)).any()
                else np.zeros_like(fixed)
            )
            fixed |= (abs(x - nearest) <= WHOLE) & ~released & ~waiting
            if fixed.all():
                return self.within(nearest, nearest, point)

            batch = _batch(abs(x - nearest), ~fixed & ~released & ~waiting, attempts)
            side[batch] = np.where(attempts % 2, -side, np.sign(nearest - x))[batch]  # try both
            target = np.where(side > 0, np.ceil(x), np.floor(x))
            price = batch * allowance / np.maximum(abs(target - x), 0.1)
            point = self._pull(
                point,
                np.where(fixed, nearest, low),
                np.where(fixed, nearest, high),
                target,
                side * price,
            )
            if not point.solved:
                return point

            attempts += batch
            stuck = batch & (attempts % 2 == 0) & (abs(point.x[self.integers] - target) > WHOLE)
            if E_("V", 0):
                print(
                    _,
                    (~fixed).sum(),
                    batch.sum(),
                    stuck.sum(),
                    released.sum(),
                    point.iterations,
                    point.value,
                )
            allowance[stuck] *= E_("GR", 4) * attempts[stuck] / 2
            released = self._blockers(
                point, fixed, low, high, price[stuck & (attempts >= E_("REL", 4))]
            )
            fixed &= ~released
            allowance[released] *= 2
            attempts[released] = 0
        return self.within(nearest, nearest, point, trial=True)

    def improve(self) -> None:
        """Move single variables by one, and pairs where one alone does not pay, while that gains."""
        tried = np.zeros(len(self.low), bool)
        while self.best is not None and not self.exhausted:
            before = self.best
            gain = self._gains(before, self.low, self.high) * ~tried
            if gain.max(initial=0) <= 10 * WORTHWHILE * abs(before.value):
                return
            tried[gain.argmax()] = True
            for point in self._moves(before, int(gain.argmax())):
                x = point.x[self.integers]
                if point.value < self.cutoff and abs(x - np.round(x)).max() <= WHOLE:
                    self.fix(x, point, trial=True)
                    break

    def branch(self, root: Point) -> None:
        """Best-first branch and bound. The bounds are local optima, so this proves nothing."""
        order = itertools.count()
        queue = [(root.value, next(order), root, self.low, self.high)]
        while queue and queue[0][0] < self.cutoff and not self.exhausted:
            _, _, point, low, high = heapq.heappop(queue)
            x = point.x[self.integers]
            distance = abs(x - np.round(x))
            if distance.max(initial=0) <= WHOLE and self.fix(x, point, trial=True).solved:
                continue
            chosen = np.arange(len(x)) == np.argmax(distance + self.first * (distance > WHOLE))
            for child in (
                (low, np.where(chosen, np.floor(x), high)),
                (np.where(chosen, np.floor(x) + 1, low), high),
            ):
                if (child[0] == low).all() and (child[1] == high).all():
                    continue
                solved = self.within(*child, point, trial=True, cutoff=self.cutoff)
                if solved.solved:
                    heapq.heappush(queue, (solved.value, next(order), solved, *child))

    def _pull(
        self,
        point: Point,
        low: Vector,
        high: Vector,
        target: Vector,
        force: Vector,
        trial: bool = False,
    ) -> Point:
        """Pull variables up or down to their targets, as the signs of `force` say."""
        low, high = np.where(force < 0, target, low), np.where(force > 0, target, high)
        return self.within(low, high, point, -force, trial=trial)

    def _gains(self, point: Point, low: Vector, high: Vector) -> Vector:
        """To first order, what each fixed variable would gain by one step in its better direction."""
        x, pressure = np.round(point.x[self.integers]), point.on_x[self.integers]
        return abs(pressure) * np.where(pressure > 0, x < high, x > low)

    def _blockers(
        self, point: Point, fixed: Mask, low: Vector, high: Vector, prices: Vector
    ) -> Mask:
        """The fixed variables that most hold back those that resisted these prices."""
        blockers = np.zeros_like(fixed)
        if len(prices):
            gains = self._gains(point, low, high) * fixed
            strongest: Indices = np.argsort(-gains)[: int(E_("NB", 2)) * len(prices)]
            blockers[strongest] = gains[strongest] > E_("TH", 0.3) * prices.min()
        return blockers

    def _moves(self, before: Point, variable: int) -> Iterator[Point]:
        """One variable pulled a step; then with it the one on which that puts the most pressure."""
        x, pressure = np.round(before.x[self.integers]), before.on_x[self.integers]
        force = np.zeros(len(x))
        force[variable] = pressure[variable]
        single = self._pull(before, x, x, x + np.sign(force), force, trial=True)
        yield single
        if single.solved and not self.exhausted:
            gains = self._gains(single, self.low, self.high) * (force == 0)
            added = gains * (abs(single.on_x[self.integers] - pressure) > gains / 2)
            partner = added.argmax()
            if added[partner] > max(0, single.value - before.value):
                force[partner] = single.on_x[self.integers][partner]
                yield self._pull(single, x, x, x + np.sign(force), force, trial=True)


def _batch(distance: Vector, free: Mask, attempts: Indices) -> Mask:
    """Those that have resisted so far, and the nearer half of those not yet tried."""
    fresh = np.flatnonzero(free & (attempts == 0))
    batch = free & (attempts > 0)
    batch[fresh[np.argsort(distance[fresh])[: max(len(fresh) // 2, SMALLEST_BATCH)]]] = True
    return batch
