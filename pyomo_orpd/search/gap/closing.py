"""Raise the bound and lower the objective until they are as near as was asked.

SDR3 gets further rounds for as long as they gain more than a split would, and branch and bound goes
on from there. The nodes' solutions also serve as starts in the search for a better incumbent.
"""

from collections.abc import Iterator

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.gap.looseness import looseness
from pyomo_orpd.search.gap.measure import target
from pyomo_orpd.search.gap.nodes import Node, NodeSolver
from pyomo_orpd.search.gap.restriction import Restriction
from pyomo_orpd.search.gap.settings import GapSettings
from pyomo_orpd.search.gap.tree import Tree
from pyomo_orpd.search.refining import Refiner


class Closer:
    """Only points below the target matter.

    They are all that tightening and branching must keep, and the bound is never claimed to be above
    the target. Better dispatches go to the dispatcher.
    """

    def __init__(
        self,
        refiner: Refiner,
        dispatcher: Dispatcher,
        gap: float,
        solver: str,
        deadline: Deadline,
        settings: GapSettings,
    ) -> None:
        self._refiner, self._dispatcher, self._gap = refiner, dispatcher, gap
        self._solver, self._deadline, self._settings = solver, deadline, settings
        self._nodes: NodeSolver | None = None  # of the refiner's best relaxation
        self._searched = 0  # IPOPT's iterations, from nodes

    @property
    def hurried(self) -> bool:
        return self._nodes is not None and self._nodes.hurried

    def bounds(self) -> Iterator[float]:
        """Ever better certified ones."""
        refiner = self._refiner
        while (not refiner.count or self._rounds_pay()) and refiner.solve_next(self._deadline):
            self._nodes = None
            yield refiner.bound
        if self._is_open():
            self._dispatcher.look_near_solved(refiner.best)
        yield from self._of_tree()

    def bounds_if_quick(self) -> Iterator[float]:
        """Those of a short search without further rounds, on a grid that is small enough."""
        best, settings = self._refiner.best, self._settings
        if best.converged and best.work <= settings.small:
            most = settings.short_search / (best.work + settings.overhead)
            self._node_solver().most_iterations = most
            yield from self._of_tree()

    def _of_tree(self) -> Iterator[float]:
        if self._is_open():
            tree = Tree(nodes := self._node_solver(), self._root())
            for node, loosest in tree.grow():
                yield min(tree.bound, self._cutoff())
                self._visit(nodes, node, loosest)
            yield min(tree.bound, self._cutoff())

    def _cutoff(self) -> float:
        return target(self._dispatcher.search.value, self._gap, self._refiner.best.resolution)

    def _is_open(self) -> bool:
        return self._refiner.bound < self._cutoff() and not self._deadline.passed

    def _node_solver(self) -> NodeSolver:
        if self._nodes is None:
            restriction = Restriction(self._refiner.best)
            self._nodes = NodeSolver(
                restriction, self._solver, self._deadline, self._cutoff, self._settings
            )
        return self._nodes

    def _root(self) -> Node:
        root = self._node_solver().root(self._refiner.best.solution)
        return root._replace(bound=self._refiner.bound)

    def _rounds_pay(self) -> bool:
        if not self._is_open():
            return False
        gain, lacking = self._refiner.gain, self._cutoff() - self._refiner.bound
        if gain >= lacking:
            return True
        nodes, root = self._node_solver(), self._root()
        loosest = looseness(nodes.restriction, root).to_split.max(initial=0)
        of_split = self._settings.first_guess * loosest
        return gain > max(min(of_split, lacking), self._settings.least_round * nodes.lacking(root))

    def _visit(self, nodes: NodeSolver, node: Node, loosest: float) -> None:
        """Look for a dispatch near a node that is nearly exact, and near as many others as pay."""
        is_due = self._searched < self._settings.search_share * nodes.iterations
        is_nearly_exact = loosest <= self._settings.nearly_exact * max(1, abs(node.bound))
        if (is_due or is_nearly_exact) and not self._deadline.passed:
            relaxed, solver = self._refiner.best, self._dispatcher.search.solver
            before = solver.iterations
            relaxed.compiled.load_values(node.x)
            self._dispatcher.look_near(relaxed.model, thorough=is_due)
            self._searched += solver.iterations - before
