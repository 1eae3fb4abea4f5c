"""The positive semidefinite constraint."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr.numeric_expr import NumericExpression
from pyomo.core.expr.relational_expr import InequalityExpression

from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr


class Complex(NamedTuple):
    """A complex quantity, as the two real expressions that Pyomo can hold."""

    real: Expr
    imag: Expr

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)


class Difference(NamedTuple):
    """For `H ≈ x xᴴ`: solvers do better with `scale·(x[row] − x[other])` in place of `x[row]`."""

    row: int
    other: int
    scale: float


class SmallestEigenvalue(NumericExpression):
    """The smallest eigenvalue of a Hermitian matrix.

    The cone is an expression node, so that it sits in an ordinary `Constraint`, and every
    solver interface that does not know it stops there: see `writers`.

    The n² arguments go row by row: `Re H[i, j]` at (i, j) and `Im H[i, j]` at (j, i), for i ≤ j.
    """

    # In older versions of Pyomo, the base class has the slot for the arguments.
    __slots__ = ("differences", *["_args_"] * (not hasattr(NumericExpression, "_args_")))
    PRECEDENCE = None

    def __init__(
        self, args: Sequence[Expr], differences: Sequence[tuple[int, int, float]] = ()
    ) -> None:
        self._args_ = tuple(args)
        self.differences = tuple(differences)

    @property
    def args(self) -> tuple[Expr, ...]:
        return self._args_

    @property
    def order(self) -> int:
        return math.isqrt(len(self._args_))

    def nargs(self) -> int:
        return len(self._args_)

    def getname(self, *args: Any, **kwds: Any) -> str:
        return "smallest_eigenvalue"

    def create_node_with_local_data(self, args: Sequence[Expr], classtype: Any = None) -> Expr:
        return SmallestEigenvalue(args, self.differences)

    def _to_string(self, values: Sequence[str], verbose: bool, smap: Any) -> str:
        return f"{self.getname()}({', '.join(values)})"

    def _apply_operation(self, result: Sequence[float]) -> float:
        packed = np.reshape(result, (self.order, self.order))
        upper = np.triu(packed) + 1j * np.triu(packed.T, 1)
        return float(np.linalg.eigvalsh(upper, UPLO="U")[0])


def psd(
    matrix: Sequence[Sequence[Expr | complex | tuple[Expr, Expr]]],
    differences: Sequence[tuple[int, int, float]] = (),
) -> InequalityExpression:
    """The relation `matrix ⪰ 0`, for a `Constraint`. Only the solver `orpd.conic` takes it.

    Parameters
    ----------
    matrix : sequence of sequences
        Square. Entries are numbers, linear expressions, or `(real, imaginary)` pairs of them. The
        matrix is Hermitian by definition: only its upper triangle is read.
    differences : sequence of (row, other, scale), optional
        For a matrix near `x xᴴ`: `x[row]` is about `1/scale` from `x[other]`. This changes the
        basis in which solvers work, and not the constraint.

    Returns
    -------
    InequalityExpression
        `smallest_eigenvalue(...) >= 0`.

    Raises
    ------
    ModelError
        If the matrix is empty or not square.

    Examples
    --------
    >>> m = pyo.ConcreteModel()
    >>> m.r = pyo.Var()
    >>> m.cone = pyo.Constraint(expr=orpd.psd([[1, m.r], [m.r, 1]]))  # −1 ≤ r ≤ 1
    >>> m.objective = pyo.Objective(expr=m.r)
    >>> results = pyo.SolverFactory("orpd.conic").solve(m)
    >>> round(m.r.value, 4)
    -1.0

    With the complex entry `r + 0.6j`, the constraint is `r² + 0.6² ≤ 1`:

    >>> m.cone.set_value(orpd.psd([[1, (m.r, 0.6)], [(m.r, -0.6), 1]]))
    >>> results = pyo.SolverFactory("orpd.conic").solve(m)
    >>> round(m.r.value, 4)
    -0.8
    """
    order = len(matrix)
    if not order or any(len(row) != order for row in matrix):
        raise ModelError("a positive semidefinite matrix must be square")
    args: list[Expr] = [0.0] * order**2
    for i, row in enumerate(matrix):
        for j in range(i, order):
            entry = row[j]
            if isinstance(entry, complex):
                entry = entry.real, entry.imag
            if isinstance(entry, tuple):
                args[j * order + i] = entry[1]  # on the diagonal, the real part overwrites it
                entry = entry[0]
            args[i * order + j] = entry
    return SmallestEigenvalue(args, differences) >= 0
