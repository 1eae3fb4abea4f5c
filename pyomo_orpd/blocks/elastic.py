"""Slacks by which a model gives way: to say why it has no solution, or to find the next best."""

import math
from collections.abc import Callable
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.modeling import Expr, bounds
from pyomo_orpd.network.solution import Finding

LAST_RESORT = 10.0  # the weight of active power against reactive: it is the dearer to come by
_POWERS = "MW", "MVAr", "MVA"


class Slack(NamedTuple):
    var: pyo.Var
    unit_finding: Finding  # what a size of 1 would be
    scale: float  # by how much its constraint gives, for each unit of the variable
    size: Callable[[float], float]  # in per unit, from what the constraint gives

    def finding(self, value: float) -> Finding:
        return self.unit_finding.times(self.size(self.scale * value))


class Elastic:
    """Changes a model in place.

    Only what `may_give` accepts gets a slack, by its finding and its weight. A slack costs its
    weight, and none may cost more than `most`. One of power counts in `power_unit`s, so that what
    gives way does not depend on a case's base.
    """

    def __init__(
        self,
        model: pyo.Block,
        may_give: Callable[[Finding, float], bool] = lambda finding, weight: True,
        most: float = math.inf,
    ) -> None:
        self.block = block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "elastic"), block)
        block.slack, block.limit = pyo.VarList(initialize=0), pyo.ConstraintList()
        self.prefix = ""  # for the names of elements, where a model has several grids
        self.power_unit = 1.0
        self.slacks: list[Slack] = []
        self.softened: set[ConstraintData] = set()
        self.penalty: Expr = 0.0
        self._may_give, self._most = may_give, most

    def slack(
        self, finding: Finding, weight: float = 1.0, size: Callable[[float], float] = float
    ) -> Expr | None:
        """A new amount, per unit, that is never negative; unless this may not give."""
        finding = finding._replace(element=self.prefix + finding.element)
        if not self._may_give(finding, weight):
            return None
        slack = self.block.slack.add()
        slack.bounds = 0, self._most / weight
        self.slacks.append(Slack(slack, finding, self._scale(finding), size))
        self.penalty += weight * slack
        return self._scale(finding) * slack

    def soften(
        self, constraint: ConstraintData, finding: Finding, size: Callable[[float], float] = float
    ) -> None:
        """Let a constraint give on either side."""
        self.softened.add(constraint)
        if (slack := self.slack(finding, size=size)) is None:
            return
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        constraint.deactivate()
        if lower is not None:
            self.block.limit.add(body + slack >= lower)
        if upper is not None:
            self.block.limit.add(body - slack <= upper)

    def free(
        self, var: pyo.Var, finding: Finding, weight: float = 1.0, floor: float = -math.inf
    ) -> None:
        """Let the bounds of a variable give. `finding.quantity` is what they are limits of."""
        limits = list(bounds(var))
        for index, (side, sign) in enumerate([("lower", 1), ("upper", -1)]):
            of_limit = finding._replace(quantity=f"{side} {finding.quantity} limit")
            if math.isfinite(limits[index]) and (slack := self.slack(of_limit, weight)) is not None:
                self.block.limit.add(sign * (var - limits[index]) + slack >= 0)
                limits[index] -= sign * self._scale(finding) * self._most / weight
                var.unfix()
                var.bounds = max(limits[0], floor), limits[1]

    def minimise_slacks(self) -> None:
        """In place of the model's objective."""
        model = self.block.parent_block()
        for objective in model.component_data_objects(pyo.Objective, active=True):
            objective.deactivate()
        self.block.penalty = pyo.Objective(expr=self.penalty)

    def _scale(self, finding: Finding) -> float:
        return self.power_unit if finding.unit in _POWERS else 1.0
