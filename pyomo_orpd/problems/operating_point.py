"""`orpd.solve` and `orpd.bound`."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

from pyomo_orpd import garbage
from pyomo_orpd.blocks.objectives import Objective
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.formats.cases import CaseSource
from pyomo_orpd.formats.controls_file import ControlsSource
from pyomo_orpd.problems.answer import note_unmet_gap, result_of
from pyomo_orpd.problems.monitor import Monitor, Progress
from pyomo_orpd.problems.options import FIRST, Options
from pyomo_orpd.problems.problem import Problem, read_problem
from pyomo_orpd.problems.security.contingencies import with_contingencies
from pyomo_orpd.problems.solving import solve_subproblem, with_assumptions
from pyomo_orpd.problems.subproblem import Subproblem
from pyomo_orpd.results.result import Result
from pyomo_orpd.scenarios.outages import OutagesSource
from pyomo_orpd.workers.pools import ExecutorSource, Workers

# Of the time that reading and building took. A large grid's recheck and result take nearly as long,
# and must not be cut short.
KEPT_FOR_THE_END = 1.25


def solve(
    data: CaseSource | pyo.Block,
    objective: Objective | None = None,
    relaxation: str | None = None,
    *,
    rounding: str = "dive",
    solver: str = "auto",
    controls: ControlsSource = None,
    gap: float | None = None,
    time_limit: float | None = None,
    drop_nonconvex: bool = False,
    progress: Callable[[Progress], None] | None = None,
    fixed_power: bool = False,
    soft_limits: bool = False,
    secure: OutagesSource | None = None,
    workers: int | None = None,
    executor: ExecutorSource = None,
    max_actions: int | None = None,
) -> Result:
    """Choose taps, shunts and set-points, recheck them, and prove how near to optimal they are.

    Parameters
    ----------
    data
        Anything that `read_case` takes, or a Pyomo model that holds grids. It is not changed.
    objective
        As for `create_model`. By default `"cost"` or, for a case without costs, `"loss"` with
        `fixed_power`. A model has its own.
    relaxation
        What gives the bound: `"tcr2"`, `"tcr1"`, `"sdr2"`, `"sdr1"`, or the strongest, `"sdr3"`. By
        default `"tcr2"`, and then `"sdr3"` if the gap is above 0.1 %: of the real losses, under the
        objective `"loss"`.
    rounding
        `"dive"` fixes a few settings at a time, and solves again in between. `"nearest"` rounds the
        relaxation's settings all at once, which is quicker and can fail.
    solver
        The conic solver: `"auto"`, `"clarabel"`, `"hermitian"` or `"mosek"`.
    controls
        As for `create_model`. A model has its own.
    gap
        In percent. Work goes on until this gap is proven, or `message` says why it is not.
    time_limit
        In seconds. Then, as on a first Ctrl-C, the best so far is returned.
    drop_nonconvex
        Leave out of the relaxation those of a model's constraints that have no conic form. The
        dispatch still meets them, and the bound stays valid.
    progress
        Called now and then with an object that has `stage`, `objective`, `bound` and `seconds`.
    fixed_power
        Volt/VAR control: generators keep their active power, but for the slack. It is short for
        `fixed = true` under `active_power` in the controls.
    soft_limits
        Where no dispatch keeps all limits, find the one that breaks them least, and then the best
        such. Limits of active power, and your own constraints, stay hard.
    secure
        Outages that the dispatch must also survive, as for `study`: `"branches"`, `"generators"`, a
        file, or a list such as `["branch 7"]`. The result's `security` says which it does. In a
        model with several grids, each outage is tried on every grid that has its elements.
    workers, executor
        Where those are screened, as for `study`. By default, a short list stays in this process.
    max_actions
        The most tap changers, banks and set-points that may change. It is short for `budget` under
        `actions` in the controls. Every other plant holds its set-point, as in the power flow.

    Returns
    -------
    Result
        Its `status` is `"feasible"`, `"least_violation"`, `"infeasible"` or `"unsolved"`.

    Raises
    ------
    ORPDError
        If the case, the controls, the model or an option is at fault.

    Examples
    --------
    >>> result = orpd.solve("case14", gap=0.01)
    >>> result.status, round(result.objective), result.gap_percent <= 0.01
    ('feasible', 8079, True)
    """
    options = Options(relaxation, solver, time_limit, rounding, gap, soft_limits, drop_nonconvex)
    where = Workers(workers, executor)

    def read() -> Problem:
        problem = read_problem(
            data, objective, controls, fixed_power, secure is not None, max_actions
        )
        return problem if secure is None else with_contingencies(problem, data, secure)

    def work(subproblem: Subproblem, deadline: Deadline) -> Result:
        if subproblem.is_large:
            deadline.keep(KEPT_FOR_THE_END * subproblem.monitor.elapsed)
        answer = solve_subproblem(subproblem, where, deadline)
        with garbage.paused():
            result = result_of(subproblem.problem, answer)
        result.stopped = deadline.reason(answer.bound.is_cut_short)
        note_unmet_gap(result, gap, answer.shortfall)
        return result

    shown: dict[str, Any] = {"rounding": rounding, "gap": gap, "soft_limits": soft_limits}
    if max_actions is not None:
        shown["max_actions"] = max_actions
    if secure is not None:
        is_named = isinstance(secure, str | os.PathLike)
        shown["secure"] = os.path.basename(str(secure)) if is_named else "a list"
    return _run(read, work, options, progress, shown)


def bound(
    data: CaseSource | pyo.Block,
    objective: Objective | None = None,
    relaxation: str = "tcr2",
    *,
    solver: str = "auto",
    controls: ControlsSource = None,
    time_limit: float | None = None,
    drop_nonconvex: bool = False,
    progress: Callable[[Progress], None] | None = None,
    fixed_power: bool = False,
) -> Result:
    """Solve only the relaxation: for a bound on any dispatch, or a proof that there is none.

    Parameters
    ----------
    data
        Anything that `read_case` takes, or a Pyomo model that holds grids. It is not changed.
    objective
        As for `create_model`. By default `"cost"` or, for a case without costs, `"loss"` with
        `fixed_power`. A model has its own.
    relaxation
        `"tcr2"`, `"tcr1"`, `"sdr2"`, `"sdr1"`, or the strongest, `"sdr3"`.
    solver
        The conic solver, as for `solve`.
    controls
        As for `create_model`. A model has its own.
    time_limit
        In seconds. A solve that is stopped still gives a bound, though a weaker one.
    drop_nonconvex
        Leave out those of a model's constraints that have no conic form. The bound stays valid.
    progress
        As for `solve`.
    fixed_power
        Generators keep their active power, but for the slack.

    Returns
    -------
    Result
        Its `status` is `"bounded"`, `"infeasible"` or `"unsolved"`.

    Raises
    ------
    ORPDError
        If the case, the controls, the model or an option is at fault.

    Examples
    --------
    >>> result = orpd.bound("case14", relaxation="sdr2")
    >>> round(result.lower_bound), result.certified
    (8079, True)
    """
    options = Options(relaxation, solver, time_limit, drop_nonconvex=drop_nonconvex)
    read = partial(read_problem, data, objective, controls, fixed_power)
    return _run(read, _bound_alone, options, progress, {})


def _bound_alone(subproblem: Subproblem, deadline: Deadline) -> Result:
    answer = subproblem.bound(deadline)
    if answer.bound.is_infeasible:
        answer = with_assumptions(subproblem, answer, deadline)
    result = result_of(subproblem.problem, answer, has_searched=False)
    if result.status == "unsolved" and (
        answer.bound.converged or (answer.bound.certified and deadline.passed)
    ):
        result.status = "bounded"
    result.stopped = deadline.reason(answer.bound.is_cut_short)
    return result


def _run(
    read: Callable[[], Problem],
    work: Callable[[Subproblem, Deadline], Result],
    options: Options,
    progress: Callable[[Progress], None] | None,
    shown: dict[str, Any],
) -> Result:
    """Read a problem and work on it, within the time limit. `shown` joins the result's options."""
    garbage.collect_if_owed()
    deadline, monitor, subproblem = Deadline(options.time_limit), Monitor(progress), None
    shown = {key: getattr(options, key) for key in ("relaxation", "solver", "time_limit")} | shown
    with deadline.on_interrupt():
        with deadline.enforced(), monitor.timed("model"):
            subproblem = Subproblem(read(), options, monitor)
        if subproblem is None:
            result = Result(relaxation=options.relaxation or FIRST, stopped=deadline.reason())
            result.message = "The run ended before the model was built."
            note_unmet_gap(result, options.gap, "")
        else:
            result = work(subproblem, deadline)
            shown["fixed_power"] = subproblem.problem.is_power_fixed
    result.options, result.seconds = shown, {"conic": 0.0} | monitor.seconds
    result.seconds["total"] = monitor.elapsed
    return result
