"""Slacks by which a model gives way, so that the least of them says why it has no solution."""

import math

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.modeling import Expr, bounds
from pyomo_orpd.network.solution import Finding

LAST_RESORT = 10.0  # the weight of active power against reactive: it is the dearer to come by


class Elastic:
    """Changes a model in place. Each slack comes with the finding that one unit of it would be."""

    def __init__(self, model: pyo.Block) -> None:
        self._block = block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "elastic"), block)
        block.slack, block.limit = pyo.VarList(bounds=(0, None), initialize=0), pyo.ConstraintList()
        self.prefix = ""  # for the names of elements, where a model has several grids
        self.slacks: list[tuple[pyo.Var, Finding]] = []
        self.softened: set[ConstraintData] = set()
        self._penalty: list[Expr] = []

    def slack(self, finding: Finding, weight: float = 1.0) -> pyo.Var:
        """A new variable that is never negative, and costs `weight`."""
        slack = self._block.slack.add()
        self.slacks.append((slack, finding._replace(element=self.prefix + finding.element)))
        self._penalty.append(weight * slack)
        return slack

    def soften(self, constraint: ConstraintData, finding: Finding) -> None:
        """Let a constraint give on either side."""
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        constraint.deactivate()
        self.softened.add(constraint)
        slack = self.slack(finding)
        if lower is not None:
            self._block.limit.add(body + slack >= lower)
        if upper is not None:
            self._block.limit.add(body - slack <= upper)

    def free(self, var: pyo.Var, finding: Finding, weight: float = 1.0) -> None:
        """Let the bounds of a variable give. `finding.quantity` is what they are limits of."""
        for side, sign, limit in zip(("lower", "upper"), (1, -1), bounds(var), strict=True):
            if math.isfinite(limit):
                of_limit = finding._replace(quantity=f"{side} {finding.quantity} limit")
                self._block.limit.add(sign * (var - limit) + self.slack(of_limit, weight) >= 0)
        var.unfix()
        var.bounds = None, None

    def minimise_slacks(self) -> None:
        """In place of the model's objective."""
        model = self._block.parent_block()
        for objective in model.component_data_objects(pyo.Objective, active=True):
            objective.deactivate()
        self._block.penalty = pyo.Objective(expr=sum(self._penalty))
