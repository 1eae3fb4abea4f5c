"""Read a model's objective and constraints: as rows, and as definitions that can be substituted."""

import math
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.deadline import in_time
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import (
    Expr,
    active_constraints,
    active_objective,
    bounds,
    defined_variable,
    refuse_gaps,
    refuse_unknown_components,
)
from pyomo_orpd.solvers.nlp.epigraphs import RangedRow
from pyomo_orpd.solvers.nlp.smoothing import Smoothing
from pyomo_orpd.solvers.nlp.table import Formula
from pyomo_orpd.solvers.nlp.translation import Parsed, Translator, Unsupported

MOST_VARIABLES = 8  # substituting a longer definition would fill the Hessian
DEEPEST = 4  # definitions within each other: a longer chain would fill it too
TRIVIAL = 1e-8  # the violation allowed to a constraint that has no variables: IPOPT's `tol`


class ParsedModel:
    """The source of a `Program`, which also explains the parameters.

    Attributes
    ----------
    columns, own_variables
        All variables, by their columns; and the first of them, which smoothing has not added.
    goal, rows
        The objective to minimise, and each row with its two limits.
    definitions, substituted, inputs
        By column: how a variable is computed, and the constraint that said so. And the columns
        that all those read.
    starts
        By column, the starting value of each variable that smoothing adds.
    active, replaced
        The model's constraints, and those of them that smoothing has replaced by other rows.
    """

    def __init__(self, model: pyo.Block, substitute: bool) -> None:
        refuse_unknown_components(model)
        self._translator, self._substitute = Translator(), substitute
        self.columns = self._translator.variables
        self.active, objective = list(active_constraints(model)), active_objective(model)
        self.sign = 1 if objective is None else int(objective.sense)
        self._with_norms = ComponentSet()  # constraints, and the objective
        self.starts: dict[int, Parsed] = {}
        self.replaced: list[ConstraintData] = []
        self._read(self.active, 0.0 if objective is None else objective.expr, objective)
        self.own_variables = list(self.columns)
        for var in in_time(self.own_variables):
            refuse_gaps(var)
        if self._with_norms:
            self._read_smoothed(objective)

    def _read(self, constraints: Iterable[ConstraintData], goal: Expr, objective: Any) -> None:
        self.constraints: list[ConstraintData | None] = []
        self.violated: list[ConstraintData] = []
        self.rows: list[tuple[Parsed, float, float]] = []
        self.definitions: dict[int, Formula] = {}
        self.substituted: dict[int, ConstraintData] = {}
        self.inputs: set[int] = set()
        for constraint in in_time(constraints):
            if not (self._substitute and self._add_definition(constraint)):
                self._add_constraint(constraint)
        self.goal = self._parse(goal, objective, self.sign)

    def _read_smoothed(self, objective: Any) -> None:
        """Start again. The model's variables keep their columns, even if no row is left to them."""
        smoothing = Smoothing(objective, self.active, self._with_norms)
        self.replaced = [each for each in self.active if each in smoothing.replaced]
        kept = (each for each in self.active if each not in smoothing.replaced)
        self._read(kept, smoothing.goal, objective)
        parse, column = self._translator.parse, self._translator.column
        for row in smoothing.auxiliaries.rows:
            self._add_row(parse(row.body), row)
        for definition in smoothing.computed:
            parsed = parse(definition.expr)
            self._define(column(definition.var), parsed, parsed.columns)
        self.starts = {column(var): parse(expr) for var, expr in smoothing.auxiliaries.starts}

    def _parse(self, expr: Expr, owner: Any, weight: float = 1.0) -> Parsed:
        try:
            parsed = self._translator.parse(expr, weight)
        except Unsupported as function:
            hint = "; use orpd.conic" if str(function) == "smallest_eigenvalue" else ""
            raise ModelError(
                f"{owner.name!r} uses {function}, which orpd.ipopt cannot take{hint}"
            ) from None
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ModelError(f"{owner.name!r} cannot be evaluated: {error}") from None
        if parsed.has_norm:
            self._with_norms.add(owner)
        return parsed

    def _add_definition(self, constraint: ConstraintData) -> bool:
        var = defined_variable(constraint)
        if var is None or not var.is_continuous():
            return False
        column, parsed = (
            self._translator.column(var),
            self._parse(constraint.expr.args[1], constraint),
        )
        inputs = parsed.columns
        taken = column in self.definitions or column in self.inputs or column in inputs
        if taken or len(inputs) > MOST_VARIABLES or self._depth(inputs) > DEEPEST:
            return False
        self._define(column, parsed, inputs)
        self.substituted[column] = constraint
        low, high = bounds(var)
        if low > -math.inf or high < math.inf:
            self.rows.append((self._parse(var, var), low, high))
            self.constraints.append(None)
        return True

    def _define(self, column: int, parsed: Parsed, inputs: set[int]) -> None:
        self.definitions[column] = Formula(parsed, self._depth(inputs))
        self.inputs |= inputs

    def _depth(self, inputs: set[int]) -> int:
        defined = self.definitions
        return 1 + max([defined[column].depth for column in inputs if column in defined], default=0)

    def _add_constraint(self, constraint: ConstraintData) -> None:
        row = RangedRow.of(constraint)
        self._add_row(self._parse(row.body, constraint), row)

    def _add_row(self, parsed: Parsed, row: RangedRow) -> None:
        low, body, high, source = row
        if (parsed.linear or parsed.terms) and low <= high:
            self.rows.append((parsed, low, high))
            self.constraints.append(source)
        elif low > high or not low - TRIVIAL <= pyo.value(body) <= high + TRIVIAL:
            self.violated.append(source)
