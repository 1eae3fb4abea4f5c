"""IPOPT's multipliers, to and from the suffixes that Pyomo's own `ipopt` uses.

A suffix holds the change of the objective with a right-hand side or a bound. That is the negative
of the Lagrangian's multiplier, and negated once more if the model is maximised.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pyomo_orpd.modeling import is_variable
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.interface.engine import Multipliers
from pyomo_orpd.solvers.nlp.point import Point, Status
from pyomo_orpd.solvers.nlp.program import Program


def to_suffixes(program: Program, point: Point, wanted: Collection[str]) -> Multipliers:
    """The duals, and those of the bounds' multipliers that are wanted."""
    on_bounds = {
        "rc": point.on_x,
        "ipopt_zL_out": np.minimum(point.on_x, 0),
        "ipopt_zU_out": np.maximum(point.on_x, 0),
    }
    suffixes = {"dual": program.duals(point.on_g)}
    for name in filter(wanted.__contains__, on_bounds):
        pairs = zip(program.variables, (-program.sign * on_bounds[name]).tolist(), strict=True)
        suffixes[name] = ComponentMap(pair for pair in pairs if _is_of_a_model(pair[0]))
    return suffixes


def warm_start(model: pyo.Block, program: Program) -> Vector | Point:
    """The variables' values, with the multipliers in the model's suffixes if there are any."""

    def read(components: list[Any], *names: str) -> Vector:
        """From the first of the suffixes that holds anything."""
        suffixes = (model.component(name) for name in names)
        suffix = next((s for s in suffixes if isinstance(s, pyo.Suffix) and len(s)), ComponentMap())
        return -program.sign * np.array([suffix.get(each) or 0 for each in components], float)

    on_g = read(program.constraints, "dual")
    on_x = read(program.variables, "ipopt_zL_in", "ipopt_zL_out")
    on_x += read(program.variables, "ipopt_zU_in", "ipopt_zU_out")
    if not on_x.any():
        on_x = read(program.variables, "rc")
    if not (on_x.any() or on_g.any()):
        return program.start()
    return Point(Status.STOPPED, np.inf, program.start(), on_x, on_g, 0)


def _is_of_a_model(var: Any) -> bool:
    """A program may have auxiliary variables of its own."""
    return is_variable(var) and var.parent_block() is not None
