"""Where the devices and set-points of a model are among the variables of its program."""

import math
from collections.abc import Iterable

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from pyomo_orpd.blocks.elements.regulating import SIDES
from pyomo_orpd.blocks.elements.set_points import changes, limit_binaries
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.regulation import plants
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.results.power_flow_result import present_state
from pyomo_orpd.results.recheck import TOLERANCE
from pyomo_orpd.solvers.conic.problem import Indices, Vector
from pyomo_orpd.solvers.nlp.program import Program


def is_position(model: pyo.Block, program: Program, columns: Indices) -> NDArray[np.bool_]:
    """For each of some variables of the program, whether it is the position of a control."""
    positions = {id(c.position) for grid in grid_blocks(model) for c in grid.controls.values()}
    return np.array([id(program.variables[i]) in positions for i in columns], bool)


def columns_of(program: Program, variables: Iterable[pyo.Var]) -> Indices:
    """Return the columns of those of some integer variables that the program has."""
    wanted = set(map(id, variables))
    return np.array([i for i in program.integers if id(program.variables[i]) in wanted], int)


def present_start(model: pyo.Block, program: Program) -> Vector:
    """Return the program's start, with each grid in the state of its power flow if it has one."""
    column, x = {id(var): index for index, var in enumerate(program.variables)}, program.start()
    for grid in grid_blocks(model):
        if grid.case.is_derived or (state := present_state(grid.case)._solution) is None:
            continue
        values = [(grid.vm[k], bus.vm) for k, bus in state.buses.items()]
        values += [(grid.va[k], bus.va) for k, bus in state.buses.items()]
        values += [(grid.pg[g], power.real) for g, power in state.generators.items()]
        values += [(grid.qg[g], power.imag) for g, power in state.generators.items()]
        values += [(var, 0) for var in changes(grid)]
        limited = _limits_reached(grid.case.network, state)
        values += [(var, var.index() in limited) for var in limit_binaries(grid)]
        values += [pair for device in grid.devices() for pair in device.as_it_is()]
        for var, value in values:
            if id(var) in column and not math.isnan(value):
                x[column[id(var)]] = value
    return np.clip(x, program.low, program.high)


def _limits_reached(network: Network, state: Solution) -> set[tuple[str, str]]:
    """Return the bus and the side of each plant that is at a reactive limit."""
    reached = set()
    for bus, plant in plants(network).items():
        vm, powers = state.buses[bus].vm, {g: state.generators[g] for g in plant.generators}
        ranges = [network.generators[g].reactive_range(s.real, vm) for g, s in powers.items()]
        output = sum(powers.values()).imag
        for side, sign in SIDES.items():
            if sign * (sum(ends[sign > 0] for ends in ranges) - output) <= TOLERANCE:
                reached.add((bus, side))
    return reached


def limits_as_it_is(model: pyo.Block, program: Program) -> tuple[Vector, Vector] | None:
    """The program's bounds, with every device held at its present setting. None if none can."""
    column = {id(var): index for index, var in enumerate(program.variables)}
    substituted = set(map(id, program.all_variables)) - column.keys()
    low, high = program.low.copy(), program.high.copy()
    held: dict[int, float] = {}  # devices that share a control may want it in different places
    for grid in grid_blocks(model):
        for var, value in (pair for device in grid.devices() for pair in device.as_it_is()):
            required = held.setdefault(id(var), var.value if var.fixed else value)
            if math.isnan(value) or abs(required - value) > TOLERANCE or id(var) in substituted:
                return None
            if id(var) in column:
                low[column[id(var)]] = high[column[id(var)]] = value
    return low, high
