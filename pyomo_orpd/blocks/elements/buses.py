"""Buses: voltages, loads, and the balance of power.

p_balance, q_balance    Σ injections = pl + j ql
vm_squared              |v|², lifted to V_kk
voltage_envelope        vm² ≤ V_kk ≤ (vl + vu)·vm − vl·vu
deviation_chord         vm_deviation ≥ (V_kk − target²)/(vu + target)
"""

import math
from collections.abc import Hashable, Iterable

import pyomo.environ as pyo
from pyomo.core.expr import SumExpression

from pyomo_orpd.blocks.cuts import Ranged, Voltage
from pyomo_orpd.blocks.elastic import LAST_RESORT, Elastic
from pyomo_orpd.blocks.elements.kind import Grid, Injection, Kind, Prices, indexed
from pyomo_orpd.blocks.elements.limits import set_within_limits
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.strengthening import Quantity, Square, Strengthening
from pyomo_orpd.deadline import in_time
from pyomo_orpd.errors import ModelError, unknown
from pyomo_orpd.modeling import Expr, Range, bounds
from pyomo_orpd.network.solution import BusState, Finding
from pyomo_orpd.solvers.conic.cones import psd

BALANCES = "p_balance", "q_balance"


class Buses(Kind):
    name, products = "buses", ("vm_squared",)

    def add_variables(self, grid: Grid) -> None:
        network, buses = grid.case.network, grid.case.network.buses
        grid.buses = names = pyo.Set(initialize=list(buses))
        grid.vm = pyo.Var(names)
        set_within_limits(grid, "vm", {k: bus.vm for k, bus in buses.items()})
        grid.va = pyo.Var(names, initialize={k: bus.va for k, bus in buses.items()})
        for bus, angle in network.references.items():
            grid.va[bus].fix(angle)
        grid.pl = pyo.Param(names, initialize={k: b.pd for k, b in buses.items()}, mutable=True)
        grid.ql = pyo.Param(names, initialize={k: b.qd for k, b in buses.items()}, mutable=True)
        grid.vm_squared = indexed(pyo.Expression, {k: vm**2 for k, vm in grid.vm.items()})
        grid.injected_power = pyo.Expression(expr=0.0)
        grid.require("vm", "va", "pl", "ql", "injected_power")

    def set_parameters(self, grid: Grid) -> None:
        for name, bus in grid.case.network.buses.items():
            grid.pl[name].value, grid.ql[name].value = bus.pd, bus.qd

    def check(self, grid: Grid) -> None:
        for vm in grid.vm.values():
            low, high = bounds(vm)
            if low < 0 or high == math.inf:
                raise ModelError(f"{vm.name!r} needs finite bounds, 0 or more, to be relaxed")

    def fit(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        for vm in grid.vm.values():
            relaxation.fit(vm, demands.limits.get(vm, ()))

    def lift(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        relaxation.voltage_ranges = {}  # that the squares were last bounded by
        relaxation.voltage_envelope = envelope = pyo.ConstraintList()
        relaxation.deviation_chord = pyo.ConstraintList()
        for bus, vm in in_time(grid.vm.items()):
            low, high = relaxation.fitted(vm)
            _bound_square(relaxation, bus, (low, high))
            grid.vm_squared[bus].expr = square = relaxation.products.square[bus]
            relaxation.note(grid.vm_squared[bus], square)
            if vm not in demands.used:
                relaxation.derived[vm] = pyo.sqrt(square)
            elif low < high:
                above_parabola = envelope.add(psd([[square, vm], [vm, 1.0]]))
                below_chord = envelope.add(square <= (low + high) * vm - low * high)
                relaxation.note(vm, above_parabola, below_chord)
            _add_deviation_chord(grid, relaxation, bus)

    def refresh(self, grid: Grid, relaxation: LiftingData, model: pyo.Block) -> None:
        for bus, vm in grid.vm.items():
            low, high = relaxation.present(vm, model)
            if low <= high or vm in relaxation.derived:  # else its own limits are infeasible
                _bound_square(relaxation, bus, (low, high))

    def strengthen(self, grid: Grid, strengthening: Strengthening) -> None:
        for bus, vm in grid.vm.items():
            square, of_bus, _ = voltage_of(grid, bus)
            strengthening.add_linear(square, of_bus)
            if strengthening.is_in_use(vm) and square.lb < square.ub:
                limits = square.lb**0.5, square.ub**0.5
                index = strengthening.add(Quantity(vm, 1.0, (1, 1), limits))
                strengthening.squares.append(Square(square, (index,), 1.0))

    def soften(self, grid: Grid, elastic: Elastic) -> None:
        base = grid.case.network.base_mva
        for name, quantity, unit, weight in (
            ("q_balance", "reactive power", "MVAr", 1.0),
            ("p_balance", "active power", "MW", LAST_RESORT),
        ):
            for bus in grid.case.network.buses:
                balance = grid.member(name, bus)
                if balance is not None and balance.equality:
                    lack = Finding("shortage", f"bus {bus}", quantity, base, unit)
                    added = elastic.slack(lack, weight)
                    taken = elastic.slack(lack._replace(kind="surplus"), weight)
                    if added is not None and taken is not None:
                        balance.set_value((balance.body + added - taken, balance.upper))
                    elastic.softened.add(balance)

    def solution(self, grid: Grid, prices: Prices) -> dict[str, BusState]:
        def state(bus: str) -> BusState:
            vm, record = grid.vm[bus].value, grid.case.network.buses[bus]
            load = record._replace(pd=grid.pl[bus].value, qd=grid.ql[bus].value).load_at(vm)
            load -= _added_power(grid, bus)
            price = complex(*(prices.get(grid.member(name, bus), 0.0) for name in BALANCES))
            return BusState(vm, grid.va[bus].value, load, price)

        return {bus: state(bus) for bus in grid.case.network.buses}


def add_balances(grid: Grid, injections: Iterable[Injection]) -> None:
    """At each bus, what the elements feed in equals the load."""
    at: dict[str, list[Injection]] = {bus: [] for bus in grid.case.network.buses}
    for injection in in_time(injections):
        at[injection.bus].append(injection)

    def total(terms: Iterable[Expr]) -> Expr:
        return SumExpression([t for t in terms if not (isinstance(t, int | float) and t == 0)])

    active = {k: (total(each.p for each in at[k]), grid.pl[k]) for k in at}
    reactive = {k: (total(each.q for each in at[k]), grid.ql[k]) for k in at}
    grid.p_balance = indexed(pyo.Constraint, active)
    grid.q_balance = indexed(pyo.Constraint, reactive)
    grid.with_injections = {}  # each balance as `inject` left it
    grid.injected = []
    grid.remember(*BALANCES)


def check_injection(grid: Grid, bus: str) -> None:
    """Raise `ModelError` unless power can be injected at a bus."""
    if bus not in grid.buses:
        raise ModelError(f"cannot inject into {grid.name!r}: {unknown('bus', bus, grid.buses)}")
    for name in BALANCES:
        if not is_as_injected(grid, name, bus):
            raise ModelError(
                f"'{grid.name}.{name}[{bus}]' was edited or deleted, so it is not known how "
                "power enters it: inject first, and edit afterwards"
            )


def inject(grid: Grid, injection: Injection) -> None:
    """Add a user's term to the balances of a bus. They count as edited from then on."""
    bus = injection.bus
    for name, power in zip(BALANCES, (injection.p, injection.q), strict=True):
        balance = grid.member(name, bus)
        supplied, load = balance.expr.args
        balance.set_value((supplied + power, load))
        grid.with_injections[name, bus] = balance.expr
    grid.injected_power.expr = grid.injected_power.expr + injection.p
    grid.injected.append(injection)


def is_as_injected(grid: Grid, name: str, bus: Hashable) -> bool:
    """Whether a balance is as it was built, but for what `inject` has added."""
    expected = grid.with_injections.get((name, bus), grid.original(name, bus))
    return getattr(grid.member(name, bus), "expr", None) is expected


def voltage_of(grid: Grid, bus: str) -> Voltage:
    """That of a bus of a relaxed grid, for cuts."""
    square = grid.relaxation.products.square[bus]
    low, high = grid.relaxation.voltage_ranges[bus]
    return Voltage(square, Ranged(("voltage", bus), (low**2, high**2)))


def worth(grid: Grid, prices: Prices, buses: Iterable[str], power: complex) -> float:
    """What some power at each of these buses is worth, at the size of the nodal prices."""
    return sum(
        abs(prices.get(grid.member(name, bus), 0.0) * part)
        for bus in buses
        for name, part in zip(BALANCES, (power.real, power.imag), strict=True)
    )


def _added_power(grid: Grid, bus: str) -> complex:
    """What a bus gets at the present values, from `inject` or from edits of its balances."""

    def added(name: str) -> float:
        supplied, load = grid.original(name, bus).args
        return 0.0 if grid.as_built(name, bus) else pyo.value(load - supplied)

    return complex(*map(added, BALANCES))


def _bound_square(relaxation: LiftingData, bus: str, limits: Range) -> None:
    if relaxation.voltage_ranges.get(bus) != limits:  # else keep what a user may have set
        relaxation.voltage_ranges[bus] = limits
        relaxation.products.square[bus].bounds = tuple(end * abs(end) for end in limits)


def _add_deviation_chord(grid: Grid, relaxation: LiftingData, bus: str) -> None:
    """Above its target, `vm − target` is concave in |v|², so it is at least its chord."""
    if all(grid.as_built("vm_deviation_above", (bus, sign)) for sign in (1, -1)):
        relaxation.rely_on(grid.vm_deviation_above[bus, sign] for sign in (1, -1))
        deviation, target = grid.vm_deviation[bus], grid.case.voltage_targets[bus]
        high = max(relaxation.fitted(grid.vm[bus])[1], target)
        excess = relaxation.products.square[bus] - target**2
        chord = relaxation.deviation_chord.add((high + target) * deviation >= excess)
        relaxation.note(deviation, chord)
