"""Best-first spatial branch and bound, on devices, voltages, injections and flows alike.

Splits gain the most for their solves, so they come first. Where none gains, ranges are tightened:
the first time at the root, which serves all nodes, and later at the node itself. Each time that
fails too, it is left out for twice as long.
"""

import heapq
import itertools
import math
from collections.abc import Iterator

from pyomo_orpd.search.gap.branching import Splitter
from pyomo_orpd.search.gap.looseness import Looseness, looseness
from pyomo_orpd.search.gap.nodes import Node, NodeSolver
from pyomo_orpd.search.gap.tightening import tightened


class Tree:
    """The open nodes, lowest bound first."""

    def __init__(self, solver: NodeSolver, root: Node) -> None:
        self._solver, self._splitter, self._order = solver, Splitter(solver), itertools.count()
        self._queue = [(root.bound, next(self._order), root)]
        self._closed = math.inf  # the least bound of the nodes that are no longer worked on
        self._root: Node | None = root  # until it has been tightened
        self._is_root_due = False
        self._pause = 1  # in poor splits: between tightenings, and until the next
        self._waiting = 0 if solver.cutoff() < math.inf else solver.settings.searching

    @property
    def bound(self) -> float:
        """On all points that are below the cut-off."""
        return min(self._closed, self._queue[0][0] if self._queue else math.inf)

    def grow(self) -> Iterator[tuple[Node, float]]:
        """Each node with its looseness, before it is worked on. `bound` holds at every yield."""
        solver = self._solver
        while self._queue and (node := self._queue[0][2]).bound < solver.cutoff():
            loose = looseness(solver.restriction, node)
            yield node, loose.to_tighten.max(initial=0)
            if solver.is_spent:
                return
            successors = self._successors(node, loose) if solver.is_open(node) else []
            heapq.heappop(self._queue)
            if not successors:
                self._closed = min(self._closed, node.bound)
            for each in successors:
                self._add(each)
            if self._is_root_due:
                self._tighten_root()

    def _add(self, node: Node) -> None:
        if node.bound < self._solver.cutoff():
            heapq.heappush(self._queue, (node.bound, next(self._order), node))
        else:
            self._closed = min(self._closed, node.bound)

    def _successors(self, node: Node, loose: Looseness) -> list[Node]:
        """Nodes whose boxes hold all of this one's points below the cut-off."""
        solver = self._solver
        children = self._splitter.best_split(node, loose)
        poor = solver.settings.poor * solver.lacking(node)
        if all(solver.gain(node, child) >= poor for child in children):
            return children
        if self._waiting:
            self._waiting -= 1
            return children
        if self._root is not None:
            self._is_root_due = True
            return [node]
        narrower = tightened(solver, node)
        self._waiting = self._pause = 1 if solver.gain(node, narrower) >= poor else 2 * self._pause
        return children if narrower is node else [narrower]

    def _tighten_root(self) -> None:
        """And solve the open nodes again, on what that leaves of their boxes."""
        solver, root = self._solver, self._root
        self._root, self._is_root_due, self._waiting = None, False, self._pause
        if root is None or (narrower := tightened(solver, root)) is root:
            return
        queue, self._queue = self._queue, []
        for _, _, node in queue:
            box = node.box.within(narrower.box)
            bound = math.inf if box.is_empty else max(node.bound, narrower.bound)
            each = narrower if node is root else node._replace(bound=bound)
            needs_solve = node is not root and solver.is_open(each)
            self._add(solver.solve(each, [box])[0] if needs_solve else each)
