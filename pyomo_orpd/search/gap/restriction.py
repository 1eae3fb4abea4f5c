"""The compiled relaxation, restricted to a box of ranges. The Pyomo model is not touched."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.blocks.strengthening import Setting
from pyomo_orpd.modeling import Expr, Range
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.solvers.conic.problem import ConicProblem, Vector

SAME = 1e-9  # an allowed value this near the end of a range is in it
APART = 10 * SAME  # so one this far from it is not

Combination = list[tuple[int, float]]  # of linear forms: the index and weight of each


class Box(NamedTuple):
    low: Vector
    high: Vector

    @property
    def is_empty(self) -> bool:
        return bool((self.low > self.high).any())

    def narrowed(self, index: int, low: float, high: float) -> "Box":
        box = Box(self.low.copy(), self.high.copy())
        box.low[index], box.high[index] = max(low, self.low[index]), min(high, self.high[index])
        return box


class Restriction:
    def __init__(self, relaxed: Relaxed) -> None:
        found = relaxed.strengthening()
        self.quantities, self.squares = found.quantities, found.squares
        self.whole = Box(*np.array([q.limits for q in self.quantities], float).reshape(-1, 2).T)
        self.discrete = [i for i, q in enumerate(self.quantities) if q.whole or q.values]
        self.squared = {index for square in self.squares for index in square.members}
        self._base = relaxed.compiled.problem

        expressions: list[Expr] = []

        def number(new: Iterable[Expr]) -> list[int]:
            start = len(expressions)
            expressions.extend(new)
            return list(range(start, len(expressions)))

        self._numerators = number(quantity.numerator for quantity in self.quantities)
        self._denominators = number(quantity.denominator for quantity in self.quantities)
        self._square_forms = number(square.expr for square in self.squares)
        self._cuts = number(found.cuts)
        self._settings = found.settings
        self._setting_forms = number(setting.expr for setting in found.settings)
        [self._one] = number([1.0])
        self._reductions = {
            index: (relaxed.compiled.block(cone), number(products), number(factors))
            for index, (cone, products, factors) in found.reductions.items()
        }
        self._forms, self._constants = relaxed.compiled.linear_map(expressions)

    def values(self, x: Vector) -> tuple[Vector, Vector]:
        """Each quantity at a point, and each square's defect per unit of its denominator."""
        forms = self._forms @ x + self._constants
        denominators = np.maximum(forms[self._denominators], SAME)
        z = forms[self._numerators] / denominators
        defects = [
            forms[form] / denominators[square.members[0]] - sum(z[i] ** 2 for i in square.members)
            for form, square in zip(self._square_forms, self.squares, strict=True)
        ]
        return z, np.array(defects)

    def mismatches(self, x: Vector, z: Vector) -> Iterator[tuple[int, float]]:
        """Each quantity that a continuous setting must agree with, and how far that is off."""
        values = (self._forms @ x + self._constants)[self._setting_forms]
        for (_, index, is_inverse), value in zip(self._settings, values, strict=True):
            yield index, abs(value * z[index] - 1 if is_inverse else value - z[index])

    def excess(self, index: int, level: float) -> tuple[Vector, float]:
        """`N − level·D` of a quantity, as coefficients and a constant."""
        matrix, constant = self._combined([self._above(index, level)])
        return matrix.toarray()[0], float(constant[0])

    def snapped(self, index: int, low: float, high: float) -> tuple[float, float]:
        """A range, shrunk to the allowed values in it. Its ends are crossed if there is none."""
        quantity = self.quantities[index]
        if quantity.whole:
            return float(np.ceil(low - SAME)), float(np.floor(high + SAME))
        if not quantity.values:
            return low, high
        inside = [value for value in quantity.values if low - SAME <= value <= high + SAME]
        return (inside[0], inside[-1]) if inside else (math.inf, -math.inf)

    def split(self, index: int, low: float, at: float, high: float) -> tuple[Range, Range]:
        """Two ranges that hold all the allowed values of one."""
        if index not in self.discrete:
            return (low, at), (at, high)
        left = self.snapped(index, low, min(max(at, low), high - APART))
        return left, self.snapped(index, left[1] + APART, high)

    def problem(self, box: Box) -> ConicProblem:
        zeros: list[Combination] = []
        nonnegatives: list[Combination] = [[(form, 1.0)] for form in self._cuts]
        reduced = []
        for index in np.flatnonzero(
            (box.low > self.whole.low) | (box.high < self.whole.high)
        ).tolist():
            low, high = box.low[index], box.high[index]
            if low == high:
                zeros.append(self._above(index, low))
                if index in self._reductions:
                    block, products, factors = self._reductions[index]
                    reduced.append(block)
                    zeros += [[(p, 1.0), (f, -low)] for p, f in zip(products, factors, strict=True)]
                continue
            if low > self.whole.low[index]:
                nonnegatives.append(self._above(index, low))
            if high < self.whole.high[index]:
                nonnegatives.append(_negated(self._above(index, high)))
        for form, square in zip(self._square_forms, self.squares, strict=True):
            self._add_secants(form, square.members, box, zeros, nonnegatives)
        for form, setting in zip(self._setting_forms, self._settings, strict=True):
            nonnegatives += self._envelope(form, setting, box)
        problem = self._base.without_blocks(reduced)
        return problem.with_inequalities(*self._combined(nonnegatives)).with_equations(
            *self._combined(zeros)
        )

    def _add_secants(
        self,
        form: int,
        members: Sequence[int],
        box: Box,
        zeros: list[Combination],
        nonnegatives: list[Combination],
    ) -> None:
        ranges = [(i, box.low[i], box.high[i]) for i in members]
        first, low, high = ranges[0]
        if any(b - a == math.inf for _, a, b in ranges) or (
            low == high and first in self._reductions
        ):
            return
        inside = [value for value in self.quantities[first].values if low <= value <= high]
        if len(inside) == 2:  # the secant and the only chord are one line
            zeros.append(self._secant(form, ranges))
            return
        if any((a, b) != self.quantities[i].limits for i, a, b in ranges):
            nonnegatives.append(self._secant(form, ranges))
        # A discrete quantity is never between two neighbouring values.
        nonnegatives += [_negated(self._secant(form, [(first, a, b)])) for a, b in pairwise(inside)]

    def _envelope(self, form: int, setting: Setting, box: Box) -> Iterator[Combination]:
        """The range of a setting, and McCormick's four planes for `setting·factor = result`."""
        index = setting.quantity
        ends = low, high = box.low[index], box.high[index]
        factor, result = self._denominators[index], self._numerators[index]
        reach = least, most = self.quantities[index].denominator_range
        if setting.is_inverse:
            factor, result = result, factor
            ends, reach = (1 / high, 1 / low), (low * least, high * most)
        for sign, a in zip((1, -1), ends, strict=True):
            yield [(form, sign), (self._one, -sign * a)]
            for side, b in zip((sign, -sign), reach, strict=True):  # ±(setting − a)(factor − b) ≥ 0
                yield [
                    (result, side),
                    (factor, -side * a),
                    (form, -side * b),
                    (self._one, side * a * b),
                ]

    def _above(self, index: int, level: float) -> Combination:
        return [(self._numerators[index], 1.0), (self._denominators[index], -level)]

    def _secant(self, form: int, ranges: Iterable[tuple[int, float, float]]) -> Combination:
        row = [(form, -1.0)]
        for index, low, high in ranges:
            row += [(self._numerators[index], low + high), (self._denominators[index], -low * high)]
        return row

    def _combined(self, rows: Sequence[Combination]) -> tuple[sparse.csr_array, Vector]:
        forms, weights = np.array([term for row in rows for term in row]).reshape(-1, 2).T
        entries = weights, forms.astype(np.int64), np.cumsum([0, *map(len, rows)])
        combination = sparse.csr_array(entries, shape=(len(rows), len(self._constants)))
        return combination @ self._forms, combination @ self._constants


def _negated(row: Combination) -> Combination:
    return [(form, -weight) for form, weight in row]
