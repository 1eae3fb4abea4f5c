"""What authors have added to a model: whether it is convex, and what it asks of the grids."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn

from pyomo_orpd.blocks.grid import GridBlockData, grid_blocks
from pyomo_orpd.conic.compiler import check_convex
from pyomo_orpd.conic.cones import SmallestEigenvalue
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr
from pyomo_orpd.transformations.lifting import RELAXATION, is_relaxed

_PRODUCTS = ("vm_squared", "w_squared", "cross_real", "cross_imag", "xi")
_NETWORK = ("pf_flow", "qf_flow", "pt_flow", "qt_flow", "p_balance", "q_balance")
_LIMITS = ("sf_limit", "st_limit", "angle_limit")


@dataclass
class Additions:
    used: ComponentSet = field(default_factory=ComponentSet)  # variables
    ranges: ComponentMap = field(default_factory=ComponentMap)  # that constraints give single ones
    dropped: list[ConstraintData] = field(default_factory=list)


def survey(
    model: pyo.Block,
    grids: Sequence[GridBlockData],
    underestimated: Sequence[Expr],
    drop_nonconvex: bool,
    final: bool,
) -> Additions:
    """Look at every constraint and objective of the model that is not a grid's own.

    Changes nothing, so a refusal leaves the model as it was. `underestimated` are the named
    expressions that the relaxation will replace by lower ones.
    """
    stand_ins = _stand_ins(model, underestimated)
    angles = {id(var) for grid in grids for var in grid.va.values()}
    additions = Additions()
    for component in added_components(model):
        expr = replace_expressions(component.expr, stand_ins)
        variables = list(identify_variables(expr))
        try:
            if any(id(var) in angles and not var.fixed for var in variables):
                raise ModelError(
                    f"{component.name!r} uses a voltage angle, which a relaxation does not have"
                )
            check_convex(component, expr)
        except ModelError as error:
            if component.ctype is pyo.Objective:
                raise
            if not drop_nonconvex:
                raise ModelError(
                    f"{error}. With drop_nonconvex=True the relaxation leaves it out"
                ) from None
            additions.dropped.append(component)
            continue
        additions.used.update(variables)
        is_limit = component.ctype is pyo.Constraint and len(variables) == 1
        if is_limit and (final or not list(identify_mutable_parameters(expr))):
            _narrow(additions.ranges, ConstraintData(expr))
    return additions


def _stand_ins(model: pyo.Block, underestimated: Sequence[Expr]) -> dict[int, Expr]:
    """By id, expressions as convex as what the relaxation will make of the named ones.

    An underestimate is valid only where a convex term may stand, so a square stands in for it.
    """
    unknown = pyo.VarList()
    unknown.construct()
    products = (grid.component(name) for grid in grid_blocks(model) for name in _PRODUCTS)
    linear = dict.fromkeys((id(expr) for each in products for expr in each.values()), unknown.add())
    return linear | {id(term): unknown.add() ** 2 for term in underestimated}


def added_components(model: pyo.Block) -> Iterator[ConstraintData | ObjectiveData]:
    grids = grid_blocks(model)
    own = {id(grid.component(name)) for grid in grids for name in _NETWORK + _LIMITS}
    own |= {id(c) for grid in grids for device in grid.devices() for c in device.own_constraints()}
    for grid in filter(is_relaxed, grids):
        own |= set(map(id, grid.component(RELAXATION).component_objects(pyo.Constraint)))
    for component in model.component_objects((pyo.Constraint, pyo.Objective), active=True):
        if id(component) not in own:
            yield from (member for member in component.values() if member.active)


def _narrow(ranges: ComponentMap, constraint: ConstraintData) -> None:
    """Note a linear constraint on one variable as its range, to which hulls can then be fitted."""
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    if isinstance(body, SmallestEigenvalue):
        return
    repn = generate_standard_repn(body, quadratic=False)
    if repn.is_linear() and len(repn.linear_vars) == 1:
        var, slope = repn.linear_vars[0], repn.linear_coefs[0]
        ends = -math.inf if lower is None else lower, math.inf if upper is None else upper
        low, high = sorted((end - repn.constant) / slope for end in ends)
        before = ranges.get(var, (low, high))
        ranges[var] = max(low, before[0]), min(high, before[1])
