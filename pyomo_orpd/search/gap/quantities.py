"""The quantities of `blocks.strengthening`, as linear forms of the compiled relaxation."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.blocks.strengthening import Dependent
from pyomo_orpd.modeling import Expr, Range
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.solvers.conic.problem import Vector

SAME = 1e-9  # an allowed value this near the end of a range is in it
APART = 10 * SAME  # so one this far from it is not

Combination = list[tuple[int, float]]  # of linear forms: the index and weight of each


class Box(NamedTuple):
    """A range for each quantity."""

    low: Vector
    high: Vector

    @property
    def is_empty(self) -> bool:
        return bool((self.low > self.high).any())

    def narrowed(self, index: int, low: float, high: float) -> "Box":
        box = Box(self.low.copy(), self.high.copy())
        box.low[index], box.high[index] = max(low, self.low[index]), min(high, self.high[index])
        return box

    def within(self, other: "Box") -> "Box":
        return Box(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def ranges(self, dependent: Dependent) -> list[Range]:
        """Those that some cuts depend on."""
        return [
            ranged.limits if index is None else (float(self.low[index]), float(self.high[index]))
            for ranged, index in zip(dependent.cuts.ranges, dependent.quantities, strict=True)
        ]


class Quantities:
    """`found` is what the elements gave. The other lists hold the index of a form for each part."""

    def __init__(self, relaxed: Relaxed) -> None:
        self.found = found = relaxed.strengthening()
        self.whole = Box(*np.array([q.limits for q in found.quantities], float).reshape(-1, 2).T)
        self.discrete = [i for i, q in enumerate(found.quantities) if q.whole or q.values]

        expressions: list[Expr] = []

        def number(new: Iterable[Expr]) -> list[int]:
            start = len(expressions)
            expressions.extend(new)
            return list(range(start, len(expressions)))

        self.numerators = number(quantity.numerator for quantity in found.quantities)
        self.denominators = number(quantity.denominator for quantity in found.quantities)
        self.squares = number(square.expr for square in found.squares)
        self.settings = number(setting.expr for setting in found.settings)
        self.terms = [number(each.cuts.terms) for each in found.cuts]
        self.reductions = {
            index: list(zip(number(each.products), number(each.factors), strict=True))
            for index, each in found.reductions.items()
        }
        [self.one] = number([1.0])
        self._matrix, self._constants = relaxed.compiled.linear_map(expressions)

    def forms(self, x: Vector) -> Vector:
        return self._matrix @ x + self._constants

    def values(self, x: Vector) -> tuple[Vector, Vector]:
        """Each quantity at a point, and each square's defect per unit of its denominator."""
        forms = self.forms(x)
        denominators = np.maximum(forms[self.denominators], SAME)
        z = forms[self.numerators] / denominators
        defects = [
            forms[form] / denominators[square.members[0]] - sum(z[i] ** 2 for i in square.members)
            for form, square in zip(self.squares, self.found.squares, strict=True)
        ]
        return z, np.array(defects)

    def above(self, index: int, level: float) -> Combination:
        """`N − level·D` of a quantity."""
        return [(self.numerators[index], 1.0), (self.denominators[index], -level)]

    def rows(self, combinations: Sequence[Combination]) -> tuple[sparse.csr_array, Vector]:
        """Their coefficients and their constants."""
        forms, weights = np.array([term for row in combinations for term in row]).reshape(-1, 2).T
        entries = weights, forms.astype(np.int64), np.cumsum([0, *map(len, combinations)])
        combination = sparse.csr_array(entries, shape=(len(combinations), len(self._constants)))
        return combination @ self._matrix, combination @ self._constants

    def snapped(self, index: int, low: float, high: float) -> Range:
        """A range, shrunk to the allowed values in it. Its ends are crossed if there is none."""
        quantity = self.found.quantities[index]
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
