"""Find the *gates* of a program: binaries that hold other variables back unless they are open.

`changed` and `moved` are gates, and so is a user's `b` in `|x − a| ≤ M·b`. Opening one only adds
room. What keeps gates closed is their price, and the *rules*: rows of gates alone, like a budget.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.search.state import Mask
from pyomo_orpd.solvers.conic.problem import Indices, Vector
from pyomo_orpd.solvers.nlp.ipopt import FEASIBLE
from pyomo_orpd.solvers.nlp.program import Program


class Gates(NamedTuple):
    """Vectors have an entry for each gate."""

    columns: Indices
    open_at: Vector  # the value, 1 or 0, at which it is open
    sizes: Vector  # how much opening it counts for: 1, or a user's M where that is larger
    rules: Indices  # rows of the program
    rule_slopes: Vector  # by rule and gate
    rule_limits: tuple[Vector, Vector]
    neighbours: sparse.csr_array  # by gate and variable: 1 where they share a row that is no rule

    @property
    def signs(self) -> Vector:
        """The change of each variable as its gate opens."""
        return 2 * self.open_at - 1

    def values(self, is_open: Mask) -> Vector:
        return np.where(is_open, self.open_at, 1 - self.open_at)

    def openness(self, x: Vector) -> Vector:
        return 1 - abs(x[self.columns] - self.open_at)

    def needs(self, x: Vector) -> Vector:
        return self.sizes * self.openness(x)

    def excess(self, is_open: Mask) -> float:
        """Return how far some open gates break the rules, in all."""
        sums = self.rule_slopes @ self.values(is_open)
        excess = float(abs(sums - np.clip(sums, *self.rule_limits)).sum())
        return excess if excess > FEASIBLE else 0.0

    def excesses_after(self, is_open: Mask) -> Vector:
        """Return `excess` for each gate, once that one alone is opened or closed."""
        steps = self.rule_slopes * np.where(is_open, -self.signs, self.signs)
        sums = steps.T + self.rule_slopes @ self.values(is_open)
        excess = abs(sums - np.clip(sums, *self.rule_limits)).sum(axis=1)
        return np.where(excess > FEASIBLE, excess, 0.0)


def find_gates(program: Program, known: Indices, candidates: Indices) -> Gates:
    """Return the `known` gates, which open at 1, and those of the `candidates` that are gates."""
    constants, slopes, is_linear = program.linear_parts()
    entries = sparse.coo_array(slopes)
    rows, columns, count = entries.row, entries.col, len(program.low)

    def is_only_of(chosen: Indices) -> Mask:
        is_other = ~np.isin(columns, chosen)
        return is_linear & (np.bincount(rows, is_other, len(is_linear)) == 0)

    binaries = np.union1d(known, candidates)
    holds_back = ~is_only_of(binaries)[rows]
    has_low, has_high = np.isfinite(program.g_low[rows]), np.isfinite(program.g_high[rows])
    rising, falling = (
        np.bincount(columns, holds_back & np.where(entries.data > 0, *ends), count) > 0
        for ends in ((has_high, has_low), (has_low, has_high))
    )  # whether some row may be broken by a step in that direction
    rising[known], falling[known] = False, True
    gates = binaries[(rising != falling)[binaries]]
    is_rule = is_only_of(gates)
    rules, pattern = np.flatnonzero(is_rule), abs(slopes[~is_rule]).sign()
    sizes = np.ones(count)
    np.maximum.at(sizes, columns, abs(entries.data) * (holds_back & ~np.isin(columns, known)))
    return Gates(
        gates,
        1.0 * falling[gates],
        sizes[gates],
        rules,
        slopes[rules][:, gates].toarray(),
        ((program.g_low - constants)[rules], (program.g_high - constants)[rules]),
        sparse.csr_array(pattern[:, gates].T @ pattern).sign(),
    )
