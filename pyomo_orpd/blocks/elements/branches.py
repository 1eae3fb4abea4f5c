"""Lines and transformers. Behind the ideal transformer at the from end, the voltage is w.

Each end has the admittance h = (g + jb)/2 to earth.

cross_real, cross_imag    v_k v_m*, lifted to V_km; on a tap changer, w v_m*
pf_flow, qf_flow          sf = (y + h)* |w|²   − y* w v_m*
pt_flow, qt_flow          st = (y + h)* |v_m|² − y* (w v_m*)*
sf_limit, st_limit        |s| ≤ rating
cut                       SDR3's limits on the currents, and its angle cuts
"""

import cmath
import math
from collections.abc import Iterator
from functools import partial

import pyomo.environ as pyo

from pyomo_orpd.blocks import phasors
from pyomo_orpd.blocks.cuts import Cuts, Voltage, angle_cuts, current_limit, wedges
from pyomo_orpd.blocks.elastic import Elastic
from pyomo_orpd.blocks.elements.angles import angle_ranges
from pyomo_orpd.blocks.elements.buses import voltage_of, worth
from pyomo_orpd.blocks.elements.kind import Grid, Injection, Kind, Link, Prices, indexed
from pyomo_orpd.blocks.elements.tap_changers import inverse_ratio
from pyomo_orpd.blocks.elements.terminals import is_moving_tap, is_rated, obeys_ohm
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.phasors import Phasor
from pyomo_orpd.blocks.power_unit import mark_as_powers, power_unit
from pyomo_orpd.blocks.strengthening import Quantity, Square, Strengthening
from pyomo_orpd.modeling import WHOLE_LINE, Expr, ImpliedBound, Range, bounds, linear_sum
from pyomo_orpd.network.equipment import Branch
from pyomo_orpd.network.solution import Finding, Flows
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
            for name, var in flow.items():
                var.bounds = implied[name]
        grid.require(*FLOWS)
        mark_as_powers(grid.case.network, *map(grid.component, FLOWS))

    def add_equations(self, grid: Grid) -> None:
        branches, vm, va = grid.case.network.branches, grid.vm, grid.va
        size, angle = {}, {}
        for name, (k, m, *_) in branches.items():
            near = grid.tap[name].behind(vm[k]) if name in grid.case.taps else vm[k]
            size[name], angle[name] = near * vm[m], va[k] - va[m]
        grid.cross_real = indexed(pyo.Expression, {b: size[b] * pyo.cos(angle[b]) for b in size})
        grid.cross_imag = indexed(pyo.Expression, {b: size[b] * pyo.sin(angle[b]) for b in size})

        flows = {name: branch_flows(b, *_products(grid, name)) for name, b in branches.items()}
        for part, symbol in enumerate(FLOWS):
            flow = grid.component(symbol)
            equations = {name: flow[name] == flows[name][part] for name in flows}
            grid.add_component(f"{symbol}_flow", indexed(pyo.Constraint, equations))
            grid.remember(f"{symbol}_flow")

    def injections(self, grid: Grid) -> Iterator[Injection]:
        for name, branch in grid.case.network.branches.items():
            yield Injection(branch.from_bus, -grid.pf[name], -grid.qf[name])
            yield Injection(branch.to_bus, -grid.pt[name], -grid.qt[name])

    def add_limits(self, grid: Grid) -> None:
        branches = grid.case.network.branches
        ratings = {name: b.rating for name, b in branches.items() if b.rating < math.inf}

        def within_ratings(p: pyo.Var, q: pyo.Var) -> pyo.Constraint:
            """Scaled so that a violation is in per unit."""
            limits = {b: (p[b] ** 2 + q[b] ** 2) / (2 * s) <= s / 2 for b, s in ratings.items()}
            return indexed(pyo.Constraint, limits)

        grid.sf_limit = within_ratings(grid.pf, grid.qf)
        grid.st_limit = within_ratings(grid.pt, grid.qt)
        grid.remember("sf_limit", "st_limit")

    def links(self, grid: Grid) -> Iterator[Link]:
        unit = power_unit(grid.case.network)
        for name, branch in grid.case.network.branches.items():
            has_inner_node = is_moving_tap(grid, name)
            yield Link(branch[:2], abs(branch.admittance) / unit, has_inner_node)

    def lift(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        products = relaxation.products
        for name, (k, m, *_) in grid.case.network.branches.items():
            if name not in grid.case.taps:
                grid.cross_real[name].expr, grid.cross_imag[name].expr = products.product(k, m)
                relaxation.note(grid.cross_real[name], products.real[products.pair(k, m)])
                relaxation.note(grid.cross_imag[name], products.imag[products.pair(k, m)])

    def cuts(self, grid: Grid, relaxation: LiftingData, model: pyo.Block) -> Iterator[Cuts]:
        placement, angles = relaxation.placement, angle_ranges(relaxation)
        for name, branch in grid.case.network.branches.items():
            if name in placement.current_limits:
                yield from _current_limits(grid, name)
            if name in placement.angle_cuts and branch[:2] in angles:
                yield from _angle_cuts(grid, name, angles[branch[:2]])

    def strengthen(self, grid: Grid, strengthening: Strengthening) -> None:
        unit = power_unit(grid.case.network)
        for name in grid.case.network.branches:
            _strengthen(grid, name, unit, strengthening)

    def soften(self, grid: Grid, elastic: Elastic) -> None:
        base = grid.case.network.base_mva
        for limits, end in ("sf_limit", "from"), ("st_limit", "to"):
            for name, limit in list(grid.unedited(limits)):
                finding = Finding(
                    "limit", f"branch {name}", f"rating at the {end} end", base, "MVA"
                )
                rating = grid.case.network.branches[name].rating
                elastic.soften(limit, finding, partial(_overload, rating))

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
    near, far = (max(map(abs, bounds(grid.vm[k]))) for k in branch[:2])
    ratio = grid.tap[name].lowest_ratio() if name in grid.case.taps else branch.ratio
    near = near / ratio if ratio > 0 else math.inf
    own, mutual = abs(branch.admittance + 0.5j * branch.charging), abs(branch.admittance)

    def largest(end: str, voltage: float) -> float:
        if grid.as_built(f"s{end}_limit", name):
            return branch.rating
        is_known = obeys_ohm(grid, name, end) and max(near, far) < math.inf
        return own * voltage**2 + mutual * near * far if is_known else math.inf

    reach = max(largest("f", near), largest("t", far))
    return -reach, reach


def _overload(rating: float, slack: float) -> float:
    """|s| less its rating, where the limit on |s|²/(2·rating) gives by `slack`."""
    return math.sqrt(rating**2 + 2 * rating * max(slack, 0)) - rating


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
    branch, (ratio, near, cross, far) = grid.case.network.branches[name], _products(grid, name)
    entries = {(0, 0): Complex(near, 0.0), (0, 1): cross, (1, 1): Complex(far, 0.0)}
    ff, ft, tf, tt = branch._replace(ratio=ratio).two_port()
    currents: list[Phasor] = [{0: ff, 1: ft}, {0: tf, 1: tt}]
    for end, current, voltage in zip("ft", currents, _voltages(grid, name), strict=True):
        if is_rated(grid, name, end):
            square = phasors.square(lambda *pair: entries[pair], current)
            yield current_limit(grid.member(f"s{end}_limit", name), branch.rating, square, voltage)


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

    is_limited = inner_range[0] > 0 and is_rated(grid, name, "f")
    reach = branch.rating / inner_range[0] + abs(half) if is_limited else math.inf
    limits = -reach / unit, reach / unit
    members = tuple(
        strengthening.add(Quantity(flow / unit, inner, inner_range, limits), (part, name))
        for part, flow in (("pf", pf), ("qf", qf))
    )
    weight = worth(grid, strengthening.prices, branch[:2], unit**2 / y)
    strengthening.squares.append(Square(current / unit**2, members, weight))
