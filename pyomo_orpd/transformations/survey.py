"""What users have added to a model or edited: whether it is convex, and what it asks of grids.

A built-in constraint that was edited is treated exactly like one that the user wrote.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.repn import generate_standard_repn

from pyomo_orpd.blocks.elements.angles import AngleReader
from pyomo_orpd.blocks.grid import GridData, grid_blocks
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr, refuse_gaps
from pyomo_orpd.solvers.conic.compiler import check_convex
from pyomo_orpd.solvers.conic.reformulation import reformulations


@dataclass
class Survey:
    used: ComponentSet = field(default_factory=ComponentSet)  # variables
    limits: ComponentMap = field(default_factory=ComponentMap)  # constraints on one variable alone
    angle_limits: ComponentMap = field(default_factory=ComponentMap)  # by grid, built in or not
    dropped: list[ConstraintData] = field(default_factory=list)


def survey(
    model: pyo.Block,
    grids: Sequence[GridData],
    underestimated: Sequence[Expr],
    drop_nonconvex: bool,
    final: bool,
) -> Survey:
    """Look at every constraint and objective of the model that is not as a grid built it.

    Changes nothing, so a refusal leaves the model as it was. `underestimated` are the named
    expressions that the relaxation will replace by lower ones.
    """
    stand_ins = _StandIns(model, underestimated)
    angles = ComponentMap((grid, AngleReader(grid)) for grid in grids)
    found = Survey()
    found.angle_limits.update((grid, reader.built_in()) for grid, reader in angles.items())
    for component in _to_survey(model):
        expr = replace_expressions(component.expr, stand_ins)
        variables = list(identify_variables(expr))
        turned = [var for var in variables if _is_free_angle(var, angles)]
        try:
            _check(component, expr, variables)
            if turned:
                grid = turned[0].parent_block()
                if component.ctype is pyo.Objective:
                    raise ModelError(
                        f"objective {component.name!r} uses a voltage angle, which a relaxation "
                        "does not have: use flows, or limit the angle with a constraint"
                    )
                angles[grid].ceilings(component, expr)
                found.angle_limits[grid].append(component)
        except ModelError as error:
            if component.ctype is pyo.Objective:
                raise
            if not drop_nonconvex:
                raise ModelError(
                    f"{error}. With drop_nonconvex=True the relaxation leaves it out"
                ) from None
            found.dropped.append(component)
            continue
        found.used.update(variables)
        is_limit = component.ctype is pyo.Constraint and len(variables) == 1
        if is_limit and (final or not list(identify_mutable_parameters(expr))):
            found.limits.setdefault(variables[0], []).append(component)
    return found


def added_components(model: pyo.Block) -> Iterator[ConstraintData | ObjectiveData]:
    """The active constraints and objectives, but for those that are as the grids built them."""
    own = {id(constraint) for grid in grid_blocks(model) for constraint in grid.own_constraints()}
    for block in reformulations(model):
        own.update(map(id, block.component_data_objects(pyo.Constraint)))
        own.update(map(id, block.replaced_constraints()))
    components = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    return (component for component in components if id(component) not in own)


def _to_survey(model: pyo.Block) -> Iterator[ConstraintData | ObjectiveData]:
    yield from added_components(model)
    for grid in grid_blocks(model):
        yield from (grid.member(*key) for key in sorted(grid.surveyed) if grid.as_built(*key))


class _StandIns(dict[int, Expr]):
    """By id, expressions as convex as what the relaxation will make of the named ones.

    A product becomes linear. An underestimate is of use only where a convex term may stand, so a
    square stands in for it. Few of a grid's many products are ever asked for.
    """

    def __init__(self, model: pyo.Block, underestimated: Sequence[Expr]) -> None:
        self._unknowns = pyo.VarList(name="lifted")
        self._unknowns.construct()
        named = (grid.component(name) for grid in grid_blocks(model) for name in _products(grid))
        super().__init__((id(e), None) for each in named if each is not None for e in each.values())
        self.update((id(term), self._unknowns.add() ** 2) for term in underestimated)

    def __getitem__(self, key: int) -> Expr:
        if self.get(key) is None:
            self[key] = self._unknowns.add()
        return super().__getitem__(key)


def _products(grid: GridData) -> list[str]:
    return [name for kind in grid.kinds for name in kind.products]


def _is_free_angle(var: pyo.Var, grids: ComponentMap) -> bool:
    block = var.parent_block()
    return block in grids and var.parent_component() is block.va and not var.fixed


def _check(component: ConstraintData | ObjectiveData, expr: Expr, variables: list[pyo.Var]) -> None:
    """Raise `ModelError`, with the cure if there is one, unless `expr` has a conic form."""
    for var in variables:
        refuse_gaps(var)
    try:
        check_convex(component, expr)
    except ModelError as error:
        grid, name = component.parent_block(), component.parent_component().local_name
        cures = []
        if isinstance(grid, GridData) and grid.original(name, component.index()) is not None:
            products = ", ".join(_products(grid))
            cures.append(f"It was edited: keep it linear in the grid's variables and {products}")
        if (vm := _squared_voltage(expr)) is not None:
            square = f"{vm.parent_block().name}.vm_squared[{vm.index()!r}]"
            cures.append(f"For vm**2 write {square}, which is linear in a relaxation")
        raise ModelError(". ".join([str(error), *cures])) from None


def _squared_voltage(expr: Expr) -> pyo.Var | None:
    """A grid's `vm` whose square is a term of an expression or relation."""
    for side in expr.args if isinstance(expr, RelationalExpression) else [expr]:
        with suppress(ValueError, ModelError):  # Pyomo cannot expand it
            for x, y in generate_standard_repn(side).quadratic_vars:
                grid = x.parent_block()
                if x is y and isinstance(grid, GridData) and x.parent_component() is grid.vm:
                    return x
    return None
