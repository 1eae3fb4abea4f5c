"""An engine as a solver of `pyomo.environ.SolverFactory`."""

import math
import os
import re
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from typing import TextIO

import pyomo.environ as pyo
from pyomo.common.collections import Bunch, ComponentMap, ComponentSet
from pyomo.core.base import ModelSolutions, SymbolMap
from pyomo.opt import (
    OptSolver,
    Solution,
    SolutionStatus,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import SolverError
from pyomo_orpd.modeling import is_variable
from pyomo_orpd.solvers.interface import solutions
from pyomo_orpd.solvers.interface.engine import Answer, Engine, Request, check_model
from pyomo_orpd.solvers.interface.options import Options, OptionValue, read_options, read_seconds

# These matter only to solvers that read and write files, and are passed over.
_ABOUT_FILES = "symbolic_solver_labels", "keepfiles", "file_determinism", "solver_io", "solnfile"
_STATUSES = {  # any other condition is a warning
    TerminationCondition.optimal: SolverStatus.ok,
    TerminationCondition.error: SolverStatus.error,
    TerminationCondition.invalidProblem: SolverStatus.error,
    TerminationCondition.minStepLength: SolverStatus.error,
}


class ClassicSolver(OptSolver):
    """Pyomo and Egret know a solver by this base class. No part of its `solve` is used."""

    engine: Engine

    def __init__(self, options: Options = None, **more: OptionValue) -> None:
        super().__init__(type=self.engine.name, doc=self.engine.description)
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)
        self.set_options(read_options(options, more))

    def version(self) -> tuple[int, ...] | None:
        """The solver's version.

        Returns
        -------
        tuple of int or None
            Four numbers, as for Pyomo's own solvers. None if the version cannot be found.

        Examples
        --------
        >>> pyo.SolverFactory("orpd.ipopt").version() >= (3, 14)
        True
        """
        version = self.engine.version()
        return version and (*version, 0, 0, 0)[:4]

    def warm_start_capable(self) -> bool:
        """Whether `solve` makes use of `warmstart=True`.

        Returns
        -------
        bool

        Examples
        --------
        >>> pyo.SolverFactory("orpd.conic").warm_start_capable()
        False
        """
        return self.engine.warm_start_capable

    def set_options(self, istr: Options) -> None:
        """Set options for all later solves.

        Parameters
        ----------
        istr : dict or str
            Values by name, or a string of the form `"a=1 b=2"`. Other options stay as they are.

        Raises
        ------
        SolverError
            If `istr` has neither form. Names and values are checked by `solve`.

        Examples
        --------
        >>> ipopt = pyo.SolverFactory("orpd.ipopt")
        >>> ipopt.set_options("tol=1e-7 max_iter=100")
        >>> ipopt.options["max_iter"]
        100
        """
        self.options.update(read_options(istr))

    def solve(
        self,
        model: pyo.Block,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: Options = None,
        options_string: str | None = None,
        logfile: str | os.PathLike[str] | None = None,
        warmstart: bool = False,
        suffixes: Iterable[str] | None = None,
        report_timing: bool = False,
        **more: OptionValue,
    ) -> SolverResults:
        """Solve a model, or one block of it. Values are loaded only from an optimal solve.

        Parameters
        ----------
        model : Block
            Constructed, with at most one active objective.
        tee : bool
            Print the solver's log.
        load_solutions : bool
            If false, nothing changes until `model.solutions.load_from(results)`.
        timelimit : float, optional
            In seconds.
        options, options_string : dict or str, optional
            For this solve only. A string has the form `"a=1 b=2"`.
        logfile : path, optional
            Gets the solver's log, in place of what it held.
        warmstart : bool
            Start from the multipliers in the model's suffixes too, if the solver can.
        suffixes : list of str, optional
            Names or patterns of suffixes to return, besides those that the model declares.
        report_timing : bool
            Print how long the solve took.
        **more
            Options, as keywords.

        Returns
        -------
        SolverResults
            `solver` has the `termination_condition`, a `message` and the `iterations`. `problem`
            has a `lower_bound` and an `upper_bound` on the optimum. One is the objective, and the
            other is infinite unless `solver.certified`.

        Raises
        ------
        ORPDError
            If the model or an option is not one that the solver takes.

        Examples
        --------
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(1, 5))
        >>> m.objective = pyo.Objective(expr=m.x**2)
        >>> results = pyo.SolverFactory("orpd.ipopt").solve(m, timelimit=60, options={"tol": 1e-7})
        >>> print(results.solver.termination_condition, round(m.x.value, 4))
        optimal 1.0
        """
        check_model(model)
        chosen = read_options(self.options, options, options_string, more)
        chosen = {name: value for name, value in chosen.items() if name not in _ABOUT_FILES}
        declared = solutions.import_suffixes(model).keys() & self.engine.suffixes
        wanted = declared | self._matching_suffixes(suffixes or [])
        deadline = Deadline(read_seconds(timelimit))
        with ExitStack() as files:
            log = [sys.stdout] if tee else []
            if logfile is not None:
                log.append(files.enter_context(_open_log(logfile)))
            answer = self.engine.solve(model, Request(chosen, deadline, log, wanted, warmstart))
        if report_timing:
            print(f"{self.name} took {answer.seconds:.2f} seconds")

        results = _results(answer)
        if answer.optimal and (not load_solutions or wanted != declared):
            _set_aside(model, answer, results)
        if answer.optimal and load_solutions:
            solutions.load_values(answer.load)
            solutions.fill_suffixes(model, answer.multipliers)
        return results

    def _matching_suffixes(self, patterns: Iterable[str]) -> set[str]:
        known, matching = self.engine.suffixes, set()
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            try:
                names = [name for name in known if re.fullmatch(pattern, name)]
            except (re.error, TypeError):
                names = []
            if not names:
                raise SolverError(
                    f"{self.name} has no suffix {pattern!r}; it can return {', '.join(known)}"
                )
            matching.update(names)
        return matching


def _open_log(path: str | os.PathLike[str]) -> TextIO:
    try:
        return open(os.fspath(path), "w", encoding="utf-8")
    except TypeError:
        raise SolverError(f"logfile must be a path, not {path!r}") from None
    except OSError as error:
        raise SolverError(f"cannot write the log to {str(path)!r}: {error.strerror}") from None


def _results(answer: Answer) -> SolverResults:
    results, sign = SolverResults(), answer.sign
    solver, problem = results.solver, results.problem
    solver.name, solver.message = answer.solver, answer.message
    solver.termination_condition = answer.condition
    solver.status = _STATUSES.get(answer.condition, SolverStatus.warning)
    solver.iterations, solver.wallclock_time = answer.iterations, answer.seconds
    solver.certified = answer.bound > -math.inf
    problem.sense = pyo.minimize if sign > 0 else pyo.maximize
    problem.lower_bound, problem.upper_bound = [sign * answer.bound, sign * answer.value][::sign]
    return results


def _set_aside(model: pyo.Block, answer: Answer, results: SolverResults) -> None:
    """Put the solution into `results`, by names, in the form that `load_from` takes."""
    values = solutions.peek_values(model, answer.load)
    entries = ComponentMap((var, {"Value": value}) for var, value in values.items())
    for name, multipliers in answer.multipliers.items():
        for component, multiplier in multipliers.items():
            entries.setdefault(component, {})[name[0].upper() + name[1:]] = multiplier

    solution, symbols = Solution(), SymbolMap()
    solution.status, solution._cuid = SolutionStatus.optimal, False
    for component, entry in entries.items():
        symbol = component.name
        while symbol in symbols.bySymbol:  # a variable of another model has the same name
            symbol += "'"
        symbols.addSymbol(component, symbol)
        (solution.variable if is_variable(component) else solution.constraint)[symbol] = entry
    results.solution.insert(solution)

    own = ComponentSet(model.component_data_objects(pyo.Var))
    if not all(var in own for var in values):  # `load_from` would not find them by name
        results._smap = symbols
    if not hasattr(model, "solutions"):  # a block gets this from Pyomo's own solvers too
        model.solutions = ModelSolutions(model)
