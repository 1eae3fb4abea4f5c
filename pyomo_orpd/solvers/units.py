"""The units in which solvers measure variables, so that they work with numbers near 1.

A unit changes how well a problem is solved, and never what its solution is. Values, bounds and
multipliers outside the solvers are always the model's own.
"""

from collections.abc import Iterable

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core.base.var import VarData

SUFFIX = "solver_unit"  # on the variables' own block. It is local, so no other solver gets it


def set_unit(variable: pyo.Var, unit: float) -> None:
    """For all members of a variable, including those that it gets later."""
    if unit != 1:
        block = variable.parent_block()
        if block.component(SUFFIX) is None:
            block.add_component(SUFFIX, pyo.Suffix(direction=pyo.Suffix.LOCAL))
        block.component(SUFFIX).set_value(variable, unit, expand=False)


def unit_of(var: VarData | None) -> float:
    if var is None or var.parent_block() is None:  # one that a solver added
        return 1.0
    suffix = var.parent_block().component(SUFFIX)
    return 1.0 if suffix is None else suffix.get(var.parent_component(), 1.0)


def units_of(variables: Iterable[VarData | None]) -> NDArray[np.float64]:
    return np.array([unit_of(var) for var in variables], float)


def common_unit(units: Iterable[float]) -> float:
    """That of an expression: the largest that any of its variables was given."""
    return max((unit for unit in units if unit != 1), default=1.0)
