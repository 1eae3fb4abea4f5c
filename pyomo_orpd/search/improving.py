"""Improve on the incumbent: by local search, by diving again, and by a short tree search."""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pyomo_orpd.search.diving import dive
from pyomo_orpd.search.state import WHOLE, Search
from pyomo_orpd.solvers.nlp.ipopt import Point


def move(search: Search) -> None:
    """Local search: step the most promising variables by one, alone or in pairs, while it pays."""
    tried, failures = np.zeros(len(search.low), bool), 0
    settings = search.settings
    while search.best is not None and search.can_afford() and failures < settings.most_failures:
        incumbent = search.best
        gains = search.gains(incumbent) * ~tried
        if gains.max(initial=0) <= settings.least_promise * abs(incumbent.value):
            return
        variable = int(gains.argmax())
        tried[variable] = True
        for point in _moves(search, incumbent, variable):
            x = search.values(point)
            if point.value < search.cutoff and abs(x - np.round(x)).max() <= WHOLE:
                search.fix(x, point, trial=True)
                break
        failures = failures + 1 if search.best is incumbent else 0


def _moves(search: Search, incumbent: Point, variable: int) -> Iterator[Point]:
    """One variable pulled by a step; then with it the partner that best makes up for that step.

    Two transformers in parallel, for one, may gain only if they move together.
    """
    x, multipliers = np.round(search.values(incumbent)), search.multipliers(incumbent)
    force = np.zeros(len(x))
    force[variable] = multipliers[variable]
    single = search.pull(incumbent, x, x, x + np.sign(force), force, trial=True)
    yield single
    if single.solved and search.can_afford():
        gains = search.gains(single) * (force == 0)
        gains *= abs(search.multipliers(single) - multipliers) > search.settings.coupled * gains
        partner = gains.argmax()
        if gains[partner] > max(0, single.value - incumbent.value):
            force[partner] = search.multipliers(single)[partner]
            yield search.pull(single, x, x, x + np.sign(force), force, trial=True)


def dive_again(search: Search, root: Point, held: int) -> None:
    """Hold the incumbent's `held` variables of largest multiplier, and round the others anew.

    A dive leaves the hardest variables for last, when nothing is free to make up for them.
    """
    if search.best is None:
        return
    low, high = search.low.copy(), search.high.copy()
    hardest = np.argsort(-abs(search.multipliers(search.best)))[:held]
    low[hardest] = high[hardest] = np.round(search.values(search.best))[hardest]
    point = search.within(low, high, root, trial=True, cutoff=search.cutoff)
    if point.value < search.cutoff:
        search.record(dive(search, point, low, high))


def branch(search: Search, root: Point) -> None:
    """Best-first branch and bound. Its bounds are local optima, so it proves nothing."""
    order = itertools.count()  # breaks ties, as points cannot be compared
    queue = [(root.value, next(order), root, search.low, search.high)]
    while queue and queue[0][0] < search.cutoff and search.can_afford():
        _, _, point, low, high = heapq.heappop(queue)
        x = search.values(point)
        distance = abs(x - np.round(x))
        if distance.max(initial=0) <= WHOLE:
            search.fix(x, point, trial=True)
            continue
        # The most fractional variable. No distance is above ½, so adding 1 puts priority first.
        chosen = np.argmax(distance + search.has_priority * (distance > WHOLE))
        below, above = high.copy(), low.copy()
        below[chosen], above[chosen] = math.floor(x[chosen]), math.ceil(x[chosen])
        for limits in (low, below), (above, high):
            child = search.within(*limits, point, trial=True, cutoff=search.cutoff)
            if child.solved:
                heapq.heappush(queue, (child.value, next(order), child, *limits))
