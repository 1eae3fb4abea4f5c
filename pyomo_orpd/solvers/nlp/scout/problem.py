"""One solve as the scout takes it: well scaled, with all its inequalities of one form.

Bounds and inequality rows are alike *limits*, `sign·(v − bound) ≥ 0`, on `v = (x, g(x))`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.buffers import Buffered
from pyomo_orpd.solvers.nlp.rescaling import Rescaling
from pyomo_orpd.solvers.nlp.scout.kkt import KKT

STEEPEST = 100.0  # slope of the objective and of each row at a cold start, as IPOPT scales them
LEEWAY = 1e-8  # of each limit, again as IPOPT gives it, so that two that meet leave an interior


class ScaledProgram:
    """What all solves of a program share: its scaled functions, and the pattern of its KKT."""

    def __init__(self, rescaling: Rescaling, x: Vector) -> None:
        functions = rescaling.functions
        self.objective, self.rows, self.gradient, self.jacobian, self.hessian = map(
            Buffered, functions
        )
        self.kkt = KKT(functions.hessian.sparsity_out(0), functions.jacobian.sparsity_out(1))
        self.scale_at(x)

    def scale_at(self, x: Vector) -> None:
        # An objective that is flat at the start must not be blown up.
        self.of_objective: float = STEEPEST / max(
            abs(np.nan_to_num(self.gradient(x)[1])).max(), 1.0
        )
        steepest = np.full(self.kkt.height, STEEPEST)
        np.fmax.at(steepest, self.kkt.jacobian_at[0], abs(self.jacobian(x)[1]))
        self.of_rows = STEEPEST / steepest


class Values(NamedTuple):
    x: Vector
    objective: float  # with its tilt
    residuals: Vector  # of the rows: 0 for an inequality
    slacks: Vector  # of the limits: negative where one is broken


class Problem:
    """A model within some bounds. Variables are in the solver's units; `tilt` is a cost on each."""

    def __init__(
        self,
        model: ScaledProgram,
        low: Vector,
        high: Vector,
        g_low: Vector,
        g_high: Vector,
        tilt: Vector,
    ) -> None:
        self.model, self.kkt, self.low, self.high, self.tilt = model, model.kkt, low, high, tilt
        self.is_free, self.is_equation = low < high, g_low == g_high
        self._targets = np.where(self.is_equation, g_low, 0) * model.of_rows
        lowest = np.concatenate([low, g_low * model.of_rows])
        highest = np.concatenate([high, g_high * model.of_rows])
        lower, upper = (
            np.flatnonzero((lowest < highest) & np.isfinite(e)) for e in (lowest, highest)
        )
        self.limited = np.concatenate([lower, upper])  # the entry of v that each limit is on
        self.signs = np.repeat([1.0, -1.0], [len(lower), len(upper)])
        self._bounds = np.concatenate([lowest[lower], highest[upper]]) - LEEWAY * self.signs

        # A fixed variable keeps its place in the equations, with zeros, so the pattern is reused.
        (rows, columns), (left, right) = self.kkt.jacobian_at, self.kkt.hessian_at
        self._of_slopes = model.of_rows[rows]
        self._in_jacobian = self.is_free[columns]
        self._in_hessian = self.is_free[left] & self.is_free[right]
        pointers = np.searchsorted(columns, np.arange(len(low) + 1))
        shape = self.kkt.width, self.kkt.height
        self._transposed = sparse.csr_array((np.zeros(len(rows)), rows, pointers), shape)

    def at(self, x: Vector) -> Values:
        model = self.model
        objective = model.of_objective * (model.objective(x)[0][0] + self.tilt @ x)
        g = model.of_rows * model.rows(x)[0]
        slacks = self.signs * (np.concatenate([x, g])[self.limited] - self._bounds)
        return Values(x, objective, np.where(self.is_equation, g - self._targets, 0), slacks)

    def size(self, values: Values) -> float:
        """That of the objective without its tilt, to which tolerances are relative."""
        return max(
            abs(values.objective - self.model.of_objective * float(self.tilt @ values.x)), 1.0
        )

    def gradient(self, x: Vector, on_rows: Vector) -> Vector:
        """Of `objective + on_rows·g`. The Jacobian at `x` is kept for `load`."""
        self._transposed.data = self.model.jacobian(x)[1] * self._of_slopes
        own = self.model.of_objective * (self.model.gradient(x)[1] + self.tilt)
        return own + self._transposed @ on_rows

    def load(self, x: Vector, on_rows: Vector | None) -> None:
        """Put the derivatives into the equations: with no Hessian, if there are no multipliers."""
        model, hessian = self.model, np.zeros(len(self._in_hessian))
        if on_rows is not None:
            hessian = model.hessian(x, model.of_objective, on_rows * model.of_rows)[0]
        self.kkt.load(hessian * self._in_hessian, self._transposed.data * self._in_jacobian)

    def summed(self, of_limits: Vector) -> tuple[Vector, Vector]:
        """For each variable and for each row, the sum over its limits."""
        sums = np.bincount(self.limited, of_limits, self.kkt.width + self.kkt.height).astype(float)
        return sums[: self.kkt.width], sums[self.kkt.width :]


class PrimalDual(NamedTuple):
    """Each limit has a *gap* above 0, which becomes its slack only as the method converges.

    So a start need not be moved inside its bounds, which would upset its equations.
    """

    values: Values
    on_rows: Vector
    gaps: Vector
    on_limits: Vector

    @property
    def violations(self) -> Vector:
        return abs(np.concatenate([self.values.residuals, self.values.slacks - self.gaps]))
