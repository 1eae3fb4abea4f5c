"""A Pyomo model as functions and bounds, with integrality set aside."""

import math
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.conic.problem import Vector
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import (
    Expr,
    active_constraints,
    active_objective,
    bounds,
    defined_variable,
    refuse_unknown_components,
)
from pyomo_orpd.nlp.translation import Parsed, Translator, Unsupported, build

MOST_VARIABLES = 8  # substituting a longer definition would fill the Hessian
TRIVIAL = 1e-8  # the violation allowed to a constraint that has no variables


class Program:
    """Minimise `f(x)` such that `g_low ≤ g(x) ≤ g_high` and `low ≤ x ≤ high`.

    With `substitute`, a variable that a constraint `x == expression` defines is replaced by that
    expression. Power flows are, which makes IPOPT's linear systems much smaller.
    """

    def __init__(self, model: pyo.Block, substitute: bool = True) -> None:
        refuse_unknown_components(model)
        self._translator = Translator()
        self.constraints: list[ConstraintData | None] = []  # by row; None for a variable's bounds
        self.violated: list[ConstraintData] = []  # with no variable left that could help it
        self._rows: list[tuple[Parsed, float, float]] = []
        self._definitions: dict[int, Parsed] = {}
        self._depths: dict[int, int] = {}  # how many definitions deep each one is
        self._inputs: set[int] = set()

        objective = active_objective(model)
        self.sign = 1 if objective is None else int(objective.sense)
        with PauseGC():
            for constraint in active_constraints(model):
                if not (substitute and self._add_definition(constraint)):
                    self._add_row(constraint)
            self._build(objective)
        self._hold_interchangeable_variables()

    def start(self) -> Vector:
        """The variables' present values, within their bounds."""
        values = [0.0 if var.value is None else var.value for var in self.variables]
        return np.clip(np.nan_to_num(values), self.low, self.high)

    def load(self, x: Vector) -> None:
        values = self._all_values(x).nonzeros()
        for var, value in zip(self.all_variables, values, strict=True):
            var.set_value(value, skip_validation=True)

    def duals(self, on_g: Vector) -> dict[ConstraintData, float]:
        """How the objective changes with each constraint's right-hand side, as in Pyomo."""
        pairs = zip(self.constraints, (-self.sign * on_g).tolist(), strict=True)
        return {constraint: dual for constraint, dual in pairs if constraint is not None}

    def _parse(self, expr: Expr, owner: Any) -> Parsed:
        try:
            return self._translator.parse(expr)
        except Unsupported as function:
            hint = "; use orpd.conic" if str(function) == "smallest_eigenvalue" else ""
            raise ModelError(
                f"{owner.name!r} uses {function}, which orpd.ipopt cannot take{hint}"
            ) from None
        except ValueError as error:
            raise ModelError(f"{owner.name!r} cannot be evaluated: {error}") from None

    def _add_definition(self, constraint: ConstraintData) -> bool:
        var = defined_variable(constraint)
        if var is None or not var.is_continuous():
            return False
        column, parsed = (
            self._translator.column(var),
            self._parse(constraint.expr.args[1], constraint),
        )
        inputs = set(parsed.columns)
        taken = column in self._definitions or column in self._inputs or column in inputs
        if taken or len(inputs) > MOST_VARIABLES:
            return False
        self._definitions[column] = parsed
        self._depths[column] = 1 + max((self._depths.get(used, 0) for used in inputs), default=0)
        self._inputs |= inputs
        if var.has_lb() or var.has_ub():
            self._rows.append((self._parse(var, var), *bounds(var)))
            self.constraints.append(None)
        return True

    def _add_row(self, constraint: ConstraintData) -> None:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        low, high = -math.inf if lower is None else lower, math.inf if upper is None else upper
        parsed = self._parse(body, constraint)
        if parsed.columns and low <= high:
            self._rows.append((parsed, low, high))
            self.constraints.append(constraint)
        elif low > high or not low - TRIVIAL <= pyo.value(body) <= high + TRIVIAL:
            self.violated.append(constraint)

    def _build(self, objective: Any) -> None:
        goal = 0.0 if objective is None else objective.expr
        summands = [self._parse(term, objective) for term in _summands(goal)]
        self.all_variables = everything = self._translator.variables
        free = [column for column in range(len(everything)) if column not in self._definitions]
        self.variables = [everything[column] for column in free]
        self.low, self.high = np.array(list(map(bounds, self.variables)), float).reshape(-1, 2).T
        self.integers = np.flatnonzero([var.is_integer() for var in self.variables])
        self.g_low, self.g_high = np.array([row[1:] for row in self._rows], float).reshape(-1, 2).T

        self.x = casadi.SX.sym("x", len(free))
        values = casadi.SX.zeros(len(everything))
        values[free] = self.x
        for depth in sorted(set(self._depths.values())):
            columns = [column for column, own in self._depths.items() if own == depth]
            values[columns] = casadi.cse(build([self._definitions[c] for c in columns], values))
        self.f = self.sign * casadi.sum1(build(summands, values))
        self.g = build([row[0] for row in self._rows], values)
        self._all_values = casadi.Function("values", [self.x], [values])

    def _hold_interchangeable_variables(self) -> None:
        """Of unbounded variables that only enter one row, linearly, one can do the work of all.

        Left free, such as two generators without reactive limits on a bus, they make every one of
        IPOPT's linear systems singular.
        """
        free = [
            index
            for index, var in enumerate(self.variables)
            if bounds(var) == (-math.inf, math.inf) and var.is_continuous()
            if self._translator.column(var) not in self._inputs
        ]
        if len(free) < 2:
            return
        functions, x = casadi.vertcat(self.f, self.g), self.x[free]
        pattern, start, taken = casadi.jacobian_sparsity(functions, x), self.start(), set()
        nonlinear = casadi.which_depends(functions, x, 2, False)
        rows, pointers = pattern.row(), pattern.colind()
        for place, index in enumerate(free):
            own = rows[pointers[place] : pointers[place + 1]]
            if len(own) == 1 and own != [0] and not nonlinear[place]:
                if own[0] in taken:
                    self.low[index] = self.high[index] = start[index]
                taken.add(own[0])


def _summands(expr: Expr) -> list[Expr]:
    """The terms of a long sum, which share their shapes."""
    if isinstance(expr, pyo.expr.SumExpression):
        return [part for term in expr.args for part in _summands(term)]
    return [expr]
