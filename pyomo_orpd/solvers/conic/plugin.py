"""`SolverFactory('orpd.conic')`."""

import math
import re
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from pyomo_orpd.errors import SolverError, unknown
from pyomo_orpd.solvers.conic.compiler import CompiledModel
from pyomo_orpd.solvers.conic.problem import Outcome, Settings
from pyomo_orpd.solvers.conic.solvers import solve_conic
from pyomo_orpd.solvers.interface.classic import ClassicSolver
from pyomo_orpd.solvers.interface.contrib import ContribSolver
from pyomo_orpd.solvers.interface.engine import Answer, Engine, Request
from pyomo_orpd.solvers.interface.options import MOST_ITERATIONS
from pyomo_orpd.solvers.interface.registration import register

_OPTIONS = ("solver", "max_iterations", "tolerance")
_CONDITIONS = {  # any other outcome is an error
    Outcome.OPTIMAL: TerminationCondition.optimal,
    Outcome.INFEASIBLE: TerminationCondition.infeasible,
    Outcome.UNBOUNDED: TerminationCondition.unbounded,
    Outcome.STOPPED: TerminationCondition.maxIterations,
}


class ConicEngine(Engine):
    name = "orpd.conic"
    description = "Conic solvers, with a certified bound"
    suffixes = ("dual",)
    warm_start_capable = False  # each method starts from its own point, deep inside the cones

    def version(self) -> tuple[int, ...] | None:
        return _package_version()

    def _solve(self, model: pyo.Block, request: Request) -> Answer:
        settings = Settings(request.deadline, verbose=bool(request.log), **_limits(request.options))
        compiled = CompiledModel(model)
        with request.deadline.raising_interrupts(defer=True):
            solution = solve_conic(
                compiled.problem, request.options.get("solver", "auto"), settings
            )
        optimal = solution.outcome is Outcome.OPTIMAL
        return Answer(
            condition=_CONDITIONS.get(solution.outcome, TerminationCondition.error),
            message=solution.outcome.value,
            solver=solution.solver,
            iterations=solution.iterations,
            sign=compiled.sign,
            value=solution.value if optimal else math.inf,
            bound=solution.bound,
            load=lambda: compiled.load_values(solution.x),
            multipliers={"dual": dict(compiled.duals(solution.y))} if optimal else {},
        )


def _limits(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options, and return those that `Settings` takes."""
    for name in options.keys() - set(_OPTIONS):
        raise SolverError(unknown("option of orpd.conic", name, _OPTIONS))
    limits = {name: value for name, value in options.items() if name != "solver"}
    for name, value in limits.items():
        if not isinstance(value, int | float) or not value >= 0:
            raise SolverError(f"{name} of orpd.conic must be a number, 0 or more, not {value!r}")
    if "max_iterations" in limits:
        limits["max_iterations"] = math.ceil(min(limits["max_iterations"], MOST_ITERATIONS))
    return limits


@cache
def _package_version() -> tuple[int, ...] | None:
    try:
        release = metadata.version("pyomo-orpd")
    except metadata.PackageNotFoundError:  # run from a source tree that is not installed
        return None
    return tuple(map(int, re.findall(r"\d+", release)[:3]))


class ConicSolver(ClassicSolver):
    """Solves convex models, relaxed grids among them, and certifies a bound on the optimum.

    `SolverFactory("orpd.conic")` makes one. The bound is *certified*: it is proved from the
    multipliers, and holds even if the solver was wrong or stopped early. The version is the
    package's.

    Parameters
    ----------
    options : dict or str, optional
        For all solves. A string has the form `"a=1 b=2"`.

        - `solver`: "auto" (the default), "clarabel", "hermitian" or "mosek".
        - `tolerance`: relative, on the gap and the residuals; 1e-7 by default.
        - `max_iterations`: 200 by default.
    **more
        Options, as keywords.

    Examples
    --------
    >>> m = pyo.ConcreteModel()
    >>> m.x, m.y = pyo.Var(bounds=(-9, 9)), pyo.Var(bounds=(-9, 9))
    >>> m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    >>> m.objective = pyo.Objective(expr=3 * m.x + 4 * m.y)
    >>> results = pyo.SolverFactory("orpd.conic", solver="clarabel").solve(m)
    >>> results.solver.certified, round(results.problem.lower_bound, 4)
    (True, -5.0)
    """

    engine = ConicEngine()


class ContribConicSolver(ContribSolver):
    """`orpd.conic` in `pyomo.contrib.solver`. `objective_bound` is certified, or infinite.

    Parameters
    ----------
    **kwds
        Settings for all solves, as `solve` takes them. The `solver_options` are `solver`,
        `tolerance` and `max_iterations`.

    Examples
    --------
    >>> from pyomo.contrib.solver.common.factory import SolverFactory
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var(bounds=(2, 5))
    >>> m.objective = pyo.Objective(expr=m.x**2)
    >>> round(SolverFactory("orpd.conic").solve(m).objective_bound, 4)
    4.0
    """

    engine = ConicSolver.engine


register(ConicSolver, ContribConicSolver)
