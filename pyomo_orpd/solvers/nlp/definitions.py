"""The variables that equations define from norms, such as `t == abs(x)` and then `y == 2*t`."""

from collections import defaultdict, deque
from collections.abc import Collection, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.modeling import Expr, is_variable
from pyomo_orpd.solvers.nlp.terms import WeightedSum, free_variables, weighted_sum


class Definition(NamedTuple):
    """The constraint's body, less its right-hand side, is `weight·(var − expr)`."""

    constraint: ConstraintData
    weight: float
    var: pyo.Var
    expr: Expr


def definitions_from(
    with_norms: Sequence[ConstraintData], inputs: dict[ConstraintData, list[pyo.Var]]
) -> list[Definition]:
    """What follows from some equations, each definition after those that it uses.

    `inputs` holds every constraint, with its free variables.
    """
    equations = defaultdict(list)
    for constraint, variables in inputs.items():
        for var in variables if constraint.equality else ():
            equations[id(var)].append(constraint)

    found: dict[int, Definition] = {}
    waiting, solved = deque(with_norms), set()
    while waiting:
        constraint = waiting.popleft()
        if constraint not in solved and (definition := _solved(constraint, found)):
            solved.add(constraint)
            found[id(definition.var)] = definition
            waiting += equations[id(definition.var)]

    uses = {key: set(map(id, inputs[each.constraint])) - {key} for key, each in found.items()}
    while True:
        try:
            return [found[key] for key in TopologicalSorter(uses).static_order() if key in uses]
        except CycleError as error:
            del uses[error.args[1][0]]  # one of the circle stays an equation like any other


def _solved(constraint: ConstraintData, taken: Collection[int]) -> Definition | None:
    """An equation, solved for the variable that is alone on a side, or else for its only one."""
    level, body, _ = constraint.to_bounded_expression(evaluate_bounds=True)
    total = weighted_sum(body)
    places = [
        place
        for place, term in enumerate(total.terms)
        if is_variable(term) and term.is_continuous() and id(term) not in taken
    ]
    sides = [weighted_sum(side).terms for side in constraint.expr.args]
    alone = [
        place
        for side in sides
        for place in places
        if len(side) == 1 and side[0] is total.terms[place]
    ]
    places = alone or (places if len(places) == 1 else [])
    if not places or level is None:
        return None
    weight, var = total.weights.pop(places[0]), total.terms.pop(places[0])
    weights = [-other / weight for other in total.weights]
    expr = WeightedSum((level - total.constant) / weight, weights, total.terms).expression()
    if any(other is var for other in free_variables(expr)):
        return None
    return Definition(constraint, weight, var, expr)
