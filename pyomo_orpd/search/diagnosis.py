"""Say why there is no dispatch, from two elastic solves.

One keeps the limits, and finds the least power that must be added at buses. The other adds none,
and finds the least by which limits must give. Both are local optima: hints, not proofs.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from pyomo_orpd.blocks.grid import GridBlockData, grid_blocks
from pyomo_orpd.blocks.objectives import EPIGRAPHS
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.modeling import Expr, bounds
from pyomo_orpd.solvers.nlp.ipopt import Ipopt
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.transformations.survey import added_components

NOTICEABLE = 1e-5  # per unit
LAST_RESORT = 10.0  # the weight of active power, against reactive power's 1


class Finding(NamedTuple):
    kind: str  # "shortage", "surplus" or "limit"
    element: str
    quantity: str
    amount: float
    unit: str
    per_unit: float

    def __str__(self) -> str:
        size = f"{self.amount:.4g} {self.unit}".strip()
        if self.unit not in ("", "p.u."):
            size += f" ({self.per_unit:.4g} p.u.)"
        if self.kind == "limit":
            return f"{self.element}: the {self.quantity} would have to give by {size}"
        verb = "lacks" if self.kind == "shortage" else "has a surplus of"
        return f"{self.element} {verb} {size} of {self.quantity}"


def diagnose(model: pyo.Block, deadline: Deadline) -> list[Finding]:
    """Takes the model over. Findings on power come before those on limits, largest first."""
    elastic = _Elastic(model)
    program = Program(model)
    ipopt = Ipopt(program, deadline, {"max_iter": 300})
    column = {id(var): index for index, var in enumerate(program.variables)}
    slacks = [(column[id(var)], finding) for var, finding in elastic.slacks if id(var) in column]

    findings = []
    for of_limits in False, True:
        low, high = program.low.copy(), program.high.copy()
        high[[index for index, finding in slacks if (finding.kind == "limit") != of_limits]] = 0
        point = ipopt.solve(low, high, program.start())
        if point.solved and all(point.x[index] <= NOTICEABLE for index, _ in slacks):
            low[program.integers] = high[program.integers] = np.round(point.x[program.integers])
            point = ipopt.solve(low, high, point.x)  # the conflict is in the discrete settings
        sizes = (
            [(float(point.x[index]), finding) for index, finding in slacks] if point.solved else []
        )
        findings += [
            finding._replace(amount=size * finding.amount, per_unit=size)
            for size, finding in sorted(sizes, reverse=True)
            if size > NOTICEABLE
        ]
    return findings


class _Elastic:
    """Each slack comes with the finding that one per unit of it would be."""

    def __init__(self, model: pyo.Block) -> None:
        added = [part for part in added_components(model) if part.ctype is pyo.Constraint]
        for objective in model.component_data_objects(pyo.Objective, active=True):
            objective.deactivate()
        self._block = block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "elastic"), block)
        block.slack, block.limit = pyo.VarList(bounds=(0, None), initialize=0), pyo.ConstraintList()
        self.slacks: list[tuple[pyo.Var, Finding]] = []
        self._penalty: list[Expr] = []
        self._balances: set[Any] = set()
        grids = grid_blocks(model)
        for grid in grids:
            self._soften_grid(grid, f"{grid.name}: " if len(grids) > 1 else "")
        for constraint in added:
            is_limit = constraint.parent_component().local_name not in EPIGRAPHS
            if is_limit and constraint not in self._balances:
                self._soften(constraint, Finding("limit", constraint.name, "constraint", 1, "", 1))
        block.penalty = pyo.Objective(expr=sum(self._penalty))

    def _soften_grid(self, grid: GridBlockData, prefix: str) -> None:
        base = grid.case.network.base_mva
        for balance, quantity, unit, weight in (
            ("q_balance", "reactive power", "MVAr", 1.0),
            ("p_balance", "active power", "MW", LAST_RESORT),
        ):
            for bus in grid.case.network.buses:
                constraint = grid.member(balance, bus)
                if constraint is None or not constraint.equality:
                    continue
                self._balances.add(constraint)
                lack = Finding("shortage", f"{prefix}bus {bus}", quantity, base, unit, 1)
                net = self._slack(lack, weight) - self._slack(lack._replace(kind="surplus"), weight)
                constraint.set_value((constraint.body + net, constraint.upper))
        for limits, quantity, scale, unit in (
            ("sf_limit", "rating at the from end", base, "MVA"),
            ("st_limit", "rating at the to end", base, "MVA"),
            ("angle_limit", "angle limit", math.degrees(1), "degrees"),
        ):
            for name, constraint in list(grid.unedited(limits)):
                self._soften(
                    constraint, Finding("limit", f"{prefix}branch {name}", quantity, scale, unit, 1)
                )
        for variable, element, quantity, scale, unit, weight in (
            (grid.vm, "bus", "voltage", 1.0, "p.u.", 1.0),
            (grid.qg, "generator", "reactive", base, "MVAr", 1.0),
            (grid.pg, "generator", "active", base, "MW", LAST_RESORT),
        ):
            for name, var in variable.items():
                self._free(
                    var,
                    Finding("limit", f"{prefix}{element} {name}", quantity, scale, unit, 1),
                    weight,
                )
        for vm in grid.vm.values():
            vm.setlb(0)

    def _slack(self, finding: Finding, weight: float = 1.0) -> pyo.Var:
        slack = self._block.slack.add()
        self.slacks.append((slack, finding))
        self._penalty.append(weight * slack)
        return slack

    def _soften(self, constraint: Any, finding: Finding) -> None:
        if constraint.active:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            constraint.deactivate()
            slack = self._slack(finding)
            if lower is not None:
                self._block.limit.add(body + slack >= lower)
            if upper is not None:
                self._block.limit.add(body - slack <= upper)

    def _free(self, var: pyo.Var, finding: Finding, weight: float) -> None:
        for side, sign, limit in zip(("lower", "upper"), (1, -1), bounds(var), strict=True):
            if math.isfinite(limit):
                slack = self._slack(
                    finding._replace(quantity=f"{side} {finding.quantity} limit"), weight
                )
                self._block.limit.add(sign * (var - limit) + slack >= 0)
        var.unfix()
        var.bounds = None, None
