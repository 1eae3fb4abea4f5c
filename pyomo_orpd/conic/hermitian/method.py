"""Mehrotra's predictor-corrector method with Nesterov-Todd scaling, from an infeasible start.

primal:  minimise c·x           such that  A x + b = 0,  G x + h = s ⪰ 0
dual:    maximise −b·y − h·z    such that  Aᵀy + Gᵀz = c,  z ⪰ 0
"""

import math
import os
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.conic.hermitian import blocks
from pyomo_orpd.conic.hermitian.newton import SchurSystem
from pyomo_orpd.conic.problem import ConicProblem, Iterate, Outcome, Settings, Vector

E_ = lambda k, d: float(os.environ.get(k, d))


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
    method = _Method(problem)
    best, best_error, stalled = method.iterate(Outcome.FAILED, 0), math.inf, 0
    for iteration in range(settings.max_iterations):
        residuals = method.residuals()
        primal = float(problem.cost @ method.x) + problem.offset
        dual = problem.offset - float(method.b @ method.y + method.h @ method.z)
        scale = max(abs(primal), 1e-2)
        pres = max(abs(residuals.equations).max(initial=0), abs(residuals.cone).max(initial=0))
        dres = abs(residuals.dual).sum() / scale
        gap = max(abs(primal - dual), method.point @ method.point) / scale
        error = max(pres, dres, gap)
        if settings.verbose:
            print(
                f"{iteration:3} {primal:.9e} {dual:.9e} p {pres:.1e} d {dres:.1e} g {gap:.1e}",
                method.info,
            )
        stalled = 0 if error < 0.9 * best_error else stalled + 1
        if error < best_error:
            best, best_error = method.iterate(Outcome.FAILED, iteration), error
        if error <= E_("TOL", 1e-7):
            return best._replace(outcome=Outcome.OPTIMAL)
        if stalled > (3 if best_error < 1e-5 else 30) or not method.advance(residuals):
            break
    return best._replace(iterations=iteration)


class _Method:
    def __init__(self, problem: ConicProblem) -> None:
        zeros = problem.zeros
        self.c = problem.cost
        self.A, self.b = problem.matrix[:zeros], problem.constant[:zeros]
        self.G, self.h = problem.matrix[zeros:], problem.constant[zeros:]
        self.At, self.Gt = sparse.csr_array(self.A.T), sparse.csr_array(self.G.T)
        self.orders = np.concatenate([np.ones(problem.nonnegatives, np.int64), problem.orders])
        self.system = SchurSystem(self.G, self.orders, self.A)
        self.info = ""
        identity = np.ones(len(problem.constant))
        for rows in problem.batches():
            identity[rows] = np.eye(rows.shape[1])
        self.identity = identity[zeros:]
        self.x, self.y = np.zeros(len(self.c)), np.zeros(zeros)
        s0, z0 = E_("S0", 1), E_("Z0", 1)
        self.s, self.z = s0 * self.identity, z0 * self.identity
        self.point = self.identity * math.sqrt(s0 * z0)
        self.scaling = self.identity.astype(complex) * (z0 / s0) ** 0.25

    def iterate(self, outcome: Outcome, iterations: int) -> Iterate:
        return Iterate(outcome, self.x, np.concatenate([self.y, self.z]), iterations)

    def residuals(self) -> Residuals:
        return Residuals(
            self.A @ self.x + self.b,
            self.G @ self.x + self.h - self.s,
            self.c - self.At @ self.y - self.Gt @ self.z,
        )

    def advance(self, residuals: Residuals) -> bool:
        """Take one step. False if there is none to take."""
        point = self.point
        self.system.factor(self.scaling)
        scaled = self._scale(residuals.cone)

        step = self._direction(residuals, scaled, -point, 0)
        primal, dual = self._lengths(step, 1.0)
        gap = point @ point
        reached = (point + primal * step.scaled_s) @ (point + dual * step.scaled_z)
        sigma = max(E_("SMIN", 0), min(1, (reached / gap)) ** E_("EXP", 2))
        target = sigma * gap / self.identity.sum()

        centring = np.divide(target, point, out=np.zeros_like(point), where=point > 0) - point
        second_order = blocks.product_over_point(self.orders, point, step.scaled_s, step.scaled_z)
        a0 = primal, dual
        step = self._direction(
            residuals,
            scaled,
            centring - second_order * min(1, E_("SO", 100) * min(a0)),
            int(E_("REF", 2)),
        )
        primal, dual = self._lengths(step, 2.0)
        for k in range(int(E_("COR", 0))):
            if min(primal, dual) > 0.9:
                break
            second_order = blocks.product_over_point(
                self.orders, point, step.scaled_s, step.scaled_z
            )
            step2 = self._direction(
                residuals,
                scaled,
                centring - second_order * min(1, min(primal, dual) + E_("CW", 0.3)),
                int(E_("REF", 2)),
            )
            p2, d2 = self._lengths(step2, 2.0)
            if min(p2, 1) * min(d2, 1) < 1.02 * min(primal, 1) * min(dual, 1):
                break
            step, primal, dual = step2, p2, d2
        g = E_("G0", 0.9)
        g += (0.99 - g) * min(primal, dual, 1) ** E_("GP", 1)
        primal, dual = min(1, g * primal), min(1, g * dual)
        if E_("EQ", 0):
            primal = dual = min(primal, dual)
        self.info = (
            f"aff {a0[0]:.2f} {a0[1]:.2f} sig {sigma:.2f} step {primal:.2f} {dual:.2f} "
            + self.info2
        )
        self.s = self.s + primal * (self.G @ step.x + residuals.cone)
        self.x = self.x + primal * step.x
        self.y = self.y + dual * step.y
        self.z = self.z + dual * step.z
        moves = primal * step.scaled_s, dual * step.scaled_z
        return blocks.rescale(self.orders, self.scaling, point, *moves)

    def _scale(self, packed: Vector) -> Vector:
        return blocks.congruence(self.orders, self.scaling, packed, False)

    def _unscale(self, packed: Vector) -> Vector:
        return blocks.congruence(self.orders, self.scaling, packed, True)

    def _direction(
        self, residuals: Residuals, scaled: Vector, aim: Vector, refinements: int
    ) -> Step:
        """The step that removes the residuals, and whose scaled s and z parts add up to `aim`."""
        width = len(self.x)
        x, y, scaled_s = np.zeros(width), np.zeros(len(self.y)), scaled
        z = self._unscale(aim - scaled_s)
        self.info2 = ""
        for k in range(refinements + 1):
            dual = self.Gt @ z + self.At @ y - residuals.dual
            if k:
                self.info2 += f" {abs(dual).sum():.0e}"
            if k and abs(dual).sum() < max(
                1e-3 * abs(residuals.dual).sum(), 1e-4 * (self.point @ self.point)
            ):
                break
            change = self.system.solve(np.concatenate([dual, -residuals.equations - self.A @ x]))
            x, y = x + change[:width], y - change[width:]
            moved = self._scale(self.G @ change[:width])
            scaled_s = scaled_s + moved
            if refinements:
                z = z - self._unscale(moved)
        return Step(x, y, z, scaled_s, aim - scaled_s)

    def _lengths(self, step: Step, most: float) -> tuple[float, float]:
        primal = blocks.longest_step(self.orders, self.point, step.scaled_s, most)
        return primal, blocks.longest_step(self.orders, self.point, step.scaled_z, most)
