"""The scout's iterations, and when they end."""

import math

import numpy as np

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.point import Point, Status
from pyomo_orpd.solvers.nlp.rescaling import Rescaling
from pyomo_orpd.solvers.nlp.scout import starting
from pyomo_orpd.solvers.nlp.scout.problem import PrimalDual, Problem, ScaledProgram
from pyomo_orpd.solvers.nlp.scout.stepping import Stepper
from pyomo_orpd.solvers.nlp.watch import IN_A_ROW, Patience

MOST_ITERATIONS = 200  # the hardest grids take half as many
# A solve ends when its duality gap is this part of the objective, and the objective stands still.
# A search takes no smaller gain for one. A rough solve needs only to show the next step.
TOLERANCE, ROUGH_TOLERANCE = 1e-7, 1e-6
STILL = 0.1  # of that tolerance, in one iteration
STATIONARY = 1e-4  # a gradient of the Lagrangian this small shows as much
FEASIBLE, ROUGHLY_FEASIBLE = 1e-6, 1e-4  # the largest violation of a scaled row
LEAST_BARRIER = 0.3  # of the tolerance, over all limits: a smaller one only spoils the factors
# A solve is stuck, as where no point is feasible, if in this many iterations neither its
# violations nor its duality gap have halved. A cold start takes longer to get going.
STUCK, STUCK_IF_COLD = 12, 30
NEARLY = 100  # times the tolerance: with a smaller gap, it is only creeping along a flat valley
RUNAWAY = 1e10  # multipliers grow beyond this where no point is feasible


class Scout:
    """Solves a program as `Ipopt` does, but with less care and to fewer digits.

    It factors without pivoting, on one analysis for all its solves, and has no phase that restores
    feasibility. That makes an iteration several times cheaper. It also means that a failure says
    nothing about the program, and that a solution is only a guide.
    """

    def __init__(self, rescaling: Rescaling) -> None:
        self._rescaling = rescaling
        self._model: ScaledProgram | None = None

    def solve(
        self,
        low: Vector,
        high: Vector,
        start: Vector | Point,
        patience: Patience,
        tilt: Vector,
        deadline: Deadline,
    ) -> Point:
        """As `Ipopt.solve`, but `tilt` has an entry for each variable."""
        program, scaled = self._rescaling.program, self._rescaling.to_solver
        x = scaled("x0", np.clip(start.x if isinstance(start, Point) else start, low, high))
        with np.errstate(all="ignore"):
            model = self._model = self._model or ScaledProgram(self._rescaling, x)
            limits = scaled("lbx", low), scaled("ubx", high)
            of_rows = scaled("lbg", program.g_low), scaled("ubg", program.g_high)
            problem = Problem(model, *limits, *of_rows, tilt)
            if isinstance(start, Point):
                on_rows = scaled("lam_g0", start.on_g) * model.of_objective / model.of_rows
                first, stuck = starting.warm(problem, x, on_rows), STUCK
            else:
                model.scale_at(x := starting.near_equations(problem, x, deadline))
                problem = Problem(model, *limits, *of_rows, tilt)
                first, stuck = starting.cold(problem, x), STUCK_IF_COLD
            point = _iterate(problem, first, patience, deadline, stuck)
        restored = self._rescaling.to_model
        return point._replace(
            is_final=False,
            x=np.clip(restored("x", point.x), low, high),
            on_x=restored("lam_x", point.on_x / model.of_objective),
            on_g=restored("lam_g", point.on_g * model.of_rows / model.of_objective),
        )


def _iterate(
    problem: Problem, at: PrimalDual, patience: Patience, deadline: Deadline, stuck: int
) -> Point:
    """The multipliers that it returns are those of the scaled problem."""
    stepper, scale = Stepper(problem, at), problem.model.of_objective
    relative = ROUGH_TOLERANCE if patience.rough else TOLERANCE
    feasible = ROUGHLY_FEASIBLE if patience.rough else FEASIBLE
    errors: list[Vector] = []  # of each iterate: the sum of its violations, and its duality gap
    above, last = 0, math.inf
    while True:
        values, count = at.values, len(errors)
        on_x, of_limits = problem.summed(-problem.signs * at.on_limits)
        at = at._replace(on_rows=np.where(problem.is_equation, at.on_rows, of_limits))
        gradient = problem.gradient(values.x, at.on_rows)
        on_x = np.where(problem.is_free, on_x, -gradient)
        violations, gap = at.violations, at.gaps @ at.on_limits
        errors.append(np.array([violations.sum(), gap]))

        value = float(values.objective + at.on_rows @ values.residuals)  # with the equations met
        tolerance = relative * problem.size(values)
        is_still = abs(value - last) < STILL * tolerance or abs(gradient + on_x).max() < STATIONARY
        if is_still and gap < tolerance and violations.max(initial=0) < feasible:
            untilted = float(value / scale - problem.tilt @ values.x)
            return Point(Status.SOLVED, untilted, values.x, on_x, at.on_rows, count)

        above = above + 1 if value - at.on_limits @ values.slacks > scale * patience.cutoff else 0
        is_stuck = (
            count >= stuck
            and (errors[-1] > errors[-1 - stuck] / 2).all()
            and gap > NEARLY * tolerance
        )
        is_hopeless = above >= IN_A_ROW or is_stuck or not abs(gradient).max() < RUNAWAY
        is_over = count >= min(patience.iterations, MOST_ITERATIONS) or deadline.passed
        least_barrier = LEAST_BARRIER * tolerance / max(len(at.gaps), 1)
        following = None if is_hopeless or is_over else stepper.step(at, gradient, least_barrier)
        if following is None:
            return Point(Status.STOPPED, math.inf, values.x, on_x, at.on_rows, count)
        at, last = following, value
