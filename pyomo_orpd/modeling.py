"""Small things about Pyomo models that every layer needs."""

import logging
import math
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import chain, count
from typing import TYPE_CHECKING, Any, TypeAlias

import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import EqualityExpression, NumericValue, SumExpression
from pyomo.gdp import Disjunct

from pyomo_orpd.deadline import OutOfTime, in_time
from pyomo_orpd.errors import ModelError, unknown

if TYPE_CHECKING:  # Pyomo's annotations do not describe its operators
    Expr: TypeAlias = Any
else:
    Expr: TypeAlias = float | NumericValue  # a number, a variable, or an expression of them
IndexSet: TypeAlias = Iterable[Hashable]
Range: TypeAlias = tuple[float, float]

WHOLE_LINE = -math.inf, math.inf

# Pyomo logs an error for whatever ends the building of a component, even if that is only the clock.
logging.getLogger("pyomo.core").addFilter(lambda record: sys.exc_info()[0] is not OutOfTime)

_GDP = "transform it away first, with TransformationFactory('gdp.bigm') or 'gdp.hull'"
_CURES = {  # by the kind of component that no solver here takes
    "Disjunct": _GDP,
    "Disjunction": _GDP,
    "LogicalConstraint": "apply TransformationFactory('core.logical_to_linear') first",
    "Complementarity": "apply TransformationFactory('mpec.simple_disjunction'), then 'gdp.bigm'",
    "PiecewiseLinearFunction": "apply TransformationFactory('contrib.piecewise.incremental') first",
    "SOSConstraint": "use binary variables instead; in a Piecewise, pw_repn='INC' does that",
}


class LiveValue(NumericValue):
    """A number that is worked out from the model each time that it is read.

    To Pyomo and to solvers it is like a mutable parameter. The function must pickle, and is cloned
    with its arguments.
    """

    __slots__ = ("_arguments", "_function")

    def __init__(self, function: Callable[..., float], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments

    @classmethod
    def pair(cls, limits: Callable[..., Range], *arguments: Any) -> tuple[Expr, Expr]:
        """Make a lower and an upper bound from a function that returns both."""
        return cls(_side, 0, limits, *arguments), cls(_side, 1, limits, *arguments)

    def __call__(self, exception: Any = True) -> float:
        return self._function(*self._arguments)

    def __str__(self) -> str:
        return str(self())

    def is_fixed(self) -> bool:
        return True

    def is_potentially_variable(self) -> bool:
        return False

    def _compute_polynomial_degree(self, values: Any) -> int:
        return 0


def _side(side: int, limits: Callable[..., Range], *arguments: Any) -> float:
    return limits(*arguments)[side]


class ImpliedBound(LiveValue):
    """A variable's bound that follows from the rest of the model, as that stands when it is read.

    It is there for tools such as `gdp.bigm`. As it restricts nothing, our solvers pass it over.
    """

    __slots__ = ()


class _LiveParam(ParamData):
    __slots__ = ()

    def __call__(self, exception: Any = True) -> float:
        return pyo.value(self._value)


def follow(param: ParamData, value: LiveValue) -> None:
    """Make a member of a mutable parameter follow a live value, until it is given a number."""
    param.__class__ = _LiveParam
    param._value = value  # `set_value` takes only numbers


def is_variable(expr: Expr) -> bool:
    return isinstance(expr, VarData)


def bounds(var: VarData) -> Range:
    """The range of a variable: infinite where it is open or only implied, a point if fixed."""
    if var.fixed:
        return var.value, var.value
    if var._lb.__class__ is ImpliedBound or var._ub.__class__ is ImpliedBound:
        low, high = var.domain.bounds()
        low = low if var._lb.__class__ is ImpliedBound else var.lb
        high = high if var._ub.__class__ is ImpliedBound else var.ub
    else:  # `lower` and `upper` would tell the same, in twice the time
        low, high = var.bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def refuse_gaps(var: VarData) -> None:
    """Raise `ModelError` for a domain such as {0, 2, 4}, which solvers would take for a range."""
    if not (var.fixed or var.is_continuous() or var.is_integer() or var.domain is pyo.Any):
        raise ModelError(
            f"{var.name!r} has the domain {var.domain}, which is neither an interval nor the "
            "integers of one; write it with integer variables, such as x == 2*k"
        )


def linear_sum(coefficients: Iterable[float], terms: Iterable[Expr]) -> Expr:
    """`Σ coefficient·term`, without the terms whose coefficient is zero."""
    return SumExpression([c * term for c, term in zip(coefficients, terms, strict=True) if c])


class Columns:
    """Numbers variables in the order in which they are met."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self._columns: dict[int, int] = {}

    def __contains__(self, var: VarData) -> bool:
        return id(var) in self._columns

    def column(self, var: VarData) -> int:
        column = self._columns.get(id(var))
        if column is None:
            column = self._columns[id(var)] = len(self.variables)
            self.variables.append(var)
        return column


def defined_variable(constraint: ConstraintData) -> VarData | None:
    """The `x` of a constraint written as `x == expression`, which solvers can substitute."""
    expr = constraint.expr
    if expr.__class__ is EqualityExpression:
        left = expr.args[0]
        if is_variable(left) and not left.fixed:
            return left
    return None


def active_blocks(block: pyo.Block) -> Iterator[pyo.Block]:
    """A block, or each member of an indexed one, and all the active blocks within."""
    for top in block.values() if block.is_indexed() else [block]:
        yield from top.block_data_objects(active=True)


def active_constraints(model: pyo.Block) -> Iterator[ConstraintData]:
    return in_time(model.component_data_objects(pyo.Constraint, active=True))


def is_in_force(constraint: ConstraintData, model: pyo.Block) -> bool:
    """Whether a constraint is among the `active_constraints` of a model."""
    part = constraint
    while part is not None and part is not model and part.active:
        part = part.parent_block()
    return part is model


def all_variables(model: pyo.Block) -> Iterator[VarData]:
    """Those of disjuncts too, which stay in use when a disjunction has been transformed away."""
    return in_time(model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)))


def active_objective(model: pyo.Block) -> ObjectiveData | None:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(repr(objective.name) for objective in objectives)
        raise ModelError(
            f"the model has several active objectives ({names}); deactivate all but one"
        )
    return objectives[0] if objectives else None


def counterparts(model: pyo.Block, source: pyo.Block) -> Iterator[tuple[VarData, VarData]]:
    """The variables of a model, each with the one of the same name in `source`, if it has one."""
    for ours in model.component_objects((pyo.Var, pyo.Block, Disjunct), descend_into=False):
        theirs = source.component(ours.local_name)
        if theirs is None or theirs.ctype is not ours.ctype:
            continue
        for index, member in ours.items():
            if index in theirs and ours.ctype is pyo.Var:
                yield member, theirs[index]
            elif index in theirs:
                yield from counterparts(member, theirs[index])


def refuse_unknown_components(model: pyo.Block) -> None:
    """A solver must not pass over a disjunction or the like as if it were not there."""
    known = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Param, pyo.Expression}
    known |= {pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix}
    for component in model.component_objects(active=True):
        if component.ctype not in known and hasattr(component, "deactivate"):
            kind = component.ctype.__name__
            cure = _CURES.get(kind, "transform it away first")
            raise ModelError(f"{kind} {component.name!r} is not supported: {cure}")


def configure(template: ConfigDict, options: dict[str, Any]) -> ConfigDict:
    """A transformation's options, given by keyword or in a dictionary called `options`."""
    given = {**options.pop("options", {}), **options}
    for name in given.keys() - set(template):
        raise ModelError(unknown("option", name, template))
    try:
        return template(given)
    except ValueError as error:
        raise ModelError(" ".join(str(error).split())) from None


def add_under_free_name(block: pyo.Block, stem: str, component: Any) -> None:
    """Add a component as `stem`, or else as `stem_2`, `stem_3` and so on.

    Pyomo's `unique_component_name` draws random digits. But two builds of one model must agree on
    their names, as cuts and starting values pass from one to the other by name.
    """
    names = chain([stem], (f"{stem}_{number}" for number in count(2)))
    block.add_component(next(name for name in names if not hasattr(block, name)), component)
