"""Remove the variables that an equation defines, and those whose bounds are equal."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.solvers.conic.problem import ConicProblem, Vector

MOST_TERMS = 8  # substituting a longer definition would fill the matrix


class Substitution:
    """`whole`'s variables are `expansion·x + shift` in those of `reduced`."""

    def __init__(
        self,
        whole: ConicProblem,
        definitions: Sequence[tuple[int, int]],
        pinned: Mapping[int, float],
    ) -> None:
        self._whole = whole
        self._rows, self._columns, self._pivots = _independent(whole.matrix, definitions, pinned)
        look_at_clock()
        height, width = whole.matrix.shape
        kept = np.setdiff1d(np.arange(width), [*self._columns, *pinned])
        self._kept_rows = np.setdiff1d(np.arange(height), self._rows)

        self.shift = np.zeros(width)
        self.shift[list(pinned)] = list(pinned.values())
        solve = sparse.csr_array((-1 / self._pivots, (self._columns, self._rows)), (width, height))
        self.shift += solve @ (whole.matrix @ self.shift + whole.constant)
        self.expansion = (sparse.eye_array(width, format="csr") + solve @ whole.matrix)[:, kept]

        look_at_clock()
        matrix = whole.matrix[self._kept_rows]
        self.reduced = replace(
            whole,
            cost=whole.cost @ self.expansion,
            offset=whole.offset + float(whole.cost @ self.shift),
            matrix=matrix @ self.expansion,
            constant=whole.constant[self._kept_rows] + matrix @ self.shift,
            zeros=whole.zeros - len(self._rows),
        )

    def primal(self, x: Vector) -> Vector:
        return self.expansion @ x + self.shift

    def dual(self, y: Vector) -> Vector:
        """Multipliers of all rows: a definition's is what makes its variable stationary."""
        whole = np.zeros(len(self._whole.constant))
        whole[self._kept_rows] = y
        residual = self._whole.cost - whole @ self._whole.matrix
        whole[self._rows] = residual[self._columns] / self._pivots
        return whole


def _independent(
    matrix: sparse.csr_array, definitions: Sequence[tuple[int, int]], pinned: Mapping[int, float]
) -> tuple[list[int], list[int], Vector]:
    """Rows, columns and pivots of short definitions that do not use one another."""
    pointers, indices = matrix.indptr.tolist(), matrix.indices.tolist()
    rows, columns, places = [], [], []
    defined: set[int] = set()
    used = set(pinned)
    for row, column in definitions:
        terms = indices[pointers[row] : pointers[row + 1]]
        usable = column in terms and column not in used and len(terms) <= MOST_TERMS
        if usable and defined.isdisjoint(terms):
            defined.add(column)
            used.update(terms)
            rows.append(row)
            columns.append(column)
            places.append(pointers[row] + terms.index(column))
    return rows, columns, matrix.data[places]
