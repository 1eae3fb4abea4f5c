"""Turn a linear row that has only one free variable into a bound, for each solve.

With its binary fixed at 0, the pair `−M·b ≤ x − a ≤ M·b` leaves an interior-point method no
interior. The solve is then slow or fails, and its multipliers say nothing. As a bound, the pair
simply fixes `x`. Afterwards each such bound hands its multiplier back to its row, so the multiplier
of `b` is what freeing `x` would gain, to first order.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.solvers.conic.problem import Indices, Vector
from pyomo_orpd.solvers.nlp.ipopt import FEASIBLE
from pyomo_orpd.solvers.nlp.local import LocalSolver
from pyomo_orpd.solvers.nlp.point import Point, Status
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.watch import Patience

TIGHTER = 1e-10  # a row that narrows a bound by less only repeats it, but for rounding


class _Sources(NamedTuple):
    """The rows that have set bounds on one side. Each has its variable and that one's slope."""

    sign: int  # 1 for upper bounds
    rows: Indices
    columns: Indices
    slopes: Vector


class ImplyingSolver(LocalSolver):
    """`coefficients` are the linear ones of each row, and `is_linear` says if that is all of it."""

    def __init__(self, program: Program, deadline: Deadline) -> None:
        super().__init__(copy(program), deadline)  # each solve sets the limits of the copy's rows
        self._constants, self.coefficients, self.is_linear = program.linear_parts()
        self._g_limits = program.g_low, program.g_high
        self._is_ignored = np.zeros(len(program.g_low), bool)
        self._always_near = np.diff(self.coefficients[:, program.integers].indptr) > 0

    @contextmanager
    def ignoring(self, rows: Indices) -> Iterator[None]:
        """Solve without some rows for a while."""
        self._is_ignored[rows] = True
        try:
            yield
        finally:
            self._is_ignored[rows] = False

    def _solve(
        self,
        low: Vector,
        high: Vector,
        start: Vector | Point,
        patience: Patience,
        tilt: Vector | None,
        by_scout: bool,
    ) -> Point:
        low, high, is_spent = low.copy(), high.copy(), self._is_ignored.copy()
        if (sources := self._tighten(low, high, is_spent)) is None:
            x = start.x if isinstance(start, Point) else start
            return Point.failure(Status.INFEASIBLE, x, len(is_spent))
        if isinstance(start, Point):
            on_x = start.on_x + self.coefficients.T @ (start.on_g * is_spent)
            start = start._replace(on_x=on_x, on_g=start.on_g * ~is_spent)
        program, (g_low, g_high) = self.program, self._g_limits
        program.g_low = np.where(is_spent, -np.inf, g_low)
        program.g_high = np.where(is_spent, np.inf, g_high)
        try:
            point = super()._solve(low, high, start, patience, tilt, by_scout)
        finally:
            program.g_low, program.g_high = g_low, g_high
        return self._with_multipliers_of_rows(point, sources)

    def _tighten(
        self, low: Vector, high: Vector, is_spent: NDArray[np.bool_]
    ) -> list[_Sources] | None:
        """Narrow the bounds, and mark the rows that they replace. None means infeasible."""
        sources: list[_Sources] = []
        while True:
            is_free = low < high
            of_free = sparse.csr_array(self.coefficients @ sparse.diags_array(1.0 * is_free))
            of_free.eliminate_zeros()
            counts = np.diff(of_free.indptr)
            is_new = self.is_linear & ~is_spent & (counts <= 1)
            if not is_new.any():
                return sources
            is_spent |= is_new
            rest = self._constants + self.coefficients @ np.where(is_free, 0, low)
            below, above = (limit - rest for limit in self._g_limits)
            if (is_new & (counts == 0) & ((below > FEASIBLE) | (above < -FEASIBLE))).any():
                return None
            rows = np.flatnonzero(is_new & (counts == 1))
            columns, slopes = (a[of_free.indptr[rows]] for a in (of_free.indices, of_free.data))
            ends = np.sort([below[rows] / slopes, above[rows] / slopes], axis=0)
            for sign, bounds, end in (-1, low, ends[0]), (1, high, ends[1]):
                order = np.argsort(sign * end)
                tightest = order[np.unique(columns[order], return_index=True)[1]]
                chosen = tightest[sign * end[tightest] + TIGHTER < sign * bounds[columns[tightest]]]
                bounds[columns[chosen]] = end[chosen]
                sources.append(_Sources(sign, rows[chosen], columns[chosen], slopes[chosen]))
            if (low > high + FEASIBLE).any():
                return None
            is_point = high - low < TIGHTER
            low[is_point] = high[is_point]

    def _with_multipliers_of_rows(self, point: Point, sources: list[_Sources]) -> Point:
        on_x, on_g = point.on_x.copy(), point.on_g.copy()
        for sign, rows, columns, slopes in reversed(sources):
            handed = np.where(sign * on_x[columns] > 0, on_x[columns] / slopes, 0)
            on_g[rows] += handed
            on_x -= self.coefficients[rows].T @ handed
        return point._replace(on_x=on_x, on_g=on_g)
