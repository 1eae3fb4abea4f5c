"""The many local solves of a search: by the scout where that pays, and by IPOPT in the end."""

import numpy as np
from scipy import sparse

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.buffers import Buffered
from pyomo_orpd.solvers.nlp.ipopt import Ipopt
from pyomo_orpd.solvers.nlp.point import Point, Status
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.rescaling import Rescaling
from pyomo_orpd.solvers.nlp.scout.method import Scout
from pyomo_orpd.solvers.nlp.watch import Patience

LARGE = 2000  # variables. With fewer, IPOPT's solves are quick enough, and it is the more careful
# A warm start leaves out the inequalities whose slack is more than this part of their size, which
# for a rating is a flow below 60 % of it. A smaller part would have to be revised often.
FAR = 0.47
BROKEN = 1e-7  # a row that was left out may be violated by this, as IPOPT's own may


class LocalSolver:
    """Solves one program again and again, with other bounds.

    Attributes
    ----------
    has_scout
        Whether `solve` gives the scout's points, which `finish` must follow before one is used.
    integers
        The columns of the integer variables that are left to the caller. A `tilt` is on these.
    iterations
        Of all solves so far.
    """

    def __init__(self, program: Program, deadline: Deadline) -> None:
        self.program, self.deadline, self.iterations = program, deadline, 0
        self.integers = program.integers
        self.has_scout = len(program.low) >= LARGE
        self._whole = _Solvers(Rescaling(program))
        self._near: _Solvers | None = None  # of the rows that warm starts have come near
        self._always_near = np.zeros(len(program.g_low), bool)

    def solve(
        self,
        low: Vector,
        high: Vector,
        start: Vector | Point,
        patience: Patience,
        tilt: Vector | None = None,
    ) -> Point:
        """As `Ipopt.solve`."""
        return self._solve(low, high, start, patience, tilt, by_scout=self.has_scout)

    def jacobian(self, x: Vector) -> sparse.csr_array:
        """That of the equations, in the solvers' units."""
        rescaling = (self._near or self._whole).rescaling
        function = rescaling.functions.jacobian
        _, slopes = Buffered(function)(rescaling.to_solver("x0", x))
        pattern = function.sparsity_out(1)
        matrix = sparse.csc_array((slopes, pattern.row(), pattern.colind()), pattern.shape)
        return matrix.tocsr()[(self.program.g_low == self.program.g_high)[rescaling.rows]]

    def insist(self, low: Vector, high: Vector, start: Vector, patience: Patience) -> Point:
        """By IPOPT, where the scout has failed. It takes over if the scout cannot even follow."""
        if not self.has_scout:  # then it is IPOPT that has failed
            return Point.failure(Status.FAILED, start, len(self.program.g_low))
        point = self._solve(low, high, start, patience, None, by_scout=False)
        if point.solved:
            self.has_scout = self.solve(low, high, point, patience).solved
        return point

    def finish(self, low: Vector, high: Vector, point: Point) -> Point:
        """IPOPT's solution, from one of the scout's within the same bounds."""
        if point.is_final:
            return point
        finished = self._solve(low, high, point, Patience(), None, by_scout=False)
        if finished.solved:
            return finished
        return self._solve(low, high, point.x, Patience(), None, by_scout=False)

    def _solve(
        self,
        low: Vector,
        high: Vector,
        start: Vector | Point,
        patience: Patience,
        tilt: Vector | None,
        by_scout: bool,
    ) -> Point:
        program = self.program
        if program.violated or (low > high).any() or self.deadline.passed:
            return self._whole.ipopt.solve(low, high, start, deadline=self.deadline)  # says why not
        # Once there is a solution to judge them by, the rows that are far off are left out.
        is_lazy = len(low) >= LARGE and (isinstance(start, Point) or (by_scout and self._near))
        while True:
            solvers = self._near_to(start) if is_lazy else self._whole
            if by_scout:
                costs = program.costs(tilt)
                point = solvers.scout.solve(low, high, start, patience, costs, self.deadline)
            else:
                point = solvers.ipopt.solve(low, high, start, patience, tilt, self.deadline)
            self.iterations += max(1, point.iterations)
            if not (is_lazy and point.solved and self._breaks_others(solvers, point.x)):
                return point
            start = point

    def _near_to(self, start: Vector | Point) -> "_Solvers":
        """Those with all rows that a solution breaks. If they are renewed, rows near it join."""
        near, program, is_solution = self._near, self.program, isinstance(start, Point)
        x = start.x if isinstance(start, Point) else start
        if near is not None and not (is_solution and self._breaks_others(near, x)):
            return near
        g = program.g(x)
        is_kept = ~(np.minimum(g - program.g_low, program.g_high - g) > FAR * program.sizes(x))
        is_kept |= self._always_near
        if near is not None:
            is_kept[near.rows] = True
        self._near = _Solvers(Rescaling(program, np.flatnonzero(is_kept)))
        return self._near

    def _breaks_others(self, solvers: "_Solvers", x: Vector) -> bool:
        program, g = self.program, self.program.g(x)
        is_broken = ~(abs(g - np.clip(g, program.g_low, program.g_high)) <= BROKEN)
        is_broken[solvers.rows] = False
        return bool(is_broken.any())


class _Solvers:
    """For some of the rows. They share the derivatives, which the first solve builds."""

    def __init__(self, rescaling: Rescaling) -> None:
        self.rescaling = rescaling
        self.rows, self.scout, self.ipopt = rescaling.rows, Scout(rescaling), Ipopt(rescaling)
