"""Turn a convex Pyomo model into a `ConicProblem`, and bring a solution back."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from scipy import sparse

from pyomo_orpd.deadline import in_time, look_at_clock
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import (
    Expr,
    active_constraints,
    active_objective,
    bounds,
    defined_variable,
    refuse_unknown_components,
)
from pyomo_orpd.solvers.conic import convex
from pyomo_orpd.solvers.conic.cones import SmallestEigenvalue
from pyomo_orpd.solvers.conic.presolve import Substitution
from pyomo_orpd.solvers.conic.problem import ACCURATE, Vector, unpack
from pyomo_orpd.solvers.conic.reformulation import reformulations
from pyomo_orpd.solvers.conic.rows import ZERO, Form, Rows, stack
from pyomo_orpd.solvers.units import units_of

_RELAX_FIRST = (
    ". Solve a nonconvex model with orpd.ipopt or, if it comes from orpd.create_model, relax it "
    "first with TransformationFactory('orpd.tcr2')"
)


def check_convex(component: ConstraintData | ObjectiveData, expr: Expr) -> None:
    """Raise `ModelError` if a constraint or objective, were it `expr`, had no conic form."""
    with _naming(component):
        if component.ctype is pyo.Objective:
            _Writer().objective(ObjectiveData(expr, component.sense))
        else:
            _Writer().constraint(ConstraintData(expr))


class CompiledModel:
    """A model's `problem`, which is always a minimisation, and the way back to the model."""

    def __init__(self, model: pyo.Block) -> None:
        refuse_unknown_components(model)
        objective = active_objective(model)
        self.sign = 1 if objective is None else int(objective.sense)
        self._derived = ComponentMap()
        replaced: set[ConstraintData] = set()
        self._writer = writer = _Writer()
        with PauseGC():
            is_reformulated = bool(blocks := reformulations(model))
            for block in blocks:
                block.refresh(model)
                self._derived.update(block.derived)
                replaced.update(block.replaced_constraints())
            for constraint in active_constraints(model):
                if constraint not in replaced:
                    with _naming(constraint, "" if is_reformulated else _RELAX_FIRST):
                        writer.constraint(constraint)
            with _naming(objective):
                cost = ZERO if objective is None else writer.objective(objective)
            writer.variable_bounds()
            self._refuse_unusable_variables()
            look_at_clock()
            self._units = units = units_of(writer.rows.variables)
            whole = writer.rows.problem(cost).in_units(units)
        if not np.isfinite(np.concatenate([whole.cost, whole.constant, whole.matrix.data])).all():
            raise ModelError("the model has a coefficient that is infinite or not a number")
        self.least_weight = float(min(abs(whole.cost[whole.cost != 0]), default=1.0))  # in the cost
        pinned = {column: value / units[column] for column, value in writer.pinned.items()}
        look_at_clock()
        self._substitution = Substitution(whole, writer.definitions, pinned)
        accuracy = max((block.accuracy for block in blocks), default=ACCURATE)
        self.problem = replace(self._substitution.reduced, accuracy=accuracy)

    def linear_map(self, expressions: Iterable[Expr]) -> tuple[sparse.csr_array, Vector]:
        """`(M, m)` such that linear expressions of the model are `M·x + m` in `problem`."""
        rows, substitution = self._writer.rows, self._substitution
        forms = [convex.linear_form(expr, rows) for expr in expressions]
        matrix, constant = stack(forms, len(substitution.shift))
        matrix.data *= self._units[matrix.indices]
        return matrix @ substitution.expansion, constant + matrix @ substitution.shift

    def uses(self, var: VarData) -> bool:
        return var in self._writer.rows

    def block(self, cone: ConstraintData) -> int:
        """The index in `problem` of a `psd` constraint's block."""
        return self._writer.blocks[cone]

    def rows(self, inequalities: Iterable[ConstraintData]) -> list[int]:
        """The row in `problem` of each of some linear inequalities with one side."""
        return [self.problem.zeros + self._sides[each][0][0] for each in inequalities]

    @cached_property
    def _sides(self) -> dict[ConstraintData, list[tuple[int, int]]]:
        return dict(self._writer.inequalities)

    def eigenvalues(self, cones: Iterable[ConstraintData], x: Vector) -> list[Vector]:
        """Those of each `psd` constraint's matrix, in rising order."""
        problem = self.problem
        slack = problem.matrix @ x + problem.constant
        by_start: dict[int, Vector] = {}
        for rows in problem.batches():
            by_start.update(
                zip(rows[:, 0, 0], np.linalg.eigvalsh(unpack(slack[rows])), strict=True)
            )
        return [by_start[problem.starts[self.block(cone)]] for cone in cones]

    def load_values(self, x: Vector) -> None:
        values = (self._units * self._substitution.primal(x)).tolist()
        for var, value in zip(self._writer.rows.variables, values, strict=True):
            if var is not None:
                var.set_value(value, skip_validation=True)
        for var, expr in self._derived.items():
            try:
                if not var.fixed:
                    var.set_value(float(pyo.value(expr, exception=False)), skip_validation=True)
            except (ArithmeticError, TypeError, ValueError):
                var.stale = True  # undefined at this point

    def duals(self, y: Vector) -> Iterator[tuple[ConstraintData, float]]:
        """How the objective changes with each constraint's right-hand side, as in Pyomo."""
        whole = self.sign * self._substitution.dual(y)
        zeros = len(self._writer.rows.zeros)
        for row, constraint in enumerate(self._writer.equalities):
            yield constraint, float(whole[row])
        for constraint, sides in self._writer.inequalities:
            yield constraint, float(sum(sign * whole[zeros + row] for row, sign in sides))

    def _refuse_unusable_variables(self) -> None:
        for var in self._writer.rows.variables:
            if var is None:
                continue
            if not var.is_continuous():
                raise ModelError(
                    f"variable {var.name!r} is discrete, and orpd.conic solves continuous "
                    "models: relax the model, or fix the variable"
                )
            if var in self._derived:
                raise ModelError(
                    f"variable {var.name!r} was not in use when the model was relaxed, so the "
                    "relaxation left it out: add its constraints before the transformation"
                )


class _Writer:
    def __init__(self) -> None:
        self.rows = Rows()
        self.equalities: list[ConstraintData] = []  # by zero row
        self.inequalities: list[tuple[ConstraintData, list[tuple[int, int]]]] = []
        self.definitions: list[tuple[int, int]] = []  # (zero row, the column it defines)
        self.blocks: dict[ConstraintData, int] = {}  # the index of each `psd` constraint's
        self.pinned: dict[int, float] = {}  # columns whose bounds are equal

    def objective(self, objective: ObjectiveData) -> Form:
        terms = convex.split(objective.expr, self.rows, int(objective.sense))
        return convex.epigraph(terms, self.rows)

    def constraint(self, constraint: ConstraintData) -> None:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        if body.__class__ is SmallestEigenvalue and lower == 0 and upper is None:
            entries = [convex.linear_form(arg, self.rows) for arg in body.args]
            self.blocks[constraint] = len(self.rows.orders)
            self.rows.add_block(entries, body.differences)
        elif lower is not None and lower == upper:
            self._equality(constraint, convex.linear_form(body, self.rows).shifted(-lower))
        else:
            self._inequality(constraint, body, [(1, lower), (-1, upper)])

    def variable_bounds(self) -> None:
        for column, var in in_time(enumerate(self.rows.variables)):
            low, high = (-math.inf, math.inf) if var is None else bounds(var)
            if low == high:
                self.pinned[column] = low
                continue
            if low > -math.inf:
                self.rows.nonnegatives.append(Form([column], [1.0], -low))
            if high < math.inf:
                self.rows.nonnegatives.append(Form([column], [-1.0], high))

    def _equality(self, constraint: ConstraintData, form: Form) -> None:
        defined: VarData | None = defined_variable(constraint)
        if defined is not None:
            self.definitions.append((len(self.equalities), self.rows.column(defined)))
        self.equalities.append(constraint)
        self.rows.zeros.append(form)

    def _inequality(
        self, constraint: ConstraintData, body: Expr, limits: list[tuple[int, float | None]]
    ) -> None:
        sides = []
        for sign, limit in limits:
            if limit is not None:
                terms = convex.split(body, self.rows, -sign)
                terms = terms._replace(linear=terms.linear.shifted(sign * limit))
                row = convex.add_at_most_zero(terms, self.rows)
                if row is not None:
                    sides.append((row, sign))
        if sides:
            self.inequalities.append((constraint, sides))


@contextmanager
def _naming(component: Any, cure: str = "") -> Iterator[None]:
    try:
        yield
    except convex.NotConvex as reason:
        kind = component.ctype.__name__.lower()
        raise ModelError(f"{kind} {component.name!r} has no conic form: {reason}{cure}") from None
