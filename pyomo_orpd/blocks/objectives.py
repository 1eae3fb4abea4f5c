"""The named objectives of a grid, and their weighted sums."""

import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias

import pyomo.environ as pyo

from pyomo_orpd.blocks import costs
from pyomo_orpd.blocks.control import ControlVariables
from pyomo_orpd.blocks.elements.kind import CostCurve, Grid
from pyomo_orpd.blocks.elements.loads import extra_loads
from pyomo_orpd.blocks.elements.set_points import changes
from pyomo_orpd.blocks.power_unit import mark_as_powers
from pyomo_orpd.errors import CaseError, ModelError, unknown
from pyomo_orpd.messages import warn
from pyomo_orpd.modeling import Expr
from pyomo_orpd.network.equipment import Network, Polynomial
from pyomo_orpd.network.set_points import counts_actions

Objective: TypeAlias = str | Mapping[str, float]

UNITS = {"cost": "$/h", "loss": "MW", "voltage": "p.u.^2", "deviation": "p.u.", "reactive": "MVAr"}
_TERM = re.compile(r"\s*(?:(\d*\.?\d+(?:[eE][-+]?\d+)?)\s*\*\s*)?([\w-]+)\s*(?:\+(?=.)|$)")


def weights(objective: Objective) -> dict[str, float]:
    """From `{"loss": 1, "voltage": 50}`, or `"loss + 50*voltage"`."""
    found: dict[str, float] = {}
    if isinstance(objective, Mapping):
        found.update(objective)
    elif isinstance(objective, str) and not _TERM.sub("", objective):
        for weight, name in _TERM.findall(objective):
            found[name] = found.get(name, 0) + float(weight or 1)
    for name, weight in found.items():
        if name not in OBJECTIVES:
            raise ModelError(unknown("objective", name, OBJECTIVES))
        if not (isinstance(weight, numbers.Real) and 0 <= weight < math.inf):
            raise ModelError(f"the weight of objective {name!r} must be 0 or more, not {weight!r}")
    if not any(found.values()):
        raise ModelError(
            f"objective {objective!r} is none of {', '.join(OBJECTIVES)}, "
            "nor a sum such as 'loss + 50*voltage'"
        )
    return {name: weight for name, weight in found.items() if weight}


def label(terms: Mapping[str, float]) -> str:
    return " + ".join(key if weight == 1 else f"{weight:g}*{key}" for key, weight in terms.items())


def expression(grid: Grid, objective: Objective) -> Expr:
    terms = [weight * OBJECTIVES[name](grid) for name, weight in weights(objective).items()]
    priced = [control for control in _own_controls(grid) if control.rules.move_price]
    if counts_actions(grid.case) and (price := grid.case.controls.get(("actions",)).get("price")):
        terms.append(price * _actions(grid))
    return sum(terms) + sum(control.rules.move_price * control.moved for control in priced)


def generation(grid: Grid) -> Expr:
    """The active power of all sources, per unit."""
    return sum(each.p for kind in grid.kinds if kind.is_source for each in kind.injections(grid))


def cost_curves(grid: Grid) -> Iterator[tuple[tuple[str, str], CostCurve]]:
    """Each curve, by the name and index of the variable that it prices."""
    for cost in (cost for kind in grid.kinds for cost in kind.cost_curves(grid)):
        yield (cost.power.parent_component().local_name, cost.power.index()), cost


def cost_error(grid: Grid, cost: CostCurve, cause: Exception) -> CaseError:
    return CaseError(f"{grid.case.network.name}: cost of {cost.element}: {cause}")


def _own_controls(grid: Grid) -> list[ControlVariables]:
    """A move is made once, so only the grid that a shared control comes from counts it."""
    return [control for control in grid.controls.values() if control.host.parent_block() is grid]


def _cost(grid: Grid) -> Expr:
    """In $/h."""
    if grid.component("cost_term") is None:
        _add_cost_terms(grid)
    return sum(grid.cost_term.values())


def _check_for_costs(network: Network) -> None:
    """As in Egret, a generator without a cost is free. If all were, any dispatch would do."""
    if network.cost_fault:
        raise CaseError(
            f"{network.name}: {network.cost_fault}. Mend it, or use the objective 'loss'"
        )
    missing = [name for name, unit in network.generators.items() if unit.p_cost is None]
    if network.has_costs:  # a STATCOM needs none
        missing = [name for name in missing if not network.generators[name].is_only_reactive]
    if not missing:
        return
    message = (
        f"{network.name}: generator {missing[0]} has no cost (gencost, or p_cost in Egret); "
        f"{len(missing)} of {len(network.generators)} have none"
    )
    if len(missing) == len(network.generators):
        raise CaseError(f"{message}. Add costs, or use the objective 'loss'")
    warn(f"{message}, and their power is taken to be free", stacklevel=2)


def _add_cost_terms(grid: Grid) -> None:
    _check_for_costs(grid.case.network)
    terms, piecewise = {}, {}
    for key, cost in cost_curves(grid):
        if isinstance(cost.curve, Polynomial):
            terms[key] = costs.polynomial(cost.curve, cost.power)
            continue
        try:
            piecewise[key] = cost.power, costs.segments(cost.curve)
        except ValueError as cause:
            raise cost_error(grid, cost, cause) from None

    grid.piecewise_cost, grid.cost_segment = pyo.Var(list(piecewise)), pyo.ConstraintList()
    mark_as_powers(grid.case.network, grid.piecewise_cost)
    for key, (power, lines) in piecewise.items():
        unit = max(abs(slope) for _, slope in lines) or 1.0  # makes the variable as big as a power
        above = grid.piecewise_cost[key]
        above.value = max(a + b * power.value for a, b in lines) / unit
        terms[key] = unit * above
        for a, b in lines:
            grid.cost_segment.add(above >= (a + b * power) / unit)
    grid.cost_term = pyo.Expression(list(terms), initialize=terms)
    grid.remember("cost_term", "cost_segment")


def _loss(grid: Grid) -> Expr:
    """Total generation in MW, with what is injected. It differs from the losses by the load.

    That is the load at a voltage of 1, so it does not pay to starve loads by a low voltage.
    """
    extra = sum(p for _, p, _ in extra_loads(grid))
    return grid.case.network.base_mva * (generation(grid) + grid.injected_power - extra)


def _voltage(grid: Grid) -> Expr:
    """`Σ (vm − target)²`, expanded so that its relaxation is exact."""
    targets = grid.case.voltage_targets.items()
    return sum(grid.vm_squared[k] - 2 * target * grid.vm[k] + target**2 for k, target in targets)


def _moves(grid: Grid) -> Expr:
    """The number of discrete controls that leave their present setting."""
    discrete = [control for control in _own_controls(grid) if not control.rules.continuous]
    if not all(control.rules.counts_moves for control in discrete):
        raise ModelError(
            f"to count moves on {grid.name!r}, give its controls a [moves] budget or price"
        )
    return sum(control.moved for control in discrete)


def _actions(grid: Grid) -> Expr:
    """The number of controls that leave their present setting, and of set-points that change."""
    if not counts_actions(grid.case):
        raise ModelError(
            f"to count actions on {grid.name!r}, give its controls an [actions] budget or price"
        )
    return sum(control.moved for control in _own_controls(grid)) + sum(changes(grid))


def _reactive(grid: Grid) -> Expr:
    """`Σ |qg|` in MVAr."""
    total = _sum_of_sizes(grid, "qg_size", dict(grid.qg.items()))
    mark_as_powers(grid.case.network, grid.qg_size)
    return grid.case.network.base_mva * total


def _deviation(grid: Grid) -> Expr:
    """`Σ |vm − target|`."""
    errors = {k: grid.vm[k] - target for k, target in grid.case.voltage_targets.items()}
    return _sum_of_sizes(grid, "vm_deviation", errors)


def _sum_of_sizes(grid: Grid, name: str, terms: Mapping[str, Expr]) -> Expr:
    """`Σ |term|` in a smooth form: each is a variable that is above the term and its negative."""
    if grid.component(name) is None:
        size = pyo.Var(list(terms), initialize={k: abs(pyo.value(t)) for k, t in terms.items()})
        grid.add_component(name, size)
        rows = {(k, sign): size[k] >= sign * term for k, term in terms.items() for sign in (1, -1)}
        grid.add_component(f"{name}_above", pyo.Constraint(list(terms), [1, -1], rule=rows))
        grid.require(name)
        grid.remember(f"{name}_above")
        grid.surveyed.update((f"{name}_above", row) for row in rows)  # they may use `vm`
    return sum(grid.component(name).values())


OBJECTIVES: dict[str, Callable[[Grid], Expr]] = {
    "cost": _cost,
    "loss": _loss,
    "voltage": _voltage,
    "deviation": _deviation,
    "moves": _moves,
    "actions": _actions,
    "reactive": _reactive,
}
