"""Relax one grid in place: lift its products of voltages, and keep its linear equations."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks import costs, objectives
from pyomo_orpd.blocks.device import DeviceData
from pyomo_orpd.blocks.grid import PRODUCTS, GridBlockData
from pyomo_orpd.blocks.kinds import block_kind
from pyomo_orpd.blocks.voltage_cones import CliquePSDBlock, Edge, EdgePSDBlock
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr, Range, bounds, is_in_force
from pyomo_orpd.network.equipment import Polynomial
from pyomo_orpd.solvers.conic.cones import Complex, psd
from pyomo_orpd.solvers.conic.reformulation import ReformulationData
from pyomo_orpd.transformations.angles import AngleLimits, Ceiling, wedges
from pyomo_orpd.transformations.ranges import TRANSFORM_AGAIN, Fit
from pyomo_orpd.transformations.survey import Additions

RELAXATION = "relaxation"  # the name of the block that holds what is generated for a grid


class Underestimate(NamedTuple):
    """A cost term that no cone can hold, and a convex one below it on the range of its power."""

    term: Expr
    power: pyo.Var
    limits: Range
    below: Polynomial


def is_relaxed(grid: GridBlockData) -> bool:
    return isinstance(grid.component(RELAXATION), LiftingData)


def underestimates(grid: GridBlockData) -> Iterator[Underestimate]:
    for key, curve, power in objectives.cost_curves(grid):
        if not isinstance(curve, Polynomial) or costs.is_convex_quadratic(curve):
            continue
        if grid.as_built("cost_term", key):
            try:
                below = costs.convex_below(curve, bounds(power))
            except ValueError as cause:
                raise objectives.cost_error(grid, key, cause) from None
            yield Underestimate(grid.cost_term[key], power, bounds(power), below)


def check_products(grid: GridBlockData) -> None:
    """Raise `ModelError` unless the grid is exact, and its products mean what they did."""
    if is_relaxed(grid):
        raise ModelError(f"{grid.name!r} is already relaxed; transform the exact model")
    grid.check_whole()
    for name in PRODUCTS:
        for index in grid.edited(name):
            raise ModelError(
                f"'{grid.name}.{name}[{index}]' was edited or deleted, and a relaxation knows "
                "only its built-in meaning: leave it, and edit the constraints that use it"
            )


def check_ranges(grid: GridBlockData) -> None:
    """Raise `ModelError` unless hulls can be fitted to the voltages and the devices."""
    for vm in grid.vm.values():
        low, high = bounds(vm)
        if low < 0 or high == math.inf:
            raise ModelError(f"{vm.name!r} needs finite bounds, 0 or more, to be relaxed")
    for device in grid.devices():
        device.allowed()


class LiftingData(ReformulationData):
    """The block `relaxation` of a grid.

    Only the variables that authors' constraints use are tied to the lifted ones. The others leave
    the problem, and get their values from its solution.
    """

    def build(self, *index: Any) -> None:
        self._fits = ComponentMap()  # of each variable whose range something here relies on
        self._links: list[tuple[ConstraintData, Expr]] = []  # relied on, with their expressions

    def lift(self, additions: Additions, cliques: bool, convex_hull: bool) -> None:
        grid = self.parent_block()
        for var in (*grid.vm.values(), *(v for d in grid.devices() for v in d.variables())):
            self._fits[var] = Fit(var, tuple(additions.limits.get(var, ())), bounds(var))
        self._links = [(c, c.expr) for device in grid.devices() for c in device.own_constraints()]
        spans = {name: tap.fit_span() for name, tap in grid.tap.items()}
        moving = [name for name, span in spans.items() if span.low < span.high]

        self.products = self._voltage_cone(cliques, moving)
        self._lift_buses(additions)
        self._lift_deviations()
        self._lift_branches(moving, convex_hull)
        self._lift_shunts()
        for device, bus in self._devices():
            if device.span.is_empty or any(var in additions.used for var in device.variables()):
                self._tie(device, bus)
        self._angle_limits = additions.angle_limits[grid]
        self._ceilings: list[Ceiling] = []  # that the wedges were made of
        self.angle_wedge = pyo.ConstraintList()
        self._fit_wedges(self._angle_limits)
        self._derive_angles()

    def underestimate(self, found: list[Underestimate]) -> None:
        """Each term may be anything above its underestimate, which is valid wherever it stands."""
        self.cost_excess = pyo.VarList(bounds=(0, None))
        for term, power, limits, below in found:
            unit = max((1.0, *map(abs, below.coefficients[1:])))  # makes it as big as a power
            term.expr = costs.polynomial(below, power) + unit * self.cost_excess.add()
            self._fits[power] = Fit(power, (), limits)

    def replaced_constraints(self) -> Iterator[ConstraintData]:
        yield from self._angle_limits
        for device in self.parent_block().devices():
            yield from device.replaced_constraints()

    def refresh(self, model: pyo.Block) -> None:
        """Follow the angle limits and narrower ranges. Wider ones would need other hulls."""
        grid = self.parent_block()
        grid.check_whole()
        for link, expr in self._links:
            if not is_in_force(link, model) or link.expr is not expr:
                name = link.name if link.parent_block() else "a built-in constraint"
                raise ModelError(
                    f"{name!r} has changed since {grid.name!r} was relaxed: {TRANSFORM_AGAIN}"
                )
        ranges = ComponentMap((var, fit.present(model)) for var, fit in self._fits.items())

        for bus, vm in grid.vm.items():
            low, high = ranges[vm]
            if low <= high or vm in self.derived:  # else its own constraints are infeasible
                self._bound_voltage(bus, low, high)
        for device, bus in self._devices():
            if any(self._is_restricted(var, ranges[var]) for var in device.variables()):
                self._tie(device, bus)
        self._fit_wedges([limit for limit in self._angle_limits if is_in_force(limit, model)])

    def _is_restricted(self, var: pyo.Var, present: Range) -> bool:
        """Whether a variable that was left out has since been given something to meet."""
        is_whole = var.is_integer() and not var.fixed
        return var in self.derived and (is_whole or present != self._fits[var].fitted)

    def _devices(self) -> Iterator[tuple[DeviceData, str]]:
        """Each with the bus whose voltage it acts on."""
        grid = self.parent_block()
        for name, tap in grid.tap.items():
            yield tap, grid.case.network.branches[name].from_bus
        for name, shunt in grid.shunt.items():
            yield shunt, grid.case.banks[name].bus

    def _voltage_cone(self, cliques: bool, moving: list[str]) -> Any:
        grid = self.parent_block()
        network = grid.case.network
        edges: dict[Edge, float] = {}
        for branch in network.branches.values():
            ends = branch.from_bus, branch.to_bus
            edges[ends] = edges.get(ends, 0.0) + abs(branch.admittance)
        nodes = list(network.buses)
        if cliques:
            return CliquePSDBlock(nodes=nodes, edges=edges)
        references = {bus: bounds(grid.vm[bus]) for bus in network.references}
        tapped = [network.branches[name][:2] for name in moving]
        return EdgePSDBlock(nodes=nodes, edges=edges, references=references, tapped=tapped)

    def _lift_buses(self, additions: Additions) -> None:
        grid = self.parent_block()
        self._voltage_ranges: dict[str, Range] = {}
        self.voltage_envelope = envelope = pyo.ConstraintList()
        for bus, vm in grid.vm.items():
            low, high = bounds(vm)
            self._bound_voltage(bus, low, high)
            grid.vm_squared[bus].expr = square = self.products.square[bus]
            if vm not in additions.used:
                self.derived[vm] = pyo.sqrt(square)
            elif low < high:  # between the parabola and its chord
                envelope.add(psd([[square, vm], [vm, 1.0]]))
                envelope.add(square <= (low + high) * vm - low * high)

    def _bound_voltage(self, bus: str, low: float, high: float) -> None:
        if self._voltage_ranges.get(bus) != (low, high):  # else keep what a user may have set
            self._voltage_ranges[bus] = low, high
            self.products.square[bus].bounds = low * abs(low), high * abs(high)

    def _lift_deviations(self) -> None:
        """Above its target, `vm − target` is concave in |v|², so it is at least its chord."""
        grid = self.parent_block()
        self.deviation_chord = pyo.ConstraintList()
        for bus, target in grid.case.voltage_targets.items():
            if all(grid.as_built("vm_deviation_above", (bus, sign)) for sign in (1, -1)):
                rows = (grid.vm_deviation_above[bus, sign] for sign in (1, -1))
                self._links += [(row, row.expr) for row in rows]
                high, square = max(bounds(grid.vm[bus])[1], target), self.products.square[bus]
                self.deviation_chord.add(
                    (high + target) * grid.vm_deviation[bus] >= square - target**2
                )

    def _lift_branches(self, moving: list[str], convex_hull: bool) -> None:
        grid = self.parent_block()
        self.tap_cones: dict[str, ConstraintData] = {}
        self.w_lm_real, self.w_lm_imag = pyo.Var(moving), pyo.Var(moving)
        for name, branch in grid.case.network.branches.items():
            cross = self.products.product(branch.from_bus, branch.to_bus)
            if name in grid.case.taps:
                cross = self._lift_tap(name, cross, convex_hull)
            grid.cross_real[name].expr, grid.cross_imag[name].expr = cross

    def _lift_tap(self, name: str, v_km: Complex, convex_hull: bool) -> Complex:
        """Returns `w·v_m*`."""
        grid = self.parent_block()
        tap, (k, m) = grid.tap[name], grid.case.network.branches[name][:2]
        square = self.products.square[k]
        if name in self.w_lm_real:
            tap.add_hull(square, convex_hull)
            w_lm = Complex(self.w_lm_real[name], self.w_lm_imag[name])
            self.tap_cones[name] = self.products.add_tap(k, m, tap.w_kl, tap.w_ll, w_lm)
            w_ll, ratio = tap.w_ll, pyo.sqrt(square / tap.w_ll)
        else:
            ratio = tap.span.low
            w_ll, w_lm = square / ratio**2, Complex(v_km.real / ratio, v_km.imag / ratio)
        grid.w_squared[name].expr = w_ll
        self.derived[tap.ratio] = ratio
        self._derive_position(tap, tap.ratio)
        return w_lm

    def _lift_shunts(self) -> None:
        grid = self.parent_block()
        for name, shunt in grid.shunt.items():
            square = self.products.square[grid.case.banks[name].bus]
            shunt.add_hull(square)
            grid.xi[name].expr = shunt.xi
            self._derive_position(shunt, shunt.xi / square)

    def _derive_position(self, device: DeviceData, setting: Expr) -> None:
        self.derived[device.handle] = device.position_of(setting)
        if device.dial.control.counts_moves:
            self.derived[device.moved] = 1.0

    def _tie(self, device: DeviceData, bus: str) -> None:
        """Bring a device's variables into the problem."""
        for var in device.variables():
            del self.derived[var]
        low, high = self._fits[self.parent_block().vm[bus]].fitted
        device.tie(self.products.square[bus], (low**2, high**2))

    def _fit_wedges(self, limits: list[ConstraintData]) -> None:
        reader = AngleLimits(self.parent_block())
        ceilings = [each for limit in limits for each in reader.ceilings(limit)]
        gives = any(each.give is not None for each in (*ceilings, *self._ceilings))
        if gives or ceilings != self._ceilings:
            self._ceilings = ceilings
            self.angle_wedge.clear()
            for wedge in wedges(ceilings, self.products):
                self.angle_wedge.add(wedge)

    def _derive_angles(self) -> None:
        """Angles follow along a spanning tree, as a start for a local solver."""
        grid = self.parent_block()
        neighbours: dict[str, list[str]] = {bus: [] for bus in grid.case.network.buses}
        for k, m in self.products.admittance:
            neighbours[k].append(m)
            neighbours[m].append(k)
        va, queue = grid.va, deque(grid.case.network.references)
        reached = set(queue)
        while queue:
            k = queue.popleft()
            for m in neighbours[k]:
                if m not in reached:
                    reached.add(m)
                    queue.append(m)
                    product = self.products.product(k, m)
                    self.derived[va[m]] = va[k] - pyo.atan(product.imag / product.real)


Lifting = block_kind(LiftingData)
