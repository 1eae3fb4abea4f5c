"""Choose the split of a node.

The children of the most promising quantity are solved, and then those of any other that promises
far more than that gained. This teaches the *pseudo-costs*: what a split gains in the bound, for
each unit of looseness. No multiplier says what a shunt's fraction of a step is worth, or a user's
integer's. So if all those splits are poor, one of these that was never split gets a try.
"""

import math

import numpy as np

from pyomo_orpd.search.gap.looseness import Looseness
from pyomo_orpd.search.gap.nodes import Node, NodeSolver
from pyomo_orpd.solvers.conic.problem import Vector


class Splitter:
    def __init__(self, solver: NodeSolver) -> None:
        self._solver, quantities = solver, solver.quantities
        self._settings = solver.settings
        kinds = np.array(quantities.found.kinds)
        self._alike = [kinds == kind for kind in np.unique(kinds)]
        priced = [index for square in quantities.found.squares for index in square.members]
        self._is_unpriced = np.isin(range(len(kinds)), np.setdiff1d(quantities.discrete, priced))
        self._gains = np.zeros((len(kinds), 2))  # in the worse and the better child
        self._scores = np.zeros(len(kinds))  # the looseness that they were gained from

    def best_split(self, node: Node, loose: Looseness) -> list[Node]:
        """The children of the best candidate; none if nothing is loose."""
        solver, lacking, score = self._solver, self._solver.lacking(node), loose.to_split.copy()

        def merit(gains: Vector) -> Vector:
            """The product rule, which prefers a split that raises both children."""
            return (np.minimum(gains / lacking, 1) + self._settings.least_gain).prod(axis=-1)

        best: list[Node] = []
        best_gains = np.zeros(2)
        for turn in range(self._settings.candidates + 1):
            is_poor = best_gains[0] < self._settings.poor * lacking
            if turn == self._settings.candidates:
                score *= self._is_unpriced & (self._scores == 0) & is_poor
            if not score.any():
                break
            promise = merit(self._pseudo_costs() * score[:, None]) * (score > 0)
            index = int(np.lexsort((score, promise))[-1])
            if not is_poor and promise[index] < self._settings.challenge * merit(best_gains):
                break
            children = self._children(node, index, loose.value[index])
            gains = np.sort([solver.gain(node, child) for child in children])
            self._gains[index] += gains
            most = lacking / self._settings.first_guess  # as gains are capped
            self._scores[index] += min(score[index], most)
            score[index] = 0
            if not best or merit(gains) > merit(best_gains):
                best, best_gains = children, gains
            closes_a_child = gains[-1] >= lacking
            if closes_a_child or solver.is_spent:
                break
        return best

    def _pseudo_costs(self) -> Vector:
        """A quantity that was never split is taken to be like the others of its kind."""
        known, costs = self._scores > 0, np.zeros(self._gains.shape)
        costs[known] = self._gains[known] / self._scores[known, None]
        weight = self._settings.guess_weight
        for alike in self._alike:
            total = costs[alike & known].sum(axis=0) + weight * self._settings.first_guess
            costs[alike & ~known] = total / (np.count_nonzero(alike & known) + weight)
        return costs

    def _children(self, node: Node, index: int, z: float) -> list[Node]:
        quantities, (low, high) = self._solver.quantities, (end[index] for end in node.box)
        if math.isfinite(high - low) and not quantities.found.quantities[index].whole:
            margin = self._settings.margin * (high - low)
            z = min(max(z, low + margin), high - margin)
        boxes = [node.box.narrowed(index, *part) for part in quantities.split(index, low, z, high)]
        empty = [node._replace(bound=math.inf, box=box) for box in boxes if box.is_empty]
        return self._solver.solve(node, [box for box in boxes if not box.is_empty]) + empty
