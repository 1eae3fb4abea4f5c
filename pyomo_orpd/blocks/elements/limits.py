"""The limits that `network.rules` declares, as bounds and constraints that can give way.

capability            qg is within each straight side of the capability curve
ig_limit              |pg + j qg| ≤ the most current·|v|
sf_limit, st_limit    |s| ≤ rating
if_limit, it_limit    |s| ≤ current rating·|v|
angle_limit           angle_min ≤ va[k] − va[m] ≤ angle_max

Only a grid whose controls ask for them has these:

generator_reserve             qg keeps a share of its range from each reactive limit
area_reserve, zone_reserve    Σ (upper reactive limit − qg) ≥ reserve
p_exchange, q_exchange        the sum of an interface's flows, or outputs, is within its band
"""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping
from functools import partial

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks.elastic import LAST_RESORT, Elastic
from pyomo_orpd.blocks.elements.kind import (
    Grid,
    Kind,
    indexed,
    open_ended,
    within_circle,
)
from pyomo_orpd.blocks.lifting import LiftingData
from pyomo_orpd.blocks.power_unit import placeholder_size
from pyomo_orpd.modeling import WHOLE_LINE, Expr, Range, linear_sum
from pyomo_orpd.network.rules import (
    Bounds,
    Circle,
    Limit,
    Priority,
    Row,
    Rule,
    elements_of,
    rules_of,
)


class DeclaredLimits(Kind):
    name = "limits"

    def add_limits(self, grid: Grid) -> None:
        for rule in rules_of(grid.case.network):
            if not isinstance(rule, Bounds):
                rows = rule.rows(grid.case.network)
                relations = {_index(row): _relation(grid, rule, row) for row in rows}
                grid.add_component(rule.component, indexed(pyo.Constraint, relations))
                grid.remember(rule.component)

    def replaced_constraints(self, grid: Grid, relaxation: LiftingData) -> Iterator[ConstraintData]:
        """Yield the circles that are placeholders, which a relaxation leaves out."""
        network = grid.case.network
        for rule in (rule for rule in rules_of(network) if isinstance(rule, Circle)):
            for row in rule.rows(network):
                if row.high >= placeholder_size(network) and grid.as_built(
                    rule.component, row.name
                ):
                    yield grid.member(rule.component, row.name)

    def soften(self, grid: Grid, elastic: Elastic) -> None:
        for rule in rules_of(grid.case.network):
            (_free if isinstance(rule, Bounds) else _soften)(grid, rule, elastic)


def set_within_limits(grid: Grid, symbol: str, starts: Mapping[str, float]) -> None:
    """Give a variable the bounds that the rules declare, and the nearest values to `starts`."""
    network, variable, ranges = grid.case.network, grid.component(symbol), dict[str, Range]()
    for rule in rules_of(network):
        if isinstance(rule, Bounds) and rule.component == symbol:
            elements = elements_of(network, rule.kind)
            ranges |= {name: rule.range_of(each) for name, each in elements.items()}
    for name, start in starts.items():
        low, high = ranges.get(name, WHOLE_LINE)
        variable[name].bounds = open_ended((low, high))
        variable[name].set_value(min(max(start, low), high), skip_validation=True)


def soften_branches(grid: Grid, elastic: Elastic, names: Collection[str]) -> None:
    """Let the limits of some branches give, and no others."""
    for rule in rules_of(grid.case.network):
        if rule.kind == "branch":
            _soften(grid, rule, elastic, names)


def widen(grid: Grid, excesses: Mapping[Limit, float]) -> None:
    """Move some limits outwards, each by its excess in per unit."""
    network, names = grid.case.network, {limit.name for limit in excesses}
    for rule in rules_of(network):
        for row in (row for row in rule.rows(network) if row.name in names):
            down, up = (excesses.get(rule.limit(row.name, sign), 0.0) for sign in (-1, 1))
            wider, member = row._replace(low=row.low - down, high=row.high + up), _index(row)
            if (down or up) and isinstance(rule, Bounds):
                grid.member(rule.component, member).bounds = open_ended((wider.low, wider.high))
            elif down or up:
                grid.member(rule.component, member).set_value(_relation(grid, rule, wider))


def _index(row: Row) -> Hashable:
    return row.name if row.number is None else (row.name, row.number)


def _relation(grid: Grid, rule: Rule, row: Row) -> Expr:
    variables = [grid.component(symbol)[name] for (symbol, name), _ in row.terms]
    if isinstance(rule, Circle):
        square = 1 if row.bus is None else grid.vm_squared[row.bus]
        return within_circle(variables[0], variables[1], row.high, square)
    low, high = open_ended((row.low, row.high))
    if not variables:  # all its elements are out of service, but a constraint needs a variable
        return low, 0 * next(iter(grid.qg.values())), high
    return low, linear_sum([slope.real for _, slope in row.terms], variables), high


def _free(grid: Grid, rule: Rule, elastic: Elastic) -> None:
    """Let the bounds of a rule's variables give, as a user may have changed them."""
    network = grid.case.network
    weight = LAST_RESORT if rule.priority is Priority.POWER else 1.0
    floor = 0 if rule.priority is Priority.VOLTAGE else -math.inf
    for name in elements_of(network, rule.kind):
        findings = [rule.limit(name, sign).finding(1, network.base_mva) for sign in (-1, 1)]
        elastic.free(grid.member(rule.component, name), findings, weight, floor, rule.priority)


def _soften(grid: Grid, rule: Rule, elastic: Elastic, only: Collection[str] | None = None) -> None:
    """Let the constraints of a rule give, if they are as built: all, or `only` some elements'."""
    network, unedited = grid.case.network, dict(grid.unedited(rule.component))
    for row in (row for row in rule.rows(network) if only is None or row.name in only):
        if (constraint := unedited.get(_index(row))) is not None:
            finding = rule.limit(row.name, 1).finding(1, network.base_mva)
            size = partial(_overload, row.high) if isinstance(rule, Circle) else float
            square = None if row.bus is None else grid.vm_squared[row.bus]
            either_side = finding._replace(quantity=rule.title)
            elastic.soften(constraint, either_side, size, rule.priority, square, rule.weight)


def _overload(rating: float, slack: float) -> float:
    """Return by how much a rating is passed, where `within_circle` gives by `slack·square`."""
    return math.sqrt(rating**2 + 2 * rating * max(slack, 0)) - rating
