"""From a continuous solution to an integer one, in about ten solves.

Fixing rounded values outright often makes the program infeasible, and IPOPT is slow to say so.
Here a batch of variables is pulled to whole values instead. Those that arrive are fixed. Those
that resist are pulled the other way, and then harder; and if one keeps resisting, the fixed
variables that hold it back are released.
"""

import numpy as np

from pyomo_orpd.search.state import WHOLE, Mask, Search
from pyomo_orpd.solvers.conic.problem import Indices, Vector
from pyomo_orpd.solvers.nlp.ipopt import Point, Status

FIRST_ALLOWANCE = 1e-6  # what rounding one variable may cost at first, relative to the objective
SMALLEST_BATCH = 8
STUBBORN = 4  # attempts, after which a variable's blockers are released
MOST_ATTEMPTS = 20  # by then the allowance is above the whole objective
MOST_ROUNDS = 100


def dive(search: Search, point: Point, low: Vector, high: Vector) -> Point:
    """From a solution within `low` and `high`, to one whose free variables are whole."""
    fixed, released = low == high, np.zeros(len(low), bool)
    allowance = np.full(len(low), FIRST_ALLOWANCE * max(1, abs(point.value)))
    attempts, side = np.zeros(len(low), int), np.zeros(len(low))
    for _ in range(MOST_ROUNDS):
        x = search.values(point)
        nearest = np.where(low == high, low, np.round(x))
        distance = abs(x - nearest)
        ready = ~released & (search.first | ~(search.first & (distance > WHOLE)).any())
        fixed |= ready & (distance <= WHOLE)
        if fixed.all():
            return search.within(nearest, nearest, point)

        batch = _batch(distance, ready & ~fixed, attempts)
        side[batch] = np.where(attempts % 2, -side, np.sign(nearest - x))[batch]
        target = np.where(side > 0, np.ceil(x), np.floor(x))
        price = batch * allowance / np.maximum(abs(target - x), 0.1)
        limits = np.where(fixed, nearest, low), np.where(fixed, nearest, high)
        point = search.pull(point, *limits, target, side * price, trial=False)
        attempts += batch
        if not point.solved or attempts.max() > MOST_ATTEMPTS:
            break

        resisted = batch & (attempts % 2 == 0) & (abs(search.values(point) - target) > WHOLE)
        allowance[resisted] *= 2 * attempts[resisted]
        gains = search.gains(point) * (fixed & (low < high))
        released = _blockers(gains, price[resisted & (attempts >= STUBBORN)])
        fixed &= ~released
        allowance[released] *= 2
        attempts[released] = 0
    return point._replace(status=Status.FAILED, value=np.inf)


def _batch(distance: Vector, free: Mask, attempts: Indices) -> Mask:
    """Those that have resisted so far, and the nearer half of those not yet tried."""
    fresh = np.flatnonzero(free & (attempts == 0))
    batch = free & (attempts > 0)
    batch[fresh[np.argsort(distance[fresh])[: max(len(fresh) // 2, SMALLEST_BATCH)]]] = True
    return batch


def _blockers(gains: Vector, prices: Vector) -> Mask:
    """For each price that was resisted, up to two variables that now feel a good part of it."""
    blockers = np.zeros(len(gains), bool)
    if len(prices):
        strongest = np.argsort(-gains)[: 2 * len(prices)]
        blockers[strongest] = gains[strongest] > 0.3 * prices.min()
    return blockers
