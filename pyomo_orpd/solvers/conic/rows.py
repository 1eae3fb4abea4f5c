"""Collect the rows of a conic problem, one linear form at a time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.modeling import Columns
from pyomo_orpd.solvers.conic.problem import ROOT2, ConicProblem, Vector
from pyomo_orpd.solvers.units import common_unit, unit_of


class Form(NamedTuple):
    """`Σ coefficient·x[column] + constant`. A column may appear more than once."""

    columns: Sequence[int] = ()
    coefficients: Sequence[float] = ()
    constant: float = 0.0

    def times(self, factor: float) -> "Form":
        return Form(self.columns, [factor * c for c in self.coefficients], factor * self.constant)

    def shifted(self, constant: float) -> "Form":
        return Form(self.columns, self.coefficients, self.constant + constant)


ZERO, ONE = Form(), Form(constant=1.0)


def total(forms: Sequence[Form]) -> Form:
    return Form(
        [column for form in forms for column in form.columns],
        [coefficient for form in forms for coefficient in form.coefficients],
        sum(form.constant for form in forms),
    )


def stack(forms: Sequence[Form], width: int) -> tuple[sparse.csr_array, Vector]:
    """Forms as the rows of a matrix, and their constants."""
    whole = total(forms)
    look_at_clock()
    pointers = np.cumsum([0] + [len(form.columns) for form in forms])
    entries = np.array(whole.coefficients, float), np.array(whole.columns, np.int64), pointers
    matrix = sparse.csr_array(entries, shape=(len(forms), width))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, np.array([form.constant for form in forms], float)


class Rows(Columns):
    """`variables` has None where a column is our own."""

    def __init__(self) -> None:
        super().__init__()
        self.zeros: list[Form] = []
        self.nonnegatives: list[Form] = []
        self._entries: list[Form] = []
        self.orders: list[int] = []
        self._differences: list[tuple[float, ...]] = []

    def new_variable(self) -> Form:
        self.variables.append(None)
        return Form([len(self.variables) - 1], [1.0])

    def unit(self, *forms: Form) -> float:
        """The unit of some forms, from those of their variables."""
        return common_unit(unit_of(self.variables[c]) for form in forms for c in form.columns)

    def add_block(
        self, entries: Sequence[Form], differences: Sequence[tuple[int, int, float]] = ()
    ) -> None:
        """A positive semidefinite block, laid out as in `SmallestEigenvalue`. See `Difference`."""
        self._differences += [(len(self.orders), *difference) for difference in differences]
        self.orders.append(math.isqrt(len(entries)))
        self._entries += entries

    def add_squares_below(self, forms: Sequence[Form], left: Form, right: Form) -> None:
        """`Σ form² ≤ left·right` with both factors nonnegative, in blocks of order 2."""
        if len(forms) <= 2:
            real, imag = [*forms, ZERO, ZERO][:2]
            self.add_block([left, real, imag, right])
            return
        shares = []
        for first in range(0, len(forms), 2):
            shares.append(self.new_variable())
            self.add_squares_below(forms[first : first + 2], shares[-1], right)
        self.nonnegatives.append(total([left, total(shares).times(-1)]))

    def problem(self, objective: Form) -> ConicProblem:
        width = len(self.variables)
        cost, offset = stack([objective], width)
        matrix, constant = stack(self.zeros + self.nonnegatives + self._entries, width)
        problem = ConicProblem(
            cost.toarray()[0],
            float(offset[0]),
            matrix,
            constant,
            len(self.zeros),
            len(self.nonnegatives),
            np.array(self.orders, np.int64),
            np.array(self._differences, float).reshape(-1, 4),
        )
        weight = np.ones(len(constant))
        for rows in problem.batches():
            weight[rows] = np.where(np.eye(rows.shape[1]), 1, ROOT2)
        matrix.data *= np.repeat(weight, np.diff(matrix.indptr))
        constant *= weight
        return problem
