"""Improve on the best integer point: by moves, by diving again, and by a short tree search."""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pyomo_orpd.search.diving import dive
from pyomo_orpd.search.state import WHOLE, WORTHWHILE, Search
from pyomo_orpd.solvers.nlp.ipopt import Point

PATIENCE = 8  # moves in a row that may fail


def move(search: Search) -> None:
    """Step the variables with the largest gains by one, alone or in pairs, while that pays."""
    tried, failures = np.zeros(len(search.low), bool), 0
    while search.best is not None and search.can_afford() and failures < PATIENCE:
        before = search.best
        gains = search.gains(before) * ~tried
        if gains.max(initial=0) <= 10 * WORTHWHILE * abs(before.value):
            return
        tried[gains.argmax()] = True
        for point in _moves(search, before, int(gains.argmax())):
            x = search.values(point)
            if point.value < search.cutoff and abs(x - np.round(x)).max() <= WHOLE:
                search.fix(x, point, trial=True)
                break
        failures = failures + 1 if search.best is before else 0


def _moves(search: Search, before: Point, variable: int) -> Iterator[Point]:
    """One variable pulled a step; then with it the one on which that puts the most pressure."""
    x, pressure = np.round(search.values(before)), search.pressure(before)
    force = np.zeros(len(x))
    force[variable] = pressure[variable]
    single = search.pull(before, x, x, x + np.sign(force), force, trial=True)
    yield single
    if single.solved and search.can_afford():
        gains = search.gains(single) * (force == 0)
        added = gains * (abs(search.pressure(single) - pressure) > gains / 2)
        partner = added.argmax()
        if added[partner] > max(0, single.value - before.value):
            force[partner] = search.pressure(single)[partner]
            yield search.pull(single, x, x, x + np.sign(force), force, trial=True)


def dive_again(search: Search, root: Point, held: int) -> None:
    """Hold the variables under most pressure, and round the others anew around them.

    A dive leaves the hardest variables for last, when nothing is free to make up for them.
    """
    if search.best is None:
        return
    low, high = search.low.copy(), search.high.copy()
    strained = np.argsort(-abs(search.pressure(search.best)))[:held]
    low[strained] = high[strained] = np.round(search.values(search.best))[strained]
    point = search.within(low, high, root, trial=True, cutoff=search.cutoff)
    if point.value < search.cutoff:
        search.record(dive(search, point, low, high))


def branch(search: Search, root: Point) -> None:
    """Best-first branch and bound. Its bounds are local optima, so it proves nothing."""
    order = itertools.count()
    queue = [(root.value, next(order), root, search.low, search.high)]
    while queue and queue[0][0] < search.cutoff and search.can_afford():
        _, _, point, low, high = heapq.heappop(queue)
        x = search.values(point)
        distance = abs(x - np.round(x))
        if distance.max(initial=0) <= WHOLE:
            search.fix(x, point, trial=True)
            continue
        chosen = np.argmax(distance + search.first * (distance > WHOLE))
        below, above = high.copy(), low.copy()
        below[chosen], above[chosen] = math.floor(x[chosen]), math.ceil(x[chosen])
        for limits in (low, below), (above, high):
            child = search.within(*limits, point, trial=True, cutoff=search.cutoff)
            if child.solved:
                heapq.heappush(queue, (child.value, next(order), child, *limits))
