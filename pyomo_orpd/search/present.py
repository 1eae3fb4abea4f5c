"""Where the devices of a model are among the variables of its program."""

import math

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.results.recheck import TOLERANCE
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.program import Program


def is_position(model: pyo.Block, program: Program) -> NDArray[np.bool_]:
    """For each integer variable of the program, whether it is the position of a control."""
    positions = {id(c.position) for grid in grid_blocks(model) for c in grid.controls.values()}
    return np.array([id(program.variables[i]) in positions for i in program.integers], bool)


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
