"""Smooth stand-ins for norms: expressions that can be the norm or more, but never less.

    abs(e)    a + b                  with e = a − b, and a, b ≥ 0
    ‖e‖       sqrt(Σ (aᵢ + bᵢ)²)     with the same for each entry

The root still has a kink, but only where all `a` and `b` are 0. An interior-point method keeps
them positive, so it nears that corner without ever stepping across it. The usual forms do worse:
with `‖e‖² ≤ t²` a tolerance of 1e-8 lets 1e-4 slip, and with `‖e‖²/t ≤ t` or `sqrt(‖e‖² + ε)`
Newton's steps overshoot an optimum at `e = 0` until IPOPT gives up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.modeling import Expr

# IPOPT widens every bound by this (`bound_relax_factor`), which would add up over a long sum of
# norms, and move the kink of a root inside. So the bounds here are narrower by as much.
WIDENING = 1e-8


class RangedRow(NamedTuple):
    """`low ≤ body ≤ high`. Its multiplier is a part of that of `source`."""

    low: float
    body: Expr
    high: float
    source: ConstraintData | None = None

    @classmethod
    def of(cls, constraint: ConstraintData) -> "RangedRow":
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        low, high = -math.inf if lower is None else lower, math.inf if upper is None else upper
        return cls(low, body, high, constraint)


@dataclass
class Auxiliaries:
    """Rows, and variables that belong to no model. Each starts at the value of an expression."""

    rows: list[RangedRow] = field(default_factory=list)
    starts: list[tuple[pyo.Var, Expr]] = field(default_factory=list)

    def extend(self, other: "Auxiliaries") -> None:
        self.rows += other.rows
        self.starts += other.starts

    def variable(self, start: Expr, low: float | None = None) -> pyo.Var:
        var = pyo.Var(bounds=(low, None))
        var.construct()
        self.starts.append((var, start))
        return var

    def at_least_norm(self, entries: Sequence[Expr], starts: Sequence[Expr]) -> Expr:
        """A stand-in for the length of `entries`, which start at the values of `starts`."""
        sizes = list(map(self._at_least_abs, entries, starts))
        return sizes[0] if len(sizes) == 1 else pyo.sqrt(sum(size**2 for size in sizes))

    def _at_least_abs(self, entry: Expr, start: Expr) -> Expr:
        positive, negative = (
            self.variable((abs(start) + sign * start) / 2, WIDENING) for sign in (1, -1)
        )
        self.rows.append(RangedRow(0.0, entry - positive + negative, 0.0))
        return positive + negative
