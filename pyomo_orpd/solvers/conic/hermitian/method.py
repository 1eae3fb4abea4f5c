"""Mehrotra's predictor-corrector method with Nesterov-Todd scaling, from an infeasible start.

    primal:  minimise c·x           such that  A x + b = 0,  G x + h = s ⪰ 0
    dual:    maximise −b·y − h·z    such that  Aᵀy + Gᵀz = c,  z ⪰ 0

The optimum has `s∘z = 0`, on the edge of the cone. The method nears it from inside, along the
central path `s∘z = μ I`. Each iteration factors Newton's equations once, and solves them twice:

1. The *affine* step, or predictor, aims straight at μ = 0. It is only measured, and not taken.
2. *Centring* chooses the μ to aim at: the further the affine step could go, the lower.
3. The *corrector* aims at that μ, and makes up for the affine step's second-order term.

Steps are taken in the scaled space, where s and z are the same diagonal point Λ.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pyomo_orpd.cores import thread_pools
from pyomo_orpd.solvers.conic.hermitian import blocks, starting
from pyomo_orpd.solvers.conic.hermitian.long_rows import LongRows
from pyomo_orpd.solvers.conic.hermitian.newton import SchurSystem
from pyomo_orpd.solvers.conic.hermitian.termination import Accuracy, Termination
from pyomo_orpd.solvers.conic.problem import ConicProblem, Iterate, Outcome, Settings, Vector

CENTRING_POWER = 3  # Mehrotra's: the part of the gap that the affine step leaves, cubed
# A step goes this part of the way to the cone's edge: from 0.75 when the way is blocked, as a point
# near the edge would shorten the next step too, to 0.99 when a full step is free.
CAUTIOUS_FRACTION, EXTRA_IF_FREE = 0.75, 0.24
FARTHEST_EDGE = 2.0  # in full steps: far enough that any such fraction of it is a full step
# The Schur complement loses digits near the optimum, so the corrector is refined. Each time costs
# a solve, so it stops at an error that is small beside the dual residual, or beside the gap.
PLAIN_REFINEMENTS = 3
# If those are not enough, the factors have lost some directions altogether, as tight cuts on
# currents make them do. From then on the method is *strained*: its matrix is regularised, and it
# refines by generalised conjugate residuals, which find those directions again.
MOST_REFINEMENTS = 12
RESIDUAL_SHARE, GAP_SHARE = 1e-3, 1e-4
UNSATISFIED = 1e-5  # an equation that is off by less may only have been solved roughly
LEAST_SQUARES = 1e-12  # LSQR's tolerance: a proof needs nearly every digit
NO_EXACT_SOLUTION = 0, 2, 5  # LSQR's codes for an x that only minimises the residual


class Step(NamedTuple):
    """Changes of the variables, and those of s and z in the scaled space."""

    x: Vector
    y: Vector
    z: Vector
    scaled_s: Vector
    scaled_z: Vector

    def plus(self, factor: float, other: "Step") -> "Step":
        return Step(*(ours + factor * theirs for ours, theirs in zip(self, other, strict=True)))


class Residuals(NamedTuple):
    equations: Vector  # A x + b
    cone: Vector  # G x + h − s
    dual: Vector  # c − Aᵀy − Gᵀz


def solve(problem: ConicProblem, settings: Settings) -> Iterate:
    long_rows = LongRows(problem)
    # The products are too small for BLAS's own threads, which only spin.
    with thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        return long_rows.undo(_iterate(long_rows.problem, long_rows.apply(settings)))


def _iterate(problem: ConicProblem, settings: Settings) -> Iterate:
    method, termination = _Method(problem, settings), Termination(problem, settings)
    best = method.iterate(Outcome.FAILED)
    while True:
        residuals = method.residuals()
        accuracy = method.accuracy(residuals)
        if settings.verbose:
            primal, dual, error = accuracy.primal, accuracy.dual, accuracy.error
            print(f"{method.steps:3}  primal {primal:.9e}  dual {dual:.9e}  error {error:.1e}")

        outcome = termination.check(accuracy, method.steps)
        if outcome is Outcome.INFEASIBLE and not problem.cost.any():
            # Most such proofs hold. One that does not is asked for again, without the objective,
            # and only then is a second kind of proof worth looking for.
            return method.contradiction() or method.iterate(outcome)
        if outcome is not None:
            return method.iterate(outcome)

        if termination.record(accuracy.error):
            best = method.iterate(Outcome.FAILED)
        is_spent = method.is_strained and accuracy.has_outrun_residuals
        if is_spent or termination.has_stalled or not method.advance(residuals):
            break
    if termination.came_close:
        return best
    return method.contradiction() or method.iterate(Outcome.FAILED)


class _Method:
    """The iterate (x, s, y, z), and its scaling: `point` is Λ, and `scaling` is T of `blocks`."""

    def __init__(self, problem: ConicProblem, settings: Settings) -> None:
        zeros = problem.zeros
        self.c, self.offset = problem.cost, problem.offset
        self.A, self.b = problem.matrix[:zeros], problem.constant[:zeros]
        self.G, self.h = problem.matrix[zeros:], problem.constant[zeros:]
        self.At, self.Gt = sparse.csr_array(self.A.T), sparse.csr_array(self.G.T)
        self.orders = np.concatenate([np.ones(problem.nonnegatives, np.int64), problem.orders])
        self.system = SchurSystem(self.G, self.orders, self.A, settings.family)
        beginning = starting.beginning(problem, settings.start)
        self.x, self.y, self.s, self.z, self.point, self.scaling = beginning
        self.steps, self.is_strained = 0, False

    def iterate(self, outcome: Outcome) -> Iterate:
        return Iterate(outcome, self.x, np.concatenate([self.y, self.z]), self.steps)

    def contradiction(self) -> Iterate | None:
        """A proof that the equations alone have no solution, if that is so.

        The factorisation drops dependent equations, so their multipliers never grow into a proof.
        But the least-squares residual r has `Aᵀr = 0` and `b·r = |r|²`, so −r is one.
        """
        if UNSATISFIED < abs(self.A @ self.x + self.b).max(initial=0) < math.inf:
            x, ending = lsqr(self.A, -self.b, atol=LEAST_SQUARES, btol=LEAST_SQUARES)[:2]
            residual = self.A @ x + self.b
            if ending in NO_EXACT_SOLUTION and abs(residual).max() > UNSATISFIED:
                y = np.concatenate([-residual, np.zeros_like(self.z)])
                return Iterate(Outcome.INFEASIBLE, x, y, self.steps)
        return None

    def accuracy(self, residuals: Residuals) -> Accuracy:
        return Accuracy(
            primal=self.offset + float(self.c @ self.x),
            dual=self.offset - float(self.b @ self.y + self.h @ self.z),
            primal_residual=abs(np.concatenate([residuals.equations, residuals.cone])).max(),
            dual_residual=abs(residuals.dual).sum(),
            complementarity=self._complementarity(),
        )

    def residuals(self) -> Residuals:
        return Residuals(
            self.A @ self.x + self.b,
            self.G @ self.x + self.h - self.s,
            self.c - self.At @ self.y - self.Gt @ self.z,
        )

    def advance(self, residuals: Residuals) -> bool:
        """Take one step. False if there is none to take."""
        was_strained = self.is_strained
        self.system.factor(self.scaling, regularised=was_strained)
        scaled = self._scale(residuals.cone)
        affine = self._affine_step(residuals, scaled)
        mu = self._centring_target(affine)
        corrector = self._corrector_step(residuals, scaled, affine, mu)
        if self.is_strained and not was_strained:  # these factors may be of no use at all
            return self.advance(residuals)
        return self._take(corrector, residuals)

    def _affine_step(self, residuals: Residuals, scaled: Vector) -> Step:
        """`Δs + Δz = −Λ`, which would close the gap if `s∘z` were linear."""
        return self._direction(residuals, scaled, -self.point, refine=False)

    def _centring_target(self, affine: Step) -> float:
        """`σ μ`, where μ is the mean of `s∘z`, and σ is small if the affine step gets far."""
        point, gap = self.point, self._complementarity()
        primal, dual = self._lengths(affine, 1.0)
        gap_left = (point + primal * affine.scaled_s) @ (point + dual * affine.scaled_z)
        sigma = min(1.0, float(gap_left / gap)) ** CENTRING_POWER
        return sigma * gap / self.orders.sum()

    def _corrector_step(
        self, residuals: Residuals, scaled: Vector, affine: Step, mu: float
    ) -> Step:
        """`Λ∘(Δs + Δz) = μ I − Λ∘Λ − Δsₐ∘Δzₐ`, where ₐ marks the affine step."""
        point = self.point
        centring = np.divide(mu, point, out=np.zeros_like(point), where=point > 0) - point
        second_order = blocks.product_over_point(
            self.orders, point, affine.scaled_s, affine.scaled_z
        )
        return self._direction(residuals, scaled, centring - second_order, refine=True)

    def _take(self, step: Step, residuals: Residuals) -> bool:
        """Go as far along a step as is safe. False if rounding error puts that outside the cone."""
        primal, dual = self._lengths(step, FARTHEST_EDGE)
        fraction = CAUTIOUS_FRACTION + EXTRA_IF_FREE * min(primal, dual, 1)
        primal, dual = min(1, fraction * primal), min(1, fraction * dual)

        moves = primal * step.scaled_s, dual * step.scaled_z
        if not blocks.rescale(self.orders, self.scaling, self.point, *moves):
            return False
        self.s = self.s + primal * (self.G @ step.x + residuals.cone)
        self.x, self.y, self.z = (
            self.x + primal * step.x,
            self.y + dual * step.y,
            self.z + dual * step.z,
        )
        self.steps += 1
        return True

    def _complementarity(self) -> float:
        """s·z, which scaling leaves as it is."""
        return float(self.point @ self.point)

    def _scale(self, packed: Vector) -> Vector:
        return blocks.congruence(self.orders, self.scaling, packed, False)

    def _unscale(self, packed: Vector) -> Vector:
        return blocks.congruence(self.orders, self.scaling, packed, True)

    def _direction(self, residuals: Residuals, scaled: Vector, aim: Vector, refine: bool) -> Step:
        """The step that removes the residuals, and whose scaled s and z parts add up to `aim`.

        `scaled` is the scaled residual of the cone. Without `refine`, the unscaled z is not set.
        """
        z = self._unscale(aim - scaled)
        step = Step(np.zeros(len(self.x)), np.zeros(len(self.y)), z, scaled, aim - scaled)
        good_enough = max(
            RESIDUAL_SHARE * abs(residuals.dual).sum(), GAP_SHARE * self._complementarity()
        )
        earlier: list[tuple[Step, Vector]] = []
        for attempt in range(1 + MOST_REFINEMENTS * refine):
            dual_error = self._dual_change(step) - residuals.dual
            if attempt and abs(dual_error).sum() < good_enough:
                break
            if attempt > PLAIN_REFINEMENTS and not self.is_strained:
                self.is_strained = True
                break
            change = self._correction(dual_error, -residuals.equations - self.A @ step.x, refine)
            if not (attempt and self.is_strained):
                step = step.plus(1.0, change)
            elif self._add_conjugate(change, earlier):
                change, effect = earlier[-1]
                step = step.plus(-float(dual_error @ effect), change)
            else:
                break
        return step._replace(scaled_z=aim - step.scaled_s)

    def _correction(self, dual_error: Vector, equation_error: Vector, with_z: bool) -> Step:
        width = len(self.x)
        change = self.system.solve(np.concatenate([dual_error, equation_error]))
        moved = self._scale(self.G @ change[:width])
        z = -self._unscale(moved) if with_z else np.zeros_like(moved)
        return Step(change[:width], -change[width:], z, moved, -moved)

    def _dual_change(self, step: Step) -> Vector:
        return self.Gt @ step.z + self.At @ step.y

    def _add_conjugate(self, change: Step, earlier: list[tuple[Step, Vector]]) -> bool:
        """Add a correction whose effect on the dual error is orthonormal to the earlier ones'."""
        effect = self._dual_change(change)
        for other, its_effect in earlier:
            overlap = float(effect @ its_effect)
            change, effect = change.plus(-overlap, other), effect - overlap * its_effect
        size = float(np.linalg.norm(effect))
        if not 0 < size < math.inf:
            return False
        earlier.append((Step(*(part / size for part in change)), effect / size))
        return True

    def _lengths(self, step: Step, most: float) -> tuple[float, float]:
        """How far s and z can each go along a step within the cone, up to `most`."""
        primal = blocks.longest_step(self.orders, self.point, step.scaled_s, most)
        return primal, blocks.longest_step(self.orders, self.point, step.scaled_z, most)
