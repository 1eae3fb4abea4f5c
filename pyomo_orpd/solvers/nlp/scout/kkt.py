"""The Newton equations, factored without pivoting on a pattern that is analysed once."""

import casadi
import numpy as np
import qdldl
from scipy import sparse

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.solvers.conic.problem import Indices, Vector


class KKT:
    """`[H + diag(on_variables), Jᵀ; J, −diag(on_rows)]`, for the patterns of H and J."""

    def __init__(self, hessian: casadi.Sparsity, jacobian: casadi.Sparsity) -> None:
        self.height, self.width = jacobian.shape
        size = self.width + self.height
        self.hessian_at, self.jacobian_at = _triplets(hessian), _triplets(jacobian)
        diagonal = np.arange(size)
        rows = np.concatenate([self.hessian_at[0], self.jacobian_at[1], diagonal])
        columns = np.concatenate([self.hessian_at[1], self.width + self.jacobian_at[0], diagonal])
        look_at_clock()
        keys, places = np.unique(columns * size + rows, return_inverse=True)
        self._places = np.split(places, np.cumsum([hessian.nnz(), jacobian.nnz()]))
        pointers = np.searchsorted(keys, size * np.arange(size + 1))
        self._upper = sparse.csc_matrix((np.zeros(len(keys)), keys % size, pointers), (size, size))
        self._factors: qdldl.Solver | None = None

    def load(self, hessian: Vector, jacobian: Vector) -> None:
        values, (of_hessian, of_jacobian, diagonal) = self._upper.data, self._places
        values[diagonal] = 0
        values[of_hessian], values[of_jacobian] = hessian, jacobian
        self._own_diagonal = values[diagonal]

    def factor(self, on_variables: Vector, on_rows: Vector) -> bool:
        """Whether the pivots show that a step leads to a minimum."""
        added = np.concatenate([on_variables, -on_rows])
        self._upper.data[self._places[2]] = self._own_diagonal + added
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self._upper, upper=True)
            else:
                self._factors.update(self._upper, upper=True)
        except RuntimeError:  # a pivot is 0
            return False
        pivots = self._factors.factors()[1]
        return (pivots < 0).sum() == self.height and (pivots > 0).sum() == self.width

    def solve(self, of_variables: Vector, of_rows: Vector) -> tuple[Vector, Vector]:
        assert self._factors is not None
        found = self._factors.solve(np.concatenate([of_variables, of_rows]))
        return found[: self.width], found[self.width :]


def _triplets(pattern: casadi.Sparsity) -> tuple[Indices, Indices]:
    columns = np.repeat(np.arange(pattern.size2()), np.diff(pattern.colind()))
    return np.array(pattern.row(), np.int64), columns
