"""Optimisation-based bound tightening, in rounds, for as long as it pays.

Minimising and maximising a quantity over the relaxation, among the points below the cut-off, gives
it a narrower range. That makes the cuts on it tighter, which may narrow other ranges in turn. A
range costs two conic solves, so a round takes only the loosest quantities.
"""

import math

import numpy as np

from pyomo_orpd.search.gap.looseness import Looseness, looseness
from pyomo_orpd.search.gap.nodes import End, Node, NodeSolver
from pyomo_orpd.search.gap.quantities import Box


def tightened(solver: NodeSolver, node: Node) -> Node:
    """The node on a narrower box; or itself, if no range has changed."""
    settings, resting, idle = solver.settings, np.zeros(len(node.box.low), int), 0
    while idle < settings.patience and solver.is_open(node):
        loose = looseness(solver.restriction, node)
        score = loose.to_tighten * (resting <= 0)
        count = np.count_nonzero(score > settings.relevant * loose.to_tighten.max(initial=0))
        chosen = np.argsort(-score)[: min(settings.batch, count)]
        box = _narrower(solver, node, loose, chosen.tolist())
        if box.is_empty:
            return node._replace(bound=math.inf, box=box)

        widths, before = box.high - box.low, node.box.high - node.box.low
        has_shrunk = widths[chosen] < settings.shrunk * before[chosen]
        resting -= 1
        resting[chosen[~has_shrunk]] = settings.rest
        successor = solver.solve(node, [box])[0] if (widths < before).any() else node
        has_gained = solver.gain(node, successor) >= settings.poor * solver.lacking(node)
        idle = 0 if has_gained else idle + (1 if has_shrunk.any() else 2)
        node = successor
    return node


def _narrower(solver: NodeSolver, node: Node, loose: Looseness, chosen: list[int]) -> Box:
    """One quantity after the other, so that each gains by the ranges before it."""
    box = node.box
    for index in chosen:
        limits = (1, box.low[index]), (-1, box.high[index])
        ends = [
            End(index, sign)
            for sign, at in limits
            if abs(at - loose.value[index]) > solver.settings.at_the_end
        ]
        if not (box.is_empty or solver.is_spent):
            box = solver.tightened(node, box, ends)
    return box
