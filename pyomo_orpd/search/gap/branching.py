"""Best-first branch and bound, on devices and flows alike."""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pyomo_orpd.search.gap.nodes import Node, NodeSolver
from pyomo_orpd.solvers.conic.problem import Vector

CANDIDATES = 6  # whose children are solved at most, to choose one
RELIABLE = 2  # after this many splits, what a quantity gained before is trusted
MARGIN = 0.25  # the least part of a range that a split cuts off


class Tree:
    def __init__(self, solver: NodeSolver, root: Node) -> None:
        self._solver, self._order = solver, itertools.count()
        self._queue = [(root.bound, next(self._order), root)]
        self._unsplittable = math.inf  # the least bound of nodes with nothing left to split
        self._gains = np.zeros((len(root.box.low), 2))  # in the worse and the better child
        self._splits = np.zeros(len(root.box.low))

    @property
    def bound(self) -> float:
        """On all points that are below the cut-off."""
        return min(self._unsplittable, self._queue[0][0] if self._queue else math.inf)

    def grow(self) -> Iterator[tuple[Node, float]]:
        """Each node with its looseness, before it is split. `bound` holds at every yield."""
        while self._queue and self._solver.is_open(node := self._queue[0][2]):
            z, score = self._solver.looseness(node)
            yield node, score.max(initial=0)
            children = self._best_split(node, z, score) if self._solver.is_open(node) else []
            if not children:
                self._unsplittable = min(self._unsplittable, node.bound)
            heapq.heappop(self._queue)
            for child in children:
                heapq.heappush(self._queue, (child.bound, next(self._order), child))

    def _best_split(self, node: Node, z: Vector, score: Vector) -> list[Node]:
        """Strong branching, until past gains per unit of looseness can stand in for it."""
        room = min(self._solver.cutoff() - node.bound, max(1.0, abs(node.bound)), 1e100)

        def merit(gains: Vector) -> Vector:
            return (np.minimum(gains / room, 1) + 1e-3).prod(axis=-1)

        known = self._splits > 0
        rates = self._gains / np.maximum(self._splits, 1)[:, None]
        rates[~known] = rates[known].mean(axis=0) if known.any() else 1
        promise = merit(rates * score[:, None]) * (score > 0)
        best: list[Node] = []
        best_merit = 0.0
        for index in np.lexsort((-score, -promise))[: min(CANDIDATES, np.count_nonzero(score))]:
            if best and self._splits[index] >= RELIABLE and promise[index] < 2 * best_merit:
                continue
            children = self._children(node, int(index), z[index])
            gains = np.sort(
                [min(c.bound - node.bound, room) if c.bound > node.bound else 0 for c in children]
            )
            self._gains[index] += gains / score[index]
            self._splits[index] += 1
            if merit(gains) > best_merit:
                best, best_merit = children, float(merit(gains))
            if gains[-1] >= room or self._solver.deadline.passed:
                break
        return best

    def _children(self, node: Node, index: int, z: float) -> list[Node]:
        restriction = self._solver.restriction
        low, high = node.box.low[index], node.box.high[index]
        if math.isfinite(high - low) and not restriction.quantities[index].whole:
            z = min(max(z, low + MARGIN * (high - low)), high - MARGIN * (high - low))
        parts = restriction.split(index, low, z, high)
        return [self._solver.solve(node.box.narrowed(index, *part), node.bound) for part in parts]
