"""The ranges that a relaxation was fitted to, and whether the model still keeps within them."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn

from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import WHOLE_LINE, Range, bounds, is_in_force
from pyomo_orpd.solvers.conic.cones import SmallestEigenvalue

TRANSFORM_AGAIN = "make the change in the exact model, and transform that again"


class Fit(NamedTuple):
    """A variable, the constraints on it alone, and the range that they and its bounds left it."""

    var: VarData
    limits: tuple[ConstraintData, ...]
    fitted: Range

    def present(self, model: pyo.Block) -> Range:
        """Its range now. Raises `ModelError` if what was fitted does not hold on all of that."""
        in_force = (limit for limit in self.limits if is_in_force(limit, model))
        low, high = narrowed_range(self.var, in_force)
        if low <= high and (low < self.fitted[0] or high > self.fitted[1]):
            names = " or ".join(["its bounds", *(repr(limit.name) for limit in self.limits)])
            raise ModelError(
                f"{self.var.name!r} may now be from {low:g} to {high:g}, after a change to {names}"
                f", but the relaxation holds only from {self.fitted[0]:g} to {self.fitted[1]:g}: "
                f"{TRANSFORM_AGAIN}; or transform with the widest range, and narrow it afterwards"
            )
        return low, high


def narrowed_range(var: VarData, limits: Iterable[ConstraintData]) -> Range:
    """What a variable's bounds and some constraints leave it. Its ends are crossed if nothing."""
    lows, highs = zip(bounds(var), *(_allowed_by(limit, var) for limit in limits), strict=True)
    return max(lows), min(highs)


def _allowed_by(constraint: ConstraintData, var: VarData) -> Range:
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    if isinstance(body, SmallestEigenvalue):
        return WHOLE_LINE
    repn = generate_standard_repn(body, quadratic=False)
    if not (repn.is_linear() and len(repn.linear_vars) == 1 and repn.linear_vars[0] is var):
        return WHOLE_LINE
    slope = repn.linear_coefs[0]
    ends = -math.inf if lower is None else lower, math.inf if upper is None else upper
    low, high = ((end - repn.constant) / slope for end in ends)
    return (low, high) if slope > 0 else (high, low)


@contextmanager
def narrowed(limits: ComponentMap) -> Iterator[None]:
    """Give variables, for a while, the bounds that their lists of constraints imply."""
    before = [(var, var.lower, var.upper) for var in limits]
    try:
        for var, constraints in limits.items():
            low, high = narrowed_range(var, constraints)
            if low <= high:  # otherwise the constraints themselves will show that nothing is left
                var.bounds = low, high
        yield
    finally:
        for var, lower, upper in before:
            var.bounds = lower, upper
