"""Share the fronts of a factorisation among cores, by subtrees, which do not touch each other."""

import heapq
from typing import NamedTuple

import numpy as np

from pyomo_orpd.solvers.conic.hermitian.analysis import PASS_COST, Fronts
from pyomo_orpd.solvers.conic.problem import Indices

WORTH_THREADS = 1e8  # multiplications: less takes a few milliseconds, as starting threads does
MOST_SPLITS = 100  # each moves a front to the top, which one core does alone


class Shares(NamedTuple):
    """Fronts, each in rising order. Those of the cores come first, and then the `top`."""

    of_cores: list[Indices]
    top: Indices
    leavings: Indices  # where each front puts what it leaves to its parent
    room: int  # for all of those


def share(fronts: Fronts, cores: int) -> Shares:
    sizes, parents = np.diff(fronts.pointers), fronts.parents
    left = sizes - fronts.pivots
    work = (sizes**3.0 - left**3.0) / 6 + PASS_COST * sizes**2.0 / 2
    pushed = left * (left + 1) // 2
    heights = np.cumsum(pushed - np.bincount(parents + 1, pushed, len(sizes) + 1)[1:].astype(int))
    if cores == 1 or work.sum() < WORTH_THREADS:
        everything = np.arange(len(sizes))
        return Shares([everything], everything[:0], heights - pushed, int(heights.max()))

    firsts = list(range(len(sizes)))  # a subtree is the fronts from its first to its root
    for front, parent in enumerate(parents.tolist()):
        if parent >= 0:
            firsts[parent] = min(firsts[parent], firsts[front])
    totals = np.cumsum(work)
    roots_of_cores, top = _best_split(parents, work, totals - (totals - work)[firsts], cores)

    # Within a subtree the leavings lie on a stack. Each subtree, and each top front, has its own.
    leavings, room = np.zeros(len(sizes), np.int64), 0
    for first, last in [
        *((firsts[r], r) for roots in roots_of_cores for r in roots),
        *zip(top, top, strict=True),
    ]:
        own = slice(first, last + 1)
        tops = heights[own] - heights[first] + pushed[first]
        leavings[own], room = room + tops - pushed[own], room + int(tops.max())
    of_cores = [
        np.concatenate([np.arange(firsts[root], root + 1) for root in sorted(roots)])
        for roots in roots_of_cores
        if roots
    ]
    return Shares(of_cores, np.array(sorted(top), np.int64), leavings, room)


def _best_split(
    parents: Indices, work: np.ndarray, of_subtrees: np.ndarray, cores: int
) -> tuple[list[list[int]], list[int]]:
    """The roots of each core's subtrees, and the top: split the largest for as long as it pays."""
    roots = np.flatnonzero(parents < 0).tolist()
    top: list[int] = []
    best: tuple[float, list[list[int]], list[int]] = np.inf, [], []
    for _ in range(MOST_SPLITS):
        roots.sort(key=lambda root: -of_subtrees[root])
        loads = [(0.0, core) for core in range(cores)]
        given: list[list[int]] = [[] for _ in range(cores)]
        for root in roots:
            load, core = loads[0]
            heapq.heapreplace(loads, (load + of_subtrees[root], core))
            given[core].append(root)
        if (time := work[top].sum() + max(loads)[0]) < best[0]:
            best = time, given, top.copy()
        if not roots:
            break
        top.append(roots.pop(0))
        roots += np.flatnonzero(parents == top[-1]).tolist()
    return best[1:]
