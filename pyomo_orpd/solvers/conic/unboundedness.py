"""Check the two things that make a problem unbounded: a feasible point, and an improving ray.

A ray is a direction d with `cost·d < 0` and `matrix·d` in the cone. Solvers stop when they find
one, but it only shows that the dual has no solution: the problem itself may have none either.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_orpd.solvers.conic.problem import ConicProblem, Vector, unpack

# How far a ray may leave the cone, relative to the terms of the row itself. Against the ray's
# length instead, `x ≤ 10⁹ z, z ≤ 1` would seem to let x grow for ever.
RAY_TOLERANCE = 1e-7
# The least that a ray must lower the cost by, likewise: too much for such errors to explain.
LEAST_DESCENT = 100 * RAY_TOLERANCE
# An interior-point method leaves noise where a ray has zeros. Entries below each of these parts of
# the largest are cleared in turn; any result that passes is a ray.
NOISE_LEVELS = 0.0, 1e-10, 1e-8, 1e-6, 1e-4


def feasibility_problem(problem: ConicProblem) -> ConicProblem:
    """The problem without its objective. It has no improving ray to distract a solver."""
    return replace(problem, cost=np.zeros_like(problem.cost), offset=0.0)


def ray_problem(problem: ConicProblem) -> ConicProblem:
    """A problem whose solution is an improving ray, if there is one. Its optimum is −1 or 0."""
    directions = replace(problem, constant=np.zeros_like(problem.constant), offset=0.0)
    slope = problem.cost / abs(problem.cost).max()
    return directions.with_inequalities(sparse.csr_array(slope[None, :]), np.ones(1))


def is_improving_ray(problem: ConicProblem, direction: Vector) -> bool:
    """Whether the objective falls along `direction`, and no constraint stands in the way."""
    longest = abs(direction).max(initial=0)
    if not 0 < longest < np.inf:
        return False
    unit = direction / longest
    rays = (np.where(abs(unit) > level, unit, 0) for level in NOISE_LEVELS)
    return any(_improves(problem, ray) and _stays_in_cone(problem, ray) for ray in rays)


def _improves(problem: ConicProblem, ray: Vector) -> bool:
    return bool(problem.cost @ ray < -LEAST_DESCENT * (abs(problem.cost) @ abs(ray)))


def _stays_in_cone(problem: ConicProblem, ray: Vector) -> bool:
    change, size = problem.matrix @ ray, abs(problem.matrix) @ abs(ray)
    negligible = abs(change) <= RAY_TOLERANCE * size
    zeros, linear = problem.zeros, problem.linear
    if not (negligible[:zeros].all() and (negligible | (change > 0))[zeros:linear].all()):
        return False
    for rows in problem.batches():
        root = np.sqrt(size[rows.diagonal(axis1=1, axis2=2)])
        scale = root[:, :, None] * root[:, None, :]
        if not negligible[rows][scale == 0].all():  # a zero on the diagonal needs a zero row
            return False
        relative = np.divide(change[rows], scale, out=np.zeros_like(scale), where=scale > 0)
        if np.linalg.eigvalsh(unpack(relative)).min() < -RAY_TOLERANCE:
            return False
    return True
