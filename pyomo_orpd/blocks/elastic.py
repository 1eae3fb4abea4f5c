"""Slacks by which a model gives way: to say why it has no solution, or to find the next best."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.modeling import Expr, add_under_free_name, bounds
from pyomo_orpd.network.rules import POWER_UNITS, Priority
from pyomo_orpd.network.solution import Finding

LAST_RESORT = 10.0  # the weight of active power against reactive: it is the dearer to come by

Place = tuple[str, str]  # the element and the quantity of a limit


class Allowance(NamedTuple):
    """How far the limits of one class may give."""

    places: Mapping[Place, float] | None = None  # what each limit that may give needs; None for all
    most: float = math.inf  # what the slacks that are not separate may cost together
    is_ignored: bool = False  # the limits are dropped, so they have no say in the solution


HARD, SOFT, IGNORED = Allowance(places={}), Allowance(), Allowance(is_ignored=True)


class Slack(NamedTuple):
    var: pyo.Var
    unit_finding: Finding  # what a size of 1 would be
    scale: float  # by how much its constraint gives, for each unit of the variable
    size: Callable[[float], float]  # in per unit, from what the constraint gives
    priority: Priority
    weight: float
    is_separate: bool = False  # its allowance is its own, and no part of its class's sum

    @property
    def place(self) -> Place:
        return self.unit_finding.element, self.unit_finding.quantity

    def finding(self, value: float) -> Finding:
        return self.unit_finding.times(self.size(self.scale * value))


class Elastic:
    """Adds slacks to a model, in place.

    `allowances` say what may give in each class; without them, everything may. A slack costs its
    weight. A slack of power counts in `power_unit`s, so that what gives way does not depend on a
    case's base.
    """

    def __init__(
        self, model: pyo.Block, allowances: Mapping[Priority, Allowance] | None = None
    ) -> None:
        self.block = block = pyo.Block(concrete=True)
        add_under_free_name(model, "elastic", block)
        block.slack, block.limit = pyo.VarList(initialize=0), pyo.ConstraintList()
        self.prefix = ""  # for the names of elements, where a model has several grids
        self.power_unit = 1.0
        self.slacks: list[Slack] = []
        self.softened: set[ConstraintData] = set()
        self._allowances = allowances or dict.fromkeys(Priority, SOFT)

    def slack(
        self,
        finding: Finding,
        weight: float = 1.0,
        size: Callable[[float], float] = float,
        priority: Priority = Priority.RATING,
    ) -> Expr | None:
        """Return a new amount, per unit, that is never negative; or None if this may not give."""
        finding = finding._replace(element=self.prefix + finding.element)
        priority = priority if finding.kind == "limit" else Priority.POWER
        places, most, _ = self._allowances[priority]
        if places is not None and (finding.element, finding.quantity) not in places:
            return None
        slack = self.block.slack.add()
        slack.bounds = 0, most / weight
        self.slacks.append(Slack(slack, finding, self._scale(finding), size, priority, weight))
        return self._scale(finding) * slack

    def soften(
        self,
        constraint: ConstraintData,
        finding: Finding,
        size: Callable[[float], float] = float,
        priority: Priority = Priority.RATING,
        factor: Expr | None = None,
        weight: float = 1.0,
    ) -> None:
        """Let a constraint give on either side, by its slack times any `factor`."""
        self.softened.add(constraint)
        if self._allowances[priority].is_ignored:
            constraint.deactivate()
        elif (slack := self.slack(finding, weight, size, priority)) is not None:
            if factor is not None:
                slack = self._separated(slack) * factor
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            constraint.deactivate()
            if lower is not None:
                self.block.limit.add(body + slack >= lower)
            if upper is not None:
                self.block.limit.add(body - slack <= upper)

    def free(
        self,
        var: pyo.Var,
        findings: Sequence[Finding],
        weight: float,
        floor: float,
        priority: Priority,
    ) -> None:
        """Let the bounds of a variable give. `findings` are for the lower and the upper one."""
        allowance, limits = self._allowances[priority], list(bounds(var))
        if allowance.is_ignored:
            var.unfix()
            var.bounds = floor, math.inf
            return
        for index, (finding, sign) in enumerate(zip(findings, (1, -1), strict=True)):
            if not math.isfinite(limits[index]):
                continue
            if (slack := self.slack(finding, weight, priority=priority)) is not None:
                self.block.limit.add(sign * (var - limits[index]) + slack >= 0)
                limits[index] -= sign * self._scale(finding) * allowance.most / weight
                var.unfix()
                var.bounds = max(limits[0], floor), limits[1]

    def slacks_of(self, *priorities: Priority) -> list[Slack]:
        return [slack for slack in self.slacks if slack.priority in priorities]

    def minimise_slacks(self, *priorities: Priority) -> None:
        """Put the penalty of these classes in place of the model's objective."""
        model = self.block.parent_block()
        for objective in model.component_data_objects(pyo.Objective, active=True):
            objective.deactivate()
        self.block.penalty = pyo.Objective(expr=penalty(self.slacks_of(*priorities)))

    def _separated(self, amount: Expr) -> Expr:
        """Give the newest slack an allowance of its own, and return its amount.

        Once that allowance is known the amount is a constant, as its product with a variable could
        not be relaxed.
        """
        slack = self.slacks[-1] = self.slacks[-1]._replace(is_separate=True)
        if (places := self._allowances[slack.priority].places) is None:
            return amount
        slack.var.setub(None)
        slack.var.fix(places[slack.place])
        return pyo.value(amount)

    def _scale(self, finding: Finding) -> float:
        return self.power_unit if finding.unit in POWER_UNITS else 1.0


def penalty(slacks: Iterable[Slack]) -> Expr:
    """Return what some slacks cost together."""
    return pyo.quicksum(slack.weight * slack.var for slack in slacks)
