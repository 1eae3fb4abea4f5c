"""Solve the relaxation on boxes, side by side, each starting from the solution on a larger one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_orpd.cores import side_by_side
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.search.gap.quantities import Box
from pyomo_orpd.search.gap.restriction import Restriction, RowLayout
from pyomo_orpd.search.gap.settings import GapSettings
from pyomo_orpd.solvers.conic.problem import ConicProblem, Family, Outcome, Settings, Start, Vector
from pyomo_orpd.solvers.conic.solvers import ConicSolution, solve_conic

LARGEST = 1e100  # keeps the arithmetic finite at a node that has no bound yet


class Node(NamedTuple):
    """No point of `box` that is below the cut-off is below `bound`."""

    bound: float
    box: Box
    x: Vector
    y: Vector
    layout: RowLayout


class End(NamedTuple):
    """The low (`sign` 1) or high (−1) end of a quantity's range."""

    quantity: int
    sign: int


class _Task(NamedTuple):
    problem: ConicProblem
    layout: RowLayout
    settings: Settings


class NodeSolver:
    """`cutoff` gives the value above which points are of no interest. It may only fall.

    Work ends at the deadline, or soon after `most_iterations`.
    """

    def __init__(
        self,
        restriction: Restriction,
        solver: str,
        deadline: Deadline,
        cutoff: Callable[[], float],
        settings: GapSettings,
    ) -> None:
        self.restriction, self.quantities = restriction, restriction.quantities
        self._deadline, self.cutoff, self.most_iterations = deadline, cutoff, math.inf
        self._solver, self._family, self.settings = solver, Family(), settings
        self.iterations = 0  # of all solves: a measure of work that no clock affects
        self.hurried = False  # whether any solve was: see `ConicSolution`

    def root(self, solution: ConicSolution) -> Node:
        """From the solution of the relaxation that was restricted."""
        y, layout = self.restriction.root_multipliers, self.restriction.root_layout
        return Node(solution.bound, self.quantities.whole, solution.x, y, layout)

    @property
    def is_spent(self) -> bool:
        return self._deadline.passed or self.iterations >= self.most_iterations

    def is_open(self, node: Node) -> bool:
        return node.bound < self.cutoff() and not self.is_spent

    def lacking(self, node: Node) -> float:
        """What would close a node; but no more than its own size, as there may be no cut-off."""
        return min(self.cutoff() - node.bound, max(1.0, abs(node.bound)), LARGEST)

    def gain(self, node: Node, successor: Node) -> float:
        """No gain counts for more than it takes to close the node."""
        has_risen = successor.bound > node.bound
        return min(successor.bound - node.bound, self.lacking(node)) if has_risen else 0.0

    def solve(self, parent: Node, boxes: Sequence[Box]) -> list[Node]:
        """A node for each of some boxes within an open parent's, none of them empty."""
        lacking, tolerance = self.lacking(parent), self.settings.finest
        if lacking < LARGEST:
            wanted = self.settings.precision * lacking / max(abs(parent.bound), 1)
            tolerance = np.clip(wanted, self.settings.finest, self.settings.roughest)
        tasks = []
        for problem, layout in map(self.restriction.problem, boxes):
            y = self.restriction.multipliers(parent.y, parent.layout, layout)
            start = None
            if y is not None and lacking < LARGEST:
                start = Start(parent.x, y, self.settings.node_gap * lacking)
            settings = Settings(
                self._deadline, tolerance=tolerance, cutoff=self.cutoff(), start=start
            )
            tasks.append(_Task(problem, layout, settings))
        return [
            Node(max(parent.bound, solution.bound), box, solution.x, solution.y, task.layout)
            for box, task, solution in zip(boxes, tasks, self._solve_all(tasks), strict=True)
        ]

    def tightened(self, node: Node, box: Box, ends: Sequence[End]) -> Box:
        """Bound tightening of some ends, on a box within an open node's.

        The quantity `z = N/D` is not linear, but `N − level·D` is. If `sign·(N − level·D) ≥ b` on
        all points below the cut-off, then `sign·(z − level) ≥ b/D`. The level is the present end,
        or the node's own value if that is infinite.
        """
        problem, layout = self.restriction.problem(box)
        y = self.restriction.multipliers(node.y, node.layout, layout)
        lacking = self.cutoff() - node.bound
        if self.cutoff() < math.inf:
            # The node's multipliers, and 1 for this row, leave no residual.
            y = None if y is None else np.insert(y, problem.linear, 1.0)
            problem = problem.costing_at_most(self.cutoff())
        z, levels, tasks = self.quantities.values(node.x)[0], [], []
        for index, sign in ends:
            level = (box.low if sign > 0 else box.high)[index]
            levels.append(level := level if math.isfinite(level) else z[index])
            row, constant = self.quantities.rows([self.quantities.above(index, level)])
            toward = replace(problem, cost=sign * row.toarray()[0], offset=sign * constant[0])
            expected, start = min(abs(z[index] - level), 1.0) / 2, None
            if y is not None and expected and lacking < math.inf:
                start = Start(node.x, expected / lacking * y, self.settings.range_gap * expected)
            settings = Settings(
                self._deadline, tolerance=self.settings.range_tolerance, start=start
            )
            tasks.append(_Task(toward, layout, settings))
        for end, level, solution in zip(ends, levels, self._solve_all(tasks), strict=True):
            box = self._narrowed(box, end, level, solution.bound)
        return box

    def _narrowed(self, box: Box, end: End, level: float, least: float) -> Box:
        index, sign = end
        if least == math.inf:
            return box.narrowed(index, math.inf, -math.inf)
        smallest, largest = self.quantities.found.quantities[index].denominator_range
        if least <= 0 and smallest <= 0:
            return box
        limit = level + sign * least / (largest if least > 0 else smallest)
        limits = (limit, math.inf) if sign > 0 else (-math.inf, limit)
        return box.narrowed(index, *self.quantities.snapped(index, *limits))

    def _solve_all(self, tasks: Sequence[_Task]) -> list[ConicSolution]:
        """Each gets its own copy of the family, so that no result depends on which ends first."""
        families = [Family() if task.layout.reduced else self._family.copy() for task in tasks]
        pairs = list(zip(tasks, families, strict=True))
        is_large = self.restriction.size > self.settings.worth_threads
        solutions = side_by_side(self._solve, pairs) if is_large else list(map(self._solve, pairs))
        for task, family in pairs:
            if not task.layout.reduced:
                self._family.learn(family)
        self.iterations += sum(solution.iterations for solution in solutions)
        self.hurried |= any(solution.hurried for solution in solutions)
        return solutions

    def _solve(self, pair: tuple[_Task, Family]) -> ConicSolution:
        """A warm start that fails is followed by a cold one."""
        (problem, _, settings), family = pair
        settled = self.settings.settled * settings.tolerance
        problem = replace(problem, accuracy=max(problem.accuracy, settled))
        settings = replace(settings, repeated=True, family=family)
        first = solve_conic(problem, self._solver, settings)
        is_settled = first.outcome is not Outcome.FAILED or first.bound >= settings.cutoff
        if is_settled or settings.start is None or first.solver != "hermitian":
            return first
        cold = solve_conic(problem, self._solver, replace(settings, start=None))
        iterations = first.iterations + cold.iterations
        return replace(cold, bound=max(first.bound, cold.bound), iterations=iterations)
