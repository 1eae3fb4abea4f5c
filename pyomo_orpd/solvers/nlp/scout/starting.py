"""The scout's first iterate: from values alone, or from an earlier solution."""

import numpy as np

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.scout.problem import PrimalDual, Problem, Values

# A cold start. Wide gaps let the first steps be long, and a large barrier keeps them central.
INSIDE = 0.1  # how far a variable is moved from its bounds, or a quarter of its range
COLD_GAP, COLD_BARRIER = 1.0, 10.0
OF_WORST = 0.3  # of the worst violation: with narrower gaps, the steps jam before that is mended
# A flat start can be off by thousands of per unit, as across a phase shifter. Steps of Levenberg
# and Marquardt on the equations alone first bring it near.
MOST_APPROACHES, NEAR = 10, 0.1
DAMPING, LEAST_DAMPING = 1e-5, 1e-6  # times the squared residual; more is slow, less overshoots
RANGES = 1e-2, 1e3  # a move counts in parts of the variable's range, taken to be within these
BEYOND = 1.0  # in ranges, by which a variable may pass a bound: with none, the steps stall
HALVINGS = 10

# A warm start. A larger barrier lets more limits change sides quickly, but has further to fall.
WARM_BARRIER = 1e-7  # of the objective's size
WARM_GAP = 1e-3  # the most by which the gap of an active limit is opened


def near_equations(problem: Problem, x: Vector, deadline: Deadline) -> Vector:
    """Where a cold start should be made from."""
    margin = np.minimum(INSIDE, (problem.high - problem.low) / 4)
    values = problem.at(np.clip(x, problem.low + margin, problem.high - margin))
    for _ in range(MOST_APPROACHES):
        if not abs(values.residuals).max(initial=0) > NEAR or deadline.passed:
            break
        values = _approach(problem, values)
    return values.x


def cold(problem: Problem, x: Vector) -> PrimalDual:
    values = problem.at(x)
    width = max(COLD_GAP, -OF_WORST * values.slacks.min(initial=0))
    gaps = np.maximum(values.slacks, width)
    return PrimalDual(values, np.zeros(problem.kkt.height), gaps, COLD_BARRIER * width / gaps)


def warm(problem: Problem, x: Vector, on_rows: Vector) -> PrimalDual:
    """Each limit keeps the larger of its gap and its multiplier; the other is raised to suit.

    The bounds take up what is left of the gradient, which a new tilt has changed.
    """
    values = problem.at(x)
    barrier = WARM_BARRIER * problem.size(values)
    on_x = -problem.gradient(x, on_rows)
    on_limits = -problem.signs * np.concatenate([on_x, on_rows])[problem.limited]
    gaps = np.maximum(values.slacks, barrier / np.maximum(on_limits, barrier / WARM_GAP))
    return PrimalDual(values, on_rows, gaps, np.maximum(on_limits, barrier / gaps))


def _approach(problem: Problem, values: Values) -> Values:
    kkt, residuals = problem.kkt, values.residuals
    size = residuals @ residuals
    problem.gradient(values.x, residuals)
    problem.load(values.x, None)
    damping = np.where(problem.is_equation, LEAST_DAMPING + DAMPING * size, 1 / np.finfo(float).eps)
    ranges = problem.high - problem.low
    if kkt.factor(np.clip(ranges, *RANGES) ** -2.0, damping):
        step = kkt.solve(np.zeros(kkt.width), -residuals)[0]
        # Far beyond its bounds, a voltage of 0 would be the easiest way to meet its equations.
        limits = problem.low - BEYOND * ranges, problem.high + BEYOND * ranges
        for halvings in range(HALVINGS):
            trial = problem.at(np.clip(values.x + step / 2**halvings, *limits))
            if trial.residuals @ trial.residuals < size:
                return trial
    return values
