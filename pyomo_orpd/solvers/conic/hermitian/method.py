"""Mehrotra's predictor-corrector method with Nesterov-Todd scaling, from an infeasible start.

    primal:  minimise c·x           such that  A x + b = 0,  G x + h = s ⪰ 0
    dual:    maximise −b·y − h·z    such that  Aᵀy + Gᵀz = c,  z ⪰ 0

Steps are taken in the scaled space, where s and z are the same diagonal point Λ.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr
from threadpoolctl import ThreadpoolController

from pyomo_orpd.solvers.conic.hermitian import blocks
from pyomo_orpd.solvers.conic.hermitian.long_rows import LongRows
from pyomo_orpd.solvers.conic.hermitian.newton import SchurSystem
from pyomo_orpd.solvers.conic.problem import ConicProblem, Iterate, Outcome, Settings, Vector

FIRST_DUAL = 0.2  # costs are scaled to at most 1, and most multipliers end far below that
SMALL = 1e-2  # errors are relative to the objective, or to this if it is smaller
REFINEMENTS = 3
DIVERGED = 1e6  # an objective this many times the size of the data shows infeasibility
WIDEST = 1e3  # what a variable may be, in judging whether a dual point is near enough to feasible
NEARLY = 1e-5  # an error from which a few iterations without progress mean that precision is spent
LEAST_SQUARES = 1e-12  # LSQR's tolerance: a proof needs nearly every digit
NO_EXACT_SOLUTION = 0, 2, 5  # LSQR's codes for an x that only minimises the residual


class Step(NamedTuple):
    x: Vector
    y: Vector
    z: Vector
    scaled_s: Vector
    scaled_z: Vector


class Residuals(NamedTuple):
    equations: Vector  # A x + b
    cone: Vector  # G x + h − s
    dual: Vector  # c − Aᵀy − Gᵀz


def solve(problem: ConicProblem, settings: Settings) -> Iterate:
    long_rows = LongRows(problem)
    # The products are too small for BLAS's own threads, which only spin.
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        return long_rows.undo(_iterate(_Method(long_rows.problem), settings))


_thread_pools = cache(ThreadpoolController)


def _iterate(method: "_Method", settings: Settings) -> Iterate:
    best, least_error, stalled = method.iterate(Outcome.FAILED), math.inf, 0
    data_size = 100 * (1 + abs(method.b).sum() + abs(method.h).sum())
    while True:
        residuals = method.residuals()
        primal, dual = method.objectives()
        size, drift = max(abs(primal), SMALL), abs(residuals.dual).sum()
        violation = abs(np.concatenate([residuals.equations, residuals.cone])).max()
        gap = max(abs(primal - dual), float(method.point @ method.point))
        error = max(violation, drift / size, gap / size)
        if settings.verbose:
            print(f"{method.steps:3}  primal {primal:.9e}  dual {dual:.9e}  error {error:.1e}")

        if error <= settings.tolerance:
            return method.iterate(Outcome.OPTIMAL)
        if dual - WIDEST * drift > settings.cutoff + settings.tolerance * size:
            return method.iterate(Outcome.CUT_OFF)
        if dual - method.offset > DIVERGED * (abs(method.c).sum() + drift):
            # Most such proofs hold. One that does not is asked for again, without the objective.
            contradiction = None if method.c.any() else method.contradiction()
            return contradiction or method.iterate(Outcome.INFEASIBLE)
        if method.offset - primal > DIVERGED * (data_size + violation):
            return method.iterate(Outcome.UNBOUNDED)
        if settings.is_exhausted(method.steps):
            return method.iterate(Outcome.STOPPED)

        stalled = 0 if error < 0.9 * least_error else stalled + 1
        if error < least_error:
            best, least_error = method.iterate(Outcome.FAILED), error
        if stalled > (3 if least_error < NEARLY else 25) or not method.advance(residuals):
            if least_error < 100 * NEARLY:
                return best
            return method.contradiction() or method.iterate(Outcome.FAILED)


class _Method:
    def __init__(self, problem: ConicProblem) -> None:
        zeros = problem.zeros
        self.c, self.offset = problem.cost, problem.offset
        self.A, self.b = problem.matrix[:zeros], problem.constant[:zeros]
        self.G, self.h = problem.matrix[zeros:], problem.constant[zeros:]
        self.At, self.Gt = sparse.csr_array(self.A.T), sparse.csr_array(self.G.T)
        self.orders = np.concatenate([np.ones(problem.nonnegatives, np.int64), problem.orders])
        self.system = SchurSystem(self.G, self.orders, self.A)

        identity = np.ones(len(problem.constant))
        for rows in problem.batches():
            identity[rows] = np.eye(rows.shape[1])
        self.x, self.y = np.zeros(len(self.c)), np.zeros(zeros)
        self.s, self.z = identity[zeros:], FIRST_DUAL * identity[zeros:]
        self.point, self.scaling = np.sqrt(self.z), self.z.astype(complex) ** 0.25
        self.steps = 0

    def iterate(self, outcome: Outcome) -> Iterate:
        return Iterate(outcome, self.x, np.concatenate([self.y, self.z]), self.steps)

    def contradiction(self) -> Iterate | None:
        """A proof that the equations alone have no solution, if that is so.

        The factorisation drops dependent equations, so their multipliers never grow into a proof.
        But the least-squares residual r has `Aᵀr = 0` and `b·r = |r|²`, so −r is one.
        """
        if NEARLY < abs(self.A @ self.x + self.b).max(initial=0) < math.inf:
            x, ending = lsqr(self.A, -self.b, atol=LEAST_SQUARES, btol=LEAST_SQUARES)[:2]
            residual = self.A @ x + self.b
            if ending in NO_EXACT_SOLUTION and abs(residual).max() > NEARLY:
                y = np.concatenate([-residual, np.zeros_like(self.z)])
                return Iterate(Outcome.INFEASIBLE, x, y, self.steps)
        return None

    def objectives(self) -> tuple[float, float]:
        dual = -float(self.b @ self.y + self.h @ self.z)
        return self.offset + float(self.c @ self.x), self.offset + dual

    def residuals(self) -> Residuals:
        return Residuals(
            self.A @ self.x + self.b,
            self.G @ self.x + self.h - self.s,
            self.c - self.At @ self.y - self.Gt @ self.z,
        )

    def advance(self, residuals: Residuals) -> bool:
        """Take one step. False if there is none to take."""
        point, gap = self.point, self.point @ self.point
        self.system.factor(self.scaling)
        scaled = self._scale(residuals.cone)

        step = self._direction(residuals, scaled, -point, refine=False)
        primal, dual = self._lengths(step, 1.0)
        reached = (point + primal * step.scaled_s) @ (point + dual * step.scaled_z)
        target = min(1, reached / gap) ** 3 * gap / self.orders.sum()

        centring = np.divide(target, point, out=np.zeros_like(point), where=point > 0) - point
        second_order = blocks.product_over_point(self.orders, point, step.scaled_s, step.scaled_z)
        step = self._direction(residuals, scaled, centring - second_order, refine=True)
        primal, dual = self._lengths(step, 2.0)
        fraction = 0.75 + 0.24 * min(primal, dual, 1)  # stay well inside when the way is blocked
        primal, dual = min(1, fraction * primal), min(1, fraction * dual)

        moves = primal * step.scaled_s, dual * step.scaled_z
        if not blocks.rescale(self.orders, self.scaling, point, *moves):
            return False
        self.s = self.s + primal * (self.G @ step.x + residuals.cone)
        self.x, self.y, self.z = (
            self.x + primal * step.x,
            self.y + dual * step.y,
            self.z + dual * step.z,
        )
        self.steps += 1
        return True

    def _scale(self, packed: Vector) -> Vector:
        return blocks.congruence(self.orders, self.scaling, packed, False)

    def _unscale(self, packed: Vector) -> Vector:
        return blocks.congruence(self.orders, self.scaling, packed, True)

    def _direction(self, residuals: Residuals, scaled: Vector, aim: Vector, refine: bool) -> Step:
        """The step that removes the residuals, and whose scaled s and z parts add up to `aim`.

        `scaled` is the scaled residual of the cone. Without `refine`, the unscaled z is not set.
        """
        width = len(self.x)
        x, y, scaled_s = np.zeros(width), np.zeros(len(self.y)), scaled
        z = self._unscale(aim - scaled_s)
        good_enough = max(1e-3 * abs(residuals.dual).sum(), 1e-4 * (self.point @ self.point))
        for attempt in range(1 + REFINEMENTS * refine):
            dual_error = self.Gt @ z + self.At @ y - residuals.dual
            if attempt and abs(dual_error).sum() < good_enough:
                break
            change = self.system.solve(
                np.concatenate([dual_error, -residuals.equations - self.A @ x])
            )
            x, y = x + change[:width], y - change[width:]
            moved = self._scale(self.G @ change[:width])
            scaled_s = scaled_s + moved
            if refine:
                z = z - self._unscale(moved)
        return Step(x, y, z, scaled_s, aim - scaled_s)

    def _lengths(self, step: Step, most: float) -> tuple[float, float]:
        primal = blocks.longest_step(self.orders, self.point, step.scaled_s, most)
        return primal, blocks.longest_step(self.orders, self.point, step.scaled_z, most)
