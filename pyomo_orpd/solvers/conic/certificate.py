"""Lower bounds and proofs of infeasibility that do not depend on any solver being right.

For any `y` in the dual cone and any feasible `x`,

    cost·x  ≥  −constant·y + r·x,      where r = cost − matrixᵀ y.

So a solver's multipliers are moved into the cone, and `r·x` is charged at its worst over a box
that holds every feasible point. With no cost, a positive result shows that there is no such point.

The small multiples of `EPSILON` below are no tolerances: each bounds the rounding of its own line.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_orpd.solvers.conic.cancellation import cancelled
from pyomo_orpd.solvers.conic.problem import ROOT2, ConicProblem, Vector, entry_rows, unpack

EPSILON = float(np.finfo(float).eps)
# Of propagating bounds, and of repairing multipliers. Each round reaches one row further, at the
# cost of a pass over the matrix. Too few can lose a bound, but cannot make a false one.
ROUNDS = 8
# Shifts can undo one another for ever, so only the first rounds of a repair try them.
SHIFTING_ROUNDS = 2
SHIFT_MARGIN = 4  # times its rounding error: where a shift puts a residual, to be sure of its sign
# In a solver's proof of infeasibility, a multiplier below one of these parts of the largest is
# taken for noise. Each is tried in turn.
NOISE_LEVELS = 1e-6, 1e-9, 1e-3


class ImpliedBox(NamedTuple):
    """Bounds on the variables that hold at every feasible point."""

    low: Vector
    high: Vector


def lower_bound(problem: ConicProblem, y: Vector, ceiling: float) -> float:
    """A value that no feasible point is below; −∞ if `y` proves none. At most `ceiling`.

    Only points that cost at most `ceiling` need to be in the box, which bounds the variables
    that only the objective holds down. Any ceiling is valid; one just above the optimum is best.
    """
    bound = _dual_value(problem, problem.cost, y, implied_box(problem.costing_at_most(ceiling)))
    return min(ceiling, bound + problem.offset - EPSILON * abs(problem.offset))


def rebalanced(problem: ConicProblem, y: Vector) -> Vector:
    """Multipliers near `y` that may prove more, where a solver ended short of full accuracy.

    Its error lies mostly along the hinted differences `|x_i − x_j|²`. Those are tiny at every
    point, which a box cannot show. But a block's multiplier is large along them, and can take the
    error up without leaving the cone.
    """
    block, i, j = problem.differences[:, :3].astype(np.int64).T
    start, order = problem.starts[block], problem.orders[block]
    rows = start + np.minimum(i, j) * order + np.maximum(i, j)  # of Re H[i, j]
    lone = np.flatnonzero(np.diff(problem.matrix.indptr)[rows] == 1)
    entries = problem.matrix.indptr[rows[lone]]
    columns, first = np.unique(problem.matrix.indices[entries], return_index=True)
    hint = lone[first]
    change = (problem.cost - y @ problem.matrix)[columns] / problem.matrix.data[entries[first]]
    y = y.copy()
    np.add.at(y, rows[hint], change)
    for node in i, j:
        np.add.at(y, (start + node * (order + 1))[hint], -change / ROOT2)
    return y


def proves_infeasible(problem: ConicProblem, y: Vector) -> bool:
    """Whether no point is feasible, as shown by `y` or by bounds that contradict each other."""
    box = implied_box(problem)
    if (box.low > box.high).any():
        return True
    return _dual_value(problem, np.zeros_like(problem.cost), y, box) > 0


def proves_infeasible_exactly(problem: ConicProblem, y: Vector) -> bool:
    """A slower test, for a proof that has to cancel variables which the box does not hold."""
    largest = abs(y).max(initial=0)
    if not 0 < largest < math.inf:
        return False
    box, y = implied_box(problem), _into_cone(problem, y / largest)
    return any(_exact_dual_value(problem, y, box, noise) > 0 for noise in NOISE_LEVELS)


def implied_box(problem: ConicProblem) -> ImpliedBox:
    """Bounds on the variables, by interval arithmetic on the rows."""
    if not problem.matrix.data.all():  # a stored zero bounds nothing, and cannot be divided by
        problem = replace(problem, matrix=problem.matrix.copy())
        problem.matrix.eliminate_zeros()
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
    return ImpliedBox(low, high)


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
        shift = np.maximum(_eigenvalue_error(eigenvalues) - eigenvalues[:, 0], 0)
        y[rows.diagonal(axis1=1, axis2=2)] += shift[:, None]
    return y


def _dual_value(problem: ConicProblem, cost: Vector, y: Vector, box: ImpliedBox) -> float:
    """The least that `−constant·y + r·x` can be in the box, at multipliers near `y`.

    A variable is *open-ended* if its residual r points to a side on which the box is infinite.
    However small r is, the charge is then −∞. But any multipliers in the cone give a bound, so
    they are repaired, in one of two ways:

    - *Shift* the multiplier of one of the variable's equations, until r points to a finite side.
      That costs little, as a solver leaves r near 0.
    - Failing that, *drop* the multipliers of all its rows, which leaves r equal to its cost.

    Either changes the residuals of other variables, so the repair goes in rounds.
    """
    if not np.isfinite(y).all():
        return -math.inf
    y = _into_cone(problem, y)
    by_column = sparse.csr_array(problem.matrix.T)
    for attempt in range(ROUNDS):
        residual, error = _residual(by_column, cost, y)
        charge = _charge(residual, error, box)
        open_ended = charge == -np.inf
        if not open_ended.any():
            return _total(problem, y, charge)

        # The sign of r that is charged at a finite limit; 0 if the variable has none.
        safe_sign = np.isfinite(box.low).astype(int) - np.isfinite(box.high)
        in_equation = np.bincount(problem.matrix[: problem.zeros].indices, minlength=len(cost)) > 0
        can_shift = (safe_sign != 0) & in_equation & (attempt < SHIFTING_ROUNDS)
        shifted = np.flatnonzero(open_ended & can_shift)
        excess = residual - SHIFT_MARGIN * safe_sign * error
        _shift_equations(y, by_column[shifted], excess[shifted])
        _drop_rows(problem, y, by_column[np.flatnonzero(open_ended & ~can_shift)].indices)
    return -math.inf


def _shift_equations(y: Vector, columns: sparse.csr_array, excess: Vector) -> None:
    """Take its excess off each column's residual, with the multiplier of its first equation.

    An equation's multiplier may have any value, so `y` stays in the cone. An equation serves one
    column in a round, as a second shift would spoil the first.
    """
    used: set[int] = set()
    for amount, (start, end) in zip(excess, pairwise(columns.indptr), strict=True):
        entry = start + columns.indices[start:end].argmin()  # equations are the first rows
        row = columns.indices[entry]
        if row not in used:
            used.add(row)
            y[row] += amount / columns.data[entry]


def _drop_rows(problem: ConicProblem, y: Vector, rows: NDArray[np.integer]) -> None:
    """Set some multipliers to 0. A block goes as a whole, since a part may not be in the cone."""
    dropped = np.zeros(len(y), bool)
    dropped[rows] = True
    for blocks in problem.batches():
        dropped[blocks[dropped[blocks].any(axis=(1, 2))]] = True
    y[dropped] = 0


def _exact_dual_value(problem: ConicProblem, y: Vector, box: ImpliedBox, noise: float) -> float:
    """The dual value with no cost, at multipliers near `y` that leave no open-ended residual.

    Those are fractions. What follows works on their rounding, which its margins cover.
    """
    y, freedom = _without_noise(problem, y, noise)
    by_column, no_cost = sparse.csr_array(problem.matrix.T), np.zeros_like(problem.cost)
    settled = np.zeros(len(no_cost), bool)  # variables whose residual is exactly 0
    for _ in range(ROUNDS):
        charge = np.where(settled, 0, _charge(*_residual(by_column, no_cost, y), box))
        if not (charge == -np.inf).any():
            return _total(problem, y, charge) if _is_in_cone(problem, y, freedom) else -math.inf
        settled |= charge == -np.inf
        moved = cancelled(by_column[np.flatnonzero(settled)], y, freedom)
        if moved is None:
            break
        y = moved
    return -math.inf


def _without_noise(problem: ConicProblem, y: Vector, noise: float) -> tuple[Vector, Vector]:
    """`y` with its small entries cleared, and how freely each of the others can move."""
    y = y.copy()
    freedom = np.where(abs(y) > noise, abs(y), 0)
    freedom[: problem.zeros] = 1  # the cone does not hold these
    for rows in problem.batches():
        diagonal = rows.diagonal(axis1=1, axis2=2)
        root = np.sqrt(freedom[diagonal])
        freedom[rows] = root[:, :, None] * root[:, None, :]
        y[diagonal] += noise  # room to move in, as a solver's block is nearly singular
    return np.where(freedom > 0, y, 0), freedom


def _is_in_cone(problem: ConicProblem, y: Vector, freedom: Vector) -> bool:
    """Whether `y` is in the cone whatever its last digits. Entries with no freedom are 0."""
    if np.signbit(y[problem.zeros : problem.linear]).any():
        return False
    for rows in problem.batches():
        cleared = (freedom[rows] == 0) * np.eye(rows.shape[1])  # such a row stands apart
        eigenvalues = np.linalg.eigvalsh(unpack(y[rows] + cleared))
        if (eigenvalues[:, 0] <= 2 * _eigenvalue_error(eigenvalues)).any():
            return False
    return True


def _eigenvalue_error(eigenvalues: NDArray[np.floating]) -> Vector:
    return 4 * eigenvalues.shape[1] * EPSILON * abs(eigenvalues).max(axis=1)


def _residual(by_column: sparse.csr_array, cost: Vector, y: Vector) -> tuple[Vector, Vector]:
    """`cost − matrixᵀ y`, and a bound on its rounding error."""
    size = abs(cost) + abs(by_column) @ abs(y)
    return cost - by_column @ y, EPSILON * (np.diff(by_column.indptr) + 2) * size


def _charge(residual: Vector, error: Vector, box: ImpliedBox) -> Vector:
    """The least that each variable's term of `residual·x` can be."""
    return np.minimum(_least(residual - error, box), _least(residual + error, box))


def _total(problem: ConicProblem, y: Vector, charge: Vector) -> float:
    terms = np.concatenate([charge, -problem.constant * y])
    return math.fsum(terms) - 2 * EPSILON * float(abs(terms).sum())


def _least(slope: Vector, box: ImpliedBox) -> Vector:
    return slope * np.where(slope > 0, box.low, np.where(slope < 0, box.high, 0))
