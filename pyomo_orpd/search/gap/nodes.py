"""Solve the relaxation on a box, and see what is still loose there.

A *box* gives each quantity a range. A quantity is *loose* as far as the relaxation's solution
breaks what holds for it at every true point: see `quantities`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.search.gap.restriction import Box, Restriction
from pyomo_orpd.solvers.conic.problem import ConicProblem, Settings, Vector
from pyomo_orpd.solvers.conic.solvers import ConicSolution, solve_conic

ROUGH = 1e-4  # the tolerance for the end of a range; it is certified however rough it is
TIGHT = 1e-7  # a defect, or a range, below this is none: it is the conic tolerance
ALLOWED = 1e-5  # a discrete quantity this near an allowed value is at it, but for solver error
# What being off an allowed value, or a setting, counts for relative to the objective. No multiplier
# prices that, so this is a guess. It only ranks the quantities, and no bound rests on it.
FRACTIONAL = 1e-3


class Node(NamedTuple):
    """No point of `box` that is below the cut-off is below `bound`."""

    bound: float
    box: Box
    x: Vector


class NodeSolver:
    """`cutoff` gives the value above which points are of no interest. It may only fall."""

    def __init__(
        self, restriction: Restriction, solver: str, deadline: Deadline, cutoff: Callable[[], float]
    ) -> None:
        self.restriction, self.deadline, self.cutoff = restriction, deadline, cutoff
        self._solver, self.solves = solver, 0
        self.hurried = False  # whether any solve was: see `ConicSolution`

    def solve(self, box: Box, known: float) -> Node:
        """`known` is a bound that already holds on the box."""
        if box.is_empty:
            return Node(math.inf, box, np.empty(0))
        settings = Settings(self.deadline, cutoff=self.cutoff())
        solution = self._solve(self.restriction.problem(box), settings)
        return Node(max(known, solution.bound), box, solution.x)

    def is_open(self, node: Node) -> bool:
        return node.bound < self.cutoff() and not self.deadline.passed

    def looseness(self, node: Node) -> tuple[Vector, Vector]:
        """The quantities at a node's solution, and a guess at what narrowing each can gain."""
        restriction = self.restriction
        z, defects = restriction.values(node.x)
        size = max(abs(node.bound), 1.0) if math.isfinite(node.bound) else 1.0
        score = np.zeros(len(z))
        for square, defect in zip(restriction.squares, defects, strict=True):
            if defect > TIGHT:
                score[list(square.members)] = (square.weight + TIGHT * size) * defect
        for index in restriction.discrete:
            below = restriction.snapped(index, -math.inf, z[index])[1]
            above = restriction.snapped(index, z[index], math.inf)[0]
            distance = min(abs(z[index] - below), abs(above - z[index]))
            if distance > ALLOWED:
                # The defect of a tap's square already prices it, so its distance counts for little.
                has_square = index in restriction.squared
                score[index] = max(
                    score[index], size * distance * (TIGHT if has_square else FRACTIONAL)
                )
        for index, mismatch in restriction.mismatches(node.x, z):
            if mismatch > TIGHT:
                score[index] = max(score[index], size * mismatch * FRACTIONAL)
        return z, np.nan_to_num(score) * (node.box.high - node.box.low > TIGHT)

    def tightened(self, box: Box, index: int, sign: int, near: float) -> Box:
        """Bound tightening of the low (`sign` 1) or high (−1) end of one range.

        The quantity `z = N/D` is not linear, but `N − level·D` is. If `sign·(N − level·D) ≥ b` on
        all points below the cut-off, then `sign·(z − level) ≥ b/D`. The level is the present end,
        or `near` if that is infinite.
        """
        level = (box.low if sign > 0 else box.high)[index]
        level = level if math.isfinite(level) else near
        problem = self.restriction.problem(box)
        if self.cutoff() < math.inf:
            problem = problem.costing_at_most(self.cutoff())
        cost, offset = self.restriction.excess(index, level)
        problem = replace(problem, cost=sign * cost, offset=sign * offset)
        least = self._solve(problem, Settings(self.deadline, tolerance=ROUGH)).bound
        if least == math.inf:
            return box.narrowed(index, math.inf, -math.inf)
        smallest, largest = self.restriction.quantities[index].denominator_range
        if least <= 0 and smallest <= 0:
            return box
        end = level + sign * least / (largest if least > 0 else smallest)
        limits = (end, math.inf) if sign > 0 else (-math.inf, end)
        return box.narrowed(index, *self.restriction.snapped(index, *limits))

    def _solve(self, problem: ConicProblem, settings: Settings) -> ConicSolution:
        solution = solve_conic(problem, self._solver, replace(settings, repeated=True))
        self.solves += 1
        self.hurried |= solution.hurried
        return solution
