"""Lines and transformers. Behind the ideal transformer at the from end, the voltage is w.

Each end has the admittance h = (g + jb)/2 to earth, and each bus may have one more, yf or yt.

cross_real, cross_imag    v_k v_m*, lifted to V_km; on a tap changer, w v_m*
pf_flow, qf_flow          sf = (y + h)* |w|²   − y* w v_m*     + yf* |v_k|²
pt_flow, qt_flow          st = (y + h)* |v_m|² − y* (w v_m*)*  + yt* |v_m|²
cut                       SDR3's limits on the currents, and its angle cuts
"""

import cmath
import math
from collections.abc import Iterator

import pyomo.environ as pyo

from pyomo_orpd.blocks import phasors
from pyomo_orpd.blocks.cuts import Cuts, Voltage, angle_cuts, current_limit, current_rating, wedges
from pyomo_orpd.blocks.elements.angles import angle_ranges
from pyomo_orpd.blocks.elements.buses import voltage_of, worth
from pyomo_orpd.blocks.elements.kind import Grid, Injection, Kind, Link, Prices, indexed
from pyomo_orpd.blocks.elements.tap_changers import inverse_ratio
from pyomo_orpd.blocks.elements.terminals import has_own_flows, is_moving_tap, obeys_ohm, ratings_at
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.phasors import Phasor
from pyomo_orpd.blocks.power_unit import mark_as_powers, power_unit
from pyomo_orpd.blocks.strengthening import Quantity, Square, Strengthening
from pyomo_orpd.deadline import in_time
from pyomo_orpd.modeling import WHOLE_LINE, Expr, ImpliedBound, Range, bounds, linear_sum
from pyomo_orpd.network.equipment import Branch
from pyomo_orpd.network.solution import Flows
from pyomo_orpd.solvers.conic.cones import Complex

FLOWS = Flows._fields


def branch_flows(branch: Branch, ratio: float, near: Expr, cross: Complex, far: Expr) -> list[Expr]:
    """`pf, qf, pt, qt` from `|v|²`, `v·v_m*` and `|v_m|²`, for a voltage v before a fixed ratio."""
    own = (branch.admittance + 0.5j * branch.charging).conjugate()
    turns = cmath.rect(ratio, branch.shift)
    sent = -branch.admittance.conjugate() / turns
    received = -(branch.admittance / turns).conjugate()

    def power(square: Expr, of_square: complex, of_cross: complex, sign: int) -> list[Expr]:
        """`of_square·square + of_cross·cross`, with `cross` conjugated if `sign` is −1."""
        terms = square, cross.real, cross.imag
        return [
            linear_sum((of_square.real, of_cross.real, -sign * of_cross.imag), terms),
            linear_sum((of_square.imag, of_cross.imag, sign * of_cross.real), terms),
        ]

    return power(near, own / ratio**2, sent, 1) + power(far, own, received, -1)


class Branches(Kind):
    name, products, is_plain = "branches", ("cross_real", "cross_imag"), True

    def add_variables(self, grid: Grid) -> None:
        grid.branches = pyo.Set(initialize=list(grid.case.network.branches))
        implied = {name: ImpliedBound.pair(implied_flows, grid, name) for name in grid.branches}
        for symbol in FLOWS:
            grid.add_component(symbol, flow := pyo.Var(grid.branches, initialize=0.0))
            for name, var in in_time(flow.items()):
                var.bounds = implied[name]
        grid.require(*FLOWS)
        mark_as_powers(grid.case.network, *map(grid.component, FLOWS))

    def add_equations(self, grid: Grid) -> None:
        branches, vm, va = grid.case.network.branches, grid.vm, grid.va
        size, angle = {}, {}
        for name, (k, m, *_) in in_time(branches.items()):
            near = grid.tap[name].behind(vm[k]) if name in grid.case.taps else vm[k]
            size[name], angle[name] = near * vm[m], va[k] - va[m]
        grid.cross_real = indexed(pyo.Expression, {b: size[b] * pyo.cos(angle[b]) for b in size})
        grid.cross_imag = indexed(pyo.Expression, {b: size[b] * pyo.sin(angle[b]) for b in size})

        flows = {name: _flows(grid, name) for name in in_time(branches)}
        for part, symbol in enumerate(FLOWS):
            flow = grid.component(symbol)
            equations = {name: flow[name] == flows[name][part] for name in flows}
            grid.add_component(f"{symbol}_flow", indexed(pyo.Constraint, equations))
            grid.remember(f"{symbol}_flow")

    def injections(self, grid: Grid) -> Iterator[Injection]:
        for name, branch in grid.case.network.branches.items():
            yield Injection(branch.from_bus, -grid.pf[name], -grid.qf[name])
            yield Injection(branch.to_bus, -grid.pt[name], -grid.qt[name])

    def links(self, grid: Grid) -> Iterator[Link]:
        unit = power_unit(grid.case.network)
        for name, branch in grid.case.network.branches.items():
            has_inner_node = is_moving_tap(grid, name)
            yield Link(branch[:2], abs(branch.admittance) / unit, has_inner_node)

    def lift(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        products = relaxation.products
        for name, (k, m, *_) in in_time(grid.case.network.branches.items()):
            if name not in grid.case.taps:
                grid.cross_real[name].expr, grid.cross_imag[name].expr = products.product(k, m)
                relaxation.note(grid.cross_real[name], products.real[products.pair(k, m)])
                relaxation.note(grid.cross_imag[name], products.imag[products.pair(k, m)])

    def cuts(self, grid: Grid, relaxation: LiftingData, model: pyo.Block) -> Iterator[Cuts]:
        placement, angles = relaxation.placement, angle_ranges(relaxation)
        for name, branch in in_time(grid.case.network.branches.items()):
            if name in placement.current_limits and name not in grid.case.tap_tables:
                yield from _current_limits(grid, name)
            if name in placement.angle_cuts and branch[:2] in angles:
                yield from _angle_cuts(grid, name, angles[branch[:2]])

    def strengthen(self, grid: Grid, strengthening: Strengthening) -> None:
        unit = power_unit(grid.case.network)
        for name in in_time(grid.case.network.branches):
            _strengthen(grid, name, unit, strengthening)

    def solution(self, grid: Grid, prices: Prices) -> dict[str, Flows]:
        flows = [grid.component(symbol) for symbol in FLOWS]
        return {name: Flows(*(flow[name].value for flow in flows)) for name in grid.pf}


def idle_current(grid: Grid, name: str) -> float:
    """In a solved relaxation, `|i|² − |s|²/|w|²`: the square of a current that carries no power."""
    _, near, cross, far = _products(grid, name)
    near, real, imag, far = map(pyo.value, (near, *cross, far))
    carried = (real**2 + imag**2) / near if near > 0 else 0.0
    return abs(grid.case.network.branches[name].admittance) ** 2 * max(far - carried, 0.0)


def implied_flows(grid: Grid, name: str) -> Range:
    """A range for all four flows of a branch, from its rating or else from its voltages."""
    if grid.lost():
        return WHOLE_LINE
    branch = grid.case.network.branches[name]
    at_bus, far = (max(map(abs, bounds(grid.vm[k]))) for k in branch[:2])
    states = [branch]
    if name in grid.case.taps:
        states = [branch._replace(ratio=grid.tap[name].lowest_ratio())]
    elif table := grid.case.tap_tables.get(name):
        states += map(table.branch_at, table.settings)

    def largest(end: str, voltage: float) -> float:
        power, current = ratings_at(grid, name, end)
        if min(power, current) < math.inf:
            return min(power, current * voltage if voltage else 0.0)
        is_known = has_own_flows(grid, name, end) and max(at_bus, far) < math.inf
        if not (is_known and states[0].ratio > 0):
            return math.inf
        ports = (state.two_port()[:: 1 if end == "f" else -1] for state in states)
        return max(abs(own) * voltage**2 + abs(mutual) * at_bus * far for own, mutual, *_ in ports)

    reach = max(largest("f", at_bus), largest("t", far))
    return -reach, reach


def _flows(grid: Grid, name: str) -> list[Expr]:
    branch = grid.case.network.branches[name]
    if name in grid.case.tap_tables:
        flows = [grid.table_flow[name, symbol] for symbol in FLOWS]
    else:
        flows = branch_flows(branch, *_products(grid, name))
    for end, shunt in enumerate((branch.from_shunt, branch.to_shunt)):
        for part, weight in enumerate((shunt.real, -shunt.imag), 2 * end):
            if weight:
                flows[part] = flows[part] + weight * grid.vm_squared[branch[end]]
    return flows


def _products(grid: Grid, name: str) -> tuple[float, Expr, Complex, Expr]:
    """The arguments of `branch_flows`. A tap changer's products already hold its ratio."""
    branch, is_tap = grid.case.network.branches[name], name in grid.case.taps
    near = grid.w_squared[name] if is_tap else grid.vm_squared[branch.from_bus]
    cross = Complex(grid.cross_real[name], grid.cross_imag[name])
    return 1.0 if is_tap else branch.ratio, near, cross, grid.vm_squared[branch.to_bus]


def _voltages(grid: Grid, name: str) -> tuple[Voltage, Voltage]:
    """The two of `_products`, for cuts."""
    near, far = (voltage_of(grid, bus) for bus in grid.case.network.branches[name][:2])
    if name in grid.case.taps:
        near = Voltage(grid.w_squared[name], near.of_bus, inverse_ratio(grid.tap[name]))
    return near, far


def _current_limits(grid: Grid, name: str) -> Iterator[Cuts]:
    """A tap changer has its current only behind the tap, and so without its shunt at the bus."""
    branch, (ratio, near, cross, far) = grid.case.network.branches[name], _products(grid, name)
    entries = {(0, 0): Complex(near, 0.0), (0, 1): cross, (1, 1): Complex(far, 0.0)}
    outside = branch.from_shunt if name in grid.case.taps else 0j
    ff, ft, tf, tt = branch._replace(ratio=ratio, from_shunt=branch.from_shunt - outside).two_port()
    ends: list[tuple[str, Phasor, complex]] = [
        ("f", {0: ff, 1: ft}, outside),
        ("t", {0: tf, 1: tt}, 0),
    ]
    for (end, phasor, shunt), voltage in zip(ends, _voltages(grid, name), strict=True):
        power, current = _ratings_behind(grid, name, end, shunt)
        if min(power, current) < math.inf:
            square = phasors.square(lambda *pair: entries[pair], phasor)
        if power < math.inf:
            yield current_limit(grid.member(f"s{end}_limit", name), power, square, voltage)
        if current < math.inf:
            source = grid.member(f"i{end}_limit", name)
            yield current_rating(source, current, square, voltage.inverse_ratio)


def _ratings_behind(grid: Grid, name: str, end: str, shunt: complex) -> tuple[float, float]:
    """What the ratings of one end imply for the power and the current past a shunt at its bus."""
    if not obeys_ohm(grid, name, end):
        return math.inf, math.inf
    power, current = ratings_at(grid, name, end)
    bus = grid.case.network.branches[name][end == "t"]
    highest = grid.relaxation.voltage_ranges[bus][1]
    return power + abs(shunt) * highest**2, current + abs(shunt) * highest


def _angle_cuts(grid: Grid, name: str, angles: Range) -> Iterator[Cuts]:
    """On the two buses' voltages; and on a tap changer also behind it, with the same angle."""
    source, (k, m) = grid.cross_real[name], grid.case.network.branches[name][:2]
    inner, far = _voltages(grid, name)
    yield angle_cuts(
        source, angles, voltage_of(grid, k), grid.relaxation.products.product(k, m), far
    )
    if is_moving_tap(grid, name):
        _, _, cross, _ = _products(grid, name)
        yield wedges(source, angles, cross)
        yield angle_cuts(source, angles, inner, cross, far)


def _strengthen(grid: Grid, name: str, unit: float, strengthening: Strengthening) -> None:
    """Add the flows of a branch as quantities, in `unit`s of power."""
    branch = grid.case.network.branches[name]
    from_square = grid.relaxation.products.square[branch.from_bus]
    ratio, near, cross, far = _products(grid, name)
    lowest, highest = grid.tap[name].span[:2] if name in grid.case.taps else (ratio, ratio)
    inner, inner_range = near / ratio**2, (from_square.lb / highest**2, from_square.ub / lowest**2)

    # With the charging left out, the flows give the series current: sf + st = |i|²/y.
    y, half = branch.admittance, 0.5j * branch.charging
    pf, qf, pt, qt = branch_flows(branch._replace(charging=0.0), ratio, near, cross, far)
    current = y.real * (pf + pt) - y.imag * (qf + qt)

    power, most_current = _ratings_behind(grid, name, "f", branch.from_shunt)
    power = min(power, most_current * math.sqrt(from_square.ub))
    reach = power / inner_range[0] + abs(half) if inner_range[0] > 0 else math.inf
    limits = -reach / unit, reach / unit
    members = tuple(
        strengthening.add(Quantity(flow / unit, inner, inner_range, limits), (part, name))
        for part, flow in (("pf", pf), ("qf", qf))
    )
    weight = worth(grid, strengthening.prices, branch[:2], unit**2 / y)
    strengthening.squares.append(Square(current / unit**2, members, weight))
