"""Lower bounds and proofs of infeasibility that do not depend on any solver being right.

For any `y` in the dual cone and any feasible `x`,

    cost·x  ≥  −constant·y + r·x,      where r = cost − matrixᵀ y.

So a solver's multipliers are moved into the cone, and `r·x` is charged at its worst over a box
that holds every feasible point. With no cost, a positive result shows that there is no such point.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.conic.problem import ROOT2, ConicProblem, Vector, entry_rows, unpack

EPSILON = float(np.finfo(float).eps)
ROUNDS = 8  # of propagating bounds, and of repairing multipliers


class Box(NamedTuple):
    low: Vector
    high: Vector


def lower_bound(problem: ConicProblem, y: Vector, ceiling: float) -> float:
    """A value that no feasible point is below; −∞ if `y` proves none. At most `ceiling`.

    Only points that cost at most `ceiling` need to be in the box, which bounds the variables
    that only the objective holds down. Any ceiling is valid; one just above the optimum is best.
    """
    bound = _dual_value(problem, problem.cost, y, implied_box(problem.costing_at_most(ceiling)))
    return min(ceiling, bound + problem.offset - EPSILON * abs(problem.offset))


def proves_infeasible(problem: ConicProblem, y: Vector) -> bool:
    return _dual_value(problem, np.zeros_like(problem.cost), y, implied_box(problem)) > 0


def implied_box(problem: ConicProblem) -> Box:
    """Bounds on the variables, by interval arithmetic on the rows."""
    matrix, width = problem.matrix, len(problem.cost)
    rows, columns, a = entry_rows(matrix), matrix.indices, matrix.data
    low, high = np.full(width, -np.inf), np.full(width, np.inf)
    unbounded = math.inf
    for _ in range(ROUNDS):
        smallest = a * np.where(a > 0, low[columns], high[columns])
        largest = a * np.where(a > 0, high[columns], low[columns])
        _, least_of_rest = _sums(problem, smallest, -1)
        most, most_of_rest = _sums(problem, largest, 1)
        floor, ceiling = _row_limits(problem, most)
        below, above = (floor[rows] - most_of_rest) / a, (ceiling[rows] - least_of_rest) / a
        below, above = np.where(a > 0, below, above), np.where(a > 0, above, below)
        np.maximum.at(low, columns, below - 4 * EPSILON * abs(below))
        np.minimum.at(high, columns, above + 4 * EPSILON * abs(above))
        previous, unbounded = unbounded, np.isinf(low).sum() + np.isinf(high).sum()
        if unbounded in (0, previous):
            break
    return Box(low, high)


def _sums(problem: ConicProblem, terms: Vector, sign: int) -> tuple[Vector, Vector]:
    """Each row's terms and constant, summed and rounded towards `sign`; and without each term."""
    rows, height = entry_rows(problem.matrix), len(problem.constant)
    infinite = np.isinf(terms)
    finite = np.where(infinite, 0, terms)
    size = np.bincount(rows, abs(finite), height) + abs(problem.constant)
    error = EPSILON * (np.diff(problem.matrix.indptr) + 3) * size
    sums = np.bincount(rows, finite, height) + problem.constant + sign * error
    count = np.bincount(rows, infinite, height)
    rest = np.where(count[rows] > infinite, sign * np.inf, sums[rows] - finite)
    return np.where(count > 0, sign * np.inf, sums), rest


def _row_limits(problem: ConicProblem, most: Vector) -> tuple[Vector, Vector]:
    """The range that the cone allows each row, given the most that each can be."""
    floor, ceiling = np.zeros(len(most)), np.full(len(most), np.inf)
    ceiling[: problem.zeros] = 0
    for rows in problem.batches():  # H[i, i] ≥ 0 and |H[i, j]|² ≤ H[i, i]·H[j, j]
        root = np.sqrt(np.maximum(most[rows.diagonal(axis1=1, axis2=2)], np.finfo(float).tiny))
        reach = ROOT2 * (1 + 8 * EPSILON) * root[:, :, None] * root[:, None, :]
        diagonal = np.eye(rows.shape[1], dtype=bool)
        floor[rows] = np.where(diagonal, 0, -reach)
        ceiling[rows] = np.where(diagonal, np.inf, reach)
    return floor, ceiling


def _into_cone(problem: ConicProblem, y: Vector) -> Vector:
    y = y.copy()
    inequalities = y[problem.zeros : problem.linear]
    np.maximum(inequalities, 0, out=inequalities)
    # The box already holds the bounds of single variables, and prices them optimally.
    inequalities[np.diff(problem.matrix.indptr)[problem.zeros : problem.linear] == 1] = 0
    for rows in problem.batches():
        eigenvalues = np.linalg.eigvalsh(unpack(y[rows]))
        error = 4 * rows.shape[1] * EPSILON * abs(eigenvalues).max(axis=1)
        shift = np.maximum(error - eigenvalues[:, 0], 0)
        y[rows.diagonal(axis1=1, axis2=2)] += shift[:, None]
    return y


def _dual_value(problem: ConicProblem, cost: Vector, y: Vector, box: Box) -> float:
    if not np.isfinite(y).all():
        return -math.inf
    y = _into_cone(problem, y)
    by_column = sparse.csr_array(problem.matrix.T)
    lengths = np.diff(by_column.indptr)
    for attempt in range(ROUNDS):
        residual = cost - by_column @ y
        error = EPSILON * (lengths + 2) * (abs(cost) + abs(by_column) @ abs(y))
        charge = np.minimum(_least(residual - error, box), _least(residual + error, box))
        open_ended = np.flatnonzero(charge == -np.inf)
        if not len(open_ended):
            terms = np.concatenate([charge, -problem.constant * y])
            return math.fsum(terms) - 2 * EPSILON * float(abs(terms).sum())
        side = np.isfinite(box.low).astype(int) - np.isfinite(box.high)
        excess = np.where(side * (attempt < 2), residual - 4 * side * error, np.nan)
        _repair(problem, y, by_column[open_ended], excess[open_ended])
    return -math.inf


def _least(slope: Vector, box: Box) -> Vector:
    return slope * np.where(slope > 0, box.low, np.where(slope < 0, box.high, 0))


def _repair(problem: ConicProblem, y: Vector, columns: sparse.csr_array, excess: Vector) -> None:
    """Change `y` for variables whose residual points to an infinite limit.

    If taking `excess` off the residual tips it towards a finite limit, the multiplier of one
    equation does that. Where `excess` is NaN, every multiplier that touches the variable is
    dropped, blocks as a whole.
    """
    dropped = np.zeros(len(y), bool)
    tipped: set[int] = set()
    for amount, (start, end) in zip(excess, pairwise(columns.indptr), strict=True):
        rows = columns.indices[start:end]
        if math.isnan(amount) or not (rows < problem.zeros).any():
            dropped[rows] = True
        elif rows.min() not in tipped:
            tipped.add(rows.min())
            y[rows.min()] += amount / columns.data[start + rows.argmin()]
    for rows in problem.batches():
        dropped[rows[dropped[rows].any(axis=(1, 2))]] = True
    y[dropped] = 0
