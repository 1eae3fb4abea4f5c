"""Generators, dispatchable loads and STATCOMs.

power_factor    qg = q_per_p·pg, for a dispatchable load
slack_share     pg = its present power + share·slack, where several take up an imbalance
capability      qg is within each straight side of the capability curve
ig_limit        |pg + j qg| ≤ the most current·|v|
"""

import math
from collections.abc import Iterator
from functools import partial

import pyomo.environ as pyo

from pyomo_orpd.blocks.costs import usable_part
from pyomo_orpd.blocks.elastic import LAST_RESORT, Elastic, Priority
from pyomo_orpd.blocks.elements.kind import (
    CostCurve,
    Grid,
    Injection,
    Kind,
    Prices,
    bounded,
    indexed,
    within_circle,
)
from pyomo_orpd.blocks.elements.ratings import overload
from pyomo_orpd.blocks.power_unit import mark_as_powers
from pyomo_orpd.network.solution import Finding


class Generators(Kind):
    name, is_source, is_plain = "generators", True, True

    def add_variables(self, grid: Grid) -> None:
        units = grid.case.network.generators
        grid.generators = names = pyo.Set(initialize=list(units))
        grid.pg = bounded(names, {g: (u.pg, (u.p_min, u.p_max)) for g, u in units.items()})
        grid.qg = bounded(names, {g: (u.qg, (u.q_min, u.q_max)) for g, u in units.items()})
        grid.require("pg", "qg")

    def add_equations(self, grid: Grid) -> None:
        network, shares = grid.case.network, grid.case.slack_shares
        units, pg, qg = network.generators, grid.pg, grid.qg
        loads = {g: unit.q_per_p for g, unit in units.items() if unit.q_per_p is not None}
        grid.power_factor = indexed(pyo.Constraint, {g: qg[g] == loads[g] * pg[g] for g in loads})

        island = {g: network.reference_of[units[g].bus] for g in shares}
        grid.slack = slack = pyo.Var(list(dict.fromkeys(island.values())), initialize=0.0)
        # The present power stands alone on its side, so that solvers take it as a bound of the row.
        taken = {g: (pg[g] - shares[g] * slack[island[g]], units[g].pg) for g in shares}
        grid.slack_share = indexed(pyo.Constraint, taken)
        mark_as_powers(network, pg, qg, slack)

    def injections(self, grid: Grid) -> Iterator[Injection]:
        for g, unit in grid.case.network.generators.items():
            yield Injection(unit.bus, grid.pg[g], grid.qg[g])

    def add_limits(self, grid: Grid) -> None:
        units, pg, qg = grid.case.network.generators, grid.pg, grid.qg
        sides = {
            (g, number): sign * (qg[g] - slope * pg[g]) <= sign * intercept
            for g, unit in units.items()
            for number, (sign, intercept, slope) in enumerate(unit.sides())
        }
        currents = {
            g: within_circle(pg[g], qg[g], unit.max_current, grid.vm_squared[unit.bus])
            for g, unit in units.items()
            if unit.max_current < math.inf
        }
        grid.capability = indexed(pyo.Constraint, sides)
        grid.ig_limit = indexed(pyo.Constraint, currents)
        grid.remember("capability", "ig_limit")

    def cost_curves(self, grid: Grid) -> Iterator[CostCurve]:
        units = grid.case.network.generators
        for g, unit in units.items():
            if unit.p_cost is not None:
                curve = usable_part(unit.p_cost, (unit.p_min, unit.p_max))
                yield CostCurve(grid.pg[g], curve, f"generator {g}")
        for g, unit in units.items():
            if unit.q_cost is not None:
                curve = usable_part(unit.q_cost, (unit.q_min, unit.q_max))
                yield CostCurve(grid.qg[g], curve, f"reactive power of generator {g}")

    def soften(self, grid: Grid, elastic: Elastic) -> None:
        base = grid.case.network.base_mva
        for g, qg in grid.qg.items():
            finding = Finding("limit", f"generator {g}", "reactive", base, "MVAr")
            elastic.free(qg, finding, priority=Priority.REACTIVE)
        for g, pg in grid.pg.items():
            finding = Finding("limit", f"generator {g}", "active", base, "MW")
            elastic.free(pg, finding, LAST_RESORT, priority=Priority.POWER)
        for (g, _), side in list(grid.unedited("capability")):
            finding = Finding("limit", f"generator {g}", "capability curve", base, "MVAr")
            elastic.soften(side, finding, priority=Priority.REACTIVE)
        for g, limit in list(grid.unedited("ig_limit")):
            finding = Finding("limit", f"generator {g}", "current limit", base, "MVA")
            unit = grid.case.network.generators[g]
            size = partial(overload, unit.max_current)
            elastic.soften(limit, finding, size, factor=grid.vm_squared[unit.bus])

    def solution(self, grid: Grid, prices: Prices) -> dict[str, complex]:
        return {g: complex(grid.pg[g].value, grid.qg[g].value) for g in grid.pg}
