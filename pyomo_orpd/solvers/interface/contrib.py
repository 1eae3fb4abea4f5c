"""An engine as a solver of `pyomo.contrib.solver`."""

import io
import logging
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timezone
from typing import Any, TextIO, TypeAlias

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.config import Bool, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import solution_loader, util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.opt import TerminationCondition as Classic

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.messages import warn
from pyomo_orpd.modeling import active_objective
from pyomo_orpd.solvers.interface import solutions
from pyomo_orpd.solvers.interface.engine import Answer, Engine, Request, check_model
from pyomo_orpd.solvers.interface.options import Options, read_options

LogTarget: TypeAlias = TextIO | logging.Logger
ConfigEntry: TypeAlias = (
    float | os.PathLike[str] | Options | LogTarget | Sequence[LogTarget] | HierarchicalTimer
)

_CONDITIONS = {  # any other is an error
    Classic.optimal: TerminationCondition.convergenceCriteriaSatisfied,
    Classic.infeasible: TerminationCondition.locallyInfeasible,
    Classic.unbounded: TerminationCondition.unbounded,
    Classic.maxIterations: TerminationCondition.iterationLimit,
    Classic.maxTimeLimit: TerminationCondition.maxTimeLimit,
    Classic.minStepLength: TerminationCondition.minStepLength,
}
# In older versions of Pyomo, the base class of loaders has the second name.
_LoaderBase: Any = getattr(solution_loader, "SolutionLoader", None)
_LoaderBase = _LoaderBase or solution_loader.SolutionLoaderBase


class ContribSolver(SolverBase):
    """Pyomo's newer interface, whose settings are the entries of `config`."""

    engine: Engine

    CONFIG = SolverConfig()
    CONFIG.declare(
        "warmstart",
        ConfigValue(False, Bool, "Start from the multipliers in the model's suffixes too."),
    )

    def available(self) -> Availability:
        """Whether the solver can be used.

        Returns
        -------
        Availability
            Always `FullLicense`: it needs no executable and no licence.
        """
        return Availability.FullLicense

    def version(self) -> tuple[int, ...] | None:
        """The solver's version.

        Returns
        -------
        tuple of int or None
            None if the version cannot be found.
        """
        return self.engine.version()

    def solve(self, model: pyo.Block, **settings: ConfigEntry) -> Results:
        """Solve a model, or one block of it. Only an optimal solve has a solution.

        Parameters
        ----------
        model : Block
            Constructed, with at most one active objective.
        **settings
            Entries of `config`, for this solve only. Those that have an effect are:

            - `solver_options` (dict): the solver's own options.
            - `time_limit` (float): in seconds.
            - `tee` (bool, stream, logger, or a list of them): where the log goes.
            - `load_solutions` (bool): if false, the model is left as it is.
            - `raise_exception_on_nonoptimal_result` (bool): true by default.
            - `warmstart` (bool): start from the multipliers in the model's suffixes too.
            - `timer` (HierarchicalTimer): gets the time of the solve.

        Returns
        -------
        Results
            `extra_info` has the `solver` that ran, its `message` and its `iterations`.

        Raises
        ------
        NoOptimalSolutionError
            If the solve is not optimal, unless `raise_exception_on_nonoptimal_result` is false.
        NoSolutionError
            If there is no solution to load, unless `load_solutions` is false.
        ORPDError
            If the model or an option is not one that the solver takes.

        Examples
        --------
        >>> from pyomo.contrib.solver.common.factory import SolverFactory
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.floor = pyo.Constraint(expr=m.x >= 1)
        >>> m.objective = pyo.Objective(expr=3 * m.x)
        >>> results = SolverFactory("orpd.conic").solve(m, solver_options={"tolerance": 1e-8})
        >>> round(results.incumbent_objective, 4)
        3.0
        >>> round(results.solution_loader.get_duals()[m.floor], 4)
        3.0
        """
        check_model(model)
        started = datetime.now(timezone.utc)
        config = self.config(value=settings, preserve_implicit=True)
        if config.threads is not None:
            warn(f"{self.name} does not use `threads`", stacklevel=2)
        log, timer = io.StringIO(), config.timer or HierarchicalTimer()
        request = Request(
            read_options(config.solver_options.value()),
            Deadline(config.time_limit),
            [log, *config.tee],
            self.engine.suffixes,  # the loader may be asked for any of them later
            config.warmstart,
        )
        timer.start("solve")
        try:
            answer = self.engine.solve(model, request)
        finally:
            timer.stop("solve")

        results = _results(model, answer)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue()
        if config.raise_exception_on_nonoptimal_result and not answer.optimal:
            raise util.NoOptimalSolutionError(
                f"{self.name} found no optimum ({answer.message}). To get the results all the same,"
                " set raise_exception_on_nonoptimal_result and load_solutions to False."
            )
        if config.load_solutions:
            results.solution_loader.load_solution()
        timing = results.timing_info
        timing.start_timestamp, timing.timer = started, timer
        timing.wall_time = (datetime.now(timezone.utc) - started).total_seconds()
        return results


def _results(model: pyo.Block, answer: Answer) -> Results:
    results = Results()
    results.termination_condition = _CONDITIONS.get(answer.condition, TerminationCondition.error)
    if answer.bound == math.inf:
        results.termination_condition = TerminationCondition.provenInfeasible
    if answer.optimal:
        results.solution_status = SolutionStatus.optimal
    if answer.optimal and active_objective(model) is not None:
        results.incumbent_objective = answer.sign * answer.value
    results.objective_bound = answer.sign * answer.bound
    results.solution_loader = Loader(model, answer)
    extra = results.extra_info
    extra.solver, extra.message, extra.iterations = answer.solver, answer.message, answer.iterations
    return results


class Loader(_LoaderBase):
    """One solve's solution, which stays valid whatever happens to the model or the solver."""

    def __init__(self, model: pyo.Block, answer: Answer) -> None:
        self._pyomo_model, self._message = model, answer.message
        self._values = solutions.peek_values(model, answer.load) if answer.optimal else None
        self._multipliers = answer.multipliers

    def get_number_of_solutions(self) -> int:
        """1 after an optimal solve. Otherwise 0, and the other methods raise `NoSolutionError`."""
        return int(self._values is not None)

    def get_vars(self, vars_to_load: Iterable[VarData] | None = None) -> ComponentMap:
        """The values of variables.

        Parameters
        ----------
        vars_to_load : iterable of Var, optional
            By default, all that the solve gave a value.

        Returns
        -------
        ComponentMap
        """
        return _select(self._solution(), vars_to_load, util.NoSolutionError, "value")

    get_primals = get_vars  # its name in older versions of Pyomo

    def get_duals(
        self, cons_to_load: Iterable[ConstraintData] | None = None
    ) -> dict[ConstraintData, float]:
        """How the objective changes with the right-hand sides of constraints.

        Parameters
        ----------
        cons_to_load : iterable of Constraint, optional
            By default, all that have a dual.

        Returns
        -------
        dict

        Raises
        ------
        NoDualsError
            If one of those asked for has none. `orpd.conic` has them for linear constraints.
        """
        self._solution()
        duals = _select(self._multipliers["dual"], cons_to_load, util.NoDualsError, "dual")
        return dict(duals.items())

    def get_reduced_costs(self, vars_to_load: Iterable[VarData] | None = None) -> ComponentMap:
        """How the objective changes with the bounds of variables.

        Parameters
        ----------
        vars_to_load : iterable of Var, optional
            By default, all that have a reduced cost.

        Returns
        -------
        ComponentMap

        Raises
        ------
        NoReducedCostsError
            If one of those asked for has none, and always after `orpd.conic`.
        """
        self._solution()
        if "rc" not in self._multipliers:
            raise util.NoReducedCostsError(
                "this solver gives no reduced costs: write a bound as a constraint to get its dual"
            )
        costs = self._multipliers["rc"]
        return _select(costs, vars_to_load, util.NoReducedCostsError, "reduced cost")

    def load_vars(self, vars_to_load: Iterable[VarData] | None = None) -> None:
        """Give variables their values, unless they have been fixed since the solve.

        Parameters
        ----------
        vars_to_load : iterable of Var, optional
            By default, all that the solve gave a value.
        """
        values = self.get_vars(vars_to_load)

        def load() -> None:
            for var, value in values.items():
                if not var.fixed:
                    var.set_value(value, skip_validation=True)

        solutions.load_values(load)

    def load_import_suffixes(self) -> None:
        """Fill the model's import suffixes, such as `dual`."""
        self._solution()
        solutions.fill_suffixes(self._pyomo_model, self._multipliers)

    def load_solution(self) -> None:
        """Load all values and suffixes into the model."""
        self.load_vars()
        self.load_import_suffixes()

    def _solution(self) -> ComponentMap:
        if self._values is None:
            raise util.NoSolutionError(
                f"there is no solution ({self._message}): solve with load_solutions=False, and "
                "look at results.termination_condition before loading"
            )
        return self._values


def _select(
    known: Mapping[Any, float], wanted: Iterable[Any] | None, error: type[Exception], what: str
) -> ComponentMap:
    selected = ComponentMap()
    for component in known if wanted is None else wanted:
        if component not in known:
            raise error(f"the solution has no {what} for {component.name!r}")
        selected[component] = known[component]
    return selected
