"""Raise the bound and lower the objective until they are as near as was asked.

Bound tightening works on the root until it stalls, and branch and bound goes on from there. The
nodes' solutions also serve as starts in the search for a better incumbent.
"""

import itertools
import math
from collections.abc import Callable, Iterator

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.gap.branching import Tree
from pyomo_orpd.search.gap.measure import target
from pyomo_orpd.search.gap.nodes import Node, NodeSolver
from pyomo_orpd.search.gap.restriction import Restriction
from pyomo_orpd.search.gap.tightening import tighten

# Looseness, relative to the objective, at which a node is worth a local solve of its own.
NEARLY_EXACT = 1e-6


def raise_bound(
    relaxed: Relaxed, dispatcher: Dispatcher, gap: float, solver: str, deadline: Deadline
) -> Iterator[float]:
    """Ever better certified bounds, from a solved SDR2. Better dispatches go to the dispatcher.

    Only points below the target matter. They are all that tightening and branching must keep,
    and the bound is never claimed to be above it.
    """

    def cutoff() -> float:
        return target(dispatcher.search.value, gap, relaxed.resolution)

    nodes = NodeSolver(Restriction(relaxed), solver, deadline, cutoff)
    visit = _visitor(relaxed, dispatcher, nodes)
    root = nodes.solve(nodes.restriction.whole, relaxed.solution.bound)
    for node in itertools.chain([root], tighten(nodes, root)):
        yield min(node.bound, cutoff())
        visit(node, math.inf)
    tree = Tree(nodes, node)
    for node, looseness in tree.grow():
        yield min(tree.bound, cutoff())
        visit(node, looseness)
    relaxed.hurried |= nodes.hurried
    yield min(tree.bound, cutoff())


def _visitor(
    relaxed: Relaxed, dispatcher: Dispatcher, nodes: NodeSolver
) -> Callable[[Node, float], None]:
    """Look for a dispatch near each node that is nearly exact, and ever fewer of the others."""
    visits = itertools.count(1)

    def visit(node: Node, looseness: float) -> None:
        is_due = next(visits).bit_count() == 1  # the 1st, 2nd, 4th, 8th and so on
        if nodes.is_open(node) and (is_due or looseness <= NEARLY_EXACT * max(1, abs(node.bound))):
            relaxed.compiled.load_values(node.x)
            dispatcher.look_near(relaxed.model, thorough=is_due)

    return visit
