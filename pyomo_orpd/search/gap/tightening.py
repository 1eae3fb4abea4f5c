"""Optimisation-based bound tightening, in rounds, for as long as it pays.

Minimising and maximising a quantity over the relaxation, among the points below the cut-off, gives
it a narrower range. That makes the relaxation tighter, which may narrow other ranges in turn. A
range costs two conic solves, so a round takes only the loosest quantities, and then they rest.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_orpd.search.gap.nodes import Node, NodeSolver

# Quantities in a round. More spend solves on those that matter little; fewer, on the root.
BATCH = 12
SHORTEST_REST = 2  # rounds: a range seldom shrinks again before others have
SHRUNK = 0.9  # a range that is left wider than this part of itself rests twice as long
AT_THE_END = 1e-6  # an end this near the relaxation's own solution cannot move, and is not tried
# When to hand over to branching. Later spends solves here; sooner leaves a larger tree.
GAIN = 0.01  # of the remaining gap: a round that gains less and shrinks no range is idle
IDLE_ROUNDS = 3  # in a row, as the next quantities in line may do better


def tighten(solver: NodeSolver, node: Node) -> Iterator[Node]:
    """The root after each round."""
    count = len(node.box.low)
    rest, idle = np.full(count, SHORTEST_REST), 0
    waiting = np.zeros(count, int)  # rounds until each quantity may be tried again
    while idle < IDLE_ROUNDS and solver.is_open(node):
        z, score = solver.looseness(node)
        score[waiting > 0] = 0
        chosen = np.argsort(-score)[: min(BATCH, np.count_nonzero(score))]
        box = node.box
        for index in chosen.tolist():
            for sign, ends in (1, node.box.low), (-1, node.box.high):
                has_slack = abs(ends[index] - z[index]) > AT_THE_END
                can_move = box.low[index] < box.high[index] and has_slack
                if can_move and not box.is_empty and not solver.deadline.passed:
                    box = solver.tightened(box, index, sign, z[index])

        shrunk = (box.high - box.low)[chosen] < SHRUNK * (node.box.high - node.box.low)[chosen]
        rest[chosen] = np.where(shrunk, SHORTEST_REST, 2 * rest[chosen])
        waiting -= 1
        waiting[chosen] = rest[chosen]
        before, node = node, solver.solve(box, node.bound) if len(chosen) else node
        gained = node.bound - before.bound > GAIN * (solver.cutoff() - before.bound)
        idle = 0 if gained or shrunk.any() else idle + 1
        yield node
