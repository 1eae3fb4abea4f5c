"""Make Pyomo's file writers, and the other solvers' interfaces, say why they cannot take a cone.

Left alone, some ask the user to report a bug in Pyomo, and those for GAMS and BARON write a file
that calls an unknown function. Each walks expressions with a table of handlers by class of node.
The entry added here is for our own class, so it changes nothing for any other model.
"""

from contextlib import suppress
from operator import attrgetter
from typing import Any, NoReturn

import pyomo.environ as pyo
import pyomo.repn.plugins.gams_writer
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr import identify_variables

from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import active_constraints
from pyomo_orpd.solvers.conic.cones import SmallestEigenvalue

_TABLES = (  # within `pyomo.repn`
    "ampl._operator_handles",  # .nl
    "linear.LinearRepnVisitor.exit_node_dispatcher",  # .lp without quadratic terms; matrices
    "quadratic.QuadraticRepnVisitor.exit_node_dispatcher",  # .lp
    "standard_repn._repn_collectors",  # .mps, the older writers, and the direct interfaces
    "plugins.gams_writer.ToGamsVisitor._expression_handlers",  # .gms
    "plugins.baron_writer.ToBaronVisitor._expression_handlers",  # .bar
)


def _refuse(*arguments: Any) -> NoReturn:
    """A handler for any of the tables, which pass the node in different places."""
    cone = next(each for each in arguments if isinstance(each, SmallestEigenvalue))
    constraint = _constraint_on(cone)
    if constraint is None:
        raise ModelError(
            "a positive semidefinite cone (SmallestEigenvalue) can only be solved by orpd.conic, "
            "and only as the whole constraint that orpd.psd returns: for a margin or a slack, "
            "change the diagonal of the matrix"
        )
    raise ModelError(
        f"constraint {constraint.name!r} is a positive semidefinite cone (SmallestEigenvalue), "
        "which Pyomo cannot write to a file or pass to another solver: solve the model with "
        "SolverFactory('orpd.conic'), or write the exact model, as it is before it is relaxed"
    )


def _constraint_on(cone: SmallestEigenvalue) -> ConstraintData | None:
    """The constraint `cone >= 0`, if the model of the cone's variables has it."""
    var = next(identify_variables(cone), None)
    model: pyo.Block | None = None if var is None else var.model()
    for constraint in [] if model is None else active_constraints(model):
        if constraint.body is cone and (constraint.lb, constraint.ub) == (0, None):
            return constraint
    return None


for _table in _TABLES:
    # The tables are not public. If one moves, that must cost a message, and not the import.
    with suppress(AttributeError):
        attrgetter(_table)(pyomo.repn)[SmallestEigenvalue] = _refuse
