"""When the interior-point method stops, and what it then claims. `checking` tests every claim."""

import math
from typing import NamedTuple

from pyomo_orpd.solvers.conic.problem import ConicProblem, Outcome, Settings

SMALL = 1e-2  # errors are relative to the objective, or to this, as the objective may be 0
# How large a variable is taken to be, in judging what an infeasible dual point proves. Too small a
# guess stops a solve before its bound can be certified, and too large a one wastes iterations.
WIDEST = 1e3
# An objective this many times the size of the data has diverged, as it does when the other problem
# is infeasible. Waiting longer makes a cleaner proof, if the precision lasts.
DIVERGED = 1e6
PRIMAL_REACH = 100  # times the constants: a generous size for a bounded problem's objective

# The method has stalled after too many iterations in a row without progress.
PROGRESS = 0.9  # the part of the least error so far that an iteration must get below
PATIENCE = 25  # far from the optimum, short steps are common and the method recovers from them
NEARLY = 1e-5  # an error below this is near the optimum,
PATIENCE_WHEN_NEAR = 3  # where a few such iterations mean that precision is spent
OUTRUN = 0.2  # of the dual residual: a gap below this no longer shows in the bound
USABLE = 100 * NEARLY  # a stalled run that got below this error still has a bound worth certifying


class Accuracy(NamedTuple):
    """How far an iterate is from optimal."""

    primal: float  # the objective
    dual: float  # the dual's objective
    primal_residual: float  # the largest violation of a row
    dual_residual: float  # the sum of the violations of the dual's equations
    complementarity: float  # s·z, which is the duality gap if both residuals are 0

    @property
    def size(self) -> float:
        return max(abs(self.primal), SMALL)

    @property
    def error(self) -> float:
        """The worst of the two residuals and the gap."""
        gap = max(abs(self.primal - self.dual), self.complementarity)
        return max(self.primal_residual, self.dual_residual / self.size, gap / self.size)

    @property
    def has_outrun_residuals(self) -> bool:
        """Whether further steps would only close a gap that the dual's error already hides."""
        return self.complementarity < OUTRUN * self.dual_residual


class Termination:
    """The tests that end one solve."""

    def __init__(self, problem: ConicProblem, settings: Settings) -> None:
        self._settings, self._offset = settings, problem.offset
        b, h = problem.constant[: problem.zeros], problem.constant[problem.zeros :]
        self._primal_size = PRIMAL_REACH * (1 + abs(b).sum() + abs(h).sum())
        self._dual_size = abs(problem.cost).sum()
        self._least_error = math.inf
        self._idle = 0  # iterations in a row without progress

    def check(self, accuracy: Accuracy, iterations: int) -> Outcome | None:
        """The outcome to claim at an iterate, or None to go on."""
        settings = self._settings
        primal, dual, primal_residual, dual_residual, _ = accuracy
        if accuracy.error <= settings.tolerance:
            return Outcome.OPTIMAL
        if dual - WIDEST * dual_residual > settings.cutoff + settings.tolerance * accuracy.size:
            return Outcome.CUT_OFF
        if dual - self._offset > DIVERGED * (self._dual_size + dual_residual):
            return Outcome.INFEASIBLE
        if self._offset - primal > DIVERGED * (self._primal_size + primal_residual):
            return Outcome.UNBOUNDED
        if settings.is_exhausted(iterations):
            return Outcome.STOPPED
        return None

    def record(self, error: float) -> bool:
        """Take note of an iterate's error. Returns whether it is the least so far."""
        self._idle = 0 if error < PROGRESS * self._least_error else self._idle + 1
        is_least = error < self._least_error
        if is_least:
            self._least_error = error
        return is_least

    @property
    def has_stalled(self) -> bool:
        return self._idle > (PATIENCE_WHEN_NEAR if self._least_error < NEARLY else PATIENCE)

    @property
    def came_close(self) -> bool:
        return self._least_error < USABLE
