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

    Its options are `solver`, `tolerance` and `max_iterations`. Its version is the package's.
    """

    engine = ConicEngine()


class ContribConicSolver(ContribSolver):
    """`orpd.conic` in `pyomo.contrib.solver`. `objective_bound` is certified, or infinite."""

    engine = ConicSolver.engine


register(ConicSolver, ContribConicSolver)
