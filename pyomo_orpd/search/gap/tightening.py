"""Rounds of bound tightening on the loosest quantities, for as long as they pay."""

from collections.abc import Iterator

import numpy as np

from pyomo_orpd.search.gap.nodes import Node, NodeSolver

BATCH = 12  # quantities in a round
SHRUNK = 0.9  # a range that is left wider than this part of itself rests twice as long
GAIN = 0.01  # of the remaining gap: a round that gains less and shrinks no range is idle
IDLE_ROUNDS = 3


def tighten(solver: NodeSolver, node: Node) -> Iterator[Node]:
    """The root after each round."""
    count = len(node.box.low)
    rest, idle = np.full(count, 2), 0
    waiting = np.zeros(count, int)  # rounds until each quantity may be tried again
    while idle < IDLE_ROUNDS and solver.is_open(node):
        z, score = solver.looseness(node)
        score[waiting > 0] = 0
        chosen = np.argsort(-score)[: min(BATCH, np.count_nonzero(score))]
        box = node.box
        for index in chosen.tolist():
            for sign, ends in (1, node.box.low), (-1, node.box.high):
                can_move = box.low[index] < box.high[index] and abs(ends[index] - z[index]) > 1e-6
                if can_move and not box.is_empty and not solver.deadline.passed:
                    box = solver.tightened(box, index, sign, z[index])

        shrunk = (box.high - box.low)[chosen] < SHRUNK * (node.box.high - node.box.low)[chosen]
        rest[chosen] = np.where(shrunk, 2, 2 * rest[chosen])
        waiting -= 1
        waiting[chosen] = rest[chosen]
        before, node = node, solver.solve(box, node.bound) if len(chosen) else node
        gained = node.bound - before.bound > GAIN * (solver.cutoff() - before.bound)
        idle = 0 if gained or shrunk.any() else idle + 1
        yield node
