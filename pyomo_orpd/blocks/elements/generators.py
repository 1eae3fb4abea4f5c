"""Generators, dispatchable loads and STATCOMs.

power_factor    qg = q_per_p·pg, for a dispatchable load
slack_share     pg = its present power + share·slack, where several take up an imbalance
"""

from collections.abc import Iterator

import pyomo.environ as pyo

from pyomo_orpd.blocks.costs import usable_part
from pyomo_orpd.blocks.elements.kind import CostCurve, Grid, Injection, Kind, Prices, indexed
from pyomo_orpd.blocks.elements.limits import set_within_limits
from pyomo_orpd.blocks.power_unit import mark_as_powers
from pyomo_orpd.modeling import Expr


class Generators(Kind):
    name, is_source, is_plain = "generators", True, True

    def add_variables(self, grid: Grid) -> None:
        grid.generators = names = pyo.Set(initialize=list(grid.case.network.generators))
        grid.pg, grid.qg = pyo.Var(names), pyo.Var(names)
        _set_outputs(grid)
        grid.require("pg", "qg")

    def add_equations(self, grid: Grid) -> None:
        network, shares = grid.case.network, grid.case.slack_shares
        units, pg, qg = network.generators, grid.pg, grid.qg
        loads = {g: unit.q_per_p for g, unit in units.items() if unit.q_per_p is not None}
        grid.power_factor = indexed(pyo.Constraint, {g: qg[g] == loads[g] * pg[g] for g in loads})

        islands = dict.fromkeys(network.reference_of[units[g].bus] for g in shares)
        grid.slack = slack = pyo.Var(list(islands), initialize=0.0)
        grid.slack_share = indexed(pyo.Constraint, _slack_shares(grid))
        mark_as_powers(network, pg, qg, slack)

    def injections(self, grid: Grid) -> Iterator[Injection]:
        for g, unit in grid.case.network.generators.items():
            yield Injection(unit.bus, grid.pg[g], grid.qg[g])

    def set_parameters(self, grid: Grid) -> None:
        _set_outputs(grid)
        for name, equation in _slack_shares(grid).items():
            grid.slack_share[name].set_value(equation)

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

    def solution(self, grid: Grid, prices: Prices) -> dict[str, complex]:
        return {g: complex(grid.pg[g].value, grid.qg[g].value) for g in grid.pg}


def _set_outputs(grid: Grid) -> None:
    units = grid.case.network.generators
    set_within_limits(grid, "pg", {name: unit.pg for name, unit in units.items()})
    set_within_limits(grid, "qg", {name: unit.qg for name, unit in units.items()})


def _slack_shares(grid: Grid) -> dict[str, tuple[Expr, float]]:
    """The present power stands alone on its side, so that solvers take it as a bound of the row."""
    network, equations = grid.case.network, {}
    for name, share in grid.case.slack_shares.items():
        unit = network.generators[name]
        slack = grid.slack[network.reference_of[unit.bus]]
        equations[name] = grid.pg[name] - share * slack, unit.pg
    return equations
