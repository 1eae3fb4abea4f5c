"""A Pyomo model as functions and bounds, with integrality set aside."""

from functools import cached_property

import casadi
import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.constraint import ConstraintData
from scipy import sparse

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.modeling import (
    bounds,
)
from pyomo_orpd.solvers.conic.problem import Indices, Vector
from pyomo_orpd.solvers.nlp.buffers import Buffered
from pyomo_orpd.solvers.nlp.compiled import compiled_for
from pyomo_orpd.solvers.nlp.derivatives import Composition
from pyomo_orpd.solvers.nlp.reading import DEEPEST, ParsedModel
from pyomo_orpd.solvers.nlp.table import Sums, Table
from pyomo_orpd.solvers.units import common_unit, units_of


class Program:
    """Minimise `f(x)` such that `g_low ≤ g(x) ≤ g_high` and `low ≤ x ≤ high`.

    Absolute values and Euclidean norms are smoothed where that is exact. The model is not changed.

    Parameters
    ----------
    model
        Any block of variables, constraints and at most one active objective.
    substitute
        Replace a variable that a constraint `x == expression` defines by that expression. Power
        flows are, which makes IPOPT's linear systems much smaller.

    Attributes
    ----------
    variables
        One for each entry of `x`. Those that smoothing adds come last, and are in no model.
    all_variables
        The model's variables that are in use and not fixed, substituted or not.
    constraints
        The source of each row of `g`: None for a variable's bounds, and for a norm's own rows.
    violated
        The constraints that fail, with no variable left that could help them.
    x, objective
        CasADi's symbol for the variables, and `f` with its derivatives. `rows` gives those of `g`.
    x_units, g_units
        The unit in which a solver should measure each entry of `x` and of `g`.
    """

    def __init__(self, model: pyo.Block, substitute: bool = True) -> None:
        with PauseGC():
            self._read = read = ParsedModel(model, substitute)
            self.sign, self.all_variables = read.sign, read.own_variables
            self.constraints, self.violated = read.constraints, read.violated
            self._build()
            self._hold_interchangeable_variables()

    def start(self) -> Vector:
        """The variables' present values, within their bounds."""
        values = [0.0 if var.value is None else var.value for var in self.variables]
        x = np.clip(np.nan_to_num(values), self.low, self.high)
        if self._read.starts:
            added = self._added_values(x)[0]
            x[-len(added) :] = np.nan_to_num(added, posinf=0.0, neginf=0.0)
        return np.clip(x, self.low, self.high)

    def rows(self, chosen: Indices | None = None) -> Composition:
        """Some rows of `g`, or all, with their derivatives."""
        chosen = np.arange(len(self.constraints)) if chosen is None else chosen
        return Composition(self._table, self._table.expressions.take(1 + chosen), self.x)

    def linear_parts(self) -> tuple[Vector, sparse.csr_array, NDArray[np.bool_]]:
        """Return each row's constant and linear coefficients, and whether it has nothing else."""
        rows = self._table.expressions.take(slice(1, 1 + len(self.constraints)))
        constants, linear, weights = self._table.written_out(rows)
        return constants, sparse.csr_array(linear[:, self._free]), np.diff(weights.indptr) == 0

    def g(self, x: Vector) -> Vector:
        return self._g(x)[0]

    def steepest(self, x: Vector) -> float:
        """The largest slope of `f`, in the units of the variables; or 1 where it is flat."""
        return float(abs(self.gradient(x) * self.x_units).max(initial=0)) or 1.0

    def gradient(self, x: Vector) -> Vector:
        gradient = casadi.Function("gradient", [self.x], [casadi.densify(self.objective.jacobian)])
        return Buffered(gradient)(x)[0].copy()

    def sizes(self, x: Vector) -> Vector:
        """Of each row, to judge its slack by: its nearer bound and its terms, without signs."""
        sums = self._table.expressions.take(slice(1, 1 + len(self.constraints)))
        terms = self._function(Sums(0 * sums.constants, sums.linear[:, :0], abs(sums.weights)))
        bounds = np.minimum(abs(self.g_low - sums.constants), abs(self.g_high - sums.constants))
        return np.where(self.g_low < self.g_high, bounds + abs(terms(x)[0]), np.inf)

    def costs(self, on_integers: Vector | None) -> Vector:
        """A cost on each integer variable, as one on each entry of `x`."""
        costs = np.zeros(len(self.low))
        costs[self.integers] = 0 if on_integers is None else on_integers
        return costs

    def load(self, x: Vector) -> None:
        values = self._all_values(x)[0][: len(self.all_variables)].tolist()
        for var, value in zip(self.all_variables, values, strict=True):
            var.set_value(value, skip_validation=True)

    def duals(self, on_g: Vector) -> dict[ConstraintData, float]:
        """As `all_duals`, but without the substituted constraints, which is quicker."""
        duals = self._row_duals(on_g)
        for constraint in self._read.substituted.values():
            duals.pop(constraint, None)
        return duals

    def all_duals(self, x: Vector, on_g: Vector) -> dict[ConstraintData, float]:
        """How the objective changes with each constraint's right-hand side, as in Pyomo.

        A substituted `y == e` has no multiplier of its own. Its dual is the slope of the
        Lagrangian `f + on_g·g` in `shift`, when `e + shift` is substituted instead.

        Parameters
        ----------
        x, on_g
            A solution, and the multipliers of its rows.

        Returns
        -------
        dict
            A value for every active constraint of the model; 0 if it has no free variable.
        """
        duals = dict.fromkeys(self._read.active, 0.0) | self._row_duals(on_g)
        if self._read.substituted:
            slopes = self.sign * self._slopes(x, on_g)
            for column, constraint in self._read.substituted.items():
                duals[constraint] += float(slopes[column])
        return duals

    def _row_duals(self, on_g: Vector) -> dict[ConstraintData, float]:
        duals = dict.fromkeys(self._read.replaced, 0.0)
        for constraint, dual in zip(self.constraints, (-self.sign * on_g).tolist(), strict=True):
            if constraint is not None:
                duals[constraint] = duals.get(constraint, 0.0) + dual
        return duals

    def _slopes(self, x: Vector, on_g: Vector) -> Vector:
        """The gradient of the Lagrangian in a shift of each variable."""
        table, everything = self._table.undefined(), casadi.MX.sym("all", len(self._table.depths))
        columns, values = np.array(list(self._read.substituted)), self._all_values(x)[0]

        def jacobian(sums: Sums) -> sparse.csc_matrix:
            slopes = Composition(table, sums, everything).jacobian
            return casadi.Function("slopes", [everything], [slopes])(values).sparse()

        direct = jacobian(table.expressions.take(slice(1 + len(on_g)))).T @ np.append(1, on_g)
        slopes, of_definitions = direct, jacobian(table.variables.take(columns))
        for _ in range(DEEPEST):
            slopes = direct + of_definitions.T @ slopes[columns]
        return slopes

    @cached_property
    def _g(self) -> Buffered:
        rows = self._table.expressions.take(slice(1, 1 + len(self.constraints)))
        return self.compiled.once("g", lambda: self._function(rows))

    @cached_property
    def _all_values(self) -> Buffered:
        return self.compiled.once("all values", lambda: self._function(self._table.variables))

    @cached_property
    def _added_values(self) -> Buffered:
        starts = self._table.expressions.take(slice(1 + len(self.constraints), None))
        return self.compiled.once("added values", lambda: self._function(starts))

    def _function(self, sums: Sums) -> Buffered:
        value = Composition(self._table, sums, self.x).value
        return Buffered(casadi.Function("values", [self.x], [value]))

    def _build(self) -> None:
        everything = self._read.columns
        self._free = [c for c in range(len(everything)) if c not in self._read.definitions]
        self.variables = [everything[column] for column in self._free]
        self.low, self.high = np.array(list(map(bounds, self.variables)), float).reshape(-1, 2).T
        self.integers = np.flatnonzero([var.is_integer() for var in self.variables])
        self.g_low, self.g_high = (
            np.array([row[1:] for row in self._read.rows], float).reshape(-1, 2).T
        )
        look_at_clock()
        units = units_of(everything)
        units[[var.is_integer() for var in everything]] = 1  # a search counts their steps
        self.x_units, self.g_units = units[self._free], np.ones(len(self.constraints))
        if (units != 1).any():
            self.g_units[:] = [common_unit(units[list(row[0].columns)]) for row in self._read.rows]

        expressions = [self._read.goal, *(row[0] for row in self._read.rows)]
        expressions += [self._read.starts[column] for column in sorted(self._read.starts)]
        table = Table(expressions, self._read.definitions, len(everything))
        self.compiled = compiled = compiled_for(table, self.x_units, self.g_units)
        self._table, self.x = compiled.table, compiled.x
        goal = self._table.expressions.take([0])
        self.objective = compiled.once("objective", lambda: Composition(self._table, goal, self.x))

    def _hold_interchangeable_variables(self) -> None:
        """Of unbounded variables that only enter one row, linearly, one can do the work of all.

        Left free, such as two generators without reactive limits on a bus, they make every one of
        IPOPT's linear systems singular.
        """
        sums = self._table.expressions.take(slice(1 + len(self.constraints)))
        uses = sparse.csc_array(sums.linear)[:, self._free]
        is_spare = np.isinf(self.low) & np.isinf(self.high) & (np.diff(uses.indptr) == 1)
        is_spare &= ~np.isin(self._free, [*self._read.inputs, *self._table.in_terms(sums)])
        is_spare[self.integers] = False
        spare = np.flatnonzero(is_spare)
        rows = uses.indices[uses.indptr[spare]]
        is_held = rows > 0  # the first is the objective
        is_held[np.unique(rows, return_index=True)[1]] = False
        if len(held := spare[is_held]):
            self.low[held] = self.high[held] = self.start()[held]
