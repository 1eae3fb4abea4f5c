"""`orpd.solve` and `orpd.bound`."""

import math
import numbers
from collections.abc import Callable

import pyomo.environ as pyo

from pyomo_orpd.blocks.objectives import Objective
from pyomo_orpd.errors import ORPDError, unknown
from pyomo_orpd.formats.cases import CaseSource
from pyomo_orpd.formats.controls_file import ControlsSource
from pyomo_orpd.problems.conclusion import finish
from pyomo_orpd.problems.no_dispatch import explain, name_assumptions, optimise_with_soft_limits
from pyomo_orpd.problems.optimising import optimise
from pyomo_orpd.problems.run import FIRST, Progress, Run
from pyomo_orpd.problems.security.secure import PLAIN_SHARE, Security
from pyomo_orpd.results.result import Result
from pyomo_orpd.scenarios.outages import OutagesSource
from pyomo_orpd.solvers.conic.solvers import check_solver
from pyomo_orpd.transformations.relax import RELAXATIONS
from pyomo_orpd.workers.pools import ExecutorSource, check_workers

ROUNDINGS = ("dive", "nearest")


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
        file, or a list such as `["branch 7"]`. The result's `security` says which it does.
    workers, executor
        Where those are screened, as for `study`. By default, a short list stays in this process.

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
    check_options(relaxation, solver, rounding, gap, time_limit)
    check_workers(workers, executor)
    run = Run(relaxation, solver, time_limit, drop_nonconvex, progress)
    run.result.options |= {"rounding": rounding, "gap": gap, "soft_limits": soft_limits}
    with run.deadline.on_interrupt():
        with run.deadline.enforced():
            run.build(data, objective, controls, fixed_power, has_outages=secure is not None)
        if run.is_built:
            run.begin_dispatch()
            if secure is None:
                _dispatch(run, rounding, gap, soft_limits)
            else:
                security = Security(run, secure)
                with run.within(PLAIN_SHARE):
                    _dispatch(run, rounding, None, soft_limits)
                if run.is_cut_short and run.result.objective is None and run.bound < math.inf:
                    _dispatch(run, rounding, None, soft_limits)  # any dispatch is better than none
                security.establish(gap, workers, executor)
    return finish(run, "unsolved", gap)


def _dispatch(run: Run, rounding: str, gap: float | None, soft_limits: bool) -> None:
    optimise(run, rounding, gap, is_last=not soft_limits)
    if soft_limits and run.result.objective is None:
        optimise_with_soft_limits(run, rounding, gap)
    if run.result.objective is None and (rounding == "dive" or run.bound == math.inf):
        explain(run)
    if run.bound == math.inf:
        name_assumptions(run)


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
    check_options(relaxation, solver, time_limit=time_limit)
    run = Run(relaxation, solver, time_limit, drop_nonconvex, progress)
    converged = False
    with run.deadline.on_interrupt():
        with run.deadline.enforced():
            run.build(data, objective, controls, fixed_power)
            converged = run.relax(share=1.0, in_place=True).converged
        if run.bound == math.inf:
            name_assumptions(run)
    stopped_early = run.deadline.passed and run.result.certified
    return finish(run, "bounded" if converged or stopped_early else "unsolved")


def check_options(
    relaxation: str | None,
    solver: str,
    rounding: str = "dive",
    gap: float | None = None,
    time_limit: float | None = None,
) -> None:
    for kind, name, known in (
        ("relaxation", FIRST if relaxation is None else relaxation, RELAXATIONS),
        ("rounding", rounding, ROUNDINGS),
    ):
        if name not in known:
            raise ORPDError(unknown(kind, name, known))
    for kind, value in ("gap", gap), ("time limit", time_limit):
        if value is not None and not (isinstance(value, numbers.Real) and value >= 0):
            raise ORPDError(f"the {kind} must be a number, 0 or more, not {value!r}")
    check_solver(solver)
