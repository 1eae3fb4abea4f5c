"""Relax one grid in place: lift its products of voltages, and keep its linear equations."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from pyomo_orpd.blocks import costs, objectives
from pyomo_orpd.blocks.device import DeviceData
from pyomo_orpd.blocks.grid import GridBlockData
from pyomo_orpd.blocks.voltage_cones import CliquePSDBlock, Edge, EdgePSDBlock
from pyomo_orpd.conic.compiler import DERIVED
from pyomo_orpd.conic.cones import Complex, psd
from pyomo_orpd.data.network import Polynomial
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr, Range, bounds

RELAXATION = "relaxation"  # the name of the block that holds what is generated for a grid


def is_relaxed(grid: GridBlockData) -> bool:
    return grid.component(RELAXATION) is not None


def convex_costs(grid: GridBlockData) -> Iterator[tuple[Expr, Expr]]:
    """Each cost term that a cone cannot hold, with an underestimate that one can."""
    if grid.component("cost_term") is None:
        return
    for key, curve, power in objectives.cost_curves(grid):
        if isinstance(curve, Polynomial) and not costs.is_convex_quadratic(curve):
            try:
                below = costs.convex_below(curve, bounds(power))
            except ValueError as cause:
                raise objectives.cost_error(grid, key, cause) from None
            yield grid.cost_term[key], costs.polynomial(below, power)


def voltage_range(grid: GridBlockData, bus: str) -> Range:
    low, high = bounds(grid.vm[bus])
    if low < 0 or high == math.inf:
        raise ModelError(f"{grid.vm[bus].name!r} needs finite bounds, 0 or more, to be relaxed")
    return low, high


def wedge(product: Complex, low: float, high: float) -> list[Expr]:
    """Two terms that are nonnegative when the angle of a product is in a range of at most π."""
    return [
        math.cos(low) * product.imag - math.sin(low) * product.real,
        math.sin(high) * product.real - math.cos(high) * product.imag,
    ]


class Lifting:
    """`used` are the variables that authors' constraints mention. Only those are tied to the
    lifted ones; the others leave the problem, and get their values from its solution."""

    def __init__(
        self, grid: GridBlockData, used: ComponentSet, cliques: bool, convex_hull: bool
    ) -> None:
        self.grid, self.used, self.convex_hull = grid, used, convex_hull
        self.network = grid.case.network
        spans = {name: tap.fit_span() for name, tap in grid.tap.items()}
        self.moving = {name: None for name, span in spans.items() if span.low < span.high}
        self.block = pyo.Block(concrete=True)
        self.block.products = self.products = self._voltage_cone(cliques)
        self.derived = pyo.Suffix(direction=pyo.Suffix.LOCAL, datatype=None)
        self.block.add_component(DERIVED, self.derived)

    def apply(self) -> None:
        self.grid.add_component(RELAXATION, self.block)
        self._lift_buses()
        self._lift_branches()
        self._lift_shunts()
        self._lift_angle_limits()
        self._derive_angles()

    def _voltage_cone(self, cliques: bool) -> Any:
        edges: dict[Edge, float] = {}
        for branch in self.network.branches.values():
            ends = branch.from_bus, branch.to_bus
            edges[ends] = edges.get(ends, 0.0) + abs(branch.admittance)
        nodes = list(self.network.buses)
        if cliques:
            return CliquePSDBlock(nodes=nodes, edges=edges)
        references = {bus: voltage_range(self.grid, bus) for bus in self.network.references}
        tapped = [self.network.branches[name][:2] for name in self.moving]
        return EdgePSDBlock(nodes=nodes, edges=edges, references=references, tapped=tapped)

    def _lift_buses(self) -> None:
        envelope = self.block.voltage_envelope = pyo.ConstraintList()
        for bus, vm in self.grid.vm.items():
            low, high = voltage_range(self.grid, bus)
            square = self.products.square[bus]
            square.bounds = low**2, high**2
            self.grid.vm_squared[bus].expr = square
            if vm not in self.used:
                self.derived[vm] = pyo.sqrt(square)
            elif low < high:  # between the parabola and its chord
                envelope.add(psd([[square, vm], [vm, 1.0]]))
                envelope.add(square <= (low + high) * vm - low * high)

    def _lift_branches(self) -> None:
        grid, block = self.grid, self.block
        block.tap_cones = {}
        block.w_lm_real, block.w_lm_imag = pyo.Var(list(self.moving)), pyo.Var(list(self.moving))
        for name, branch in self.network.branches.items():
            cross = self.products.product(branch.from_bus, branch.to_bus)
            if name in grid.case.taps:
                cross = self._lift_tap(name, cross)
            grid.cross_real[name].expr, grid.cross_imag[name].expr = cross

    def _lift_tap(self, name: str, v_km: Complex) -> Complex:
        """Returns `w·v_m*`."""
        tap, (k, m) = self.grid.tap[name], self.network.branches[name][:2]
        square = self.products.square[k]
        if name in self.moving:
            tap.add_hull(square, self.convex_hull)
            w_lm = Complex(self.block.w_lm_real[name], self.block.w_lm_imag[name])
            self.block.tap_cones[name] = self.products.add_tap(k, m, tap.w_kl, tap.w_ll, w_lm)
            w_ll, ratio = tap.w_ll, pyo.sqrt(square / tap.w_ll)
        else:
            ratio = tap.span.low
            w_ll, w_lm = square / ratio**2, Complex(v_km.real / ratio, v_km.imag / ratio)
        self.grid.w_squared[name].expr = w_ll

        if self._is_used(tap) or not tap.allowed():
            tap.tie(square, square.bounds, self.convex_hull)
        else:
            self.derived[tap.ratio] = ratio
            self._derive_position(tap, tap.ratio)
        return w_lm

    def _lift_shunts(self) -> None:
        for name, shunt in self.grid.shunt.items():
            square = self.products.square[self.grid.case.banks[name].bus]
            shunt.add_hull(square)
            self.grid.xi[name].expr = shunt.xi
            if self._is_used(shunt) or not shunt.allowed():
                shunt.tie(square, square.bounds)
            else:
                self._derive_position(shunt, shunt.xi / square)

    def _is_used(self, device: DeviceData) -> bool:
        return any(
            var in self.used for var in device.component_data_objects(pyo.Var, descend_into=False)
        )

    def _derive_position(self, device: DeviceData, setting: Expr) -> None:
        for constraint in device.own_constraints():
            constraint.deactivate()
        self.derived[device.handle] = device.position_of(setting)
        if device.dial.counts_moves:
            self.derived[device.moved] = 1.0

    def _lift_angle_limits(self) -> None:
        """A range wider than π has no convex relaxation but the whole plane."""
        self.block.angle_wedge = pyo.ConstraintList()
        for name, limit in self.grid.angle_limit.items():
            if (
                limit.active
                and limit.has_lb()
                and limit.has_ub()
                and limit.ub - limit.lb <= math.pi
            ):
                product = self.products.product(*self.network.branches[name][:2])
                for side in wedge(product, limit.lb, limit.ub):
                    self.block.angle_wedge.add(side >= 0)
        self.grid.angle_limit.deactivate()

    def _derive_angles(self) -> None:
        """Angles follow along a spanning tree, as a start for a local solver."""
        neighbours: dict[str, list[str]] = {bus: [] for bus in self.network.buses}
        for k, m in self.products.admittance:
            neighbours[k].append(m)
            neighbours[m].append(k)
        va, queue = self.grid.va, deque(self.network.references)
        reached = set(queue)
        while queue:
            k = queue.popleft()
            for m in neighbours[k]:
                if m not in reached:
                    reached.add(m)
                    queue.append(m)
                    product = self.products.product(k, m)
                    self.derived[va[m]] = va[k] - pyo.atan(product.imag / product.real)
