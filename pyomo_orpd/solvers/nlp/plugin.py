"""`SolverFactory('orpd.ipopt')`."""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from pyomo_orpd.errors import SolverError
from pyomo_orpd.messages import warn
from pyomo_orpd.solvers.interface.classic import ClassicSolver
from pyomo_orpd.solvers.interface.contrib import ContribSolver
from pyomo_orpd.solvers.interface.engine import Answer, Engine, Request
from pyomo_orpd.solvers.interface.options import MOST_ITERATIONS
from pyomo_orpd.solvers.interface.registration import register
from pyomo_orpd.solvers.nlp import multipliers, probe
from pyomo_orpd.solvers.nlp.ipopt import Ipopt
from pyomo_orpd.solvers.nlp.point import Status
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.rescaling import Rescaling

_CONDITIONS = {  # any other status is an error, which the message tells apart
    Status.SOLVED: TerminationCondition.optimal,
    Status.INFEASIBLE: TerminationCondition.infeasible,
    Status.STOPPED: TerminationCondition.maxIterations,
    Status.OUT_OF_TIME: TerminationCondition.maxTimeLimit,
    Status.DIVERGED: TerminationCondition.unbounded,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.BAD_OPTION: TerminationCondition.invalidProblem,
}
_CALLER = 5  # the stack level of the user's call, above `_warn`, `_solve` and two of `solve`


class IpoptEngine(Engine):
    name = "orpd.ipopt"
    description = "The IPOPT that comes with CasADi"
    suffixes = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")
    warm_start_capable = True

    def version(self) -> tuple[int, ...] | None:
        return probe.version()

    def _solve(self, model: pyo.Block, request: Request) -> Answer:
        options = _checked(request.options)
        warm = request.warmstart or options.get("warm_start_init_point") == "yes"
        # A substituted variable has no multipliers, and nor has the constraint that defines it.
        program = Program(model, substitute=not (request.suffixes or warm))
        if len(program.integers):
            count, first = len(program.integers), program.variables[program.integers[0]].name
            _warn(f"IPOPT treats {count} integer variables as continuous (first: {first})")

        print_level = probe.FULL_LOG if request.log else 0
        ipopt = Ipopt(Rescaling(program), {"print_level": print_level, **options})
        start = multipliers.warm_start(model, program) if warm else program.start()
        try:
            point = ipopt.solve(program.low, program.high, start, deadline=request.deadline)
        except SolverError as error:
            raise SolverError(probe.why_refused(options) or str(error)) from None

        message = point.status.value
        if program.violated:
            message = f"{program.violated[0].name} is violated"
        elif point.status is Status.BAD_OPTION:  # one that IPOPT finds out only as it starts
            message = probe.why_refused(options) or message
            _warn(message)
        suffixes = multipliers.to_suffixes(program, point, request.suffixes) if point.solved else {}
        return Answer(
            condition=_CONDITIONS.get(point.status, TerminationCondition.error),
            message=message,
            solver="ipopt",
            iterations=point.iterations,
            sign=program.sign,
            value=point.value,
            load=lambda: program.load(point.x),
            multipliers=suffixes,
        )


def _checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Catch what IPOPT's own checks miss: to them, NaN lies within every range."""
    checked = dict(options)
    for name, value in options.items():
        if isinstance(value, float) and math.isnan(value):
            raise SolverError(f"IPOPT refuses {name}=nan: give a number, or leave the option out")
        if not isinstance(value, str | int | float):
            raise SolverError(f"IPOPT refuses {name}={value!r}: give one number or one word")
        if name.endswith("_iter") and isinstance(value, int | float):
            checked[name] = min(value, MOST_ITERATIONS)
    return checked


def _warn(message: str) -> None:
    warn(message, stacklevel=_CALLER)


class IpoptSolver(ClassicSolver):
    """Finds a local optimum of a smooth model, from the present values of its variables.

    `SolverFactory("orpd.ipopt")` makes one. It takes integer variables as continuous, with a
    warning. The version is IPOPT's.

    Parameters
    ----------
    options : dict or str, optional
        IPOPT's own, such as `tol` and `max_iter`, for all solves. A string has the form
        `"a=1 b=2"`.
    **more
        Options, as keywords.

    Examples
    --------
    The start decides which of two optima is found:

    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var(initialize=-3)
    >>> m.objective = pyo.Objective(expr=(m.x**2 - 4) ** 2)
    >>> results = pyo.SolverFactory("orpd.ipopt", max_iter=100).solve(m)
    >>> round(m.x.value, 4)
    -2.0
    """

    engine = IpoptEngine()


class ContribIpoptSolver(ContribSolver):
    """`orpd.ipopt` in `pyomo.contrib.solver`.

    Parameters
    ----------
    **kwds
        Settings for all solves, as `solve` takes them. The `solver_options` are IPOPT's own.

    Examples
    --------
    >>> from pyomo.contrib.solver.common.factory import SolverFactory
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var(initialize=3)
    >>> m.objective = pyo.Objective(expr=pyo.cos(m.x))
    >>> round(SolverFactory("orpd.ipopt").solve(m).incumbent_objective, 4)
    -1.0
    """

    engine = IpoptSolver.engine


register(IpoptSolver, ContribIpoptSolver)
