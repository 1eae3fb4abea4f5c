"""Best-first spatial branch and bound, on devices and flows alike.

The quantity to split is chosen by reliability branching. At first the children of each candidate
are solved, which is *strong branching*. That teaches its *pseudo-costs*, what a split gains in the
bound for each unit of looseness, and in time those stand in for the solves.
"""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pyomo_orpd.search.gap.nodes import Node, NodeSolver
from pyomo_orpd.solvers.conic.problem import Vector

# These three trade the solves spent on choosing a split against the size of the tree.
CANDIDATES = 6  # whose children are solved at most
RELIABLE = 2  # after this many splits, a quantity's pseudo-costs are trusted,
CHALLENGE = 2  # and it is solved only if they promise this many times the best merit so far

MARGIN = 0.25  # the least part of a range that a split cuts off, so that both children shrink
LEAST_GAIN = 1e-3  # added to each child's, so that a gain of 0 does not hide the other child's
LARGEST_ROOM = 1e100  # keeps the arithmetic finite at a node that has no bound yet


class Tree:
    """The open nodes, lowest bound first."""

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
        """The children of the best candidate. `z` and `score` are the node's `looseness`."""
        # No gain counts for more than it takes to close the node.
        room = min(self._solver.cutoff() - node.bound, max(1.0, abs(node.bound)), LARGEST_ROOM)

        def merit(gains: Vector) -> Vector:
            """The product rule, which prefers a split that raises both children."""
            return (np.minimum(gains / room, 1) + LEAST_GAIN).prod(axis=-1)

        known = self._splits > 0
        pseudo_costs = self._gains / np.maximum(self._splits, 1)[:, None]
        pseudo_costs[~known] = pseudo_costs[known].mean(axis=0) if known.any() else 1
        promise = merit(pseudo_costs * score[:, None]) * (score > 0)
        best: list[Node] = []
        best_merit = 0.0
        for index in np.lexsort((-score, -promise))[: min(CANDIDATES, np.count_nonzero(score))]:
            is_reliable = self._splits[index] >= RELIABLE
            if best and is_reliable and promise[index] < CHALLENGE * best_merit:
                continue
            children = self._children(node, int(index), z[index])
            gains = np.sort(
                [min(c.bound - node.bound, room) if c.bound > node.bound else 0 for c in children]
            )
            self._gains[index] += gains / score[index]
            self._splits[index] += 1
            if merit(gains) > best_merit:
                best, best_merit = children, float(merit(gains))
            closes_a_child = gains[-1] >= room
            if closes_a_child or self._solver.deadline.passed:
                break
        return best

    def _children(self, node: Node, index: int, z: float) -> list[Node]:
        restriction = self._solver.restriction
        low, high = node.box.low[index], node.box.high[index]
        if math.isfinite(high - low) and not restriction.quantities[index].whole:
            z = min(max(z, low + MARGIN * (high - low)), high - MARGIN * (high - low))
        parts = restriction.split(index, low, z, high)
        return [self._solver.solve(node.box.narrowed(index, *part), node.bound) for part in parts]
