"""Make an engine known to both of Pyomo's solver factories."""

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory

from pyomo_orpd.solvers.interface.classic import ClassicSolver
from pyomo_orpd.solvers.interface.contrib import ContribSolver


def register(classic: type[ClassicSolver], contrib: type[ContribSolver]) -> None:
    name, description = classic.engine.name, classic.engine.description
    # The first call also puts a wrapper into the classic factory, which the second replaces.
    ContribFactory.register(name, doc=description)(contrib)
    pyo.SolverFactory.register(name, doc=description)(classic)
