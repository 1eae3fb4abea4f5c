"""The Newton equations of the interior-point method, reduced to a sparse Schur complement."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from pyomo_orpd.cores import side_by_side
from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.solvers.conic.hermitian import blocks
from pyomo_orpd.solvers.conic.hermitian.analysis import elimination_order, holds
from pyomo_orpd.solvers.conic.hermitian.multifrontal import Factorisation
from pyomo_orpd.solvers.conic.problem import Family, Indices, Vector, entry_rows

REGULARISATION = 1e-15  # of the diagonal: a few roundings, so that none makes a pivot negative


class SchurSystem:
    """`[Gᵀ (P ⊗ P) G, Aᵀ; A, 0]`, for cone rows G and equations A. In each block, P = Tᴴ T."""

    def __init__(
        self,
        cone: sparse.csr_array,
        orders: Indices,
        equations: sparse.csr_array,
        family: Family | None = None,
    ) -> None:
        self._orders = orders
        height, width = equations.shape
        count = width + height
        sizes = orders**2
        block = np.repeat(np.arange(len(orders)), sizes)[entry_rows(cone)]

        # One element for each block, and one of two unknowns for each coefficient of A.
        pair = len(orders) + np.arange(equations.nnz)
        element = np.concatenate([block, pair, pair])
        unknown = np.concatenate([cone.indices, equations.indices, width + entry_rows(equations)])
        shape = len(orders) + equations.nnz, count
        elements = sparse.csr_array((np.ones(len(element)), (element, unknown)), shape).sign()
        plans = (family or Family()).plans
        plan = plans.get((height, width))
        if plan is None or not holds(plan, elements):
            plan = plans[height, width] = elimination_order(elements, height)
        self._order: Indices = plan[0]
        fronts = plan[1]
        look_at_clock()
        self._rank = np.argsort(self._order)
        elements = elements[:, self._order]
        elements.sort_indices()
        self._factors = Factorisation(fronts, elements, np.where(self._order < width, 1.0, -1.0))
        self._factors.values[len(self._factors.values) - 3 * equations.nnz + 1 :: 3] = (
            equations.data
        )

        # Each block's rows, on its own columns in the order of elimination.
        look_at_clock()
        _, column = np.unique(block * count + self._rank[cone.indices], return_inverse=True)
        row = entry_rows(cone) - (np.cumsum(sizes) - sizes)[block]
        by_column = np.argsort(column, kind="stable")
        self._local = (
            np.diff(elements.indptr)[: len(orders)].astype(np.int64),
            np.concatenate([[0], np.cumsum(np.bincount(column))]),
            row[by_column],
            cone.data[by_column],
        )

    @cached_property
    def _diagonals(self) -> Indices:
        """Where those of the blocks' elements are, in their upper triangles."""
        widths = self._local[0]
        sizes = widths * (widths + 1) // 2
        row = np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)
        start = np.repeat(np.cumsum(sizes) - sizes, widths)
        return start + row * np.repeat(widths, widths) - row * (row - 1) // 2

    @cached_property
    def _parts(self) -> list[tuple[slice, int, int, int]]:
        """For each core: its blocks, and the start of their scalings, columns and elements."""
        sizes, widths = self._orders**2, self._local[0]
        counts = sizes * (sizes + widths), sizes, widths, widths * (widths + 1) // 2
        work, *starts = (np.concatenate([[0], np.cumsum(each)]) for each in counts)
        cuts = np.searchsorted(work, np.linspace(0, work[-1], self._factors.cores + 1)).tolist()
        scalings, columns, entries = starts
        return [
            (slice(a, b), scalings[a], columns[a], entries[a]) for a, b in pairwise(cuts) if a < b
        ]

    def factor(self, scaling: blocks.ComplexArray, regularised: bool = False) -> None:
        widths, pointers, rows, values = self._local

        def fill(part: tuple[slice, int, int, int]) -> None:
            some, at, column, entry = part
            local = widths[some], pointers[column:], rows, values
            out = self._factors.values[entry:]
            blocks.schur_elements(self._orders[some], scaling[at:], *local, out)

        side_by_side(fill, self._parts)
        if regularised:
            self._factors.values[self._diagonals] *= 1 + REGULARISATION
        self._factors.factor()

    def solve(self, right: Vector) -> Vector:
        return self._factors.solve(right[self._order])[self._rank]
