"""Restate a problem so that interior-point methods solve it accurately.

Where `H ≈ x xᴴ` and two entries of x nearly agree, H is nearly singular from the start, and
solvers stall, or stop at a wrong value and call it solved. Such a block becomes `T H Tᵀ`, where T
takes scaled differences, and its variables change to match. Rows and the cost are normalised.
"""

import threading
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.solvers.conic.problem import (
    ROOT2,
    ConicProblem,
    Family,
    Indices,
    Iterate,
    Settings,
    Start,
    Vector,
    entry_rows,
)

CANCELLED = 1e-14  # a sum this much smaller than its terms is zero but for rounding
SATISFIED = 1e-9  # a row without variables that is off by less is off by its constant's rounding


class Bases:
    """The change of the variables, and of the blocks' rows. The linear rows play no part in it."""

    def __init__(self, problem: ConicProblem) -> None:
        linear = problem.linear
        self.columns = _difference_variables(problem)
        self.blocks = _difference_basis(problem)[linear:, linear:]
        look_at_clock()
        self.matrix = _product(self.blocks, problem.matrix[linear:], self.columns)
        self._lock = threading.Lock()

    @cached_property
    def _inverses(self) -> tuple[SuperLU, SuperLU]:
        blocks = sparse.block_diag([self.blocks.T, sparse.eye_array(1)])  # never empty
        return splu(_for_superlu(self.columns)), splu(_for_superlu(blocks))

    def changed(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """Variables, and the multipliers of the blocks, in these bases."""
        with self._lock:
            of_columns, of_blocks = self._inverses
            return of_columns.solve(x), of_blocks.solve(np.append(y, 0))[:-1]


class Scaling:
    def __init__(self, problem: ConicProblem, family: Family | None = None) -> None:
        look_at_clock()
        family = family or Family()
        self._bases = bases = family.bases = family.bases or Bases(problem)
        self._columns = bases.columns
        basis = sparse.block_diag([sparse.eye_array(problem.linear), bases.blocks], format="csr")
        linear_rows = _product(problem.matrix[: problem.linear], self._columns)
        matrix = sparse.vstack([linear_rows, bases.matrix], format="csr")
        constant = basis @ problem.constant

        look_at_clock()
        size = np.ones(len(constant))
        linear, zeros = problem.linear, problem.zeros
        size[:linear] = np.sqrt(matrix[:linear].power(2).sum(axis=1))
        kept = (size > 0) | (constant < -SATISFIED)
        kept[:zeros] |= constant[:zeros] > SATISFIED
        # A far-away limit would dominate a cold start, so inequalities count their constant.
        size[zeros:linear] = np.hypot(size, constant)[zeros:linear]
        self._size, self._kept = np.where(size > 0, size, 1), kept
        normalise = sparse.diags_array(1 / self._size, format="csr")[kept]
        self._rows = normalise @ basis

        cost = problem.cost @ self._columns
        self.cost_unit = float(abs(cost).max(initial=0)) or 1.0
        self.scaled = replace(
            problem,
            cost=cost / self.cost_unit,
            offset=problem.offset / self.cost_unit,
            matrix=normalise @ matrix,
            constant=normalise @ constant,
            zeros=int(kept[:zeros].sum()),
            nonnegatives=int(kept[zeros:linear].sum()),
            differences=problem.differences[:0],
        )

    def apply(self, settings: Settings) -> Settings:
        start, unit = settings.start, self.cost_unit
        if start is not None:
            linear = len(start.y) - self._bases.blocks.shape[0]
            x, of_blocks = self._bases.changed(start.x, start.y[linear:])
            y = np.concatenate([start.y[:linear], of_blocks]) * self._size / unit
            start = Start(x, y[self._kept], start.gap / unit)
        return replace(settings, cutoff=settings.cutoff / unit, start=start)

    def undo(self, iterate: Iterate) -> Iterate:
        y = self.cost_unit * (iterate.y @ self._rows)
        return iterate._replace(x=self._columns @ iterate.x, y=y)


def _for_superlu(matrix: sparse.sparray) -> sparse.csc_matrix:
    matrix = sparse.csc_matrix(matrix)
    matrix.indices, matrix.indptr = np.intc(matrix.indices), np.intc(matrix.indptr)
    return matrix


def _product(*factors: sparse.csr_array) -> sparse.csr_array:
    """A product of matrices, without the entries that cancel."""
    product, size = factors[0], abs(factors[0])
    for factor in factors[1:]:
        product, size = product @ factor, size @ abs(factor)
    return sparse.csr_array(product * (abs(product) > CANCELLED * size))


def _hints(problem: ConicProblem) -> tuple[Indices, Indices, Indices, Vector]:
    block, row, other = problem.differences[:, :3].astype(np.int64).T
    return block, row, other, problem.differences[:, 3]


def _difference_basis(problem: ConicProblem) -> sparse.csr_array:
    """The map `H → T H Tᵀ` on the rows of all blocks."""
    orders, height = problem.orders, len(problem.constant)
    # Row i of a block's T is own[i]·e_i + others[i]·e_partner[i]; blocks lie end to end.
    first = np.cumsum(orders) - orders
    own, others = np.ones(orders.sum()), np.zeros(orders.sum())
    partner = np.zeros(orders.sum(), np.int64)
    block, row, other, scale = _hints(problem)
    own[first[block] + row], others[first[block] + row] = scale, -scale
    partner[first[block] + row] = other

    rows = np.arange(problem.linear, height)
    block = np.repeat(np.arange(len(orders)), orders**2)
    start, order, base = problem.starts[block], orders[block], first[block]
    i, j = np.divmod(rows - start, order)
    linear = np.arange(problem.linear)
    parts = [(np.ones(len(linear)), linear, linear)]
    for k, left in (i, own[base + i]), (partner[base + i], others[base + i]):
        for m, right in (j, own[base + j]), (partner[base + j], others[base + j]):
            low, high = np.minimum(k, m), np.maximum(k, m)
            source = start + np.where(i > j, high * order + low, low * order + high)
            weight = left * right * np.where(i > j, np.sign(k - m), 1)
            weight *= np.where(i == j, 1, ROOT2) / np.where(k == m, 1, ROOT2)
            parts.append((weight[weight != 0], rows[weight != 0], source[weight != 0]))
    weights, targets, sources = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((weights, (targets, sources)), shape=(height, height))


def _difference_variables(problem: ConicProblem) -> sparse.csr_array:
    """Old variables in terms of new: `H[i, j] = (H[i, i] + H[j, j])/2 + a/scale² + j c/scale`."""
    matrix, width = problem.matrix, len(problem.cost)
    block, i, j, scale = _hints(problem)
    low, high = np.minimum(i, j), np.maximum(i, j)

    def entries(row: Indices, column: Indices) -> sparse.csr_array:
        return matrix[problem.starts[block] + row * problem.orders[block] + column]

    mean = (entries(i, i) + entries(j, j)) / 2
    on_diagonal = np.isin(np.arange(width), mean.indices)  # these stay, so the map is invertible

    def lone_variables(part: sparse.csr_array) -> tuple[Indices, Indices, Vector]:
        hint = entry_rows(part)
        lone = np.flatnonzero((np.diff(part.indptr)[hint] == 1) & ~on_diagonal[part.indices])
        columns, first = np.unique(part.indices[lone], return_index=True)
        return columns, hint[lone[first]], part.data[lone[first]] / ROOT2

    unit = np.ones(width)
    columns, hint, _ = lone_variables(entries(high, low))
    unit[columns] = 1 / scale[hint]
    columns, hint, coefficient = lone_variables(entries(low, high))
    unit[columns] = 1 / scale[hint] ** 2
    place = sparse.csr_array((1 / coefficient, (columns, hint)), shape=(width, len(scale)))
    return sparse.csr_array(sparse.diags_array(unit) + place @ mean)
