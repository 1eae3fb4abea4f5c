"""Set-points that are locked, that may change only so far, or whose changes count as actions.

holds_voltage     |vm − present set-point| ≤ largest change·changed, unless `at_limit`
reaches_limit     a plant that is `at_limit` gives all the reactive power that it can
reaches_curve     the same, where that limit depends on the active power or on the voltage
shares_power      plants that hold one bus give share·`group_output` − `off_share`
holds_share       off_share = 0, unless `at_limit`
holds_reactive    |q − present set-point| ≤ its range·changed, where no voltage is held

A model in which no set-point has a rule has none of these components. All but `reaches_curve` are
linear, and every relaxation keeps them.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import TypeAlias

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks.elastic import Elastic
from pyomo_orpd.blocks.elements import regulating
from pyomo_orpd.blocks.elements.kind import Grid, Kind, Prices, indexed, open_ended, within_circle
from pyomo_orpd.blocks.elements.regulating import SIDES
from pyomo_orpd.blocks.lifting import LiftingData
from pyomo_orpd.blocks.power_unit import FAR_BEYOND, mark_as_powers, placeholder_size
from pyomo_orpd.modeling import Expr, Range, bounds
from pyomo_orpd.network.controls import SAME
from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.regulation import Plant, plants
from pyomo_orpd.network.set_points import SetPoint, counts_actions, ruled_set_points

Rows: TypeAlias = dict[str, dict[Hashable, Expr]]  # by the name of a constraint, and its index

LINEAR = "holds_voltage", "reaches_limit", "shares_power", "holds_share", "holds_reactive"
# Reactive power without a limit stays within this many times all the demand of its grid. The rows
# need a finite range, and a wider one would cost the relaxations their accuracy.
WIDEST = 10.0
UNCHANGED = 1e-6  # per unit: a dispatch meets its rows no better than this


class SetPoints(Kind):
    name = "voltage_set_points"

    def add_variables(self, grid: Grid) -> None:
        grid.ruled = {index_of(each): each for each in ruled_set_points(grid.case)}
        if counts_actions(grid.case):
            _hold_dc_lines(grid)
        if not grid.ruled:
            return
        is_counted = counts_actions(grid.case)
        counted = [index for index, each in grid.ruled.items() if is_counted and not each.is_locked]
        grid.changed = pyo.Var(counted, domain=pyo.Binary, initialize=0)
        grid.at_limit = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary, initialize=0)
        grid.group_output = pyo.Var(pyo.Any, dense=False, initialize=0.0)
        grid.off_share = pyo.Var(pyo.Any, dense=False, initialize=0.0)
        mark_as_powers(grid.case.network, grid.group_output, grid.off_share)

    def add_equations(self, grid: Grid) -> None:
        if not grid.ruled:
            return
        rows: Rows = {name: {} for name in (*LINEAR, "reaches_curve")}
        groups = _groups(grid.case.network)
        for each in grid.ruled.values():
            if each.kind == "reactive":
                _hold_reactive_power(grid, each, rows)
            else:
                _hold_voltage(grid, each, groups.get(each.bus, {}), rows)
        for name, members in rows.items():
            grid.add_component(name, indexed(pyo.Constraint, members))
        grid.remember(*rows)
        grid.surveyed.update((name, index) for name in LINEAR for index in rows[name])
        grid.require("changed", "at_limit")

    def replaced_constraints(self, grid: Grid, relaxation: LiftingData) -> Iterator[ConstraintData]:
        """Yield the rows that are not convex. A relaxation leaves them out."""
        return (constraint for _, constraint in grid.unedited("reaches_curve"))

    def soften(self, grid: Grid, elastic: Elastic) -> None:
        """Keep the reactive limits at which a plant lets its voltage go: it never passes them."""
        network, add = grid.case.network, elastic.block.limit.add
        for name in (g for each in _voltages(grid) for g in each.generators):
            unit, p, q = network.generators[name], grid.pg[name], grid.qg[name]
            if unit.bus in network.references:
                continue
            if any(map(math.isfinite, limits := (unit.q_min, unit.q_max))):
                low, high = open_ended(limits)
                add((low, q, high))
            for sign, intercept, slope in unit.sides():
                add(sign * (q - slope * p) <= sign * intercept)
            if unit.max_current < math.inf:
                add(within_circle(p, q, unit.max_current, grid.vm_squared[unit.bus]))

    def solution(self, grid: Grid, prices: Prices) -> dict[str, float]:
        groups = _groups(grid.case.network) if grid.ruled else {}
        found = ((each, _chosen(grid, each, groups.get(each.bus, {}))) for each in _voltages(grid))
        return {name: value for each, value in found for name in each.generators}


def index_of(set_point: SetPoint) -> str:
    """Return the index of a set-point in `changed`. An injector may have a generator's name."""
    return set_point.name if set_point.generators else f"injector {set_point.name}"


def changes(grid: Grid) -> list[pyo.Var]:
    """List the binaries that count the changes of set-points."""
    return list(grid.changed.values()) if grid.ruled else []


def limit_binaries(grid: Grid) -> list[pyo.Var]:
    """List the binaries that say which plants with a rule are at a reactive limit."""
    return list(grid.at_limit.values()) if grid.ruled else []


def held_voltages(grid: Grid) -> dict[str, Expr]:
    """Return, by bus, the set-points that the voltage may fall short of. Outages start from them.

    A set-point that may change gets the variable `set_point`, which nothing else needs.
    """
    if not grid.ruled:
        return {}
    groups = _groups(grid.case.network)
    yielding = [each for each in _voltages(grid) if each.bus not in grid.case.network.references]
    if grid.component("set_point") is None:
        grid.set_point, grid.set_point_rule = pyo.Var(pyo.Any, dense=False), pyo.ConstraintList()
        for each in yielding:
            if not each.is_locked and each.bus in groups:
                _add_set_point(grid, each, groups[each.bus])
    variables = dict(grid.set_point.items())
    return {each.bus: variables.get(each.name, each.present) for each in yielding}


def _voltages(grid: Grid) -> list[SetPoint]:
    return [each for each in grid.ruled.values() if each.kind == "voltage"]


def _groups(network: Network) -> dict[str, dict[str, Plant]]:
    """Return the plants that hold each bus. A plant without a reactive range holds none."""
    groups: dict[str, dict[str, Plant]] = {}
    for bus, plant in plants(network).items():
        low, high = _range_of(network, plant.generators)
        if low < high or bus in network.references:
            groups.setdefault(plant.regulation.bus, {})[bus] = plant
    return groups


def _range_of(network: Network, generators: list[str] | tuple[str, ...]) -> Range:
    """Return a finite range that holds the reactive power of some generators together."""
    ranges = [regulating.constant_range(network.generators[name]) for name in generators]
    low, high = sum(low for low, _ in ranges), sum(high for _, high in ranges)
    widest = _widest(network)
    return low if low > -math.inf else -widest, high if high < math.inf else widest


def _widest(network: Network) -> float:
    size = placeholder_size(network) / FAR_BEYOND
    return WIDEST * (size if size < math.inf else 1.0)


def _leeway(grid: Grid, set_point: SetPoint, most: Expr) -> Expr:
    """Return how far a set-point may be from its present value, which is never more than `most`."""
    if set_point.is_locked:
        return 0
    reach = set_point.max_change if set_point.max_change < math.inf else most
    index = index_of(set_point)
    return reach * grid.changed[index] if index in grid.changed else reach


def _hold_reactive_power(grid: Grid, set_point: SetPoint, rows: Rows) -> None:
    power = (grid.qg if set_point.generators else grid.q_injector)[set_point.name]
    for (side, sign), limit in zip(SIDES.items(), bounds(power)[::-1], strict=True):
        room = sign * (limit - set_point.present)
        most = max(0.0, room) if room < math.inf else _widest(grid.case.network)
        row = sign * (power - set_point.present) <= _leeway(grid, set_point, most)
        rows["holds_reactive"][index_of(set_point), side] = row


def _hold_voltage(grid: Grid, set_point: SetPoint, group: Mapping[str, Plant], rows: Rows) -> None:
    """Every plant of the group has its own row, so the voltage is held until all are at a limit."""
    present, vm = set_point.present, grid.vm[set_point.bus]
    for bus, plant in group.items():
        for side, sign in SIDES.items():
            if bus not in grid.case.network.references:
                _add_limit(grid, bus, plant, side, rows)
            leeway = _leeway(grid, set_point, regulating.most_above(*(present, vm)[::sign]))
            row = regulating.holds_voltage(_at_limit(grid, bus, side), sign, present, vm, leeway)
            rows["holds_voltage"][bus, side] = row
    if len(group) > 1:
        _keep_shares(grid, set_point.bus, group, rows)


def _add_limit(grid: Grid, bus: str, plant: Plant, side: str, rows: Rows) -> None:
    """Give a plant its binary for one side, unless one of its generators has no limit there."""
    network = grid.case.network
    rooms = {name: regulating.reactive_room(grid, name, SIDES[side]) for name in plant.generators}
    if any(room is None for room in rooms.values()):
        return
    for name, room in rooms.items():
        is_linear = regulating.has_constant_range(network.generators[name])
        low, high = _range_of(network, [name])
        span = high - low if is_linear else _widest(network)
        row = regulating.reaches_limit(grid.at_limit[bus, side], room, span)
        rows["reaches_limit" if is_linear else "reaches_curve"][name, side] = row


def _at_limit(grid: Grid, bus: str, side: str) -> Expr:
    binary = grid.member("at_limit", (bus, side))
    return 0 if binary is None else binary


def _keep_shares(grid: Grid, held: str, group: Mapping[str, Plant], rows: Rows) -> None:
    """`group_output` is what the plants would give together if none of them had a limit."""
    total = sum(plant.regulation.share for plant in group.values())
    shares = {bus: plant.regulation.share / total for bus, plant in group.items()}
    ranges = {bus: _range_of(grid.case.network, plant.generators) for bus, plant in group.items()}
    ends = [end / shares[bus] for bus in group for end in ranges[bus]]
    output = grid.group_output[held]
    output.bounds = min(ends), max(ends)
    for bus, plant in group.items():
        power, off = sum(grid.qg[name] for name in plant.generators), grid.off_share[bus]
        rows["shares_power"][bus] = power + off - shares[bus] * output == 0
        most = shares[bus] * (max(ends) - min(ends))
        off.bounds = -most, most
        for side, sign in SIDES.items():
            rows["holds_share"][bus, side] = sign * off <= most * _at_limit(grid, bus, side)


def _add_set_point(grid: Grid, rules: SetPoint, group: Mapping[str, Plant]) -> None:
    present, vm, chosen = rules.present, grid.vm[rules.bus], grid.set_point[rules.name]
    reach = min(rules.max_change, regulating.ANY_SAG)
    chosen.bounds, chosen.value = (present - reach, present + reach), present
    for side, sign in SIDES.items():
        grid.set_point_rule.add(sign * (chosen - present) <= _leeway(grid, rules, reach))
        for bus in group:
            at_limit = _at_limit(grid, bus, side)
            grid.set_point_rule.add(regulating.holds_voltage(at_limit, sign, chosen, vm))


def _chosen(grid: Grid, rules: SetPoint, group: Mapping[str, Plant]) -> float:
    """Return the set-point that gives the model's voltage. It is the present one if that does."""
    present, vm = rules.present, grid.vm[rules.bus].value
    side = "upper" if vm < present else "lower"
    falls_short = all(pyo.value(_at_limit(grid, bus, side)) > 1 - SAME for bus in group)
    if (variable := grid.member("set_point", rules.name)) is not None:
        vm, falls_short = variable.value, False
    if falls_short or abs(vm - present) <= UNCHANGED:
        return present
    return min(max(vm, present - rules.max_change), present + rules.max_change)


def _hold_dc_lines(grid: Grid) -> None:
    """DC lines have no actions, so they keep their reactive power, and any fixed active power."""
    is_fixed = grid.case.controls.get(("active_power",)).get("fixed")
    for name, flows in grid.case.network.schedule.dc_flows.items():
        for symbol, present in zip(("dc_pf", "dc_qf", "dc_qt"), flows, strict=True):
            if is_fixed or symbol != "dc_pf":
                low, high = bounds(variable := grid.member(symbol, name))
                variable.value = min(max(present, low), high)
                variable.bounds = variable.value, variable.value
