"""SDR3's cuts on the current that a bus injects, which is linear in the voltages of its *star*.

injection_current    |i|², for the sum i of the currents into the bus's branches
injection_square     that, in the products of the star, which all lie in one clique
cut                  |i|² ≤ the planes above (p² + q²)/V_kk, over the box of p, q and V_kk

SDR2 can send a current into a bus at right angles, in the lifted space, to its voltage, where it
carries no power. These cuts leave little room for that. The ranges of p and q are read from the
bus's balances as they stand, so they follow loads, limits, and what users inject.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn

from pyomo_orpd.blocks import phasors
from pyomo_orpd.blocks.cuts import Cuts, Ranged, Weights, planes_above_current
from pyomo_orpd.blocks.elements.buses import BALANCES, voltage_of
from pyomo_orpd.blocks.elements.kind import Grid, Kind
from pyomo_orpd.blocks.elements.terminals import (
    Terminal,
    current_scale,
    obeys_ohm,
    terminal_current,
    terminals_by_bus,
)
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.phasors import Phasor
from pyomo_orpd.blocks.placement import Placement
from pyomo_orpd.blocks.power_unit import power_unit
from pyomo_orpd.blocks.strengthening import Strengthening
from pyomo_orpd.blocks.voltage_cones import Vertex
from pyomo_orpd.modeling import Expr, Range, is_in_force, linear_sum

# Every cut allows this current on top, in units of power, or a bus that injects nothing would leave
# its cone no interior. A tenth of it gains a percent of the gap, and solvers then fail.
INTERIOR = 0.01
STIFF = 100.0  # an admittance above this gets more in proportion, as it magnifies every error
ACCURACY = 1e-4  # that solvers still reach, with cones so thin
WIDEST = 1e13  # times the square of that current: rounding could eat it up in a larger plane


class Star(NamedTuple):
    bus: str
    terminals: list[Terminal]
    current: Phasor
    scale: float  # the current that `injection_current` counts as 1
    interior: float  # the square of the current that its cuts allow on top


class Supply(NamedTuple):
    """One part, p or q, of what a bus sends into its branches: `rest + slope·V_kk`."""

    rest: Expr
    range: Ranged  # of the rest
    slope: float


class InjectionCurrents(Kind):
    name = "injection_currents"

    def groups(self, grid: Grid, placement: Placement) -> Iterator[Sequence[Vertex]]:
        return (list(star.current) for star in _stars(grid, placement.injections))

    def lift(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        if not (stars := _stars(grid, relaxation.placement.injections)):
            return
        buses, relaxation.accuracy = [star.bus for star in stars], ACCURACY
        relaxation.injection_current = currents = pyo.Var(buses, bounds=(0, None))
        relaxation.injection_square = squares = pyo.Constraint(buses)
        for bus, _, current, scale, _ in stars:
            scaled = phasors.combined((1 / scale, current))
            squares[bus] = currents[bus] == phasors.square(relaxation.products.product, scaled)
            relaxation.note(grid.vm_squared[bus], currents[bus], squares[bus])

    def cuts(self, grid: Grid, relaxation: LiftingData, model: pyo.Block) -> Iterator[Cuts]:
        """A bus with switched shunts has its cuts twice: exact with all off, and with all on."""
        for star in _stars(grid, relaxation.placement.injections):
            for are_on in (False, True) if star.bus in relaxation.banks else (False,):
                if supplies := _supplies(grid, model, star, are_on):
                    yield _injection_cuts(grid, star, *supplies)

    def strengthen(self, grid: Grid, strengthening: Strengthening) -> None:
        for star in _stars(grid, grid.relaxation.placement.injections):
            for supply in _supplies(grid, strengthening.model, star, are_on=False):
                strengthening.add_linear(supply.rest, supply.range)


def _stars(grid: Grid, buses: Iterable[str]) -> list[Star]:
    if not buses:
        return []
    network = grid.case.network
    unit, at_bus = power_unit(network), terminals_by_bus(network)

    def star(bus: str, terminals: list[Terminal]) -> Star:
        current = phasors.combined(*((1, terminal_current(grid, *t, unit)) for t in terminals))
        admittance = sum(abs(network.branches[name].admittance) for name, _ in terminals)
        interior = INTERIOR * max(unit, admittance / STIFF)
        return Star(bus, terminals, current, current_scale(admittance, unit), interior**2)

    return [star(bus, at_bus[bus]) for bus in buses if at_bus[bus]]


def _supplies(grid: Grid, model: pyo.Block, star: Star, are_on: bool) -> list[Supply]:
    """Those of p and q; or none, if an edit hides how the bus's power and current are related."""
    if not all(obeys_ohm(grid, *terminal) for terminal in star.terminals):
        return []
    both = [_supply(grid, model, balance, star, are_on) for balance in BALANCES]
    return [] if None in both else [supply for supply in both if supply]


def _supply(grid: Grid, model: pyo.Block, name: str, star: Star, are_on: bool) -> Supply | None:
    """Solve a balance for the sum of its bus's flows, if it is linear and they count alike."""
    balance, part = grid.member(name, star.bus), name[0]
    if balance is None or not is_in_force(balance, model):
        return None
    lower, body, upper = balance.to_bounded_expression(evaluate_bounds=True)
    repn = generate_standard_repn(body, quadratic=False)
    if lower is None or lower != upper or not repn.is_linear():
        return None
    weights = ComponentMap(zip(repn.linear_vars, repn.linear_coefs, strict=True))
    of_flows = {weights.pop(grid.component(part + end)[b], 0) for b, end in star.terminals}
    if len(of_flows) != 1 or not (factor := -of_flows.pop()):
        return None

    square, (_, (_, highest)), _ = voltage_of(grid, star.bus)
    banks = grid.relaxation.banks.get(star.bus, ComponentMap())
    slope = weights.pop(square, 0) / factor
    rest = low = high = (repn.constant - lower) / factor
    for var, weight in weights.items():
        weight /= factor
        term, limits = var, grid.relaxation.range_of(var, model)
        if var in banks:  # ξ is one end of its steps times V_kk, and what is left of it
            steps = banks[var][are_on]
            slope, term = slope + weight * steps, var - steps * square
            limits = tuple((end - steps) * highest for end in banks[var])
        least, most = sorted(weight * end for end in limits)
        rest, low, high = rest + weight * term, low + least, high + most
    return Supply(rest, Ranged((part, star.bus, are_on), (low, high)), slope)


def _injection_cuts(grid: Grid, star: Star, p: Supply, q: Supply) -> Cuts:
    """`|i|² = |s + c·V|²/V`, for the rest s and the slope c. So `|s|²/V` is linear too."""
    voltage = voltage_of(grid, star.bus)
    of_rest = linear_sum(
        (star.scale**2, -2 * p.slope, -2 * q.slope, -(p.slope**2 + q.slope**2)),
        (grid.relaxation.injection_current[star.bus], p.rest, q.rest, voltage.square),
    )

    def weights(active: Range, reactive: Range, square: Range) -> Iterator[Weights]:
        largest = max(map(abs, (*active, *reactive)))
        if largest * largest < WIDEST * star.interior * square[0]:
            for a, b in product(*(planes_above_current(s, square) for s in (active, reactive))):
                yield -1.0, a.by_x, b.by_x, a.by_y + b.by_y, a.constant + b.constant + star.interior

    terms = of_rest, p.rest, q.rest, voltage.square, 1.0
    return Cuts(grid.vm_squared[star.bus], terms, (p.range, q.range, voltage.of_bus), weights)
