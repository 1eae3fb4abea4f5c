"""Round a continuous solution to an integer one, in about ten solves.

A *dive* follows one path down a branch-and-bound tree: it fixes some integer variables, solves
again, and repeats until all are fixed. But fixing rounded values outright often makes a nonlinear
program infeasible, and IPOPT is slow to say so. So each variable is first *pulled*: the objective
gets a penalty on its distance from a whole value, which leaves the program feasible. In each round:

1. Fix the variables that have arrived at whole values.
2. Pull a batch of the others, and solve.
3. Those that resist will be pulled the other way. After both ways, their penalties are raised.
4. If one keeps resisting, release the fixed variables that hold it back.

The last variables have nothing left to make up for them. So the variables that disturb the most,
or that an earlier dive found hard, are rounded first.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.search.state import WHOLE, Mask, Search
from pyomo_orpd.solvers.conic.problem import Vector, entry_rows
from pyomo_orpd.solvers.nlp.ipopt import Point, Status

LEAST_LEVERAGE = 1e-9  # of a variable that is in no equation


def dive(
    search: Search, point: Point, low: Vector, high: Vector, rounds: int | None = None
) -> Point:
    """From a solution within `low` and `high`, to one whose free variables are whole.

    The point returned is not `solved` if the dive fails.
    """
    state, settings = _Dive(search, point, low, high), search.settings
    for _ in range(rounds or settings.most_rounds):
        state.fix_arrivals()
        if state.fixed.all():
            return search.within(state.nearest, state.nearest, state.point)
        pull = state.pull(state.next_batch())
        if not state.point.solved or state.attempts.max() > settings.most_attempts:
            break
        resisted = state.resisted_both_ways(pull)
        state.raise_allowances(resisted)
        state.release_blockers(pull.penalty[resisted & (state.attempts >= settings.stubborn)])
    return state.point._replace(status=Status.FAILED, value=np.inf)


class _Pull(NamedTuple):
    batch: Mask
    target: Vector
    penalty: Vector  # for each step away from the target; 0 outside the batch


class _Dive:
    """A dive between two solves. Vectors have one entry for each integer variable."""

    def __init__(self, search: Search, point: Point, low: Vector, high: Vector) -> None:
        self._search, self._low, self._high = search, low, high
        self._settings = search.settings
        self.point = point  # the latest solution
        self.fixed = low == high
        self.attempts = np.zeros(len(low), int)  # how often each has been pulled
        self._direction = np.zeros(len(low))  # of its last pull: 1 for up, −1 for down
        self._first_allowance = self._settings.first_allowance * max(1, abs(point.value))
        self._allowance = self._first_allowance * search.hardness
        self._urgency = leverage(search.solver.jacobian(point.x))[search.integers]
        self._urgency *= search.hardness**2
        self._just_released = np.zeros(len(low), bool)

    @property
    def values(self) -> Vector:
        return self._search.values(self.point)

    @property
    def nearest(self) -> Vector:
        """The rounded values. A variable that the caller holds stays put, whole or not."""
        return np.where(self._low == self._high, self._low, np.round(self.values))

    @property
    def distance(self) -> Vector:
        return abs(self.values - self.nearest)

    def fix_arrivals(self) -> None:
        self.fixed |= self._eligible() & (self.distance <= WHOLE)

    def next_batch(self) -> Mask:
        """Choose the variables that have resisted, and the more urgent half of the others.

        Among equally urgent variables, those that are nearly integer are rounded first.
        """
        free = self._eligible() & ~self.fixed
        fresh = np.flatnonzero(free & (self.attempts == 0))
        in_turn = fresh[
            np.argsort(((self.distance + self._settings.shortest_pull) / self._urgency)[fresh])
        ]
        batch = free & (self.attempts > 0)
        batch[in_turn[: max(len(fresh) // 2, self._settings.smallest_batch)]] = True
        return batch

    def pull(self, batch: Mask) -> _Pull:
        """Solve with the batch pulled: to the nearest whole values, and next time the other way."""
        x, nearest = self.values, self.nearest
        turns_round = self.attempts % 2 == 1
        direction = np.where(turns_round, -self._direction, np.sign(nearest - x))
        self._direction[batch] = direction[batch]
        target = np.where(self._direction > 0, np.ceil(x), np.floor(x))
        # Staying put then costs a variable its allowance, so it moves if that is cheaper.
        penalty = (
            batch * self._allowance / np.maximum(abs(target - x), self._settings.shortest_pull)
        )

        low, high = (np.where(self.fixed, nearest, limit) for limit in (self._low, self._high))
        force = self._direction * penalty
        self.point = self._search.pull(self.point, low, high, target, force, trial=False)
        self.attempts += batch
        return _Pull(batch, target, penalty)

    def resisted_both_ways(self, pull: _Pull) -> Mask:
        """Those that have now been pulled up and down at one allowance, and are not there yet."""
        return pull.batch & (self.attempts % 2 == 0) & (abs(self.values - pull.target) > WHOLE)

    def raise_allowances(self, resisted: Mask) -> None:
        """By 4, then 8, then 12: gently while rounding may be cheap, and fast once it is not."""
        self._allowance[resisted] *= 2 * self.attempts[resisted]
        needed = np.minimum(self._allowance / self._first_allowance, self._settings.most_hardness)
        np.maximum(self._search.hardness, needed, out=self._search.hardness, where=resisted)

    def release_blockers(self, stubborn_penalties: Vector) -> None:
        """Free the fixed variables that hold the stubborn ones back.

        If a fixed variable is in the way, moving it would save some of their penalties. So its
        multiplier is now of the size of those.
        """
        blockers = np.zeros(len(self.fixed), bool)
        if len(stubborn_penalties):
            fixed_by_dive = self.fixed & (self._low < self._high)
            gains = self._search.gains(self.point) * fixed_by_dive
            largest = np.argsort(-gains)[: self._settings.most_blockers * len(stubborn_penalties)]
            blockers[largest] = (
                gains[largest] > self._settings.blocking_share * stubborn_penalties.min()
            )
        self._just_released = blockers
        self.fixed &= ~blockers
        self._allowance[blockers] *= 2  # they start again, and may now settle at a higher cost
        self.attempts[blockers] = 0

    def _eligible(self) -> Mask:
        """Those that may be fixed or pulled in this round.

        The ones with priority go first. One that was just released is still at a whole value, and
        needs a solve to move away from it.
        """
        priority = self._search.has_priority
        others_wait = (priority & (self.distance > WHOLE)).any()
        return ~self._just_released & (priority | ~others_wait)


def leverage(jacobian: sparse.csr_array) -> Vector:
    """Return how much a step of each variable disturbs the equations, from their Jacobian.

    A position acts through a setting, which an equation ties to it. So each equation counts for
    the most that any of its variables does elsewhere, in the proportion of this one's slope.
    """
    rows, columns = entry_rows(jacobian), jacobian.indices
    slopes = abs(np.nan_to_num(jacobian.data))

    def largest(values: Vector, by_row: bool) -> Vector:
        found = np.full(jacobian.shape[0 if by_row else 1], LEAST_LEVERAGE)
        np.maximum.at(found, rows if by_row else columns, values)
        return found

    reach = largest(largest(slopes, by_row=False)[columns], by_row=True)
    return largest(slopes * (reach / largest(slopes, by_row=True))[rows], by_row=False)
