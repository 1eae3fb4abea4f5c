"""Recheck a dispatch from its voltages and settings, trusting nothing that a solver said.

Ohm's law is written here a second time, on purpose, apart from the elements' own equations.
"""

import cmath
import math
from collections.abc import Iterable

import pyomo.environ as pyo

from pyomo_orpd.blocks.grid import GridData, grid_blocks
from pyomo_orpd.modeling import active_constraints, bounds
from pyomo_orpd.network.solution import Flows

TOLERANCE = 1e-6  # per unit, or radians: 0.1 kW on a base of 100 MVA


def worst_violation(model: pyo.Block, variables: Iterable[pyo.Var]) -> float:
    """The most by which the model's values break a constraint, or the domain of a variable.

    Ratios are first looked up in the lists of allowed ones, and flows recomputed from Ohm's law,
    apart from the model's own equations. The balances and limits are then checked with those.
    A flow or a ratio whose equation a user has edited is held to that equation instead.
    """
    worst = max(_recompute(grid) for grid in grid_blocks(model))
    for constraint in active_constraints(model):
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        worst = max(worst, _outside(pyo.value(body), lower, upper))
    for var in variables:
        worst = max(worst, _outside(var.value, *bounds(var)))
        if var.is_integer():
            worst = max(worst, abs(var.value - round(var.value)))
    return worst


def _outside(value: float, lower: float | None, upper: float | None) -> float:
    if not math.isfinite(value):
        return math.inf
    return max(0.0 if lower is None else lower - value, 0.0 if upper is None else value - upper)


def _recompute(grid: GridData) -> float:
    """Set ratios and flows. Returns how far any that a user has fixed is from the truth."""
    worst = 0.0

    def assign(var: pyo.Var, value: float) -> None:
        nonlocal worst
        if var.fixed:
            worst = max(worst, abs(var.value - value))
        else:
            var.set_value(value, skip_validation=True)

    for tap in grid.tap.values():
        if tap.follows_position:
            assign(tap.ratio, tap.chosen().setting)
    voltage = {bus: cmath.rect(grid.vm[bus].value, grid.va[bus].value) for bus in grid.buses}
    variables = [grid.component(symbol) for symbol in Flows._fields]
    built_in = [dict(grid.unedited(f"{symbol}_flow")) for symbol in Flows._fields]
    for name, branch in grid.case.network.branches.items():
        if name in grid.case.taps:
            branch = branch._replace(ratio=grid.tap[name].ratio.value)
        elif name in grid.case.tap_tables:
            branch = grid.tap_table[name].branch()
        at_bus, far = voltage[branch.from_bus], voltage[branch.to_bus]
        near = at_bus / cmath.rect(branch.ratio, branch.shift)
        series, half = branch.admittance * (near - far), 0.5j * branch.charging
        sent = near * (half * near + series).conjugate()
        sent += at_bus * (branch.from_shunt * at_bus).conjugate()
        received = far * ((half + branch.to_shunt) * far - series).conjugate()
        flows = sent.real, sent.imag, received.real, received.imag
        for variable, equations, flow in zip(variables, built_in, flows, strict=True):
            if name in equations:
                assign(variable[name], flow)
    return worst
