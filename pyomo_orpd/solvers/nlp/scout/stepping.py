"""One step of the scout: Mehrotra's predictor and corrector, made safe for a nonconvex program."""

import sys
from typing import NamedTuple

import numpy as np

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.scout.problem import PrimalDual, Problem

# These two stand on the diagonal at all times, so that no pivoting is needed. They slow the last
# digits, but do not move the solution.
ON_VARIABLES, ON_ROWS = 1e-6, 1e-8
# More *damping* is added where the Hessian is not convex, and after a step that had to be cut.
FIRST_DAMPING, MOST_DAMPING = 1e-4, 1e10
RISE, FALL = 8.0, 4.0  # after a failure, and after a success: most iterations then factor once
SHORT = 0.2  # a damped step below this ran along a nearly singular direction, so damping is kept
LEAST_CENTRING = 0.02  # the barrier falls no faster, as the equations are not linear
TO_BOUNDARY = 0.99  # of the way, at most
# Gondzio's correctors lengthen a step that is not `LONG`, for a solve each and no factorisation.
# They save a third of the iterations. Each aims at `HOPE` times the length and `MORE`, with the
# products of gaps and multipliers within a factor of `CENTRAL` of the barrier.
CORRECTORS, LONG, HOPE, MORE, CENTRAL = 2, 0.8, 1.5, 0.2, 10.0
HALVINGS = 8
HARMLESS = 1e-4  # a sum of violations that any step may leave
WORST_GROWTH, LEAST_CEILING = 10.0, 100.0  # no step may leave more than this, against the first


class _Direction(NamedTuple):
    x: Vector
    on_rows: Vector
    gaps: Vector
    on_limits: Vector
    length: float  # of the longest step that keeps the gaps above 0
    dual_length: float  # likewise, their multipliers
    targets: Vector | float  # for the products of the two


class Stepper:
    """Makes the steps of one solve, and remembers how much damping they have needed."""

    def __init__(self, problem: Problem, first: PrimalDual) -> None:
        self._problem, self._damping = problem, 0.0
        self._ceiling = max(LEAST_CEILING, WORST_GROWTH * first.violations.sum())

    def step(self, at: PrimalDual, gradient: Vector, least_barrier: float) -> PrimalDual | None:
        """`gradient` is the Lagrangian's, without the bounds. None if there is no direction."""
        self._at, self._gradient = at, gradient
        if not self._factor():
            return None
        self._errors = at.values.residuals, at.values.slacks - at.gaps
        barrier, direction = self._centred(least_barrier)
        trial = self._along(direction, direction.length)
        if trial.violations.sum() > (1 - direction.length / 2) * at.violations.sum():
            direction, trial = self._bent(direction, trial, barrier)

        halvings = 0
        while halvings < HALVINGS and not self._accepts(trial, barrier):
            halvings += 1
            trial = self._along(direction, direction.length / 2**halvings)
        if halvings:
            self._damping = max(FALL * self._damping, FIRST_DAMPING / RISE)
        elif direction.length >= SHORT:
            self._damping *= (self._damping > FALL * ON_VARIABLES) / FALL
        return trial._replace(
            on_rows=at.on_rows + direction.dual_length * direction.on_rows,
            on_limits=at.on_limits + direction.dual_length * direction.on_limits,
        )

    def _factor(self) -> bool:
        problem, at = self._problem, self._at
        problem.load(at.values.x, at.on_rows)
        of_bounds, of_rows = problem.summed(at.on_limits / at.gaps)
        self._softness = 1 / (of_rows + np.finfo(float).eps ** 2)
        on_rows = np.where(problem.is_equation, 0, self._softness) + ON_ROWS
        while not problem.kkt.factor(of_bounds + ON_VARIABLES + self._damping, on_rows):
            look_at_clock()
            self._damping = max(RISE * self._damping, FIRST_DAMPING)
            if self._damping > MOST_DAMPING:
                return False
        return True

    def _direction(self, targets: Vector | float, residuals: Vector, misfits: Vector) -> _Direction:
        """Newton's, towards `gaps·on_limits = targets`. `misfits` are the slacks less the gaps."""
        problem, at = self._problem, self._at
        pushes = problem.signs * (targets - at.on_limits * misfits) / at.gaps
        on_variables, on_rows = problem.summed(pushes)
        stretch = (at.on_rows + on_rows) * self._softness
        of_x, of_on_rows = problem.kkt.solve(
            (on_variables - self._gradient) * problem.is_free,
            np.where(problem.is_equation, -residuals, stretch),
        )
        moves = np.concatenate([of_x, stretch + of_on_rows * self._softness])
        gaps = problem.signs * moves[problem.limited] + misfits
        on_limits = (targets - at.on_limits * gaps) / at.gaps - at.on_limits
        lengths = _longest(at.gaps, gaps), _longest(at.on_limits, on_limits)
        return _Direction(of_x, of_on_rows, gaps, on_limits, *lengths, targets)

    def _centred(self, least_barrier: float) -> tuple[float, _Direction]:
        """The barrier, by how far a step without one gets; and the direction for it."""
        at, affine = self._at, self._direction(0.0, *self._errors)
        now = max(float(at.gaps @ at.on_limits), sys.float_info.min)
        then = self._products(affine, affine.length, affine.dual_length).sum()
        centring = min(max((then / now) ** 3, LEAST_CENTRING), 1.0)
        barrier = max(centring * now / max(len(at.gaps), 1), least_barrier)
        error = affine.length * affine.dual_length * affine.gaps * affine.on_limits
        direction = self._direction(barrier - error, *self._errors)

        for _ in range(CORRECTORS):
            lengths = direction.length, direction.dual_length
            if min(lengths) > LONG:
                break
            hoped = self._products(direction, *(min(HOPE * each + MORE, 1.0) for each in lengths))
            lacking = np.clip(hoped, barrier / CENTRAL, barrier * CENTRAL) - hoped
            targets = direction.targets + np.maximum(lacking, -barrier * CENTRAL)
            other = self._direction(targets, *self._errors)
            if other.length + other.dual_length <= sum(lengths):
                break
            direction = other
        return barrier, direction

    def _products(self, direction: _Direction, length: float, dual_length: float) -> Vector:
        at = self._at
        gaps = at.gaps + length * direction.gaps
        return gaps * (at.on_limits + dual_length * direction.on_limits)

    def _bent(
        self, direction: _Direction, trial: PrimalDual, barrier: float
    ) -> tuple[_Direction, PrimalDual]:
        """The second-order correction for the curvature that a trial has met, if that is better."""
        length, (residuals, misfits) = direction.length, self._errors
        left = trial.values.slacks - self._at.gaps - length * direction.gaps
        residuals = (trial.values.residuals - (1 - 2 * length) * residuals) / length
        bent = self._direction(
            direction.targets, residuals, (left - (1 - 2 * length) * misfits) / length
        )
        other = self._along(bent, bent.length)
        is_better = other.violations.sum() < trial.violations.sum() and bent.length > length / 2
        is_rescue = self._accepts(other, barrier) and not self._accepts(trial, barrier)
        return (bent, other) if is_better or is_rescue else (direction, trial)

    def _along(self, direction: _Direction, length: float) -> PrimalDual:
        at = self._at
        values = self._problem.at(at.values.x + length * direction.x)
        return at._replace(
            values=values, gaps=np.maximum(at.gaps + length * direction.gaps, values.slacks)
        )

    def _accepts(self, trial: PrimalDual, barrier: float) -> bool:
        """A step must lower the violations or the barrier objective. An undefined one fails."""
        at, violation = self._at, trial.violations.sum()
        if not (violation < self._ceiling and np.isfinite(trial.values.objective)):
            return False
        if violation < max(at.violations.sum(), HARMLESS):
            return True
        gain = at.values.objective - trial.values.objective
        return bool(gain + barrier * np.log(trial.gaps / at.gaps).sum() > 0)


def _longest(positive: Vector, change: Vector) -> float:
    return float(TO_BOUNDARY / max(-(change / positive).min(initial=0), TO_BOUNDARY))
